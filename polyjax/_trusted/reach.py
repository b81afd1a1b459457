"""A question of kind reach, the cells of its starts, and the run of a batch of cells over the horizon.

A *cell* is a box of starts and of the constants that never change. All else that is uncertain may jump at each sample.
"""

from collections.abc import Iterator, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .follow.bounds import SLACK, Array, Bounds, joined_bounds
from .follow.forms import Form, joined
from .follow.loop import Limits, Loop, Surroundings
from .follow.written import WrittenPlant
from .listing import check_listing
from .numbers import Rejected
from .plant.tables import Table

LEAF = -1
_NUMBERS = 2**21  # in the generators of a batch's widest value
_LARGEST_BATCH = 256


class Goal(NamedTuple):
    first: int
    last: int
    box: Bounds


class Question:
    """`whole` is the cell of all starts. `fixed` says which of the plant's constants are part of a cell."""

    def __init__(self, problem: Table, program: Table) -> None:
        self.plant = plant = WrittenPlant(problem)
        self.program = program
        self.shapes = check_listing(program)
        if problem.keys() & {"sensor", "tracking"} or plant.readings != plant.states or program["memory"]:
            raise Rejected("kind reach is about a law that reads the state, and nothing else")
        if plant.history or plant.input_norm != np.inf:
            raise Rejected("kind reach takes no delay, no latency, and no limit on the rate or norm of the input")
        self.steps = problem["reach"]["steps"]
        if set(problem["reach"]) != {"steps", "goals"} or type(self.steps) is not int or self.steps < 1:
            raise Rejected("the table reach is malformed")
        self.goals = [self._goal(table) for table in problem["reach"]["goals"]]
        self.start = self._start(problem["start"])
        self.fixed = plant.drift == 0
        self.whole = joined_bounds([self.start, plant.constants.part(self.fixed)])
        self.is_continuous = plant.discretization == "zoh"

    def _goal(self, table: Table) -> Goal:
        first, last = table["first"], table["last"]
        if len(table) != 4 or not (type(first) is type(last) is int and 0 <= first <= last <= self.steps):
            raise Rejected("a goal is malformed, or lies beyond the horizon")
        return Goal(first, last, self._box(table["lower"], table["upper"]))

    def _start(self, table: Table) -> Bounds:
        if set(table) == {"points"} and len(table["points"]) == 1:
            table = dict.fromkeys(("lower", "upper"), table["points"][0])
        if set(table) != {"lower", "upper"} or not np.isfinite(box := self._box(table["lower"], table["upper"])).all():
            raise Rejected("the starts are no finite box")
        return box

    def _box(self, lower: Sequence[float], upper: Sequence[float]) -> Bounds:
        box = Bounds(*np.array([[lower], [upper]], float))
        if box.lower.shape != (1, self.plant.states) or not (box.lower <= box.upper).all():
            raise Rejected("a box of states is empty, or has the wrong length")
        return box

    def with_goals(self, limits: Limits, x: Bounds, step: int, between: bool) -> Limits:
        """At this sample, or `between` it and the next. A goal that does not apply then allows anything."""
        anything = Bounds(*np.full((2, 1, self.plant.states), [[[-np.inf]], [[np.inf]]]))
        allowed = [goal.box if goal.first <= step <= goal.last - between else anything for goal in self.goals]
        names = [f"{name} in goal {k + 1}" for k in range(len(allowed)) for name in self.plant.state_names]
        values = joined_bounds([limits.values, *[x] * len(allowed)])
        return Limits(values, joined_bounds([limits.allowed, *allowed]), limits.names + names)

    def limits_on(self, x: Bounds, u: Bounds, step: int, between: bool) -> Limits:
        """All limits and goals, for boxes of states and inputs."""
        plant = self.plant
        rows = joined_bounds([x, u]).mapped(plant.rows.matrix, np.zeros(len(plant.rows.names)))
        values = [x, u, rows]
        allowed = [plant.state_box, plant.input_box, plant.rows.bounds]
        names = plant.state_names + plant.input_names + plant.rows.names
        if plant.state_norm < np.inf:
            norm = np.sqrt(np.square(x.size).sum(1, keepdims=True)) * (1 + SLACK)
            values.append(Bounds(norm, norm))
            allowed.append(Bounds(np.array([[-np.inf]]), np.array([[plant.state_norm]])))
            names.append("state.norm")
        return self.with_goals(Limits(joined_bounds(values), joined_bounds(allowed), names), x, step, between)

    def batches(self, cells: Bounds, generators: int) -> Iterator[Bounds]:
        """Of a size that depends on the certificate alone, since a cell's bounds depend a little on its batch."""
        sizes = [shape.size for shape in self.shapes["update"]]
        neurons = sum(size for size, step in zip(sizes, self.program["update"]["steps"]) if step[0] == "max")
        size = min(max(_NUMBERS // (max(sizes) * (neurons + generators)), 1), _LARGEST_BATCH)
        for first in range(0, len(cells.lower), size):
            yield Bounds(cells.lower[first : first + size], cells.upper[first : first + size])


def halves(cell: Bounds, axis: int) -> tuple[Bounds, Bounds]:
    """They share a face, so they cover the cell however its middle rounds."""
    at_axis = np.arange(cell.lower.shape[-1]) == axis
    middle = np.clip(cell.middle, *cell)
    below = Bounds(cell.lower, np.where(at_axis, middle, cell.upper))
    return below, Bounds(np.where(at_axis, middle, cell.lower), cell.upper)


def stacked(cells: Sequence[Bounds]) -> Bounds:
    return Bounds(*map(np.vstack, zip(*cells)))


def cells_of(whole: Bounds, splits: Sequence[int]) -> Bounds:
    """The leaves of a tree, which is given in preorder: the axis along which a cell is halved, or LEAF."""
    waiting, leaves = [whole], list[Bounds]()
    for axis in splits:
        if not waiting or type(axis) is not int or not LEAF <= axis < whole.lower.shape[-1]:
            raise Rejected("the tree of splits is malformed")
        cell = waiting.pop()
        if axis == LEAF:
            leaves.append(cell)
        else:
            waiting += reversed(halves(cell, axis))
    if waiting:
        raise Rejected("the tree of splits leaves some of the starts out")
    return stacked(leaves)


class Reached(NamedTuple):
    """A batch at one sample. For a continuous plant, `passed` and `between` are about the time until the next."""

    step: int
    x: Form
    u: Bounds
    limits: Limits
    passed: Bounds | None = None
    between: Limits | None = None

    @property
    def sets(self) -> dict[str, Bounds]:
        """By their names in the certificate."""
        return {"states": self.x.bounds, "inputs": self.u} | ({"between": self.passed} if self.passed else {})


class Run:
    """Iterate over it with NumPy's warnings off. The first symbols of each form are the axes of the cells."""

    def __init__(self, question: Question, cells: Bounds, parts: int, generators: int) -> None:
        plant = question.plant
        self._question = question
        self._loop = Loop(plant, question.program, question.shapes, cells.lower.shape[1], parts, generators)
        both = self._loop.symbols.pin(Bounds.given(*cells), 0)
        self._x = both[: plant.states]
        self._fixed = both[plant.states :]

    def keep(self, members: Array) -> None:
        """Go on with these only."""
        self._x = self._x.members(members)
        self._fixed = self._fixed.members(members)

    def __iter__(self) -> Iterator[Reached]:
        question, loop = self._question, self._loop
        for step in range(question.steps + 1):
            state = {"x": self._x}
            now = self._surroundings()
            call = loop.call(state, now)
            u = call.result("u").bounds
            limits = question.with_goals(loop.limits(state, call), self._x.bounds, step, between=False)
            reached = Reached(step, self._x, u, limits)
            if step < question.steps:
                self._x = loop.following(state, call, now)["x"]
            if step < question.steps and question.is_continuous:
                each = [question.limits_on(tube, u, step, between=True) for tube in loop.flow.tubes]
                values = reduce(Bounds.hull, [limits.values for limits in each])
                reached = reached._replace(passed=loop.flow.passed, between=each[0]._replace(values=values))
            yield reached

    def _surroundings(self) -> Surroundings:
        loop, fixed = self._loop, self._question.fixed
        constants = joined([self._fixed, loop.varying(loop.plant.constants.part(~fixed))])
        places = np.argsort(np.r_[np.flatnonzero(fixed), np.flatnonzero(~fixed)])
        return Surroundings(loop.varying(loop.plant.loads), constants[places], loop.varying(loop.plant.noise))
