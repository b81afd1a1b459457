"""The *gap* of a value: what it truly is, less the interpolation of what it is at the nodes.

A function of interpolated arguments has a gap that is a sum over the axes, each a mean of gaps along segments of that
axis. At the share t of such a segment, it is `4 t (1 − t)` times a value that the arguments' differences bound. Those
differences are means of the ones along the cell's edges. So the value is bounded by a mean of bounds for each edge, and
the two nodes of an edge take its bounds. An array on edges has a row for each axis here, as `Grid.padded` gives it.
"""

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds, joined_bounds
from .atoms import Atoms
from .derivatives import Derivatives, derivatives
from .grid import Grid
from .intervals import Interval
from .taylor import Argument


def sum_gaps(atoms: Atoms, grid: Grid, arguments: list[Argument], factors: Interval, direct: Bounds) -> Bounds:
    """For each axis, edge and sum, from the differences of the factors, and of the arguments of all layers in turn."""
    change, gap = (Interval.zeros(len(grid.axes), grid.count, atoms.count) for _ in range(2))
    change[: len(atoms.factors)] = factors
    ranges, end, own = grid.near(joined_bounds([one.known for one in arguments])), 0, iter(arguments)
    for function, maps, places in atoms.layers:
        steps, gaps, known, nodal = [], [], [], [Interval.of(next(own).known) for _ in maps]
        for one in maps:
            first, end = end, end + len(one.b)
            steps.append(Interval.of(change.mapped(one.W).bounds.meet(direct.part(slice(first, end)))))
            gaps.append(gap.mapped(one.W))
            known.append(ranges.part(slice(first, end)))
            if one.W[:, len(atoms.factors) :].any():
                known[-1] = added(known[-1], grid.near(summed(grid, _shares(gaps[-1]))))
        if len(maps) == 2:
            change[places] = steps[0] * nodal[1].at(grid.seconds) + steps[1] * nodal[0].at(grid.firsts)
            crossed = _crossed(grid, *steps).scaled(-0.25)
            gap[places] = _times(gaps[0], known[1]) + _times(gaps[1], known[0]) + crossed
        else:
            found = derivatives(function, known[0], atoms.tables)
            change[places] = steps[0] * Interval.of(found.slope)
            gap[places] = _of_function(grid, found, steps[0], gaps[0])
    return _shares(gap.mapped(atoms.sums).widened(0 * gap.radius.sum(2, keepdims=True)))


def _times(a: Interval, b: Bounds) -> Interval:
    return Interval.of(a.bounds.times(b))


def _crossed(grid: Grid, a: Interval, b: Interval) -> Interval:
    """The product of two means is the mean of one times the other, which is in its hull. Either may be the one."""
    first, second = _times(a, grid.beside(b.bounds)), _times(b, grid.beside(a.bounds))
    better = first.size.sum(1, keepdims=True) <= second.size.sum(1, keepdims=True)
    return Interval(np.where(better, first.middle, second.middle), np.where(better, first.radius, second.radius))


def _of_function(grid: Grid, found: Derivatives, step: Interval, gap: Interval) -> Interval:
    """The square or the size of a mean is at most the mean of those, and at least the least in their hull."""
    gap = _times(gap, found.slope)
    if found.bend is not None:
        square = Bounds(grid.beside(step.bounds).squared().lower, step.bounds.squared().upper)
        gap = gap + Interval.of(square.times(found.bend)).scaled(-0.125)
    if found.kinks is not None:
        half = step.size * (0.5 + SLACK)
        gap = gap + (Interval(half, half) * Interval.of(found.kinks)).scaled(-0.25)
    return gap


def _shares(gaps: Interval) -> Bounds:
    """For any t."""
    lower, upper = gaps.bounds
    return Bounds(np.minimum(lower, 0), np.maximum(upper, 0))


def summed(grid: Grid, gaps: Bounds) -> Bounds:
    """For each node, from those on its edges."""
    return Bounds.outward(-grid.largest_at_nodes(-gaps.lower).sum(0), grid.largest_at_nodes(gaps.upper).sum(0))


def added(a: Bounds, b: Bounds) -> Bounds:
    return Bounds.outward(a.lower + b.lower, a.upper + b.upper)


def clip_misses(limits: Bounds, slopes: Array, x: Bounds) -> Bounds:
    """Of each clip less its slope times its argument."""
    knots = clip_knots(limits, x)
    misses = np.clip(knots, *limits) - slopes * knots
    return Bounds(misses.min(0), misses.max(0)).widened(SLACK * (x.size * (1 + np.abs(slopes)) + np.abs(misses).max(0)))


def clip_knots(limits: Bounds, x: Bounds) -> Array:
    """The clip is straight between these."""
    return np.array([x.lower, np.clip(limits.lower, *x), np.clip(limits.upper, *x), x.upper])


def clip_gaps(grid: Grid, limits: Bounds, slopes: Array, x: Bounds, changes: Array) -> Bounds:
    """What is added to each node's misses. `changes` are the sizes of the argument's differences.

    For each side, each cell takes one of two bounds. One is the gap of the clip, if it has that corner in the cell. The
    other takes each node's line at the true argument, which leaves the gap of the product of slope and argument.
    """
    hull, turns = grid.on_cells(x), np.abs(slopes[grid.seconds] - slopes[grid.firsts])
    own, near = clip_misses(limits, slopes, x), clip_misses(limits, slopes, grid.on_nodes(hull))
    plain = grid.largest_at_nodes(changes).sum(0) / 4
    crossed = grid.largest_at_nodes(turns * grid.beside(Bounds(changes, changes)).upper).sum(0) / 4
    sides = []
    for corner, more in zip(limits, (own.lower - near.lower, near.upper - own.upper)):
        other = crossed + np.maximum(more, 0)
        bent, gain = (
            ~((hull.upper <= corner) | (hull.lower >= corner)),
            grid.on_cells(Bounds(other - plain, other - plain)),
        )
        first = gain.lower + gain.upper > 0
        taken = grid.on_nodes(Bounds(-1.0 * (bent & first), 1.0 * (bent & ~first)))
        sides.append(np.maximum(-taken.lower * plain, taken.upper * other) * (1 + SLACK))
    return Bounds(-sides[0], sides[1])
