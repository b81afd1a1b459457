"""The *gap* of a function: its value at an interpolated point, less the interpolation of its values at the nodes.

The gap of a cell is a sum over the axes, each of a mean of gaps along segments of that axis. At the share t of such a
segment, an atom's gap is `4 t (1 − t)` times a value whose bounds follow from those of its arguments.
"""

from collections.abc import Sequence

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds
from .atoms import Atoms
from .derivatives import derivatives
from .intervals import Interval


def sum_gaps(atoms: Atoms, factors: Bounds, changes: Sequence[Bounds]) -> Bounds:
    """For each axis, cell and sum. The `changes` bound the difference of the factors along each axis."""
    cells, count = factors.lower.shape
    ranges = atoms.with_room(factors)
    change, gap = (Interval.zeros(len(changes), cells, atoms.count) for _ in range(2))
    change[:count] = Interval.of(Bounds(*np.reshape(changes, (len(changes), 2, cells, count)).swapaxes(0, 1)))
    for function, arguments, places in atoms.layers:
        known = [one.on_bounds(ranges) for one in arguments]
        steps, gaps = ([part.mapped(one.W) for one in arguments] for part in (change, gap))
        if len(arguments) == 2:
            (a, b), value = map(Interval.of, known), known[0].times(known[1])
            change[places] = steps[0] * b + steps[1] * a
            gap[places] = gaps[0] * b + gaps[1] * a + (steps[0] * steps[1]).scaled(-0.25)
        else:
            value, slope, bend, kinks = derivatives(function, known[0], atoms.tables)
            change[places], own = steps[0] * Interval.of(slope), gaps[0] * Interval.of(slope)
            if bend is not None:
                own = own + (steps[0].squared() * Interval.of(bend)).scaled(-0.125)
            if kinks is not None:
                half = steps[0].size * (0.5 + SLACK)
                own = own + (Interval(half, half) * Interval.of(kinks)).scaled(-0.25)
            gap[places] = own
        ranges.lower[:, places], ranges.upper[:, places] = value
    lower, upper = gap.mapped(atoms.sums).widened(0 * ranges.size.sum(1, keepdims=True)).bounds
    return Bounds(np.minimum(lower, 0), np.maximum(upper, 0))


def clip_gaps(limits: Bounds, arguments: Bounds, changes: Array) -> Bounds:
    """For each cell. `changes` is the sum over the axes of the sizes of the argument's differences."""

    def at(corner: Array) -> Array:
        above, below = np.maximum(arguments.upper - corner, 0), np.maximum(corner - arguments.lower, 0)
        return np.minimum(changes / 4, 1 / (1 / above + 1 / below)) * (1 + SLACK)

    return Bounds(-at(limits.lower), at(limits.upper))
