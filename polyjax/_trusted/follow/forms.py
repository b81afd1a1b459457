"""Affine forms: a centre, plus generators times symbols that all forms share, plus an error of the form's own.

The symbols of the `ball` lie together in the Euclidean unit ball, and each other one in [−1, 1]. So a vector of forms
is a zonotope plus an ellipsoid. A form also has bounds. They may be tighter than the rest says, and then an operation
need only be right within them.
"""

from dataclasses import dataclass

import numpy as np

from ..numbers import Rejected
from .bounds import MAX_TERMS, SLACK, TINY, Array, Bounds
from .elementary import Band, band

_NEGLIGIBLE = 2.0**-12  # an error below this share of a form's width is not worth a symbol
_WAYS = np.array([way for t in np.arange(-8, 9) / 8 for way in ((1, t), (t, 1))])
_WAYS /= np.sqrt(np.square(_WAYS).sum(1, keepdims=True))
_BETWEEN = 0.998  # below the cosine of half of the widest angle between those, which is atan(1/8)


@dataclass(slots=True, eq=False)
class Form:
    """Never changed. `size` bounds |centre| + generators + error. Generators that are left off at the end are zero."""

    centre: Array  # (batch or 1, entries), as are the others
    generators: Array  # (batch or 1, entries, symbols)
    error: Array
    bounds: Bounds
    size: Array

    @staticmethod
    def within(bounds: Bounds) -> "Form":
        """A value of which nothing else is known. It has no symbol."""
        centre = bounds.middle
        error = bounds.around(centre)
        return Form(centre, np.zeros((*centre.shape, 0)), error, bounds, np.abs(centre) + error)

    @staticmethod
    def exactly(values: Array) -> "Form":
        values = np.atleast_2d(np.asarray(values, float))
        return Form.within(Bounds(values, values))

    @staticmethod
    def unknown(size: int) -> "Form":
        """It spoils whatever depends on it."""
        return Form.exactly(np.full(size, np.nan))

    @property
    def width(self) -> int:
        return self.generators.shape[-1]

    def __len__(self) -> int:
        return self.centre.shape[-1]

    def __getitem__(self, places: slice | Array | list[int]) -> "Form":
        places = np.array(places, int) if isinstance(places, list) else places
        parts = self.centre[:, places], self.generators[:, places], self.error[:, places]
        return Form(*parts, self.bounds.part(places), self.size[:, places])

    def __neg__(self) -> "Form":
        bounds = Bounds(-self.bounds.upper, -self.bounds.lower)
        return Form(-self.centre, -self.generators, self.error, bounds, self.size)

    def members(self, chosen: Array) -> "Form":
        """Some members of the batch."""
        arrays = self.centre, self.generators, self.error, *self.bounds, self.size
        centre, generators, error, lower, upper, size = (a if len(a) == 1 else a[chosen] for a in arrays)
        return Form(centre, generators, error, Bounds(lower, upper), size)

    def known(self, bounds: Bounds) -> "Form":
        """The same value, which is known to be within these bounds too."""
        return Form(self.centre, self.generators, self.error, self.bounds.meet(bounds), self.size)

    def blurred(self, error: Array) -> "Form":
        """Any value that is within `error` of this one. The error has the shape of the bounds."""
        total = (self.error + error) * (1 + SLACK)
        return Form(self.centre, self.generators, total, self.bounds.widened(error), self.size + error)


def widened(generators: Array, width: int) -> Array:
    if generators.shape[-1] == width:
        return generators
    wide = np.zeros((*generators.shape[:-1], width))
    wide[..., : generators.shape[-1]] = generators
    return wide


def joined(parts: list[Form]) -> Form:
    parts = [part for part in parts if len(part)] or parts[:1]
    if len(parts) == 1:
        return parts[0]
    batch = max(max(len(part.centre), len(part.error), len(part.bounds.lower)) for part in parts)
    entries = sum(map(len, parts))
    centre, error, lower, upper, size = np.empty((5, batch, entries))
    generators = np.zeros((batch, entries, max(part.width for part in parts)))
    end = 0
    for part in parts:
        place = slice(end, end := end + len(part))
        centre[:, place] = part.centre
        generators[:, place, : part.width] = part.generators
        error[:, place] = part.error
        lower[:, place], upper[:, place] = part.bounds
        size[:, place] = part.size
    return Form(centre, generators, error, Bounds(lower, upper), size)


def _sum(a: Array, b: Array) -> Array:
    """Of generators, whose widths may differ."""
    if a.shape[-1] == b.shape[-1]:
        return a + b
    short, long = (a, b) if a.shape[-1] < b.shape[-1] else (b, a)
    shape = (max(len(a), len(b)), max(a.shape[1], b.shape[1]), long.shape[-1])
    if not short.shape[-1] and long.shape == shape:
        return long
    total = np.empty(shape)
    total[...] = long
    total[..., : short.shape[-1]] += short
    return total


def _farthest(v: Form, point: Array) -> Array:
    """How far from the point the form can be, whatever its bounds say."""
    return np.abs(v.centre - point) + (v.size * (1 + SLACK) - np.abs(v.centre))


def applied(matrix: Array, vectors: Array) -> Array:
    return vectors @ matrix.T if matrix.ndim == 2 else (matrix @ vectors[..., None])[..., 0]


class Symbols:
    """The symbols that are in use, and the operations on forms.

    The first `pinned` keep their meaning for a whole run. Then come those of the ball, and then all others. These get
    new meanings in each `sample`.
    """

    def __init__(self, pinned: int = 0, ball: int = 0) -> None:
        self.pinned, self.ball, self.count = pinned, slice(pinned, pinned + ball), pinned + ball
        self.sample = 0
        self._boxed = np.ones(MAX_TERMS)
        self._boxed[self.ball] = 0

    def radius(self, generators: Array) -> Array:
        if not (width := generators.shape[-1]):
            return np.zeros(generators.shape[:-1])
        radius = (np.abs(generators).reshape(-1, width) @ self._boxed[:width]).reshape(generators.shape[:-1])
        if width > self.pinned and self.ball.stop > self.pinned:
            in_ball = generators[..., self.ball]
            radius += np.sqrt(np.einsum("bik,bik->bi", in_ball, in_ball))
        return radius

    def form(self, centre: Array, generators: Array, error: Array, work: Array | float = 0.0) -> Form:
        """`work` bounds the terms from which the rest was computed, and so their rounding."""
        error = error * (1 + SLACK) + (SLACK * work + TINY)
        radius = self.radius(generators) + error
        size = np.abs(centre) + radius
        radius = radius + SLACK * size
        radius += 0 * radius  # an overflow becomes NaN
        if centre.shape != radius.shape or error.shape != radius.shape or generators.shape[:2] != radius.shape:
            centre, error = centre + 0 * radius, error + 0 * radius
            generators = np.broadcast_to(generators, (*radius.shape, generators.shape[-1]))
        return Form(centre, generators, error, Bounds(centre - radius, centre + radius), size)

    def pin(self, bounds: Bounds, first: int) -> Form:
        """Any value within the bounds, by the symbols from `first` on. No other value may be given those."""
        centre, count = bounds.middle, bounds.lower.shape[-1]
        half = np.maximum(bounds.around(centre), TINY**0.25)  # never zero, so that a slope can be read from it
        generators = np.zeros((*centre.shape, first + count))
        generators.reshape(len(centre), -1)[:, first :: first + count + 1] = half
        return Form(centre, generators, np.zeros_like(centre), bounds, np.abs(centre) + half)

    def fresh(self, bounds: Bounds) -> Form:
        """Any value within the bounds, by new symbols."""
        return self.pin(bounds, self._take(bounds.lower.shape[-1]))

    def _take(self, count: int) -> int:
        self.count += count
        if self.count > MAX_TERMS:
            raise Rejected(f"one step of the loop needs more than {MAX_TERMS} symbols")
        return self.count - count

    def with_generators(self, v: Form, columns: Array) -> Array:
        """The generators of v, and then these for new symbols."""
        first = self._take(columns.shape[-1])
        generators = np.zeros((max(len(v.centre), len(columns)), len(v), self.count))
        generators[..., : v.width] = v.generators
        generators[..., first:] = columns
        return generators

    def shared(self, v: Form, wanted: Array | bool = True, negligible: float = _NEGLIGIBLE) -> Form:
        """The same value, with a symbol for the error of each wanted entry, so that its uses cancel."""
        worth = v.error > negligible * (v.bounds.upper - v.bounds.lower) + TINY**0.6
        if not len(places := np.flatnonzero(worth.any(0) & wanted)):
            return v
        columns, error = np.zeros((*v.error.shape, len(places))), v.error.copy()
        columns[:, places, np.arange(len(places))] = error[:, places]
        error[:, places] *= 0
        return Form(v.centre, self.with_generators(v, columns), error, v.bounds, v.size)

    def pinned_only(self, v: Form) -> Form:
        """The same value, in terms that stay valid from step to step."""
        if v.width <= self.pinned:
            return v
        others = v.generators.copy()
        others[..., : self.pinned] = 0
        return self.form(v.centre, v.generators[..., : self.pinned], v.error + self.radius(others)).known(v.bounds)

    def add(self, a: Form, b: Form, error: Array | float = 0.0) -> Form:
        generators = _sum(a.generators, b.generators)
        return self.form(a.centre + b.centre, generators, a.error + b.error + error, a.size + b.size)

    def affine(self, W: Array, b: Array | float, v: Form, error: Array | float = 0.0) -> Form:
        """`W v + b`, with one W for all members or one for each. W and b may be rounded once from the true ones."""
        sizes = np.abs(W)
        error = error + applied(sizes, v.error + SLACK * v.size)
        return self.form(applied(W, v.centre) + b, W @ v.generators, error, np.abs(b))

    def product(self, a: Form, b: Form, error: Array | float = 0.0) -> Form:
        """For any p and q, `a b = q a + p b − p q + (a − p)(b − q)`."""
        p, q = self._point(a), self._point(b)
        generators = _sum(q[..., None] * a.generators, p[..., None] * b.generators)
        size_p, size_q = np.abs(p), np.abs(q)
        centre = q * a.centre + p * (b.centre - q)
        rest = a.bounds.around(p) * b.bounds.around(q)
        work = size_q * (a.size + size_p) + size_p * b.size
        if count := min(a.width, b.width, self.pinned):
            # The square of a symbol is not negative: it is one half, give or take one half.
            squares = 0.5 * a.generators[..., :count] * b.generators[..., :count]
            whole = _farthest(a, p) * _farthest(b, q)
            smaller = whole * (1 + SLACK) - np.abs(squares) @ self._boxed[:count]
            shift = squares @ self._boxed[:count]
            if paired := self._paired(a.generators, b.generators):
                shift, smaller = shift + paired[0], smaller - paired[1]
            if crossed := self._crossed(a.generators[:, None], b.generators[:, None]):
                smaller = smaller - crossed[1]
                generators = _sum(generators, np.where((smaller < rest)[..., None], crossed[0], 0.0))
            centre = centre + np.where(smaller < rest, shift, 0.0)
            work = work + rest
            rest = np.minimum(rest, smaller)
        return self.form(centre, generators, error + size_q * a.error + size_p * b.error + rest, work)

    def times(self, M: Form, v: Form, error: Array | float = 0.0) -> Form:
        """A matrix, which is given column by column, times a vector. It is the sum of such products."""
        shape = (-1, len(v), len(M) // len(v))
        middle, q = self._point(M), self._point(v)
        P, size_q = middle.reshape(shape).swapaxes(1, 2), np.abs(q)

        def by_columns(entries: Array, weights: Array) -> Array:
            return (weights[:, None] @ entries.reshape(shape))[:, 0]

        generators = P @ v.generators
        if M.width:
            moved = q[:, None] @ M.generators.reshape(len(M.generators), len(v), -1)
            generators = _sum(generators, moved.reshape(-1, shape[2], M.width))
        error = error + by_columns(M.error + SLACK * (M.size + np.abs(middle)), size_q)
        error = error + applied(np.abs(P), v.error + SLACK * v.size)
        rest = by_columns(M.bounds.around(middle), v.bounds.around(q))
        columns = M.generators.reshape(len(M.generators), *shape[1:], M.width)
        if crossed := self._crossed(columns, v.generators[:, :, None]):
            smaller = by_columns(_farthest(M, middle), _farthest(v, q)) * (1 + 2 * SLACK) - crossed[1]
            generators = _sum(generators, np.where((smaller < rest)[..., None], crossed[0], 0.0))
            rest = np.minimum(rest, smaller)
        return self.form(by_columns(M.centre, q) + applied(P, v.centre - q), generators, error + rest)

    def narrowed(self, v: Form) -> Form:
        """With tighter bounds, if these symbols know of any."""
        return v

    def apart(self) -> "Symbols | None":
        """Symbols with the same pinned ones and no others, if these know enough products to be worth it."""
        return None

    def _point(self, v: Form) -> Array:
        """At which a product is linearised."""
        return v.bounds.middle

    def _crossed(self, a: Array, b: Array) -> tuple[Array, Array] | None:
        """Where products of symbols are symbols too: their generators in a sum of products, and the sum of their sizes.

        The second axis of a and b is that of the sum.
        """
        return None

    def _paired(self, a: Array, b: Array) -> tuple[Array, Array] | None:
        """Where more is known of some products of other symbols: the middle of those terms, and what that saves."""
        return None

    def banded(self, found: Band, v: Form) -> Form:
        """A function of v, from its band on the bounds of v."""
        steep, generators = np.abs(found.slope), found.slope[..., None] * v.generators
        centre, work = found.slope * v.centre + found.offset, steep * v.size + np.abs(found.offset)
        return self.form(centre, generators, steep * v.error + found.error, work).known(found.bounds)

    def curved(self, name: str, found: Band, v: Form) -> Form:
        """Likewise, for symbols that may know more of a function by its name."""
        return self.banded(found, v)

    def function(self, name: str, v: Form) -> Form:
        return self.banded(band(name, v.bounds), v)

    def length(self, v: Form) -> Array:
        """A bound on the Euclidean norm, as a column. In the plane, a polygon may tell more than the box."""
        found = np.sqrt(np.square(v.bounds.size).sum(1, keepdims=True)) * (1 + SLACK)
        if len(v) != 2 or not v.width:
            return found
        return np.minimum(found, self.affine(_WAYS, 0.0, v).bounds.size.max(1, keepdims=True) / _BETWEEN)

    def gap(self, a: Form, b: Form) -> Bounds:
        """Bounds on `a − b`, whose signs are exact where the bounds of a and b do not overlap."""
        plain = Bounds.outward(a.bounds.lower - b.bounds.upper, a.bounds.upper - b.bounds.lower)
        return plain.meet(self.add(a, -b).bounds) if a.width and b.width else plain

    def larger(self, a: Form, b: Form) -> Form:
        """Where the gap d has either sign, `max(d, 0)` lies between its chord and the parallel through zero."""
        lower, upper = self.gap(a, b)
        if lower.shape[-1] == len(a) and (lower >= 0).all():
            return a
        if lower.shape[-1] == len(b) and (upper <= 0).all():
            return b
        bounds = Bounds(np.maximum(a.bounds.lower, b.bounds.lower), np.maximum(a.bounds.upper, b.bounds.upper))
        if not (a.width or b.width):
            return Form.within(bounds)
        above, below = np.maximum(upper, 0), np.maximum(-lower, 0)
        share = above / np.where(above + below == 0, 1, above + below)
        half = 0.5 * share * below
        generators = _sum(share[..., None] * a.generators, (1 - share)[..., None] * b.generators)
        error = share * a.error + (1 - share) * b.error + half
        centre = share * a.centre + (1 - share) * b.centre + half
        work = np.where(above > 0, a.size, 0) + np.where(below > 0, b.size, 0) + np.where(half > 0, above + below, 0)
        return self.form(centre, generators, error, work).known(bounds)

    def smaller(self, a: Form, b: Form) -> Form:
        opposites = -a, -b
        found = self.larger(*opposites)
        return a if found is opposites[0] else b if found is opposites[1] else -found

    def either(self, surely: Array, maybe: Array, yes: Form, no: Form) -> Form:
        """`yes` where a test `surely` holds, `no` unless it `maybe` does, and else one of the two."""
        hull = yes.bounds.hull(no.bounds)
        unsure, width = Form.within(hull), max(yes.width, no.width)

        def chosen(if_yes: Array, if_no: Array, otherwise: Array) -> Array:
            return np.where(surely, if_yes, np.where(maybe, otherwise, if_no))

        generators = np.where(maybe[..., None], 0.0, widened(no.generators, width))
        return Form(
            chosen(yes.centre, no.centre, unsure.centre),
            np.where(surely[..., None], widened(yes.generators, width), generators),
            chosen(yes.error, no.error, unsure.error),
            Bounds(*map(chosen, yes.bounds, no.bounds, hull)),
            chosen(yes.size, no.size, unsure.size),
        )
