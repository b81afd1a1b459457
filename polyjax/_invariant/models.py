"""The loop as the design sees it: linear models about one centre, at places on the schedule.

The state z is (x, past inputs, integrals). The pushes w are the loads, the set point, and the number 1. All are scaled
deviations, and each push runs from −1 to 1.
"""

from typing import NamedTuple

import numpy as np

from polyjax._errors import UndecidedError
from polyjax._loop.plant import box_corners
from polyjax._schedule.curve import powers_of, steady
from polyjax._schedule.job import Job
from polyjax._types import Matrix, Stack, Vector

# By the number of measured constants: the places along each, and the degree of the polynomials in them.
_PLACES = (1, 11, 5, 3)
_DEGREES = (0, 4, 2, 1)
_MOST_CORNERS = 16
_MOST_SLABS = 300
_FEWEST_SLABS = 12  # a constant that crosses its range in fewer samples is taken to jump
_NOTHING = 1e-9


class Models(NamedTuple):
    """`z+ = A z + B u + E w`, for some plants at one place. With a limit on the rate, u is the input's change."""

    A: Stack
    B: Stack
    E: Stack


class Frame:
    """A *place* has the measured constants, each scaled to run from −1 to 1. `pace` is in samples."""

    def __init__(self, job: Job, pace: float) -> None:
        self.job = job
        plant, n = job.plant, job.n
        self.measured = plant.measured_constants
        self.ends = job.constants[:, self.measured]
        self.queue = job.depth * job.m
        self.size = n + self.queue + job.p
        self.centre = self.resting(np.zeros((1, len(self.measured))))[0] if job.p else job.origin
        if not np.isfinite(self.centre).all():
            raise UndecidedError("no steady state was found in the middle of the set points")
        self.middle = self.state(self.centre)
        self.scale = self.state(job.scale) + np.r_[np.zeros(n + self.queue), 0.2 * pace * self._outputs]
        self.unit = np.minimum(job.scale[n:], plant.rate) if job.rated else job.scale[n:]
        self.pushes = np.r_[np.abs(job.loads - job.load).max(0), np.ptp(job.set_points, axis=0) / 2, 1.0]
        self.fed = np.r_[plant.measured_loads, len(job.load) + np.arange(job.p * job.latches), len(self.pushes) - 1]
        self.fed = self.fed.astype(int)  # the pushes that the law is given
        shares = -np.cos(np.linspace(0, np.pi, _PLACES[len(self.measured)]))
        self.places = shares[
            np.indices([len(shares)] * len(self.measured))
            .reshape(len(self.measured), -1 if len(self.measured) else 1)
            .T
        ]
        self.powers = powers_of(len(self.measured), _DEGREES[len(self.measured)])
        crossing = np.ptp(self.ends, axis=0) / (1.01 * plant.drift[self.measured])
        self.axis = int(np.argmax(np.nan_to_num(crossing))) if len(crossing) else 0  # among the measured constants
        count = int(min(np.nan_to_num(crossing).max(initial=0), _MOST_SLABS))
        self.slabs = count if count >= _FEWEST_SLABS else 1
        self.curved = self._curved()
        self.limit_names = job.names + job.rate_names

    @property
    def _outputs(self) -> Vector:
        return np.abs(self.job.plant.tracked) @ self.job.scale[: self.job.n]

    def state(self, point: Vector) -> Vector:
        """From (x, u), with that input in the whole queue and no integral."""
        job = self.job
        return np.r_[point[: job.n], np.tile(point[job.n :], job.depth), np.zeros(job.p)]

    def values(self, places: Matrix) -> Matrix:
        return self.ends.mean(0) + places * np.ptp(self.ends, axis=0) / 2

    def resting(self, places: Matrix) -> Matrix:
        return steady(
            self.job, np.hstack([np.tile(self.job.set_points.mean(0), (len(places), 1)), self.values(places)])
        )

    def terms(self, places: Matrix, powers: Matrix) -> Matrix:
        return (places[:, None] ** powers).prod(2)

    def models(self, place: Vector, reach: Vector) -> Models:
        return self.tangents(*self.corners(place, reach))

    def corners(self, place: Vector, reach: Vector, most: int = _MOST_CORNERS) -> list[Matrix]:
        """Rows (x, u) at the corners of the curved variables within this reach, and the other constants at theirs."""
        job, n, m = self.job, self.job.n, self.job.m
        box = np.hstack([self.centre + np.outer([-1, 1], reach * self.curved), job.constants])
        box[:, : n + m] = np.clip(box[:, : n + m], *job.box)
        box[:, n + m + self.measured] = self.values(place)
        inner = np.c_[np.tile(self.centre, (2, 1)), box[:, n + m :]]  # a slope such as a sine's is steepest there
        corners = np.vstack([box_corners(box, most), box_corners(inner, most // 2)])
        return np.split(corners, [n + m], 1)

    def tangents(self, points: Matrix, constants: Matrix) -> Models:
        """Those that differ."""
        whole = self.stacked(points, constants)
        _, distinct = np.unique(whole.round(7), axis=0, return_index=True)
        return Models(*np.split(whole[distinct], [self.size, self.size + self.job.m], 2))

    def stacked(self, points: Matrix, constants: Matrix) -> Stack:
        """The tangents [A B E] at rows (x, u). The last push is what these constants do at the centre."""
        job, n, m = self.job, self.job.n, self.job.m
        linear = job.linear(job.variables(points, constants))
        offsets = job.linear(job.variables(self.centre + 0 * points, constants)).change
        aged, end = job.by_age(linear.B), n + self.queue
        A = np.zeros((len(points), self.size, self.size))
        B = np.zeros((len(points), self.size, m))
        E = np.zeros((len(points), self.size, len(self.pushes)))
        A[:, :n, :end] = np.concatenate([linear.A, aged[..., m:]], 2)
        A[:, n:end, n:end] = np.eye(self.queue, k=-m)
        A[:, end:] = np.hstack([job.integrated, np.zeros((job.p, self.queue)), np.eye(job.p)])
        B[:, :n] = aged[..., :m]
        B[:, n:end] = np.eye(self.queue, m)
        E[:, :n, : len(job.load)] = linear.E
        E[:, end:, len(job.load) : -1] = -np.eye(job.p)
        E[:, :n, -1] = offsets
        if job.rated:
            A = A + B @ np.eye(m, self.size, n)
        whole = np.concatenate([A * self.scale, B * self.unit, E * self.pushes], 2) / self.scale[:, None]
        if not np.isfinite(whole).all():
            raise UndecidedError("the equations have no slope somewhere in the set")
        return np.where(np.abs(whole) < _NOTHING, 0.0, whole)

    def _curved(self) -> Vector:
        """Whether the slopes change with each of (x, u)."""
        job = self.job
        points = self.centre + np.vstack([0 * job.scale, np.diag(0.01 * job.scale)])
        constants = np.tile(job.constants[0] + 0.7 * np.ptp(job.constants, axis=0), (len(points), 1))
        slopes = job.field(job.variables(points, constants))[1][..., : job.n + len(job.tap_inputs)]
        return ~(np.abs(slopes[1:] - slopes[0]) <= 1e-7 * np.abs(slopes).max(0)).all((1, 2))

    def limits(self) -> tuple[Matrix, Matrix, Matrix]:
        """Rows on z and on u, and the room on each side of the centre."""
        job, n, m = self.job, self.job.n, self.job.m
        on_z = np.pad(job.rows[:, :n], ((0, 0), (0, self.size - n)))
        on_u = job.rows[:, n:]
        room = np.abs(job.sides - job.rows @ self.centre)
        if job.rated:
            on_z = np.vstack([on_z + on_u @ np.eye(m, self.size, n), np.zeros((m, self.size))])
            on_u = np.vstack([on_u, np.eye(m)])
            room = np.hstack([room, [job.plant.rate] * 2])
        return on_z * self.scale, on_u * self.unit, room
