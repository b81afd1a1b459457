"""Designing the observer, and the tighter problem that it leaves for the nominal system."""
