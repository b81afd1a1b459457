"""A set for tracking in the plant's own variables (z, v): its core, and the set point that each start takes."""

import numpy as np

from polyjax._geometry import polytope
from polyjax._model.goals import Starts, Tracking
from polyjax._types import Matrix, Vector

_MAX_ROUNDS = 200
_INSIDE = 1e-6  # of the range: a start's set point stays this far within it, for the solver's tolerance and rounding


def on_set_points(F: Matrix, tracking: Tracking, unit: Vector) -> Matrix | None:
    """Rows on y as rows on (z, v). None if they leave out the operating point, which `F y <= 1` cannot express."""
    middle, half = (tracking.upper + tracking.lower) / 2, (tracking.upper - tracking.lower) / 2
    on_z, on_v = F[:, : len(unit)] / unit, F[:, len(unit) :] / half
    bounds = 1 + on_v @ middle
    return np.hstack([on_z, on_v - on_z @ tracking.X]) / bounds[:, None] if (bounds > 0).all() else None


def core_of(F: Matrix, tracking: Tracking, unit: Vector, reach: Vector) -> Matrix:
    """The errors that the set, given on y, admits at every set point; enlarged until they hold the set.

    The law contracts each set point's section of the set, so it contracts what they have in common.
    """
    n = len(unit)
    common = polytope.minimal(F[:, :n] / (1 - np.abs(F[:, n:]).sum(1, keepdims=True)))
    size = polytope.support(F, np.pad(common, ((0, 0), (0, F.shape[1] - n))), reach).max()
    on_z = common / (size * (1 + _INSIDE)) / unit
    return np.hstack([on_z, -on_z @ tracking.X])


def entry_map(F: Matrix, tracking: Tracking, start: Starts, unit: Vector) -> tuple[Matrix, Vector, float]:
    """`v = gain z + offset`, within the range, which takes the starts deepest into the set, and the share it holds.

    It is a linear program with rows for each start, of which only those that bind are added.
    """
    from scipy.optimize import linprog

    n, q = len(unit), len(tracking.C)
    middle, half = (tracking.upper + tracking.lower) / 2, (tracking.upper - tracking.lower) / 2
    X, centre = tracking.X * half / unit[:, None], tracking.X @ middle / unit
    # Each row reads: on_z @ (z / unit) + on_v @ v − on_level * level <= room, with v in the unit box.
    on_z = np.vstack([F[:, :n], np.zeros((2 * q, n))])
    on_v = np.vstack([F[:, n:] - F[:, :n] @ X, np.eye(q), -np.eye(q)])
    on_level, room = np.r_[np.ones(len(F)), np.zeros(2 * q)], np.r_[F[:, :n] @ centre, np.full(2 * q, 1 - 2 * _INSIDE)]
    law, level, G, g = np.zeros((q, n + 1)), 0.0, np.zeros((0, q * (n + 1) + 1)), np.zeros(0)
    best: tuple[float, Matrix] = (np.inf, law)
    for _ in range(_MAX_ROUNDS):
        rows = (on_z + on_v @ law[:, :n]) / unit
        needed = start.support(rows) + on_v @ law[:, n] - room
        if needed[len(F) :].max() <= _INSIDE and needed[: len(F)].max() < best[0]:
            best = float(needed[: len(F)].max()), law
        excess = needed - on_level * level
        worst = np.argsort(-excess)[: min(int((excess > _INSIDE).sum()), 60)]
        if not len(worst):
            break
        z = np.array([np.r_[start.farthest(row) / unit, 1.0] for row in rows[worst]])
        G = np.vstack([G, np.column_stack([(on_v[worst, :, None] * z[:, None]).reshape(len(z), -1), -on_level[worst]])])
        g = np.r_[g, room[worst] - (on_z[worst] * z[:, :n]).sum(1)]
        answer = linprog(np.eye(G.shape[1])[-1], G, g, bounds=[(-100, 100)] * (G.shape[1] - 1) + [(0, None)])
        if answer.status != 0:
            break
        law, level = answer.x[:-1].reshape(q, n + 1), answer.x[-1]
    level, law = best
    return half[:, None] * law[:, :n] / unit, middle + half * law[:, n], 1 / max(level, 1e-300)
