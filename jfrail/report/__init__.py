"""Figures and HTML pages. No mathematics."""
