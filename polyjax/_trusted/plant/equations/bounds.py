"""That a polynomial is below a bound on a box, by intervals.

The witness is a tree of splits, as a text. It has a "1" for a cell that is halved, followed by the trees of its upper
and its lower half, and a "0" for a cell whose interval is below the bound.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import NamedTuple

from ...numbers import Rejected
from .intervals import UNIT, VALUES, ZERO, Interval, Undefined, slope
from .terms import Polynomial, Terms

Cell = Mapping[int, Interval]  # the range of each variable
MAX_SPLITS = 2000


class Bound(NamedTuple):
    """The polynomial has a value all over the box, and that is at most `most`."""

    polynomial: Polynomial
    most: float
    otherwise: Rejected


def holds(terms: Terms, claim: Bound, box: Cell, tree: str) -> bool:
    """Whether the tree's leaves cover the box, and the claim holds on each."""
    bound = upper_bound(terms, claim.polynomial)
    whole: Cell = {k: box[k] for k in terms.variables(claim.polynomial)}
    cells = [(whole, 0)]
    if len(tree) > 2 * MAX_SPLITS + 1:
        return False
    for mark in tree:
        if not cells:
            return False
        cell, depth = cells.pop()
        if mark == "1" and (parts := halves(whole, cell, depth)):
            cells += [(part, depth + 1) for part in parts]
        elif mark != "0" or not bound(cell) <= claim.most:
            return False
    return not cells


def halves(box: Cell, cell: Cell, depth: int) -> list[Cell]:
    """Of a cell that `depth` splits have made of the box. The variables take turns, and a point has no halves."""
    moving = [k for k, side in box.items() if side.low < side.high]
    if not moving:
        return []
    k = moving[depth % len(moving)]
    return [{**cell, k: half} for half in cell[k].halves()]


def upper_bound(terms: Terms, polynomial: Polynomial) -> Callable[[Cell], Fraction | float]:
    """On one cell. It is infinite if a value may be undefined."""
    value = _evaluator(terms, polynomial)

    def bound(cell: Cell) -> Fraction | float:
        try:
            return Fraction(value(cell).high, UNIT)
        except Undefined:
            return math.inf

    return bound


def _evaluator(terms: Terms, polynomial: Polynomial) -> Callable[[Cell], Interval]:
    def prepared(polynomial: Polynomial) -> Callable[[Cell], Interval]:
        parts = [(Interval.of(c), Counter(monomial).items()) for monomial, c in polynomial]
        return lambda known: sum((math.prod((known[k] ** p for k, p in powers), start=c) for c, powers in parts), ZERO)

    inner = [(k, terms.atoms[k]) for k in terms.needs(polynomial) if k >= terms.count]
    steps = [(k, function, [prepared(argument) for argument in arguments]) for k, (function, arguments) in inner]
    whole = prepared(polynomial)

    def value(cell: Cell) -> Interval:
        known = dict(cell)
        for k, function, arguments in steps:
            given = [argument(known) for argument in arguments]
            known[k] = VALUES[function](*given) if len(given) == 1 else slope(function, *given)
        return whole(known)

    return value
