"""Equal cells over a box. Each reaches a little into its neighbours, so that no rounding opens a gap between them."""

from collections.abc import Iterator, Mapping
from itertools import product
from typing import NamedTuple

import numpy as np

from ..follow.bounds import Array, Bounds
from ..numbers import Rejected

MOST_CELLS = 2**22
NEVER = 2**30  # the time of a cell that is not proved
COLUMNS = ("level", "place", "stays", "steps", "time")  # of a table of cubes
_TOLERANCE = 2.0**-22  # of the largest coordinate: four roundings of float32


class Blocks(NamedTuple):
    """Each row is the cells from `first` up to, and without, `end`."""

    first: Array
    end: Array

    def part(self, chosen: Array | slice) -> "Blocks":
        return Blocks(self.first[chosen], self.end[chosen])

    def slices(self) -> Iterator[tuple[slice, ...]]:
        return (tuple(map(slice, first, end)) for first, end in zip(self.first.tolist(), self.end.tolist()))


class Grid:
    """It has `2**depth` cells along each axis. A cell holds the points of the frame within twice the tolerance."""

    def __init__(self, lower: Array, upper: Array, depth: int) -> None:
        if type(depth) is not int or not 0 < depth * len(lower) <= np.log2(MOST_CELLS):
            raise Rejected("the grid has no cells, or too many")
        if not (np.isfinite([lower, upper]).all() and (upper - lower > 1e-30).all()):
            raise Rejected("the grid's frame is empty or open")
        self.frame = Bounds(lower, upper)
        self.depth = depth
        self.count = 2**depth
        self.shape = (self.count,) * len(lower)
        self.width = (upper - lower) / self.count
        self.tolerance = _TOLERANCE * self.frame.size

    def edges(self, blocks: Blocks) -> Bounds:
        return Bounds(*(self.frame.lower + side * self.width for side in blocks))

    def bounds(self, blocks: Blocks) -> Bounds:
        """All that these cells hold."""
        return self.edges(blocks).widened(2 * self.tolerance).meet(self.frame)

    def around(self, boxes: Bounds) -> tuple[Blocks, Array]:
        """Cells that hold each box, and whether they do. They do not if it leaves the frame, or is not a number."""
        inside = np.all(boxes.within(self.frame), axis=1)
        first = np.floor(self._place(boxes.lower + self.tolerance, 0)).clip(0, self.count - 1).astype(np.int32)
        end = np.ceil(self._place(boxes.upper - self.tolerance, self.count)).astype(np.int32)
        return Blocks(first, np.maximum(end, first + 1)), inside

    def volume(self, boxes: Bounds) -> float:
        """At most that of the union of these finite boxes: the cells that lie in one, each less the tolerance."""
        first = np.ceil(self._place(boxes.lower - self.tolerance, 0)).astype(int)
        end = np.floor(self._place(boxes.upper + self.tolerance, 0)).astype(int)
        held = np.zeros(self.shape, bool)
        for cells in Blocks(first, end).slices():
            held[cells] = True
        return float(np.count_nonzero(held) * np.maximum(self.width - 2.01 * self.tolerance, 0).prod())

    def cubes(self, levels: Array, places: Array) -> Blocks:
        """Halving the frame `level` times along each axis gives cubes. `place` counts them, the last axis fastest."""
        axes = np.arange(len(self.shape))[::-1]
        size = 2 ** (self.depth - levels[:, None])
        first = (places[:, None] >> levels[:, None] * axes) % 2 ** levels[:, None] * size
        return Blocks(first, first + size)

    def places(self, levels: Array, first: Array) -> Array:
        """The inverse of `cubes`."""
        axes = np.arange(len(self.shape))[::-1]
        return (first >> self.depth - levels[:, None] << levels[:, None] * axes).sum(1)

    def arrival(self, target: Blocks, cubes: Mapping[str, Array]) -> Array:
        """For each cell, the least time of the cubes with steps that it is in. That of the target is zero."""
        times = np.full(self.shape, NEVER, np.int32)
        times[next(target.slices())] = 0
        proved = cubes["steps"] > 0
        blocks = self.cubes(cubes["level"], cubes["place"]).part(proved)
        for cells, time in zip(blocks.slices(), cubes["time"][proved].tolist()):
            np.minimum(times[cells], time, out=times[cells])
        return times

    def _place(self, x: Array, unknown: int) -> Array:
        return np.nan_to_num((x - self.frame.lower) / self.width, nan=unknown).clip(0, self.count)


def pieces(box: Bounds, count: int) -> Bounds:
    """One box, cut `count` times along each axis. Neighbours share their edges exactly."""
    edges = box.lower + np.arange(count + 1)[:, None] * ((box.upper - box.lower) / count)
    edges[-1] = box.upper
    places = np.array(list(product(range(count), repeat=len(box.lower))))
    lower, upper = (np.take_along_axis(edges, places + side, 0) for side in (0, 1))
    return Bounds.given(np.minimum(lower, upper), np.maximum(lower, upper))
