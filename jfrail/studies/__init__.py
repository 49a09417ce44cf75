"""Analyses that are built from fits, and answer one question each."""
