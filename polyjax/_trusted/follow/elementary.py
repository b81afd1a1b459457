"""The functions of an equation: their values at points, and on an interval their range and a band around a line.

Each value is a series that is summed here, and is right to `SLACK * (|value| + floor)` with much to spare.
"""

import math
from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..numbers import Rejected
from .bounds import SLACK, TINY, Array, Bounds

_PIECES = 8
_POWER = "power "
_SHARES = np.arange(_PIECES + 1)[:, None, None] / _PIECES
_UNIT = Bounds(np.array(-1.0), np.array(1.0))
_LOG_2 = 0.6931471805599453
_LARGEST_EXPONENT = 230.0  # e to this is below 1 / TINY
_EXP = [1 / math.factorial(k) for k in range(14)]  # for |r| <= 0.35, the rest is below 1e-17
_SIN = [(-1) ** k / math.factorial(2 * k + 1) for k in range(15)]  # for |r| <= 3.2, it is below 1e-18 |r|
_ATANH = [1 / (2 * k + 1) for k in range(12)]  # for |r| <= 0.2, it is below 1e-18 |r|

# Points from one end of an interval to the other, the values there with their errors, and the most that a chord misses.
Chords = tuple[Array, Array, Array | float, Array | float]


class Band(NamedTuple):
    """On the interval, the function is within `error` of `slope * x + offset`, and within `bounds`."""

    slope: Array
    offset: Array
    error: Array
    bounds: Bounds


def _series(coefficients: list[float], x: Array) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        total *= x
        total += coefficient
    return total


def exp(x: Array) -> Array:
    """The reduction is off by at most 230 * 2**-52. Far below zero, the value is off by less than 2 TINY."""
    x = np.where(x > _LARGEST_EXPONENT, np.nan, np.maximum(x, -_LARGEST_EXPONENT))
    turns = np.rint(x / _LOG_2)
    return np.ldexp(_series(_EXP, x - turns * _LOG_2), np.fmax(turns, -1024).astype(np.int32))


def log(x: Array) -> Array:
    mantissa, exponent = np.frexp(np.where(x > 0, x, np.nan))
    small = mantissa < 0.7
    mantissa = np.where(small, 2 * mantissa, mantissa)
    r = (mantissa - 1) / (mantissa + 1)
    return 2 * r * _series(_ATANH, r * r) + (exponent - small) * _LOG_2


def sin(x: Array) -> Array:
    x = np.where(np.abs(x) < 2.0**30, x, np.nan)
    r = x - np.rint(x / math.tau) * math.tau
    return r * _series(_SIN, r * r)


def atan(x: Array) -> Array:
    """The angle is halved three times."""
    x = np.clip(x, -1 / TINY, 1 / TINY)
    for _ in range(3):
        x = x / (1 + np.sqrt(1 + x * x))
    return 8 * x * _series(_ATANH, -x * x)


def _asin(x: Array) -> Array:
    return 2 * atan(x / (1 + np.sqrt((1 - x) * (1 + x))))


def _tanh(x: Array) -> Array:
    return 1 - 2 / (exp(2 * np.clip(x, -50, 50)) + 1)


class _Smooth(NamedTuple):
    """`curvature(a, b, size)` bounds |f''| from a to b, where |f| is at most `size` at both ends.

    A monotone function misses a chord by at most `sag` times the chord's rise. A `geometric` one has its band
    from pieces whose ends have equal ratios, which suit a pole at zero.
    """

    value: Callable[[Array], Array]
    curvature: Callable[[Array, Array, Array], Array]
    floor: Callable[[Array], Array | float] = lambda x: 0.0
    monotone: bool = True
    sag: float = 1.0
    geometric: bool = False


def _nearest(a: Array, b: Array) -> Array:
    """How near to zero the piece comes."""
    return np.maximum(np.maximum(a, -b), 0)


def _asin_curvature(a: Array, b: Array, _: Array) -> Array:
    farthest = np.maximum(-a, b)
    rest = (1 - farthest) * (1 + farthest)
    return farthest / (rest * np.sqrt(rest))


def _wave(a: Array, b: Array, size: Array) -> Array:
    return np.minimum(size + 0.5 * (b - a), 1)


SMOOTH = {
    "exp": _Smooth(exp, lambda a, b, size: size, lambda x: 2 * TINY / SLACK),
    "log": _Smooth(log, lambda a, b, size: 1 / (a * a)),
    "sqrt": _Smooth(np.sqrt, lambda a, b, size: 0.25 / np.abs(a * np.sqrt(a)), sag=0.25),
    "reciprocal": _Smooth(lambda x: 1 / x, lambda a, b, size: 2 * size * size * size),
    "sin": _Smooth(sin, _wave, np.abs, monotone=False),
    "cos": _Smooth(lambda x: sin(x + math.pi / 2), _wave, lambda x: np.abs(x) + 2, monotone=False),
    "tanh": _Smooth(_tanh, lambda a, b, size: 2 * size / (1 + np.square(_nearest(a, b))), lambda x: 1.0 * (x != 0)),
    "atan": _Smooth(atan, lambda a, b, size: 2 * np.minimum(size, 0.5) / (1 + np.square(_nearest(a, b)))),
    "asin": _Smooth(_asin, _asin_curvature),
}
FUNCTIONS = (*SMOOTH, "abs", "ramp", "sign", "square")


def power_name(exponent: Fraction) -> str:
    """The name of `x ** exponent` for a positive x. It is exact, and hexadecimal since Python limits decimal digits."""
    if not TINY <= abs(exponent) <= 1 / TINY:
        raise Rejected("the plant has an exponent that is too small or too large")
    return f"{_POWER}{exponent.numerator:x}/{exponent.denominator:x}"


def exponent_of(name: str) -> Fraction:
    return Fraction(*(int(part, 16) for part in name.removeprefix(_POWER).split("/")))


def is_power(name: str) -> bool:
    return name.startswith(_POWER)


def is_smooth(name: str) -> bool:
    return name in SMOOTH or is_power(name)


def _smooth(name: str) -> _Smooth:
    return SMOOTH[name] if name in SMOOTH else _power(name)


@lru_cache(maxsize=256)
def _power(name: str) -> _Smooth:
    """`x ** p` is `exp(p log x)`, and NaN unless x is positive, or where it would be above `e ** 230`.

    In units of 2**-53, the relative errors are 10 in the logarithm, 1 in p and 1 in their product. That is at most 230
    in size, or else `exp` cuts it off. With 500 from `exp` itself, the value is off by 3,300, and SLACK is 8,192.

    `x ** (p − 2)` is monotone, so the curvature is largest at an end. For p > 0, a piece sags most if it begins at
    zero: by `(1 − q) q ** (q / (1 − q))` of its rise, with `q = min(p, 1 / p)`. That is below `(1 − q) / (1 + q)`.
    """
    p = exponent_of(name)
    exponent, lowered = float(p), float(p - 2)
    factor = max(float(abs(p * (p - 1))), TINY)  # from the exact p, which may be very near to 1

    def curvature(a: Array, b: Array, _: Array) -> Array:
        return factor * (exp(lowered * log(b if lowered > 0 else a)) * (1 + SLACK) + 2 * TINY)

    sag = float(abs(1 - p) / (1 + p)) if p > 0 else 1.0
    return _Smooth(lambda x: exp(exponent * log(x)), curvature, SMOOTH["exp"].floor, sag=sag, geometric=p < 0)


def band(name: str, x: Bounds) -> Band:
    """For a batch of vectors."""
    if name == "sign":  # at zero it is anything from −1 to 1
        lower, upper = np.where(x.lower > 0, 1.0, -1.0), np.where(x.upper < 0, -1.0, 1.0)
        zero = 0 * (x.lower + x.upper)
        return Band(zero, zero + 0.5 * (lower + upper), 0.5 * (upper - lower), Bounds(zero + lower, zero + upper))
    if name == "square":
        middle = x.middle
        half = 0.5 * np.square(x.around(middle))
        return Band(2 * middle, half - middle * middle, half + SLACK * (half + middle * middle) + TINY, x.squared())
    if name in ("abs", "ramp"):
        return _through(*_of_corner(name, x))
    monotone = _smooth(name).monotone
    found = _through(*_chords(name, x), monotone=monotone)
    return found if monotone else found._replace(bounds=found.bounds.meet(_UNIT))


def range_of(name: str, x: Bounds) -> Bounds:
    """As the bounds of its band. A monotone function takes only the ends."""
    if name == "square":
        return x.squared()
    if not (is_smooth(name) and (function := _smooth(name)).monotone):
        return band(name, x).bounds
    usable = (x.size < 1 / TINY) & ((x.lower > 0) | (x.upper < 0) | (name != "reciprocal"))
    ends = np.where(usable, np.array(x), np.nan)
    values = function.value(ends)
    error = SLACK * (np.abs(values) + function.floor(ends))
    return Bounds.outward((values - error).min(0), (values + error).max(0))


def points_of(name: str, x: Bounds, tables: Mapping[str, tuple[Array, Array]]) -> Chords:
    """Of any function but `sign` and `square`."""
    if name in tables:
        return _of_table(*tables[name], x)
    return _of_corner(name, x) if name in ("abs", "ramp") else _chords(name, x)


def _of_corner(name: str, x: Bounds) -> Chords:
    points = np.array([x.lower, np.minimum(np.maximum(x.lower, 0), x.upper), x.upper])
    return points, np.abs(points) if name == "abs" else np.maximum(points, 0), 0.0, 0.0


def _chords(name: str, x: Bounds) -> Chords:
    function = _smooth(name)
    points, values, error, bend = _sampled(name, x, function.geometric)
    if not function.monotone:
        return points, values, error, bend
    rise = np.abs(values[1:] - values[:-1]) + 2 * (error[:-1] + error[1:])
    return points, values, error, np.fmin(bend, rise * function.sag)


def _sampled(name: str, x: Bounds, geometric: bool = False) -> tuple[Array, Array, Array, Array]:
    """Points from one end to the other, the values there with their errors, and the most by which a chord misses."""
    function, usable = _smooth(name), x.size < 1 / TINY  # else a curvature could overflow
    if name == "reciprocal":
        usable &= (x.lower > 0) | (x.upper < 0)
    points = np.minimum(np.where(usable, x.lower, np.nan) + (x.upper - x.lower) * _SHARES, x.upper)
    if geometric:  # any points in order are sound
        inner = exp(log(points[0]) * (1 - _SHARES[1:]) + log(x.upper) * _SHARES[1:])
        points[1:] = np.sort(np.clip(inner, points[0], x.upper), 0)
    points[-1] = x.upper
    values = function.value(points)
    sizes = np.abs(values)
    error = SLACK * (sizes + function.floor(points))
    sizes += error
    a, b = points[:-1], points[1:]
    bend = function.curvature(a, b, np.maximum(sizes[:-1], sizes[1:])) * np.square(b - a) * (0.125 + SLACK)
    return points, values, error, bend


def parabola(name: str, x: Bounds) -> tuple[Array, Array, Band]:
    """A point m, a factor c, and the band of the function less `c (x − m)²`. Any m and c would be sound.

    The band's own bounds are open.
    """
    points, values, error, bend = _sampled(name, x)
    middle, half = points[_PIECES // 2], (x.upper - x.lower) / 2
    factor = ((values[0] + values[-1]) / 2 - values[_PIECES // 2]) / (half * half + 1e-12 * middle * middle + TINY)
    squares = factor * np.square(points - middle)
    bend = bend + np.abs(factor) * np.square(points[1:] - points[:-1]) * (0.25 + SLACK)
    found = _through(points, values - squares, error + SLACK * (np.abs(values) + np.abs(squares)), bend)
    return middle, factor, found._replace(bounds=Bounds(0 * half - np.inf, 0 * half + np.inf))


def table_band(knots: Array, heights: Array, x: Bounds) -> Band:
    """Straight between the knots, and level beyond them."""
    return _through(*_of_table(knots, heights, x))


def _of_table(knots: Array, heights: Array, x: Bounds) -> Chords:
    points = np.concatenate([x.lower[None], np.clip(knots[:, None, None], x.lower, x.upper), x.upper[None]])
    inside = np.clip(points, knots[0], knots[-1])
    piece = np.clip(np.searchsorted(knots, inside, "right") - 1, 0, len(knots) - 2)
    share = (inside - knots[piece]) / (knots[piece + 1] - knots[piece])
    rise = share * (heights[piece + 1] - heights[piece])
    return points, heights[piece] + rise, SLACK * (np.abs(heights[piece]) + np.abs(rise)), 0.0


def _through(points: Array, values: Array, error: Array | float, bend: Array | float, monotone: bool = False) -> Band:
    """The points run along the first axis. Between two neighbours, the function is within `bend` of its chord."""
    width = points[-1] - points[0]
    slope = (values[-1] - values[0]) / np.where(width > 0, width, 1)
    line = slope * points
    rest = _extremes(values - line, error + SLACK * (np.abs(values) + np.abs(line)) + TINY, bend)
    offset = rest.middle
    values = values + 0 * offset
    if monotone:
        bounds = Bounds.outward((values - error).min(0), (values + error).max(0))
    else:
        bounds = _extremes(values, error, bend)
    return Band(slope, offset, rest.around(offset), bounds)


def _extremes(heights: Array, error: Array | float, bend: Array | float) -> Bounds:
    low, high = heights - error, heights + error
    least = (np.minimum(low[:-1], low[1:]) - bend).min(0)
    return Bounds.outward(least, (np.maximum(high[:-1], high[1:]) + bend).max(0))


def clip_band(lower: Array, upper: Array, x: Bounds) -> Band:
    """The clip is straight between the ends of x and its own corners. Any slope would be sound."""
    knots = np.array([x.lower, np.clip(lower, *x), np.clip(upper, *x), x.upper])
    values = np.clip(knots, lower, upper)
    slope = (values[2] - values[1]) / (np.maximum(knots[2] - knots[0], knots[3] - knots[1]) + TINY)
    gaps = values - slope * knots
    around = Bounds(gaps.min(0), gaps.max(0))
    error = around.around(around.middle) + SLACK * (x.size + np.abs(values).max(0))
    return Band(slope, around.middle, error, Bounds(values[0], values[3]))
