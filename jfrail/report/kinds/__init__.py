"""The figures of each result, by name. `plot` draws one of them, and `--figures` writes them all."""
