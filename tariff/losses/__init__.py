"""Distributions of losses, with SciPy's methods."""
