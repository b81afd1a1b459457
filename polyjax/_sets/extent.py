"""How large the states can get, also where the user left a limit open."""

import numpy as np

from polyjax._geometry.polytope import extent
from polyjax._model.plant import Plant
from polyjax._sets.steering import plausible_size
from polyjax._types import Matrix, Vector

OPEN_REACH = 100.0  # an open side is closed this many natural sizes out


def natural_size(plant: Plant, least: Vector | float = 0.0, needed: Vector | float = 0.0) -> Vector:
    """A size for each state, from its own limits or from those of its neighbours.

    Open ones start from `least` or more. Its neighbours make none smaller than `needed`.
    """
    lower, upper = extent(plant.state.rows / plant.state.bounds[:, None])
    crossings, input_crossings = np.abs(plant.state.axis_crossings()), np.abs(plant.input.axis_crossings())
    size = np.maximum(
        *(np.where(np.isfinite(sides), sides, 0.0).max(0) for sides in (crossings, np.abs([lower, upper])))
    )
    driven = np.abs(plant.B).max(0) @ np.where(np.isfinite(input_crossings), input_crossings, 0.0).max(0)
    size = np.where(np.isinf(upper - lower) & (least > size), least, size)
    size = plausible_size(plant, np.where(size > 0, size, np.inf), needed)
    for _ in range(plant.states):  # a state that drives no limited one is as large as what drives it
        inflow = np.abs(plant.A).max(0) @ np.where(np.isfinite(size), size, 0.0) + driven
        size = np.where(np.isinf(size) & (inflow > 0), inflow, size)
    return np.where(np.isfinite(size), size, 1.0)


def closed_limits(plant: Plant, size: Vector) -> Matrix:
    """The state limits as rows F, with each side that is open, or as good as open, closed far out."""
    F = plant.state.rows / plant.state.bounds[:, None]
    lower, upper = extent(F)
    axes = np.diag(1 / (OPEN_REACH * size))
    return np.vstack([F, axes[upper > OPEN_REACH**2 * size], -axes[-lower > OPEN_REACH**2 * size]])


def disturbed_size(plant: Plant) -> Vector:
    """How far the disturbance alone moves each state in a few steps."""
    size = push = np.abs(plant.E).max(0) @ np.maximum(-plant.disturbance_lower, plant.disturbance_upper)
    for _ in range(plant.states - 1):
        size = np.maximum(size, push + np.abs(plant.A).max(0) * (1 - np.eye(plant.states)) @ size)
    return size
