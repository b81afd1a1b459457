"""The step of `z' = (M + Δ(t)) z` over a sample, where Δ may change at any time. Time is counted in samples.

Δ(t) is `Σ θ_k(t) G_k` with each θ_k in [−1, 1], plus a rest within R, entry by entry. Variation of constants, used
twice, gives the step as

    exp(M) + ∫ exp(M (1 − s)) Δ(s) exp(M s) ds + a term of second order.

Write H_k(s) for that integrand with G_k in the place of Δ. If it did not depend on s, the integral would be the sum of
the H_k times the means of the θ_k, which lie in [−1, 1] too. So it is, with the mean of H_k, for a θ_k that is held
through the sample. All else goes into the gap.
"""

from fractions import Fraction
from functools import reduce
from typing import NamedTuple

import numpy as np

from ...numbers import Exact, product, rounded_up
from ..sampling import exponentials

_PIECES = 8  # of a sample; H_k is computed in the middle of each


class Flow(NamedTuple):
    """A step is within `gap` of `centre + Σ θ_k directions[k]`. Meanwhile x moves by at most `drift @ |z(0)|`."""

    centre: Exact
    directions: list[Exact]
    gap: Exact
    drift: Exact


def flow(M: Exact, directions: list[Exact], held: list[bool], R: Exact) -> Flow:
    """Each matrix has only the rows of the state. Those of the input and the disturbance, which are held, are zero."""
    n, size = M.shape
    M, R, *directions = (np.vstack([part, np.zeros((size - n, size), object)]) for part in (M, R, *directions))
    width = sum(map(np.abs, directions), R)
    # No transition over any part of the sample, with Δ or without, has an entry larger than this has.
    growth = np.where(np.eye(size, dtype=bool), np.maximum(M + width, 0), np.abs(M) + width)
    most = rounded_up(sum(exponentials(growth[None]))[0])  # type: ignore[index]
    times = [Fraction(2 * piece + 1, 2 * _PIECES) for piece in range(_PIECES)]
    (*inside, step), errors = exponentials(np.array([M * time for time in (*times, 1)]))
    error = errors.max(0)
    means = []
    gap = error + _chain(most, width, most, width, most) * Fraction(1, 2) + _chain(most, R, most)
    gap += _chain(error, width, most) + _chain(most + error, width, error)
    for G, still in zip(directions, held, strict=True):
        H = np.array([_chain(after, G, before) for after, before in zip(inside[::-1], inside)])
        means.append(H.sum(0) * Fraction(1, _PIECES))
        turned = product(G, M) - product(M, G)  # in the place of G, it gives the derivative of H_k
        if still:  # the error of the midpoint rule
            gap += _chain(most, np.abs(product(turned, M) - product(M, turned)), most) * Fraction(1, 24 * _PIECES**2)
        else:  # s is on average a quarter of a piece from a middle
            gap += np.abs(H - means[-1]).sum(0) * Fraction(1, _PIECES)
            gap += _chain(most, np.abs(turned), most) * Fraction(1, 4 * _PIECES)
    return Flow(step[:n], [mean[:n] for mean in means], gap[:n], product(np.abs(M) + width, most)[:n])


def _chain(*factors: Exact) -> Exact:
    return reduce(product, factors)
