"""Runs against the worst plant, and the slowest of them to settle: the figure that stands beside the proved one."""

from collections.abc import Iterator

import numpy as np
from msgspec import structs

from polyjax._certificate.schema import Settling
from polyjax._deadline import NEVER, Deadline
from polyjax._geometry.lp import maximize
from polyjax._simulate.adversary import Adversary
from polyjax._simulate.on_set import SetLoop
from polyjax._types import Matrix, States

_CORNERS = 128
_MOST_STEPS = 20_000
_MOST_ENTRIES = 1e9  # runs times steps times rows


def worst_runs(loop: SetLoop, y: States, F: Matrix) -> Iterator[States]:
    """Without end, against the plant and disturbance that raise `F y` most at each step.

    Set points stay put, and a step lasts `loop.stride` samples.
    """
    adversary = Adversary(loop, loop.plant, F)
    runs = loop.runs(y, adversary=None if adversary.idle else adversary)
    yield y
    for _ in runs:
        yield loop.argument_of(runs.state)


def slowest_run(loop: SetLoop, settled: Settling, deadline: Deadline) -> int | None:
    """The steps that it takes from corners of the set. None if that would take too long to find."""
    covered, F = loop.covered, loop.falling
    rays = np.random.default_rng(0).normal(size=(_CORNERS, len(covered.reach)))
    box = np.full(len(covered.reach), 1.001)
    y = maximize(rays, covered.rows * covered.reach, np.ones(len(covered.rows)), -box, box).point * covered.reach
    y = covered.on_edge(covered.centre + y[np.isfinite(y).all(1)])
    most = min(_MOST_STEPS, _MOST_ENTRIES / _CORNERS / len(F) / len(loop.plant.corners.models))
    last = 0
    for k, states in enumerate(worst_runs(loop, y, F)):
        near = (np.abs(loop.miss(states)) <= settled.band).all()
        if not near or (settled.level and (states @ F.T).max() > settled.level):
            last = k + 1
        if last <= k and (k > loop.patience * last + 10 or k * loop.stride >= settled.steps > 0):
            return max((last - 1) * loop.stride + 1, 0)
        if k > most or not deadline.remaining:
            break
    return None


def with_runs(loop: SetLoop, settled: Settling, deadline: Deadline) -> Settling:
    simulated = slowest_run(loop, settled, deadline)
    jump = loop.slowest_jump(np.array(settled.band), _MOST_STEPS, deadline)
    return structs.replace(settled, simulated=simulated, jump=jump)


def steps_needed(loop: SetLoop, settled: Settling) -> int:
    """Enough for the law's runs to settle, with some to spare. Zero if it is not known to settle at all."""
    if loop.record.status != "certified":
        return 0
    if settled.simulated is None:
        settled = with_runs(loop, settled, NEVER)
    slowest = _MOST_STEPS * loop.stride if settled.simulated is None else max(settled.simulated, settled.jump or 0)
    proved = settled.steps and not loop.model.has_governor  # no time is proved for a governor's moves
    return min(2 * slowest, settled.steps + 1) if proved else 2 * slowest
