"""Computing and checking contractive sets."""
