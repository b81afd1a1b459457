"""The measure of [response]: how long the true loop takes to settle, without noise, at every corner of the plant.

All runs are one batch with two phases. In the first they go from their starts to an end of the set points, and
settle. In the second the set point or the load steps across its range, or the set point moves along a trapezoid.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice, product
from typing import Any, NamedTuple

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._loop.plant import TruePlant, box_corners
from polyjax._loop.rollout import Sample, Samples, Scenario, State, stacked
from polyjax._types import Flags, Indices, Matrix, States, Vector

KINDS = ("start", "step", "load", "following")
_BAND = 0.02  # of the range, unless the problem has its own
_PATIENCE = 4  # times the time that was asked for: a run that takes longer counts as never settling
_MOST_STEPS, _FEWEST_STEPS, _MOST_ENTRIES = 20_000, 30, 2e7
_MOST_RUNS = 2048  # of one kind
_MOST_CORNERS, _MOST_STARTS, _MOST_ENDS = 256, 64, 16
_STILL = 0.15, 0.4  # bands that a run may still move in the last third of a phase: before a step, and at the end
_CYCLING_STEPS = 600
_LOST = 1e6  # bands
_AT_LIMIT = 0.999
_BROKEN = 1 + 1e-6  # beyond the rounding of float32

Price = Callable[[Sample], Matrix]


class Runs(NamedTuple):
    """A row for each. `set_points` and `loads` have those of the first phase and of the second."""

    kinds: Indices
    corners: Indices
    starts: States
    set_points: np.ndarray
    loads: np.ndarray

    def part(self, chosen: Any) -> "Runs":
        return Runs(*(column[chosen] for column in self))


class Case(NamedTuple):
    """The worst of one kind of run. `time` is infinite if one does not settle, and `run` is the slowest.

    `peak` and `miss` are the largest errors of each watched signal: at any time, and at the end. `use` is the most
    that is used of each limit, and `held` the share of its time that the slowest run spends at that limit.
    """

    time: float
    run: int
    peak: Vector
    miss: Vector
    use: Vector
    held: Vector
    rests: bool  # whether the slowest run had come to rest, in its band or outside it


@dataclass(frozen=True, eq=False)
class Response:
    """Times are in the plant's unit. `steps` are the lengths of the phases, and `asked` is `response.settling`."""

    plant: TruePlant
    cases: dict[str, Case]
    band: Vector
    asked: float | None
    runs: Runs
    steps: tuple[int, int]
    complete: bool  # whether every corner was run
    rest: State  # of each run, at the end of the first phase
    costs: Vector  # of each run, in the phase that counts for it

    @property
    def times(self) -> dict[str, float]:
        return {kind: case.time for kind, case in self.cases.items() if kind != "following"}

    @property
    def slowest(self) -> str:
        return max(self.times, key=self.times.__getitem__)

    @property
    def settling(self) -> float:
        return self.times[self.slowest]

    @property
    def following_error(self) -> Vector | None:
        return self.cases["following"].peak if "following" in self.cases else None

    @property
    def use(self) -> Vector:
        """The most of each of `plant.limits.names` that any run uses; 1 is at the limit."""
        return np.max([case.use for case in self.cases.values()], axis=0)

    @property
    def within_limits(self) -> bool:
        return bool((self.use <= _BROKEN).all())

    @property
    def shortfall(self) -> float:
        """A figure for a design to lower, at most 1 if the time and the following error are as asked.

        It is finite also for a loop that rests outside the band, and the larger the farther outside.
        """
        horizon = max(self.steps) * self.plant.period
        times = [
            case.time
            if np.isfinite(case.time)
            else horizon * _PATIENCE * np.clip((case.miss / self.band).max(), 1, _LOST)
            for kind, case in self.cases.items()
            if kind != "following"
        ]
        lag = 0.0 if self.following_error is None else (self.following_error / self.band).max()
        return float(max(max(times) / (self.asked or self.plant.period), lag))

    @property
    def met(self) -> bool | None:
        """None if no time was asked for."""
        return None if self.asked is None else self.shortfall <= 1 + 1e-12 and self.within_limits


def measure_response(
    law: Any,
    plant: TruePlant,
    *,
    starts: States | None = None,
    band: Vector | None = None,
    longest: float | None = None,
    price: Callable[[Runs, int], Price] | None = None,
    deadline: Deadline = NEVER,
) -> Response:
    """`starts` and `band` replace the problem's. No phase lasts longer than the time `longest`.

    `price` takes the runs and a phase, 0 or 1, and gives a function for the cost of each sample and run.
    """
    asked = plant.spec.response.settling if plant.spec.response else None
    band = band_of(plant) if band is None else band
    runs, complete = _runs(plant, plant.start_corners(_MOST_STARTS) if starts is None else starts)
    longest = longest or (_PATIENCE * asked if asked else _MOST_STEPS * plant.period)
    most = int(min(np.ceil(longest / plant.period), _MOST_STEPS, _MOST_ENTRIES / len(runs.kinds)))
    fewest = _FEWEST_STEPS + 3 * plant.delay
    script = Script(plant, runs)
    stream = Samples(law, plant, script.scenario())
    first = _Phase(plant, band, _STILL[not runs.kinds.any()], price and price(runs, 0))
    settled = min(int(2 * asked / plant.period), most) if asked and runs.kinds.any() else 0  # before any step
    first.follow(stream, max(fewest, settled), most, deadline)
    cases = {"start": first.case(runs.kinds == 0)}
    rest = stream.state
    if not runs.kinds.any():
        return Response(plant, cases, band, asked, runs, (first.steps, 0), complete, rest, first.costs)
    script.switch = first.steps
    second = _Phase(plant, band, _STILL[1], price and price(runs, 1))
    second.follow(stream, fewest + script.moving_steps, most + script.moving_steps, deadline)
    cases |= {KINDS[kind]: second.case(runs.kinds == kind) for kind in np.unique(runs.kinds[runs.kinds > 0])}
    costs = np.where(runs.kinds == 0, first.costs, second.costs)
    return Response(plant, cases, band, asked, runs, (first.steps, second.steps), complete, rest, costs)


def band_of(plant: TruePlant) -> Vector:
    """The problem's, or a share of the range of each set point, or else of each state."""
    if plant.spec.response:
        return plant.spec.response.band
    ranges = np.abs(plant.watched[0]) @ plant.dynamics.size
    if plant.spec.tracking:
        ranges = np.where(np.ptp(plant.set_points, axis=0) > 0, np.ptp(plant.set_points, axis=0), ranges)
    return _BAND * ranges


class Script:
    """The scenario of some runs. The second phase begins at the step `switch`."""

    def __init__(self, plant: TruePlant, runs: Runs, switch: float = np.inf) -> None:
        self._plant = plant
        self._runs = runs
        self.switch = switch
        self._moving = runs.kinds == KINDS.index("following")
        self._path = trapezoid(plant)
        self.moving_steps = len(self._path)

    def scenario(self, steps: int | None = None) -> Scenario:
        runs = self._runs
        instance = self._plant.at_corners(runs.corners) if len(self._plant.corners.models) > 1 else None
        return Scenario(runs.starts, steps, self._set_point, self._load, instance=instance)

    def _set_point(self, step: int, _: State) -> Matrix:
        before, after = self._runs.set_points.swapaxes(0, 1)
        if step < self.switch:
            return before
        if not self.moving_steps:
            return after
        share = self._path[min(int(step - self.switch), self.moving_steps - 1)]
        return np.where(self._moving[:, None], before + (after - before) * share, after)

    def _load(self, step: int, _: State) -> Matrix:
        return self._runs.loads[:, int(step >= self.switch)]


def trapezoid(plant: TruePlant) -> Matrix:
    """For each step and set point, the share of its range that it has crossed, as fast as the problem lets it.

    It has no steps unless the set point may move. One that is very slow stops short of the end.
    """
    motion = _motion(plant)
    if np.isinf(motion).all():
        return np.zeros((0, plant.set_points.shape[1]))
    span = np.ptp(plant.set_points, axis=0)
    span = np.where(span > 0, span, 1.0)
    moving = motion.all(0)
    speed, acceleration = np.where(moving, motion / span, np.inf)
    speed = np.minimum(speed, np.minimum(np.sqrt(acceleration), 1 / plant.period))
    ramp, cruise = speed / acceleration, 1 / speed
    cruise = np.minimum(cruise, np.maximum((_MOST_STEPS - 2) * plant.period - ramp, 0))
    times = plant.period * np.arange(min(int((ramp + cruise).max() / plant.period) + 2, _MOST_STEPS))[:, None]

    def begun(t: Matrix) -> Matrix:
        """The way after a time t, for a speed that rises and then stays."""
        rising = np.clip(t, 0, ramp)
        return speed * (rising**2 / np.where(ramp > 0, 2 * ramp, 1.0) + np.maximum(t - ramp, 0))

    return np.where(moving, begun(times) - begun(times - cruise), 0.0)


def _motion(plant: TruePlant) -> Matrix:
    """The speed and the acceleration of each set point; infinite where none is given."""
    tracking, endless = plant.spec.tracking, np.full(plant.set_points.shape[1], np.inf)
    given = (tracking.speed, tracking.acceleration) if tracking else (None, None)
    return np.array([endless if part is None else part for part in given])


def _runs(plant: TruePlant, starts: States) -> tuple[Runs, bool]:
    """Also whether they meet every corner. The runs of later kinds reach their first set point from one start."""
    ends = box_corners(plant.set_points, _MOST_ENDS)
    loads = box_corners(plant.loads, _MOST_ENDS)
    calm = np.array([plant.least_load] * 2)
    nearest = starts[np.abs((starts - plant.state_origin) / plant.dynamics.size).max(1).argmin()]

    def across(end: Vector, box: Matrix) -> Matrix:
        return np.array([end, np.where(end == box[0], box[1], box[0])])

    steps = [(nearest, across(end, plant.set_points), calm) for end in ends if len(ends) > 1]
    kinds: list[list[Any]] = [
        [(start, (end, end), calm) for start, end in product(starts, ends)],
        steps,
        [(nearest, (end, end), across(load, plant.loads)) for end, load in product(ends, loads) if len(loads) > 1],
        steps if len(trapezoid(plant)) else [],
    ]
    rows = []
    corners = plant.some_corners(_MOST_CORNERS)
    complete = len(corners) == len(plant.corners.models)
    for kind, cases in enumerate(kinds if plant.spec.tracking else kinds[:1]):
        pairs = list(product(corners, cases))
        complete &= len(pairs) <= _MOST_RUNS
        chosen = np.sort(np.random.default_rng(0).permutation(len(pairs))[:_MOST_RUNS])
        rows += [(kind, pairs[k][0], *pairs[k][1]) for k in chosen]
    return Runs(*map(np.array, zip(*rows))), complete


class _Phase:
    """It takes samples until every run has come to rest, in its band or outside it. Errors are in bands."""

    def __init__(self, plant: TruePlant, band: Vector, still: float, price: Price | None) -> None:
        self._plant = plant
        self._band = band
        self._still = still
        self._price = price
        self._errors: list[Matrix] = []
        self._blocks: list[tuple[Matrix, Matrix, Matrix]] = []  # the peaks, the uses, and the steps at each limit
        self.steps = 0
        self.costs = np.zeros(1)

    def follow(self, stream: Samples, fewest: int, most: int, deadline: Deadline) -> None:
        while self.steps < fewest or (self.steps < most and not self._at_rest().all()):
            deadline.check()
            count = min(max(fewest - self.steps, min(self.steps // 8, most - self.steps)), 256)
            self._add(stacked([sample._replace(memory=None) for sample in islice(stream, count)]))
            self.steps += count

    def _add(self, block: Sample) -> None:
        plant = self._plant
        goal = block.set_point if plant.spec.tracking else plant.state_origin
        with np.errstate(all="ignore"):
            errors = np.minimum(np.nan_to_num(np.abs(block.x @ plant.watched[0].T - goal), nan=np.inf), 1e300)
            use = np.nan_to_num(plant.limits.use(block), nan=np.inf, posinf=np.inf)
            self._errors = [np.vstack([*self._errors, np.minimum((errors / self._band).max(2), _LOST)])]
            if self._price:
                self.costs = self.costs + self._price(block).sum(0)
        self._blocks.append((errors.max(0), use.max(0), (use >= _AT_LIMIT).sum(0)))

    def _last_outside(self) -> Indices:
        """For each run, after how many steps it is in the band for good."""
        outside = self._errors[0] > 1
        return np.where(outside.any(0), self.steps - outside[::-1].argmax(0), 0)

    def _at_rest(self) -> Flags:
        errors, third = self._errors[0], self.steps // 3
        early, before, late = errors[:third], errors[-2 * third : -third], errors[-third:]
        growth = late.max(0) - before.max(0)
        fading = growth <= np.maximum((before.max(0) - early.max(0)) / 2, 1e-6)
        still = np.ptp(late, axis=0) <= np.where(self._last_outside() > self.steps // 4, self._still, 1.0)
        arrived = fading & still & (late.max(0) + np.maximum(growth, 0) <= 1)
        slowing = np.ptp(late, axis=0) <= np.ptp(before, axis=0) / 2 + 1e-6 * late[-1]
        stuck = slowing & (200 * np.ptp(late, axis=0) < late[-1] - 1)
        # One that has swung to and fro for long, and no less than before, will go on so.
        swings = np.abs(np.diff(late, axis=0)).sum(0) > 10 * np.ptp(late, axis=0)
        lasting = (np.abs(late.max(0) / np.maximum(before.max(0), 1e-300) - 1) < 0.01) & (late.max(0) > 1.2)
        cycling = swings & lasting & (self.steps >= _CYCLING_STEPS)
        return arrived | stuck | cycling | (late[-1] >= _LOST)

    def case(self, chosen: Flags) -> Case:
        peaks, uses, at_limit = (np.array(part)[:, chosen] for part in zip(*self._blocks))
        steps = self._last_outside()[chosen]
        # One that came into the band only just before the end may well leave it again.
        times = np.where(steps <= 0.85 * self.steps, steps * self._plant.period, np.inf)
        slowest = np.lexsort((self._errors[0][:, chosen].max(0), self._errors[0][-1, chosen] * np.isinf(times), times))[
            -1
        ]
        held = np.minimum(at_limit.sum(0)[slowest] / max(steps[slowest], 1), 1.0)
        run = int(np.flatnonzero(chosen)[slowest])
        rests = bool(self._at_rest()[run] and self._errors[0][-1, run] < _LOST)
        return Case(float(times[slowest]), run, peaks.max((0, 1)), peaks[-1].max(0), uses.max((0, 1)), held, rests)
