"""Kind reach: limits and goals over a finite horizon, for a given network. Nothing here is trusted."""
