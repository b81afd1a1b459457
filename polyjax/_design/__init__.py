"""From a model to a law and its sets: the loops that join training and certifying."""
