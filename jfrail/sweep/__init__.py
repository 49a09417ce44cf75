"""Sweeps: designs, the engine, the store and global sensitivity."""
