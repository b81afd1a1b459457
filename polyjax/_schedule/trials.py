"""The runs on which weights are tried: those of [response], and some on which the limits are judged.

Each goes from a start to an end of the set points, and then the set point or the load steps across its range.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners, picked
from polyjax._problem.dynamics import Instance
from polyjax._schedule.curve import Curve, Profile, curve_at
from polyjax._schedule.gains import Gains, preset_rows
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._trusted.plant import transfer
from polyjax._types import AnyArray, Flags, Indices, Matrix, Stack, Vector

BLOCKS = 24  # of a phase
KNOTS = np.array([0.0, 0.25, 0.75, 1.0])  # of the progress, through which the tables' polynomials go
_POWERS = np.linalg.inv(np.vander(KNOTS, increasing=True))
_MOST_CORNERS, _MOST_STARTS, _MOST_ENDS = 16, 8, 4
_PLANNED = 0.02  # of the start's deviation is left to the feedback, if a path is planned
_LEARNT = 0.8  # of the first estimate's error is gone by then, as the thorough search has it
_LEVELS = 0.6, 0.75, 0.9  # of the band: the mean of the times to reach these has only small jumps
_PATIENCE = 1.3  # times the time to settle in: the length of a phase


class Phase(NamedTuple):
    """Tables have their powers first. `points` has the steady state, and its parts by speed and by acceleration."""

    points: AnyArray
    gain: AnyArray
    filter: AnyArray
    model: AnyArray
    flow: AnyArray  # of equations: what takes their right side to the state's change
    length: AnyArray
    blend: AnyArray
    tail: AnyArray
    load: AnyArray
    goal: AnyArray


class Plants(NamedTuple):
    """`plant` is the constants of equations, or else the matrix of an instance."""

    plant: AnyArray
    start: AnyArray
    estimate: AnyArray
    before: AnyArray
    unwinding: AnyArray
    integral: AnyArray


class Blocks(NamedTuple):
    """For each phase and block: the extremes and the last values of the signals, and the largest error in bands."""

    lower: AnyArray
    upper: AnyArray
    last: AnyArray
    error: AnyArray


class Moves(NamedTuple):
    """For each set of weights and each phase: the profile. And the shares of the two feed-forwards."""

    length: Matrix
    blend: Matrix
    tail: Matrix
    shares: Matrix

    def rounded(self) -> "Moves":
        length = self.length.round()
        blend = np.minimum(self.blend.round(), np.where(self.blend > self.tail, length - 1, length // 2))
        tail = np.where(self.blend == self.tail, blend, np.minimum(self.tail.round(), length - blend))
        return Moves(length, blend, tail, self.shares)

    def profiles(self) -> list[Profile]:
        """Of the first set of weights."""
        return [Profile(*map(int, own)) for own in zip(self.length[0], self.blend[0], self.tail[0])]


class _Case(NamedTuple):
    corner: int
    start: int
    ends: Matrix  # the set point of each phase
    loads: Matrix
    timed: tuple[bool, bool]  # whether the time of each phase counts


class Trials:
    """The first `judged` cases have the middle of all that may jump, so that the tube is still to be added to them."""

    def __init__(
        self,
        job: Job,
        starts: Starts,
        curve: Curve,
        reach: Matrix,
        jumps: Flags,
        planned: bool,
        target: float,
        most: int,
    ) -> None:
        self.job, self.stride = job, int(np.ceil(_PATIENCE * target / BLOCKS))
        true, n = job.true, job.n
        instances, calm = _corners(job, jumps)
        count = min(len(starts.corners), _MOST_STARTS)
        cases, self.judged = _cases(job, calm, len(instances.constants), count, most)
        corner, start, ends, self._loads, self.timed = map(np.array, zip(*cases))
        instances = picked(np, instances._replace(latency=None), corner)
        self._plant = instances.constants if instances.matrix is None else instances.matrix
        chosen = starts.corners[np.linspace(0, len(starts.corners) - 1, count).astype(int)]
        self._start, self._estimate = chosen[start], starts.estimated(chosen)[start]
        source = np.clip(self._estimate[:, :n] @ job.plant.tracked.T, *reach)
        measured = instances.constants[:, true.dynamics.measured]
        if planned:
            there, here = (curve_at(job, np.hstack([outputs, measured])).points for outputs in (ends[:, 0], source))
            shift = there + _PLANNED * (self._estimate - here) - self._estimate
            self._start, self._estimate, source = self._start + shift, self._estimate + shift, ends[:, 0]
            self._start -= _LEARNT * job.method.trims * (self._start - self._estimate)
        sources = np.stack([source, ends[:, 0]], 1)
        outputs = sources[:, :, None] + (ends - sources)[:, :, None] * KNOTS[:, None]
        places = np.concatenate([outputs, measured[:, None, None] + np.zeros((*outputs.shape[:3], 1))], 3)
        self._read_routes(curve, places, ends - sources, instances)
        self._rests = None  # the rows at each case's first set point, once a slow hidden mode has died out
        if curve.leak and job.method.tight:
            self._rests = true.steady(ends[:, 0], self._loads[:, 0], instances)[:, : n + job.m] @ job.rows.T
        self._goals = ends if job.p else np.tile(job.origin[:n], (len(cases), 2, 1))

    def __len__(self) -> int:
        return len(self._start)

    def _read_routes(self, curve: Curve, places: Stack, ways: Stack, instances: Instance) -> None:
        """The tables that do not depend on the weights, and how the others follow from those at the curve's places."""
        job, shape = self.job, places.shape[:3]
        flat = places.reshape(int(np.prod(shape)), -1)
        distinct, back = flat[:1], np.zeros(len(flat), int)
        if flat.size:
            distinct, back = np.unique(flat, axis=0, return_inverse=True)
        own = curve_at(job, distinct, curve.leak)

        def table(values: Stack) -> Stack:
            return np.einsum("qk,cpk...->cpq...", _POWERS, values.reshape(*shape, *values.shape[1:]))

        way = np.repeat(ways.reshape(shape[0] * 2, -1), len(KNOTS), 0)[..., None]
        self._points = table(np.stack([own.points[back], *((part[back] @ way)[..., 0] for part in own.series[1:])], 1))
        self._by_swept = table(own.by_swept[back])
        linear = own.linear
        self._model = table(np.concatenate([linear.A, linear.B, linear.E[..., job.plant.measured_loads]], 2)[back])
        self._flow = np.zeros((*shape[:2], 1, 0, 0))
        if instances.matrix is None:
            constants = np.repeat(instances.constants, 2 * len(KNOTS), 0)
            self._flow = table(job.linear(job.variables(own.points[back], constants)).G)
        self._weights = table(curve.interpolation(flat))
        self.nearness = curve.nearness(flat).reshape(*shape, -1)

    def lanes(self, gains: Gains, moves: Moves, presets: Stack, chosen: Indices) -> tuple[Plants, Phase]:
        """For each set of weights, a lane for each of the chosen cases."""
        job, count, phases = self.job, len(gains.K), slice(2 if self.job.p else 1)

        def by_case(values: Stack) -> Stack:
            return np.tile(np.moveaxis(values[chosen], 0, -1).astype(np.float32), count)

        def by_weights(values: Stack) -> Stack:
            return np.repeat(np.moveaxis(values, 0, -1), len(chosen), -1)

        def scheduled(values: Stack) -> Stack:
            found = np.tensordot(values, self._weights[chosen], (1, 3)).transpose(4, 5, 1, 2, 0, 3)
            return found.reshape(*found.shape[:4], count * len(chosen))

        points = by_case(self._points)
        points[:, :, 1:] *= by_weights(moves.shares)[:, None]
        if len(job.swept):
            points[:, :, 0] += by_case(self._by_swept) * by_weights(gains.forward - 1)
        plants = Plants(
            by_case(self._plant),
            by_case(self._start[:, : job.n]),
            by_case(self._estimate[:, : job.n]),
            by_case(self._start[:, job.n :]),
            by_weights(gains.unwinding),
            self._integrals(gains, presets, chosen).reshape(count * len(chosen), job.p).T,
        )
        both = Phase(
            points,
            scheduled(gains.K),
            scheduled(gains.L),
            by_case(self._model),
            by_case(self._flow),
            by_weights(moves.length),
            by_weights(moves.blend),
            by_weights(moves.tail),
            by_case(self._loads),
            by_case(self._goals),
        )
        return plants, Phase(*(part[phases] for part in both))

    def _integrals(self, gains: Gains, presets: Stack, chosen: Indices) -> Stack:
        """At the start, for each set of weights and each case."""
        if not presets.any():
            return np.zeros((len(presets), len(chosen), self.job.p))
        rows, constant = preset_rows(self.job, gains.K.mean(1), presets)
        return (self._estimate - self._points[:, 0, 0, 0])[chosen] @ rows.mT + constant[:, None]

    def unsettled(self, last: Stack, chosen: Indices) -> Matrix:
        """For each signal and lane, how far it still is from its rest when the second phase begins."""
        left = np.zeros(last.shape[1:])
        if self._rests is not None:
            rests = np.tile(self._rests[chosen].T, last.shape[2] // len(chosen))
            left[: len(rests)] = np.nan_to_num(np.abs(last[BLOCKS - 1, : len(rests)] - rests), posinf=0)
        return left

    def settling(self, found: Blocks, chosen: Indices) -> Matrix:
        """For each set of weights, phase and case: the time from which the error stays well within the band."""
        outside = blocks_outside(found.error.reshape(len(found.error), BLOCKS, -1, len(chosen)))
        return self.stride * outside.swapaxes(0, 1) * self.timed[chosen].T[: len(outside)]


def blocks_outside(errors: Stack) -> Stack:
    """From the errors in bands, for each phase, block, law and run: how many blocks pass before they stay small."""
    errors = np.nan_to_num(errors, nan=1e9, posinf=1e9)
    envelope = np.log(np.maximum.accumulate(errors[:, ::-1], axis=1)[:, ::-1].clip(1e-6, 1e9))
    falls = np.maximum(envelope[:, :-1] - envelope[:, 1:], 1e-9)
    above = envelope - np.log(_LEVELS)[:, None, None, None, None]
    crossed = np.clip(above[:, :, :-1] / falls, 0, 1).sum(2)
    return (crossed + errors.shape[1] / 2 * np.maximum(above[:, :, -1], 0)).mean(0)


def _corners(job: Job, jumps: Flags) -> tuple[Instance, int]:
    """Plants at corners: first some with the middle of all that may jump, with their count, and then all."""
    true, dynamics = job.true, job.true.dynamics
    constants, models, _ = (column[true.some_corners(_MOST_CORNERS)] for column in true.corners)
    weights = 1.0 * np.equal.outer(models, range(dynamics.models))
    jumping = jumps[: constants.shape[1]] & ~np.isin(np.arange(constants.shape[1]), dynamics.measured)
    jumping |= np.isin(np.arange(len(jumping)), job.swept)
    mixed = weights if transfer.KEY in job.problem["system"] else np.full_like(weights, 1 / dynamics.models)
    calm = np.unique(np.hstack([np.where(jumping, dynamics.ranges.mean(0), constants), mixed]), axis=0)
    every = np.vstack([calm, np.unique(np.hstack([constants, weights]), axis=0)])
    return true.instance(*np.split(every, [constants.shape[1]], axis=1)), len(calm)


def _cases(job: Job, steady: int, corners: int, starts: int, most: int) -> tuple[list[_Case], int]:
    """With the count of those that are judged. Where there are more than `most`, some are drawn."""
    ends, loads = box_corners(job.set_points, _MOST_ENDS), box_corners(job.loads, _MOST_ENDS)
    calm, mean = np.array([job.true.least_load] * 2), np.array([job.loads.mean(0)] * 2)

    def across(end: Vector, box: Matrix) -> Matrix:
        return np.array([end, np.where(end == box[0], box[1], box[0])])

    def moves(corners: range, loads: Matrix, timed: bool) -> list[_Case]:
        pairs = product(corners, range(starts), ends)
        return [
            _Case(corner, start, across(end, job.set_points), loads, (timed, timed)) for corner, start, end in pairs
        ]

    def some(cases: list[_Case], count: int) -> list[_Case]:
        return [cases[k] for k in np.sort(np.random.default_rng(0).permutation(len(cases))[:count])]

    upsets = product(range(steady, corners), ends, loads if job.p and len(loads) > 1 else [])
    stepped = [
        _Case(corner, 0, np.array([end, end]), across(load, job.loads), (False, True)) for corner, end, load in upsets
    ]
    judged = some(moves(range(steady), mean, False), most // 3)
    return judged + some(moves(range(steady, corners), calm, True), most // 3) + some(stepped, most // 3), len(judged)
