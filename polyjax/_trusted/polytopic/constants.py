"""The numbers in the code that ships, apart from the weights, each rounded the way that the proof needs."""

from typing import NamedTuple

import numpy as np

from ..formats import format_of
from ..numbers import Exact, Rejected, exact
from ..plant.equations.embedding import within_box
from ..plant.tables import Table, read_plant, shape_of
from .law import NetworkLoop, read_loop
from .rounding import TYPES, guard, inner_rate, input_box, inward

FAR = {"float32": 2.0**50, "float64": 2.0**500}  # a state beyond this counts as broken; nothing overflows before
_LEAST_TOP = 2.0**-10  # a row of which noise and rounding leave less cannot be tested


class Rows(NamedTuple):
    """Each of `mirrored` stands for itself and its negative."""

    mirrored: np.ndarray
    single: np.ndarray


class SetTest(NamedTuple):
    """If no row's computed level exceeds `top`, the true state is in the set. `moving` rows depend on the set point."""

    fixed: Rows
    moving: Rows
    top: float


class SetPoints(NamedTuple):
    """`v = r − origin` is kept from `lower` to `upper`. Each of `firsts` maps (x − its origin, 1) to a first v."""

    origin: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    firsts: np.ndarray


class Constants(NamedTuple):
    """All are numbers of the code's type. What the law does not use is None."""

    origin: np.ndarray  # of the state that the code is given
    previous_origin: np.ndarray | None
    resting: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    rate: np.ndarray | None
    set_points: SetPoints | None


def proved_weights(certificate: Table) -> Table:
    """Those of the law that the claims are about: behind a shield, the safe one."""
    return certificate.get("shield", certificate)["weights"]


def bare_loop(certificate: Table, weights: Table | None = None) -> NetworkLoop:
    """The certificate's loop without the work of sampling its plant, on whose steps the code does not depend."""
    problem = {name: table for name, table in within_box(certificate["problem"]).items() if name != "disturbance"}
    _, n, m = shape_of(problem)
    plant = read_plant({**problem, "system": {"A": np.zeros((1, n, n)), "B": np.zeros((1, n, m))}})
    return read_loop(plant, weights or proved_weights(certificate), fold=format_of(certificate).folds)


def nearest(values: Exact, dtype: str) -> np.ndarray:
    with np.errstate(over="ignore"):
        return values.astype(float).astype(dtype).astype(float)


def constants(loop: NetworkLoop, dtype: str, tracking: Table | None = None) -> Constants:
    plant, (lower, upper) = loop.plant, input_box(loop.plant)
    count, kept = len(plant.miss), len(lower) * (plant.memory != "none")
    n, origin = len(plant.origin) - kept - count, nearest(plant.origin, dtype)
    lower, upper = inward(lower, dtype, 1), inward(upper, dtype, -1)
    set_points = None
    if count:
        above, below = plant.set_points[:, -1].reshape(2, count)
        staying = np.column_stack([plant.miss[:, :n], 0 * above])
        firsts = np.array([staying, exact(tracking["start"]).reshape(count, n + 1) if tracking else staying])
        sides = inward(below, dtype, 1), inward(-above, dtype, -1)
        set_points = SetPoints(origin[-count:], *sides, nearest(firsts, dtype))
    rate = None
    if plant.memory == "change":
        limit, inner, _ = inner_rate(plant, dtype)
        rate = np.where(limit > 0, np.maximum(inner.astype(float), 0), np.inf)
    resting = np.clip(nearest(plant.input_origin, dtype), lower, upper)
    return Constants(origin[:n], origin[n : n + kept] if kept else None, resting, lower, upper, rate, set_points)


def thresholds(loop: NetworkLoop, F: Exact, reach: Exact, dtype: str) -> np.ndarray:
    return np.nextafter((1 - guard(loop, F, reach, dtype)).astype(float), -np.inf)


def set_test(loop: NetworkLoop, F: Exact, reach: Exact, dtype: str) -> SetTest:
    """Each row is divided by its threshold, `1 − guard`.

    Without set points, the error in a level grows more slowly than Ψ, so the guard serves far outside the set too.
    With them, Ψ does not bound the state, and further rows confine it to where the guard holds.
    """
    plant, size = loop.plant, len(reach) - len(loop.plant.miss)
    tops = thresholds(loop, F, reach, dtype)
    rows, moves = F.astype(float) / np.maximum(tops, _LEAST_TOP)[:, None], (F[:, size:] != 0).any(1)
    box = np.eye(size * bool(len(plant.miss)), len(reach))
    box = box / (1.5 * (reach + plant.noise)[: len(box), None].astype(float))
    fixed, moving = (paired(nearest(part, dtype)) for part in (np.vstack([rows[~moves], box, -box]), rows[moves]))
    return SetTest(fixed, moving, 1.0 if tops.min() >= _LEAST_TOP else -1.0)


def paired(rows: np.ndarray) -> Rows:
    mirrored: dict[tuple[float, ...], bool] = {}
    for row, opposite in zip(map(tuple, rows.tolist()), map(tuple, (-rows).tolist())):
        if opposite in mirrored:
            mirrored[opposite] = True
        else:
            mirrored.setdefault(row, False)
    table, both = np.array(list(mirrored)).reshape(-1, rows.shape[1]), np.array(list(mirrored.values()), bool)
    return Rows(table[both], table[~both])


def require_room(loop: NetworkLoop, F: Exact, reach: Exact, dtype: str) -> None:
    """The set is nearer than FAR, no sum overflows that near, no range is left empty, and a governor can move."""
    plant, fixed, far = loop.plant, constants(loop, dtype), FAR[dtype]
    sizes = 4 * len(reach) * (reach + plant.noise + np.abs(plant.origin))
    ends = np.r_[sizes, 4 * np.abs(plant.set_points[:, -1]), 4 * np.abs(plant.input_origin)]
    if (ends > far).any():
        raise Rejected(f"the states are too large for {dtype}")
    gains = [gain_of(F) / _LEAST_TOP, gain_of(plant.miss), 1.0]
    for W, b, _, _ in loop.stored:
        gains.append(gains[-1] * gain_of(np.column_stack([W, b])))
    gains += [gains[-1] * gain_of(rows) for face in loop.faces for rows in face]
    if not max(gains) * far <= 2.0 ** TYPES[dtype][1] or (len(plant.miss) and (reach * far < 1).any()):
        raise Rejected(f"the law can overflow in {dtype}")
    if any((part.lower > part.upper).any() for part in (fixed, fixed.set_points) if part):
        raise Rejected(f"a range is too narrow for {dtype}")
    if len(plant.miss) and 2 * guard(loop, F, reach, dtype).max() > 1:
        raise Rejected(f"noise and rounding in {dtype} leave the governor no room")


def gain_of(rows: Exact) -> float:
    """More than these rows can enlarge the largest entry, rounding included."""
    return 2 * max(1.0, rows.shape[1] * float(np.abs(rows.astype(float)).max(initial=0)))
