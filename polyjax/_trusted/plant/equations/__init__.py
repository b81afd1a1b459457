"""From a plant's equations to vertex models that hold all of its steps on a box."""
