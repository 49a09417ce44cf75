"""Maximum likelihood: the search, and Wald and profile intervals."""
