"""Choosing the grid of plants that stands for a continuous one. The checker bounds what lies between."""

import numpy as np

from polyjax._model.goals import nearer_limits
from polyjax._problem.spec import Spec
from polyjax._trusted.numbers import exact
from polyjax._trusted.plant.sampling import Continuous

_MAX_MODELS = 72  # each one adds rows to every later step
_SHARE = 0.01  # of the room between λ and 1, which the gap may take
# The set of a safety filter with few states is drawn out along its open sides, and then contracts that much slower.
_DRAWN_OUT = 1000.0
_FEW_STATES = 3


def splits_for(spec: Spec) -> tuple[int, ...]:
    """Split the direction with the largest gap, until the gaps are small or the grid is large."""
    system = spec.system
    if not system.discretization:
        return ()
    plant = Continuous(system.as_tables()["system"], exact(system.E))
    splits, ends = [1] * len(plant.directions), [len(direction) for direction in plant.directions]
    if max(ends) == 1 or plant.euler:
        return tuple(splits)
    size, room = sizes_of(spec), room_of(spec)

    def share(k: int) -> float:
        gap = np.minimum(plant.gap(k, splits[k]), 10**100).astype(float)
        return float((gap @ size / size[: len(gap)]).max())

    while sum(shares := [share(k) for k in range(len(splits))]) > _SHARE * room:
        finer = [count + int(k == np.argmax(shares)) for k, count in enumerate(splits)]
        if plant.grid_size(finer) > _MAX_MODELS:
            break
        splits = finer
    return tuple(splits)


def sizes_of(spec: Spec) -> np.ndarray:
    """Of x, u and d. An input counts only as far as it does not throw a state out in one step."""
    system = spec.system
    state, inputs = (nearer_limits(signal.limits.around(signal.origin)) for signal in (spec.state, spec.input))
    state = np.where(np.isfinite(state), state, state[np.isfinite(state)].max(initial=1.0))
    effect = np.abs(system.corners()[1] / state[:, None]).max((0, 1))
    inputs = np.minimum(inputs, 1 / np.where(effect > 0, effect, 1.0))
    return np.r_[state, inputs, np.maximum(system.disturbance_upper, -system.disturbance_lower)]


def room_of(spec: Spec) -> float:
    """With no λ given, a guess from how far the plant moves in a step."""
    if contraction := spec.options.set.contraction:
        spare = spec.options.certificate.rate - contraction
        return spare if spare > 0 else 1 - spec.options.certificate.rate
    A, B, _ = spec.system.corners()
    size = sizes_of(spec)[: sum(B.shape[1:])]
    motion = np.abs(np.concatenate([A - np.eye(A.shape[1]), B], axis=2)).max(0) @ size / size[: A.shape[1]]
    room = 0.1 * float(np.clip(motion.min(), 1e-6, 1.0))
    drawn_out = spec.options.shield.converge is False and np.isinf(spec.state.limits.axis_crossings()).any()
    return room / _DRAWN_OUT if drawn_out and A.shape[1] <= _FEW_STATES else room
