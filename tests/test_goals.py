"""Designs for what a problem asks: its own starts and set points, open limits, and a short time."""

import json

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from support import QUIET, plant

import polyjax
from polyjax._cli.main import main
from polyjax._deadline import NEVER
from polyjax._model.model import model_of
from polyjax._problem.problem import spec_of
from polyjax._sets.fit.cost import rivals
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.fit.paths import path_gains
from polyjax._sets.fit.scaling import task_of
from polyjax._sets.fit.task import Clipping, Meter
from polyjax._sets.outer import unholdable_start

INTEGRATOR = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1]}
UNIT = {"lower": -1, "upper": 1}


@pytest.fixture
def short_search(monkeypatch):
    for effort in ("_OTHER_GAINS", "_TUNING", "_POLISHING"):
        monkeypatch.setattr(f"polyjax._sets.fit.search.{effort}", 0.0)


def model(problem):
    return model_of(spec_of(problem))


def first_to_hold(problem):
    return next(found for found in fitted_laws(model(problem), spec_of(problem).options.set, NEVER) if found.share >= 1)


def paid(problem, result, x, Q, R, steps):
    """Of a regulator, in deviations."""
    tables, law, total = problem.to_dict(), result.law, 0.0
    x0, u0 = (np.array(tables[name].get("operating_point", 0.0)) for name in ("state", "input"))
    for _ in range(steps):
        u = np.asarray(law(x + x0), float) - u0
        total, x = total + x @ (Q * x) + R * u @ u, problem.A[0] @ x + problem.B[0] @ u
    return total


def test_the_gimbal_pays_what_it_says_from_its_start(short_search):
    result = polyjax.synthesize(problem := plant("gimbal"))
    ratio = paid(problem, result, np.array([0.3, 0]), np.array([9e6, 0]), 1.0, 200) / 5.666e6  # the optimum, by a QP
    assert result.certificate.cost.over == "start" and "in [start]" in " ".join(result.summary().split())
    assert ratio < 1.1 and result.certificate.cost.ratio == pytest.approx(ratio, abs=0.003)


def test_the_floating_ball_gets_the_riccati_gain():
    problem, x = plant("floating_ball"), np.array([50.0, 0, 0, 0])
    (A,), (B,), Q, K = problem.A, problem.B, np.diag([1, 1, 1e7, 100]), first_to_hold(problem).K
    path = np.array([np.linalg.matrix_power(A + B @ K, k) @ x for k in range(5000)])
    assert ((path @ (Q + 1e7 * K.T @ K)) * path).sum() < 1.02 * x @ solve_discrete_are(A, B, Q, 1e7) @ x


@pytest.mark.parametrize("far", [1e6, 1e17])
@pytest.mark.parametrize("goal", [{}, {"start": {"points": [[0.3, 0]]}}, {"tracking": {"C": [1, 0], **UNIT}}])
def test_a_far_limit_is_an_open_one(far, goal):
    system = {"A": [[1, 0.01], [0, 1]], "B": [0, 0.01]}
    written, open_ = (
        model(polyjax.Problem(system=system, state={"lower": -side, "upper": side}, input=UNIT, **goal))
        for side in (far, np.inf)
    )
    assert not len(written.plant.state) and np.array_equal(written.weights.matrix, open_.weights.matrix)
    assert len(written.exact.state) == 4  # the proof is still about the limits as written


def test_a_rate_limit_beside_a_far_input_limit_gets_its_code(short_search):
    tables = {"input.lower": -1e17, "input.upper": 1e17, "input.rate": 0.2, "start.points": [[2]]}
    certificate = polyjax.synthesize(polyjax.Problem(system={"A": 0.9, "B": 1}).replace(QUIET | tables)).certificate
    assert certificate.deployed.dtype == "float32" and certificate.cost.ratio < 1.1


def test_a_large_limit_that_the_input_reaches_is_kept():
    pressure = polyjax.Problem(system={"A": 0.99, "B": 1e5}, state={"lower": -2e6, "upper": 2e6}, input=UNIT)
    assert len(model(pressure).plant.state) == len(model(pressure.replace({"start.points": [[1e5]]})).plant.state) == 2


def test_open_limits_give_the_same_set_however_fast_the_sampling():
    system = {"A": [[0, 1], [0, 0]], "B": [0, 1], "time": "continuous"}
    slow, fast = (
        first_to_hold(polyjax.Problem(system=system | {"sampling_time": T}, input=UNIT)).volume for T in (1e-2, 1e-4)
    )
    assert slow > 10 and fast == pytest.approx(slow, rel=0.3)


@pytest.mark.parametrize(
    ("name", "most"), [("elevator", 0.001), ("dead_time_offset", 0.05), ("hotend_from_ambient", 0.9)]
)
def test_set_points_are_followed_closely_from_the_start(name, most, request, no_estimates):
    if name == "dead_time_offset":
        request.getfixturevalue("short_search")
    certificate = polyjax.synthesize(plant(name)).certificate
    assert certificate.status == "certified" and certificate.start.share >= 1
    assert certificate.tracking.offset[0] <= most and certificate.deployed.dtype == "float32"


def test_a_set_point_at_which_the_heater_is_off_is_refused():
    with pytest.raises(polyjax.InputError, match="an input rests on its limit"):
        polyjax.synthesize(plant("hotend_from_ambient", {"tracking.lower": 25, "certificate.kind": "funnel"}))


def test_small_steps_count_as_much_as_large_ones(short_search):
    problem = plant("gimbal", {"tracking.C": [1, 0], "tracking.lower": -3, "tracking.upper": 3, "start": None})
    cost = polyjax.synthesize(problem).certificate.cost
    assert cost.over == "steps" and cost.starts == 6 and 1 < cost.ratio < cost.worst


def test_a_gain_is_found_from_the_start_s_own_path():
    problem = plant("two_inertias")
    task, x = task_of(model(problem), None, None), np.array([20.0, 0, 0, 0, 0])
    K = (
        task.input_unit[:, None]
        * path_gains(Clipping(task, task.clippable), rivals(task), Meter(NEVER))[0].K
        / task.state_unit
    )
    for _ in range(1000):
        x = problem.A[0] @ x + problem.B[0] @ np.clip(K @ x, -250, 250)
        assert abs(x[4]) <= 10
    assert np.abs(x).max() < 1


def test_a_start_that_escapes_ends_with_status_one(short_search, tmp_path, capsys):
    tables = {"system": {"A": [[1.5, 1], [0, 0.5]], "B": [0, 1]}, "input": UNIT, "start": {"points": [[4.1, 0]]}}
    (tmp_path / "p.json").write_text(json.dumps(tables))
    assert main(["run", str(tmp_path / "p.json"), "--out", str(tmp_path / "out"), "-o", "export.report=false"]) == 1
    assert "no controller can" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize("seed", range(6))
def test_a_start_escapes_just_where_the_unstable_modes_say(seed):
    """Two modes y+ = λ y + u with an input each can be held for |y| < 1 / (|λ| − 1), in any coordinates."""
    rng = np.random.default_rng(seed)
    T, modes = rng.normal(size=(3, 3)), np.r_[rng.uniform(1.01, 2, 2) * rng.choice([-1, 1], 2), 0.9]
    system = {"A": T @ np.diag(modes) @ np.linalg.inv(T), "B": T @ np.vstack([np.eye(2), [1, 1]])}
    for share in (0.99, 1.01):
        y = np.r_[share, 0.5, 30] / (np.abs(modes) - 1)
        problem = polyjax.Problem(system=system, input=UNIT, start={"points": [T @ y]})
        assert (unholdable_start(model(problem), NEVER) is not None) == (share > 1)


def test_a_start_on_a_limit_is_named(short_search):
    problem = polyjax.Problem(system={"A": 0.9, "B": 1}, state=UNIT, input=UNIT, start={"points": [[1]]})
    assert (
        "a start lies on a limit"
        in polyjax.synthesize(problem.replace(QUIET | {"certificate.kind": "funnel"})).certificate.reason
    )


def test_default_weights_weigh_each_row_of_the_limits():
    shaft = {"G": [[4, -4], [-2, 2], [1, 0], [-1, 0]], "g": [1, 1, 3, 2]}
    Q = model(polyjax.Problem(system=INTEGRATOR, state=shaft, input=UNIT)).weights.Q
    assert pytest.approx(np.outer([4, -4], [4, -4]) + np.diag([0.25, 0])) == Q
    speed = {"C": [0, 2], **UNIT}
    Q = model(polyjax.Problem(system=INTEGRATOR, input=UNIT, output=speed, start={"points": [[10, 0.1]]})).weights.Q
    assert pytest.approx(np.diag([0.01, 4])) == Q


def test_a_shaft_s_torque_limit_does_not_shrink_the_set():
    """Weights along the axes gave a volume of 208."""
    A = [[0, 1, 0, 0], [-51.208, -1, 2.5604, 0], [0, 0, 0, 1], [128.02, 0, -6.401, -10.2]]
    sides, torque = np.array([6, 10, 120, 200]), np.array([1280.2, 0, -64.01, 0])
    problem = polyjax.Problem(
        system={"A": A, "B": [0, 0, 0, 1], "time": "continuous", "sampling_time": 0.1},
        state={"lower": -sides, "upper": sides, "G": [torque, -torque], "g": [78.54, 78.54]},
        input={"lower": -220, "upper": 220},
    )
    assert first_to_hold(problem).volume > 4000


def test_the_largest_set_reaches_a_start_far_along_an_open_limit():
    problem = polyjax.Problem(
        system={"A": 0.5, "B": 1e-3}, input=UNIT, start={"points": [[50]]}, set={"contraction": 0.9}
    )
    assert polyjax.contractive_set(problem).F.max() * 50 < 1


def clock(monkeypatch, late):
    monkeypatch.setattr("polyjax._deadline.time", type("Clock", (), {"time": staticmethod(lambda: 1e9 * len(late))}))


def test_a_short_run_has_a_plain_law_in_the_asked_network_and_its_cost(monkeypatch, plain_settling):
    clock(monkeypatch, late := [])
    problem = plant("cart_pole", {"network.hidden": [3, 2], "set.max_facets": 200})
    certificate = polyjax.synthesize(problem, progress=late.append).certificate
    assert certificate.status == "certified" and certificate.hidden == [3, 2] and certificate.cost.ratio < 1.2


def test_training_that_cannot_end_in_time_is_not_begun(short_search, monkeypatch):
    clock(monkeypatch, [])
    problem = plant("gimbal", {"start": None, "certifier.time_limit": 10, "set.method": "fit", "network.hidden": [4]})
    monkeypatch.setattr("polyjax._design.funnel._WORTH_TRAINING", 0.0)
    result = polyjax.synthesize(problem)
    assert len(result.history) == 1 and result.certificate.cost and "time_limit" in result.certificate.notes[-1]


def test_a_run_out_of_time_does_not_blame_the_plant(monkeypatch):
    clock(monkeypatch, late := [])
    monkeypatch.setattr("polyjax._sets.fit.task.advance", lambda: late.append(1))
    with pytest.raises(polyjax.UndecidedError, match="time_limit was reached before a law"):
        polyjax.synthesize(plant("aeroshield_tracking", {"certificate.kind": "funnel"}))
