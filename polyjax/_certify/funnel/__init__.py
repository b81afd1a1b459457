"""The sets of a funnel, found in floating point for the exact checker to confirm."""
