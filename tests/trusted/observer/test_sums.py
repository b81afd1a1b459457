"""The sums over an impulse response, against whole responses in fractions."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.observer.sums import exact_sums


@pytest.mark.parametrize("horizon", [1, 5, 64, 65, 130])
def test_sums_are_those_of_the_response(horizon):
    rng = np.random.default_rng(horizon)
    step, signals = exact(rng.integers(-4, 5, (2, 4)) / 9), exact(rng.integers(-9, 9, (3, 4)) / 7)
    signals[2] = -signals[0]
    drive = exact([[0.5, 0.25], [-1, 0.125], [0, 0.5], [-0.25, 0.75]])  # the first state, and then two channels
    sums, rows = exact_sums(step, signals, drive, 2, horizon, lambda: None), [signals]
    while len(rows) < horizon:
        rows.append(rows[-1][:, :2] @ step)
    rows = np.array(rows)
    pushes = [rows[..., 2 + k, None] * (drive[2 + k, 0] + drive[2 + k, 1] * np.array([-1, 1])) for k in range(2)]
    free = np.stack([rows[..., :2] @ (drive[:2] @ [1, side]) for side in (-1, 1)], -1)
    for found, pick in ((sums.upper, np.max), (sums.lower, np.min)):
        forced = np.cumsum(sum(pick(push, -1) for push in pushes), 0)
        expected = pick([*(forced + pick(free, -1)), forced[-1], 0 * forced[-1]], 0)
        np.testing.assert_allclose(found.astype(float), expected.astype(float), rtol=1e-12)
    assert (sums.gain + sums.tail[:, 2:] * horizon >= np.abs(rows[..., 2:]).sum(0)).all()
    np.testing.assert_allclose(sums.total.astype(float), rows[..., 2:].sum(0).astype(float), atol=1e-12)
    assert (sums.tail[:, :2] >= np.abs(rows[-1, :, :2])).all()


def test_the_tail_covers_what_a_short_horizon_leaves_out():
    """x+ = 0.9 x + w with |w| <= 1 reaches 10."""
    for horizon, sign in product((1, 3, 40), (1, -1)):
        step = np.array([[Fraction(9 * sign, 10), 1]], object)
        sums = exact_sums(step, exact([[1, 0]]), exact([[0, 0], [0, 1]]), 1, horizon, lambda: None)
        assert 10 <= sums.upper[0] + sums.tail[0] @ [10, 1] < 10.001


def test_an_unstable_loop_is_rejected():
    with pytest.raises(Rejected, match="not stable"):
        exact_sums(exact([[4, 1]]), exact([[1, 0]]), exact([[0, 0], [0, 1]]), 1, 1000, lambda: None)
