"""The starts that are to be proved, and what the first readings tell of the one that the plant is at."""

from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._problem.signals import Region
from polyjax._schedule.curve import curve_at, extended, steady
from polyjax._schedule.job import Job
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.rounding import inward
from polyjax._types import Matrix, Stack, Table, Vector

_MOST_POINTS = 12  # more are covered by the box around them
_MOST_CORNERS = 16
_NEAR = 0.02, 0.1  # of their scales, for states and for inputs
_MOST_DIRECTIONS = 4
_ANY_INPUT = 1e6  # times its scale: the range of an input without limits, before the start


class Starts(NamedTuple):
    """`boxes` are on (x, u), with u the input before the start. `centre + gain @ (seen − sight @ centre)` estimates
    that pair from what is seen, which is the readings and u. `directions` give the estimate's own coordinates.
    """

    boxes: Stack
    corners: Matrix
    centre: Vector
    sight: Matrix
    gain: Matrix
    directions: Matrix

    def as_tables(self) -> list[Table]:
        """`proof.start`."""
        return [{"lower": lower.tolist(), "upper": upper.tolist()} for lower, upper in self.boxes]

    def estimated(self, starts: Matrix) -> Matrix:
        return self.centre + (starts - self.centre) @ (self.gain @ self.sight).T


def starts_of(job: Job, wide: bool) -> Starts:
    """If `wide`, the input before the start may also be the one that holds the plant there."""
    start, n = job.spec.start, job.n
    if isinstance(start, Region):
        states = np.array([start])
    elif start is not None and len(start) > _MOST_POINTS:
        states = np.array([[start.min(0), start.max(0)]])
    else:
        states = np.repeat((job.origin[None, :n] if start is None else start)[:, None], 2, 1)
    boxes = np.array([np.hstack([box, _inputs(job, box, wide)]) for box in states])
    acting = boxes.copy()
    if not job.plant.history:
        acting[..., n:] = job.origin[n:]
    corners = np.vstack([box_corners(box, max(_MOST_CORNERS // len(boxes), 2)) for box in acting])
    centre = (corners.min(0) + corners.max(0)) / 2
    middles, halves = acting.mean(1) - centre, np.ptp(acting, axis=1) / 2
    halves[halves < 1e-5 * job.scale] = 0
    root = np.vstack([middles, np.diag(halves.max(0))]).T
    sight = np.block([[job.plant.sensor, np.zeros((len(job.noise), job.m))], [np.eye(n + job.m)[n:]]])
    unit = np.abs(sight) @ job.scale
    seen = sight @ root / unit[:, None]
    doubt = np.diag((np.r_[job.noise, np.zeros(job.m)] / unit) ** 2 + 1e-12)
    gain = root @ seen.T @ np.linalg.inv(seen @ seen.T + doubt) / unit
    gain[np.abs(gain) * unit < 1e-7 * job.scale[:, None]] = 0
    known = (corners - centre) @ (gain @ sight).T / job.scale
    ways = np.linalg.svd(known, full_matrices=False)[2][:_MOST_DIRECTIONS]
    reach = np.abs(known @ ways.T).max(0)
    return Starts(boxes, corners, centre, sight, gain, ways[reach > 0.01] / reach[reach > 0.01, None] / job.scale)


def input_limits(job: Job) -> Matrix:
    """As numbers of the code's type."""
    limits = job.box[:, job.n :]
    held = np.array(
        [inward(exact(np.nan_to_num(side, posinf=0, neginf=0)), job.dtype, way) for side, way in zip(limits, (1, -1))]
    )
    return np.where(np.isfinite(limits), held, limits)


def _inputs(job: Job, states: Matrix, wide: bool) -> Matrix:
    resting, scale, limits = job.origin[job.n :], job.scale[job.n :], input_limits(job)
    if not job.plant.history:
        anything = np.array([resting - _ANY_INPUT * scale, resting + _ANY_INPUT * scale])
        return np.clip(anything.astype(job.dtype).astype(float), *limits)
    inputs = resting[None]
    if wide and job.p:
        measured = np.tile(job.constants.mean(0)[job.plant.measured_constants], (2, 1))
        holding = steady(job, np.hstack([states @ job.plant.tracked.T, measured]))[:, job.n :]
        holding = holding[np.isfinite(holding).all(1)]
        holding[np.abs(holding) < 1e-12 * scale] = 0  # the code could not tell such a number from zero
        inputs = np.vstack([inputs, holding, np.where(np.abs(holding) < 0.3 * scale, 0, holding)])
    spare = 1e-6 * np.abs(inputs).max(0)
    box = np.array([inputs.min(0) - spare, inputs.max(0) + spare])
    return np.clip(box.astype(job.dtype).astype(float), *limits)


def approach_of(job: Job, starts: Starts) -> tuple[Matrix, float]:
    """The outputs that the curve of steady states reaches, and the distance from it of the starts.

    That is of their estimates, in units of the distance up to which the feedback alone surely serves. For the widest
    starts, the two decide whether the memory has a `source` and an `offset`.
    """
    reach = extended(job, starts.corners[:, : job.n] @ job.plant.tracked.T)
    estimates = starts.estimated(starts.corners)
    outputs = np.clip(estimates[:, : job.n] @ job.plant.tracked.T, *reach)
    measured = np.tile(job.middle[job.plant.measured_constants], (len(outputs), 1))
    away = np.abs((estimates - curve_at(job, np.hstack([outputs, measured])).points) / job.scale).max(0)
    return reach, max(away[: job.n].max() / _NEAR[0], bool(job.plant.history) * away[job.n :].max() / _NEAR[1])
