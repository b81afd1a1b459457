"""All of [start] is in the set, with the input at rest and, where there is one, a set point in its range.

The code picks that set point from the state that it sees, and takes it only if its test for the set passes.
"""

from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Exact, Rejected, exact, identity
from polyjax._trusted.polytopic.cones import level_rows
from polyjax._trusted.polytopic.rounding import start_margin

from .case import Case


def starts(case: Case) -> None:
    own = case.polytopic
    if "start" not in own.certificate["problem"]:
        return
    plant, start, count = own.plant, own.certificate["problem"]["start"], len(own.plant.miss)
    given = exact(start["points"] if set(start) == {"points"} else [start["lower"], start["upper"]])
    given = given - plant.origin[: given.shape[1]]
    remembered = own.inputs if plant.memory != "none" or plant.enforce == "augment" else 0
    if given.shape[1] != len(plant.noise) - count - remembered or len(start) > 2:
        raise Rejected("the starts do not fit the plant")
    to_z = identity(own.size + 1)[:, [*range(given.shape[1]), -1]]  # from (x, 1) to (z, 1)
    spare: Exact | int = 0
    if count:
        if tracking := own.certificate.get("tracking"):
            to_z[-1 - count : -1] = exact(tracking["start"]).reshape(count, -1)
        spare = start_margin(plant, own.F, to_z[-1 - count : -1], own.reach, own.margin)
    rows = np.vstack([level_rows(own.F, Fraction(1) - spare), plant.set_points]) @ to_z
    terms = rows[:, None, :-1] * given
    highest = terms.sum(2).max(1) if "points" in start else terms.max(1).sum(1)
    if (highest + rows[:, -1] > 0).any():
        raise Rejected("the set does not hold all of the starts")
