"""Reduction and the gauge, against support functions and corners."""

from itertools import product

import numpy as np
import pytest

from polyjax._trusted.follow.ellipsoids import Reducer, gauge
from polyjax._trusted.follow.forms import Symbols

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def random_form(rng, symbols, entries, count):
    """Three members, with entries of very different sizes. The last member is flat."""
    symbols.count = symbols.ball.stop + count
    generators = rng.normal(size=(3, entries, symbols.count)) * 10 ** rng.uniform(-2, 0, (3, 1, symbols.count))
    error = 0.01 * rng.random((3, entries))
    generators[2] = generators[2, :1]
    error[2] = 0
    units = 10.0 ** rng.integers(-5, 5, entries)
    return symbols.form(0.1 * rng.normal(size=(3, entries)) * units, generators * units[:, None], error * units), units


def support(v, symbols, directions):
    """Of all but the centre and the pinned symbols."""
    along = directions @ v.generators
    boxed = np.abs(along[..., symbols.ball.stop :]).sum(-1) + v.error @ np.abs(directions).T
    return boxed + np.linalg.norm(along[..., symbols.ball], axis=-1)


@pytest.mark.parametrize("seed", range(6))
def test_reduction_loses_no_point_and_adds_few(seed):
    rng, entries = np.random.default_rng(seed), 1 + seed % 4
    symbols = Symbols(2, entries)
    v, units = random_form(rng, symbols, entries, 60)
    reduced = Reducer(symbols, 20).reduced(v)
    assert reduced.width == symbols.count == 2 + entries + 12
    assert np.array_equal(reduced.generators[..., :2], v.generators[..., :2])
    directions = rng.normal(size=(500, entries)) / units
    before, after = support(v, symbols, directions), support(reduced, symbols, directions)
    assert (before <= after).all()
    assert (after[:2] <= 1.5 * before[:2]).all()


def test_reduction_does_not_depend_on_the_sample_before():
    rng, symbols = np.random.default_rng(0), Symbols(0, 3)
    (first, _), (second, _), reducer = *(random_form(rng, symbols, 3, 60) for _ in range(2)), Reducer(symbols, 20)
    reducer.reduced(first)
    assert np.array_equal(reducer.reduced(second).generators, Reducer(symbols, 20).reduced(second).generators)


@pytest.mark.parametrize("seed", range(6))
def test_the_gauge_is_above_that_of_every_corner_and_near_the_largest(seed):
    rng, entries = np.random.default_rng(seed), 1 + seed % 3
    symbols = Symbols(1, entries)
    v, units = random_form(rng, symbols, entries, 4)
    root = units[:, None] * (np.eye(entries) + 0.3 * rng.normal(size=(3, entries, entries)))
    inverse = np.linalg.inv(root)
    corners = np.array(list(product([-1, 1], repeat=5 + entries))).repeat(20, 0)
    ball = rng.normal(size=(len(corners), entries))
    values = np.hstack([corners[:, :1], ball / np.linalg.norm(ball, axis=1, keepdims=True), corners[:, 1:5]])
    points = v.centre[..., None] + v.generators @ values.T + v.error[..., None] * corners[:, 5:].T
    largest = np.linalg.norm(inverse @ points, axis=1).max(1)
    found = gauge(v, symbols, root, inverse)
    assert (largest <= found).all()
    assert (found <= 1.3 * largest).all()


def test_the_gauge_of_a_shrunk_ball_is_sharp_and_allows_for_a_poor_inverse():
    symbols, root = Symbols(0, 4), np.eye(4)[None]
    v = symbols.form(np.full((1, 4), 5e-5), 0.999 * root, np.zeros((1, 4)))
    assert 0.9991 <= gauge(v, symbols, root, root) <= 0.99911
    assert gauge(v, symbols, root, 0.95 * root) >= 0.9991
    assert np.isnan(gauge(v, symbols, root, 0 * root))
    assert np.isnan(gauge(v.blurred(np.full((1, 4), np.nan)), symbols, root, root))
