import json
import os

import numpy as np
import pytest
from support import case, gauge, plant, python, scalar_problem

import polyjax
from polyjax._api.simulate import _chunks, _start_blocks
from polyjax._deadline import NEVER
from polyjax._model.model import model_of
from polyjax._problem.problem import spec_of
from polyjax._sets.check import frame_of


def test_figures_match_a_loop_solved_by_hand():
    result = polyjax.certify(scalar_problem(certificate={"kind": "closed-loop"}), [([[-1.2]], [0.0])])
    study = polyjax.simulate(result, starts=[0.5], runs=3, steps=30)["controllers"]
    for name, gain in (("network", 1.2), ("reference", 1.1)):
        rate = 2 - gain
        assert study[name]["observed_rate"] == pytest.approx(rate)
        assert study[name]["cost"]["mean"] == pytest.approx(0.25 * (1 + gain**2) * (1 - rate**60) / (1 - rate**2))
        assert study[name]["settling_steps"]["max"] == np.ceil(np.log(0.05 / (0.5 * 1.1)) / np.log(rate))
    assert study["network"]["error"]["median"] == pytest.approx(0.05, rel=0.006)


def test_the_worst_case_matches_a_plain_loop(trained):
    law, problem = polyjax.load(trained, backend="numpy"), plant("double_integrator")
    x, cost = np.array([-6.0, 7.0]), 0.0
    study = polyjax.simulate(law, starts=[x], runs=1, steps=40, uncertainty="worst", controllers=["network"], R=[[3]])
    for _ in range(40):
        cost += x @ x + 3 * law(x)[0] ** 2
        x = max(problem.A @ x + problem.B @ law(x), key=lambda successor: gauge(law.certificate.set.F, successor))
    assert study["controllers"]["network"]["cost"]["mean"] == pytest.approx(cost)


@pytest.mark.parametrize(
    ("uncertainty", "mean_square"),
    [("switching", 0.34**2), ("random", (0.84 / 3) ** 2), ("fixed", (0.8**5 - 0.2**5) / 3)],
)
def test_each_uncertainty_has_its_distribution(uncertainty, mean_square):
    result = polyjax.certify(scalar_problem(A=[[[0.2]], [[0.8]]], B=0.0), [([[0.0]], [0.0])])
    two, three = (
        polyjax.simulate(
            result, starts=[1.0], runs=100_000, steps=steps, uncertainty=uncertainty, controllers="network"
        )
        for steps in (2, 3)
    )
    difference = three["controllers"]["network"]["cost"]["mean"] - two["controllers"]["network"]["cost"]["mean"]
    assert difference == pytest.approx(mean_square, rel=0.02)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_certified_law_breaks_nothing_and_a_bad_one_does(trained, dtype):
    study = polyjax.simulate(trained, runs=2000, starts="boundary", uncertainty="switching", dtype=dtype)
    for figures in study["controllers"].values():
        assert figures["state_violations"] == figures["input_violations"] == figures["set_exits"] == 0
    assert study["controllers"]["network"]["observed_rate"] <= study["certified_rate"]
    bad = polyjax.certify(case("stable_but_different", {"input.enforce": "prove"})[0], [([[9.0, 9.0]], [0.0])])
    figures = polyjax.simulate(bad, runs=100, steps=1000, controllers="network", dtype=dtype)["controllers"]["network"]
    assert figures["state_violations"] == figures["input_violations"] == figures["unsettled"] == 100
    assert json.loads(json.dumps(figures, allow_nan=False))["cost"]["mean"] is None


def test_starts_are_uniform():
    spec = spec_of(plant("third_order"))
    frame = frame_of(model_of(spec), spec.options.set, NEVER)
    levels = frame.gauge(next(_chunks(_start_blocks(frame, "uniform", 0), 50_000)))
    assert [(levels < level).mean() for level in (0.5, 0.9, 1)] == pytest.approx([0.5**3, 0.9**3, 1], abs=0.01)


def test_several_devices_give_the_same_study(trained):
    code = f"import json, polyjax; print(json.dumps(polyjax.simulate({str(trained)!r}, runs=9001, steps=20)))"
    one = polyjax.simulate(trained, runs=9001, steps=20)
    three = json.loads(python(code, env=os.environ | {"XLA_FLAGS": "--xla_force_host_platform_device_count=3"}))
    assert (one["devices"], three["devices"]) == (1, 3)
    for name, figures in one["controllers"].items():
        for key in ("cost", "error", "observed_rate", "unsettled"):
            assert three["controllers"][name][key] == pytest.approx(figures[key], rel=1e-9, abs=1e-12)
