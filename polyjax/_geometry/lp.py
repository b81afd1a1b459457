"""Thousands of small linear programs over the same rows, solved together.

A solver call costs far more than the few pivots that one of these programs needs, so the dual simplex
method runs on the whole batch in NumPy. It is not trusted: each bound comes from weak duality, which
holds for any non-negative multipliers, and programs that it leaves open go to HiGHS.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from polyjax._tolerances import LP_FEASIBLE, LP_GAP, LP_PIVOT
from polyjax._types import Indices, Matrix, Vector

_CHUNK_ENTRIES = 400_000  # keeps the table of violations in the cache


class Optima(NamedTuple):
    """One entry a program. `rows` index G; larger indices stand for the box and have no multiplier."""

    bound: Vector
    point: Matrix
    rows: Indices
    multipliers: Matrix


def maximize(
    objectives: Float[np.ndarray, "#batch d"],
    G: Float[np.ndarray, "rows d"],
    g: Float[np.ndarray, "*#batch rows"],
    lower: Vector,
    upper: Vector,
) -> Optima:
    """Maximise each objective over `G z <= g` within a finite box.

    `bound` is always an upper bound, and the optimum when the program is feasible.
    """
    objectives, g = np.atleast_2d(objectives), np.atleast_2d(g)
    count, d = np.broadcast_shapes(objectives.shape[:1], g.shape[:1])[0], len(lower)
    objectives, g = np.broadcast_to(objectives, (count, d)), np.broadcast_to(g, (count, len(G)))
    size = max(1, _CHUNK_ENTRIES // (len(G) + d * d))
    parts = [_solve(objectives[k : k + size], G, g[k : k + size], lower, upper) for k in range(0, max(count, 1), size)]
    return Optima(*(np.concatenate(column) for column in zip(*parts)))


def _solve(c: Matrix, G: Matrix, g: Matrix, lower: Vector, upper: Vector) -> Optima:
    count, d = c.shape
    rows = np.vstack([G, np.eye(d), -np.eye(d)])
    limits = np.hstack([g, np.broadcast_to(np.r_[upper, -lower], (count, 2 * d))])
    reach = np.maximum(np.maximum(-lower, upper), 1.0)

    def assess(basis: Indices, weights: Matrix) -> tuple[Vector, Matrix]:
        weights = np.where((basis < len(G)) & (weights > 0) & np.isfinite(weights), weights, 0.0)
        residual = c - np.einsum("bk,bkd->bd", weights, rows[basis])
        bound = (weights * np.take_along_axis(limits, basis, 1)).sum(1)
        return bound + np.maximum(residual * lower, residual * upper).sum(1), weights

    with np.errstate(all="ignore"):
        basis, point, weights = _dual_simplex(c, rows, limits, reach)
        bound, weights = assess(basis, weights)
        gap = np.abs(bound - (c * point).sum(1))
        excess = (point @ rows.T - limits).max(1, initial=0.0)
        solved = (gap <= LP_GAP * (np.abs(c).sum(1) + np.abs(bound))) & (excess <= 100 * LP_FEASIBLE)
    if not solved.all():
        for k in np.flatnonzero(~solved):
            point[k], basis[k], weights[k] = _highs(c[k], G, g[k], lower, upper)
        bound, weights = assess(basis, weights)
    return Optima(bound, point, basis, weights)


def _dual_simplex(c: Matrix, rows: Matrix, limits: Matrix, reach: Vector) -> tuple[Indices, Matrix, Matrix]:
    """Start at the best corner of the box, and swap the most violated row in until none is left."""
    count, d = c.shape
    sign = np.where(c >= 0, 1.0, -1.0)
    basis = len(rows) - 2 * d + np.arange(d) + d * (c < 0)
    inverse = sign[:, :, None] * np.eye(d)
    # Unequal nudges break the ties on which the method could cycle.
    nudge = LP_FEASIBLE * (1 + np.sqrt(np.arange(2, d + 2)) % 1) / reach
    dual = np.abs(c) + nudge * np.abs(c).max(1, keepdims=True, initial=1e-300)
    # The programs that are still open are kept packed, so that a pivot gathers nothing.
    live = each = np.arange(count)
    open_limits, open_inverse, right = limits, inverse.copy(), limits[each[:, None], basis]
    for _ in range(60 + 25 * d):
        excess = np.einsum("bdk,bk->bd", open_inverse, right) @ rows.T
        excess -= open_limits
        entering = excess.argmax(1)
        step = np.einsum("bd,bdk->bk", rows[entering], open_inverse)
        usable = step > LP_PIVOT * np.abs(step).max(1, keepdims=True)
        going = (excess[each, entering] > LP_FEASIBLE) & usable.any(1)
        if not going.all():
            inverse[live[~going]] = open_inverse[~going]
            packed = (live, entering, step, usable, dual, right, open_limits, open_inverse)
            live, entering, step, usable, dual, right, open_limits, open_inverse = (part[going] for part in packed)
            each = each[: len(live)]
        if not len(live):
            break
        ratios = np.where(usable, dual / step, np.inf)
        leaving = ratios.argmin(1)
        length = ratios[each, leaving]
        dual = np.maximum(dual - length[:, None] * step, 0.0)
        dual[each, leaving] = length
        column = open_inverse[each, :, leaving] / step[each, leaving][:, None]
        open_inverse -= np.einsum("bd,bk->bdk", column, step)
        open_inverse[each, :, leaving] = column
        basis[live, leaving], right[each, leaving] = entering, open_limits[each, entering]
    inverse[live] = open_inverse
    # One step of iterative refinement removes what the updates of the inverse have accumulated.
    active, right = rows[basis], np.take_along_axis(limits, basis, 1)
    point = np.einsum("bdk,bk->bd", inverse, right)
    point += np.einsum("bdk,bk->bd", inverse, right - np.einsum("bkd,bd->bk", active, point))
    weights = np.einsum("bd,bdk->bk", c, inverse)
    weights += np.einsum("bd,bdk->bk", c - np.einsum("bk,bkd->bd", weights, active), inverse)
    return basis, point, weights


def _highs(c: Vector, G: Matrix, g: Vector, lower: Vector, upper: Vector) -> tuple[Vector, Indices, Vector]:
    from scipy.optimize import linprog

    d, size = len(c), np.abs(c).max() or 1.0
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    answer = linprog(-c / size, G, g, bounds=np.c_[lower, upper], options=options)
    if answer.status != 0:  # no multipliers: the bound of the box alone still holds
        return np.full(d, np.nan), np.full(d, len(G)), np.zeros(d)
    weights = np.r_[-answer.ineqlin.marginals * size, np.zeros(d)]
    basis = np.argsort(-weights)[:d]
    return answer.x, basis, weights[basis]
