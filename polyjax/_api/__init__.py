"""The public operations. Only here is a `Problem` opened; every step below gets a model and its options."""
