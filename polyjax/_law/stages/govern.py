"""The reference governor, which chooses the set point v that the network works toward, as a deviation."""

from collections.abc import Mapping
from functools import reduce
from operator import or_

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values
from polyjax._law.stages.inside import allowed, inside


def governed(control: Entry) -> Entry:
    """The law is given the set points as they are after this step, and the one that was `applied_before`."""

    def step(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        applied, asked = _govern(m, law, given["z"], given["sane"], given["applied"], given["asked"], given["r"])
        goal = {"applied": applied, "asked": asked}
        return control(m, law, {**given, **goal, "applied_before": given["applied"]}) | goal

    return step


def _govern(m: Machine, law: Shipped, z: Value, sane: Value, v: Value, asked: Value, r: Value) -> tuple[Value, Value]:
    """The next v, and the set point that is asked for: r within its range, or the last one if r is not a number."""
    goals, test = law.fixed.set_points, law.test()
    assert goals
    m.note("The reference governor: move the applied set point toward r, as far as the set allows.")
    r = m.vector("g", r - goals.origin)
    low = m.where(r >= goals.lower, r, m.where(r < goals.lower, goals.lower, asked))
    asked, v = m.vector("g", m.where(r > goals.upper, goals.upper, low)), m.vector("v", v)
    way = m.vector("d", asked - v)
    share = m.over_rows(
        "share",
        "min",
        m.where(sane, 1, 0),
        {"moving": test.moving},
        [(m.join(z, v), 0), (way, len(z))],
        lambda level, rise: allowed(m, test.top - level, rise),
    )
    return m.vector("v", m.where(share < 1, v + share * way, asked)), asked


def first_set_point(m: Machine, law: Shipped, z: Value, sane: Value) -> tuple[Value, Value]:
    """The first of a few set points with which the state is in the set, and whether there is one."""
    goals, tried = law.fixed.set_points, list[tuple[Value, Value]]()
    assert goals

    def attempt(name: str, v: Value) -> None:
        v = m.clip(name, m.where(sane, v, 0), goals.lower, goals.upper)
        tried.append((m.scalar(f"held_{len(tried)}", inside(m, law, m.join(z, v))), v))

    for k, first in enumerate(goals.firsts):
        m.note("Try the set point " + ("that the certificate gives." if k else "where the output is now."))
        attempt(f"v{k}", m.affine(f"v{k}", first[:, :-1], first[:, -1], z[: first.shape[1] - 1]))
    if len(goals.origin) == 1 and law.format.tries_the_middle and any(map(len, law.test().moving)):
        m.note("Try the middle of the set points that the set allows.")
        ends = [m.call("edge", lambda m, z, s: _edge(m, law, z, s), z=z, s=s) for s in (1, -1)]
        top, bottom = m.clip("v2", ends[0], *goals[1:3]), m.clip("v3", -ends[1], *goals[1:3])
        attempt("v2", 0.5 * (top + bottom))
    chosen = tried[0][1]
    for held, v in reversed(tried):
        chosen = m.where(held, v, chosen)
    return m.vector("v", chosen), reduce(or_, [held for held, _ in tried])


def _edge(m: Machine, law: Shipped, z: Value, s: Value | int) -> Value:
    test, direction = law.test(), s if isinstance(s, Value) else m.constant(s)

    def until(level: Value, rise: Value) -> Value:
        return m.where(rise > 0, (test.top - level) / m.used_if(rise > 0, rise, 1.0), law.far)

    m.note("How far the set point can go from zero, in the direction s, before a row stops it.")
    return m.over_rows("least", "min", law.far, {"moving": test.moving}, [(z, 0), (direction, len(z))], until)
