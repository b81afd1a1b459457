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
    """Its `axes` are the sides that have edges."""

    def __init__(self, sides: Sequence[Side]) -> None:
        self.sides = list(sides)
        self.shape = tuple(len(side.nodes) for side in sides)
        self.count = math.prod(self.shape)
        if self.count > _MOST_NODES or len(sides) > _MOST_SIDES:
            raise Rejected("the proof has too many nodes")
        self.axes = [k for k, count in enumerate(self.shape) if count > 1]
        self.drifting = [k for k in self.axes if self.sides[k].drift]
        self.cells = tuple(max(count - 1, 1) for count in self.shape)

    def values(self) -> Array:
        """A row for each node, and a column for each side."""
        places = np.indices(self.shape).reshape(-1, self.count)
        return np.array([side.nodes[own] for side, own in zip(self.sides, places)]).reshape(-1, self.count).T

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

    def on_cells(self, bounds: Bounds, edges: int | None = None) -> Bounds:
        """The hull for each cell: of bounds on the nodes, or on the edges of one axis."""
        lower, upper = map(self.shaped, bounds) if edges is None else bounds
        for axis in self.axes:
            if axis != edges:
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
