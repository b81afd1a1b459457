"""A fractional power as one atom, against mpmath."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
from zonotopes import assert_holds, box, pinned_values, points_of

from polyjax._trusted.follow.bounds import SLACK
from polyjax._trusted.follow.elementary import _power, band, parabola, power_name
from polyjax._trusted.follow.forms import Symbols, joined
from polyjax._trusted.follow.quadratics import expanded
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.numbers import Rejected

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

USUAL = [Fraction(text) for text in ("0.75", "1/3", "0.01", "1.4", "1.99", "7/3", "-0.2", "-8/3", "100.1", "-100.1")]
HAIR = Fraction(1, 10**20)  # which is lost when the exponent is rounded
EXPONENTS = [*USUAL, HAIR, -HAIR, 1 + HAIR, 1 - HAIR, 2 + HAIR, 10**9 + Fraction(1, 3)]
SHARES = np.r_[np.linspace(0, 1, 17), 1e-6, 0.01, 0.03, 0.045, 0.99]


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workprec(300):
        yield


def power(x, p):
    return mpmath.mpf(x) ** (mpmath.mpf(p.numerator) / p.denominator)


def bases(rng, p, count):
    """Half are near 1. With the others, the power may come near to overflow, or underflow."""
    logarithms = np.where(rng.random(count) < 0.5, rng.uniform(-3, 3, count), rng.uniform(-300, 229, count))
    return np.exp(np.clip(logarithms / np.copysign(max(abs(float(p)), 1), float(p)), -265, 229))


def ranges(p):
    rng = np.random.default_rng(1)
    first, other, share = bases(rng, p, 40), bases(rng, p, 40), rng.choice([0, 1e-9, 0.1, 1, 1], 40)
    return box(*np.sort([first, (1 - share) * first + share * other], axis=0))


def misses(found, function, x, k):
    """At some points of the range k, the function's value and how far that is from the band's line."""
    lower, upper = x.lower[0, k], x.upper[0, k]
    for point in map(mpmath.mpf, np.clip(lower + (upper - lower) * SHARES, lower, upper)):
        value = function(point)
        yield value, abs(value - mpmath.mpf(found.slope[0, k]) * point - mpmath.mpf(found.offset[0, k]))


def field_of(equations, powers=True):
    names = {"state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}
    return WrittenPlant({"system": {"equations": equations}} | names, powers).field


def on_forms(field, bounds, taylor):
    symbols = Symbols(3)
    v = symbols.pin(bounds, 0)
    if taylor:
        return v, expanded(field, symbols, joined([v, symbols.affine(field.slabs, 0.0, v)]))
    return v, field.form(symbols, v)


@pytest.mark.parametrize("p", EXPONENTS, ids=str)
def test_values_are_right_with_room_to_spare(p):
    x, function = bases(np.random.default_rng(0), p, 200), _power(power_name(p))
    for point, value in zip(x, function.value(x)):
        exact = power(point, p)
        assert abs(exact - value) <= SLACK * (value / 4 if exact > 2e-100 else function.floor(point))


@pytest.mark.parametrize("p", EXPONENTS, ids=str)
def test_a_band_holds_its_power(p):
    found = band(power_name(p), x := ranges(p))
    for k in range(x.lower.size):
        for value, miss in misses(found, lambda point: power(point, p), x, k):
            assert found.bounds.lower[0, k] <= value <= found.bounds.upper[0, k] and miss <= found.error[0, k]


@pytest.mark.parametrize("p", EXPONENTS, ids=str)
def test_a_power_less_its_parabola_is_within_the_band(p):
    """Where the curvature overflows there is no parabola, and the Taylor model takes the straight band."""
    middle, factor, found = parabola(power_name(p), x := ranges(p))
    usable = np.flatnonzero(np.isfinite(found.error[0]))
    assert len(usable) >= 20
    for k in usable:
        m, c = mpmath.mpf(middle[0, k]), mpmath.mpf(factor[0, k])
        rest = misses(found, lambda point, m=m, c=c: power(point, p) - c * (point - m) ** 2, x, k)
        assert all(miss <= found.error[0, k] for _, miss in rest)


@pytest.mark.parametrize(
    ("p", "lower", "upper"),
    [
        *((p, *ends) for p in ("0.75", "7/3", "-0.2") for ends in [(0, 1), (0, 0), (-1e-90, 1), (-2, -1), (1, np.inf)]),
        ("0.75", np.nan, np.nan),
        ("100.1", 1, 10),
        ("-100.1", 0.1, 1),
    ],
)
def test_where_a_value_may_not_exist_all_is_nan(p, lower, upper):
    name, x = power_name(Fraction(p)), box(lower, upper)
    for found in (band(name, x), parabola(name, x)[2]):
        assert np.isnan([found.offset, found.error]).all()
    assert np.isnan(band(name, x).bounds).all()


def test_an_exponent_may_have_many_digits_but_not_any_size():
    assert band(power_name(1 + Fraction(1, 10**5000)), box(1, 2)).error < 1e-10
    for p in (Fraction(1, 10**101), -(10**101) - Fraction(1, 3)):
        with pytest.raises(Rejected, match="exponent"):
            power_name(p)


@pytest.mark.parametrize("taylor", [False, True])
@pytest.mark.parametrize("least", [1e-80, 0.05, 0.9, 1.1])
def test_a_field_holds_its_values(least, taylor):
    equations = ["u*a^0.75 - (a + b)^(-1/3) + 2^0.3*b^1.4", "(b^0.75 + u^2)^(7/3) - a^0.75*b^u"]
    bounds = box([least, 0.8, 0.4], [1.1 + 1e-3, 1.2, 0.6])
    points, third = points_of(np.random.default_rng(2), bounds, 200), mpmath.mpf(1) / 3
    points[:, 0] = np.maximum(points[:, 0], least)
    values = [
        [u * a**0.75 - (a + b) ** -third + 2**0.3 * b**1.4, (b**0.75 + u**2) ** (7 * third) - a**0.75 * b**u]
        for a, b, u in (map(mpmath.mpf, point) for point in points)
    ]
    v, found = on_forms(field_of(equations), bounds, taylor)
    assert np.isfinite(found.size).all()
    assert_holds(found, np.array(values, float), pinned_values(v, points))


@pytest.mark.parametrize("taylor", [False, True])
@pytest.mark.parametrize(("p", "share"), [(0.3, 0.8), (0.75, 0.35), (1.4, 0.35), (-0.3, 1.01), (-1.4, 1.01)])
@pytest.mark.parametrize("least", [0.001, 0.1, 0.5])
def test_one_atom_leaves_less_than_two(least, p, share, taylor):
    """With a negative exponent, both of the two bend the same way, so there is little to gain."""

    def remainder(powers):
        _, found = on_forms(field_of([f"a^({p})", "u"], powers), box([least, 0, 0], [1, 1, 1]), taylor)
        return np.abs(found.generators[0, 0, 3:]).sum() + found.error[0, 0]

    assert remainder(True) < share * remainder(False)


def test_other_powers_stay_as_they_are():
    equations, bounds = ["a^u + b^1.5", "a^3 - b^(-0.5)"], box([0.5, 0.5, 0.5], [1, 2, 3])
    new, old = (on_forms(field_of(equations, powers), bounds, False)[1] for powers in (True, False))
    assert all(np.array_equal(getattr(new, part), getattr(old, part)) for part in ("centre", "generators", "error"))


@pytest.mark.parametrize("taylor", [False, True])
def test_a_base_that_may_be_zero_spoils_its_member_though_the_power_cancels(taylor):
    _, found = on_forms(field_of(["u + 0*a^0.75", "u"]), box([[0, 0, 0], [0.1, 0, 0]], [[1, 1, 1]] * 2), taylor)
    assert np.isfinite(found.size).all(1).tolist() == [False, True]


@pytest.mark.parametrize(
    ("rate", "limit", "inward"),
    [("a^0.75", 0, False), ("u - a^0.75", 0, False), ("u - a^0.75", 0.5, True), ("u - a^0.75", 1.1, False)],
)
def test_a_power_points_inward_only_where_its_base_is_positive(rate, limit, inward):
    """From zero, `a' = a^0.75` has more than one solution."""
    faces, beyond = box([limit, 0, 1], [limit, 1, 2]), box([0.9 * limit, 0, 1], [limit, 1, 2])
    assert field_of([rate, "a^0.75"]).points_inward(faces, beyond, np.array([0]), np.array([1])).tolist() == [inward]
