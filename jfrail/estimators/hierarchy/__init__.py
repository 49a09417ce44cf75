"""The hierarchical model, in which groups share b and gamma: its priors, its coordinates and its samplers."""
