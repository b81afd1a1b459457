"""Bounds over balls and slabs, against SciPy's optimisers."""

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from polyjax._trusted.follow.forms import Symbols
from polyjax._trusted.follow.maxima import Domain, Slab

SIZE = 3


def forms(rng, count, entries, scale=1.0, offset=0.3):
    """With two symbols beyond the core, and an error."""
    generators = rng.normal(size=(count, entries, SIZE + 2)) * ([scale] * SIZE + [0.01] * 2)
    return Symbols(SIZE).form(offset * rng.normal(size=(count, entries)), generators, np.full((count, entries), 1e-3))


def test_linear_bounds_are_those_of_linprog():
    rng = np.random.default_rng(0)
    rows, v = forms(rng, 40, 7, 2.0, 1.0), forms(rng, 40, 1)
    found = Domain(Symbols(SIZE), SIZE, 40, slabs=[Slab(rows, -np.inf, 1.0)]).highest(v)[:, 0]
    empty = 0
    for k, bound in enumerate(found):
        sides = 1 - rows.centre[k] + np.abs(rows.generators[k, :, SIZE:]).sum(1) + 1e-3
        best = linprog(-v.generators[k, 0, :SIZE], rows.generators[k, :, :SIZE], sides, bounds=(-1, 1))
        if best.status == 2:
            empty += 1
            assert bound < -100
        else:
            assert 0 <= bound - (v.centre[k, 0] - best.fun + np.abs(v.generators[k, 0, SIZE:]).sum() + 1e-3) < 1e-8
    assert 0 < empty < 30


@pytest.mark.parametrize("share", [0.0, 0.9])
def test_bounds_on_a_length_hold_and_are_mostly_tight(share):
    rng, count = np.random.default_rng(1), 7
    ball, slab, v = forms(rng, count, SIZE, 2.0), forms(rng, count, 1, 3.0, 0.1), forms(rng, count, SIZE)
    ball = Symbols(SIZE).form(ball.centre / 3, ball.generators[..., :SIZE], 0 * ball.error)
    domain = Domain(Symbols(SIZE), SIZE, count, [ball], [Slab(slab, -1.0, 1.0)])
    found, gaps = domain.longest(v, np.nan, ball, share).bound, []
    for k, bound in enumerate(found):

        def at(form, symbols, k=k):
            return form.centre[k] + form.generators[k] @ symbols[: form.width]

        def cost(symbols):
            return share * np.square(at(ball, symbols)).sum() - np.square(at(v, symbols)).sum()

        def room(symbols):
            return np.r_[1 - np.square(at(ball, symbols)).sum(), 1 - np.square(at(slab, symbols))]

        limits = {"bounds": [(-1, 1)] * (SIZE + 2), "constraints": {"type": "ineq", "fun": room}}
        tries = [minimize(cost, start, **limits) for start in rng.uniform(-0.5, 0.5, (4, SIZE + 2))]
        gaps.append(bound + min(one.fun for one in tries if room(one.x).min() > -1e-6))
    assert min(gaps) > -1e-5 and np.median(gaps) < 0.05 * np.median(np.abs(found))


def test_a_form_without_a_value_has_no_bound():
    rng = np.random.default_rng(2)
    ball, v = forms(rng, 2, SIZE), forms(rng, 2, SIZE)
    v.centre[1, 0] = np.nan
    domain = Domain(Symbols(SIZE), SIZE, 2, [ball], [Slab(ball, -np.inf, 1.0)])
    for found in (domain.longest(v, 1.0), domain.largest(v)):
        assert np.isnan(found.bound).tolist() == [False, True]
