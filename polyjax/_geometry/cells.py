"""Many polytopes, held by their vertices and cut by hyperplanes all at once.

This is the double description method on a ragged batch. Each vertex has a bit for every plane of its
cell that it lies on, and two vertices span an edge when they share enough of them. A vertex can carry
further columns after its coordinates. Cuts interpolate them, so any function that is affine on a cell
comes along for free.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from jaxtyping import Float, UInt64

from polyjax._errors import UndecidedError
from polyjax._tolerances import ON_FACET
from polyjax._types import Flags, Indices, Matrix, Vector

_MAX_PAIRS = 40_000_000  # about a gigabyte of candidate edges


def _ranges(starts: Indices, lengths: Indices) -> Indices:
    """The concatenation of `range(start, start + length)`."""
    ends = np.cumsum(lengths)
    return np.repeat(starts - ends + lengths, lengths) + np.arange(ends[-1] if len(ends) else 0)


def _widened(planes: np.ndarray, words: int) -> np.ndarray:
    missing = words - planes.shape[1]
    return np.pad(planes, ((0, 0), (0, missing))) if missing > 0 else planes


@dataclass(frozen=True)
class Cells:
    """`sizes[c]` consecutive rows of `points` belong to cell `c`, which descends from `label[c]`."""

    dimension: int
    points: Matrix
    planes: UInt64[np.ndarray, "points words"]
    sizes: Indices
    used: Indices  # the number of bits taken in each cell
    label: Indices

    @staticmethod
    def boxes(lower: Vector, upper: Vector, count: int) -> "Cells":
        d = len(lower)
        corners = np.array(list(product([0, 1], repeat=d)))
        planes = (1 << (np.arange(d) + d * corners)).sum(1).astype(np.uint64)[:, None]
        return Cells(
            d,
            np.tile(np.where(corners, upper, lower), (count, 1)),
            np.tile(planes, (count, 1)),
            np.full(count, len(corners)),
            np.full(count, 2 * d),
            np.arange(count),
        )

    @staticmethod
    def simplices(corners: Float[np.ndarray, "count d+1 d"]) -> "Cells":
        count, size, d = corners.shape
        planes = ((1 << size) - 1 - (1 << np.arange(size))).astype(np.uint64)[:, None]
        sizes = np.full(count, size)
        return Cells(d, corners.reshape(-1, d), np.tile(planes, (count, 1)), sizes, sizes, np.arange(count))

    @staticmethod
    def join(parts: Sequence["Cells"]) -> "Cells":
        words = max(part.planes.shape[1] for part in parts)
        return Cells(
            parts[0].dimension,
            np.concatenate([part.points for part in parts]),
            np.concatenate([_widened(part.planes, words) for part in parts]),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.used for part in parts]),
            np.concatenate([part.label for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def owner(self) -> Indices:
        return np.repeat(np.arange(len(self)), self.sizes)

    @property
    def x(self) -> Matrix:
        return self.points[:, : self.dimension]

    def vertices(self, cell: int) -> Matrix:
        return self.x[self.starts[cell] : self.starts[cell] + self.sizes[cell]]

    def each(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Reduce values at the vertices to one for each cell."""
        return operation.reduceat(values, self.starts, axis=0)

    def mean(self, values: Matrix) -> Matrix:
        return self.each(np.add, values) / self.sizes[:, None]

    def carrying(self, *columns: np.ndarray) -> "Cells":
        """The same cells with other columns after the coordinates."""
        return replace(self, points=np.column_stack([self.x, *columns]))

    def take(self, chosen: Indices | Flags) -> "Cells":
        rows = _ranges(self.starts[chosen], self.sizes[chosen])
        return Cells(
            self.dimension,
            self.points[rows],
            self.planes[rows],
            self.sizes[chosen],
            self.used[chosen],
            self.label[chosen],
        )

    def split(self, values: Vector) -> tuple["Cells", "Cells"]:
        """The parts where an affine function is at most zero, and at least zero.

        `values` holds the function at the vertices, exactly zero at those that count as on the plane.
        It must take both signs in every cell.
        """
        planes = _widened(self.planes, int(self.used.max(initial=0)) // 64 + 1)
        low, high = self._crossing_edges(values, planes)
        span = (values[high] - values[low])[:, None]
        # Both weights are formed directly, so that a point near the origin keeps its relative accuracy.
        crossings = self.points[low] * (values[high, None] / span) - self.points[high] * (values[low, None] / span)
        points = np.concatenate([self.points, crossings])
        planes = np.concatenate([planes, planes[low] & planes[high]])
        owner = np.concatenate([self.owner, self.owner[low]])
        values = np.concatenate([values, np.zeros(len(low))])
        on = np.flatnonzero(values == 0)
        bit = self.used[owner[on]]
        planes[on, bit // 64] |= np.uint64(1) << (bit % 64).astype(np.uint64)
        order = np.argsort(owner, kind="stable")

        def side(keep: Flags) -> Cells:
            rows = order[keep[order]]
            sizes = np.bincount(owner[rows], minlength=len(self))
            return Cells(self.dimension, points[rows], planes[rows], sizes, self.used + 1, self.label)

        return side(values <= 0), side(values >= 0)

    def intersect(self, excess: Callable[["Cells"], Matrix]) -> tuple["Cells", "Cells"]:
        """The parts of the cells where all columns of `excess` are at most zero, and the rest.

        `excess` evaluates affine functions at the vertices, snapped as for `split`. Parts without an
        interior are dropped.
        """
        cells, empty = self, self.take(np.arange(0))
        inside, outside = [empty], [empty]
        while len(cells):
            table = excess(cells)
            worst = cells.each(np.maximum, table)
            values = table[np.arange(len(table)), worst.argmax(1)[cells.owner]]
            violated, reaches = worst.max(1) > 0, cells.each(np.minimum, values) < 0
            inside.append(cells.take(~violated))
            outside.append(cells.take(violated & ~reaches))
            cut = violated & reaches
            cells, beyond = cells.take(cut).split(values[cut[cells.owner]])
            outside.append(beyond)
        return Cells.join(inside), Cells.join(outside)

    def _crossing_edges(self, values: Vector, planes: np.ndarray) -> tuple[Indices, Indices]:
        below, above = np.flatnonzero(values < 0), np.flatnonzero(values > 0)
        counts = np.bincount(self.owner[above], minlength=len(self))
        partners = counts[self.owner[below]]
        if partners.sum() > _MAX_PAIRS:
            raise UndecidedError("a polytope has too many vertices to cut")
        low = np.repeat(below, partners)
        high = above[_ranges((np.cumsum(counts) - counts)[self.owner[below]], partners)]
        near = np.bitwise_count(planes[low] & planes[high]).sum(1) >= self.dimension - 1
        low, high = low[near], high[near]
        if self.dimension <= 3:  # two planes that share two points meet in a line
            return low, high
        degenerate = np.bitwise_count(planes).sum(1) > self.dimension
        doubtful = np.flatnonzero(degenerate[low] & degenerate[high])
        edge = np.ones(len(low), bool)
        edge[doubtful] = ~self._spans_a_face(low[doubtful], high[doubtful], planes)
        return low[edge], high[edge]

    def _spans_a_face(self, low: Indices, high: Indices, planes: np.ndarray) -> Flags:
        """Whether a third vertex, off the pair's line, lies on all the planes that the pair shares.

        Keeping a pair that is no edge only adds a point inside the cell, so doubt answers no.
        """
        cell = self.owner[low]
        pair = np.repeat(np.arange(len(low)), self.sizes[cell])
        third = _ranges(self.starts[cell], self.sizes[cell])
        shared = (planes[low] & planes[high])[pair]
        on_all = ((planes[third] & shared) == shared).all(1)
        pair, third = pair[on_all], third[on_all]
        along, offset = self.x[high[pair]] - self.x[low[pair]], self.x[third] - self.x[low[pair]]
        length = np.maximum((along * along).sum(1), np.finfo(float).tiny)
        across = offset - along * ((offset * along).sum(1) / length)[:, None]
        return np.bincount(pair[np.abs(across).max(1) > ON_FACET], minlength=len(low)) > 0


def snap(values: np.ndarray, tolerance: np.ndarray | float) -> np.ndarray:
    """Set the values within the tolerance of zero to zero."""
    return np.where(np.abs(values) <= tolerance, 0.0, values)
