"""The scheduled law, as stages that are recorded into a listing.

latch the set point -> the move's profile -> look up the tables -> estimate -> feed back -> limit -> remember
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import and_, mul, or_
from typing import Any, NamedTuple

import numpy as np

from polyjax._law.machines.recorder import Recorder, record
from polyjax._law.operations import Value
from polyjax._schedule.curve import Profile
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts, input_limits
from polyjax._schedule.tables import Plan, Tables
from polyjax._types import Matrix, Table, Vector

FAR = 1e15  # a reading beyond this counts as broken. No product of it with a gain overflows
_ROUND = 0.999  # of a round or slanted limit is used, which leaves room for the rounding
_OVERTRAVEL = 4.0  # scales: so far a command may pass the limits of its input
_ROOT_STEPS = 5
Values = dict[str, Any]


class Timing(NamedTuple):
    """The two kinds of move, and after how many samples from its beginning each lets the next begin."""

    first: Profile
    move: Profile
    first_wait: int
    move_wait: int


@dataclass(frozen=True, eq=False)
class MovingLaw:
    """A law that latches a set point, and goes there in a move. `offset` is the size of that part of its memory."""

    job: Job
    starts: Starts
    timing: Timing
    moves: bool  # whether the applied set point ever differs from the target
    offset: int

    @property
    def latches(self) -> bool:
        return self.job.latches

    @property
    def memory(self) -> dict[str, int]:
        job = self.job
        sizes = {
            "target": job.p * self.latches,
            "source": job.p * self.moves,
            "clock": int(self.latches),
            "age": 1,
            "offset": self.offset,
            "constants": len(job.plant.measured_constants),
            "previous": job.m * job.rated,
            "estimate": job.n * job.filtered,
            "queue": job.depth * job.m,
            "integral": job.p,
        }
        return {name: size for name, size in sizes.items() if size}

    @property
    def held(self) -> list[str]:
        """The parts of the memory that change only when a move begins."""
        return [name for name in self.memory if name in ("target", "source", "offset")]

    @property
    def command_limits(self) -> Matrix:
        job = self.job
        return job.box[:, job.n :] + np.outer([-_OVERTRAVEL, _OVERTRAVEL], job.scale[job.n :])

    def listing(self) -> Table:
        job = self.job
        sizes = {"x": job.plant.readings, "u": job.m, "r": job.p}
        return record(job.dtype, sizes, list(self.memory.items()), self._start, self._update)  # type: ignore[arg-type]

    def _start(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        raise NotImplementedError

    def _update(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        raise NotImplementedError

    def _offset(self, m: Recorder, innovation: Value) -> Values:
        """Where the start lies among the starts."""
        if not self.offset:
            return {}
        return {
            "offset": m.clip("offset", _mapped(m, self.starts.directions @ self.starts.gain, None, innovation), -2, 2)
        }

    def _applied(self, m: Recorder, given: Mapping[str, Value]) -> tuple[Values, Value, Value, Any]:
        """The memory with its clocks and target, whether this is the first sample or the first move, and the target."""
        first, starting = given["age"] < 0.5, given["age"] < self.timing.first.length - 0.5
        after: Values = {**given, "age": m.smaller(given["age"] + 1, self.timing.first_wait)}
        return after, first, starting, self._latch(m, given, first, after)

    def _latch(self, m: Recorder, given: Mapping[str, Value], first: Value, after: Values) -> Value | None:
        """The target, and the clock that counts down to the next move."""
        job, timing = self.job, self.timing
        if not self.latches:
            return m.constant(job.set_points[0]) if job.p else None
        m.note("A new set point becomes the target once the last move has settled.")
        asked = m.mark("asked", clamped(m, "asked", given["r"], given["target"], job.set_points))
        ready = m.mark("ready", (given["clock"] < 0.5) & (given["age"] > timing.first_wait - 0.5))
        change = asked - given["target"]
        begin = m.mark("begin", ready & (m.times(change, change) > 0))
        after["target"] = m.where(first | begin, asked, given["target"])
        after["source"] = m.where(begin, given["target"], given["source"])
        after["clock"] = m.where(begin, timing.move_wait, given["clock"])
        return after["target"]

    def _move(
        self, m: Recorder, given: Mapping[str, Value], target: Any, starting: Value, after: Values
    ) -> tuple[Any, Value | None, Any]:
        """The set point that is applied, its speed and acceleration, and whether it moves."""
        if not self.moves:
            return target, None, None
        m.note("The applied set point goes from the source to the target with a trapezoid of speed.")
        timing, moving = self.timing, starting
        motion = _profile(m, timing.first, timing.first.length - given["age"])
        if self.latches:
            left = after["clock"] - (timing.move_wait - timing.move.length)
            after["clock"] = m.larger(after["clock"] - 1, 0)
            moving = starting | (left > 0.5)
            if timing.first == timing.move:
                motion = _profile(m, timing.move, m.where(starting, timing.first.length - given["age"], left))
            else:
                motion = m.where(starting, motion, _profile(m, timing.move, left))
        way = target - after["source"]
        return m.where(moving, target - way * motion[0], target), m.join(way * motion[1], way * motion[2]), moving

    def _inputs(self, m: Recorder, given: Mapping[str, Value], after: Values) -> tuple[Value, Any, Any]:
        """The readings, the deviations of the measured loads, and the measured constants."""
        job, x = self.job, given["x"]
        measured, count = job.plant.measured_loads, len(job.noise)
        loads = None
        if len(measured):
            read = x[count : count + len(measured)]
            loads = m.where(m.bounded(read, FAR), read, job.load[measured]) - job.load[measured]
        if "constants" not in given:
            return x[:count], loads, None
        m.note("A measured constant is clamped to its range. One that is not a number keeps the last.")
        read, ends = x[count + len(measured) :], job.constants[:, job.plant.measured_constants]
        ends = ends + np.array([[-1e-6], [1e-6]]) * np.abs(ends).max(0)
        after["constants"] = clamped(m, "constants", read, given["constants"], ends)
        return x[:count], loads, after["constants"]

    def _sent(self, m: Recorder, given: Mapping[str, Value], wanted: Value, after: Values) -> Value:
        if self.job.commands:
            after["previous"], u = self._commanded(m, wanted, given["previous"])
        else:
            u = after["previous"] = self._limited(m, wanted, given.get("previous"))
        return u

    def _commanded(self, m: Recorder, wanted: Value, previous: Value) -> tuple[Value, Value]:
        """A command that keeps the rate, and the input, which is that within its limits.

        The proof follows an input at its limit only loosely. So the next change is measured from the command.
        """
        job = self.job
        ends = self.command_limits
        rate = usable_rate(job, ends)
        command = previous + m.clip("change", m.mark("watchchange", wanted - previous), -rate, rate)
        command = m.mark("watch", m.clip("command", command, *ends))
        return command, m.clip("input", command, *input_limits(job))

    def _limited(self, m: Recorder, wanted: Value, previous: Value | None) -> Value:
        job, plant = self.job, self.job.plant
        u = m.mark("watch", wanted)
        if plant.input_norm < np.inf:
            u = _within_circle(m, u, _ROUND * plant.input_norm)
        if "D" in job.problem["input"]:
            u = _within_polytope(m, u, job.problem["input"], job.origin[job.n :])
        if previous is not None:
            rate = usable_rate(job, job.box[:, job.n :])
            u = previous + m.clip("change", m.mark("watchchange", u - previous), -rate, rate)
        return m.clip("input", u, *input_limits(job))


@dataclass(frozen=True, eq=False)
class ScheduledLaw(MovingLaw):
    tables: Tables
    plan: Plan | None

    def _start(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        job, starts, n = self.job, self.starts, self.job.n
        covered, u, innovation = first_readings(m, job, starts, given)
        after: Values = {"age": np.zeros(1), "clock": np.zeros(1), "integral": np.zeros(job.p), "previous": u}
        after["target"] = job.set_points.mean(0)
        if self.tables.preset:
            after["integral"] = m.clip(
                "integral", _mapped(m, *self._preset(*self.tables.preset), innovation), -FAR, FAR
            )
        after["constants"] = job.middle[job.plant.measured_constants]
        after["estimate"] = _mapped(m, starts.gain[:n], starts.centre[:n], innovation)
        after["queue"] = m.join(*[u] * max(job.depth, 1))
        if self.moves:
            source = _mapped(m, job.plant.tracked @ starts.gain[:n], job.plant.tracked @ starts.centre[:n], innovation)
            after["source"] = m.clip("source", source, *self.tables.box[:, : job.p])
        after |= self._offset(m, innovation)
        return {name: after[name] for name in self.memory} | {"covered": covered}

    def _preset(self, rows: Matrix, constant: Vector) -> tuple[Matrix, Vector]:
        """The first integrals as an affine function of the first innovation."""
        job, starts = self.job, self.starts
        estimates = starts.estimated(starts.corners)
        outputs = np.clip(estimates[:, : job.n] @ job.plant.tracked.T, *self.tables.box[:, : job.p])
        measured = np.tile(job.middle[job.plant.measured_constants], (len(outputs), 1))
        wanted = (estimates - self.tables.at("point", np.hstack([outputs, measured]))) @ rows.T + constant
        coordinates = (estimates - starts.centre) @ starts.directions.T
        weights = np.linalg.lstsq(np.c_[np.ones(len(outputs)), coordinates], wanted, rcond=1e-6)[0]
        return weights[1:].T @ starts.directions @ starts.gain, weights[0]

    def _update(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        job, n = self.job, self.job.n
        after, first, starting, target = self._applied(m, given)
        place, rates, moving = self._move(m, given, target, starting, after)
        readings, loads, constants = self._inputs(m, given, after)
        m.note("The steady state and the gains at this place on the schedule, and what the start's path adds.")
        lookup = _Lookup(m, self, m.join(place, constants) if self.tables.box.size else None, given, target, starting)
        point = lookup.block("point", m.constant(self.tables.fits["point"].constant))
        if rates is not None:
            point = m.where(moving, point + lookup.times("motion", rates), point)
        m.note("The state's deviation from it. Readings that are not numbers are ignored.")
        sane, sensor = m.bounded(readings, FAR), job.plant.sensor
        expected = _mapped(m, sensor, None, point[:n])
        if job.filtered:
            guess = m.where(first, given["estimate"] - point[:n], given["estimate"])
            innovation = m.where(sane, readings - expected - _mapped(m, sensor, None, guess), np.zeros(len(sensor)))
            estimate = guess + lookup.times("filter", innovation)
        else:
            estimate = lookup.times("filter", m.where(sane, readings - expected, np.zeros(len(sensor))))
        if job.filtered and self.tables.fits["gain"].weights.any():  # it meets gains that vary
            estimate = m.mark("watchestimate", estimate)
        queue = None
        if job.depth:
            queue = m.where(first, given["queue"] - m.join(*[point[n:]] * job.depth), given["queue"])
        m.note("The input: the feed-forward less the feedback, within its limits.")
        wanted = point[n:] - lookup.times("gain", m.join(estimate, queue, given.get("integral"), loads))
        u = self._sent(m, given, wanted, after)
        m.note("The filter takes the input as it was sent, and the integral gives back what the limits cut off.")
        sent = m.join(after["previous"] - point[n:], queue)
        after["queue"] = sent[: max(job.depth, 1) * job.m]
        if job.filtered:
            taps = _gathered(m, sent, job.tap_delays * job.m + job.tap_inputs)
            after["estimate"] = m.clip("estimate", lookup.times("model", m.join(estimate, taps, loads)), -FAR, FAR)
        if job.p:
            if job.reader is None:
                error = _mapped(m, job.plant.tracked, None, estimate)
            else:
                error = m.where(sane, _mapped(m, job.reader, None, readings - expected), np.zeros(job.p))
            missed = _mapped(m, job.plant.tracked, None, point[:n]) - place  # by the polynomials
            error = m.where(starting, error, error + missed) if self.plan else error + missed
            integral = given["integral"] + (error + _mapped(m, self.tables.unwinding, None, wanted - u))
            after["integral"] = m.clip("integral", integral, -FAR, FAR)
        return {name: after[name] for name in self.memory} | {"u": u}


def first_readings(m: Recorder, job: Job, starts: Starts, given: Mapping[str, Value]) -> tuple[Value, Value, Value]:
    """Whether the start is covered, the input before it, and how both differ from what is expected."""
    n = job.n
    m.note("The start is covered if the readings and the input agree with it.")
    seen, count = m.join(given["x"][: len(job.noise)], given["u"]), len(job.noise) + job.m * bool(job.plant.history)
    tests = []
    for box in starts.boxes:
        middle, half = starts.sight @ box.mean(0), np.abs(starts.sight) @ np.ptp(box, axis=0) / 2
        sizes = np.abs(starts.sight[: -job.m]) @ np.abs(box).max(0) + job.noise
        half = half + np.r_[job.noise + 1e-6 * sizes + 1e-20, np.zeros(job.m)]
        lower, upper = (np.r_[side[: -job.m], own[n:]] for side, own in zip((middle - half, middle + half), box))
        inside = (seen[:count] >= lower[:count]) & (seen[:count] <= upper[:count])
        tests.append(reduce(and_, (inside[k] for k in range(count))))
    m.note("The first estimate of the state. What is not a number counts as the middle of the starts.")
    expected = starts.sight @ starts.centre
    readings = m.where(m.bounded(seen[: -job.m], FAR), seen[: -job.m], expected[: -job.m])
    u = m.clip("input", m.where(m.bounded(given["u"], FAR), given["u"], job.origin[n:]), *input_limits(job))
    return reduce(or_, tests), u, m.join(readings, u) - expected


def clamped(m: Recorder, name: str, v: Value, last: Value, ends: Matrix) -> Value:
    """What is not a number keeps the last value."""
    return m.clip(name, m.where((v <= ends[1]) | (v >= ends[0]), v, last), *ends)


def usable_rate(job: Job, limits: Matrix) -> Vector:
    """The limit on the rate, less room for the rounding of an input within these limits."""
    largest = np.minimum(np.abs(limits).max(0), np.abs(job.origin[job.n :]) + 1e3 * job.scale[job.n :])
    return job.plant.rate * (1 - 1e-6) - 3 * np.finfo(job.dtype).eps * largest


class _Lookup:
    """The tables' values in one sample."""

    def __init__(
        self,
        m: Recorder,
        law: ScheduledLaw,
        place: Value | None,
        given: Mapping[str, Value],
        target: Any,
        starting: Value,
    ) -> None:
        self._m, self._tables, self._plan, self._starting = m, law.tables, law.plan, starting
        box, powers = law.tables.box, law.tables.powers
        if place is not None and len(powers):
            factors = []
            for k in np.flatnonzero(powers.any(0)).tolist():
                scaled = (place[k] - box[:, k].mean()) * (2 / np.ptp(box[:, k]))
                factors.append(_gathered(m, _chebyshev(m, scaled, int(powers[:, k].max())), powers[:, k]))
            self._features = reduce(mul, factors)
        if plan := law.plan:
            time = m.smaller(given["age"], plan.length) * (1 / plan.length)
            self._times = _chebyshev(m, time * 2 - 1, plan.degree) * (1 - time)
            ends, half = law.job.set_points, np.ptp(law.job.set_points, axis=0) / 2
            toward = (target - ends.mean(0)) * (1 / np.where(half > 0, half, 1)) if plan.follows_target else None
            self._coordinates = m.join(np.ones(1), given.get("offset"), toward)

    def block(self, name: str, otherwise: Any = None) -> Any:
        """`otherwise`, if it is the same everywhere."""
        m, fit = self._m, self._tables.fits[name]
        planned = self._plan.weights.get(name) if self._plan else None
        if not fit.weights.any() and planned is None:
            return otherwise
        found = (
            m.affine(name, fit.weights, fit.constant, self._features) if fit.weights.any() else m.constant(fit.constant)
        )
        if planned is None:
            return found
        added = m.affine(name, planned, None, self._times)
        added = m.times(added, self._coordinates) if len(added) > len(found) else added
        return m.where(self._starting, found + added, found)

    def times(self, name: str, v: Value) -> Value:
        block = self.block(name)
        if block is None:
            return _mapped(self._m, self._tables.fits[name].constant.reshape(len(v), -1).T, None, v)
        return self._m.times(block, v)


def _mapped(m: Recorder, W: Matrix, b: Any, v: Value) -> Value:
    """`W v + b`, with no arithmetic if it only picks entries."""
    W = np.where(np.abs(W) < 1e-30, 0, W)
    picks = np.abs(W).argmax(1)
    if b is None and np.allclose(W, np.eye(len(v))[picks], rtol=1e-12, atol=0):
        return _gathered(m, v, picks)
    return m.affine("map", W, b, v) if W.any() else m.constant(np.zeros(len(W)) if b is None else b)


def _gathered(m: Recorder, v: Value, places: np.ndarray) -> Value:
    runs = np.split(places, np.flatnonzero(np.diff(places) != 1) + 1)
    return m.join(*(v[int(run[0]) : int(run[-1]) + 1] for run in runs))


def _chebyshev(m: Recorder, t: Value, degree: int) -> Value:
    """T_0 to T_degree, by `T_(k+j) = 2 T_k T_j − T_(k−j)`."""
    values = m.join(np.ones(1), t)
    while (k := len(values) - 1) < degree:
        count = min(k, degree - k)
        values = m.join(
            values, (values[k] * 2) * values[1 : count + 1] - _gathered(m, values, k - 1 - np.arange(count))
        )
    return values[: degree + 1]


def _profile(m: Recorder, profile: Profile, left: Value) -> Value:
    """As `Profile.at`."""
    W, b, offsets, lengths = profile.weights()
    phases = m.clip("phases", m.join(left, left, left) - offsets, 0, lengths)
    lasting = m.smaller(m.join(phases[2], phases[1] + phases[2]), 1)
    return m.affine("motion", W, b, m.join(phases, phases * phases, lasting))


def _within_circle(m: Recorder, u: Value, radius: float) -> Value:
    """Newton's method nears the root from above, so the result is never outside."""
    near = m.clip("near", u, -30 * radius, 30 * radius)
    square = m.times(near, near) * (1 / radius**2)
    root = (square + 1) * 0.5
    for _ in range(_ROOT_STEPS):
        root = (root + square / root) * 0.5
    return m.where(m.times(u, u) <= radius**2, u, near / root)


def _within_polytope(m: Recorder, u: Value, table: Table, resting: np.ndarray) -> Value:
    """Toward the resting input."""
    D = np.array(table["D"], float)
    rows = D / (_ROUND * np.maximum(np.array(table["c"], float) - D @ resting, 1e-12))[:, None]
    levels = m.mark("watchlevels", m.affine("levels", rows, None, u - resting))
    level = reduce(m.larger, (levels[k] for k in range(len(rows))))
    return m.where(level <= 1, u, (u - resting) / m.larger(level, 1) + resting)
