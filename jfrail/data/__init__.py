"""Readers and checked tables. Nothing here imports JAX."""
