"""The safety filter around a clipped law, as a listing: predict -> go toward the wanted input -> test -> choose."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from polyjax._invariant.law import ClippedLaw, Polynomial, folded
from polyjax._law.machines.recorder import Recorder, record
from polyjax._law.operations import Value
from polyjax._schedule.law import FAR
from polyjax._schedule.starts import input_limits
from polyjax._types import Matrix, Table, Vector

_AIM = 0.999  # of the level that passes the test, which leaves room for the rounding
_HALVINGS = 12  # of the way to the edge of an ellipsoid
_OPEN = 10.0  # times its scale: the farthest that an input without a limit is tried


class Forecast(NamedTuple):
    """The next z by each model, scaled and end to end, is `drift @ signals + pull @ v`.

    The signals are the deviations of the readings, past inputs and measured loads, and 1. The input's deviation is v,
    or its change where that is limited. `shape` has the set's rows on that z, and `push` what the models leave out.
    """

    drift: Polynomial
    pull: Polynomial
    shape: Polynomial
    round: bool
    push: Vector
    scale: Vector


class Ceiling(NamedTuple):
    """From each of the `ages` on, the level is kept under one of the `tops`.

    At the age `last`, a state that is clearly outside the `band` starts the count again.
    """

    ages: list[int]
    tops: list[float]
    last: int
    band: Vector


@dataclass(frozen=True, eq=False)
class FilteredLaw:
    """An input is accepted if it is forecast to keep the level under `top`."""

    safe: ClippedLaw
    forecast: Forecast
    top: float
    ceiling: Ceiling | None

    @property
    def memory(self) -> dict[str, int]:
        kept = {name: size for name, size in self.safe.memory.items() if name not in ("age", "offset")}
        return kept | dict.fromkeys(["age", "share"] if self.ceiling else ["share"], 1)

    @property
    def held(self) -> list[str]:
        return [name for name in self.memory if name in (*self.safe.held, "age", "share")]

    @property
    def kinks(self) -> Matrix:
        return input_limits(self.safe.job) if self.safe.job.rated else np.zeros((2, 0))

    def listing(self) -> Table:
        job = self.safe.job
        sizes = {"x": job.plant.readings, "u": job.m, "r": job.p}
        program = record(job.dtype, sizes, list(self.memory.items()), self._start, self._update, self._filter)  # type: ignore[arg-type]
        marks = program["filter"]["marks"]  # the proof of an accepted input does not look at the safe one
        program["filter"]["marks"] = {name: marks[name] for name in marks if name in ("asked", "tried", "passed")}
        program["filter"]["marks"] |= {"watchsent": marks["sent"]} if job.rated else {}
        return program

    def _start(self, m: Recorder, given: Mapping[str, Value]) -> dict[str, Any]:
        after = self.safe.start(m, given) | {"age": np.zeros(1), "share": np.ones(1)}
        return {name: after[name] for name in (*self.memory, "covered")}

    def _update(self, m: Recorder, given: Mapping[str, Value]) -> dict[str, Any]:
        after = self.safe.update(m, given) | {"share": np.ones(1)}
        if ceiling := self.ceiling:
            m.note("The age counts the samples. Once the state should have arrived, an upset starts it again.")
            job = self.safe.job
            readings = self.safe.deviations(m, given)[0]
            near = np.abs(job.plant.sensor) @ (1.5 * ceiling.band + 1e-6 * np.abs(job.origin[: job.n])) + job.noise
            calm = m.mark("calm", _all(m, m.larger(readings, -readings) <= near))
            after["age"] = m.where((given["age"] < ceiling.last) | calm, m.smaller(given["age"] + 1, ceiling.last), 0)
        return {name: after[name] for name in (*self.memory, "u")}

    def _filter(self, m: Recorder, given: Mapping[str, Value]) -> dict[str, Any]:
        job, forecast = self.safe.job, self.forecast
        after = self._update(m, given)
        place = self.safe.place(after["constants"])
        m.note("The wanted input, within its limits. It counts only if it is a number, and the readings are sane.")
        known = _all(m, (given["wanted"] <= 0) | (given["wanted"] > 0))
        known = known & m.bounded(given["x"][: job.plant.readings - len(place)], FAR)
        ends, safe, wanted = self._ends(m, given, after["u"], m.where(known, given["wanted"], after["u"]))
        resting = 0.0 if job.rated else self.safe.centre[job.n :]
        m.note("The next state by each model with the safe input, and its change with the wanted one.")
        drift = forecast.drift.times(m, place, m.join(*self.safe.deviations(m, given), np.ones(1)))
        way = wanted - safe
        levels = self._levels(m, place, drift + forecast.pull.times(m, place, safe - resting))
        rises = self._levels(m, place, forecast.pull.times(m, place, way))
        top = self._top(m, given)
        m.note("The share of that change with which the next state stays in the set, and under any ceiling.")
        share = self._share(m, levels, rises, top)
        partly = m.clip("partly", safe + share * way, m.smaller(safe, wanted), m.larger(safe, wanted))
        tried = m.mark("tried", m.where(known, m.where(share < 1, partly, wanted), ends[1] + FAR))
        m.note("Test that input. The proof rests on this test, and not on how the input was found.")
        following = drift + forecast.pull.times(m, place, tried - resting)
        tests = [tried >= ends[0], tried <= ends[1]]
        for own in self._levels(m, place, following):
            tests.append(m.times(own, own) <= top * top if forecast.round else own + forecast.push <= top)
        passed = m.mark("passed", _all(m, m.join(*tests)))
        m.note("If it has passed, it is sent. Else all is as in an update.")
        accepted = self._accepted(m, given, tried, following)
        after |= {name: m.where(passed, accepted[name], after[name]) for name in accepted if name in after}
        return after | {"share": m.where(passed, share, 0)}

    def _ends(self, m: Recorder, given: Mapping[str, Value], safe: Value, wanted: Value) -> tuple[Matrix, Value, Value]:
        """The bounds on the input or its change, and the safe and the wanted one."""
        job = self.safe.job
        limits = input_limits(job)
        far = (self.safe.centre + np.outer([-_OPEN, _OPEN], job.scale))[:, job.n :].astype(job.dtype).astype(float)
        if not job.rated:
            ends = np.where(np.isfinite(limits), limits, far)
            return ends, safe, m.clip("wanted", wanted, *ends)
        rate = np.where(np.isfinite(self.safe.rate), self.safe.rate, np.ptp(far, axis=0).astype(job.dtype))
        inputs = (safe, m.clip("wanted", wanted, *limits))
        first, second = (m.clip("change", u - given["previous"], -rate, rate) for u in inputs)
        return np.array([-rate, rate]), first, second

    def _levels(self, m: Recorder, place: Value, z: Value) -> list[Value]:
        """The set's rows on the z of each model."""
        size = len(self.forecast.scale)
        return [self.forecast.shape.times(m, place, z[first : first + size]) for first in range(0, len(z), size)]

    def _top(self, m: Recorder, given: Mapping[str, Value]) -> Value:
        """An ellipsoid's push is taken from it."""
        less = self.forecast.push[0] if self.forecast.round else 0.0
        top = m.constant(self.top - less)
        if self.ceiling:
            for age, own in zip(self.ceiling.ages, self.ceiling.tops):
                top = m.where(given["age"] < age, top, min(own, self.top) - less)
        return top

    def _share(self, m: Recorder, levels: list[Value], rises: list[Value], top: Value) -> Value:
        aim = _AIM * top
        if not self.forecast.round:
            room = m.larger(aim - m.join(*(own + self.forecast.push for own in levels)), 0)
            rise = m.join(*rises)
            return folded(m, m.smaller, m.where(rise > room, room / m.where(rise > room, rise, 1), 1))
        pairs = (levels, levels), (levels, rises), (rises, rises)
        aa, ab, bb = (m.join(*map(m.times, *pair)) for pair in pairs)
        room = aim * aim - aa
        share = m.constant(np.zeros(len(levels)))
        for step in (0.5 ** np.arange(1, _HALVINGS + 1)).tolist():
            more = share + step
            slope = ab + more * bb
            share = m.where((more * (ab + slope) <= room) | (slope < 0), more, share)
        return folded(m, m.smaller, m.where(ab + ab + bb <= room, 1, share))

    def _accepted(self, m: Recorder, given: Mapping[str, Value], tried: Value, following: Value) -> dict[str, Value]:
        """The integrals take the values at which the next state is deepest in the set."""
        job, scale = self.safe.job, self.forecast.scale
        u = m.clip("input", m.mark("sent", given["previous"] + tried), *input_limits(job)) if job.rated else tried
        after = {"u": u, "previous": u, "queue": m.join(u, given["queue"][: -job.m]) if job.depth > 1 else u}
        if job.p:
            after["integral"] = following[len(scale) - job.p : len(scale)] * scale[-job.p :]
        return after


def _all(m: Recorder, tests: Value) -> Value:
    return folded(m, Value.__and__, tests)
