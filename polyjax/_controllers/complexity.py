"""The paper's complexity bound (Proposition 2)."""

import math
from itertools import combinations_with_replacement, count
from typing import NamedTuple

from polyjax._problem import values


class ComplexityBound(NamedTuple):
    """The number of hidden layers, their equal width, and the unequal widths with the fewest neurons."""

    depth: int
    width: int
    widths: tuple[int, ...]


def complexity_bound(regions: int, states: int) -> ComplexityBound:
    """The least network that can have this many affine regions. It is necessary, and far from sufficient.

    With L = ⌈log₂(n + 1)⌉ layers of widths n_j >= n, the bound is Π_j Σ_{i<=n} C(n_j, i) >= regions.
    Among the widths with the fewest neurons, those whose count exceeds `regions` least are returned.

    >>> complexity_bound(61, states=2)
    ComplexityBound(depth=2, width=4, widths=(5, 2))
    """
    regions, n = values.integer("regions", regions, 1, 10**6), values.integer("states", states, 1, 1000)
    depth = n.bit_length()

    def capacity(widths: tuple[int, ...]) -> int:
        return math.prod(sum(math.comb(width, i) for i in range(n + 1)) for width in widths)

    width = next(width for width in count(n) if capacity((width,) * depth) >= regions)
    if depth == 1:
        return ComplexityBound(depth, width, (width,))
    candidates = combinations_with_replacement(range(n + depth * (width - n), n - 1, -1), depth)
    enough = (widths for widths in candidates if sum(widths) <= depth * width and capacity(widths) >= regions)
    return ComplexityBound(depth, width, min(enough, key=lambda widths: (sum(widths), capacity(widths))))
