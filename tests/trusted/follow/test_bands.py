"""The elementary functions and their bands, against mpmath."""

import mpmath
import numpy as np
import pytest
from zonotopes import box

from polyjax._trusted.follow import elementary
from polyjax._trusted.follow.bounds import SLACK, Bounds
from polyjax._trusted.follow.elementary import band, table_band

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

EXACT = {name: getattr(mpmath, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "asin", "sign")}
EXACT |= {"reciprocal": lambda x: 1 / x, "abs": abs, "ramp": lambda x: max(x, 0), "square": lambda x: x * x}


def arguments(rng, name, count):
    sizes = 10.0 ** np.where(rng.random(count) < 0.7, rng.uniform(-2, 1.5, count), rng.uniform(-30, 8, count))
    signed = sizes * rng.choice([-1, 1], count)
    special = {"exp": np.minimum(signed, 200), "asin": np.tanh(signed), "log": sizes, "sqrt": sizes}
    return special.get(name, sizes if name == "reciprocal" else signed)


def assert_within(found, function, x):
    for k, (lower, upper) in enumerate(zip(x.lower[0], x.upper[0])):
        slope, offset, error, least, most = (mpmath.mpf(part[0, k]) for part in (*found[:3], *found.bounds))
        points = np.clip([*np.linspace(lower, upper, 17), 0, lower + (upper - lower) / 32], lower, upper)
        for point in map(mpmath.mpf, points):
            value = function(point)
            assert least <= value <= most
            assert abs(value - slope * point - offset) <= error


def test_every_function_is_tested():
    assert set(EXACT) == set(elementary.FUNCTIONS)


@pytest.mark.parametrize("name", elementary.SMOOTH)
def test_values_are_right_with_much_to_spare(name):
    x, function = arguments(np.random.default_rng(0), name, 200), elementary.SMOOTH[name]
    x = x[x > -230] if name == "exp" else x
    values = function.value(x)
    with mpmath.workprec(120):
        misses = [float(abs(EXACT[name](mpmath.mpf(point)) - mpmath.mpf(value))) for point, value in zip(x, values)]
    assert (misses <= SLACK / 16 * (np.abs(values) + function.floor(x))).all()


@pytest.mark.parametrize("name", EXACT)
def test_a_band_holds_its_function(name):
    rng = np.random.default_rng(1)
    first, other = arguments(rng, name, 40), arguments(rng, name, 40)
    share = rng.choice([0, 1e-9, 0.1, 1, 1], 40)
    second = (1 - share) * first + share * other
    if name not in ("log", "reciprocal"):
        first[:4] = 0
    x = box(np.minimum(first, second), np.maximum(first, second))
    x = Bounds(-x.upper, -x.lower) if name == "reciprocal" else x
    with mpmath.workprec(400):
        assert_within(band(name, x), EXACT[name], x)


@pytest.mark.parametrize(("name", "bend"), [("exp", np.exp(0.5)), ("sin", np.sin(0.5)), ("log", 4), ("reciprocal", 16)])
def test_a_narrow_band_is_near_the_best(name, bend):
    assert band(name, box(0.499, 0.501)).error <= 1.1 * bend * 0.002**2 / 16


@pytest.mark.parametrize(
    ("name", "lower", "upper"),
    [
        ("log", 0, 1),
        ("sqrt", -1e-90, 1),
        ("reciprocal", -1, 2),
        ("reciprocal", 0, 2),
        ("asin", 0, 1 + 1e-15),
        ("exp", 0, 800),
        ("log", 2e154, 3e154),
        ("sin", 0, np.inf),
        *((name, np.nan, np.nan) for name in EXACT),
    ],
)
def test_where_a_value_may_not_exist_all_is_nan(name, lower, upper):
    found = band(name, box(lower, upper))
    assert np.isnan([found.offset, *found.bounds]).all()


@pytest.mark.parametrize("name", ["sqrt", "sin", "tanh", "atan", "asin", "abs", "ramp", "square"])
def test_zero_stays_exact(name):
    assert np.array_equal(band(name, box(0, 0)).bounds, np.zeros((2, 1, 1)))


def test_the_sign_of_zero_is_anything():
    assert np.array_equal(band("sign", box([0, 0, -1], [0, 1, 0])).bounds, box([-1] * 3, [1] * 3))


def test_a_band_holds_its_table():
    rng = np.random.default_rng(2)
    knots, heights = np.cumsum(rng.random(6)) - 1, rng.normal(size=6)
    x = box(*np.sort(rng.uniform(-2, 4, (2, 40)), axis=0))

    def table(point):
        exact = [(mpmath.mpf(knot), mpmath.mpf(height)) for knot, height in zip(knots, heights)]
        rises = ((d - b) * min(max((point - a) / (c - a), 0), 1) for (a, b), (c, d) in zip(exact, exact[1:]))
        return exact[0][1] + sum(rises)

    with mpmath.workprec(120):
        assert_within(table_band(knots, heights, x), table, x)
