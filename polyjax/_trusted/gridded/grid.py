"""A tensor grid. The first axis of an array is that of the nodes. One on edges or cells has an axis for each side."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..follow.bounds import Array, Bounds
from ..numbers import Rejected

_MOST_NODES, _MOST_SIDES = 200_000, 24


class Side(NamedTuple):
    """The point between its nodes moves by at most `drift` in a sample."""

    nodes: Array
    drift: float = 0.0


class Grid:
    """Its `axes` are the sides that have edges. For each of those, each node has the edge from its `firsts` to its
    `seconds`: the one that begins at it, or else the one that ends there.
    """

    def __init__(self, sides: Sequence[Side]) -> None:
        self.sides = list(sides)
        self.shape = tuple(len(side.nodes) for side in sides)
        self.count = math.prod(self.shape)
        if self.count > _MOST_NODES or len(sides) > _MOST_SIDES:
            raise Rejected("the proof has too many nodes")
        self.axes = [k for k, count in enumerate(self.shape) if count > 1]
        self.drifting = [k for k in self.axes if self.sides[k].drift]
        self.cells = tuple(max(count - 1, 1) for count in self.shape)
        numbers = np.arange(self.count)
        self.firsts, self.seconds = (
            self.padded([self.ends(numbers, k)[end] for k in self.axes], int) for end in (0, 1)
        )
        self._before = np.array([self._each(self.ends(numbers, k)[0], k, 0) for k in self.axes], int).reshape(
            self.firsts.shape
        )

    def padded(self, edges: Sequence[Array], dtype: type = float, width: tuple[int, ...] = ()) -> Array:
        """From an array on the edges of each axis to one with the edge of each axis and node."""
        found = [self._each(own, axis, -1) for own, axis in zip(edges, self.axes, strict=True)]
        return np.array(found, dtype).reshape(len(found), self.count, *width)

    def _each(self, edges: Array, axis: int, twice: int) -> Array:
        own = edges.take([twice], axis)
        return self.flat(np.concatenate([edges, own] if twice else [own, edges], axis))

    def largest_at_nodes(self, edges: Array) -> Array:
        """Of the padded edges that meet at each."""
        return np.maximum(edges, edges[np.arange(len(edges))[:, None], self._before])

    def near(self, bounds: Bounds) -> Bounds:
        """The hull over the nodes of all cells that meet at each node."""
        return self.on_nodes(self.on_cells(bounds))

    def beside(self, edges: Bounds) -> Bounds:
        """For each padded edge, the hull over the edges of its axis in all cells that have it."""
        found = np.array(edges)
        found[0] *= -1
        for own, axis in zip(found.swapaxes(0, 1), self.axes):
            shaped = own.reshape(2, *self.shape, own.shape[-1])
            for other in self.axes:
                if other != axis:
                    first, second = _neighbours(shaped, other + 1)
                    larger = np.maximum(first, second)
                    first[...] = larger
                    np.maximum(second, larger, out=second)
        return Bounds(-found[0], found[1])

    def values(self) -> Array:
        """A row for each node, and a column for each side."""
        places = np.indices(self.shape).reshape(-1, self.count)
        return np.array([side.nodes[own] for side, own in zip(self.sides, places)]).reshape(-1, self.count).T

    def sampled(self, values: Array, finer: "Grid") -> Array:
        """The interpolation at the nodes of a grid with the same ranges, to a few roundings of the largest value."""
        values = self.shaped(values)
        for axis in self.axes:
            old, new = self.sides[axis].nodes, finer.sides[axis].nodes
            first = np.searchsorted(old, new, "right").clip(1, len(old) - 1) - 1
            share = ((new - old[first]) / (old[first + 1] - old[first])).reshape(-1, *[1] * (values.ndim - axis - 1))
            values = (1 - share) * values.take(first, axis) + share * values.take(first + 1, axis)
        return finer.flat(values)

    def places_in(self, sides: Sequence[int]) -> Array:
        """For each node, its number in the grid that has only these sides."""
        shape = [count if k in sides else 1 for k, count in enumerate(self.shape)]
        return np.broadcast_to(np.arange(math.prod(shape)).reshape(shape), self.shape).ravel()

    def shaped(self, values: Array) -> Array:
        return values.reshape(*self.shape, *values.shape[1:])

    def flat(self, values: Array) -> Array:
        """From an array with an axis for each side, of which some may have the length 1."""
        rest = values.shape[len(self.shape) :]
        return np.broadcast_to(values, self.shape + rest).reshape(self.count, *rest)

    def ends(self, values: Array, axis: int) -> tuple[Array, Array]:
        """At the first and the second node of each edge."""
        return _neighbours(self.shaped(values), axis)

    def along(self, values: Array, axis: int) -> Array:
        first, second = self.ends(values, axis)
        return second - first

    def on_cells(self, bounds: Bounds) -> Bounds:
        """The hull over the nodes of each cell."""
        lower, upper = map(self.shaped, bounds)
        for axis in self.axes:
            lower, upper = np.minimum(*_neighbours(lower, axis)), np.maximum(*_neighbours(upper, axis))
        return Bounds(lower, upper)

    def on_nodes(self, bounds: Bounds) -> Bounds:
        """The hull of the cells that meet at each node."""
        return Bounds(self._spread(bounds.lower, np.minimum), self._spread(bounds.upper, np.maximum))

    def _spread(self, values: Array, choose: Any) -> Array:
        for axis in self.axes:
            inner = choose(*_neighbours(values, axis))
            values = np.concatenate([values.take([0], axis), inner, values.take([-1], axis)], axis)
        return self.flat(values)


def _neighbours(values: Array, axis: int) -> tuple[Array, Array]:
    before = (slice(None),) * axis
    return values[(*before, slice(-1))], values[(*before, slice(1, None))]


def side_of(nodes: Any, lower: float, upper: float, drift: float = 0.0) -> Side:
    """From a certificate. The nodes must span the range."""
    found = np.array(nodes, float)
    if found.ndim != 1 or not len(found) or (found[0], found[-1]) != (lower, upper) or not (np.diff(found) > 0).all():
        raise Rejected("the proof's nodes do not span a range")
    return Side(found, drift)
