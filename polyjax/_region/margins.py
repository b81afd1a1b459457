"""The room that the search leaves, so that the checker agrees with it on other machines."""

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.runs import Runs, Step
from polyjax._types import Flags

_SPARE = 0.01  # of a set's width, on each side


def padded(bounds: Bounds) -> Bounds:
    return bounds.widened(_SPARE * (bounds.upper - bounds.lower))


def keeps_limits(runs: Runs, step: Step) -> Flags:
    """For each box. The bounds of a start and of a clipped input are exact, and may lie on their limits."""
    plant, limits = runs.plant, step.limits
    roomy = padded(limits.values).within(limits.allowed)[:, plant.states + plant.inputs :]
    return np.all(np.hstack([limits.kept, roomy, padded(step.following).within(plant.state_box)]), axis=1)
