"""Simulation, plots and the report."""
