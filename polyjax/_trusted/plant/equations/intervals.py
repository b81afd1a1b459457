"""Intervals with rational ends, which are whole multiples of 2**-BITS. Every operation rounds outward."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

BITS = 256
UNIT = 1 << BITS
_LARGEST = UNIT << 1024  # beyond float64
_SMALL_BITS = 8  # a series is summed only for arguments below 2**-this
_TERMS = 24


class Undefined(ArithmeticError):
    """The operation may have no value, or one that is too large, somewhere on the interval."""


@dataclass(slots=True)  # and never changed; freezing it would double the time of each operation
class Interval:
    """From `low / UNIT` to `high / UNIT`."""

    low: int
    high: int

    @staticmethod
    def of(low: Fraction | float, high: Fraction | float | None = None) -> "Interval":
        return Interval(math.floor(Fraction(low) * UNIT), math.ceil(Fraction(low if high is None else high) * UNIT))

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __sub__(self, other: "Interval") -> "Interval":
        return Interval(self.low - other.high, self.high - other.low)

    def __mul__(self, other: "Interval") -> "Interval":
        ends = self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high
        low = min(ends) >> BITS
        high = -(-max(ends) >> BITS)
        if high > _LARGEST or -low > _LARGEST:
            raise Undefined
        return Interval(low, high)

    def __truediv__(self, other: "Interval") -> "Interval":
        if other.holds_zero():
            raise Undefined
        pairs = [(a << BITS, b) for a in (self.low, self.high) for b in (other.low, other.high)]
        return Interval(min(a // b for a, b in pairs), -min(-a // b for a, b in pairs))

    def __abs__(self) -> "Interval":
        return Interval(max(self.low, -self.high, 0), max(self.high, -self.low))

    def __pow__(self, power: int) -> "Interval":
        return math.prod([self if power % 2 else abs(self)] * (power - 1), start=self if power % 2 else abs(self))

    def __or__(self, other: "Interval") -> "Interval":
        return Interval(min(self.low, other.low), max(self.high, other.high))

    def __and__(self, other: "Interval") -> "Interval":
        return Interval(max(self.low, other.low), min(self.high, other.high))

    def over(self, divisor: int) -> "Interval":
        return Interval(self.low // divisor, -(-self.high // divisor))

    def holds_zero(self) -> bool:
        return self.low <= 0 <= self.high

    def halves(self) -> tuple["Interval", "Interval"]:
        middle = (self.low + self.high) // 2
        return Interval(self.low, middle), Interval(middle, self.high)


ZERO = Interval(0, 0)
ONE = Interval(UNIT, UNIT)
_BOTH_SIGNS = -ONE | ONE


def _series(point: int) -> tuple[list[Interval], int]:
    """The terms of exp at `point / 2**halvings`, and `halvings`. The last term bounds the sum of all further ones."""
    halvings = max(abs(point).bit_length() - BITS + _SMALL_BITS, 0)
    small = Interval(point, point).over(1 << halvings)
    terms = [ONE]
    for k in range(1, _TERMS):
        terms.append((terms[-1] * small).over(k))
    return [*terms, terms[-1] * _BOTH_SIGNS], halvings


@lru_cache(4096)
def _exp_at(point: int) -> Interval:
    terms, halvings = _series(point)
    value = sum(terms, ZERO)
    for _ in range(halvings):
        value = value**2
    return value


@lru_cache(4096)
def _sin_cos_at(point: int) -> tuple[Interval, Interval]:
    (*terms, rest), halvings = _series(point)
    sine, cosine = (sum(terms[k::4], rest) - sum(terms[k + 2 :: 4], ZERO) for k in (1, 0))
    for _ in range(halvings):
        sine, cosine = ((sine + sine) * cosine) & _BOTH_SIGNS, (cosine**2 - sine**2) & _BOTH_SIGNS
    return sine, cosine


@lru_cache(4096)
def _log_at(point: int) -> Interval:
    """From a guess g: with r = x / exp(g), the logarithm of r lies between 1 − 1/r and r − 1."""
    if point <= 0:
        raise Undefined
    guess = 0 if point == UNIT else (point.bit_length() - BITS) * UNIT * 693 // 1000
    for _ in range(10):  # Newton's method
        ratio = Interval(point, point) / _exp_at(guess)
        value = Interval(guess, guess) + ((ONE - ONE / ratio) | (ratio - ONE))
        guess = (value.low + value.high) // 2
    return value


def _tanh_at(point: int) -> Interval:
    decay = _exp_at(-2 * abs(point))
    return (ONE - decay) / (ONE + decay) * (ONE if point > 0 else -ONE)


def _sqrt_at(point: int) -> Interval:
    if point < 0:
        raise Undefined
    root = math.isqrt(point << BITS)
    return Interval(root, root + (root * root < point << BITS))


@lru_cache(4096)
def _atan_at(point: int) -> Interval:
    """Halve the angle until the series is short. Its terms alternate and shrink, so the next one bounds the rest."""
    if abs(point) > UNIT:  # the square of a large tangent would overflow
        inverse = ONE / Interval(point, point)
        right_angle = _atan_at(UNIT) * Interval.of(2 if point > 0 else -2)
        return right_angle - (_atan_at(inverse.low) | _atan_at(inverse.high))
    tangent = Interval(point, point)
    for _ in range(_SMALL_BITS):
        tangent = tangent / (ONE + _rising(_sqrt_at)(ONE + tangent**2))
    total = ZERO
    power = tangent
    for k in range(_TERMS):
        total += power.over(2 * k + 1)
        power = -power * tangent**2
    return (total + power * _BOTH_SIGNS) * Interval.of(1 << _SMALL_BITS)


def _sign(x: Interval) -> Interval:
    return ONE if x.low > 0 else -ONE if x.high < 0 else _BOTH_SIGNS


def _rising(at: Callable[[int], Interval]) -> Callable[[Interval], Interval]:
    return lambda x: Interval(at(x.low).low, at(x.high).high)


def _wave(x: Interval, which: int) -> Interval:
    """The sine (0) or the cosine (1). Over less than π it turns at most once, as its derivative at the ends shows."""
    if x.high - x.low > 3 * UNIT:
        return _BOTH_SIGNS if x.high - x.low > 6 * UNIT else Interval.__or__(*(_wave(h, which) for h in x.halves()))
    ends = _sin_cos_at(x.low), _sin_cos_at(x.high)
    value = ends[0][which] | ends[1][which]
    first, last = (-end[0] if which else end[1] for end in ends)
    value = value | ONE if first.high > 0 > last.low else value
    return (value | -ONE if first.low < 0 < last.high else value) & _BOTH_SIGNS


def _tan(x: Interval) -> Interval:
    if _wave(x, 1).holds_zero():
        raise Undefined
    return _rising(lambda point: Interval.__truediv__(*_sin_cos_at(point)))(x)


VALUES: dict[str, Callable[[Interval], Interval]] = {
    "sin": lambda x: _wave(x, 0),
    "cos": lambda x: _wave(x, 1),
    "tan": _tan,
    "exp": _rising(_exp_at),
    "log": _rising(_log_at),
    "sqrt": _rising(_sqrt_at),
    "tanh": _rising(_tanh_at),
    "atan": _rising(_atan_at),
    "abs": abs,
    "sign": _sign,
    "ramp": lambda x: Interval(max(x.low, 0), max(x.high, 0)),
    "/": lambda x: ONE / x,
    "()": lambda x: x,
}
DERIVATIVES: dict[str, Callable[[Interval], Interval]] = {
    "sin": VALUES["cos"],
    "cos": lambda x: -_wave(x, 0),
    "tan": lambda x: ONE + _tan(x) ** 2,
    "exp": VALUES["exp"],
    "log": VALUES["/"],
    "tanh": lambda x: ONE - VALUES["tanh"](x) ** 2,
    "atan": lambda x: ONE / (ONE + x**2),
    "abs": _sign,
    "ramp": lambda x: (ONE + _sign(x)).over(2),
}


def slope(function: str, x: Interval, centre: Interval) -> Interval:
    """All `(f(x) − f(c)) / (x − c)`, with `f'(c)` where x is c.

    By the mean value theorem it is a derivative between the two. Away from c, with m the middle of x and s the slope
    there, it is also `s + (x − m) (f'(ξ) − s) / (x − c)` for some ξ in x, which is sharp on a short interval.
    """
    f = VALUES[function]
    derivative = DERIVATIVES[function]
    between = derivative(x | centre)
    if (x - centre).holds_zero():
        return between
    middle = Interval((x.low + x.high) // 2, (x.low + x.high) // 2)
    at_middle = ((f(middle) - f(centre)) / (middle - centre)) & between
    return between & (at_middle + (x - middle) * (derivative(x) - at_middle) / (x - centre))
