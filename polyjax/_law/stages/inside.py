"""Testing the rows of the set."""

import numpy as np

from polyjax._law.operations import Machine, Value
from polyjax._law.shipped import Shipped
from polyjax._trusted.polytopic.constants import Rows


def inside(m: Machine, law: Shipped, z: Value) -> Value:
    """Whether the true state is sure to be in the set. Any set point follows the state in z."""
    test = law.test()
    tables = {"set": test.fixed, "moving": test.moving}
    if law.fixed.set_points:
        z, tables = named_for(m, tables, z)
    return level_of(m, "level", tables, z) <= test.top


def named_for(m: Machine, tables: dict[str, Rows], y: Value) -> tuple[Value, dict[str, Rows]]:
    """The entries of y that some row has, under a name so that they can be passed, and the rows on those."""
    used = np.vstack([rows for table in tables.values() for rows in table]).any(0)
    y = y if used.all() else m.join(*(y[k] for k in np.flatnonzero(used).tolist()))
    return m.vector("y", y), {name: Rows(*(rows[:, used] for rows in table)) for name, table in tables.items()}


def level_of(m: Machine, name: str, tables: dict[str, Rows], z: Value) -> Value:
    def level(m: Machine, z: Value) -> Value:
        m.note("The largest of the set's rows. A table of pairs holds one row of each.")
        return m.over_rows("level", "max", 0, tables, [(z, 0)], lambda a: a)

    return m.call(name, level, z=z)


def allowed(m: Machine, room: Value, rise: Value) -> Value:
    """The share of a move that a row allows, if the whole move makes it rise by so much."""

    def share(m: Machine, room: Value, rise: Value) -> Value:
        m.note("The share of a move that one row allows.")
        ratio = room / m.used_if((room > 0) & (rise > room), rise, 1.0)
        return m.where(room > 0, m.where(rise > room, ratio, 1), 0)

    return m.call("allowed", share, room=room, rise=rise)
