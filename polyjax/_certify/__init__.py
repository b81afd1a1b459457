"""Bounds, encodings, solvers and certificates. Nothing here imports JAX or knows of training."""
