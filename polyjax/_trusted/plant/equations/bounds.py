"""Upper bounds of a polynomial on a box, by halving the cell whose bound is highest."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Mapping
from fractions import Fraction

from .intervals import UNIT, VALUES, ZERO, Interval, Undefined, slope
from .terms import Polynomial, Terms

Cell = Mapping[int, Interval]  # the range of each variable
_MAX_SPLITS = 2000


def highest(
    terms: Terms,
    polynomial: Polynomial,
    box: Cell,
    goal: float,
    splits: int = _MAX_SPLITS,
    tick: Callable[[], None] = lambda: None,
) -> Fraction | float:
    """A bound that is at most `goal`, or else the best that was found. It is infinite if a value may be undefined.

    `tick` is called before each split, and may raise to end the work.
    """
    value = _evaluator(terms, polynomial)
    variables = terms.variables(polynomial)
    moving = [k for k in variables if box[k].low < box[k].high]

    def entry(cell: Cell, depth: int, count: int) -> tuple[Fraction | float, int, int, Cell]:
        try:
            return -Fraction(value(cell).high, UNIT), -depth, count, cell
        except Undefined:
            return -math.inf, -depth, count, cell

    cells = [entry({k: box[k] for k in variables}, 0, 0)]
    for count in range(splits if moving else 0):
        if -cells[0][0] <= goal:
            break
        tick()
        _, depth, _, cell = heapq.heappop(cells)
        k = moving[-depth % len(moving)]
        for side, half in enumerate(cell[k].halves()):
            heapq.heappush(cells, entry({**cell, k: half}, 1 - depth, 2 * count + side))
    return -cells[0][0]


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
