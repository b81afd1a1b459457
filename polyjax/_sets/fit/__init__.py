"""Fitting a set to a clipped linear gain, and the gain to the set."""
