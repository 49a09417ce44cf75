"""Posteriors: priors, samplers and their diagnostics."""
