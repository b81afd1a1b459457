"""How often a safety filter steps in: an estimate from seeded starts, on the middle plant."""

import numpy as np

from polyjax._simulate.on_set import SetLoop
from polyjax._trusted.polytopic.settling import SETTLED

_RUNS, _MOST_STEPS = 64, 2000


def stepping_in(loop: SetLoop) -> float | None:
    """The share of the steps on the way to rest: from [start] or all over the set, or across the set points."""
    set_point = loop.model.set_point
    rng = np.random.default_rng(0)
    v, r = set_point.opposite_ends(_RUNS, rng)
    y = set_point.at_rest(v) if v.size else loop.model.priced_starts(_RUNS)
    y = y if y.any() else loop.covered.uniform(_RUNS, rng)
    r = r[: len(y)]
    goal = set_point.at_rest(r)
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
