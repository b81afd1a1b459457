"""The step over a sample in which the slopes change, against SciPy's exponentials."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from polyjax._trusted.numbers import exact
from polyjax._trusted.plant.equations.flow import flow, in_parts


@pytest.mark.parametrize("seed", range(6))
def test_the_flow_holds_slopes_that_jump_within_a_long_sample(seed):
    rng = np.random.default_rng(seed)
    M, G, R = (
        rng.normal(size=(2, 3)) * 3.0 ** (seed % 3 - 2),
        0.05 * rng.normal(size=(2, 3)),
        0.002 * rng.random((2, 3)),
    )
    centre, (along,), gap, drift = (np.array(part, float) for part in flow(exact(M), [exact(G)], [False], exact(R)))
    for signs in np.where(np.arange(8)[:, None] > np.arange(8), 1, -1) * rng.choice([-1, 1], (8, 1)):
        step = np.eye(3)
        for sign in signs:
            step = expm(np.vstack([M + sign * G + R * rng.choice([-1, 1], R.shape), np.zeros(3)]) / 8) @ step
            assert (np.abs(step - np.eye(3))[:2] <= drift).all()
        assert (np.abs(step[:2] - centre - signs.mean() * along) <= gap).all()


@pytest.mark.parametrize("seed", range(12))
def test_any_switching_stays_within_the_gap(seed):
    """The first direction switches. Each term of the gap is the largest for some of these sizes."""
    rng, pieces = np.random.default_rng(seed), 6
    M, R = rng.normal(size=(2, 3)) * (0.02, 0.5, 2)[seed % 3], rng.random((2, 3)) * 0.01 * (seed % 4 == 1)
    G = (
        rng.normal(size=(2, 2, 3))
        * np.array([[1, 1], [0.01, 0.01], [0.01, 0.01], [0, 0.01]])[seed % 4, :, None, None]
        / 5
    )
    centre, along, gap, drift = (
        np.array(part, float) for part in flow(exact(M), list(exact(G)), [False, True], exact(R))
    )
    nearest = 0.0
    for _ in range(40):
        theta = np.c_[np.where(np.arange(pieces) < rng.integers(pieces + 1), 1, -1) * rng.choice([-1, 1]), [1] * pieces]
        plants = M + np.tensordot(theta, G, 1) + R * rng.choice([-1, 1], R.shape)
        factors = expm(np.pad(plants, ((0, 0), (0, 1), (0, 0))) / pieces)
        steps = [reduce(np.matmul, factors[k::-1])[:2] for k in range(pieces)]
        assert (np.abs(steps - np.eye(3)[:2]) <= drift).all()
        nearest = max(nearest, (np.abs(steps[-1] - centre - np.tensordot(theta.mean(0), along, 1)) / gap).max())
    assert 0.1 * (seed % 3 < 2) * (seed % 4 < 3) < nearest <= 1


@pytest.mark.parametrize("seed", range(6))
def test_parts_hold_a_fast_mode_whose_slopes_switch(seed):
    rng, parts, pieces = np.random.default_rng(seed), 6, 18
    M = rng.normal(size=(2, 3)) - 5 * np.eye(2, 3) * [[seed % 2], [1]]
    G, R = rng.normal(size=(2, 2, 3)) * (0.02, 0.3)[seed // 3], 0.01 * rng.random((2, 3))
    given = exact(M), list(exact(G)), [False, True], exact(R)
    centre, along, gap, waypoints, slacks = (np.array(part, float) for part in in_parts(*given, parts))
    assert gap.sum() < 0.5 * flow(*given).gap.sum()
    for _ in range(40):
        theta = np.c_[np.where(np.arange(pieces) < rng.integers(pieces + 1), 1, -1), [1] * pieces] * rng.choice(
            [-1, 1], 2
        )
        plants = M + np.tensordot(theta, G, 1) + R * rng.choice([-1, 1], R.shape)
        factors = expm(np.pad(plants, ((0, 0), (0, 1), (0, 0))) / pieces)
        steps = np.array([reduce(np.matmul, factors[k::-1])[:2] for k in range(pieces)])
        assert (np.abs(steps.reshape(parts, -1, 2, 3) - waypoints[:, None]) <= slacks[:, None]).all()
        assert (np.abs(steps[-1] - centre - np.tensordot(theta.mean(0), along, 1)) <= gap).all()
