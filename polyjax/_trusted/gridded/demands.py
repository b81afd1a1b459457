"""The least amplitudes with which the nodes' affine loops interpolate to the true loop, while they keep to some bounds.

A function of the true state is the interpolation of its values at the nodes, and a gap. Each of those values is its
line, and a remainder. So what the lines miss is within the interpolation of each node's remainder and adjacent gaps.
"""

from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds
from .gaps import added, clip_gaps, clip_misses, sum_gaps, summed
from .grid import Grid
from .intervals import Interval, applied
from .model import Layout, Model, mixed_lines
from .responses import Seen
from .taylor import remainders

_STRICTLY = 1e-9  # of its size, the plant's tube is inside the ranges on which its lines are bounded


class Demands(NamedTuple):
    """`tube` holds the plant's states and taps at all times, and `factors` the moving ones.

    `sums` is what their lines miss. `gaps` has the width of each clip's and sum's gap, for each axis and padded edge.
    """

    amplitudes: Array
    tube: Bounds
    factors: Bounds
    sums: Bounds
    gaps: Array


def demands(layout: Layout, model: Model, seen: Seen, amplitudes: Array, slack: Array) -> Demands:
    """They are NaN where a node is too far for the bounds on the rounding."""
    ends, squares = (_over_points(layout, seen.rows, name) for name in ("factors", "squares"))
    ends = Bounds(*map(np.hstack, zip(ends, _over_points(layout, seen.rows, "others"))))
    sway = _sway(layout, model, ends.part(layout.variables), amplitudes)
    moved = sway @ np.abs(layout.places[:, : layout.plant.states]).T + _STRICTLY * ends.size + TINY
    count, ends = len(layout.moving), ends.widened(moved)
    squares = squares.widened(applied(np.abs(model.squares.rows), moved[:, :count]))
    tube, factors = ends.part(layout.variables), ends.part(slice(count))
    sums, sum_widths = _of_sums(layout, model, seen, factors, squares, moved[:, :count])
    clips, clip_widths = _of_clips(layout, model, seen)
    dust = _with_drifts(layout, model, seen, slack[:, layout.at["state"]])
    found = np.hstack([clips.around(model.clip_lines[1]), sums.around(model.guess.offsets), dust]) + TINY
    near = (tube.size <= model.reach).all(1) & (seen.sizes <= layout.sizes).all(1)
    gaps = np.concatenate([clip_widths, sum_widths], -1)
    return Demands(np.where(near[:, None], found, np.nan), tube, factors, sums, gaps)


def _over_points(layout: Layout, rows: Bounds, name: str) -> Bounds:
    lower, upper = rows.part(layout.at[name])
    shape = *lower.shape[:-1], layout.points, lower.shape[-1] // layout.points
    return Bounds(lower.reshape(shape).min(-2), upper.reshape(shape).max(-2))


def _sway(layout: Layout, model: Model, ends: Bounds, amplitudes: Array) -> Array:
    """How far each state is from the chord of its part. `ends` bounds the states and taps where the parts begin."""
    tube, own, (centre, radius, _) = model.tube, Interval.of(ends), model.signals
    own = Interval(np.hstack([own.middle, centre[:, layout.held]]), np.hstack([own.radius, radius[:, layout.held]]))
    fastest = (own.mapped(tube.slopes) + Interval(tube.constant, 0 * tube.constant)).size
    sums = amplitudes[:, layout.clips : layout.lines]
    found = applied(tube.sway, fastest) + applied(tube.stray[..., 1:], sums)
    return (found + tube.stray[..., 0]) * (1 + SLACK)


def _of_sums(
    layout: Layout, model: Model, seen: Seen, moving: Bounds, squares: Bounds, moved: Array
) -> tuple[Bounds, Array]:
    grid, atoms, point = layout.grid, layout.atoms, model.expansion.point
    if not atoms.layers:
        return Bounds(point[:, :0], point[:, :0]), np.zeros((len(grid.axes), grid.count, 0))
    rounding = SLACK * np.abs(model.signals.centre[:, layout.held]) @ np.abs(atoms.factors[:, layout.own :]).T
    factors = Bounds(point - rounding, point + rounding)
    factors.lower[:, layout.moving], factors.upper[:, layout.moving] = moving
    slopes = mixed_lines(layout, model.expansion)
    at_point, swayed = Interval(point[:, layout.moving], 0 * moved).mapped(-slopes), applied(np.abs(slopes), moved)
    lines = (Interval.of(_over_points(layout, seen.rows, "mixed")).widened(swayed) + at_point).bounds
    missed = remainders(atoms, model.expansion, layout.moving, factors, model.squares, squares, _columns(layout, lines))
    changes = _differences(grid, Interval.of(factors))
    changes[layout.moving] = _on_edges(layout, seen, "factors", moved)
    parts = ((one.value, one.slopes, one.missed.middle, one.missed.radius) for one in missed.arguments)
    values, every, middles, radii = (np.concatenate(own, 1) for own in zip(*parts))
    rests, own = Interval(values, 0 * values) + Interval(middles, radii), Interval(point[:, layout.moving], 0 * moved)
    deviations, steps = (
        Interval.of(moving) + own.scaled(-1.0),
        changes[layout.moving] + _differences(grid, own).scaled(-1.0),
    )
    turns = every[grid.seconds] - every[grid.firsts]
    direct = steps.mapped(every[grid.seconds]) + deviations.at(grid.firsts).mapped(turns)
    by_rows = _on_edges(layout, seen, "mixed", swayed) + _differences(grid, at_point)
    direct[layout.mixed] = Interval.of(direct[layout.mixed].bounds.meet(by_rows.bounds))
    gaps = sum_gaps(atoms, grid, missed.arguments, changes, (direct + _differences(grid, rests)).bounds)
    return added(missed.sums, summed(grid, gaps)), gaps.upper - gaps.lower


def _columns(layout: Layout, bounds: Bounds) -> dict[int, Bounds]:
    return {k: Bounds(bounds.lower[..., j], bounds.upper[..., j]) for j, k in enumerate(layout.mixed.tolist())}


def _differences(grid: Grid, values: Interval) -> Interval:
    return values.at(grid.seconds) + values.at(grid.firsts).scaled(-1.0)


def _on_edges(layout: Layout, seen: Seen, name: str, moved: Array) -> Interval:
    """The differences of these rows at all times, at which each is within `moved` of its chord."""
    grid, own = layout.grid, [_over_points(layout, edges, name) for edges in seen.edges]
    found = Bounds(*(grid.padded([one[side] for one in own], width=moved.shape[1:]) for side in (0, 1)))
    return Interval.of(found).widened(moved[grid.firsts] + moved[grid.seconds])


def _of_clips(layout: Layout, model: Model, seen: Seen) -> tuple[Bounds, Array]:
    """Bounds on each clip less its slope times its argument."""
    grid, limits, own = layout.grid, layout.law.limits, seen.rows.part(layout.at["clips"])
    misses = clip_misses(limits, model.clip_lines[0], own)
    if own.within(limits).all():
        return misses, np.zeros((len(grid.axes), grid.count, layout.clips))
    sizes = grid.padded([edges.part(layout.at["clips"]).size for edges in seen.edges], width=(layout.clips,))
    gaps = clip_gaps(grid, limits, model.clip_lines[0], own, sizes)
    return added(misses, gaps), (gaps.upper - gaps.lower) * sizes / (sizes.sum(0) + TINY)


def _with_drifts(layout: Layout, model: Model, seen: Seen, dust: Array) -> Array:
    """The point moves along one side after the other, and each time the nodes make up for what that does to the state.

    They do so by the model's slopes. The dust takes the rest, which is bounded on all edges of a line of nodes.
    """
    grid, added = layout.grid, dust
    for k, axis in enumerate(grid.drifting):
        side, edges = grid.sides[axis], seen.edges[grid.axes.index(axis)].part(layout.at["state"])
        earlier = np.abs(grid.along(dust, axis)) + (k > 0) * SLACK * sum(grid.ends(dust, axis))
        for j in range(k):
            earlier = earlier + grid.sides[grid.drifting[j]].drift * np.abs(grid.along(model.drifts[..., j], axis))
        widths = np.diff(side.nodes).reshape(-1, *[1] * (len(grid.shape) - axis))
        slopes = Bounds.outward(*(end / widths for end in edges.widened(earlier * (1 + SLACK))))
        own = grid.ends(model.drifts[..., k], axis)[0]
        added = side.drift * grid.flat((slopes.around(own) + SLACK * np.abs(own)).max(axis, keepdims=True))
        dust = (dust + added) * (1 + SLACK)
    return dust
