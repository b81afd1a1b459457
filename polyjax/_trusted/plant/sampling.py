"""An enclosure of every step that a continuous plant can take in one sample.

With M = [[A, B, E], [0, 0, 0]] held for the sample, the step is the top rows of exp(T·M). The uncertainty has
*directions*: the list of vertex models, then each parameter. Each is split evenly, which gives a grid of
plants. Every other plant's step is within `gap`, entry by entry, of the hull of the grid's steps.
"""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from itertools import combinations_with_replacement, product
from typing import Any

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, rounded_up
from .transfer import matrices

_BITS = 128
_TERMS = 18
_MAX_GRID = 4096


class Continuous:
    """The tables [system] and [disturbance] of a plant in continuous time."""

    def __init__(self, system: Mapping[str, Any], E: Exact) -> None:
        step = Fraction(float(system["sampling_time"]))
        self.euler = {"euler": True, "zoh": False}[system["discretization"]]
        if system["time"] != "continuous" or step <= 0:
            raise Rejected("the plant is malformed")
        # Each direction is a list of matrices, and T·M is the sum of one point from each one's hull.
        self.directions = [step * matrices(system, E)]
        for parameter in system.get("parameters", []):
            effect = step * np.hstack([exact(parameter["A"]), exact(parameter["B"]), 0 * E[0]])
            ends = sorted(set(exact([parameter["lower"], parameter["upper"]])))
            self.directions.append(np.array([end * effect for end in ends]))
        self._curvatures: dict[tuple[int, bool], Exact] = {}

    def grid_size(self, splits: Sequence[int]) -> int:
        return math.prod(math.comb(len(ends) - 1 + count, count) for ends, count in zip(self.directions, splits))

    def enclosure(self, splits: Sequence[int]) -> tuple[Exact, Exact]:
        """The grid's steps [A B E], which are floats, and the gap."""
        if len(splits) != len(self.directions) or not all(
            type(count) is int and 0 < count < _MAX_GRID for count in splits
        ):
            raise Rejected("the splits do not fit the plant")
        if self.grid_size(splits) > _MAX_GRID:
            raise Rejected("the splits give too large a grid")
        axes = [
            [(len(set(some)) > 1, sum(ends[k] for k in some) / count) for some in _multisets(len(ends), count)]
            for ends, count in zip(self.directions, splits)
        ]
        grid = sorted(product(*axes), key=lambda point: any(between for between, _ in point))  # the corners first
        exponents = np.array([sum(part for _, part in point) for point in grid])
        n, width = exponents.shape[1:]
        steps, error = (identity(width)[:n] + exponents, 0) if self.euler else exponentials(exponents)
        floats = exact(steps.astype(float))
        gap = (np.abs(steps - floats) + error).max(0) + sum(self.gap(k, count) for k, count in enumerate(splits))
        return floats, rounded_up(gap)

    def gap(self, direction: int, count: int) -> Exact:
        """How far a step can be from its interpolation, when this direction is split into `count` parts.

        Round a plant to the grid at random, so that the mean is the plant itself. Each entry of the rounded
        plant then lies in an interval of some width W, and varies by at most W / 2 in the mean square. By
        Taylor's theorem, the mean step is within an eighth of the second derivative along W. That derivative is
        twice a block of a larger exponential, which only grows if entries off the diagonal lose their signs.
        """
        ends = self.directions[direction]
        n, size = ends.shape[1:]
        if self.euler or len(ends) == 1:
            return np.zeros((n, size), object)
        if (key := (direction, count > 1)) not in self._curvatures:
            # Rounding the running sums of the weights moves the plant along each link of the list at most once.
            width = np.abs(ends[1:] - ends[:-1]).sum(0) if count > 1 else ends.max(0) - ends.min(0)
            least, most = (sum(getattr(part, side)(0) for part in self.directions) for side in ("min", "max"))
            largest = np.where(np.eye(n, size, dtype=bool), most, np.maximum(most, -least))
            # The input's rows of M are zero, so only the last block needs its columns.
            block = np.zeros((3 * n, 2 * n + size), object)
            block[:n, :n] = block[n : 2 * n, n : 2 * n] = largest[:, :n]
            block[:n, n : 2 * n] = width[:, :n]
            block[n : 2 * n, 2 * n :] = width
            block[2 * n :, 2 * n :] = largest
            self._curvatures[key] = sum(exponentials(block[None]))[0, :n, 2 * n :]  # type: ignore[index]
        return self._curvatures[key] / (4 * count**2)


def _multisets(kinds: int, count: int) -> list[tuple[int, ...]]:
    return list(combinations_with_replacement(range(kinds), count))


def exponentials(M: Exact) -> tuple[Exact, Exact]:
    """For a stack of top rows of matrices whose other rows are zero: those rows of exp, and their error.

    It is interval arithmetic, on integers that count units of 2**-_BITS.
    """
    n, size = M.shape[1:]
    one = 1 << _BITS
    halvings = int(4 * np.abs(M).sum(2).max()).bit_length()
    scaled = M * Fraction(one, 2**halvings)  # no row's magnitudes now sum to more than a quarter
    X = scaled // 1, (scaled % 1 != 0).astype(int).astype(object)

    def times(left: tuple[Exact, Exact], right: tuple[Exact, Exact], divisor: int) -> tuple[Exact, Exact]:
        a, a_error = (part[..., :n] for part in left)
        b, b_error = right
        value = a @ b
        error = np.abs(a) @ b_error + a_error @ (np.abs(b) + b_error)
        return value // (divisor * one), -((-error - value % (divisor * one)) // (divisor * one))

    # Horner's rule. The rest of the series, in the innermost bracket, is within 1 of the identity.
    unit = identity(size)[:n] * one
    value = unit + 0 * X[0]
    error = one + 0 * X[0]
    for k in range(_TERMS, 0, -1):
        value, error = times((value, error), X, k)
        value = value + unit
    held = np.arange(size) >= n  # [P Q] squares to P [P Q] + [0 Q]
    for _ in range(halvings):
        product_value, product_error = times((value, error), (value, error), 1)
        value = product_value + np.where(held, value, 0)
        error = product_error + np.where(held, error, 0)
        if error.max() > one << 2000:
            raise Rejected("the exponential of the plant overflows")
    return value * Fraction(1, one), error * Fraction(1, one)
