"""Constraint tightening: what a tube leaves of the limits for the nominal system."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyjax._geometry.polytope import extent
from polyjax._observer.problem import ObserverProblem
from polyjax._trusted.observer.limits import after_delay, coasted, coasting_levels, first_states, image
from polyjax._trusted.observer.tables import input_limits
from polyjax._trusted.observer.tube import Analysis, Tube
from polyjax._types import Matrix, Stack, Vector

SPARE = 1.002  # times each margin, for what floats and a shorter sum miss
_INSIDE = 1 - 1e-12  # a margin can be too small to show in the difference
_OPEN_REACH = 10.0  # an open side is closed this many sizes beyond what is needed; rounding grows with it
_SCENES = 16
_LEAST_BOX = 0.01  # of the way from what is needed to a limit


class Tightened(NamedTuple):
    """`bounds` are those of the true limits' rows, and `box` has the lower and upper sides of (x, u).

    `shares` says how much each limit keeps of its distance from what the nominal system needs: first the rows that are
    not along an axis, then the box's upper and lower sides, then the rates. All must be positive.
    """

    bounds: Vector
    box: Matrix
    rate: Vector | None
    shares: Vector
    tube: Tube


class Tightening:
    """Rows are on the nominal system's (x, u), in deviations from its operating point."""

    def __init__(self, problem: ObserverProblem) -> None:
        self.problem, setting = problem, problem.setting
        self.n, self.m = setting.B.shape
        self.rows, self.axes = setting.limits[:, :-1], np.vstack([np.eye(self.n + self.m), -np.eye(self.n + self.m)])
        reach = np.abs(self.rows) @ np.abs(setting.origin)
        self.bounds = -setting.limits[:, -1] - 4 * setting.unit * (np.abs(setting.limits[:, -1]) + reach)
        self.first = first_states(setting, problem.starts)
        self.first += 1e-9 * np.outer([-1, 1], problem.size[: self.n])
        self.along = np.count_nonzero(self.rows, axis=1) == 1
        self.rate = input_limits(problem.tables, self.m, problem.dtype)[2]

    def needed(self, rows: Matrix) -> Vector:
        """The most that each row gives at rest, at the set points and at the starts."""
        problem, setting, n = self.problem, self.problem.setting, self.n
        needs = [np.zeros(len(rows)), problem.true.set_point.support(rows @ self._steady) - rows @ setting.shift]
        if "start" in problem.tables:
            held = np.where(rows[:, :n].any(1), rows[:, n:] @ -setting.shift[n:], 0.0)
            needs.append(image(rows[:, :n] @ problem.coast, self.first).max(0) + held)
        return np.max(needs, axis=0)

    @cached_property
    def needs(self) -> tuple[Vector, Vector]:
        """For the true limits' rows, and for the axes."""
        return self.needed(self.rows), self.needed(self.axes)

    @cached_property
    def far(self) -> Vector:
        """How far the limits let each axis go, upward and then downward."""
        true, size = self.problem.true, np.tile(self.problem.size, 2)
        lower, upper = extent(true.plant.state.rows / true.plant.state.bounds[:, None])
        sides = np.full((2, self.n + self.m), np.inf)
        sides[:, : self.n] = 1.001 * np.array([upper, -lower])[:, : self.n]
        sides = np.minimum(sides.ravel() - self.axes @ self.problem.setting.shift, self._sides(self.bounds))
        return np.minimum(sides, self.needs[1] + _OPEN_REACH * size)

    def demands(self, paths: Stack) -> tuple[Matrix, Matrix]:
        """For some steps of the set point and some starts: where each axis comes to rest, and its peak beyond that."""
        problem, n, set_point, rng = self.problem, self.n, self.problem.true.set_point, np.random.default_rng(0)
        rest, starts = np.zeros((_SCENES, n + self.m)), list[Matrix]()
        if set_point.size:
            ends = set_point.opposite_ends(_SCENES, rng)
            rest, before = (v @ self._steady.T - problem.setting.shift for v in ends)
            starts.append(before[:, :n])
        if "start" in problem.tables:
            starts.append(np.where(rng.random((_SCENES, n)) < 0.5, *self.starts()))
        rest, errors = np.tile(rest, (len(starts), 1)), np.reshape([x - rest[:, :n] for x in starts], (-1, n))
        return rest @ self.axes.T, (self.axes @ paths @ errors.T).max(0).T

    @cached_property
    def _steady(self) -> Matrix:
        """From a set point to its (x, u)."""
        true = self.problem.true
        return true.signals.true @ true.set_point.steady

    def _sides(self, bounds: Vector) -> Vector:
        """What those of the rows that lie along an axis leave of each, if they have these bounds."""
        slopes = self.rows[self.along] @ self.axes.T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(slopes > 0, bounds[self.along, None] / slopes, np.inf).min(0, initial=np.inf)

    def tightened(
        self, analysis: Analysis, widths: Vector, first_box: Matrix | None = None, rounds: int = 1
    ) -> Tightened:
        """The box takes at most these shares of each axis beyond what is needed. A smaller one has a thinner tube."""
        (on_rows, on_axes), first = self.needs, self.first if first_box is None else first_box
        gap = np.maximum(self.far - on_axes, 1e-12 * np.tile(self.problem.size, 2))
        widest, least = on_axes + np.tile(widths, 2) * gap, on_axes + _LEAST_BOX * gap
        sums = coasted(self.problem.coast, first if self.problem.sensing.delay else None)

        def within(sides: Vector) -> tuple[Tube, Vector, Vector]:
            tube = analysis.tube(_box(np.maximum(sides, least)), sums)
            bounds = self.bounds - tube.margins - (SPARE - 1) * np.abs(tube.margins)
            return tube, bounds, np.minimum(widest, self._sides(bounds))

        sides, (tube, bounds, allowed) = widest, within(widest)
        for _ in range(rounds):
            sides = (sides + 3 * np.maximum(allowed, least)) / 4
            tube, bounds, allowed = within(sides)
        sides = np.minimum(np.maximum(sides, least), allowed)
        rate = None if self.rate is None else self.rate * _INSIDE - SPARE * tube.change
        room = np.maximum(self.bounds - on_rows, 1e-300)
        shares = [((bounds - on_rows) / room)[~self.along], (sides - on_axes) / gap]
        if self.rate is not None:
            shares.append(1 - SPARE * tube.change / self.rate)
        return Tightened(bounds, _box(sides), rate, np.concatenate(shares), tube)

    def first_box(self, tightened: Tightened) -> Matrix:
        """About the widest box of first nominal states that coast through the delay within the limits."""
        rows = np.column_stack([self.rows, -tightened.bounds])
        rows = np.vstack([rows, np.column_stack([self.axes, np.r_[-tightened.box[1], tightened.box[0]]])])
        low, high, way = 0.0, 1.0, tightened.box[:, : self.n] - self.first
        way = np.array([np.minimum(way[0], 0), np.maximum(way[1], 0)])
        for _ in range(12):
            middle = (low + high) / 2
            fits = coasting_levels(rows, self.problem.coast, self.first + middle * way, self.problem.setting).max() < 0
            low, high = (middle, high) if fits else (low, middle)
        return self.first + 0.95 * low * way

    def starts(self) -> Matrix:
        """Two rows between which the nominal system's state lies when its law first sees it."""
        return after_delay(self.problem.setting, self.problem.coast, self.first)


def _box(sides: Vector) -> Matrix:
    upper, lower = np.split(sides, 2)
    return np.array([-lower, upper])
