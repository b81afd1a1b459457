"""On intervals: the range of a function, of its slope, and of the rate at which that slope changes."""

from collections.abc import Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds
from ..follow.elementary import exponent_of, is_power, power_name, range_of, table_band

Tables = Mapping[str, tuple[Array, Array]]


class Derivatives(NamedTuple):
    """A smooth function has a `bend`. One that is straight between corners has `kinks`: bounds on a later slope less
    an earlier one.
    """

    value: Bounds
    slope: Bounds
    bend: Bounds | None = None
    kinks: Bounds | None = None


def values(name: str, x: Bounds, tables: Tables) -> Bounds:
    """`sign` counts as a load, which may be anything from −1 to 1."""
    if name == "sign":
        return Bounds(0 * x.lower - 1, 0 * x.upper + 1)
    return table_band(*tables[name], x).bounds if name in tables else range_of(name, x)


def derivatives(name: str, x: Bounds, tables: Tables) -> Derivatives:
    v, zero = values(name, x, tables), 0 * (x.lower + x.upper)
    if name in tables:
        return _of_table(*tables[name], x, v)
    if is_power(name):
        p = exponent_of(name)
        slope, bend = (range_of(power_name(p - k), x) for k in (1, 2))
        return Derivatives(v, _scaled(slope, p), _scaled(bend, p * (p - 1)))
    match name:
        case "abs" | "ramp":
            least = -1.0 if name == "abs" else 0.0
            slope = Bounds(np.where(x.lower >= 0, 1.0, least) + zero, np.where(x.upper > 0, 1.0, least) + zero)
            slope = slope.hull(Bounds(slope.upper, slope.lower))
            return Derivatives(v, slope, kinks=Bounds(zero, slope.upper - slope.lower))
        case "sign":
            return Derivatives(v, Bounds(zero, zero))
        case "square":
            return Derivatives(v, _scaled(x, 2), Bounds(zero + 2, zero + 2))
        case "exp":
            return Derivatives(v, v, v)
        case "log":
            slope = _inverse(x)
            return Derivatives(v, slope, _scaled(slope.squared(), -1))
        case "sqrt":
            slope = _scaled(_inverse(v), 0.5)
            return Derivatives(v, slope, _scaled(_cubed(slope), -2))
        case "reciprocal":
            return Derivatives(v, _scaled(v.squared(), -1), _scaled(_cubed(v), 2))
        case "sin":
            return Derivatives(v, range_of("cos", x), _scaled(v, -1))
        case "cos":
            return Derivatives(v, _scaled(range_of("sin", x), -1), _scaled(v, -1))
        case "tanh":
            slope = _from_one(v.squared(), -1)
            return Derivatives(v, slope, _scaled(v.times(slope), -2))
        case "atan":
            slope = _inverse(_from_one(x.squared(), 1))
            return Derivatives(v, slope, _scaled(x.times(slope.squared()), -2))
        case "asin":
            slope = _inverse(range_of("sqrt", _from_one(x.squared(), -1)))
            return Derivatives(v, slope, x.times(_cubed(slope)))
    raise ValueError(f"the function {name!r:.40} has no derivatives")


def _of_table(knots: Array, heights: Array, x: Bounds, v: Bounds) -> Derivatives:
    """It is level beyond its knots."""
    slopes, ends = np.r_[0.0, np.diff(heights) / np.diff(knots), 0.0], np.r_[-np.inf, knots, np.inf]
    met = (x.lower[..., None] <= ends[1:]) & (x.upper[..., None] >= ends[:-1])
    slope = Bounds.outward(np.where(met, slopes, np.inf).min(-1), np.where(met, slopes, -np.inf).max(-1))
    change = (slope.upper - slope.lower) * (1 + SLACK)
    return Derivatives(v, slope, kinks=Bounds(-change, change))


def _scaled(x: Bounds, factor: Fraction | float) -> Bounds:
    ends = float(factor) * x.lower, float(factor) * x.upper
    return Bounds.outward(*(ends if factor > 0 else ends[::-1]))


def _from_one(x: Bounds, sign: int) -> Bounds:
    lower, upper = _scaled(x, sign)
    return Bounds.outward(1 + lower, 1 + upper)


def _inverse(x: Bounds) -> Bounds:
    return range_of("reciprocal", x)


def _cubed(x: Bounds) -> Bounds:
    return Bounds.outward(x.lower * x.lower * x.lower, x.upper * x.upper * x.upper)
