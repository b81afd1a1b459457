"""The search for an upper bound of a polynomial on a box, among those that the checker will confirm."""

import heapq
from fractions import Fraction

from polyjax._deadline import Deadline
from polyjax._trusted.plant.equations.bounds import MAX_SPLITS, Cell, halves, upper_bound
from polyjax._trusted.plant.equations.terms import Polynomial, Terms


def highest(
    terms: Terms, polynomial: Polynomial, box: Cell, goal: float, deadline: Deadline, splits: int = MAX_SPLITS
) -> Fraction | float:
    """A bound that is at most `goal`, or else the best that was found. It is infinite if a value may be undefined.

    It halves the cell whose bound is highest. So the tree that proves the bound has no more splits than were made here.
    """
    bound = upper_bound(terms, polynomial)
    whole: Cell = {k: box[k] for k in terms.variables(polynomial)}
    cells = [(-bound(whole), 0, 0, whole)]  # the highest first, and then the deepest
    for count in range(splits):
        top, rank, _, cell = cells[0]
        if -top <= goal or not (parts := halves(whole, cell, -rank)):
            break
        deadline.check()
        heapq.heappop(cells)
        for side, part in enumerate(parts):
            heapq.heappush(cells, (-bound(part), rank - 1, 2 * count + side, part))
    return -cells[0][0]
