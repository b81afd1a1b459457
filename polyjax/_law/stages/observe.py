"""The observer. The rest of the law controls the nominal system, and this adds a correction to its input."""

from collections.abc import Mapping
from functools import reduce

import numpy as np

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values
from polyjax._law.stages.join import scaled_back


def observed(control: Entry) -> Entry:
    """A step of the law, for readings in the place of the state."""

    def step(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        own = law.observer
        assert own
        expected, gain, update = own.compensator
        count = len(own.sight)
        inputs = len(own.lower)
        nominal, estimate, queue, x = given["nominal"], given["estimate"], given.get("queue"), given["x"]
        m.note("The innovation: each reading less the one expected. It is zero for one that is not a number, or huge.")
        sight = m.affine("sight", own.sight, None, nominal)
        seen = x[:count] - own.origin[:count] - (given["awaited"][:count] if own.delay else sight)
        innovation = m.join(seen, x[count:] if len(x) > count else None) - m.affine(
            "expected", expected, None, estimate
        )
        innovation = m.vector("innovation", innovation)
        innovation = m.vector("innovation", m.where(innovation * innovation <= law.far**2, innovation, 0))
        m.note("The correction, which keeps the plant near its nominal copy and cancels the loads.")
        correction = m.affine("correction", gain, None, m.join(estimate, queue, innovation))
        seen_by_law = {"x": nominal + law.fixed.origin}
        seen_by_law |= {"wanted": given["wanted"] - correction} if "wanted" in given else {}
        written = control(m, law, {**given, **seen_by_law})
        planned = written["u"]
        m.note("The input is the copy's and the correction. Where the proof holds, no limit cuts it.")
        u = planned + correction
        if own.rate is not None:
            u = given["sent"] + m.clip("change", u - given["sent"], -own.rate, own.rate)
        u = m.clip("input", u, own.lower, own.upper)
        if law.joint:
            u = scaled_back(m, law.joint, u, given.get("sent"))
        m.note("The estimate takes the input as it was sent, so that nothing winds up.")
        added = m.clip("added", u - planned, -law.far, law.far)
        acting = queue[:inputs] if queue is not None and own.delay else added
        estimate = m.affine("estimate", update, None, m.join(estimate, acting, innovation))
        written["estimate"] = m.clip("estimate", estimate, -law.far, law.far)
        m.note("The copy's next state.")
        nominal = m.affine("nominal", own.step, None, m.join(nominal, planned - law.fixed.resting))
        written["nominal"] = m.clip("nominal", nominal, -law.far, law.far)
        if queue is not None:
            written["queue"] = _pushed(m, queue, added)
        if own.delay:
            written["awaited"] = _pushed(m, given["awaited"], sight)
        return written | {"u": u} | ({} if own.rate is None else {"sent": u})

    return step


def first_observed(start: Entry) -> Entry:
    """The law's start, for readings in the place of the state."""

    def first(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        own = law.observer
        assert own
        count, sizes = len(own.sight), own.memory
        m.note("The copy starts where the readings and the middle of the starts put the plant.")
        readings = m.vector("readings", given["x"][:count] - own.origin[:count])
        tests = [m.scalar("read", m.bounded(readings, law.far))]
        readings = m.vector("readings", m.where(tests[0], readings, 0))
        for k, (lower, upper) in enumerate(own.first_readings.T.tolist()):
            if np.isfinite([lower, upper]).all():  # else it cannot contradict what is assumed of the start
                tests += [lower <= readings[k], readings[k] <= upper]
        nominal = m.clip("first", m.affine("first", own.first[:, :-1], own.first[:, -1], readings), -law.far, law.far)
        after: Values = {
            name: m.constant(np.zeros(sizes[name], int)) for name in ("estimate", "queue") if name in sizes
        }
        if own.first_box is not None:
            m.note("It coasts while the inputs that are under way, which are at rest, arrive.")
            sides = own.first_box[0] <= nominal, nominal <= own.first_box[1]
            tests += [side[k] for k in range(len(nominal)) for side in sides]
            coasted = m.affine("coasted", own.coast[:, :-1], own.coast[:, -1], nominal)
            after["awaited"] = coasted[: sizes["awaited"]]
            nominal = m.clip("nominal", coasted[sizes["awaited"] :], -law.far, law.far)
        if own.rate is not None:
            u = m.where(given["u"] * given["u"] <= law.far**2, given["u"], law.fixed.resting)
            after["sent"] = m.clip("sent", u, own.lower, own.upper)
        written = start(m, law, {**given, "x": nominal + law.fixed.origin})
        return written | after | {"nominal": nominal, "covered": reduce(Value.__and__, [*tests, written["covered"]])}

    return first


def _pushed(m: Machine, line: Value, last: Value) -> Value:
    return m.join(line[len(last) :], last) if len(line) > len(last) else last
