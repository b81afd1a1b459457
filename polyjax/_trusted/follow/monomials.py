"""Symbols for some products of pinned symbols, so that those products leave no remainder.

A move's way times its progress is such a product, and so is an unknown gain times a set point. As a remainder, either
would count as noise that jumps at every sample. A product of numbers in [−1, 1] lies there too, so all else that is
done with forms may take these symbols as free.
"""

from functools import cache
from itertools import permutations

import numpy as np

from .bounds import Array
from .forms import Form, Symbols

TIMES = 2  # polynomials of the time within a leap
Pairs = tuple[tuple[int, int], ...]


class Monomials(Symbols):
    """The `lasting` symbols p are `plain` ones, and then the products of these `pairs` of them.

    After those come the products of each of (1, p) with each of the times. All of them count as pinned.
    """

    def __init__(self, plain: int, pairs: Pairs = ()) -> None:
        self.plain, self.pairs, self.lasting = plain, pairs, plain + len(pairs)
        super().__init__(self.lasting + (1 + self.lasting) * TIMES)
        self._first, self._second, self._product = _products(plain, pairs)

    def apart(self) -> Symbols | None:
        return Monomials(self.plain, self.pairs) if self.pairs else None

    def _point(self, v: Form) -> Array:
        """The centre leaves the least remainder, unless the bounds cut off much on one side."""
        middle = v.bounds.middle
        return np.where(np.abs(v.centre - middle) <= 0.2 * (v.bounds.upper - v.bounds.lower), v.centre, middle)

    def _crossed(self, a: Array, b: Array) -> tuple[Array, Array] | None:
        used = np.zeros((2, self.pinned), bool)
        for own, generators in zip(used, (a, b)):
            own[: generators.shape[-1]] = generators[..., : self.pinned].any((0, 1, 2))
        if not (chosen := used[0, self._first] & used[1, self._second]).any():
            return None
        terms = a[..., self._first[chosen]] * b[..., self._second[chosen]]
        return terms.sum(1) @ np.eye(self.pinned)[self._product[chosen]], np.abs(terms).sum(3).sum(1)


@cache
def _products(plain: int, pairs: Pairs) -> Array:
    """The two symbols and their product, wherever that is a symbol too. The times are the factors below zero."""
    lasting = [*((k,) for k in range(plain)), *pairs]
    factors = [*lasting, *((*own, -1 - k) for own in [(), *lasting] for k in range(TIMES))]
    places = {tuple(sorted(own)): k for k, own in enumerate(factors)}
    found = [(i, j, places.get(tuple(sorted(a + b)))) for (i, a), (j, b) in permutations(enumerate(factors), 2)]
    return np.array([row for row in found if row[2] is not None], int).reshape(-1, 3).T
