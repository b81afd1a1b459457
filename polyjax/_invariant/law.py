"""The law, as stages that are recorded into a listing: gather the signals -> look up the gain -> clip -> integrate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np

from polyjax._law.machines.recorder import Recorder, record
from polyjax._law.operations import Value
from polyjax._schedule.job import Job
from polyjax._schedule.law import FAR, clamped, first_readings, usable_rate
from polyjax._schedule.starts import Starts, input_limits
from polyjax._types import Matrix, Stack, Table, Vector

_PLANNED = 0.02  # of its scale: from a start that is farther off, the law of the proof in leaps plans a path


class Gate(NamedTuple):
    """A start is accepted if the length of `rows @ (x, past inputs, 1)` is at most 1, or else each entry."""

    rows: Matrix
    round: bool


class Polynomial(NamedTuple):
    """A matrix for each of the `powers` of the measured constants, which are scaled to run from −1 to 1."""

    tables: Stack
    powers: Matrix

    def times(self, m: Recorder, place: Value, v: Value) -> Value:
        if len(self.powers) == 1:
            return m.affine("map", self.tables[0], None, v)
        terms = [reduce(mul, [place[k] for k in np.arange(len(own)).repeat(own).tolist()]) for own in self.powers[1:]]
        columns = self.tables.swapaxes(1, 2).reshape(len(self.tables), -1)
        return m.times(m.affine("map", columns[1:].T, columns[0], m.join(*terms)), v)


@dataclass(frozen=True, eq=False)
class ClippedLaw:
    """A gain acts on the deviations of the readings, past inputs, integrals, measured loads and set point, and on 1.

    It gives the input's deviation, or its change where that is limited. The deviations are from the `centre` (x, u).
    The gain has a matrix for each of the `powers` of the measured constants, which are scaled to run from −1 to 1.
    """

    job: Job
    starts: Starts
    centre: Vector
    gain: Stack
    powers: Matrix
    unwinding: Matrix  # what the integrals gain for each unit that the clip adds to the input
    integrals: Matrix  # their lower and upper limits
    gate: Gate | None = None
    first: Matrix | None = None  # gives the first integrals from the readings and 1. Else they are zero

    @property
    def latches(self) -> bool:
        return self.job.latches

    @property
    def memory(self) -> dict[str, int]:
        """A regulator has the same fields as with the proof in leaps, though it needs no `age` and no `offset`."""
        job = self.job
        away = np.abs(self.starts.estimated(self.starts.corners) - job.origin)[:, : job.n] / job.scale[: job.n]
        sizes = {
            "target": job.p * self.latches,
            "age": int(not job.p),
            "offset": len(self.starts.directions) if away.max() > _PLANNED and not job.p else 0,
            "constants": len(job.plant.measured_constants),
            "previous": job.m * job.rated,
            "queue": job.depth * job.m,
            "integral": job.p,
        }
        return {name: size for name, size in sizes.items() if size}

    @property
    def held(self) -> list[str]:
        """What is no part of the proof's state. A queue of one input is found to be the plant's last."""
        names = ["target", "age", "offset", "constants", *(["queue"] if self.job.depth > 1 else [])]
        return [name for name in names if name in self.memory]

    @property
    def kinks(self) -> Matrix:
        """Where the watched steps are clipped: a column for each of their entries."""
        job = self.job
        change = [np.array([-self.rate, self.rate])] if job.rated else []
        return np.hstack([*change, input_limits(job), self.integrals])

    @property
    def rate(self) -> Vector:
        job = self.job
        return usable_rate(job, job.box[:, job.n :]).astype(job.dtype).astype(float)

    def listing(self) -> Table:
        job = self.job
        sizes = {"x": job.plant.readings, "u": job.m, "r": job.p}
        return record(job.dtype, sizes, list(self.memory.items()), self.start, self.update)  # type: ignore[arg-type]

    def start(self, m: Recorder, given: Mapping[str, Value]) -> dict[str, Any]:
        job = self.job
        covered, u, _ = first_readings(m, job, self.starts, given)
        if self.gate:
            m.note("It must also lie in the invariant set.")
            rows = self.gate.rows
            z = m.join(given["x"][: job.n], *[given["u"]] * job.depth)
            levels = m.mark("levels", m.affine("levels", rows[:, :-1], rows[:, -1], z))
            if self.gate.round:
                levels = m.mark("square", m.times(levels, levels))
            covered = covered & (folded(m, m.larger, levels) <= 1)
        after = {
            "target": job.set_points.mean(0),
            "age": np.zeros(1),
            "offset": np.zeros(max(len(self.starts.directions), 1)),
            "constants": job.middle[job.plant.measured_constants],
            "previous": u,
            "queue": m.join(*[u] * max(job.depth, 1)),
            "integral": np.zeros(job.p),
        }
        if self.first is not None:
            readings = given["x"][: len(job.noise)]
            readings = m.where(m.bounded(readings, FAR), readings, job.plant.sensor @ self.starts.centre[: job.n])
            first = m.affine("first", self.first[:, :-1], self.first[:, -1], readings)
            after["integral"] = m.clip("integral", first, *self.integrals)
        return {name: after[name] for name in self.memory} | {"covered": covered}

    def deviations(self, m: Recorder, given: Mapping[str, Value]) -> tuple[Value, Value | None, Value]:
        """Of the readings, the past inputs and the measured loads."""
        job, n = self.job, self.job.n
        expected = np.r_[job.plant.sensor @ self.centre[:n], job.load[job.plant.measured_loads]]
        read = given["x"][: len(expected)]
        read = m.where(m.bounded(read, FAR), read, expected) - expected
        readings = read[: len(job.noise)]
        queue = given["queue"] - np.tile(self.centre[n:], job.depth) if job.depth else None
        return readings, queue, read[len(job.noise) :]

    def place(self, constants: Value) -> Value:
        """The measured constants, scaled to run from −1 to 1."""
        ends = self.job.constants[:, self.job.plant.measured_constants]
        return (constants - ends.mean(0)) * (2 / np.where(ends[0] < ends[1], ends[1] - ends[0], 1))

    def update(self, m: Recorder, given: Mapping[str, Value]) -> dict[str, Any]:
        job, n = self.job, self.job.n
        after: dict[str, Any] = dict(given)
        m.note("The deviations of the signals. Readings that are not numbers count as none.")
        readings, queue, loads = self.deviations(m, given)
        asked = None
        if self.latches:
            m.note("The set point is clamped to its range. One that is not a number keeps the last.")
            after["target"] = m.mark("asked", clamped(m, "asked", given["r"], given["target"], job.set_points))
            asked = after["target"] - job.set_points.mean(0)
        signals = m.join(readings, queue, given.get("integral"), loads, asked, np.ones(1))
        wanted = self._scheduled(m, given, after, signals)
        m.note("The input, within its limits.")
        if job.rated:
            wanted = m.mark("watchchange", wanted)
            change = m.clip("change", wanted, -self.rate, self.rate)
            free = m.mark("watchinput", given["previous"] + change)
        else:
            free = m.mark("watchinput", wanted + self.centre[n:])
        u = after["previous"] = m.clip("input", free, *input_limits(job))
        after["queue"] = m.join(u, given["queue"][: -job.m]) if job.depth > 1 else u
        if job.p:
            m.note("The integral of the error gives back what the limits cut off.")
            assert job.reader is not None
            cut = (u - free) + (change - wanted) if job.rated else u - free
            miss = job.plant.tracked @ self.centre[:n] - job.set_points.mean(0)
            error = m.affine("error", np.hstack([job.reader, self.unwinding]), miss, m.join(readings, cut))
            integral = m.mark("watchintegral", given["integral"] + (error if asked is None else error - asked))
            after["integral"] = m.clip("integral", integral, *self.integrals)
        return {name: after[name] for name in self.memory if name in given} | {"u": u}

    def _scheduled(self, m: Recorder, given: Mapping[str, Value], after: dict[str, Any], signals: Value) -> Value:
        job = self.job
        if "constants" not in given:
            return m.affine("gain", self.gain[0], None, signals)
        m.note("A measured constant is clamped to its range. One that is not a number keeps the last.")
        ends = job.constants[:, job.plant.measured_constants]
        wider = ends + np.array([[-1e-6], [1e-6]]) * np.abs(ends).max(0)
        constants = after["constants"] = clamped(
            m, "constants", given["x"][-ends.shape[1] :], given["constants"], wider
        )
        if len(self.powers) == 1:
            return m.affine("gain", self.gain[0], None, signals)
        m.note("The gain is a polynomial in the measured constants.")
        return Polynomial(self.gain, self.powers).times(m, self.place(constants), signals)


def folded(m: Recorder, combine: Callable[[Value, Value], Value], v: Value) -> Value:
    """All entries, combined by halves."""
    while half := len(v) // 2:
        v = m.join(combine(v[:half], v[half : 2 * half]), v[2 * half :])
    return v
