"""The Taylor model of a field, against the equations' values at points."""

import numpy as np
import pytest
from zonotopes import assert_holds, box, pinned_values, points_of, shares

from polyjax._trusted.follow.elementary import SMOOTH, parabola
from polyjax._trusted.follow.forms import Symbols, joined
from polyjax._trusted.follow.quadratics import bundled, expanded
from polyjax._trusted.follow.written import WrittenPlant

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

NUMPY = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "abs", "sign")}
NUMPY |= {"atan": np.arctan, "asin": np.arcsin, "reciprocal": np.reciprocal, "max": np.maximum}
FIELDS = [
    ["u - 3*a*exp(-k*a)", "(2*a*exp(-k*a) - b)/k"],
    ["u*sqrt(2 + a - b) - b^3", "k*sin(a*b)*cos(u) + log(k)*a"],
    ["abs(a - b)*(a - b)*k + sign(a - 1)*u*k", "max(a*u, b)/(1 + b^2) + tanh(k*a)*atan(b) + asin(u/2)*k"],
]


def field_of(equations):
    system = {"equations": equations, "constants": {"k": [0.1, 3]}}
    return WrittenPlant({"system": system, "state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}).field


def values_of(equations, points):
    names = NUMPY | dict(zip("abuk", points.T))
    return np.array([eval(text.replace("^", "**"), names) for text in equations]).T


def with_slabs(field, symbols, v):
    return joined([v, symbols.affine(field.slabs, 0.0, v)])


@pytest.mark.parametrize("name", SMOOTH)
@pytest.mark.parametrize("ends", [(0.3, 0.5), (0.01, 0.95), (0.4, 0.4)])
def test_a_function_less_its_parabola_is_within_the_band(name, ends):
    x = np.linspace(*ends, 2001)
    middle, factor, band = parabola(name, box(*ends))
    assert np.abs(NUMPY[name](x) - factor * (x - middle) ** 2 - band.slope * x - band.offset).max() <= band.error


@pytest.mark.parametrize("equations", FIELDS)
@pytest.mark.parametrize("width", [0, 0.02, 0.15, 0.3])
def test_the_model_holds_the_values_for_variables_that_move_together(equations, width):
    """Some are also known to lie within narrower bounds."""
    rng, field, symbols = np.random.default_rng(1), field_of(equations), Symbols(3)
    centre, generators = np.array([1, 0.9, 0.6, 1.2]), width * rng.uniform(-0.6, 0.6, (4, 3))
    drawn = shares(rng, 3000, 3)
    points = centre + drawn @ generators.T
    known = box(centre - [9, 9, width / 4, 9], centre + [width / 2, 9, 9, 9])
    kept = ((points >= known.lower) & (points <= known.upper)).all(1)
    v = symbols.form(centre[None], generators[None], np.zeros((1, 4))).known(known)
    found = expanded(field, symbols, with_slabs(field, symbols, v))
    assert_holds(found.blurred(np.full((1, 2), 1e-13)), values_of(equations, points[kept]), drawn[kept])


def test_a_flow_between_two_states_leaves_no_remainder_in_their_sum():
    equations = ["u - k*a*exp(-a)", "2*k*a*exp(-a) - b"]
    field, symbols, bounds = field_of(equations), Symbols(4), box([0.7, 0, 0, 0.9], [0.9, 1, 1, 1.1])
    v = symbols.pin(bounds, 0)
    found, plain = expanded(field, symbols, v), field.form(symbols, v)
    points = points_of(np.random.default_rng(0), bounds, 2000)
    assert_holds(found, values_of(equations, points), pinned_values(v, points))

    def remainder(form, row):
        return np.abs(row @ form.generators[0, :, 4:]).sum() + np.abs(row) @ form.error[0]

    first, both = np.array([1, 0]), np.array([1, 0.5])
    assert remainder(found, first) < 0.4 * remainder(plain, first)
    assert remainder(found, both) < 1e-9


def test_a_value_that_may_not_exist_spoils_its_member_alone():
    field, symbols = field_of(["a*sqrt(b)*k", "0*log(a) + u"]), Symbols(4)
    v = symbols.pin(box([[1, -0.1, 0, 1], [-1, 1, 0, 1], [1, 1, 0, 1]], [[2, 2, 1, 2]] * 3), 0)
    assert np.isfinite(expanded(field, symbols, v).size).all(1).tolist() == [False, False, True]


@pytest.mark.parametrize("seed", range(3))
def test_bundled_columns_span_the_old_ones(seed):
    rng = np.random.default_rng(seed)
    ways = rng.normal(size=(2, 3, 2))
    columns = ways[..., rng.integers(2, size=12)] * rng.normal(size=12) + 0.02 * seed**3 * rng.normal(size=(2, 3, 12))
    kept, rest = bundled(columns)
    directions = rng.normal(size=(500, 3))
    before = np.abs(directions @ columns).sum(2)
    after = np.abs(directions @ kept).sum(2) + rest @ np.abs(directions).T
    assert kept.shape[2] <= 3 and (before <= after).all()
    assert seed or np.median(after / before) < 1.05
