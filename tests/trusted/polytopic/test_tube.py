"""The tube holds every run, and the time that it proves is true and near the slowest run's."""

from fractions import Fraction

import numpy as np
import pytest
from support import edit, forward, gauge, plant, states_in

import polyjax
from polyjax._certify.claims.hints import Hints
from polyjax._model.model import model_of
from polyjax._problem.problem import spec_of
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import read_loop
from polyjax._trusted.polytopic.prover import Prover
from polyjax._trusted.polytopic.tube import Tube, support_on, units


@pytest.mark.parametrize("seed", range(12))
def test_the_tube_holds_every_run(seed):
    """The plants shrink a box whatever the input is, so the box is a set that the state never leaves."""
    rng, n, m, doublings = np.random.default_rng(seed), (2, 3, 5)[seed % 3], 1 + seed % 2, 3 * (seed % 4 == 3)
    size, speed, models = 10 ** rng.uniform(-3, 3, n), 0.01 if doublings else 0.9, 1 + (seed > 7)
    A = np.eye(n) + speed * (rng.uniform(-0.4, 0.4, (n, n)) / n - np.eye(n))
    A = size[:, None] * (A + speed * rng.uniform(-0.05, 0.05, (models, n, n)) / n) / size
    B = np.tile(speed * size[:, None] * rng.uniform(-0.3, 0.3, (n, m)) / m, (models, 1, 1))
    E, noise, error = speed * 0.02 * size[:, None], 0.01 * size, np.full(m, 0.01)
    problem = polyjax.Problem(
        system={"A": A, "B": B},
        state={"lower": -size, "upper": size},
        input={"lower": [-0.5] * m, "upper": [1.0] * m},
        disturbance={"E": E, "lower": -0.3, "upper": 1},
        noise={"lower": -noise, "upper": noise},
    )
    layers = [(2 * rng.normal(size=(m, n)) / size, np.zeros(m))]
    if seed % 5 in (1, 2):
        layers = [(rng.normal(size=(3, n)) / size, rng.normal(size=3)), (rng.normal(size=(m, 3)), rng.normal(size=m))]
    weights = {f"{kind}{k}": part for k, layer in enumerate(layers) for kind, part in zip("Wb", layer)}
    loop, F = read_loop(model_of(spec_of(problem)).exact, weights), np.vstack([np.eye(n), -np.eye(n)]) / size
    prover, unit = Prover(loop, Hints(size, lambda: None), lambda: None), units(exact(size))
    tube = Tube(loop, unit, exact(error), support_on(prover, exact(F), unit))

    def corners(*shape):
        """Each run keeps to its corner for a while, since that pushes farthest."""
        return rng.choice([0.0, 1.0], (len(x), *shape))

    x, rows = states_in(F, 500), rng.normal(size=(4, n)) / size
    for k in range(12 * 2**doublings):
        if k % 2 ** (doublings + 2) == 0:
            seen, off, push, which = corners(n), corners(m), corners(1), rng.integers(models, size=len(x))
        u = np.clip(forward(layers, x + noise * (2 * seen - 1)), -0.5, 1) + error * (2 * off - 1)
        x = (A[which] @ x[..., None])[..., 0] + u @ B[0].T + (1.3 * push - 0.3) @ E.T
        if (k + 1) % 2**doublings == 0:
            tube.advance(doublings, Fraction(1))
            assert all((x @ row).max() <= tube.highest(exact(row[None])) for row in rows)
    assert tube.highest(exact(F)) < gauge(F, x).max() + 0.5


@pytest.mark.parametrize("name", ["fast_servo", "truck_trailers"])
def test_the_proved_time_is_true_and_near(name, tmp_path):
    problem = plant(name, {"network.hidden": []})
    result = polyjax.synthesize(problem, out=tmp_path)
    settling, F = result.certificate.settling, np.array(result.certificate.set.F)
    steps, K, x = model_of(spec_of(problem)).plant, np.array(result.certificate.weights.W0), states_in(F, 0)
    limits, slowest = result.certificate.problem.input, 0
    while gauge(F, x).max() > 0.05:
        x, slowest = x @ steps.A[0].T + np.clip(x @ K.T, limits.lower, limits.upper) @ steps.B[0].T, slowest + 1
    assert slowest <= settling.steps <= 1.5 * slowest and settling.simulated == pytest.approx(slowest, rel=0.1)
    assert f"({settling.simulated:,} steps)" in result.summary() and polyjax.verify(tmp_path)
    assert "longer than settling" in edit(tmp_path, lambda it: it["settling"].update(steps=slowest - 1)).message


def test_deep_in_saturation_links_take_over(tmp_path):
    result = polyjax.synthesize(plant("gimbal", {"network.hidden": []}))
    settling = result.certificate.settling
    assert settling.simulated <= settling.steps <= 3 * settling.simulated and polyjax.verify(result.save(tmp_path))
    assert "a link fails" in edit(tmp_path, lambda it: it["settling"]["links"].pop(3)).message
