"""What a table's columns mean: counts by age, individual records and covariates. Nothing here imports JAX."""
