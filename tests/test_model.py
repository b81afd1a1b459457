"""A problem stays what the user wrote, and its model means the same."""

import control
import numpy as np
import pytest
from scipy.linalg import expm
from support import CLOSED_LOOP, QUIET, plant, scalar_problem

import polyjax

LIMITS = {"state": {"lower": -10, "upper": 10}, "set": {"contraction": 0.95}}
CONTINUOUS = {"A": [[0, 1], [-2, -1]], "B": [0, 1], "A_radius": [[0, 0], [1, 0]], "time": "continuous"}
WRITTEN = {
    "system": CONTINUOUS | {"sampling_time": 0.1},
    "disturbance": {"E": [0, 1], "lower": -1, "upper": 1},
} | LIMITS


@pytest.mark.parametrize(
    ("table", "key", "value"),
    [
        ("system", "A", [[0, 1], [-3, -1]]),
        ("system", "B", [0, 2]),
        ("system", "sampling_time", 0.2),
        ("system", "A_radius", None),
        ("disturbance", "E", [1, 0]),
        ("set", "contraction", 0.99995),
        ("set", "contraction", None),
    ],
)
def test_an_override_equals_editing_the_file(table, key, value):
    replaced = polyjax.Problem(**WRITTEN).replace({f"{table}.{key}": value})
    edited = polyjax.Problem(**WRITTEN | {table: WRITTEN[table] | {key: value}})
    assert replaced.to_dict() == edited.to_dict() == polyjax.Problem(**edited.to_dict()).to_dict()
    assert np.array_equal(replaced.A, edited.A) and np.array_equal(replaced.B, edited.B)


def test_a_replaced_matrix_is_discretised_and_keeps_its_radius():
    problem = polyjax.Problem(**WRITTEN).replace({"system.A": [[0, 1], [-3, -1]], "system.B": [0, 2]})
    for A, B, k in zip(problem.A, problem.B, (-4, -2), strict=True):
        np.testing.assert_allclose(np.c_[A, B], expm(0.1 * np.array([[0, 1, 0], [k, -1, 2], [0, 0, 0]]))[:2])


def test_a_sweep_certifies_the_plant_of_each_variant():
    problem = scalar_problem(A=1.0).replace({"system.A_radius": 0.1} | CLOSED_LOOP)
    (result,) = polyjax.sweep(problem, [{"system.A": 1.2}])
    assert np.ravel(result.certificate.problem.system.A) == pytest.approx([1.1, 1.3])


def test_a_problem_does_not_change_with_its_arguments():
    A = np.array([[2.0]])
    problem = scalar_problem(A=A)
    A[:] = 3
    assert problem.replace({"name": "later"}).A.item() == 2


def test_the_default_rate_follows_a_slow_contraction():
    problem = scalar_problem(A=1.0, B=1e-4, contraction=0.99999)
    assert 0.99999 < problem.to_dict()["certificate"]["rate"] < 1
    assert polyjax.synthesize(problem.replace(CLOSED_LOOP)).status == "certified"
    assert plant("antenna").to_dict()["certificate"]["rate"] == 0.9999


@pytest.mark.parametrize(
    ("overrides", "kind"),
    [
        ({}, "error"),
        ({"state.names": ["a", "b"], "input.units": "V"}, "error"),
        ({"set.contraction": None}, "funnel"),
        ({"cost.Q": "bryson"}, "funnel"),
        ({"state.operating_point": [0, 0]}, "funnel"),
        ({"input.rate": 1}, "funnel"),
        ({"start.points": [0, 0], "certificate.kind": "closed-loop"}, "closed-loop"),
    ],
)
def test_the_default_kind(overrides, kind):
    assert plant("antenna", overrides).to_dict()["certificate"]["kind"] == kind


def test_rows_combine_with_a_box():
    both = {"state.G": [[1, 1]], "state.g": 4, "input.D": [[1], [-2]], "input.c": [0.5, 8]}
    tables = plant("double_integrator", both).to_dict()
    assert tables["state"] == {"G": [[1, 1], [1, 0], [0, 1], [-1, 0], [0, -1]], "g": [4, 10, 10, 10, 10]}
    assert tables["input"] == {"lower": [-1], "upper": [0.5], "enforce": "clip"}


@pytest.mark.parametrize("bases", [(None, 0), (0, None), (None, 0.1), (True, 0.1), (0.1, True), (0.1, 0.2), (0, True)])
def test_time_bases_follow_python_control(bases):
    models = [control.ss(-1, 1, 1, 0, dt=dt) for dt in bases]
    try:
        common = control.common_timebase(*bases)
    except ValueError:
        with pytest.raises(polyjax.InputError, match="system.models"):
            polyjax.Problem(system=models, **LIMITS)
        return
    problem = polyjax.Problem(system={"models": models, "sampling_time": 0.1}, **LIMITS)
    assert problem.A[0].item() == pytest.approx(-1 if common else np.exp(-0.1))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"state.lower": [1, -1]}, "state.lower: .* see state.operating_point"),
        ({"input.lower": 0.2}, "input.lower: .* see input.operating_point"),
        ({"state.operating_point": [11, 0]}, "state.upper: .* exclude the operating point"),
        ({"state.names": ["one"]}, r"state.names: expected one entry for each state \(2\)"),
        ({"input.rate": 0}, "input.rate: must be positive"),
        ({"input.rate": 1, "input.enforce": "prove"}, "input.rate: cannot be combined with input.enforce = 'prove'"),
        (
            {"input.rate": 1, "input.lower": 0, "certificate.kind": "funnel"},
            "input.rate: needs the resting input strictly inside",
        ),
        ({"noise": {"lower": -1, "upper": 1}, "certificate.kind": "error"}, "noise: cannot be combined with"),
        ({"output": {"C": [1, 0], "D": 1, "upper": 1}} | CLOSED_LOOP, "output.D: cannot be combined with"),
        ({"output": {"C": [1, 0], "lower": 1}}, "output.lower: output 1 rests at 0, which is 1 beyond"),
        ({"cost.Q": [1, -1]}, "cost.Q: must be symmetric and positive semidefinite"),
        ({"cost.Q": "brison"}, "did you mean 'bryson'"),
        ({"cost.R": 0}, "cost.R: must be positive definite"),
        ({"start": {"lower": -1, "upper": 1, "points": [0, 0]}}, "start: give lower and upper, or points"),
        ({"tracking": {"C": [0, 1], "lower": -1, "upper": 1}}, "tracking.C: no steady state"),
    ],
)
def test_what_cannot_be_had_is_refused_by_name(overrides, message):
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.synthesize(plant("double_integrator", overrides))


def test_a_range_of_set_points_beyond_the_limits_is_refused_with_one_that_works():
    tables = {"system": {"A": 0.5, "B": 1}, "state": {"lower": -10, "upper": 10}, "input": {"lower": -1, "upper": 3}}
    problem = polyjax.Problem(**tables, tracking={"C": 1, "lower": -5, "upper": 5}).replace(QUIET)
    with pytest.raises(polyjax.InputError, match=r"beyond the lower limit.*lower = \[-1.9\] to upper = \[5.0\]"):
        polyjax.synthesize(problem)  # at rest, u is half the set point
    assert polyjax.synthesize(problem.replace({"tracking.lower": -1.9})).status == "certified"


def test_disagreeing_steady_states_leave_a_proved_offset():
    tables = {"state": {"lower": -10, "upper": 10}, "input": {"lower": -5, "upper": 5}}
    problem = polyjax.Problem(
        system={"A": [[[0.78]], [[0.82]]], "B": 1}, tracking={"C": 1, "lower": -4, "upper": 4}, **tables
    )
    certificate = polyjax.synthesize(problem.replace(QUIET)).certificate
    gain, forward = certificate.weights.W0[0]
    worst = max(abs(4 * forward / (1 - a - gain) - 4) for a in (0.78, 0.82))
    assert 0.01 < worst <= certificate.tracking.offset[0] < 2 * worst
