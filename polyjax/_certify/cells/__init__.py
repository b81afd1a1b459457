"""Enclosures by cutting cells and reading their vertices."""
