"""The runs that the report draws: real moves of the true loop, at some corners of the plant. Times are in samples."""

import contextlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._errors import UndecidedError
from polyjax._loop.response import trapezoid
from polyjax._loop.rollout import Sample, Samples, Scenario, mapped, stacked
from polyjax._mpc.receding import Mpc
from polyjax._simulate.estimates import estimates_along
from polyjax._simulate.on_set import for_plant
from polyjax._simulate.subject import Subject
from polyjax._types import Indices, Matrix, States, Vector

_STARTS, _CORNERS = 3, 4
_FEWEST_STEPS, _MOST_STEPS = 12, 3000
_STILL = 0.015  # of the way that it has made: a run that moves less in the last quarter of a phase has arrived
_LOST = 20.0  # times the size of a state
_BEYOND = 1.15  # times the time to settle


class Path(NamedTuple):
    """A row of `signals` has the state, the input, its change, and the input that acts."""

    times: Indices
    signals: Matrix


class Run(NamedTuple):
    """`start` and `corner` count among those that are drawn."""

    path: Path
    start: int
    corner: int


class Move(NamedTuple):
    """`asked` has the set point at each time, and `applied` what a reference governor lets through in the first run."""

    runs: list[Run]
    noisy: Path | None
    estimate: Path | None
    asked: Matrix
    applied: Matrix | None
    begins: Indices  # of its phases


class Moves:
    """One batch: each start at each corner, and if there is noise, the first run once more with it."""

    def __init__(self, subject: Subject) -> None:
        self._subject = subject
        strided = subject.on_set if subject.stepped_plant.stride > 1 else None  # a picture needs no finer steps
        self._plant = plant = (strided or subject).plant
        self._times = (subject.record.response or {}).get("times", {})
        self.corners = self._corners()
        starts = self._starts()
        self._pairs = list(product(range(len(starts)), range(len(self.corners))))
        self._noisy = bool(plant.noise.any())
        start, corner = np.array([*self._pairs, (0, 0)] if self._noisy else self._pairs).T
        rng = np.random.default_rng(0)
        last = np.arange(len(start))[:, None] == len(self._pairs)
        self._goals = plant.set_points[1:]
        self._load = plant.least_load
        self._begun = 0
        scenario = Scenario(
            starts[start],
            set_point=lambda step, _: self._goals[min(step - self._begun, len(self._goals) - 1)],
            load=lambda *_: self._load,
            noise=lambda *_: np.where(last, rng.uniform(*plant.noise), 0.0),
            instance=plant.at_corners(self.corners[corner]),
        )
        self._stream = Samples(for_plant(subject.law(), plant), plant, scenario)
        self._samples: list[Sample] = []
        self.starts = len(starts)
        self.travel = self._move([self._phase(*phase) for phase in self._journey()])
        upsets = [self._phase(self._goals[-1:], load, "load") for load in self._loads()]
        self.upset = self._move(upsets) if upsets else None

    @cached_property
    def mpc_paths(self) -> list[Path]:
        """From each start, on the mean of the linear models. There are none where that would be no yardstick."""
        loop = self._subject.on_set
        if not loop or not loop.model.has_cost or loop.model.has_equations:
            return []
        with contextlib.suppress(UndecidedError):
            mpc = Mpc(loop.model)
            paths = (self._by_mpc(mpc, run.path) for run in self.travel.runs if run.corner == 0)
            return [path for path in paths if path]
        return []

    def _corners(self) -> Indices:
        """The slowest comes first."""
        plant, slowest = self._plant, (self._subject.record.response or {}).get("corner")
        found = [k for k in range(len(plant.corners.models)) if plant.corner_name(k) == slowest][:1]
        return np.array(list(dict.fromkeys([*found, *plant.some_corners(_CORNERS).tolist()]))[:_CORNERS])

    def _starts(self) -> States:
        """Far apart. With set points there is one, which is far from the first of them."""
        plant, x = self._plant, self._subject.coverage.extremes()
        if plant.spec.tracking:
            if self._subject.on_set and plant.spec.start is None:
                return self._subject.steady(plant.set_points[:1])[:, : x.shape[1]]
            return x[[np.abs(x @ plant.watched[0].T - plant.set_points[1]).sum(1).argmax()]]
        scaled = (x - plant.state_origin) / plant.dynamics.size
        chosen = [int(np.linalg.norm(scaled, axis=1).argmax())]
        while len(chosen) < min(_STARTS, len(np.unique(x, axis=0))):
            chosen.append(int(np.linalg.norm(scaled[:, None] - scaled[chosen], axis=2).min(1).argmax()))
        return x[chosen]

    def _journey(self) -> Iterator[tuple[Matrix, Vector, str]]:
        plant, calm = self._plant, self._plant.least_load
        lower, upper = plant.set_points[:, None]
        yield upper, calm, "start"
        if (lower < upper).any():
            yield lower, calm, "step"
            if len(shares := trapezoid(plant)):
                yield lower + (upper - lower) * shares, calm, ""
            yield (lower + upper) / 2, calm, ""

    def _loads(self) -> list[Vector]:
        """To the nearer end of their range, and then across it."""
        lower, upper = self._plant.loads
        ends = np.where(-lower >= upper, [upper, lower], [lower, upper])
        return [end for end in ends if (end != self._plant.least_load).any()]

    def _phase(self, goals: Matrix, load: Vector, kind: str) -> range:
        """Runs until all have arrived, and gives the steps that it took."""
        plant, samples = self._plant, self._samples
        self._goals, self._load, self._begun = goals, load, len(samples)
        settles = _BEYOND * (self._times.get(kind) or 0) / plant.period
        check = max(_FEWEST_STEPS + 2 * plant.delay + len(goals), int(settles))
        most = max(_MOST_STEPS, check)
        states = []
        for sample in self._stream:
            samples.append(sample)
            states.append((sample.x[: len(self._pairs)] - plant.state_origin) / plant.dynamics.size)
            if not np.abs(states[-1]).max() < _LOST or len(states) >= most:
                break
            if len(states) >= check:
                way = np.array(states)
                if np.ptp(way[-len(way) // 4 :], axis=0).max() <= _STILL * np.ptp(way, axis=0).max():
                    break
                check += 1 + check // 10
        return range(self._begun, len(samples))

    @property
    def _whole(self) -> Sample:
        return stacked(self._samples)

    def _move(self, phases: Sequence[range]) -> Move:
        subject, whole, stride = self._subject, self._whole, self._plant.stride
        steps = slice(phases[0].start, phases[-1].stop)
        times = stride * np.arange(steps.stop - steps.start)
        signals = np.concatenate([whole.x, whole.u, (whole.u - whole.previous) / stride, whole.acting], axis=-1)[steps]
        runs = [Run(Path(times, signals[:, k]), *pair) for k, pair in enumerate(self._pairs)]
        believed = estimates_along(subject, mapped(lambda part: part[:, 0], whole._replace(step=None)))[steps]
        estimate = Path(times, np.hstack([believed, signals[:, 0, believed.shape[1] :]])) if believed.size else None
        applied = None
        if subject.model and "applied" in whole.memory:
            applied = whole.memory["applied"][steps, 0] + subject.model.set_point.origin
        noisy = Path(times, signals[:, -1]) if self._noisy else None
        begins = stride * np.array([phase.start - steps.start for phase in phases])
        return Move(runs, noisy, estimate, whole.set_point[steps, 0], applied, begins)

    def _by_mpc(self, mpc: Mpc, beside: Path) -> Path | None:
        model, move = self._subject.model, self.travel
        assert model
        n, size = model.states, model.plant.states
        z = np.pad(beside.signals[0, :n] - model.state_origin, (0, size - n))
        times, points = [], []
        for begin, end in zip(move.begins, [*move.begins[1:], beside.times[-1]]):
            steady = model.set_point.steady @ (move.asked[begin // self._plant.stride] - model.set_point.origin)
            if not (found := _planned(mpc, z, steady, end - begin)):
                return None
            times.append(begin + found[0])
            points.append(found[1])
            z = found[1][-1, :size]
        z, w = np.split(np.vstack(points), [size], axis=1)
        u = model.applied(z, w) + model.input_origin
        return Path(np.concatenate(times), np.hstack([z[:, :n] + model.state_origin, u, w, u]))


def _planned(mpc: Mpc, z: Vector, steady: Vector, end: int) -> tuple[Indices, Matrix] | None:
    """The times and the points (z, w). On the mean plant MPC follows its first plan, and then the Riccati gain."""
    nominal, n = mpc.nominal, len(z)
    error = z - steady[:n]
    if (plan := mpc.plan(error, mpc.bounds_at(steady[None])[0])) is None:
        return None
    stride = nominal.stride()
    blocks = list(zip(plan.lengths.tolist(), plan.inputs))[::-1]
    times, points, steps = [0], [], {}
    while True:
        length, w = blocks.pop() if blocks else (stride, nominal.K @ error)
        points.append(np.r_[error, w])
        if not (length := min(length, int(end - times[-1]))):
            return np.array(times), np.array(points) + steady
        if length not in steps:
            steps[length] = nominal.held(length).step[:n]
        error = steps[length] @ points[-1]
        times.append(times[-1] + length)
