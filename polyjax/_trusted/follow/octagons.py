"""Tighter remainders of the field within a leap, from bounds on the strays of its variables and of their pairs.

A *stray* is a value less the centre and the pinned symbols of its form. A leap follows one sample on a box of states,
whose corners no run comes near. So the stray of each variable that enters an atom is bounded at both ends of each part
of the sample. For two that meet in a product, so are their scaled sum and difference, which make an octagon. Since
`4 a b = (a + b)² − (a − b)²`, that about halves the product's range. The leap guesses all these bounds, and bears
them out.

The *variables* here are those of the field, and then its slabs.
"""

from typing import NamedTuple

import numpy as np

from .bounds import SLACK, TINY, Array, Bounds, joined_bounds
from .equations import Field
from .forms import Form, applied, joined, widened
from .monomials import Monomials
from .quadratics import expanded
from .recursion import total

_MOST_PAIRS = 8


class Spot(NamedTuple):
    """The variables are `pinned @ (1, p)` plus strays. `most` bounds those, and then their sums and differences."""

    pinned: Array
    most: Array


class Line(NamedTuple):
    """The field is `offset + slopes @ v + shared @ η`, give or take `error`, with |η| <= 1."""

    offset: Form
    slopes: Array
    shared: Array
    error: Array


class Octagons:
    """For the samples of one run. The first `moving` variables of the field depend on the loop's past."""

    def __init__(self, field: Field, moving: int, symbols: Monomials) -> None:
        self._field, self._symbols = field, symbols
        self._rows = np.vstack([np.eye(len(field.bent)), field.slabs])
        moves = self._rows[:, :moving].any(1)
        pairs = np.array(field.meeting, int).reshape(-1, 2)
        self._pairs = pairs[np.asarray(moves)[pairs].all(1)][:_MOST_PAIRS]
        count = len(self._rows)
        self._assumed = np.r_[np.flatnonzero(moves & field.entering), count : count + 2 * len(self._pairs)]
        self.size = len(self._assumed)  # of the guess for one spot
        self._ways: Array | None = None
        self._guess = np.zeros((1, 0))
        self.strays: list[Form] = []

    def renew(self, guess: Array, rescaled: bool) -> None:
        """For another sample, whose spots take their bounds from the guess in turn."""
        self._guess, self.strays = guess, []
        self._ways = None if rescaled else self._ways

    def spot(self, v: Form) -> Spot:
        """It holds if the new entry of `strays` keeps to its guess."""
        symbols, first = self._symbols, self.size * len(self.strays)
        y = symbols.affine(self._rows, 0.0, v)
        generators = widened(y.generators, max(y.width, symbols.pinned))
        stray = symbols.form(0 * y.centre, generators * (np.arange(generators.shape[2]) >= symbols.pinned), y.error)
        guess = np.full((len(self._guess), len(y) + 2 * len(self._pairs)), np.inf)
        guess[:, self._assumed] = self._guess[:, first : first + self.size]
        if self._ways is None:
            self._ways = self._scaled(np.minimum(guess[:, : len(y)], stray.bounds.size))
        stray = joined([stray, symbols.affine(self._ways, 0.0, stray)]) if len(self._pairs) else stray
        self.strays.append(stray[self._assumed])
        pinned = np.concatenate([y.centre[..., None], generators[..., : symbols.pinned]], 2)
        return Spot(pinned, np.minimum(guess, stray.bounds.size))

    def _scaled(self, sizes: Array) -> Array:
        """The rows of the sums, and then of the differences. Any scales would be as sound."""
        weights = 1 / np.clip(np.nan_to_num(sizes, nan=1.0), TINY**0.25, TINY**-0.25)
        first, second = (np.eye(sizes.shape[1])[own] * weights[:, None] for own in self._pairs.T)
        return np.concatenate([first + second, first - second], 1)

    def blurred(self, spot: Spot, radius: Array) -> Spot:
        """For any values whose first few variables of the field are within `radius` of these."""
        return self._wider(spot, radius @ np.abs(self._rows[:, : radius.shape[1]]).T)

    def _wider(self, spot: Spot, radius: Array) -> Spot:
        assert self._ways is not None
        return Spot(spot.pinned, (spot.most + np.hstack([radius, applied(np.abs(self._ways), radius)])) * (1 + SLACK))

    def between(self, first: Spot, last: Spot) -> Spot:
        """For all points on the line from one to the other."""
        middle = (first.pinned + last.pinned) / 2
        way = np.maximum(total(first.pinned - middle), total(last.pinned - middle))
        return self._wider(Spot(middle, np.maximum(first.most, last.most)), way)

    def line(self, spot: Spot, box: Bounds, slabs: Bounds) -> Line:
        """For the variables of this spot that are also within these bounds."""
        outer, count, own = self._symbols, len(self._rows), len(self._field.bent)
        half = spot.most[:, :count] + 1e-9 * total(spot.pinned) + TINY**0.25
        inner = _Paired(outer, *self._products(spot.most, half))
        base = inner.form(spot.pinned[..., 0], spot.pinned[..., 1:], 0 * half)
        y = inner.form(base.centre, inner.with_generators(base, half[..., None] * np.eye(count)), 0 * half)
        y = y.known(joined_bounds([box, slabs]))
        field = self._field
        found = expanded(field, inner, y) if field.is_nested else field.form(inner, y[:own], slabs, y[own:])
        generators = widened(found.generators, max(found.width, inner.pinned + count))
        pinned, probes, shared = np.split(generators, [inner.pinned, inner.pinned + count], 2)
        slopes = probes / half[:, None]
        offset = outer.add(outer.form(found.centre, pinned, 0 * found.error), -outer.affine(slopes, 0.0, base))
        rounding = SLACK * (found.size + applied(np.abs(slopes), box.size @ np.abs(self._rows).T))
        return Line(offset, slopes @ self._rows, shared, found.error + rounding)

    def _products(self, most: Array, half: Array) -> tuple[Array, Array]:
        """The middles and the radii of the products of two strays, each over its `half`."""
        assert self._ways is not None
        (i, j), count = self._pairs.T, half.shape[1]
        lower = np.tile(np.eye(count) - 1, (len(half), 1, 1))
        upper = np.ones_like(lower)
        scaled, each = self._ways * half[:, None], np.arange(len(i))
        unit = 4 * scaled[:, each, i] * scaled[:, each, j] * (1 - SLACK)
        sums, differences = np.split(np.square(most[:, count:]), 2, 1)
        lower[:, i, j] = lower[:, j, i] = -np.minimum(differences / unit, 1)
        upper[:, i, j] = upper[:, j, i] = np.minimum(sums / unit, 1)
        return (lower + upper) / 2, (upper - lower) / 2 + SLACK


class _Paired(Monomials):
    """The first symbols after the pinned ones are such that each product of two is within `radii` of `middles`."""

    def __init__(self, like: Monomials, middles: Array, radii: Array) -> None:
        super().__init__(like.plain, like.pairs)
        self._middles, self._radii = middles[:, None], radii[:, None]
        self._own = slice(self.pinned, self.pinned + middles.shape[1])

    def _paired(self, a: Array, b: Array) -> tuple[Array, Array] | None:
        if min(a.shape[2], b.shape[2]) < self._own.stop:
            return None
        terms = a[..., self._own, None] * b[..., None, self._own]
        both = (terms + terms.mT) / 2
        saved = np.abs(terms) * (1 - 4 * SLACK) - np.abs(both) * self._radii
        return (both * self._middles).sum((2, 3)), saved.sum((2, 3))
