"""Batches of intervals. Every operation rounds outward, and an end that is exactly zero stays so."""

from typing import NamedTuple

import numpy as np

Array = np.ndarray

MAX_TERMS = 4000  # in one sum
SLACK = 2.0**-40  # bounds the relative rounding of such a sum, and of the few operations around it
TINY = 1e-100  # bounds all underflow. An end is zero or above 1e-117 in size, so that no product of two underflows


class Bounds(NamedTuple):
    lower: Array
    upper: Array

    @staticmethod
    def outward(lower: Array, upper: Array) -> "Bounds":
        """For ends that are right to a few roundings."""
        return Bounds(lower - _margin(np.abs(lower)), upper + _margin(np.abs(upper)))

    @staticmethod
    def given(lower: Array, upper: Array) -> "Bounds":
        """For exact ends from elsewhere, which may be too small to multiply."""
        lower = np.where(np.abs(lower) < TINY, np.where(lower < 0, -TINY, 0.0), lower)
        upper = np.where(np.abs(upper) < TINY, np.where(upper > 0, TINY, 0.0), upper)
        return Bounds(lower, upper)

    @property
    def size(self) -> Array:
        return np.maximum(-self.lower, self.upper)

    @property
    def middle(self) -> Array:
        return 0.5 * (self.lower + self.upper)

    def around(self, middle: Array) -> Array:
        """How far a value can be from this point."""
        return np.maximum(self.upper - middle, middle - self.lower) * (1 + SLACK)

    def widened(self, radius: Array) -> "Bounds":
        return Bounds.outward(self.lower - radius, self.upper + radius)

    def meet(self, other: "Bounds") -> "Bounds":
        return Bounds(np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper))

    def hull(self, other: "Bounds") -> "Bounds":
        return Bounds(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))

    def within(self, other: "Bounds") -> Array:
        return (self.lower >= other.lower) & (self.upper <= other.upper)

    def part(self, places: slice | Array | list[int]) -> "Bounds":
        return Bounds(self.lower[..., places], self.upper[..., places])

    def times(self, other: "Bounds") -> "Bounds":
        a, b = self.lower * other.lower, self.lower * other.upper
        c, d = self.upper * other.lower, self.upper * other.upper
        least = np.minimum(np.minimum(a, b), np.minimum(c, d))
        return Bounds.outward(least, np.maximum(np.maximum(a, b), np.maximum(c, d)))

    def squared(self) -> "Bounds":
        nearest = np.maximum(np.maximum(self.lower, -self.upper), 0)
        return Bounds.outward(nearest * nearest, self.size * self.size)

    def mapped(self, W: Array, b: Array) -> "Bounds":
        return IntervalMap(W, b)(self)


class IntervalMap:
    """`W x + b` on bounds. The weights may be rounded once from the true ones, and none is below TINY but zero."""

    def __init__(self, W: Array, b: Array) -> None:
        positive = np.maximum(W, 0).T
        negative = np.minimum(W, 0).T
        self._weights = np.vstack([np.hstack([positive, negative]), np.hstack([negative, positive])])
        self._offsets = np.concatenate([b, b])

    def __call__(self, x: Bounds) -> Bounds:
        ends = np.concatenate(x, -1)
        sums = ends @ self._weights + self._offsets
        margin = _margin(np.abs(ends) @ np.abs(self._weights) + np.abs(self._offsets))
        rows = len(self._offsets) // 2
        return Bounds(sums[..., :rows] - margin[..., :rows], sums[..., rows:] + margin[..., rows:])


def _margin(size: Array) -> Array:
    return SLACK * size + TINY * np.sign(size)


def side_by_side(arrays: list[Array]) -> Array:
    """Along the second axis. An array may stand for the whole batch with one member."""
    batch = max(map(len, arrays))
    return np.concatenate([a.repeat(batch, 0) if len(a) == 1 < batch else a for a in arrays], 1)


def joined_bounds(parts: list[Bounds]) -> Bounds:
    return Bounds(side_by_side([part.lower for part in parts]), side_by_side([part.upper for part in parts]))
