"""Where a network's region falls short of what any controller could hold."""

from typing import NamedTuple

import numpy as np

from polyjax._region.proving import RegionSearch
from polyjax._region.teacher import Teacher
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import NEVER, pieces
from polyjax._types import States

THRESHOLD = 0.04
_PROBES = 2**14
_NEAR = 1 / 16  # of the limits: where a network without a core has failed


class RegionFindings(NamedTuple):
    """`value` is the share of the holdable states that is not proved, and has to get below `threshold`.

    `boxes` has the shape (count, 2, states), with the lower and upper ends. `counterexamples` are their middles.
    """

    passed: bool
    value: float
    threshold: float
    counterexamples: States
    boxes: np.ndarray


def findings(search: RegionSearch, teacher: Teacher, count: int) -> RegionFindings:
    """A network passes only if all of [start] is proved too. Boxes that meet it come first, and then the largest."""
    arena, cover, grid = search.arena, search.cover, search.grid
    rng = np.random.default_rng(0)
    if cover is None:
        near = Bounds(*(arena.origin + np.outer([-_NEAR, _NEAR], arena.half))).meet(grid.frame)
        return _found(False, 1.0, np.stack(pieces(near, 4), 1)[:count])
    x = arena.uniform(_PROBES, rng)
    x = np.vstack([x[teacher.holds(x)], arena.origin])
    missed = float(np.mean(cover.arrival[tuple(grid.around(Bounds(x, x))[0].first.T)] == NEVER))
    if search.covers_start and missed < THRESHOLD:
        return _found(True, missed, np.zeros((0, 2, len(arena.origin))))
    boxes = rng.permutation(np.stack(grid.edges(cover.failed()), 1))
    wanted = np.zeros(len(boxes), bool)
    if arena.start is not None:
        wanted = ((boxes[:, 0] <= arena.start[1]) & (arena.start[0] <= boxes[:, 1])).all(1)
    holdable = teacher.holds(boxes.mean(1))
    order = np.lexsort([-np.rint(np.ptp(boxes[..., 0], axis=1) / grid.width[0]), ~holdable, ~wanted])
    return _found(False, missed, boxes[order[: min(count, max(np.count_nonzero(wanted | holdable), 1))]])


def _found(passed: bool, value: float, boxes: np.ndarray) -> RegionFindings:
    return RegionFindings(passed, value, THRESHOLD, boxes.mean(1), boxes)
