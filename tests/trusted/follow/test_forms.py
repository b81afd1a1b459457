"""Operations on forms, against exact values at points of the forms."""

import operator

import numpy as np
import pytest
from zonotopes import assert_holds, box, shares

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.forms import Symbols
from polyjax._trusted.numbers import exact

PINNED, BALL, OTHERS = 2, 2, 1


def operand(rng, symbols, values, entries):
    """A form, and its value at each row of symbols. Its bounds may be only just around those."""
    generators = rng.normal(size=(1, entries, values.shape[1])) * 10 ** rng.uniform(-2, 0, values.shape[1])
    centre, error = rng.normal(size=(1, entries)), 0.01 * rng.random((1, entries))
    points = centre + values @ generators[0].T + 0.999 * error * shares(rng, len(values), entries)
    form = symbols.form(centre, generators, error)
    return form.known(box(points.min(0), points.max(0))) if rng.random() < 0.5 else form, points


@pytest.mark.parametrize(
    ("name", "entries", "meaning"),
    [
        ("add", 3, operator.add),
        ("product", 3, operator.mul),
        ("larger", 3, np.maximum),
        ("smaller", 3, np.minimum),
        ("times", 6, lambda M, v: np.einsum("pji,pj->pi", M.reshape(-1, 3, 2), v)),
    ],
)
def test_an_operation_holds_its_values_at_the_same_symbols(name, entries, meaning):
    rng, symbols = np.random.default_rng(0), Symbols(PINNED, BALL)
    for _ in range(20):
        values = shares(rng, 100, PINNED + BALL + OTHERS)
        values[:, symbols.ball] /= np.linalg.norm(values[:, symbols.ball], axis=1, keepdims=True)
        (a, left), (b, right) = operand(rng, symbols, values, entries), operand(rng, symbols, values, 3)
        assert_holds(getattr(symbols, name)(a, b), meaning(left, right), values)


def test_a_product_knows_that_a_square_is_not_negative():
    symbols = Symbols(1)
    x = symbols.pin(box(-1, 1), 0)
    assert np.ravel(symbols.product(x, x).bounds) == pytest.approx([0, 1], abs=1e-10)


def test_the_rounding_of_a_sum_that_cancels_is_bounded():
    rng, symbols = np.random.default_rng(0), Symbols()
    x, W = rng.normal(size=(1, 300)) * 1e8, rng.normal(size=(20, 300))
    b = -W @ x[0]
    truth = exact(W) @ exact(x[0]) + exact(b)
    for found in (
        Bounds(x, x).mapped(W, b),
        symbols.affine(W, b, symbols.form(x, np.zeros((1, 300, 0)), 0 * x)).bounds,
    ):
        assert (exact(found.lower) <= truth).all()
        assert (truth <= exact(found.upper)).all()


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_overflow_becomes_nan():
    symbols = Symbols()
    x = symbols.fresh(box(1e200, 2e200))
    assert np.isnan(symbols.product(x, x).bounds).all()
