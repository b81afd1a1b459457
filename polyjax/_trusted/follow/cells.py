"""The cells into which the proofs of a scheduled law cut the targets and the constants, and their rest sets."""

from collections.abc import Callable, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import Array, Bounds, joined_bounds
from .forms import Form, Symbols, joined
from .listing import TYPES
from .written import WrittenPlant

_MOST_CASES = 200_000
_UNSEEN = 2.0**-50  # the code takes a change of the set point for none only if its square underflows


class RestSets(NamedTuple):
    """For each cell, the state is in `centre + slopes @ keys + root @ unit`, and what is bounded is within the bounds.

    The unit set is a cube or a ball, by the proof's rule.
    """

    centre: Array
    slopes: Array
    root: Array
    lower: Array
    upper: Array

    def of(self, cells: Array) -> "RestSets":
        return RestSets(*(part[cells] for part in self))


class Cells:
    """The *keys* are the target and the constants that never change. Each of their `count` cells has a rest set.

    The other constants are `drifting` if the proof cuts their ranges too, and else `jumping`.
    """

    def __init__(
        self, problem: Table, program: Table, proof: Table, tick: Callable[[], None], powers: bool = False
    ) -> None:
        self.plant = plant = WrittenPlant(problem, powers)
        self.program, self.proof, self.tick = program, proof, tick
        self.shapes = check_listing(program)
        self.marks = program["update"]["marks"]
        self.watched = [k for name, k in sorted(self.marks.items()) if name.startswith("watch")]
        if any(self.shapes["update"][k].type != "r" for k in self.watched):
            raise Rejected("a step that the code watches is not a number")
        self.latches = "target" in dict(program["memory"])
        self.held = list(proof["held"])
        edges = proof["cuts"]["constants"]
        cut = np.array([len(own) > 0 for own, _ in zip(edges, plant.drift, strict=True)], bool)
        self.fixed = np.flatnonzero(plant.drift == 0)
        self.drifting = np.flatnonzero((plant.drift != 0) & cut)
        self.jumping = np.flatnonzero((plant.drift != 0) & ~cut)
        self.order = np.argsort(np.r_[self.fixed, self.drifting, self.jumping])
        self.set_points = Bounds(*(side.astype(program["dtype"]).astype(float) for side in plant.set_points))
        self.targets = grid_of(proof["cuts"]["set_points"], self.set_points.part(slice(None if self.latches else 0)))
        self.constants = grid_of([edges[k] for k in self.fixed], plant.constants.part(self.fixed))
        self.drifts = grid_of([edges[k] for k in self.drifting], plant.constants.part(self.drifting))
        self.count = len(self.targets.lower) * len(self.constants.lower)
        self.tracked = self.targets.lower.shape[1]
        self.keys = self.tracked + len(self.fixed)
        if not set(self.held) <= set(dict(program["memory"])):
            raise Rejected("the proof holds a part that the code's memory does not have")
        if ("target" in self.held) != self.latches or len(set(self.held)) < len(self.held):
            raise Rejected("the proof does not hold the code's target")

    def cell(self, cells: Array) -> Bounds:
        targets, constants = np.divmod(cells, len(self.constants.lower))
        return joined_bounds([rows_of(self.targets, targets), rows_of(self.constants, constants)])

    def beside(self, cells: Array, targets: Array) -> Array:
        """The cells with the same constants, and these cells of the target."""
        return targets * len(self.constants.lower) + cells % len(self.constants.lower)

    def start_boxes(self) -> Bounds:
        """Of the state and the input before the start, as the proof cuts them."""
        boxes = [box_of(box, self.plant.states + self.plant.inputs) for box in self.proof["start"]]
        return Bounds(*map(np.vstack, zip(*(divided(box, self.proof["cuts"]["start"]) for box in boxes))))

    def still_boxes(self, counts: Sequence[int]) -> Bounds:
        """Each cell, cut again with a count for each key, each drifting and each jumping constant, and each load."""
        others = [self.plant.constants.part(np.r_[self.drifting, self.jumping]), self.plant.loads]
        boxes = [divided(joined_bounds([self.cell(np.array([k])), *others]), counts) for k in range(self.count)]
        return Bounds(*map(np.vstack, zip(*boxes)))

    def batches(self, count: int, most: int) -> list[tuple[Array, ...]]:
        """Each cell, with each cell of the drifting constants, and each number below `count`."""
        shape = self.count, len(self.drifts.lower), count
        return [np.unravel_index(chosen, shape) for chosen in chunks(int(np.prod(shape, dtype=object)), most)]


def distance(cells: Cells, symbols: Symbols, x: Form, target: Form | None) -> Array:
    """For each member, how far each tracked output is from the set point, or each state from the operating point."""
    plant = cells.plant
    if not len(plant.tracked):
        rows, goal, slip = np.eye(plant.states), Form.exactly(plant.state_origin), 0 * plant.state_origin
    elif target is not None:
        rows, goal = plant.tracked, target
        slip = set_point_slip(plant, cells.program["dtype"])
    else:
        rows, goal, slip = plant.tracked, Form.within(plant.set_points), 0 * plant.set_points.size
    miss = symbols.affine(np.hstack([rows, -np.eye(len(rows))]), 0.0, joined([x, goal])).bounds
    return miss.widened(slip).size


def set_point_slip(plant: WrittenPlant, dtype: str) -> Array:
    """How far the code's target may stay from a set point that stands still."""
    return TYPES[dtype].rounding(plant.set_points.size, 2) + _UNSEEN


def longest_wait(proof: Table) -> int:
    """Until a set point is reached: it waits for the move under way and for its dwell, and then comes its own move."""
    return max(proof["first"], proof["move"]) + proof["dwell"] + proof["move"] if "move" in proof else proof["first"]


def chunks(count: int, most: int) -> list[Array]:
    if count > _MOST_CASES:
        raise Rejected("the proof has too many cases")
    return np.array_split(np.arange(count), -(-count // max(most, 1)))


def rows_of(bounds: Bounds, chosen: Array) -> Bounds:
    return Bounds(bounds.lower[chosen], bounds.upper[chosen])


def box_of(table: Table, size: int) -> Bounds:
    box = Bounds(*(np.array(table[side], float).reshape(1, size) for side in ("lower", "upper")))
    if not (np.isfinite(box) & (box.lower <= box.upper)).all():
        raise Rejected("a box of starts is malformed")
    return Bounds.given(*box)


def divided(box: Bounds, counts: Sequence[int]) -> Bounds:
    """So many equal cells along each side."""
    if not all(type(count) is int and count >= 1 for count in counts) or np.prod(counts, dtype=object) > _MOST_CASES:
        raise Rejected("the proof's counts of cells are malformed")
    sides = zip(box.lower[0], box.upper[0], counts, strict=True)
    return grid_of([np.clip(np.linspace(low, high, count + 1), low, high).tolist() for low, high, count in sides], box)


def grid_of(edges: Sequence[Sequence[float]], box: Bounds) -> Bounds:
    """The cells between these edges, which must cover the box."""
    for own, low, high in zip(edges, box.lower[0], box.upper[0], strict=True):
        if len(own) < 2 or (own[0], own[-1]) != (low, high) or not (np.diff(own) >= 0).all():
            raise Rejected("the proof's cells do not cover a range")
    if np.prod([len(own) - 1 for own in edges], dtype=object) > _MOST_CASES:
        raise Rejected("the proof has too many cases")
    lower, upper = (list(product(*(own[part] for own in edges))) for part in (slice(-1), slice(1, None)))
    return Bounds.given(*(np.array(side, float).reshape(len(side), len(edges)) for side in (lower, upper)))
