"""The geometry of a result's set, for the summary, the plots and the starts of simulations."""

from functools import cached_property

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import extent, gauge, hull, polar
from polyjax._geometry.walk import shape_of, uniform_states
from polyjax._model.model import Model
from polyjax._problem.limits import Limits
from polyjax._problem.signals import read_state
from polyjax._types import Matrix, States, Vector

_DIRECTIONS = 120  # of a projection's outline


def state_limits(model: Model) -> Limits:
    """Those of [state] alone, absolute. The plant's also hold those of outputs and of a remembered input."""
    return read_state(model.tables["state"], model.states).limits


class Covered:
    """The set `{F y <= 1}` of the law's arguments y, in deviations, with any set point in its range.

    That range need not hold zero, so the set is also given as `{rows (y - centre) <= 1}`.
    """

    def __init__(self, record: Record, model: Model) -> None:
        self.F = np.array(record.set.F)
        self.rows, self.centre = model.set_point.confining(self.F)

    @cached_property
    def extent(self) -> Matrix:
        """The lower and the upper corner of the bounding box."""
        return np.array(extent(self.rows)) + self.centre

    @cached_property
    def reach(self) -> Vector:
        """The farthest that each entry gets from the centre."""
        return np.abs(self.extent - self.centre).max(0)

    @cached_property
    def axes(self) -> Matrix:
        """The least and the most of each entry while the others are at the centre."""
        return 1 / np.array([self.rows.min(0), self.rows.max(0)]) + self.centre

    @cached_property
    def shape(self) -> Matrix:
        return shape_of(self.rows, np.random.default_rng(0))

    def uniform(self, count: int, rng: np.random.Generator) -> States:
        return uniform_states(self.rows, count, rng, self.shape) + self.centre

    def on_edge(self, y: States) -> States:
        """Moved along their rays from the centre."""
        return self.centre + (y - self.centre) / gauge(self.rows, y - self.centre)[:, None]

    def outline(self, rows: Matrix, pair: list[int]) -> States:
        """Points of `{rows (y - centre) <= 1}`, in order and closed, that outline its projection on these entries."""
        if rows.shape[1] <= 2:
            return self.section(rows, pair)
        n, angles = rows.shape[1], np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False) + 1e-3
        # The directions are spread evenly where the projection is round.
        plane = self.shape[pair] / self.reach[pair, None]
        directions = np.zeros((len(angles), n))
        directions[:, pair] = np.c_[np.cos(angles), np.sin(angles)] @ np.linalg.inv(np.linalg.cholesky(plane @ plane.T))
        box = np.full(n, 1.001)
        points = maximize(directions, rows * self.reach, np.ones(len(rows)), -box, box).point
        points = points[np.isfinite(points).all(1)]
        return self.centre + np.vstack([points, points[:1]]) * self.reach

    def section(self, rows: Matrix, pair: list[int]) -> States:
        """The same for its slice through the centre."""
        corners = polar(rows[:, pair])[0]
        if len(pair) > 1:
            corners = corners[hull(corners / np.abs(corners).max(0)).vertices]
            corners = np.vstack([corners, corners[:1]])
        return self.centre + corners @ np.eye(rows.shape[1])[pair]
