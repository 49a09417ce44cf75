"""Elementary functions, quadrature and optimisation. Nothing here knows about mortality."""
