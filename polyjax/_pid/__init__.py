"""A PID law with anti-windup, and its proof by cell mapping. None of this is trusted."""
