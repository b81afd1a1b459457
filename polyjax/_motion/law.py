"""The law for a set point that moves, as stages that are recorded into a listing.

reference generator -> steady state -> estimate -> feed forward and back -> limit -> remember
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from operator import mul
from typing import Any

import numpy as np

from polyjax._law.listing import step_value
from polyjax._law.machines.recorder import Recorder, record
from polyjax._law.operations import Value
from polyjax._motion.frame import Frame
from polyjax._motion.shaping import LeadIn
from polyjax._motion.tuning import Gains
from polyjax._schedule.law import FAR, first_readings, usable_rate
from polyjax._schedule.starts import input_limits
from polyjax._trusted.listing import operands_of
from polyjax._trusted.motion.generator import Generator, Term, speed_field
from polyjax._types import Table

_UNWINDING = 0.3  # the share of an input's excess that is taken out of the integral in each sample
Values = dict[str, Any]


@dataclass(frozen=True, eq=False)
class MotionLaw:
    frame: Frame
    gains: Gains
    generator: Generator
    lead: LeadIn

    @property
    def memory(self) -> dict[str, int]:
        """The fields of the law by moves, though `offset` and `constants` are not used here.

        A single speed is kept in `clock`. Several need a field of their own.
        """
        job = self.frame.job
        sizes = {
            "target": job.p,
            "source": job.p,
            "clock": 1,
            "age": 1,
            "offset": len(self.frame.starts.directions) if self.frame.off_curve else 0,
            "constants": len(job.plant.measured_constants),
            "previous": job.m * job.rated,
            "estimate": job.n if job.filtered else 0,
            "queue": job.depth * job.m,
            "integral": job.p,
            "speed": job.p if job.p > 1 else 0,
        }
        return {name: size for name, size in sizes.items() if size}

    def listing(self) -> Table:
        job = self.frame.job
        sizes = {"x": job.plant.readings, "u": job.m, "r": job.p}
        return record(job.dtype, sizes, list(self.memory.items()), self._start, self._update)  # type: ignore[arg-type]

    def _start(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        frame, job, starts = self.frame, self.frame.job, self.frame.starts
        covered, u, innovation = first_readings(m, job, starts, given)
        m.note("The applied set point begins where the plant is.")
        source = m.affine("source", frame.first[:, 1:], frame.first[:, 0], innovation)
        source = m.clip("source", source, *(frame.begins + np.outer([-1e-3, 1e-3], frame.unit + 1e5 * frame.grain)))
        rest, holding = self._steady(m, source)
        after: Values = {name: np.zeros(size) for name, size in self.memory.items()}
        after |= {"source": source, "target": m.clip("target", source, *job.set_points), "previous": u}
        after["estimate"] = m.affine("estimate", starts.gain[: job.n], starts.centre[: job.n], innovation) - rest
        after["queue"] = m.join(*[u - holding] * max(job.depth, 1))
        if self.lead.steps:
            after[speed_field(self.memory)] = m.affine("pace", self.lead.pace[:, 1:], self.lead.pace[:, 0], source)
        return {name: after[name] for name in self.memory} | {"covered": covered}

    def _update(self, m: Recorder, given: Mapping[str, Value]) -> Values:
        frame, job, (K, F, L, _) = self.frame, self.frame.job, self.gains
        n, count, sensor, measured = job.n, len(job.noise), job.plant.sensor, job.plant.measured_loads
        generated, last = self._generated(m, given)
        speed = generated["speed"]
        after: Values = {**given, **generated, speed_field(self.memory): speed}
        m.note("The steady state there, and the deviation from it. Readings that are not numbers are ignored.")
        rest, holding = self._steady(m, after["source"])
        shift = m.affine("shift", frame.of_state(frame.rest[:, 1:]), None, speed)
        queue = given["queue"] - shift[n:] if job.depth else None
        sane = m.bounded(given["x"][:count], FAR)
        seen = given["x"][:count] - m.affine("expected", sensor, None, rest)
        if job.filtered:
            guess = given["estimate"] - shift[:n]
            innovation = m.where(sane, seen - m.affine("forecast", sensor, None, guess), np.zeros(count))
            estimate = guess + m.affine("filter", L, None, innovation)
        else:
            estimate = m.affine("filter", L, None, m.where(sane, seen, np.zeros(count)))
        loads = None
        if len(measured):
            read = given["x"][count : count + len(measured)]
            loads = m.where(m.bounded(read, FAR), read, job.load[measured]) - job.load[measured]
        m.note("The input: the feed-forward of the motion less the feedback, within its limits.")
        terms = m.join(speed, speed - last, loads, estimate, queue, given["integral"])
        wanted = m.mark("wanted", holding + m.affine("gain", np.hstack([F, -K]), None, terms))
        u = after["previous"] = self._limited(m, wanted, given.get("previous"))
        m.note("The filter takes the input as it was sent, and the integral gives back what the limits cut off.")
        if job.filtered:
            model = np.hstack([frame.A[0], frame.B[0], frame.E[0][:, measured]])[:n]
            forecast = m.affine("model", model, None, m.join(estimate, queue, u - holding, loads))
            after["estimate"] = m.clip("estimate", forecast, -FAR, FAR)
        after["queue"] = m.join(u - holding, queue)[: max(job.depth, 1) * job.m]
        if job.reader is None:
            error = m.affine("error", job.plant.tracked, None, estimate)
        else:
            error = m.where(sane, m.affine("error", job.reader, None, seen), np.zeros(job.p))
        unwinding = _UNWINDING * np.linalg.pinv(K[:, frame.size :] / job.scale[n:, None]) / job.scale[n:]
        error = error + m.affine("unwinding", unwinding, None, wanted - u)
        after["integral"] = m.clip("integral", given["integral"] + error, -FAR, FAR)
        return {name: after[name] for name in self.memory} | {"u": u}

    def _generated(self, m: Recorder, given: Mapping[str, Value]) -> tuple[Values, Value]:
        """The generator's results, and its speed in the last sample."""

        def value(term: Term) -> Value:
            operands = {place: value(term[place]) for place in operands_of(term)}
            step = [place if place in operands else part for place, part in enumerate(term)]
            return step_value(m, step, operands, given)

        m.note("The reference generator passes on a set point that keeps to its bounds, and catches up with any other.")
        after = {name: m.mark(name, value(term)) for name, term in self.generator.terms(self.memory).items()}
        age, (steps, blend, _) = given["age"], self.lead
        after["age"] = m.smaller(age + 1, steps)
        last = given[speed_field(self.memory)]
        if steps:
            m.note("Before that, a lead-in brings the applied set point from the start into its range.")
            now, before = (m.smaller(m.smaller(k, steps - k), blend) for k in (age + 1, age))
            speed = last * (now / m.larger(before, 1))
            last = m.where(age < 0.5, np.zeros(len(last)), last)
            after["speed"] = m.where(age < steps - 0.5, speed, after["speed"])
            after["source"] = m.where(age < steps - 0.5, given["source"] + speed, after["source"])
        return after, last

    def _steady(self, m: Recorder, source: Value) -> tuple[Value, Value]:
        frame, n = self.frame, self.frame.job.n
        rest, holding = (m.affine("steady", own[:, 1:], own[:, 0], source) for own in np.split(frame.rest, [n]))
        if len(frame.powers):
            scaled = (source - frame.middle) * (1 / frame.half)
            factors = ([scaled[k] for k, power in enumerate(own) for _ in range(power)] for own in frame.powers[1:])
            monomials = m.join(*(reduce(mul, own) for own in factors))
            holding = holding + m.mark("bend", m.affine("bend", frame.bend[:, 1:], frame.bend[:, 0], monomials))
        return rest, holding

    def _limited(self, m: Recorder, u: Value, previous: Value | None) -> Value:
        job = self.frame.job
        limits = np.clip(input_limits(job), -FAR, FAR)
        if previous is not None:
            rate = np.minimum(usable_rate(job, limits), FAR)
            u = m.clip("change", u, previous - rate, previous + rate)
        return m.clip("input", u, *limits)
