"""Enclosures by linear and mixed-integer programs, which list no vertices."""
