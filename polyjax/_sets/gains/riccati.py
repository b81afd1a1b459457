"""The Riccati gain, and the time scale that a gain gives a plant."""

import warnings
from typing import NamedTuple

import numpy as np

from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.goals import limited_directions
from polyjax._model.plant import Plant
from polyjax._sets.extent import natural_size
from polyjax._sets.steering import in_units
from polyjax._types import Matrix, Stack

_NATURAL_MOVE = 0.1  # of the fastest mode, in one natural step
RUINOUS = 1e30  # the cost of a law that does not settle
_FLOOR = 1e-9  # added to each weight, relative to the largest, so that the Riccati gain stabilises every mode


class Riccati(NamedTuple):
    """`u = K x` costs the least, `x' X x`. Any other input costs `(u − K x)' H (u − K x)` more."""

    K: Matrix
    X: Matrix
    H: Matrix


def riccati(plant: Plant, weights: Matrix, rate: float = 1.0) -> Riccati | None:
    """For the mean plant and a stage cost on (x, u). Every mode gets faster than `rate`."""
    from scipy.linalg import solve_discrete_are

    n, A, B = plant.states, plant.A.mean(0) / rate, plant.B.mean(0) / rate
    for floor in (_FLOOR, 1e3 * _FLOOR, 1e6 * _FLOOR):
        W = weights + floor * np.abs(weights).max() * np.eye(len(weights))
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                X = solve_discrete_are(A, B, W[:n, :n], W[n:, n:], s=W[:n, n:])
                H = W[n:, n:] + B.T @ X @ B
                K = -np.linalg.solve(H, B.T @ X @ A + W[n:, :n])
                if spectral_radius(A + B @ K) < 1:
                    return Riccati(K, X, H)
        except (np.linalg.LinAlgError, ValueError):
            continue
    return None


def bryson(plant: Plant) -> Matrix:
    """Weights for a plant whose states have about size one. A limit that couples states is weighed too."""
    lower, upper = plant.input.axis_crossings()
    limit, rows = np.maximum(-lower, upper), limited_directions(plant.state)
    coupled = np.pad(rows[np.count_nonzero(rows, axis=1) > 1], ((0, 0), (0, plant.inputs)))
    axes = np.r_[np.ones(plant.states), np.where(np.isfinite(limit) & (limit > 0), limit, 1.0) ** -2]
    return np.diag(axes) + coupled.T @ coupled


def stride(plant: Plant) -> int:
    """How many samples make a natural step: one in which the fastest mode, with or without a law, moves a tenth."""
    scaled = in_units(plant, natural_size(plant))[0]
    found = riccati(scaled, bryson(scaled))
    return steps_to_move(scaled, np.zeros((plant.inputs, plant.states)) if found is None else found.K)


def fastest_mode(plant: Plant, K: Matrix) -> float:
    """How far it moves in a sample, with the gain or without it."""
    return float(np.abs(np.linalg.eigvals(np.concatenate([plant.A, plant.A + plant.B @ K])) - 1).max())


def steps_to_move(plant: Plant, K: Matrix, move: float = _NATURAL_MOVE) -> int:
    return int(np.clip(move / max(fastest_mode(plant, K), 1e-300), 1, 1e6))


def summed(M: Stack, first: Stack) -> Stack:
    """The sum over k of `M'^k first M^k`, by doubling."""
    with np.errstate(all="ignore"):
        for _ in range(40):
            first, M = first + M.swapaxes(-1, -2) @ first @ M, M @ M
            if not (np.abs(M) > 1e-9).any():
                break
    return np.where((np.abs(first) < RUINOUS).all((-1, -2), keepdims=True), first, RUINOUS * np.eye(M.shape[-1]))
