"""The field as a polynomial of the second degree in its variables, with a bounded rest: a Taylor model.

Atom by atom, each product and function leaves a remainder of its own. Those of `x exp(−x)` then add up, where they
partly cancel. And a flow that leaves one tank and enters the next gets a remainder in each equation, as if some of it
were lost. Here each product of two variables is a symbol, which all atoms share. Only what is of a higher degree, or
comes from a kink, is left to each atom.
"""

from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from .bounds import SLACK, TINY, Array, Bounds
from .elementary import Band, is_smooth, parabola
from .equations import Field
from .forms import Form, Symbols, joined, widened
from .recursion import total

_ANY = Bounds(np.array(-np.inf), np.array(np.inf))
_PARALLEL = 0.95  # the cosine from which two remainders are taken as one


class Quadratics(Symbols):
    """The first symbols are variables z. Then come `z_i z_j`, or `2 z_i² − 1`, for the pairs of the `bent` ones."""

    def __init__(self, bent: Array) -> None:
        self.plain, self._bent = len(bent), np.flatnonzero(bent)
        self.pairs = _pairs(tuple(self._bent.tolist()))
        super().__init__(self.plain + self.pairs.shape[1])

    def product(self, a: Form, b: Form, error: Array | float = 0.0) -> Form:
        """Each factor is its centre, a part that is linear in the bent variables, and others."""
        width, (i, j) = max(a.width, b.width, self.pinned), self.pairs
        first, second = widened(a.generators, width), widened(b.generators, width)
        terms = first[..., i] * second[..., j] + first[..., j] * second[..., i]
        terms *= np.where(i == j, 0.25, 1)
        generators = b.centre[..., None] * first + a.centre[..., None] * second
        generators[..., self.plain : self.pinned] += terms
        linear = total(first[..., self._bent]) * total(second[..., self._bent])
        whole = (total(first) + a.error) * (total(second) + b.error)
        rest = whole * (1 + SLACK) - linear + np.abs(b.centre) * a.error + np.abs(a.centre) * b.error
        return self.form(a.centre * b.centre + terms @ (i == j), generators, rest + error, 2 * a.size * b.size)

    def curved(self, name: str, found: Band, v: Form) -> Form:
        """By a parabola, where that leaves less than the band does."""
        if name == "square":
            return self.product(v, v).known(found.bounds)
        straight = self.banded(found, v)
        if not is_smooth(name):
            return straight
        middle, bend, rest = parabola(name, v.bounds)
        away = self.add(v, Form.exactly(-middle))
        square = self.banded(Band(bend, 0 * bend, 0 * bend, _ANY), self.product(away, away))
        bent = self.add(self.banded(rest, v), square).known(found.bounds)
        better = bent.error < straight.error
        return self.either(better, better, bent, straight)


@cache
def _pairs(bent: tuple[int, ...]) -> Array:
    return np.array(list(combinations_with_replacement(bent, 2)), int).reshape(-1, 2).T


def expanded(field: Field, symbols: Symbols, y: Form) -> Form:
    """As `field.form`. `y` has the variables, and then the slabs."""
    own, inner = len(field.bent), Quadratics(field.entering)
    box = inner.pin(Bounds.given(*y.bounds), 0)
    found = field.form(inner, box[:own], box.bounds.part(slice(own, None)), box[own:])
    weights, pairs, others = np.split(widened(found.generators, inner.count), [inner.plain, inner.pinned], 2)
    half, ones = box.generators.diagonal(0, 1, 2), np.ones_like(box.centre)
    z = symbols.banded(Band(1 / half, -box.centre / half, 0 * half, Bounds(-ones, ones)), y)
    (i, j), used = inner.pairs, pairs.any((0, 1))
    crossed = used & (i != j)
    remainders = [pairs[..., used & (i == j)], others]
    parts = [z]
    if crossed.any():
        products = symbols.product(z[i[crossed]], z[j[crossed]])
        remainders.append(pairs[..., crossed] * products.error[:, None])
        parts.append(symbols.form(products.centre, products.generators, 0 * products.error))
    columns, rest = bundled(np.concatenate(remainders, 2))
    error = found.error + rest + SLACK * found.size
    value = symbols.affine(np.concatenate([weights, pairs[..., crossed]], 2), found.centre, joined(parts), error)
    return symbols.form(value.centre, symbols.with_generators(value, columns), value.error).known(found.bounds)


def bundled(columns: Array) -> tuple[Array, Array]:
    """Few columns and a box, which together span all that these do. Any shares would be as sound."""
    members, sizes = np.arange(len(columns)), total(columns)
    ways, kept = np.nan_to_num(columns / (sizes[..., None] + TINY)), [columns[..., :0]]
    lengths, rest = np.sqrt(np.square(ways).sum(1)), 2 * SLACK * sizes
    waiting = (lengths > 0) & (np.abs(ways).max(1, initial=0) < 0.999 * lengths)  # one along an axis fits the box
    for _ in range(columns.shape[1]):
        if not waiting.any():
            break
        first = (lengths * waiting).argmax(1)
        column, length = columns[members, :, first, None], lengths[members, first, None] + TINY
        shares = (ways[members, :, first][:, None] @ ways)[:, 0] / length / length
        near = waiting & (np.abs(shares) * length >= _PARALLEL * lengths)
        shares = shares * near
        kept.append(column * (total(shares) * (1 + SLACK))[:, None, None])
        rest = rest + SLACK * total(kept[-1])
        columns, waiting = columns - column * shares[:, None], waiting & ~near
    return np.concatenate(kept, 2), (rest + total(columns)) * (1 + SLACK)
