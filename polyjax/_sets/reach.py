"""How far a set has to reach along open limits: as far as the paths from the starts and between the set points."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._geometry.polytope import extent
from polyjax._model.model import Model
from polyjax._model.plant import Plant
from polyjax._problem.limits import Limits
from polyjax._sets.extent import disturbed_size, natural_size
from polyjax._sets.gains.riccati import riccati
from polyjax._sets.steering import in_units
from polyjax._types import Matrix, Stack, States, Vector

_ROOM = 4.0  # times the paths' reach, at which an open side is closed
_LOOSE = 300.0  # a limit beyond this multiple of that reach is as good as open
_IDLE = 1e-12  # of its natural size: a state that the paths move less is moved only by rounding
_LINEAR_SHARE = 0.1  # without starts or set points: the natural size, as a share of where the input saturates
_RESCALINGS = 4  # the Riccati gain is only as good as the units that it is computed in
_DEARER = 10.0 ** np.arange(1, 9)  # factors on the weight of the inputs
_OCTAVES, _TIMES = 18, 24  # a path is looked at so many times in each doubling of its length
_PAID = 0.99  # a path is over once this share of its cost is paid


class _Paths(NamedTuple):
    """Of a linear law. `use` is the largest share that they take of an input's limit."""

    reach: Vector
    use: float


def working_size(model: Model) -> Vector:
    """A natural size for each state, which knows the cost, the starts and the set points."""
    snug = snug_plant(model)
    return natural_size(snug, least_size(model) if snug is model.plant else 0.0, goal_size(model))


def least_size(model: Model) -> Vector:
    """Where a limit is open, the set still has to reach this far."""
    plant, size = model.plant, _given_size(model)
    if len(distances_from_rest(model)) or np.isfinite(extent(plant.state.rows / plant.state.bounds[:, None])).all():
        return size
    return np.maximum(size, _LINEAR_SHARE * _needed(model))


def snug_plant(model: Model) -> Plant:
    """The plant with each open side closed a little beyond the paths; the model's own if there is none to close."""
    plant = model.plant
    if not len(distances_from_rest(model)):
        return plant
    needed = _needed(model)
    natural = natural_size(plant)
    needed = np.where(needed > _IDLE * natural, needed, natural)
    lower, upper = extent(plant.state.rows / plant.state.bounds[:, None])
    sides = [np.where(side > _LOOSE * needed, _ROOM * needed, np.inf) for side in (-lower, upper)]
    if np.isinf(sides).all():
        return plant
    return replace(plant, state=plant.state.joined(Limits.from_box(-sides[0], sides[1])))


def goal_size(model: Model) -> Vector:
    """How far out the starts and the steady states lie."""
    axes, sizes = np.eye(model.plant.states), [np.zeros(model.plant.states)]
    if model.start is not None:
        sizes += [model.start.support(axes), model.start.support(-axes)]
    sizes += [model.set_point.support(sign * model.set_point.X) for sign in (1, -1)]
    return np.max(sizes, axis=0)


def _given_size(model: Model) -> Vector:
    return np.max([goal_size(model), disturbed_size(model.plant), model.plant.noise], axis=0)


def distances_from_rest(model: Model) -> States:
    """Those that the law has to remove: from the starts, and after a step of the set point."""
    errors = np.zeros((0, model.plant.states)) if model.start is None else model.start.extremes()
    set_point = model.set_point
    steps = np.abs([set_point.width, set_point.lower, set_point.upper]).max(0)
    errors = np.vstack([errors, (set_point.X * steps).T])
    return errors[errors.any(1)]


def _needed(model: Model) -> Vector:
    """The reach of the cost's own gain. A saturated law overshoots more: as one does that is too gentle to saturate."""
    plant, given, errors, n = model.plant, _given_size(model), distances_from_rest(model), model.plant.states
    size, reach = natural_size(plant, given, goal_size(model)), given
    for _ in range(_RESCALINGS):
        scaled, unit, input_unit = in_units(plant, size)
        weights = model.weights.matrix * np.outer(*[np.r_[unit, input_unit]] * 2)
        if (paths := _paths(scaled, weights, errors / unit)) is None:
            return reach
        reach = np.maximum(given, paths.reach * unit)
        size, before = np.where(reach > 0, reach, size), size
        if np.abs(np.log(size / before)).max() < 1:
            break
    assert paths
    for factor in _DEARER if paths.use > 1 and not model.has_governor and len(errors) else ():
        dearer = weights.copy()
        dearer[n:, n:] *= factor
        if (gentle := _paths(scaled, dearer, errors / unit)) and gentle.use <= 1:
            return np.maximum(reach, gentle.reach * unit)
    return reach


def _paths(plant: Plant, weights: Matrix, errors: States) -> _Paths | None:
    """Under the Riccati gain. A state that they leave alone reaches as far as like inputs can push it meanwhile."""
    if (found := riccati(plant, weights)) is None:
        return None
    B, both = plant.B.mean(0), np.vstack([np.eye(plant.states), found.K])
    lengths, powers = _powers(plant.A.mean(0) + B @ found.K)
    signals = both @ powers @ (errors.T if len(errors) else B)
    paid = np.cumsum(lengths * (signals * (weights @ signals)).sum((1, 2)))
    times = max(int(np.searchsorted(paid, _PAID * paid[-1])), plant.states) + 1
    reach, inputs = np.split(np.abs(signals[:times]).max((0, 2)), [plant.states])
    limit = np.abs(plant.input.axis_crossings()).max(0)
    use = float((inputs / np.where(limit > 0, limit, np.inf)).max()) if len(errors) else 1.0
    if not len(errors):
        reach, inputs = 0 * reach, 0 * inputs
    pushed = np.where(np.isfinite(limit), min(use, 1.0) * np.nan_to_num(limit), inputs)
    disturbance = plant.E.mean(0) * np.maximum(-plant.disturbance_lower, plant.disturbance_upper)
    pushes = np.hstack([B * pushed, disturbance, B * (np.abs(found.K) @ plant.noise)])
    return _Paths(np.maximum(reach, lengths[:times] @ np.abs(powers[:times] @ pushes).sum(2)), use)


def _powers(M: Matrix) -> tuple[Vector, Stack]:
    """Powers of M at ever longer distances, and how many samples each stands for."""
    powers = [np.eye(len(M))]
    for _ in range(_OCTAVES):
        for _ in range(_TIMES):
            powers.append(M @ powers[-1])
        M = M @ M
    return (2.0 ** np.arange(_OCTAVES)).repeat(_TIMES), np.array(powers[:-1])
