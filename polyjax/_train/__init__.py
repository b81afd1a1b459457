"""Samples, losses, optimisers, the gradient attack and growth."""
