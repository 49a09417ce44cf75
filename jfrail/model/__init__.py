"""A baseline hazard and a frailty law, joined into the model of a population."""
