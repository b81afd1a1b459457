"""Symbols for some products of pinned symbols, so that those products leave no remainder.

A move's way times its progress is such a product, and so is an unknown gain times a set point. As a remainder, either
would count as noise that jumps at every sample. A product of numbers in [−1, 1] lies there too, so all else that is
done with forms may take these symbols as free.
"""

from dataclasses import replace
from functools import cache
from itertools import permutations

import numpy as np

from .bounds import SLACK, TINY, Array
from .forms import Form, Symbols, applied, widened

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
        self._stand_ins: list[tuple[slice, Array, Form]] = []

    def renew(self, count: int) -> None:
        """For another sample, in which so many symbols after the pinned ones are taken."""
        self.count, self.sample = self.pinned + count, self.sample + 1
        self._stand_ins = []

    def stand_in(self, v: Form, most: Array) -> tuple[Form, Form]:
        """The same value if its *stray* is at most `most`, with a new symbol for that; and the stray.

        The stray is all of v but its centre and its pinned symbols.
        """
        stray = self.form(0 * v.centre, v.generators * (np.arange(v.width) >= self.pinned), v.error)
        half = np.minimum(most, stray.bounds.size) + TINY**0.25
        pinned = replace(v, generators=v.generators[..., : self.pinned])
        generators = self.with_generators(pinned, half[..., None] * np.eye(len(v)))
        self._stand_ins.append((slice(self.count - len(v), self.count), half, stray))
        return self.form(v.centre, generators, 0 * half), stray

    def restored(self, v: Form) -> Form:
        """In the symbols that the stand-ins stand for."""
        generators, error, size = widened(v.generators, self.count).copy(), v.error, v.size
        for own, half, stray in reversed(self._stand_ins):
            weights = generators[..., own] / half[:, None]
            generators[..., own] = 0
            generators[..., : stray.width] += weights @ stray.generators
            size = size + applied(np.abs(weights), stray.size)
            error = error + applied(np.abs(weights), stray.error) + SLACK * size
        return Form(v.centre, generators, error, v.bounds, size)

    def narrowed(self, v: Form) -> Form:
        """A stand-in has lost how a feedback opposes the state."""
        if not self._stand_ins:
            return v
        other = self.restored(v)
        return v.known(self.form(other.centre, other.generators, other.error).bounds)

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
