"""From what the caller passes to the law's argument."""

from collections.abc import Mapping

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values


def measured(control: Entry) -> Entry:
    """A law on `z` and `sane`, as one on the state. It remembers the input, if the law has a previous one."""

    def step(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        z, sane = measure(m, law, given["x"], given.get("previous"))
        written = control(m, law, {**given, "z": z, "sane": sane})
        return written | {"previous": written["u"]} if "previous" in given else written

    return step


def measure(m: Machine, law: Shipped, x: Value, previous: Value | None) -> tuple[Value, Value]:
    """z, and whether it is `sane`. If so, no sum that follows overflows. If not, no result may depend on z."""
    m.note("Deviations from the operating point. They are sane if they are numbers, and too small to overflow.")
    z = x - law.fixed.origin
    if previous is not None and law.fixed.previous_origin is not None:
        z = m.join(z, previous - law.fixed.previous_origin)
    z = m.vector("z", z)
    sane = m.scalar("sane", m.bounded(z, law.far))
    return m.used_if(sane, z), sane
