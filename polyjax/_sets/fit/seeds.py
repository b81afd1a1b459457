"""The gains that the search starts from."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from polyjax._geometry.spectrum import spectral_radius
from polyjax._sets.gains.lmi import robust_gain
from polyjax._sets.gains.riccati import bryson, fastest_mode, riccati, steps_to_move, summed
from polyjax._types import Matrix, Stack, Vector

if TYPE_CHECKING:
    from polyjax._sets.fit.task import Meter, Task

_TEMPERED = (1.003, 1.04, 1.3)  # costs, over the least
_STIFF = 5.0  # a gain that is this much faster than the next saves too little cost for its facets
_MAX_LMI_STATES = 14  # its effort grows with the sixth power


def dearer_inputs(task: Task, factor: float) -> Matrix:
    n, weights = task.plant.states, task.weights.copy()
    weights[n:, n:] *= max(factor, 1.0)
    weights[:n, :n] /= min(factor, 1.0)
    return weights


def linear_cost(task: Task, gains: Stack) -> Stack:
    """For each gain, the P for which `x' P x` is the mean plant's cost while nothing saturates."""
    M = task.plant.A.mean(0) + task.plant.B.mean(0) @ gains
    both = np.concatenate([np.broadcast_to(np.eye(task.plant.states), M.shape), gains], axis=1)
    return summed(M, both.swapaxes(1, 2) @ task.weights @ both)


def tempered_gains(task: Task, rate: float = 1.0) -> list[Matrix]:
    """The cost's Riccati gain with as much of Bryson's weights added as each of `_TEMPERED` allows.

    A cost that hardly charges an input, or its change, gives a violent gain, whose set is thin and has many facets.
    One that leaves a state out gives a gain under which that state hardly settles.
    """
    plain, n = bryson(task.plant), task.plant.states
    best, gentle = riccati(task.plant, task.weights, rate), riccati(task.plant, plain, rate)
    if best is None or gentle is None:
        return []
    shape = np.linalg.pinv(gentle.X)
    least = np.trace(linear_cost(task, best.K[None])[0] @ shape)
    added = np.diag(np.diag(plain) * np.r_[np.full(n, 0.01), np.ones(task.plant.inputs)]) * least / n
    found = (riccati(task.plant, task.weights + share * added, rate) for share in 3.0 ** np.arange(2, -7, -1))
    gains = np.array([entry.K for entry in found if entry is not None] + [best.K])
    costs = np.trace(linear_cost(task, gains) @ shape, axis1=1, axis2=2)
    return list(gains[list(dict.fromkeys(int(np.argmax(costs <= allowed * costs[-1])) for allowed in _TEMPERED))])


def riccati_gains(task: Task) -> Iterator[Matrix]:
    """Gains near that of the cost, then firmer ones and those of Bryson's weights, then ever more distant ones."""
    tempered, one_sided = tempered_gains(task, task.ceiling), task.one_sided
    if len(tempered) > 1 and fastest_mode(task.plant, tempered[0]) > _STIFF * fastest_mode(task.plant, tempered[1]):
        del tempered[0]
    yield from tempered
    if one_sided.any() and (
        found := riccati(replace(task.plant, B=task.plant.B * ~one_sided), task.weights, task.ceiling)
    ):
        yield found.K * ~one_sided[:, None]
    ladder = [dearer_inputs(task, factor) for factor in (1 / 6, 40.0, 1 / 100, 1000.0, 1e6)]
    for weights in (ladder[0], bryson(task.plant), *ladder[1:]):
        if (found := riccati(task.plant, weights, task.ceiling)) is not None:
            yield found.K


def _spare(task: Task) -> tuple[Matrix, float] | None:
    """The gain of Bryson's weights, and how far below the ceiling it lets the mean plant decay."""
    plant = task.plant
    if (found := riccati(plant, bryson(plant), task.ceiling)) is None:
        return None
    return found.K, task.ceiling - spectral_radius(plant.A.mean(0) + plant.B.mean(0) @ found.K)


def firmer_gains(task: Task) -> Iterator[Matrix]:
    """Gains with ever cheaper inputs, and gains under which every mode is ever faster."""
    designs = [(dearer_inputs(task, 1 / factor), task.ceiling) for factor in (1, 1.5, 2.3, 4, 10, 100)]
    if (usual := _spare(task)) is not None:
        rates = task.ceiling * (1 - usual[1] / task.ceiling) ** np.array([0.0, 1.0, 2.5, 6.0])
        designs += [(bryson(task.plant), rate) for rate in rates if rate > 0.01]
    return (found.K for design in designs if (found := riccati(task.plant, *design)) is not None)


def robust_gains(task: Task, meter: Meter) -> Iterator[Matrix]:
    """Gains that contract a large ellipsoid for all vertex models at once: ever faster ones, or else a slow one."""
    if (usual := _spare(task)) is None:
        return
    plant, n, (K, spare) = task.plant, task.plant.states, usual
    on_state = ~task.limits.rows[:, task.size :].any(1)
    F = task.limits.rows[on_state, :n] / task.limits.bounds[on_state, None]

    def at(share: float) -> Matrix | None:
        meter.charge(1e4, 3e3 * min(len(plant.A), 32) * n**5)
        rate = task.ceiling * (1 - spare / task.ceiling) ** share
        return robust_gain(plant, F, rate, steps_to_move(plant, K), meter.deadline)

    if n <= _MAX_LMI_STATES:
        faster = list[Matrix]()
        for share in (0.25, 0.6, 1.5):
            if (gain := at(share)) is None:
                break
            faster.append(gain)
            yield gain
        if not faster:
            yield from islice((gain for gain in map(at, (0.08, 0.02, 0.002)) if gain is not None), 1)


def in_float32(K: Matrix) -> Matrix:
    """Entries that are rounding noise beside the others become zero."""
    largest: Vector = np.abs(K).max(1, keepdims=True)
    return np.where(np.abs(K) > 1e-12 * largest, K, 0.0).astype(np.float32).astype(float)
