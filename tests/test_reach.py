"""Kind reach: its answers against closed forms and SciPy's integrator, and its compiled C in the loop."""

import ctypes
import subprocess

import jax.numpy as jnp
import numpy as np
import pytest
from reach_questions import CIRCLE, IDLE, LAYERS, PENDULUM, PERIOD, START, asked, pendulum
from scipy.integrate import solve_ivp
from support import forward

import polyjax

LOOKS = 5


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return pendulum().save(tmp_path_factory.mktemp("reach"))


@pytest.fixture(scope="module")
def library(folder, tmp_path_factory):
    path = tmp_path_factory.mktemp("compiled") / "law.so"
    flags = ["-std=c99", "-O2", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, folder / "controller.c", "-o", path], check=True)
    return ctypes.CDLL(str(path))


def floats(values):
    return (ctypes.c_float * len(values))(*values)


def swing(x, u, g, drag):
    """The states of a batch at LOOKS times within a sample, the last at its end."""

    def field(_, flat):
        angle, speed = flat.reshape(2, -1)
        return np.r_[speed, g * np.sin(angle) - drag * speed + u]

    times = np.linspace(0, PERIOD, LOOKS + 1)[1:]
    flow = solve_ivp(field, (0, PERIOD), x.T.ravel(), "DOP853", times, rtol=1e-11, atol=1e-12)
    return flow.y.reshape(2, -1, LOOKS).T


def within(values, lower, upper):
    return bool(((values >= np.array(lower, float)) & (values <= np.array(upper, float))).all())


def test_the_compiled_code_keeps_the_promise(folder, library):
    assert polyjax.verify(folder)
    proof = pendulum().certificate.to_dict()["proof"]
    assert len(proof["splits"]) > 1
    rng, runs = np.random.default_rng(31), 300
    share = rng.random((runs, 2))
    x = START[0] + np.ptp(START, axis=0) * np.where(rng.random((runs, 2)) < 0.5, share.round(), share)
    g = rng.choice([1.9, 2.0, 2.1], runs)
    # Some runs keep each extreme for long, and some switch all the time.
    bias = rng.choice([0.0, 0.5, 1.0], (4, runs))
    for step in range(12):
        extreme = rng.random((4, runs)) < bias
        u = np.zeros(runs)
        for run, reading in enumerate(x + np.where(extreme[:2].T, -0.002, 0.001)):
            library.controller_step(floats(reading), written := floats([np.nan]))
            u[run] = written[0]
        path = swing(x, u + np.where(extreme[2], -0.02, 0.02), g, np.where(extreme[3], 0.1, 0.12))
        assert within(u, -4.1, 4.1) and within(path, [-0.5, -2.0], [1.6, 1.0])
        assert step < 9 or within(path[-1 if step == 9 else slice(None), :, 0], 0.0, 1.05)
        x = path[-1]
        for name, values, k in (("inputs", u, step), ("between", path, step), ("states", x, step + 1)):
            assert within(values, proof[name]["lower"][k], proof[name]["upper"][k])


def test_the_code_accepts_a_reading_only_if_no_noise_puts_it_outside_the_starts(library):
    accepted = {(0.2011, 0.0): 1, (0.2009, 0.0): 0, (1.0, 0.5979): 1, (1.0, 0.5981): 0, (np.nan, 0.0): 0}
    assert {reading: library.controller_in_set(floats(reading)) for reading in accepted} == accepted


def test_the_report_draws_each_signal(folder):
    page = (folder / "report.html").read_text()
    assert "Reachable sets" in page and page.count("<img") == 3 and "Not drawn" not in page


def test_a_study_lasts_for_the_horizon():
    study = polyjax.simulate(pendulum(), runs=20)
    assert study["steps"] == 12 and study["controllers"]["network"]["state_violations"] == 0


def test_the_summary_claims_the_horizon_and_no_more():
    summary = pendulum().summary()
    assert "horizon of 1.2 s (12 steps), between the samples too. Nothing is claimed after that." in summary
    assert "From sample 10 to sample 12: angle from 0 to 1.05." in summary and "instants only" not in summary
    summary = asked(CIRCLE, {"system.discretization": "euler"}, IDLE).summary()
    assert "between the samples" not in summary and "forward Euler" in summary


def test_a_missed_goal_has_a_witness_that_replays(tmp_path):
    certain = {name: table for name, table in PENDULUM.items() if name not in ("noise", "disturbance")}
    result = asked(certain, {"system.constants": {"drag": 0.1, "g": 2}, "reach.goals": [{"upper": [0.5, "inf"]}]})
    witness = result.certificate.to_dict()["witness"]
    states, inputs = np.array(witness["states"]), np.array(witness["inputs"])
    assert result.status == "failed" and "angle in goal 1" in result.certificate.reason
    assert within(states[0], *START) and len(states) == 13 and states[-1, 0] > 0.5
    assert inputs == pytest.approx(np.clip(forward(LAYERS, states[:-1]), -4.1, 4.1), abs=1e-5)
    assert states[1:] == pytest.approx(swing(states[:-1], inputs[:, 0], 2, 0.1)[-1], abs=1e-7)
    folder = result.save(tmp_path)
    assert not (folder / "controller.c").exists() and "Not drawn" not in (folder / "report.html").read_text()


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"state.upper": [1.02, 2]}, "certified"),
        ({"state.upper": [0.98, 2]}, "failed"),
        ({"state.G": [[1, 1]], "state.g": [1.5]}, "certified"),
        ({"state.G": [[1, 1]], "state.g": [1.4]}, "failed"),  # the most is the root of 2
        ({"output.C": [[-1, 0]], "output.D": [[1]], "output.upper": 1.1}, "certified"),
        ({"output.C": [[-1, 0]], "output.D": [[1]], "output.upper": 0.9}, "failed"),
        ({"reach.goals": [{"lower": [-0.1, 0.8], "upper": [0.1, 1.1]}]}, "certified"),
        ({"reach.goals": [{"first": 1, "lower": [-0.1, 0.8], "upper": [0.1, 1.1]}]}, "failed"),
    ],
)
def test_limits_and_goals_count_between_the_samples(changes, status):
    result = asked(CIRCLE, changes, IDLE)
    assert result.status == status and (status == "certified" or "between samples" in result.certificate.reason)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"state.norm": 1.1}, "certified"),
        ({"state.norm": 0.99}, "failed"),
        ({"input.lower": 0.1, "input.enforce": "prove"}, "failed"),
        ({"input.lower": -0.1, "input.enforce": "prove"}, "certified"),
        ({"start": {"points": [[0, 0.5]]}, "state.upper": 0.6}, "certified"),
    ],
)
def test_other_limits(changes, status):
    assert asked(CIRCLE, changes, IDLE).status == status


def test_splitting_finds_a_narrow_spike_that_sampling_misses():
    spike = [(np.ones((3, 1)), -0.3 - 2.0**-16 * np.arange(3)), (2.0**17 * np.array([[1, -2, 1]]), np.zeros(1))]
    tables = {"system": {"A": 0, "B": 1}, "state": {"upper": 1.5}, "start": {"lower": 0, "upper": 1}}
    result = asked(tables | {"reach": {"steps": 1}}, network=spike)
    assert result.status == "failed" and 0.3 < result.certificate.witness["states"][0][0] < 0.3 + 2.0**-15


def test_double_is_taken_where_float_cannot_tell_the_states_apart():
    tables = {
        "system": {"A": [[[0.5]], [[0.7]]], "B": [[[1]], [[1]]]},
        "state": {"operating_point": 1e6},
        "input": {"operating_point": 3},
        "start": {"lower": 1e6 - 1, "upper": 1e6 + 1},
        "reach": {"steps": 10, "goals": [{"lower": 1e6 - 1e-3, "upper": 1e6 + 1e-3}]},
    }
    assert asked(tables, network=[([[-0.5]], [0.0])]).certificate.deployed["dtype"] == "float64"
    assert asked(tables, {"export.dtype": "float32"}, [([[-0.5]], [0.0])]).status != "certified"


def test_a_time_limit_leaves_it_undecided():
    result = asked(PENDULUM, {"certifier.time_limit": 1e-9})
    assert result.status == "unknown" and "time_limit" in result.certificate.reason


@pytest.mark.parametrize("as_folder", [False, True])
def test_a_result_serves_as_the_network_of_another_question(folder, as_folder):
    changes = {"reach": {"steps": 1}, "start.upper": [0.3, 0.0]}
    result = asked(PENDULUM, changes, folder if as_folder else pendulum())
    x = np.random.default_rng(0).uniform(*START, (20, 2)).astype("float32")
    assert result.status == "certified" and np.allclose(
        result.law(x), np.clip(forward(LAYERS, x), -4.1, 4.1), atol=1e-5
    )


def test_what_it_cannot_do_is_refused_before_any_search(monkeypatch):
    monkeypatch.setattr("polyjax._api.reach.decide", None)
    with pytest.raises(polyjax.InputError, match="tanh"):
        asked(CIRCLE, network=lambda x: jnp.tanh(x[:1]))
    with pytest.raises(polyjax.InputError, match="'reach' is about a network that you give"):
        polyjax.synthesize(polyjax.Problem(**CIRCLE))
    with pytest.raises(polyjax.InputError, match="lipschitz"):
        polyjax.certify(polyjax.Problem(**CIRCLE), IDLE, lipschitz=True)
    refused = {
        "start.points": {"start": {"points": [[0, 1], [1, 1]]}},
        "network.hidden": {"network.hidden": [4]},
        "response": {"response.settling": 3},
        "input.D": {"system.B": np.eye(2), "input.D": [[1, 1]], "input.c": [1]},
    }
    for key, changes in refused.items():
        with pytest.raises(polyjax.InputError, match=f"^{key}: .*'reach'"):
            polyjax.Problem(**CIRCLE).replace(changes)
