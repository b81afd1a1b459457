"""Exact linear algebra on arrays of Python numbers."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

Exact = np.ndarray  # of dtype object, holding integers or fractions


class Rejected(Exception):
    """The proof does not go through. The message says where."""


def exact(values: Any) -> Exact:
    """The rationals that these floats are. NaN and infinities raise."""
    floats = np.asarray(values, dtype=float)
    return np.array([Fraction(value) for value in floats.ravel().tolist()], object).reshape(floats.shape)


def rounded_up(values: Exact) -> Exact:
    """Upper bounds with short denominators."""
    nearest = values.astype(float)
    return exact(np.where(exact(nearest) < values, np.nextafter(nearest, np.inf), nearest))


def power_above(base: Fraction, exponent: int) -> Fraction:
    """An upper bound on a power of a number below 1, by squaring with 128 bits."""
    result = Fraction(1)
    for bit in bin(exponent)[2:]:
        result = Fraction(-((-(result**2) * base ** int(bit) * 2**128) // 1), 2**128)
    return result


def product(left: Exact, right: Exact) -> Exact:
    """`left @ right`, by way of integers, which is many times faster."""
    (a, a_scale), (b, b_scale) = integers(left), integers(right)
    return (a @ b) * Fraction(1, a_scale * b_scale)


def integers(array: Exact) -> tuple[Exact, int]:
    """`(scale * array, scale)` for the least positive scale that makes all entries whole."""
    scale = math.lcm(*(value.denominator for value in array.flat))
    whole = [value.numerator * (scale // value.denominator) for value in array.flat]
    return np.array(whole, object).reshape(array.shape), scale


def primitive(rows: Exact) -> Exact:
    """Each row of integers, divided by its greatest common divisor."""
    return rows // np.array([math.gcd(*row) or 1 for row in rows.tolist()], object).reshape(-1, 1)


def whole_rows(rows: Exact) -> Exact:
    """A positive multiple of each row, in integers."""
    return primitive(integers(rows)[0])


def identity(size: int) -> Exact:
    return np.eye(size, dtype=int).astype(object)


def reduced(matrix: Exact) -> tuple[Exact, list[int]]:
    """The reduced row echelon form, and its pivot columns: the first independent ones."""
    matrix = matrix * Fraction(1)
    pivots: list[int] = []
    for column in range(matrix.shape[1]):
        row = len(pivots)
        if candidates := [k for k in range(row, len(matrix)) if matrix[k, column]]:
            matrix[[row, candidates[0]]] = matrix[[candidates[0], row]]
            top = matrix[row] / matrix[row, column]
            matrix = matrix - np.outer(matrix[:, column], top)
            matrix[row] = top
            pivots.append(column)
    return matrix, pivots


def inverse(matrix: Exact) -> Exact | None:
    size = len(matrix)
    result, pivots = reduced(np.hstack([matrix, identity(size)]))
    return result[:, size:] if pivots == list(range(size)) else None


def _leading_bits(rows: Exact, column_shifts: np.ndarray) -> np.ndarray:
    """`floor(entry * 2**(column's shift + row's shift))` in int64, below 2**28 in magnitude."""
    sizes = np.array([value.bit_length() if value else -(2**20) for value in rows.flat]).reshape(rows.shape)
    shifts = column_shifts + 28 - np.maximum((sizes + column_shifts).max(1, keepdims=True), -(2**19))
    up, down = np.maximum(shifts, 0).astype(object), np.maximum(-shifts, 0).astype(object)
    return ((rows << up) >> down).astype(np.int64)


class Inequalities:
    """Fixed rows of integers, with an exact test of `row @ point >= 0` for many points.

    Write a scaled row as r + ρ and a scaled point as p + π, with r and p whole and ρ, π in [0, 1). Their
    product is at least r·p − Σ(|r| + |p|), which fits a machine integer for up to 64 columns. Only the
    pairs that this leaves open are multiplied in full.
    """

    def __init__(self, rows: Exact) -> None:
        assert rows.shape[1] <= 64
        self.rows = rows
        sizes = np.array([value.bit_length() if value else -(2**10) for value in rows.flat]).reshape(rows.shape)
        self._shifts = (sizes - sizes.max(1, keepdims=True)).max(0)  # any shifts are valid; these undo units
        self._coarse = _leading_bits(rows, -self._shifts)

    def violated_by(self, points: Exact) -> Exact | None:
        """A point at which some row is negative, or None."""
        coarse = _leading_bits(points, self._shifts)
        least = coarse @ self._coarse.T - np.abs(coarse).sum(1)[:, None] - np.abs(self._coarse).sum(1)
        point, row = np.nonzero((least < 0) & (points != 0).any(1)[:, None])
        negative = (points[point] * self.rows[row]).sum(1) < 0
        return points[point[negative.argmax()]] if negative.any() else None
