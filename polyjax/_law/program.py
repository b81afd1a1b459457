"""The law's entry points. A network is at the centre, and each further stage wraps what is inside it:

observer( measurement( joint limits( reference governor( safety filter( network )))))

An observer adds to the input, so it keeps the joint limits itself.
"""

from collections.abc import Mapping
from functools import reduce
from operator import and_

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values
from polyjax._law.stages.govern import first_set_point, governed
from polyjax._law.stages.inside import inside
from polyjax._law.stages.join import joined
from polyjax._law.stages.limit import first_input, limit, measured_from
from polyjax._law.stages.measure import measure, measured
from polyjax._law.stages.observe import first_observed, observed
from polyjax._law.stages.shield import filtered


def update(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
    """The input `u` and the next memory. Without memory, this is the whole law."""
    step: Entry = filtered(_wanted) if law.shield else _limited
    if law.fixed.set_points:
        step = governed(step)
    if law.joint and not law.observer:
        step = joined(step)
    step = measured(step)
    if law.observer:
        step = observed(step)
    return step(m, law, given)


def start(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
    """The first memory, and whether the proof covers this start. Without memory, that is the test for the set."""
    first = first_observed(_first) if law.observer else _first
    return first(m, law, given)


def _limited(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
    """The network at the set point that the governor applies, within the input limits."""
    y = m.join(given["z"], given.get("applied"))
    m.note("The network.")
    return {"u": limit(m, law, "w", m.network("w", law.network, y), given["sane"], given.get("previous"))}


def _wanted(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
    """The caller's wanted input, or else the network's at the set point that is asked for."""
    if "wanted" in given:
        return {"u": given["wanted"]}
    m.note("The network, which gives the input that it wants.")
    w = m.network("w", law.network, m.join(given["z"], given.get("asked")))
    return {"u": m.vector("w", w + measured_from(law, given.get("previous")))}


def _first(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
    after = Values()
    tests = list[Value]()
    if "previous" in law.memory:
        after["previous"], tests = first_input(m, law, given["u"])
    z, sane = measure(m, law, given["x"], after.get("previous"))
    if law.fixed.set_points:
        v, held = first_set_point(m, law, z, sane)
        after |= {"applied": v, "asked": v}
    else:
        held = inside(m, law, z)
    after |= {name: m.constant(1) for name in ("ceiling", "share") if name in law.memory}
    return after | {"covered": reduce(and_, [sane, *tests, held])}
