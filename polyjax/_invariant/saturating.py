"""Laws whose input may saturate, and whose sensors need not show the whole state: a fixed gain, with integral action.

The gain is tuned on linear models. An ellipsoid and a gauge are then fitted to the true loop, with its clips.
"""

import logging
from collections.abc import Iterator
from functools import partial
from itertools import product

import numpy as np
from scipy.optimize import minimize

from polyjax._deadline import Deadline
from polyjax._invariant.arrival import about, gauge_edges, middles, steady_states
from polyjax._invariant.cutting import Cutter, Unproved
from polyjax._invariant.law import ClippedLaw
from polyjax._invariant.models import Frame, Models
from polyjax._invariant.proving import Candidate, one_step, shortfall
from polyjax._invariant.shaping import Ellipsoid, Shaper, TrueLoop, falling_gauge
from polyjax._loop.plant import box_corners
from polyjax._schedule.curve import powers_of, steady
from polyjax._schedule.gains import solved
from polyjax._schedule.job import Job
from polyjax._schedule.starts import input_limits, starts_of
from polyjax._trusted.follow.one_step import Cells, OneStep, Sets
from polyjax._types import Matrix, Stack, Vector

_log = logging.getLogger(__name__)
_MOST_MODELS = 32
_UNWINDING = 0.3
_PACES = (4.0, 2.7, 6.0)  # time constants in the time that is asked for
_SAMPLES = (15.0, 60.0, 240.0)  # time constants, where no time is asked for
_MENDS = 4
_FIRST_CELLS = 2000  # a set that needs more is mended
_MARGIN = 1.7  # the gain is tuned also for a plant that is so much stronger
_MOST_CORNERS = 8
_DECAY = 1.3  # of the squared gauge, over the pace
_GAUGES = 3  # each minds the cells in which the one before has failed
_GROUPS = 4
_JOLT = 0.05
_FAR = 1e4  # of its scale: the limit of an integral, which its unwinding keeps it far from


class Laws:
    """Their *genes* are the entries of the scaled gain.

    The gain acts on the readings and the integrals. Feedback of past inputs would be a filter, which a clip may upset.
    A change of the input needs the last, though. `pace` is the longest time constant that is wanted, in samples.
    """

    def __init__(self, job: Job, pace: float) -> None:
        self.frame = frame = Frame(job, pace)
        self.pace = pace
        self._starts = starts_of(job, True)
        n, count = job.n, len(job.noise)
        self._scales = np.r_[np.abs(job.plant.sensor) @ frame.scale[:n], frame.scale[n:]]
        signals = len(self._scales)
        self._used = np.eye(signals)[np.r_[: count + job.m * job.rated, signals - job.p : signals]]
        sensor = np.pad(job.plant.sensor * frame.scale[:n] / self._scales[:count, None], ((0, 0), (0, frame.size - n)))
        self._seen = self._used @ np.vstack([sensor, np.eye(frame.size)[n:]])
        self._count = job.m * len(self._seen)
        outputs = self._starts.corners[:, :n] @ job.plant.tracked.T
        ends = np.vstack([job.set_points, (outputs + job.set_points.mean(0)) / 2])
        self._passing = self._models(np.array([ends.min(0), ends.max(0)]))
        holding = steady(job, np.r_[outputs.mean(0), frame.ends.mean(0)][None])[0, n:]
        self._holding = np.nan_to_num(np.clip(holding, *input_limits(job)) - frame.centre[n:])

    def _models(self, set_points: Matrix) -> Models:
        """At rest in the corners of the conditions."""
        job = self.frame.job
        conditions = box_corners(np.hstack([job.constants, job.loads, set_points]), _MOST_MODELS)
        constants, loads, goals = np.split(conditions, np.cumsum([len(job.middle), len(job.load)]), 1)
        points = np.tile(self.frame.centre, (len(conditions), 1))
        if job.p:
            found = job.true.steady(goals, loads, job.true.instance(constants, latency=0.0))
            points = np.clip(np.where(np.isfinite(found), found, points), *job.box)
        return self.frame.tangents(points, constants)

    def tuned(self) -> Vector:
        """For the least sum of squares of the limited signals, after steps of the pushes.

        Their weight grows with time, so the loop must be faster than the pace.
        """
        job, size, pace = self.frame.job, self.frame.size, self.pace
        A, B, E = (np.concatenate([own, own]) for own in self._passing)
        B[len(B) // 2 :] *= _MARGIN
        on_z, on_u, room = self.frame.limits()
        room = np.minimum(room.mean(0), 3 * (np.abs(on_z).sum(1) + np.abs(on_u).sum(1))) + 1e-300
        weights = 1 / room[:, None]
        noise = pace**0.5 * job.noise / self._scales[: len(job.noise)]

        def cost(genes: Vector) -> tuple[float, Vector]:
            """Its logarithm, and the slopes of that."""
            gains = (genes + 1e-6 * np.eye(len(genes) + 1, len(genes), -1)).reshape(-1, job.m, len(self._seen))
            loops = A + B @ (gains @ self._seen)[:, None]
            signals = (weights * (on_z + on_u @ gains @ self._seen))[:, None]
            steps = solved((1 + 0.02 / pace) * np.eye(size) - loops, E)
            heard = gains[..., : len(noise)] * noise
            jolts = np.concatenate([steps, B @ heard[:, None], _JOLT * np.eye(size) + 0 * loops], 3)
            each = _log_sums(loops * np.exp(1 / pace), signals.mT @ signals + 1e-3 * np.eye(size), jolts, 12 * pace)
            direct = np.log(np.square(weights * on_u @ heard).sum((1, 2)))
            found = np.nan_to_num(np.logaddexp(np.logaddexp.reduce(each, 1) - np.log(len(A)), direct), nan=1e9)
            return found[0], (found[1:] - found[0]) / 1e-6

        best = minimize(cost, np.zeros(self._count), jac=True, method="BFGS", options={"maxiter": 150, "gtol": 1e-3})
        return best.x

    def law(self, genes: Vector) -> ClippedLaw:
        """The integrals begin near where the input would hold the plant at its start."""
        frame, job = self.frame, self.frame.job
        gain = frame.unit[:, None] * (genes.reshape(job.m, -1) @ self._used) / self._scales
        on_readings, on_queue, on_integrals = np.split(gain, np.cumsum([len(job.noise), frame.queue]), 1)
        inverse = np.linalg.pinv(on_integrals / frame.unit[:, None]) / frame.unit
        wanted = (0.0 if job.rated else self._holding) - on_queue @ np.tile(self._holding, job.depth)
        wanted = wanted + on_readings @ job.plant.sensor @ frame.centre[: job.n]
        return ClippedLaw(
            job,
            self._starts,
            frame.centre,
            gain=np.pad(gain, ((0, 0), (0, len(frame.fed))))[None],
            powers=powers_of(0, 0),
            unwinding=_UNWINDING * inverse,
            integrals=np.outer([-_FAR, _FAR], frame.scale[frame.size - job.p :]),
            first=inverse @ np.c_[-on_readings, wanted] if job.p else None,
        )


def _log_sums(A: Stack, Q: Stack, starts: Stack, steps: float) -> Stack:
    """Of `zᵀ Q z` over at least so many steps from each start, by doubling. A may be unstable: sizes are kept apart."""
    logs = grown = np.zeros((*A.shape[:-2], 1, 1))
    for _ in range(int(np.ceil(np.log2(steps)))):
        Q = Q * np.exp(-2 * grown.clip(0)) + A.mT @ Q @ A * np.exp(2 * grown.clip(None, 0))
        logs = logs + 2 * grown.clip(0)
        A = A @ A
        size = np.abs(A).max((-2, -1), keepdims=True) + 1e-300
        A = A / size
        grown = 2 * grown + np.log(size)
    return np.log((starts * (Q @ starts)).sum((-2, -1))) + logs[..., 0, 0]


def candidates(job: Job, deadline: Deadline) -> Iterator[Candidate | str]:
    """In order of preference. A text says why there is none at some pace."""
    response = job.spec.response
    paces = [max(response.settling / job.plant.period / count, 2.0) for count in _PACES] if response else _SAMPLES
    slow = list[tuple[float, TrueLoop, float]]()
    for pace in paces:
        laws = Laws(job, pace)
        loop = TrueLoop(laws.frame, laws.law(laws.tuned()))
        missed = shortfall(loop.law, deadline)
        if missed <= 1:
            yield _candidate(loop, pace, deadline)
        elif np.isfinite(missed):
            slow.append((missed, loop, pace))
        else:
            yield "in simulation, the gains that were found break a limit"
    if slow:
        yield _candidate(*min(slow, key=lambda entry: entry[0])[1:], deadline)


def _candidate(loop: TrueLoop, pace: float, deadline: Deadline) -> Candidate | str:
    """Where the proof finds a fault that the points have missed, the ellipsoids are mended."""
    frame = loop.frame
    shaper = Shaper(loop, pace, deadline)
    fit = shaper.found()
    for _ in range(_MENDS):
        _log.debug("pace %.3g: %d pieces, margin %.3g", pace, len(fit.pieces), fit.margin)
        if fit.margin <= 0:
            break
        step = _step(loop, fit.pieces, deadline)
        try:
            Cutter(step, loop.law.kinks, _FIRST_CELLS).cuts()
        except Unproved as error:
            if error.cells is None:
                return str(error)
            fit = shaper.mended(fit, _boxes(frame, error.cells))
        else:
            return Candidate(loop.law, step, partial(_gauges, loop, step, fit.pieces, pace, deadline))
    return "no ellipsoids were found that hold the starts, and that the loop cannot leave"


def _step(loop: TrueLoop, pieces: list[Ellipsoid], deadline: Deadline) -> OneStep:
    W = np.array([piece.W for piece in pieces]) / loop.frame.scale
    centres = loop.frame.middle + np.array([piece.centre for piece in pieces]) * loop.frame.scale
    extents = 1.0005 * np.linalg.norm(np.linalg.inv(W), axis=2)
    box = np.array([(centres - extents).max(0), (centres + extents).min(0)])
    step = one_step(loop.law, np.clip(box, *loop.limits), deadline)
    edges = list(np.vstack(step.conditions).T)
    rows = about(W, np.zeros((len(W), len(edges))), centres, np.zeros((*centres.shape, len(edges))))
    step.invariant = Sets(rows.reshape(1, -1, rows.shape[2]), True, edges)
    return step


def _gauges(
    loop: TrueLoop, step: OneStep, pieces: list[Ellipsoid], pace: float, deadline: Deadline, failed: list[Cells]
) -> Iterator[tuple[Sets, float]]:
    """The cells of the conditions are put in groups by their steady input, since that decides how soon it saturates."""
    frame = loop.frame
    edges = gauge_edges(step, frame.middle)
    conditions = middles(edges)
    halves = np.array(list(product(*(np.diff(own) / 2 for own in edges))))
    corners = box_corners(np.outer([-1, 1], halves.any(0)), _MOST_CORNERS)
    around = (conditions[:, None] + halves[:, None] * corners).reshape(len(conditions) * len(corners), -1)
    centres, slopes = steady_states(step, conditions, np.tile(frame.middle, (len(conditions), 1)))
    resting = (steady_states(step, around, centres.repeat(len(corners), 0))[0] - frame.middle) / frame.scale
    if not (np.isfinite(slopes).all() and np.isfinite(resting).all()):
        return
    inputs = loop.inputs((centres - frame.middle) / frame.scale, conditions) / frame.job.scale[frame.job.n :]
    groups = np.array_split(np.argsort(inputs[:, inputs.std(0).argmax()]), min(_GROUPS, len(conditions)))
    boxes = np.zeros((0, 2, frame.size))
    for _ in range(_GAUGES):
        W = np.zeros((len(conditions), frame.size, frame.size))
        least = 1.0
        for group in groups:
            own = (group[:, None] * len(corners) + np.arange(len(corners))).ravel()
            W[group], decay = falling_gauge(loop, pieces, around[own], resting[own], boxes, _DECAY / pace, deadline)
            _log.debug("the gauge falls by %.3g", decay)
            if (least := min(least, decay)) <= 0:
                return
        yield Sets(about(W / frame.scale, conditions, centres, slopes), True, edges), least
        boxes = np.concatenate([boxes, *(_boxes(frame, cells) for cells in failed)])


def _boxes(frame: Frame, cells: Cells) -> Stack:
    return (np.stack(cells[:2], 1)[..., : frame.size] - frame.middle) / frame.scale
