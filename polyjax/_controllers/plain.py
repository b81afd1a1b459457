"""The selection controller where its contraction rows never bind: a gain, projected onto the input limits.

It then has a few regions, given by inequalities, however many states and facets the set has.
"""

import math
from itertools import combinations

import numpy as np

from polyjax._controllers.selection import Selection
from polyjax._geometry.lp import maximize
from polyjax._geometry.piecewise import Piecewise, affine
from polyjax._geometry.polytope import on_boundary
from polyjax._sets.frame import Frame
from polyjax._tolerances import HAS_INTERIOR, ON_FACET
from polyjax._types import Matrix

_MAX_ACTIVE_SETS = 1000
_PROBES = 500


def plain_regions(frame: Frame, selection: Selection) -> Piecewise | None:
    """Φ on the set, in scaled units, if linear programs show that the contraction rows can be left out."""
    if (projected := _projected(frame, selection)) is None:
        return None
    x = on_boundary(frame.F, frame.shape, _PROBES, np.random.default_rng(0))
    if frame.next_level(x, projected(np, x))[0].max() >= frame.attained:
        return None
    # Below this level only conditions through the origin bind, so the controller is homogeneous there.
    rows = projected.conditions.reshape(-1, frame.plant.states + 1)
    rows = rows[np.abs(rows[:, -1]) > ON_FACET]
    lowest = 1 / frame.support(rows[:, :-1] / -rows[:, -1:]).max(initial=1.0)
    return projected if all(_contracts(frame, *region, lowest / 2) for region in zip(*projected)) else None


def _projected(frame: Frame, selection: Selection) -> Piecewise | None:
    """The optimum under the input limits alone: one region for each set of limits that bind together in the set."""
    (U, K, _), limits, m = selection.whitened(np), frame.plant.input, frame.plant.inputs
    gain, always = np.pad(K, ((0, 0), (0, 1))), -np.eye(frame.plant.states + 1)[-1:]
    if (frame.support(limits.rows @ K) <= limits.bounds).all():
        return Piecewise.of([always], [gain])
    if sum(math.comb(len(limits), size) for size in range(m + 1)) > _MAX_ACTIVE_SETS:
        return None
    N, room = limits.rows @ U, np.column_stack([-limits.rows @ K, limits.bounds])
    conditions, maps = [], []
    for active in (list(rows) for size in range(m + 1) for rows in combinations(range(len(limits)), size)):
        if active and np.linalg.matrix_rank(limits.rows[active]) < len(active):
            continue
        weights = np.linalg.solve(N[active] @ N[active].T, room[active])  # the multipliers, negated
        z = N[active].T @ weights
        rows = np.vstack([np.delete(N @ z - room, active, axis=0), weights])
        size = np.abs(rows[:, :-1]).max(1)
        varying = size > ON_FACET * (1 + np.abs(rows).max())
        if (rows[~varying, -1] > ON_FACET).any():
            continue
        rows = rows[varying] / size[varying, None]
        if _has_interior(frame, rows):
            conditions.append(np.vstack([always, rows]) if not len(rows) else rows)
            maps.append(U @ z + gain)
    return Piecewise.of(conditions, maps) if maps else None


def _has_interior(frame: Frame, conditions: Matrix) -> bool:
    n, rows = frame.plant.states, np.vstack([frame.F, conditions[:, :-1]])
    widened = np.column_stack([rows, np.linalg.norm(rows, axis=1)])
    lower, upper = np.r_[-np.ones(n), -1e3], np.ones(n + 1)
    bounds = np.r_[np.ones(len(frame.F)), -conditions[:, -1]]
    return bool(maximize(np.eye(n + 1)[n], widened, bounds, lower, upper).bound[0] > HAS_INTERIOR)


def _contracts(frame: Frame, conditions: Matrix, law: Matrix, lowest: float) -> bool:
    """Whether each row has room to spare in the region, for x in t·S and t from `lowest` to one."""
    (FA, FB, push), n = frame.rows, frame.plant.states
    rows = np.block([[frame.F, -np.ones((len(frame.F), 1))], [conditions[:, :-1], np.zeros((len(conditions), 1))]])
    bounds = np.r_[np.zeros(len(frame.F)), -conditions[:, -1]]
    excess = np.column_stack([FA + FB @ law[:, :-1], push - frame.attained])
    most = maximize(excess, rows, bounds, np.r_[-np.ones(n), lowest], np.ones(n + 1)).bound
    return bool((push < frame.attained).all() and (most + affine(FB @ law, np.zeros((1, n)))[0] < 0).all())
