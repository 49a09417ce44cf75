"""The study of a surface of ages by years: its fit, its shocks, its intervals and its tables."""
