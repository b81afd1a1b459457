"""The checker's intervals, against mpmath with more digits than they have."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest

from polyjax._trusted.plant.equations.intervals import DERIVATIVES, UNIT, VALUES, Interval, Undefined, slope

FUNCTIONS = {name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "atan")}
FUNCTIONS |= {"abs": abs, "ramp": lambda x: max(x, mpmath.mpf(0)), "/": lambda x: 1 / x}


@pytest.fixture(autouse=True)
def digits():
    with mpmath.workprec(1400):
        yield


def holds(interval, value):
    return interval.low <= value * UNIT <= interval.high


def intervals(name, count):
    """Of all sizes and widths, each with points inside it, among them the multiples of π/2."""
    rng = np.random.default_rng(len(name))
    for _ in range(count):
        low = rng.normal() * 10.0 ** rng.choice([-30, -3, 0, 0, 0, 1, 2])
        low = abs(low) if name in ("log", "sqrt") else low
        high = low + rng.choice([0, 1e-9, 0.1, 1, 4, 8]) * rng.random()
        ends = mpmath.mpf(low), mpmath.mpf(high)
        turns = (k * mpmath.pi / 2 for k in range(int(low / 1.5) - 30, int(low / 1.5) + 30))
        inner = [*(ends[0] + (ends[1] - ends[0]) * share for share in rng.random(3)), *turns]
        yield Interval.of(low, high), [*ends, *(x for x in inner if low <= x <= high)]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_holds_its_values_and_little_more(name):
    defined = 0
    for interval, points in intervals(name, 80):
        try:
            found = VALUES[name](interval)
        except Undefined:
            divisors = [x if name == "/" else mpmath.cos(x) for x in points]
            assert name in ("/", "tan") and min(divisors) < 1e-100 and max(divisors) > -1e-100
            continue
        values, defined = [FUNCTIONS[name](x) for x in points], defined + 1
        assert all(holds(found, value) for value in values)
        assert (found.high - found.low) / mpmath.mpf(UNIT) <= max(values) - min(values) + 1e-40 * (1 + abs(max(values)))
    assert defined > 30


@pytest.mark.parametrize("name", DERIVATIVES)
def test_a_slope_holds_every_quotient(name):
    f, pairs, defined = FUNCTIONS[name], list(intervals(name, 120)), 0
    for (x, points), (centre, centres) in zip(pairs, pairs[1:]):
        try:
            found, derivative = slope(name, x, centre), slope(name, x, x)
        except Undefined:
            continue
        defined += 1
        assert all(holds(found, (f(a) - f(c)) / (a - c)) for a in points for c in centres[:3] if a != c)
        assert name == "abs" or all(holds(derivative, mpmath.diff(f, a)) for a in points[:2])
    assert defined > 10


def test_a_slope_is_sharp_on_a_short_interval():
    found = slope("sin", Interval.of(3, 3.001), Interval.of(0))
    assert np.allclose([found.low / UNIT, found.high / UNIT], np.sin([3.001, 3]) / [3.001, 3], atol=1e-6, rtol=0)


def test_arithmetic_rounds_outward():
    rng = np.random.default_rng(0)
    for _ in range(300):
        a, b = (sorted(Fraction(int(k), 21) for k in rng.integers(-50, 50, 2)) for _ in "ab")
        x, y = Interval.of(*a), Interval.of(*b)
        for p, q in ((p, q) for p in (*a, sum(a) / 2) for q in b):
            pairs = [(x + y, p + q), (x - y, p - q), (x * y, p * q), (x.over(7), p / 7), (x**2, p**2), (x**3, p**3)]
            assert all(holds(*pair) for pair in pairs) and (y.holds_zero() or holds(x / y, p / q))


@pytest.mark.parametrize(("name", "value"), [("sin", 0), ("cos", 1), ("tan", 0), ("exp", 1), ("tanh", 0), ("sqrt", 0)])
def test_values_at_zero_are_exact(name, value):
    assert VALUES[name](Interval.of(0)) == Interval.of(value)


@pytest.mark.parametrize(
    ("name", "ends"), [("log", (0, 1)), ("sqrt", (-1e-70, 1)), ("/", (-1, 0)), ("tan", (1, 2)), ("exp", (0, 1e300))]
)
def test_what_may_have_no_value_is_undefined(name, ends):
    with pytest.raises(Undefined):
        VALUES[name](Interval.of(*ends))


@pytest.mark.parametrize("point", [1e-60, 1e22, 1e300])
def test_far_arguments(point):
    for name in ("sin", "cos", "log", "tanh", "sqrt"):
        assert holds(VALUES[name](Interval.of(point)), FUNCTIONS[name](mpmath.mpf(point)))
