"""Likelihoods, the optimiser, the NumPyro model, its samplers, and their results."""
