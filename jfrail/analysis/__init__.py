"""What follows from a model: life tables, surfaces, longevity, sensitivities and simulated data."""
