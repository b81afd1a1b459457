"""The safety filter: from the safe input toward a wanted one, as far as the next state stays under a ceiling."""

from collections.abc import Mapping
from functools import reduce
from operator import and_

import numpy as np

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry, Values
from polyjax._law.stages.inside import allowed, level_of, named_for
from polyjax._law.stages.limit import limit, measured_from

_HELD = {"set": "the next state stays in the set", "ceiling": "the next state stays under the ceiling"}


def filtered(control: Entry) -> Entry:
    """Any law, behind the filter. Its input need not be within the limits, or be a number."""

    def step(m: Machine, law: Shipped, given: Mapping[str, Value]) -> Values:
        assert law.shield
        sane = given["sane"]
        previous = given.get("previous")
        y = m.join(given["z"], given.get("applied"))
        m.note("The safe law.")
        safe = limit(m, law, "s", m.network("s", law.shield.safe, y, "safe"), sane, previous)
        wanted = control(m, law, given)["u"]
        moved = given["applied"] - given["applied_before"] if "applied" in given else None
        top = _height(m, law, y, sane, given["ceiling"], moved) if "ceiling" in law.memory else None
        return _shield(m, law, y, sane, safe, wanted, previous, top)

    return step


def _height(m: Machine, law: Shipped, y: Value, sane: Value, ceiling: Value, moved: Value | None) -> Value:
    """A level that the true state is sure to be under. `moved` is the governor's last change of the set point."""
    assert law.shield
    own, tables = law.shield.ceiling, law.shield.tables["ceiling"]
    assert own
    if moved is not None:
        m.note("A move of the set point raises the ceiling.")
        size = m.vector("c0", m.larger(moved := m.vector("c0", moved), -moved))
        ceiling = m.affine("c1", np.array([[1.0, *own["lift"]]]), None, m.join(ceiling, size))
        y, tables = named_for(m, tables, y)
    m.note("The ceiling follows the state's level down. If the state is above it, something else has moved the state.")
    level = m.scalar("level", m.where(sane, level_of(m, "core_level" if moved is not None else "level", tables, y), 1))
    ceiling = m.vector("c", m.where(level <= m.affine("c2", *_line(own["slope"], own["offset"]), ceiling), ceiling, 1))
    return m.clip("c", m.smaller(ceiling, m.affine("c3", *_line(own["factor"], 0.0), level)), own["floor"], 1.0)


def _line(slope: float, offset: float) -> tuple[np.ndarray, np.ndarray]:
    return np.array([[slope]]), np.array([offset])


def _shield(
    m: Machine,
    law: Shipped,
    y: Value,
    sane: Value,
    safe: Value,
    wanted: Value,
    previous: Value | None,
    top: Value | None,
) -> Values:
    """The input `u`, the `share` of the way to the wanted one that it goes, and the next ceiling, from `top`."""
    fixed, own, n = law.fixed, law.shield, len(y) - law.sizes["r"]
    assert own
    m.note("The wanted input, within its limits. It counts only if it is a number, and the state is sane.")
    numbers = ((wanted[k] <= 0) | (wanted[k] > 0) for k in range(len(wanted)))
    known = m.scalar("known", reduce(and_, numbers, sane))
    wanted = m.vector("w", m.where(known, wanted, safe))
    if fixed.rate is not None and previous is not None:
        rate = np.minimum(fixed.rate, law.far)
        wanted = m.clip("w", wanted, previous - rate, previous + rate)
    wanted = m.clip("w", wanted, np.maximum(fixed.lower, -law.far), np.minimum(fixed.upper, law.far))
    way = m.vector("way", wanted - safe)
    m.note("Rounding, noise and what the models leave out grow with these sizes, and are taken from each row's room.")
    w = m.vector("t", safe - measured_from(law, previous))
    both = m.join(y, w)
    sizes, length = (m.vector(name, m.larger(v, -v)) for name, v in (("sizes", both), ("length", way)))
    bounds = dict[str, tuple[Value, Value]]()
    for name, room in own.room.items():
        on = m.join(sizes, top) if name == "ceiling" else sizes
        extra = m.affine(f"extra_{len(bounds)}", -room[None, 1 + len(y) : 1 + len(both)], None, length)
        bounds[name] = m.affine(f"room_{len(bounds)}", room[None, 1:], room[:1], on), extra
    share = m.where(known, 1, 0)

    def barrier(name: str, share: Value, now: Value, change: Value, first: int) -> Value:
        (room, extra), tables, products = bounds[name], own.tables[name], [(now, 0), (change, first)]
        return m.over_rows("share", "min", share, tables, products, lambda a, b: allowed(m, room - a, b + extra))

    for k, model in enumerate(own.models):
        m.note(f"The next state with the safe input, and its change with the wanted one, by model {k + 1}.")
        following = m.join(m.affine(f"p{k}", model, None, m.join(y[:n], w)), y[n:])
        change = m.affine(f"q{k}", model[:, n:], None, way)
        for name in (name for name in _HELD if name in bounds):
            m.note(f"The share of that change with which {_HELD[name]}.")
            share = barrier(name, share, following, change, 0)
    if "outputs" in bounds:
        m.note("The share with which the outputs keep their limits.")
        share = barrier("outputs", share, both, way, len(y))
    m.note("Go that far. Rounding must not take the input beyond either end.")
    partly = m.clip("j", safe + share * way, m.smaller(safe, wanted), m.larger(safe, wanted))
    written = {"u": m.vector("w", m.where(share < 1, partly, wanted)), "share": share}
    return written | ({"ceiling": own.ceiling["fall"] * top} if own.ceiling and top is not None else {})
