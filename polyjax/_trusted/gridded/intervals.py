"""Intervals as a middle and a radius, which suit long sums. Each operation adds its own rounding."""

from dataclasses import dataclass

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds


@dataclass(slots=True)
class Interval:
    middle: Array
    radius: Array

    @staticmethod
    def of(bounds: Bounds) -> "Interval":
        middle = bounds.middle
        return Interval(middle, bounds.around(middle))

    @staticmethod
    def zeros(*shape: int) -> "Interval":
        return Interval(np.zeros(shape), np.zeros(shape))

    @property
    def size(self) -> Array:
        return np.abs(self.middle) + self.radius

    @property
    def bounds(self) -> Bounds:
        reach = self.radius + (SLACK * self.size + TINY)
        return Bounds(self.middle - reach, self.middle + reach)

    def __getitem__(self, places: slice | Array | int) -> "Interval":
        return Interval(self.middle[..., places], self.radius[..., places])

    def at(self, nodes: Array) -> "Interval":
        return Interval(self.middle[nodes], self.radius[nodes])

    def __setitem__(self, places: slice | Array | int, other: "Interval") -> None:
        self.middle[..., places], self.radius[..., places] = other.middle, other.radius

    def __add__(self, other: "Interval") -> "Interval":
        middle, radius = self.middle + other.middle, self.radius + other.radius
        return Interval(middle, radius + SLACK * (np.abs(middle) + radius))

    def __mul__(self, other: "Interval") -> "Interval":
        own, size = np.abs(self.middle), other.size
        radius = own * (other.radius + SLACK * size) + (1 + SLACK) * self.radius * size
        return Interval(self.middle * other.middle, radius + TINY)

    def scaled(self, factor: Array | float) -> "Interval":
        return Interval(factor * self.middle, np.abs(factor) * self._loose + TINY)

    def widened(self, radius: Array) -> "Interval":
        return Interval(self.middle, (self.radius + radius) * (1 + SLACK))

    def mapped(self, W: Array) -> "Interval":
        """By one matrix, which may be rounded once; or by one for each node."""
        if W.ndim == 2:
            used = np.flatnonzero(W.any(0))
            own, W = self[used], W[:, used]
            return Interval(own.middle @ W.T, (own.radius + SLACK * own.size) @ np.abs(W).T + TINY)
        middle, radius = applied(W, self.middle), applied(np.abs(W), self._loose)
        return Interval(middle, radius + TINY)

    def squared(self) -> "Interval":
        return Interval.of(self.bounds.squared())

    @property
    def _loose(self) -> Array:
        return self.radius + SLACK * self.size


def applied(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)
