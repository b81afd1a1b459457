"""The integrals of a matrix exponential, against mpmath and a quadrature."""

import mpmath
import numpy as np
import pytest
from scipy.linalg import expm

from polyjax._trusted.follow.exponential import integral

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

MATRICES = {
    "zero": np.zeros((2, 2)),
    "chain": np.eye(3, k=1) * 50,
    "slow": np.random.default_rng(0).normal(size=(3, 3)) * 0.05,
    "unstable": np.random.default_rng(1).normal(size=(3, 3)) * 4,
    "swinging": np.array([[0, 1], [-900, -0.1]]),
    "stiff": np.array([[-1, 1], [3e3, -5e3]]),
    "badly scaled": np.array([[-0.3, 1e-7], [-2e7, -0.1]]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_the_integral_is_within_its_error(name):
    A, n = MATRICES[name], len(MATRICES[name])
    found = integral(A[None], 0.7)
    with mpmath.workprec(150):
        whole = mpmath.expm(mpmath.matrix(np.block([[A, np.eye(n)], [np.zeros((n, 2 * n))]])) * 0.7)
        miss = np.array((whole[:n, n:] - mpmath.matrix(found.value[0])).tolist(), float)
    assert (np.abs(miss) <= found.error[0]).all()
    assert found.error.max() <= 1e-4 * np.abs(found.value).max()


@pytest.mark.parametrize("name", MATRICES)
def test_the_sway_bounds_how_far_the_exponential_strays_from_its_mean(name):
    found = integral(MATRICES[name][None], 0.7)
    edges = 0.7 * np.linspace(0, 1, 401) ** 3
    values = expm(MATRICES[name] * (edges[:-1] + edges[1:])[:, None, None] / 2)
    sway = np.tensordot(np.diff(edges), np.abs(values - found.value / 0.7), 1)
    assert (sway <= 1.001 * found.sway[0]).all()
    assert found.sway.max() <= 30 * sway.max() + 1e-9


def test_a_member_that_is_too_fast_or_nan_spoils_no_other():
    found = integral(np.array([-1, 1e12, np.nan]).reshape(3, 1, 1), 1.0)
    assert found.value[0] == pytest.approx(1 - np.exp(-1))
    assert np.isnan(found.value[1:]).all()
