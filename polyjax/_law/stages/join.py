"""The limits that join inputs, for runs that the proof does not cover. In the others, nothing changes here."""

from collections.abc import Mapping
from functools import reduce
from operator import and_

from polyjax._law.operations import Machine, Operand, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values
from polyjax._law.stages.inside import allowed
from polyjax._trusted.polytopic.joint_limits import AIM, JointLimits


def joined(control: Entry) -> Entry:
    """A law whose input is within each input's own limits, as one that keeps the others too."""

    def step(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        assert law.joint
        written = control(m, law, given)
        previous = None if law.fixed.rate is None else given["previous"]
        return written | {"u": scaled_back(m, law.joint, written["u"], previous)}

    return step


def scaled_back(m: Machine, limits: JointLimits, u: Value, previous: Value | None) -> Value:
    """Toward the resting input, or under a rate limit toward the `previous` one if that keeps the limits."""

    def keeps(test: int, v: Value) -> Value:
        sizes = m.vector(f"sizes_{test}", m.larger(v, -v))
        excess = m.affine(f"excess_{test}", limits.test, limits.bias, m.join(v, sizes))
        return m.scalar(f"keeps_{test}", reduce(and_, (excess[k] <= 0 for k in range(len(excess)))))

    m.note("An input that breaks a circle or a row is scaled back. Where the proof holds, none does.")
    u = m.vector("given_0", u)
    anchor: Operand = limits.resting
    if previous is not None:
        anchor = m.vector("last_0", m.where(keeps(0, previous), previous, anchor))
    anchor = m.vector("anchor_0", m.where(keeps(1, u), u, anchor))
    back = m.vector("back_0", u - anchor)
    products = [(m.vector("away_0", anchor - limits.resting), 0), (back, 0)]
    share = m.over_rows(
        "part_0", "min", 1, {"joint": limits.levels}, products, lambda level, rise: allowed(m, AIM - level, rise)
    )
    scaled = m.clip("scaled_0", anchor + share * back, m.smaller(anchor, u), m.larger(anchor, u))
    return m.vector("kept_0", m.where(keeps(2, scaled), scaled, anchor))
