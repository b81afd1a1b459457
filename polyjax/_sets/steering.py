"""How far into a set the best input can steer a state, in scaled units."""

from typing import NamedTuple

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import batches, power_of_two
from polyjax._model.plant import Plant
from polyjax._types import Indices, Inputs, Matrix, States, Vector

# The search for inputs is confined to this many input units. That can only make a set look less
# contractive than it is.
INPUT_REACH = 1e3


class Steering(NamedTuple):
    """For each state, the best input and the worst-case Ψ(x+) that it reaches.

    The multipliers of the successor rows `rows` sum to one, and give an inequality for every state y:
    the best Ψ(y+) is at least `slope @ y + offset`, with equality at the state itself.
    """

    level: Vector
    inputs: Inputs
    slope: Matrix
    offset: Vector
    rows: Indices
    multipliers: Matrix


def steer(plant: Plant, F: Matrix, x: States, deadline: Deadline = NEVER) -> Steering:
    FA, FB, push = plant.successor_rows(F)
    m, limits = plant.inputs, plant.input
    G = np.block([[FB, -np.ones((len(FB), 1))], [limits.rows, np.zeros((len(limits), 1))]])
    parts = []
    for part in batches(len(x), len(G)):
        deadline.check()
        drift = x[part] @ FA.T + push
        reach = np.r_[np.full(m, INPUT_REACH), np.abs(drift).max(initial=0.0) + 1]
        g = np.hstack([-drift, np.broadcast_to(limits.bounds, (len(drift), len(limits)))])
        best = maximize(-np.eye(m + 1)[m], G, g, -reach, reach)
        inputs = np.nan_to_num(best.point[:, :m])
        successor = best.rows < len(FB)
        rows, weights = np.where(successor, best.rows, 0), best.multipliers * successor
        slope = np.einsum("bk,bkn->bn", weights, FA[rows])
        offset = -best.bound - (slope * x[part]).sum(1)
        parts.append(((drift + inputs @ FB.T).max(1), inputs, slope, offset, rows, weights))
    return Steering(*(np.concatenate(column) for column in zip(*parts)))


def input_unit(plant: Plant, state_unit: Vector) -> Vector:
    """A natural size for each input: its limit, or less if less moves the state across the set."""
    lower, upper = plant.input.axis_crossings()
    limit = np.maximum(-lower, upper)
    with np.errstate(divide="ignore"):
        useful = 1 / np.abs(plant.B / state_unit[:, None]).max((0, 1))
    size = np.minimum(np.where(limit > 0, limit, np.inf), useful)
    return power_of_two(np.where(np.isfinite(size), size, 1.0))


def plausible_size(plant: Plant, size: Vector, needed: Vector | float = 0.0) -> Vector:
    """No state gets much beyond what pushes another out of its limits in one step, unless that much is `needed`.

    Pushes can cancel, so states that drive each other in a circle would otherwise shrink without end.
    """
    coupling = np.abs(plant.A).max(0) * (1 - np.eye(plant.states))
    for _ in range(plant.states):
        with np.errstate(divide="ignore"):
            size = np.minimum(size, np.maximum((size[:, None] / coupling).min(0), needed))
    return size


def in_units(plant: Plant, size: Vector) -> tuple[Plant, Vector, Vector]:
    """The plant scaled for states of this size, with the units of its states and inputs."""
    state_unit = power_of_two(size)
    unit = input_unit(plant, state_unit)
    return plant.scaled(state_unit, unit), state_unit, unit
