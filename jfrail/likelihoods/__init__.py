"""How probable the data are under a model: one class for each kind of data."""
