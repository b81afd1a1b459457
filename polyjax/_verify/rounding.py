"""How far floating-point code can be from the law, and what that does to a claim.

An error is a pair of columns: `slope * Ψ(x) + offset`. The bounds hold for IEEE 754 arithmetic that
rounds to nearest, in any order of summation, with or without fused operations or subnormal numbers.
"""

from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .law import Loop
from .numbers import Exact, Rejected, exact, inverse, product


class Rounding(NamedTuple):
    """`|computed u − u| <= error @ (Ψ(x), 1)`. A projection's result is multiplied by `shrink`."""

    error: Exact
    shrink: float


def rounding(loop: Loop, reach: Exact, dtype: str) -> Rounding:
    """The bound for code that rounds the state to `dtype` and works in it. `|x| <= reach * Ψ(x)`."""
    digits, exponent = {"float32": (24, 127), "float64": (53, 1023)}[dtype]
    unit, tiny, largest = Fraction(1, 2**digits), Fraction(2, 2**exponent), 2**exponent
    one = np.array([0, 1], object)

    def affine(W: Exact, b: Exact, size: Exact, error: Exact) -> tuple[Exact, Exact]:
        """Bounds on `|W v + b|` and on its error, from those on `|v|` and on v's error."""
        steps = W.shape[1] + 3  # two roundings of a coefficient, one of a product, and the sums
        terms = np.abs(W) @ (size + error) + np.outer(np.abs(b), one)
        if (2 * terms.sum(1) >= largest).any() or (2 * (size + error).sum(1) >= largest).any():
            raise Rejected(f"the law can overflow in {dtype}")
        lost = tiny * ((size + error).sum(0) + 4 * steps * one)  # to subnormal numbers
        growth = steps * unit / (1 - steps * unit)
        return _up(np.abs(W) @ size + np.outer(np.abs(b), one)), _up(np.abs(W) @ error + growth * terms + lost)

    plant = loop.plant
    size = np.column_stack([reach, plant.noise])
    error = _argument_error(size, plant.origin, unit) + tiny * one
    for layer in loop.stored:  # folding leaves out terms and roundings, so this covers the folded layers too
        for array in (layer.W, layer.b):
            with np.errstate(over="ignore"):
                if not np.array_equal(array.astype(float).astype(dtype), array.astype(float)):
                    raise Rejected(f"the weights are not {dtype} numbers")
        size, error = affine(layer.W, layer.b, size, error)  # a clip that holds zero enlarges neither
    if not loop.faces:
        # The code's limits are rounded inward. Where that shows, the value is at least the rounded limit.
        # Adding the operating point, or the previous input, rounds at their size, and so do the limits there.
        added = np.abs(plant.input_origin)
        if plant.memory == "change":
            first = len(reach) - len(plant.miss) - len(added)
            added = added + reach[first : first + len(added)]
        shifted = 8 * unit * (np.outer(added, one) + (size + error) * (added > 0)[:, None])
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


def guard(loop: Loop, F: Exact, reach: Exact, dtype: str) -> Exact:
    """For each row of the set, how far the level that the code computes can be from the true one.

    It covers noise, and the governor's rounding of a set point that it moves.
    """
    plant, unit = loop.plant, Fraction(1, 2 ** {"float32": 24, "float64": 53}[dtype])
    size = reach + plant.noise + np.abs(plant.origin)
    return product(np.abs(F), plant.noise + 4 * (len(reach) + 8) * unit * size)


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
