"""The gains of the law, and the genes from which the tuning makes them."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from polyjax._schedule.curve import places_of, steady
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._schedule.trials import Moves
from polyjax._types import AnyArray, Matrix, Vector

_PACE = 14  # the time to settle in, over the time constant at which the search begins
_DOUBLINGS = 5
_LONGEST = 1.1  # times the time to settle in: the end of a move may lie within the band


class Gains(NamedTuple):
    """All act on deviations from the `Centre`. The error is that of the outputs from the applied set point.

    wanted = integral + direct @ readings + lagged @ lags + weight @ applied + ahead @ its speed
    lags += smoothing * ((error, all lags but the last few) − lags)
    integral += unwinding * (input − wanted) − summed @ error
    """

    direct: AnyArray
    lagged: AnyArray
    weight: AnyArray
    ahead: AnyArray
    smoothing: AnyArray
    summed: AnyArray
    unwinding: AnyArray
    first: AnyArray  # gives the first integral from the first readings and 1


class Centre(NamedTuple):
    """A steady state in the middle of all ranges. `reader` gives the outputs from all that the law reads.

    `at_rest` gives the sensors' readings from the set point.
    """

    readings: Vector
    outputs: Vector
    point: Vector  # (x, u)
    reader: Matrix
    at_rest: Matrix


class Genes:
    """Genes of zero give each output a loop of its own, which about settles in the `target` samples."""

    def __init__(self, job: Job, starts: Starts, target: float) -> None:
        assert job.reader is not None
        self._job = job
        self._target = target
        n, m, plant = job.n, job.m, job.plant
        self._pace = max(target / _PACE, 1.0 + job.depth)
        point = steady(job, places_of(job, job.set_points).mean(0, keepdims=True))
        measured = np.r_[job.load[plant.measured_loads], job.middle[plant.measured_constants]]
        readings = np.r_[plant.sensor @ point[0, :n], measured]
        reader = np.pad(job.reader, ((0, 0), (0, len(measured))))
        linear = job.linear(job.variables(point, job.middle[None]))
        A, B, scale = linear.A[0], job.by_input(linear.B)[0], job.scale[n:]
        self._decoupler = scale[:, None] * np.linalg.pinv(_step_response(plant.tracked, A, B, self._pace) * scale)
        upsets = np.hstack([linear.E[0][:, plant.measured_loads], linear.P[0][:, plant.measured_constants]])
        rest = np.block([[A - np.eye(n), B], [plant.tracked, np.zeros((m, m))]])
        forced = np.block([[-upsets, np.zeros((n, m))], [np.zeros((m, len(measured))), np.eye(m)]])
        slopes = np.linalg.lstsq(rest * job.scale, forced)[0] * job.scale[:, None]
        self._forward, self._holding = np.split(slopes[n:], [len(measured)], 1)
        at_rest = plant.sensor @ slopes[:n, len(measured) :]
        self.centre = Centre(readings, plant.tracked @ point[0, :n], point[0], reader, at_rest)
        self._others = _other_readings(job, len(readings))
        self._start = np.r_[plant.sensor @ starts.centre[:n], measured] - readings
        self._lags = n * job.filtered
        sizes = dict.fromkeys(["gain", "reset", "unwinding", "first", "kick", "weight", "ahead"], m)
        sizes |= dict.fromkeys(["lead", "lag"], m * job.filtered) | {"second": m * (self._lags >= 2 * m)}
        sizes |= {"mixing": 2 * m * (m - 1), "others": m * len(self._others), "forward": self._forward.size}
        sizes |= {"first move": 3, "move": 3 * job.latches}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self.places = {name: slice(first, end) for name, first, end in zip(sizes, ends, ends[1:])}
        self.count = ends[-1]

    def gains(self, genes: Matrix) -> Gains:
        """For each row of genes."""
        job, centre, m, count = self._job, self.centre, self._job.m, len(genes)
        own = {name: genes[:, place].clip(-8, 8) for name, place in self.places.items()}
        lead, lag, second = (
            own[name] if own[name].size else np.zeros((count, m)) for name in ("lead", "lag", "second")
        )
        mixing = np.tile(np.eye(m), (count, 2, 1, 1))
        mixing[:, :, ~np.eye(m, dtype=bool)] = 0.3 * own["mixing"].reshape(count, 2, -1)
        scale = job.scale[job.n :, None]
        mixed = scale * (mixing @ (self._decoupler / scale)) * np.exp(0.7 * own["gain"])[:, None, None]
        proportional, lead, second = mixed[:, 0], np.exp(0.7 * lead)[:, None], 0.4 * second[:, None]
        lagged = np.zeros((count, m, max(self._lags, 2 * m)))
        lagged[..., :m] = proportional * (lead - 1 - second * (1 + lead))
        lagged[..., m : 2 * m] = proportional * second * (1 + lead)
        direct = -(proportional * lead) @ centre.reader
        direct += 0.5 * scale * own["others"].reshape(count, m, -1) @ self._others
        weight = self._holding - direct[..., : len(job.noise)] @ centre.at_rest
        weight += 0.3 * proportional * own["weight"][:, None]
        direct[..., len(job.noise) :] = self._forward * (0.7 + 0.3 * own["forward"].reshape(count, m, -1))
        both = direct + weight @ centre.reader
        slopes = -both * expit(own["kick"])[..., None]
        slopes[..., len(job.noise) :] = 0
        first = 0.3 * scale[:, 0] * own["first"] - slopes @ self._start
        return Gains(
            direct,
            lagged[..., : self._lags],
            weight,
            0.5 * self._pace * self._decoupler * (1 + own["ahead"])[:, None],
            1 / (1 + 0.15 * self._pace * np.exp(lag))[:, np.arange(self._lags) % m],
            mixed[:, 1] / (2 * self._pace * np.exp(0.7 * own["reset"]))[:, None],
            expit(own["unwinding"] + np.log(2 / self._pace)),
            np.concatenate([slopes, first[..., None]], 2),
        )

    def moves(self, genes: Matrix) -> Moves:
        first = genes[:, self.places["first move"]]
        own = np.stack([first, genes[:, self.places["move"]] if self._job.latches else first], 2)
        length = 2 + expit(own[:, 0]) * (_LONGEST * self._target - 2)
        ramps, skew = (length / 2 - 1) * expit(own[:, 1]), np.tanh(own[:, 2])
        return Moves(length, 1 + ramps * (1 - skew), 1 + ramps * (1 + skew), np.ones((len(genes), 2)))


def _step_response(C: Matrix, A: Matrix, B: Matrix, samples: float) -> Matrix:
    """After so many samples, or later if the plant first goes the wrong way. Integral action needs the right sign."""
    n, m = B.shape
    sign = np.linalg.slogdet(np.block([[np.eye(n) - A, B], [-C, np.zeros((m, m))]]))[0]
    held = np.linalg.matrix_power(np.block([[A, B], [np.zeros((m, n)), np.eye(m)]]), round(samples))
    for _ in range(_DOUBLINGS):
        if np.linalg.slogdet(C @ held[:n, n:])[0] == sign:
            break
        held = held @ held
    return np.nan_to_num(C @ held[:n, n:])


def _other_readings(job: Job, count: int) -> Matrix:
    """A row for each combination of the readings that the outputs leave out, in units of its range."""
    assert job.reader is not None
    unit = np.abs(job.plant.sensor) @ job.scale[: job.n]
    rows = np.linalg.svd(job.reader * unit)[2][job.p :] / unit
    return np.pad(rows, ((0, 0), (0, count - len(unit))))
