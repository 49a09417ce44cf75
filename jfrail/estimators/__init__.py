"""From a likelihood and its data to estimates: one class for each method."""
