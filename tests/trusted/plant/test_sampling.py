"""The enclosure of a continuous plant's steps."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog
from test_continuous import step

from polyjax._trusted.numbers import exact
from polyjax._trusted.plant.sampling import Continuous


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_every_step_is_within_the_gap_of_the_grids_hull(seed):
    rng = np.random.default_rng(seed)
    n, models, count = rng.integers(1, 4), rng.integers(1, 4), rng.integers(0, 3)
    joint = rng.normal(size=(n, n + 2)) + 0.4 * rng.normal(size=(models, n, n + 2))
    effects = 0.4 * rng.normal(size=(count, n, n + 2)) * (np.arange(n + 2) <= n)
    system = {"A": joint[..., :n], "B": joint[..., n : n + 1], "time": "continuous", "discretization": "zoh"}
    system["parameters"] = [{"A": e[:, :n], "B": e[:, n : n + 1], "lower": -1, "upper": 0.5} for e in effects]
    plant = Continuous(system | {"sampling_time": 0.5}, exact(joint[..., n + 1 :]))
    grid, gap = (part.astype(float) for part in plant.enclosure(rng.integers(1, 4, count + 1).tolist()))
    inner = np.tensordot(rng.dirichlet(np.ones(models)), joint, 1) + np.tensordot(
        rng.uniform(-1, 0.5, count), effects, 1
    )
    true, table = step(inner, 0.5).ravel(), grid.reshape(len(grid), -1).T
    limits = np.r_[true, -true] + np.tile(gap.ravel(), 2) + 1e-12
    assert linprog(np.zeros(len(grid)), np.vstack([table, -table]), limits, np.ones((1, len(grid))), 1).success
    assert gap.max() < 1e-15 or models + count > 1
