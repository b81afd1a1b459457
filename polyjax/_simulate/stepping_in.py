"""How often a shield steps in: an estimate from seeded starts, on the mean plant."""

import numpy as np

from polyjax._simulate.loop import Loop
from polyjax._trusted.polytopic.settling import SETTLED

_RUNS, _MOST_STEPS = 64, 2000


def stepping_in(loop: Loop) -> float | None:
    """The share of the steps on the way to rest: from [start] or all over the set, or across the set points."""
    model, plant, tracking, rng = loop.model, loop.model.plant, loop.model.tracking, np.random.default_rng(0)
    step = loop.steps(plant.A.mean(0)[None], plant.B.mean(0)[None], plant.E[:1, :, :0], loop.stride)[0]
    y, r = model.priced_starts(_RUNS), None
    if tracking:
        upper = rng.random((_RUNS, len(tracking.C))) < 0.5
        v, r = np.where(upper, tracking.lower, tracking.upper), np.where(upper, tracking.upper, tracking.lower)
        y, goal = (np.hstack([point @ tracking.X.T, point]) for point in (v, r))
    else:
        y, goal = y if y.any() else loop.covered.uniform(_RUNS, rng), np.zeros(plant.states)
    kept, counts = loop.first(np, y), np.zeros(2)
    near = SETTLED * np.abs((y - goal) / loop.covered.reach).max(1)
    for _ in range(_MOST_STEPS):
        if not (away := np.abs((y - goal) / loop.covered.reach).max(1) > near).any():
            break
        w, y, kept = loop.step(np, y, r, kept)
        y, counts = np.hstack([y, w]) @ step.T, counts + [(kept["share"][away] < 1).sum(), away.sum()]
    return float(counts[0] / counts[1]) if counts[1] else None
