"""The *gap* of a value: what it truly is, less the interpolation of what it is at the nodes.

A function of interpolated arguments has a gap that is a sum over the axes, each a mean of gaps along segments of that
axis. At the share t of such a segment, it is `4 t (1 − t)` times a value that the arguments' differences bound.
"""

from collections.abc import Sequence

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds, joined_bounds
from .atoms import Atoms
from .derivatives import derivatives
from .grid import Grid
from .intervals import Interval
from .taylor import Missed


def sum_gaps(atoms: Atoms, grid: Grid, missed: Missed, changes: Sequence[Interval]) -> Bounds:
    """For each axis, cell and sum. The `changes` bound the differences of the moving factors' deviations."""
    cells, arguments = int(np.prod(grid.cells)), missed.arguments
    ranges = _listed(grid.on_cells(joined_bounds([own.known for own in arguments])), cells)
    values = np.hstack([own.value for own in arguments])
    own = Interval(*(np.hstack(parts) for parts in zip(*((one.missed.middle, one.missed.radius) for one in arguments))))
    own, slopes = own + Interval(values, 0 * values), np.concatenate([one.slopes for one in arguments], 1)
    steps = Interval.zeros(len(changes), *ranges.lower.shape)
    for k, (axis, change) in enumerate(zip(grid.axes, changes)):
        first, second = own.ends(grid, axis)
        found = second + first.scaled(-1.0) + change.mapped(grid.ends(slopes, axis)[1])
        found = found + missed.deviations.ends(grid, axis)[0].mapped(grid.along(slopes, axis))
        found = Interval.of(_listed(grid.on_cells(found.bounds, axis), cells))
        steps.middle[k], steps.radius[k] = found.middle, found.radius
    gap, end = Interval.zeros(len(changes), cells, atoms.count), 0
    for function, maps, places in atoms.layers:
        gaps = [gap.mapped(one.W) for one in maps]
        parts = [slice(end, end := end + len(one.b)) for one in maps]
        known = [_with_gaps(ranges.part(part), own) for part, own in zip(parts, gaps)]
        if len(maps) == 2:
            crossed = (steps[parts[0]] * steps[parts[1]]).scaled(-0.25)
            gap[places] = gaps[0] * Interval.of(known[1]) + gaps[1] * Interval.of(known[0]) + crossed
        else:
            gap[places] = _of_function(atoms, function, known[0], steps[parts[0]], gaps[0])
    return _shares(gap.mapped(atoms.sums).widened(0 * gap.size.sum(2, keepdims=True)))


def _of_function(atoms: Atoms, function: str, known: Bounds, step: Interval, gap: Interval) -> Interval:
    _, slope, bend, kinks = derivatives(function, known, atoms.tables)
    found = gap * Interval.of(slope)
    if bend is not None:
        found = found + (step.squared() * Interval.of(bend)).scaled(-0.125)
    if kinks is not None:
        half = step.size * (0.5 + SLACK)
        found = found + (Interval(half, half) * Interval.of(kinks)).scaled(-0.25)
    return found


def _shares(gaps: Interval) -> Bounds:
    """For any t."""
    lower, upper = gaps.bounds
    return Bounds(np.minimum(lower, 0), np.maximum(upper, 0))


def _with_gaps(bounds: Bounds, gaps: Interval) -> Bounds:
    lower, upper = (side.sum(0) * (1 + SLACK) for side in _shares(gaps))
    return Bounds.outward(bounds.lower + lower, bounds.upper + upper)


def _listed(bounds: Bounds, cells: int) -> Bounds:
    return Bounds(*(side.reshape(cells, side.shape[-1]) for side in bounds))


def clip_misses(limits: Bounds, slopes: Array, x: Bounds) -> Bounds:
    """Of each clip less its slope times its argument."""
    knots = clip_knots(limits, x)
    misses = np.clip(knots, *limits) - slopes * knots
    return Bounds(misses.min(0), misses.max(0)).widened(SLACK * (x.size * (1 + np.abs(slopes)) + np.abs(misses).max(0)))


def clip_knots(limits: Bounds, x: Bounds) -> Array:
    """The clip is straight between these."""
    return np.array([x.lower, np.clip(limits.lower, *x), np.clip(limits.upper, *x), x.upper])


def clip_gaps(grid: Grid, limits: Bounds, slopes: Array, x: Bounds, changes: Array) -> Bounds:
    """For each cell: what is added to the interpolation of the nodes' misses. `changes` are the sizes of the argument's
    differences, for each axis and cell.

    One bound is the gap of the clip. The other takes each node's line at the true argument, which leaves the gap of
    the product of the slope and the argument.
    """
    hull = grid.on_cells(x)

    def at(corner: Array) -> Array:
        above, below = np.maximum(hull.upper - corner, 0), np.maximum(corner - hull.lower, 0)
        return np.minimum(changes.sum(0) / 4, 1 / (1 / above + 1 / below))

    own, near = clip_misses(limits, slopes, x), clip_misses(limits, slopes, grid.on_nodes(hull))
    more, crossed = grid.on_cells(Bounds(near.lower - own.lower, near.upper - own.upper)), 0 * hull.lower
    for axis, change in zip(grid.axes, changes):
        turn = grid.along(slopes, axis)
        crossed += grid.on_cells(Bounds(turn, turn), axis).size * change / 4
    lower, upper = np.minimum(at(limits.lower), crossed - more.lower), np.minimum(at(limits.upper), crossed + more.upper)
    return Bounds(-lower, upper).widened(SLACK * (crossed + more.size))
