"""How outputs depend on parameters and on the hazard at each age."""
