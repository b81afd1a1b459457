"""What is read off one sample of a scheduled law's cases: how deep it lies in its rest set, and its distance to go."""

import numpy as np

from .bounds import Array, Bounds
from .cases import Cases, Moment, RestSets, middle_of
from .ellipsoids import gauge
from .forms import Form, joined

_UNSEEN = 2.0**-50  # the code takes a change of the set point for none only if its square underflows


def rest_level(moment: Moment, own: RestSets, inverse: Array) -> Array:
    """At most 1 if the state is in the ellipsoid."""
    loop = moment.loop
    offset = loop.symbols.add(loop.packed(moment.state), -middle_of(loop, own, moment.keys))
    return gauge(offset, loop.symbols, own.root, inverse)


def distance(cases: Cases, moment: Moment) -> Array:
    """For each member, how far each tracked output is from the set point, or each state from the operating point."""
    plant, x = cases.plant, moment.state["x"]
    if not len(plant.tracked):
        rows, goal, slip = np.eye(plant.states), Form.exactly(plant.state_origin), 0 * plant.state_origin
    elif cases.latches:
        rows, goal = plant.tracked, moment.state["target"]
        slip = moment.call.code.type.rounding(plant.set_points.size, 2) + _UNSEEN
    else:
        rows, goal, slip = plant.tracked, Form.within(plant.set_points), 0 * plant.set_points.size
    miss: Bounds = moment.loop.symbols.affine(np.hstack([rows, -np.eye(len(rows))]), 0.0, joined([x, goal])).bounds
    return miss.widened(slip).size
