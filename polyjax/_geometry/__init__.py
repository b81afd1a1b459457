"""Polytopes, cells, and batches of small linear and quadratic programs."""
