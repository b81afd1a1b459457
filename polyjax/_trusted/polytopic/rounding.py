"""How far floating-point code can be from the law, and what that does to a claim.

An error is a pair of columns: `slope * Ψ(x) + offset`. The bounds hold for IEEE 754 arithmetic that
rounds to nearest, in any order of summation, with or without fused operations or subnormal numbers.
"""

import math
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, inverse, product
from ..plant.tables import Plant
from .law import NetworkLoop

TYPES = {"float32": (24, 127), "float64": (53, 1023)}  # the digits, and the largest exponent


class Rounding(NamedTuple):
    """`|computed u − u| <= error @ (Ψ(x), 1)`. A projection's result is multiplied by `shrink`."""

    error: Exact
    shrink: float


def precision(dtype: str) -> tuple[Fraction, Fraction]:
    """The unit roundoff, and the least normal number."""
    digits, exponent = TYPES[dtype]
    return Fraction(1, 2**digits), Fraction(2, 2**exponent)


def rounding(loop: NetworkLoop, reach: Exact, dtype: str, format_1: bool = False) -> Rounding:
    """The bound for code that rounds the state to `dtype` and works in it. `|x| <= reach * Ψ(x)`."""
    (unit, tiny), largest, one = precision(dtype), 2 ** TYPES[dtype][1], np.array([0, 1], object)

    def affine(W: Exact, b: Exact, size: Exact, error: Exact, relu: bool = False) -> tuple[Exact, Exact]:
        """Bounds on `|W v + b|`, or on its ReLU, and on its error, from those on `|v|` and on v's error."""
        steps = W.shape[1] + 3  # two roundings of a coefficient, one of a product, and the sums
        products, bias = np.abs(W) @ (size + error), np.outer(np.abs(b), one)
        if (2 * (products + bias).sum(1) >= largest).any() or (2 * (size + error).sum(1) >= largest).any():
            raise Rejected(f"the law can overflow in {dtype}")
        lost = tiny * ((size + error).sum(0) + 4 * steps * one)  # to subnormal numbers
        growth = steps * unit / (1 - steps * unit)
        # A ReLU with b < 0 is zero in the law and in the code, unless |b| is at most about the products.
        off = ((b < 0) & relu)[:, None]
        terms = products + np.where(off, ((1 + growth) * products + lost) / (1 - growth), bias)
        return _up(np.abs(W) @ size + np.where(off, 0, bias)), _up(np.abs(W) @ error + growth * terms + lost)

    plant = loop.plant
    size = np.column_stack([reach, plant.noise])
    error = _argument_error(size, plant.origin, unit) + tiny * one
    for layer in loop.stored:  # folding leaves out terms and roundings, so this covers the folded layers too
        for array in (layer.W, layer.b):
            with np.errstate(over="ignore"):
                if not np.array_equal(array.astype(float).astype(dtype), array.astype(float)):
                    raise Rejected(f"the weights are not {dtype} numbers")
        hidden = layer is not loop.stored[-1] and not format_1
        size, error = affine(layer.W, layer.b, size, error, hidden)  # a clip that holds zero enlarges neither
    if not loop.faces:
        added = np.outer(np.abs(plant.input_origin), one)
        if plant.memory == "change":
            rate, inner, most = inner_rate(plant, dtype)
            added[:, 0] = reach[: len(reach) - len(plant.miss)][-len(rate) :]
            beyond = _open_sides(plant, rate).any(0) & (added.sum(1) > most)
            if ((rate > 0) & ((inner <= 0) | beyond)).any():
                raise Rejected(f"{dtype} is too coarse for the rate limit")
            # The inner rate shows only where |w| exceeds it.
            error = error + size * np.array([[a / b - 1 if a else a] for a, b in zip(rate, inner)], object)
        # The code's limits are rounded inward. Where that shows, the value is at least the rounded limit.
        # Adding the operating point, or the previous input, rounds at their size, and so do the limits there.
        shifted = 8 * unit * (added + (size + error) * (added.sum(1) > 0)[:, None])
        return Rounding(_up(error + 4 * unit * (size + error) + shifted + tiny * one), 1.0)

    # The code takes the face whose computed conditions are least. Its true conditions are then at most
    # `slack`, so its image is the projection of a point near v onto a polytope near the input set.
    size, m = size + error, len(size)
    exactly = 0 * size
    slack = 2 * max(affine(rows[:, :-1], rows[:, -1], size, exactly)[1].sum(1).max() for rows, _ in loop.faces)
    noise = max(affine(image[:, :-1], image[:, -1], size, exactly)[1].sum(1).max() for _, image in loop.faces)
    length = np.abs(plant.input[:, :-1]).max(1)
    D, c = plant.input[:, :-1] / length[:, None], -plant.input[:, -1] / length
    if not (c > 0).all():
        raise Rejected("rounding can push a projection over an input limit of zero")
    steepness = _steepness(D, c, slack, size.sum() + m * m * slack)
    distance = error.sum() + (m * m + steepness) * slack + noise
    largest_input = size.sum() + distance  # a projection moves no farther from the origin
    overshoot = ((slack + np.abs(D).sum(1) * (noise + 2 * unit * largest_input + 2 * tiny)) / c).max()
    shrink = float(np.nextafter(np.array(float(1 / (1 + overshoot)), dtype), np.array(0, dtype)))
    if not (2 * shrink > 1 and Fraction(shrink) * (1 + overshoot) <= 1):
        raise Rejected(f"{dtype} is too coarse for the projection")
    distance += (1 - Fraction(shrink) + 2 * unit) * largest_input + tiny
    return Rounding(_up(np.outer([distance] * m, one)), shrink)


def _argument_error(size: Exact, origin: Exact, unit: Fraction) -> Exact:
    """Of z, from rounding the state, and where there is an operating point, that and the difference."""
    shifted = np.column_stack([0 * origin, np.abs(origin)]) + size * (origin != 0)[:, None]
    return unit * size + 3 * unit * shifted


def input_box(plant: Plant) -> Exact:
    """The absolute limits that the code clips u to, lower and upper. An open side is an infinite float."""
    if plant.clip is None:
        return np.outer([-math.inf, math.inf], np.ones(len(plant.input_origin))).astype(object)
    sides = zip(plant.clip, (-math.inf, math.inf))
    return np.array([[end if side is None else side for side in row] for row, end in sides], object)


def inner_rate(plant: Plant, dtype: str) -> tuple[Exact, Exact, Exact]:
    """The rate limit; a change so far inside it that adding it to an input keeps the limit; and how large that
    input may be. A sum beyond the input's own limits is clipped to them, which only shortens the change.
    The rate is zero for an input that has no such limit.
    """
    assert plant.box
    (unit, tiny), sides = precision(dtype), np.abs(input_box(plant))
    rate = np.array([side or Fraction(0) for side in plant.box[1]], object)
    unlimited = np.abs(plant.input_origin) + 2 ** (TYPES[dtype][0] // 2 - 2) * rate
    most = np.where(_open_sides(plant, rate), unlimited, sides).max(0)
    return rate, exact(inward(rate - unit * (most + 2 * rate) - 2 * tiny, dtype, -1)), most


def _open_sides(plant: Plant, rate: Exact) -> np.ndarray:
    """Of the input's box: also those so far out that rounding at their size would swallow the rate limit."""
    sides = np.abs(input_box(plant))
    return (sides == math.inf) | ((rate > 0) & (sides > 2**46 * rate))


def inward(values: Exact, dtype: str, direction: int) -> np.ndarray:
    """The nearest numbers of the type that are at least (+1) or at most (-1) these."""
    with np.errstate(over="ignore"):
        held = values.astype(float).astype(dtype)
        beyond = direction * held.astype(float).astype(object) < direction * values
        return np.where(beyond, np.nextafter(held, np.array(direction * np.inf, dtype)), held).astype(float)


def guard(loop: NetworkLoop, F: Exact, reach: Exact, dtype: str) -> Exact:
    """For each row of the set, how far the level that the code computes can be from the true one.

    It covers noise, a state up to three times `size`, and the governor's rounding of a set point that it moves.
    """
    plant, (unit, tiny), steps = loop.plant, precision(dtype), 4 * (len(reach) + 8)
    size = reach + plant.noise + np.abs(plant.origin)
    if count := len(plant.miss):
        size[-count:] = np.maximum(size[-count:], _farthest_set_point(plant))
    return product(np.abs(F), plant.noise + steps * (unit * size + tiny)) + steps * tiny * (1 + size.sum())


def set_point_error(loop: NetworkLoop, dtype: str) -> Exact:
    """How far the code's v can end from the set point, by rounding that, its range and the operating point."""
    plant, (unit, tiny) = loop.plant, precision(dtype)
    return 8 * (unit * (np.abs(plant.origin[-len(plant.miss) :]) + _farthest_set_point(plant)) + tiny)


def _farthest_set_point(plant: Plant) -> Exact:
    return np.abs(plant.set_points[:, -1]).reshape(2, len(plant.miss)).max(0)


def _steepness(D: Exact, c: Exact, slack: Fraction, norm: Fraction) -> Fraction:
    """How fast the projection of a point of at most this norm moves as c grows by up to `slack`.

    It is piecewise affine in c, with the pseudo-inverse of its active rows as slope. Rows cannot be active
    together if, for some y, their limits weighted by y exceed `norm * ‖rows' y‖`.
    """
    steepest = Fraction(0)
    for active in (list(rows) for count in range(D.shape[1]) for rows in combinations(range(len(D)), count + 1)):
        if (gram := inverse(D[active] @ D[active].T)) is not None:
            y = gram @ c[active]
            least = y @ c[active] - np.abs(y).sum() * slack
            if least <= 0 or least**2 <= norm**2 * (y @ c[active]):
                steepest = max(steepest, np.abs(gram @ D[active]).sum())
    return steepest


def _up(values: Exact) -> Exact:
    """Upper bounds with short denominators."""
    return exact(np.nextafter(values.astype(float), np.inf))


def level_error(sensitivity: Exact, error: Exact) -> Exact:
    """The slope and offset of the most that an error in w adds to Ψ(z+)."""
    return product(sensitivity, error).max(0)


def start_margin(plant: Plant, F: Exact, first: Exact, reach: Exact, margin: Exact) -> Exact:
    """How far inside each row a start must be, if `first @ (x, 1)` gives v, and the test has this margin."""
    n = first.shape[1] - 1
    size = np.r_[(reach + plant.noise + np.abs(plant.origin))[:n], 1]
    error = np.r_[plant.noise[:n], 0] + size * Fraction(n + 8, 2**22)  # of (x, 1), with the sum's rounding in float32
    return 3 * margin + np.abs(F[:, -len(first) :]) @ np.abs(first) @ error
