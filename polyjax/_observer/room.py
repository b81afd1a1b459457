"""What a tube leaves of the limits for the nominal copy."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyjax._geometry.polytope import extent
from polyjax._observer.brief import Brief
from polyjax._trusted.observer.limits import after_delay, coasted, coasting_levels, first_states, image
from polyjax._trusted.observer.tables import input_limits
from polyjax._trusted.observer.tube import Analysis, Tube
from polyjax._types import Matrix, Stack, Vector

SPARE = 1.002  # times each margin, for what floats and a shorter sum miss
_OPEN_REACH = 10.0  # an open side is closed this many sizes beyond what is needed; rounding grows with it
_SCENES = 16
_LEAST_BOX = 0.01  # of the way from what is needed to a limit


class Left(NamedTuple):
    """`bounds` are those of the true limits' rows, and `box` has the lower and upper sides of (x, u).

    `shares` says how much each limit keeps of its distance from what the copy needs: first the rows that are not along
    an axis, then the box's upper and lower sides, then the rates. All must be positive.
    """

    bounds: Vector
    box: Matrix
    rate: Vector | None
    shares: Vector
    tube: Tube


class Room:
    """Rows are on the copy's (x, u), in deviations from its operating point."""

    def __init__(self, brief: Brief) -> None:
        self.brief, setting = brief, brief.setting
        self.n, self.m = setting.B.shape
        self.rows, self.axes = setting.limits[:, :-1], np.vstack([np.eye(self.n + self.m), -np.eye(self.n + self.m)])
        reach = np.abs(self.rows) @ np.abs(setting.origin)
        self.bounds = -setting.limits[:, -1] - 4 * setting.unit * (np.abs(setting.limits[:, -1]) + reach)
        self.first = first_states(setting, brief.starts)
        self.first += 1e-9 * np.outer([-1, 1], brief.size[: self.n])
        self.along = np.count_nonzero(self.rows, axis=1) == 1
        self.rate = input_limits(brief.tables, self.m, brief.dtype)[2]

    def needed(self, rows: Matrix) -> Vector:
        """The most that each row gives at rest, at the set points and at the starts."""
        brief, setting, n = self.brief, self.brief.setting, self.n
        needs = [np.zeros(len(rows))]
        if tracking := brief.true.tracking:
            needs.append(tracking.support(rows @ self._steady) - rows @ setting.shift)
        if "start" in brief.tables:
            held = np.where(rows[:, :n].any(1), rows[:, n:] @ -setting.shift[n:], 0.0)
            needs.append(image(rows[:, :n] @ brief.coast, self.first).max(0) + held)
        return np.max(needs, axis=0)

    @cached_property
    def needs(self) -> tuple[Vector, Vector]:
        """For the true limits' rows, and for the axes."""
        return self.needed(self.rows), self.needed(self.axes)

    @cached_property
    def far(self) -> Vector:
        """How far the limits let each axis go, upward and then downward."""
        true, size = self.brief.true, np.tile(self.brief.size, 2)
        lower, upper = extent(true.plant.state.rows / true.plant.state.bounds[:, None])
        sides = np.full((2, self.n + self.m), np.inf)
        sides[:, : self.n] = 1.001 * np.array([upper, -lower])[:, : self.n]
        sides = np.minimum(sides.ravel() - self.axes @ self.brief.setting.shift, self._sides(self.bounds))
        return np.minimum(sides, self.needs[1] + _OPEN_REACH * size)

    def demands(self, paths: Stack) -> tuple[Matrix, Matrix]:
        """For some steps of the set point and some starts: where each axis comes to rest, and its peak beyond that."""
        brief, n, tracking, rng = self.brief, self.n, self.brief.true.tracking, np.random.default_rng(0)
        rest, starts = np.zeros((_SCENES, n + self.m)), list[Matrix]()
        if tracking:
            upper = rng.random((_SCENES, len(tracking.C))) < 0.5
            ends = (
                np.where(upper, *sides)
                for sides in ((tracking.lower, tracking.upper), (tracking.upper, tracking.lower))
            )
            rest, before = (v @ self._steady.T - brief.setting.shift for v in ends)
            starts.append(before[:, :n])
        if "start" in brief.tables:
            starts.append(np.where(rng.random((_SCENES, n)) < 0.5, *self.starts()))
        rest, errors = np.tile(rest, (len(starts), 1)), np.reshape([x - rest[:, :n] for x in starts], (-1, n))
        return rest @ self.axes.T, (self.axes @ paths @ errors.T).max(0).T

    @cached_property
    def _steady(self) -> Matrix:
        """From a set point to its (x, u)."""
        true, n = self.brief.true, self.n
        assert true.tracking
        return np.vstack([true.tracking.X[:n], true.tracking.X[n:] if true.memory == "change" else true.tracking.U])

    def _sides(self, bounds: Vector) -> Vector:
        """What those of the rows that lie along an axis leave of each, if they have these bounds."""
        slopes = self.rows[self.along] @ self.axes.T
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(slopes > 0, bounds[self.along, None] / slopes, np.inf).min(0, initial=np.inf)

    def left(self, analysis: Analysis, widths: Vector, first_box: Matrix | None = None, rounds: int = 1) -> Left:
        """The copy takes at most these shares of each axis beyond what it needs. A smaller box has a thinner tube."""
        (on_rows, on_axes), first = self.needs, self.first if first_box is None else first_box
        gap = np.maximum(self.far - on_axes, 1e-12 * np.tile(self.brief.size, 2))
        widest, least = on_axes + np.tile(widths, 2) * gap, on_axes + _LEAST_BOX * gap
        sums = coasted(self.brief.coast, first if self.brief.sensing.delay else None)

        def within(sides: Vector) -> tuple[Tube, Vector, Vector]:
            tube = analysis.tube(_box(np.maximum(sides, least)), sums)
            bounds = self.bounds - tube.margins - (SPARE - 1) * np.abs(tube.margins)
            return tube, bounds, np.minimum(widest, self._sides(bounds))

        sides, (tube, bounds, allowed) = widest, within(widest)
        for _ in range(rounds):
            sides = (sides + 3 * np.maximum(allowed, least)) / 4
            tube, bounds, allowed = within(sides)
        sides = np.minimum(np.maximum(sides, least), allowed)
        rate = None if self.rate is None else self.rate - SPARE * tube.change
        room = np.maximum(self.bounds - on_rows, 1e-300)
        shares = [((bounds - on_rows) / room)[~self.along], (sides - on_axes) / gap]
        if self.rate is not None:
            shares.append(1 - SPARE * tube.change / self.rate)
        return Left(bounds, _box(sides), rate, np.concatenate(shares), tube)

    def first_box(self, left: Left) -> Matrix:
        """About the widest box of first states from which the copy coasts through the delay within its limits."""
        rows = np.column_stack([self.rows, -left.bounds])
        rows = np.vstack([rows, np.column_stack([self.axes, np.r_[-left.box[1], left.box[0]]])])
        low, high, way = 0.0, 1.0, left.box[:, : self.n] - self.first
        way = np.array([np.minimum(way[0], 0), np.maximum(way[1], 0)])
        for _ in range(12):
            middle = (low + high) / 2
            fits = coasting_levels(rows, self.brief.coast, self.first + middle * way, self.brief.setting).max() < 0
            low, high = (middle, high) if fits else (low, middle)
        return self.first + 0.95 * low * way

    def starts(self) -> Matrix:
        """Two rows between which the copy's state lies when its law first sees it."""
        return after_delay(self.brief.setting, self.brief.coast, self.first)


def _box(sides: Vector) -> Matrix:
    upper, lower = np.split(sides, 2)
    return np.array([-lower, upper])
