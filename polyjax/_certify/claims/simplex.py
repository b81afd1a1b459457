"""Multipliers that show a form to be non-negative on a cone, by the dual simplex method in integers.

It is for the few forms that floating point cannot settle: those that touch zero, and those on very thin cones.
"""

from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Exact, identity, integers, primitive

Proof = list  # [scale, rows, multipliers]: scale * form is that sum of rows
_MAX_PIVOTS = 1000


def exact_proof(rows: Exact, form: Exact, likely: Sequence[int], unit: Exact, tick: Callable[[], None]) -> Proof | None:
    """None if the form is negative somewhere on `{rows @ z >= 0}`. The search starts from the rows `likely`.

    Some independent rows span a larger cone. The plane on which their sum is 1 cuts a simplex from it, whose
    lowest vertex is the start. `rays[k]` is positive for the row `basis[k]` and zero for the others, and the sum
    has the place `apex`. `unit` gives the variables' sizes, which only guide the choice of pivots.
    """
    size = len(form)
    rays, basis = identity(size), [-1] * size
    for row in (*likely, *range(len(rows))):
        if -1 not in basis:
            break
        values = rays @ rows[row]
        if (free := next((k for k in range(size) if basis[k] < 0 and values[k]), None)) is not None:
            rays, basis[free] = _pivoted(rays, values, free), row
    if -1 in basis:
        return None
    summed, lengths = list(basis), np.abs(rows * unit).max(1)
    weights = [Fraction(1, 1 << lengths[row].bit_length()) for row in summed]
    total = np.array(weights, object) @ rows[summed]
    whole = integers(total)[0]
    apex = min(range(size), key=lambda k: Fraction(rays[k] @ form, rays[k] @ whole))
    rays = _pivoted(rays, rays @ whole, apex)
    for _ in range(_MAX_PIVOTS):
        tick()
        if rays[apex] @ form >= 0:
            break
        slack = rows @ rays[apex]
        if not len(violated := np.flatnonzero(slack < 0)):
            return None
        entering = int(violated[np.argmax((-slack[violated] << 64) // lengths[violated])])
        values, costs = rays @ rows[entering], rays @ form
        candidates = [apex, *(k for k in range(size) if values[k] > 0)]
        leaving = min(candidates, key=lambda k: Fraction(costs[k], values[k]))
        rays, basis[leaving] = _pivoted(rays, values, leaving), entering
        if leaving == apex:  # the sum is no longer needed
            summed, weights, total = [entering], [Fraction(1)], rows[entering]
            break
    else:
        return None
    share = Fraction(rays[apex] @ form) / (rays[apex] @ total)
    used = {row: share * weight for row, weight in zip(summed, weights)}
    for k in set(range(size)) - {apex}:
        used[basis[k]] = used.get(basis[k], 0) + Fraction(rays[k] @ form, rays[k] @ rows[basis[k]])
    support = [row for row, multiplier in used.items() if multiplier]
    multipliers, scale = integers(np.array([used[row] for row in support], object))
    return [scale, support, multipliers.tolist()]


def _pivoted(rays: Exact, values: Exact, k: int) -> Exact:
    """The rays after the row with these values has taken place k."""
    sign = 1 if values[k] > 0 else -1
    result = sign * (rays * values[k] - np.outer(values, rays[k]))
    result[k] = sign * rays[k]
    return primitive(result)
