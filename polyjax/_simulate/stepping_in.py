"""How often a safety filter steps in: an estimate from seeded starts, on the middle plant."""

import numpy as np

from polyjax._simulate.on_set import SetLoop
from polyjax._trusted.polytopic.settling import SETTLED

_RUNS, _MOST_STEPS = 64, 2000


def stepping_in(loop: SetLoop) -> float | None:
    """The share of the steps on the way to rest: from [start] or all over the set, or across the set points."""
    model, tracking, rng = loop.model, loop.model.tracking, np.random.default_rng(0)
    if tracking:
        upper = rng.random((_RUNS, len(tracking.C))) < 0.5
        v = np.where(upper, tracking.lower, tracking.upper)
        r = np.where(upper, tracking.upper, tracking.lower)
        y, goal = (np.hstack([point @ tracking.X.T, point]) for point in (v, r))
    else:
        y = model.priced_starts(_RUNS)
        y = y if y.any() else loop.covered.uniform(_RUNS, rng)
        r = None
        goal = np.zeros(model.plant.states)
    near = SETTLED * np.abs((y - goal) / loop.covered.reach).max(1)
    counts = np.zeros(2)
    runs = loop.runs(y, r, steps=_MOST_STEPS)
    for sample in runs:
        following = loop.argument_of(runs.state)
        # Equations can rest beside the steady state of their linear models.
        moving = np.abs((following - y) / loop.covered.reach).max(1) > 1e-6 * near
        if not (away := moving & (np.abs((y - goal) / loop.covered.reach).max(1) > near)).any():
            break
        counts += (sample.memory["share"][away] < 1).sum(), away.sum()
        y = following
    return float(counts[0] / counts[1]) if counts[1] else None
