"""That a polynomial is below a bound on a box, by intervals.

A cell is halved exactly if its interval reaches beyond the bound, so the claim alone fixes all cells. Nothing is chosen
here: the search for a bound that holds is the design's.
"""

import math
from collections import Counter
from collections.abc import Callable, Mapping
from fractions import Fraction

from .intervals import UNIT, VALUES, ZERO, Interval, Undefined, slope
from .terms import Polynomial, Terms

Cell = Mapping[int, Interval]  # the range of each variable
MAX_SPLITS = 2000


def is_at_most(terms: Terms, polynomial: Polynomial, box: Cell, goal: float) -> bool:
    """True only if the polynomial has a value all over the box, and that is at most `goal`."""
    bound = upper_bound(terms, polynomial)
    whole: Cell = {k: box[k] for k in terms.variables(polynomial)}
    cells = [(whole, 0)]
    splits = 0
    while cells:
        cell, depth = cells.pop()
        if bound(cell) <= goal:
            continue
        parts = halves(whole, cell, depth)
        splits += 1
        if not parts or splits > MAX_SPLITS:
            return False
        cells += [(part, depth + 1) for part in parts]
    return True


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
