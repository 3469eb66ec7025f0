"""Copulas, their fit to data, and the total of the lines that one joins."""
