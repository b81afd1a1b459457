import json
import os

import numpy as np
import pytest
from support import case, gauge, plant, python, scalar_problem

import polyjax
from polyjax._cli.main import main
from polyjax._deliver.bundle import open_record
from polyjax._simulate.starts import start_chunks
from polyjax._simulate.subjects import saved_subject
from polyjax._wording.table import study_table

pytestmark = pytest.mark.usefixtures("unoptimised")


def one_loop(problem, gain, **options):
    """The figures of a linear law on the interval from -1 to 1 about the operating point."""
    size = np.shape(gain)[-1]
    result = polyjax.certify(problem.replace({"set.F": np.vstack([np.eye(size), -np.eye(size)])}), [([gain], [0.0])])
    return polyjax.simulate(result, **{"controllers": "network"} | options)["controllers"]["network"]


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


def test_starts_are_uniform(trained):
    record = open_record(trained)
    levels = gauge(record.set.F, next(start_chunks(saved_subject(record).coverage, "uniform", 0, 50_000)).x)
    assert [(levels < level).mean() for level in (0.5, 0.9, 1)] == pytest.approx([0.5**2, 0.9**2, 1], abs=0.01)


def test_several_devices_give_the_same_study(trained):
    code = f"import json, polyjax; print(json.dumps(polyjax.simulate({str(trained)!r}, runs=9001, steps=20)))"
    one = polyjax.simulate(trained, runs=9001, steps=20)
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    three = json.loads(python(code, env=os.environ | {"XLA_FLAGS": flags}))
    assert (one["devices"], three["devices"]) == (1, 3)
    for name, figures in one["controllers"].items():
        for key in ("cost", "error", "observed_rate", "unsettled"):
            assert three["controllers"][name][key] == pytest.approx(figures[key], rel=1e-9, abs=1e-12)


def test_an_observers_study_is_the_same_on_several_devices(observing):
    options = {"runs": 50, "steps": 20}
    code = f"import json, polyjax; print(json.dumps(polyjax.simulate({str(observing)!r}, **{options})))"
    flags = os.environ["XLA_FLAGS"] + " --xla_force_host_platform_device_count=3"
    three = json.loads(python(code, env=os.environ | {"XLA_FLAGS": flags}))
    one = polyjax.simulate(observing, **options)["controllers"]["network"]
    for key in ("cost", "offset", "estimate_error"):
        assert three["devices"] == 3 and three["controllers"]["network"][key] == pytest.approx(one[key], rel=1e-9)


def test_starts_outside_the_set_are_counted_apart(trained):
    study = polyjax.simulate(trained, starts=[[1, 1], [9.9, 9.9], [20, 0]], runs=6, controllers="network")
    figures = study["controllers"]["network"]
    assert study["starts_outside"] == figures["outside_violations"] == 4
    assert figures["state_violations"] == figures["set_exits"] == 0
    assert figures["observed_rate"] <= study["certified_rate"]


def test_starts_are_absolute_and_the_cost_is_the_problems():
    state = {"lower": 290, "upper": 310, "operating_point": 300}
    problem = scalar_problem(A=0.5, state=state, cost={"Q": [2], "R": [3]})
    for weights, step in (({}, 2 + 3 / 16), ({"Q": 1}, 1 + 3 / 16)):
        figures = one_loop(problem, [-0.25], starts=[300.5], runs=1, steps=1, **weights)
        assert figures["starts_outside"] == 0 and figures["cost"]["mean"] == pytest.approx(0.25 * step)


def test_a_law_with_a_rate_limit_remembers_its_input():
    problem = scalar_problem(
        A=0.5, B=0.1, input={"lower": -1, "upper": 1, "rate": 0.1}, cost={"Q": [1], "R": [2], "change": [5]}
    )
    x, u, cost = 0.9, 0.8, 0.0
    for _ in range(20):
        change = np.clip(-0.1 * x - 0.5 * u, -0.1, 0.1)
        u += change
        x, cost = 0.5 * x + 0.1 * u, cost + x**2 + 7 * u**2 + 5 * change**2
    figures = one_loop(problem, [-0.1, -0.5], starts=[[0.9, 0.8]], runs=1, steps=20, R=7)
    assert figures["cost"]["mean"] == pytest.approx(cost) and figures["rate_violations"] == 0


def test_output_limits_count_and_rule_out_the_reference():
    problem = scalar_problem(A=0.5, output={"C": 1, "D": -2, "lower": -1.2, "upper": 1.2})
    result = polyjax.certify(problem.replace({"set.F": [[1], [-1]]}), [([[-0.5]], [0.0])])
    (figures,) = polyjax.simulate(result, starts=[0.55, 0.65, -0.65], runs=3, steps=2)["controllers"].values()
    assert (figures["output_violations"], figures["state_violations"], figures["input_violations"]) == (2, 0, 0)
    with pytest.raises(polyjax.InputError, match="no 'reference'.*output"):
        polyjax.simulate(result, controllers=["network", "reference"])
    with pytest.raises(polyjax.InputError, match=r"no \[tracking\]"):
        polyjax.simulate(result, set_points=3)


@pytest.mark.parametrize(("uncertainty", "mean_square"), [("random", 0.01), ("worst", 0.04)])
def test_the_law_sees_the_noise(uncertainty, mean_square):
    problem = scalar_problem(A=0.5, noise={"lower": -0.1, "upper": 0.2})
    options = {"starts": [-0.5], "runs": 20_000, "steps": 2, "uncertainty": uncertainty, "Q": 1, "R": 0}
    second = one_loop(problem, [-0.49], **options)["cost"]["mean"] - 0.25  # the square of -0.005 - 0.49 noise
    assert second == pytest.approx(0.49**2 * mean_square + 0.0049 * (0.2 if uncertainty == "worst" else 0.05), rel=0.03)


def test_continuous_plants_are_drawn_between_the_vertices():
    system = {"system.time": "continuous", "system.sampling_time": 1.0}
    problem = scalar_problem(A=[[[-0.5]], [[-2.5]]]).replace(system)
    figures = one_loop(problem, [0.0], starts=[1.0], runs=20_000, steps=2, uncertainty="fixed")
    assert figures["cost"]["mean"] - 1 == pytest.approx((np.exp(-1) - np.exp(-5)) / 4, rel=0.05)


def test_mpc_meets_the_same_starts_and_plants():
    """No limit binds, so MPC is the Riccati gain of the mean plant, which is the network too."""
    tables = {"input": {"lower": -99, "upper": 99}, "cost": {"Q": [1], "R": [1]}}
    problem = scalar_problem(A=[[[1.9]], [[2.1]]], **tables, certificate={"kind": "closed-loop"})
    result = polyjax.certify(problem, [([[-(1 + 5**0.5) / 2]], [0.0])])
    study = polyjax.simulate(result, runs=300, mpc_runs=40, steps=10, controllers=["network", "mpc"])["controllers"]
    assert (study["network"]["runs"], study["mpc"]["runs"], study["mpc"]["infeasible_steps"]) == (300, 40, 0)
    assert study["network"]["cost_over_mpc"] == pytest.approx(1, rel=1e-6)


def test_mpc_on_the_command_line(trained, tmp_path, capsys):
    (tmp_path / "starts.csv").write_text("-6,7\n9.9,9.9\n")
    arguments = f"--controllers network mpc --runs 2 --steps 60 --starts {tmp_path / 'starts.csv'}".split()
    assert main(["simulate", str(trained), *arguments]) == 0
    rows = {line[:32].strip(): line[32:].split() for line in capsys.readouterr().out.splitlines()}
    assert rows["starts outside the set"] == ["1", "1"] and rows["runs that broke an input limit"] == ["0", "0"]
    assert int(rows["steps at which MPC had no plan"][1]) > 0 and float(rows["cost over MPC's, on its runs"][0]) > 1


def test_set_points_are_followed_within_the_limits(following):
    study = polyjax.simulate(following, runs=200, steps=120, set_points=3, uncertainty="switching")
    (figures,) = study["controllers"].values()
    assert not any(figures[key] for key in ("state_violations", "input_violations", "set_exits", "unsettled"))
    options = {"starts": [[12.0]], "set_points": [[28.0]], "runs": 1, "controllers": ["network", "mpc"]}
    ours, mpc = polyjax.simulate(following, **options)["controllers"].values()
    # The jumps up and down mirror each other, and those by 10 and 1 % cost about their squares.
    assert mpc["infeasible_steps"] == mpc["input_violations"] == 0
    least = polyjax.load(following).certificate.cost.least
    assert mpc["cost"]["mean"] * (1 + 0.1**2 + 0.01**2) / 3 == pytest.approx(least, rel=1e-3)
    assert 1 - 1e-6 <= ours["cost_over_mpc"] < 1.25


def test_runs_are_long_enough_by_default_and_the_unsettled_count():
    result = polyjax.certify(
        scalar_problem(0.995, contraction=0.999, certificate={"kind": "closed-loop"}), [([[0.0]], [0.0])]
    )
    study = polyjax.simulate(result, controllers="network")
    figures, median = study["controllers"]["network"], np.log(0.05 / 0.5) / np.log(0.995)
    assert not figures["unsettled"] and figures["settling_steps"]["median"] == pytest.approx(median, rel=0.03)
    assert figures["settling_steps"]["max"] <= study["proved_steps"] <= 1.01 * np.log(0.05) / np.log(0.995)
    short = polyjax.simulate(result, steps=200, controllers="network")
    assert (short["steps"], short["runs"]) == (200, 10_000) and "median" + " " * 13 + "unsettled" in study_table(short)
    assert short["controllers"]["network"]["settling_steps"]["median"] is None


def test_own_controllers_meet_the_same_runs_in_jax_and_in_numpy(following):
    def traced(x, r):
        return 3 + 0.2 * (r - 20) + 0.5 * (r - x)

    class Plain:
        def start(self, x, u):
            return {"calls": 0}

        def update(self, memory, x, r):
            return float(traced(x, r)[0]), {"calls": memory["calls"] + 1}

    study = polyjax.simulate(following, runs=6, steps=9, controllers=["network", traced, Plain()], trajectories=4)
    law, first, second = study["controllers"].values()
    assert list(study["controllers"]) == ["network", "traced", "Plain"]
    assert first["cost"] == pytest.approx(second["cost"]) and first["input_violations"] == second["input_violations"]
    x, u, r = (first["trajectories"][name] for name in ("states", "inputs", "set_points"))
    assert x.shape == (4, 10, 1) and u == pytest.approx(traced(x[:, :-1], r))
    assert x[:, 1:] - 20 == pytest.approx(0.9 * (x[:, :-1] - 20) + 0.5 * (u - 3))
    assert np.array_equal(law["trajectories"]["set_points"], r) and second["trajectories"]["states"] == pytest.approx(x)
    for wrong, message in (
        (lambda x: x, r"u = f\(x, r\)"),
        (lambda x, r: [1, 2], "must give 1"),
        (3, "expected a name"),
    ):
        with pytest.raises(polyjax.InputError, match=message):
            polyjax.simulate(following, runs=1, steps=2, controllers=[wrong])


def test_an_observer_has_mpc_beside_it(observing):
    options = {"runs": 3, "steps": 40, "uncertainty": "fixed", "set_points": [[3.0]]}
    law, mpc = polyjax.simulate(observing, controllers=["network", "mpc"], **options)["controllers"].values()
    assert mpc["offset"][0] < 1e-6 < law["offset"][0] and law["cost_over_mpc"] > 1


def test_the_certificate_has_the_true_loop():
    """Each corner has its own Riccati solution, and the slower pole sets the time."""
    tables = {"cost": {"Q": [1], "R": [1]}, "start": {"points": [[0.5]]}, "certificate": {"kind": "closed-loop"}}
    problem = scalar_problem(A=[[[0.6]], [[1.2]]], **tables, response={"settling": 9, "band": 0.01})
    certificate = polyjax.certify(problem.replace({"set.F": [[1], [-1]]}), [([[-0.5]], [0.0])]).certificate
    response = certificate.to_dict()["response"]
    assert response["settling"] == np.ceil(np.log(0.02) / np.log(0.7)) and response["corner"] == "model 2"
    assert response["met"] is False and response["gain_margin"] == pytest.approx([0.4, 3.2], rel=1e-4)
    least = (1.44 + (1.44**2 + 4) ** 0.5) / 2
    assert certificate.cost.corner_ratio == pytest.approx(1.25 / (1 - 0.49) / least, rel=1e-4)
    assert certificate.cost.corner == "model 2"


def test_the_worst_ratio_need_not_be_that_of_the_costliest_run():
    """The first state costs most, and has the Riccati gain. The second is left alone."""
    tables = {"cost": {"Q": [1, 1], "R": [1, 1]}, "start": {"points": [[0.9, 0], [0, 0.1]]}}
    problem = scalar_problem([np.diag([0.5, 0.8]), np.diag([0.5, 0.9])], np.eye(2), 0.95, **tables)
    problem = problem.replace({"set.F": np.vstack([np.eye(2), -np.eye(2)]), "certificate.kind": "closed-loop"})
    cost = polyjax.certify(problem, [(np.diag([-0.2656, 0.0]), np.zeros(2))]).certificate.cost
    least = (0.81 + (0.81**2 + 4) ** 0.5) / 2
    assert cost.ratio < 1.05 and cost.corner_ratio == pytest.approx(1 / (1 - 0.81) / least, rel=0.01)


def test_a_step_of_the_load_has_its_own_cost():
    problem = polyjax.Problem(
        system={"A": 0.75, "B": 0.5},
        state={"lower": -3, "upper": 4},
        input={"lower": -3, "upper": 4},
        disturbance={"E": [[0.25]], "lower": -0.2, "upper": 0.2},
        tracking={"C": [[1]], "lower": 0, "upper": 1, "offset_free": True},
        cost={"Q": [1], "R": [1]},
        export={"report": False},
    )
    result = polyjax.synthesize(problem)
    law, x, paid = result.law, np.zeros(1), 0.0
    memory = law.start(x)
    for step in range(120):  # the load steps from -0.2 to 0.2, so the resting input goes from 0.1 to -0.1
        u, memory = law.update(memory, x, np.zeros(1))
        paid += float(x[0] ** 2 + (u[0] + 0.1) ** 2) if step >= 60 else 0.0
        x = 0.75 * x + 0.5 * np.asarray(u) + (0.05 if step >= 60 else -0.05)
    riccati = np.roots([0.25, 1 - 0.75**2 - 0.25, -1]).max()
    assert result.certificate.cost.load_ratio == pytest.approx(paid / (0.2**2 + riccati * 0.1**2), rel=0.01)
    assert "A step of the loads costs" in result.summary() and "least possible" not in result.summary()
