"""The law, as stages that are recorded into a listing: latch -> the move's profile -> P and D -> limit -> integrate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from polyjax._law.machines.recorder import Recorder
from polyjax._law.operations import Value
from polyjax._pid.gains import Centre, Gains
from polyjax._schedule.law import FAR, MovingLaw, Values, first_readings
from polyjax._types import Matrix


@dataclass(frozen=True, eq=False)
class PidLaw(MovingLaw):
    """Its `estimate` holds the lags of the error. A move begins within the `reach`."""

    centre: Centre
    gains: Gains
    reach: Matrix

    @property
    def held(self) -> list[str]:
        """The memory has the fields of the scheduled law, whose queue this law does not need."""
        return [*super().held, *self.memory.keys() & {"queue"}]

    def _start(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        job, centre, first = self.job, self.centre, self.gains.first
        covered, u, innovation = first_readings(m, job, self.starts, given)
        readings = m.where(m.bounded(given["x"], FAR), given["x"], centre.readings) - centre.readings
        after: Values = {name: np.zeros(size) for name, size in self.memory.items()}
        after |= {"target": job.set_points.mean(0), "previous": u, "queue": m.join(*[u] * max(job.depth, 1))}
        after["constants"] = job.middle[job.plant.measured_constants]
        after |= self._offset(m, innovation)
        after["source"] = m.clip("source", m.affine("outputs", centre.reader, centre.outputs, readings), *self.reach)
        after["integral"] = m.clip("integral", m.affine("first", first[:, :-1], first[:, -1], readings), -FAR, FAR)
        return {name: after[name] for name in self.memory} | {"covered": covered}

    def _update(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        job, gains, centre = self.job, self.gains, self.centre
        after, _, starting, target = self._applied(m, given)
        applied, rates, moving = self._move(m, given, target, starting, after)
        applied = applied - centre.outputs
        read, loads, constants = self._inputs(m, given, after)
        constants = None if constants is None else constants - job.middle[job.plant.measured_constants]
        m.note("Readings that are not numbers are ignored: they count as if the plant were at the applied set point.")
        expected = m.affine("expected", centre.at_rest, None, applied)
        sane = m.bounded(read, FAR)
        readings = m.where(sane, read - centre.readings[: len(read)], expected)
        outputs = m.affine("outputs", centre.reader[:, : len(read)], None, readings)
        error = m.where(sane, outputs - applied, np.zeros(job.p))
        m.note("The input: the integral, the proportional and derivative parts, and the feed-forward.")
        signals = m.join(readings, loads, constants, given.get("estimate"), applied)
        feedback = m.affine("gain", np.hstack(gains[:3]), centre.point[job.n :], signals)
        wanted = m.mark("pid", given["integral"] + feedback)  # the summary knows the law by this mark
        if rates is not None:
            wanted = m.where(moving, wanted + m.affine("ahead", gains.ahead, None, rates[: job.p]), wanted)
        u = self._sent(m, given, wanted, after)
        if job.filtered:
            m.note("The error passes through a chain of lags.")
            lags = given["estimate"]
            after["estimate"] = lags + (m.join(error, lags)[: len(lags)] - lags) * gains.smoothing
        m.note("The integral gives back what the limits cut off.")
        added = m.affine("sum", np.hstack([-gains.summed, np.diag(gains.unwinding)]), None, m.join(error, u - wanted))
        after["integral"] = m.clip("integral", given["integral"] + added, -FAR, FAR)
        return {name: after[name] for name in self.memory} | {"u": u}
