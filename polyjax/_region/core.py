"""The core: boxes around the operating point, each of which leads into the next, and the last into itself."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._model.network import Network
from polyjax._progress import advance
from polyjax._region.arena import Arena, Case
from polyjax._region.margins import keeps_limits, padded
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import Blocks, Grid, pieces
from polyjax._trusted.region.runs import Runs
from polyjax._types import Table, Vector

_SIZES = (1 / 32, 1 / 64, 1 / 16, 1 / 128, 1 / 8, 1 / 4, 1 / 512, 1 / 2)  # of the limits, for the first box
_FEWEST_CELLS = 12  # across the first box, if it can be so large: cubes hardly land in fewer
_PIECES = {1: (4, 64), 2: (4, 16), 3: (3, 8)}  # along each axis, by the number of states
_LONGEST = 600  # strides from one box to the next
_SHRINK = 1 / 16  # a box that is this much smaller than the last is small enough to be the next
_WORTH = 0.8  # and one that is not even this much smaller is not worth having
_SMALLEST = 1e-5  # of the limits
_ROOM = 1.25  # a box is this much larger than what lands in it
_PATIENCE = 20  # strides without a smaller landing, beside half of those so far


class Stage(NamedTuple):
    """After its steps, the box has shrunk into `landing`. On the way it stays within `distance` of the rest."""

    box: Bounds
    pieces: int
    steps: int
    landing: Bounds
    distance: Vector

    def as_table(self) -> Table:
        sides = {side: ends.tolist() for side, ends in self.box._asdict().items()}
        return sides | {"pieces": self.pieces, "steps": self.steps}


class Core(NamedTuple):
    """`target` is the cells that make up the first box."""

    target: Blocks
    stages: list[Stage]


def find_core(arena: Arena, network: Network, runs: Runs, grid: Grid, deadline: Deadline) -> Core | None:
    for size in dict.fromkeys([max(_SIZES[0], _FEWEST_CELLS / grid.count), *_SIZES]):
        target, _ = grid.around(Bounds(*(arena.origin + np.outer([-size, size], arena.half))[:, None]))
        box = Bounds(*(side[0] for side in grid.bounds(target)))
        if _comes_back(arena, network, box) and (stage := _stage(arena, runs, box, deadline)):
            return Core(target, _narrowed(arena, runs, stage, deadline))
    return None


def _comes_back(arena: Arena, network: Network, box: Bounds) -> bool:
    """In simulation, which is far quicker than a proof that fails."""

    def does(case: Case) -> bool:
        x = np.vstack(pieces(box, 3))
        for k in range(_LONGEST * arena.stride):
            x, kept = arena.step(arena.plant, x, arena.law(network, x), case)
            if not kept.all() or (k and padded(Bounds(x.min(0), x.max(0))).within(box).all()):
                return bool(kept.all())
        return False

    return all(map(does, arena.cases(arena.plant)))


def _narrowed(arena: Arena, runs: Runs, first: Stage, deadline: Deadline) -> list[Stage]:
    """Each stage lands in its own box too, so any can be the last."""
    stages = [first]
    while ((last := stages[-1]).distance > _SMALLEST * arena.half).any():
        reach = _ROOM * last.landing.around(arena.origin)
        reach = np.maximum(reach, (reach / _reach(arena, last.box)).max() * _reach(arena, last.box) / 2)
        box = Bounds(arena.origin - reach, arena.origin + reach).meet(last.box)
        stage = _stage(arena, runs, box, deadline) if (reach < _WORTH * _reach(arena, last.box)).any() else None
        if stage is None:
            break
        stages.append(stage)
    return stages


def _reach(arena: Arena, box: Bounds) -> Vector:
    return box.around(arena.origin)


def _stage(arena: Arena, runs: Runs, box: Bounds, deadline: Deadline) -> Stage | None:
    """The number of steps after which the box has shrunk most."""
    for count in _PIECES[len(arena.origin)]:
        best = None
        least = np.inf
        distance = _reach(arena, padded(box))
        run = runs.start(pieces(box, count))
        for k in range(1, _LONGEST * arena.stride):
            step = run.step()
            deadline.check()
            advance()
            if not keeps_limits(runs, step).all():
                break
            hull = padded(Bounds(step.following.lower.min(0), step.following.upper.max(0)))
            distance = np.maximum(distance, _reach(arena, hull))
            share = (_reach(arena, hull) / _reach(arena, box)).max()
            if hull.within(box).all() and share < 0.98 * least:
                best = Stage(box, count, k, hull, distance)
                least = share
            if best and (least < _SHRINK or k > 1.5 * best.steps + _PATIENCE * arena.stride):
                break
        if best:
            return best
    return None
