"""The step of `z' = (M + Δ(t)) z` over a sample, where Δ may change at any time. Time is counted in samples.

Δ(t) is `Σ θ_k(t) G_k` with each θ_k in [−1, 1], plus a rest within R, entry by entry. Variation of constants, used
twice, gives the step as

    exp(M) + ∫ exp(M (1 − s)) Δ(s) exp(M s) ds + a term of second order.

Write H_k(s) for that integrand with G_k in the place of Δ. If it did not depend on s, the integral would be the sum of
the H_k times the means of the θ_k, which lie in [−1, 1] too. So it is, with the mean of H_k, for a θ_k that is held
through the sample. All else goes into the gap.

Those bounds ignore that a fast mode dies out. `in_parts` takes them for short parts of the sample, and joins the parts.
"""

from fractions import Fraction
from functools import reduce
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...numbers import Exact, identity, product, rounded_up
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


class Sample(NamedTuple):
    """As `Flow`. During each part, x is within `slack @ |z(0)|` of `waypoint @ z(0)`."""

    centre: Exact
    directions: list[Exact]
    gap: Exact
    waypoints: list[Exact]
    slacks: list[Exact]


def in_parts(M: Exact, directions: list[Exact], held: list[bool], R: Exact, parts: int) -> Sample:
    """Part j has the step C + δ_j. If Φ_j is the step over the first j parts, Φ_j = C^j + Σ_i<j C^(j−1−i) δ_i Φ_i."""
    n, size = M.shape
    share = Fraction(1, parts)
    part = flow(M * share, [G * share for G in directions], held, R * share)
    C = np.vstack([part.centre, identity(size)[n:]])
    powers = list(accumulate([C] * parts, product, initial=identity(size)))
    sizes = [rounded_up(np.abs(power)) for power in powers]
    onward = [one[:n, :n] for one in sizes[-2::-1]]  # from the end of each part to that of the sample
    width = rounded_up(sum(map(np.abs, part.directions), part.gap))  # of each δ
    apart = [0 * C]  # |Φ_j − C^j|
    pushes = []
    for j in range(parts - 1):
        pushes.append(rounded_up(product(width, sizes[j] + apart[j])))
        apart.append(np.vstack([rounded_up(product(np.hstack(onward[-j - 1 :]), np.vstack(pushes))), 0 * C[n:]]))
    rests = [product(part.gap, size) + product(width, off) for size, off in zip(sizes, apart)]
    gap = product(np.hstack(onward), np.vstack(rests))
    whole = []
    for G, still in zip(part.directions, held):
        H = np.array([_chain(after[:n, :n], G, before) for after, before in zip(powers[-2::-1], powers)])
        whole.append(H.sum(0))
        if not still:
            gap = gap + np.abs(H - whole[-1] * share).sum(0)
    slacks = [off[:n] + product(part.drift, size + off) for size, off in zip(sizes, apart)]
    return Sample(powers[-1][:n], whole, gap, [power[:n] for power in powers[:-1]], slacks)


def _chain(*factors: Exact) -> Exact:
    return reduce(product, factors)
