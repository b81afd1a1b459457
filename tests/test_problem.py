import control
import numpy as np
import pytest
import scipy.signal
from support import plant

import polyjax

LIMITS = {"state": {"lower": -10, "upper": 10}, "set": {"contraction": 0.95}}


def test_a_flat_list_is_one_input():
    assert plant("antenna", {"system.B": [0, 0.0787]}).to_dict() == plant("antenna").to_dict()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"set.contration": 0.9}, "set.contration: unknown key; did you mean 'contraction'"),
        ({"certficate.kind": "error"}, "certficate: unknown table; did you mean 'certificate'"),
        ({"certificate.kind": "closed_loop"}, "certificate.kind: .* did you mean 'closed-loop'"),
        ({"set.contraction": 1}, "set.contraction: must be above 0 and below 1"),
        ({"set.contraction": "0.9"}, "set.contraction: expected a number"),
        ({"system.A": [[1, 2, 3], [4, 5, 6]]}, "system.A: expected a square matrix"),
        ({"system.A": [[1, 2], [4]]}, "system.A: expected real numbers"),
        ({"system.A": [[1, np.nan], [0, 1]]}, "system.A: contains NaN"),
        ({"system.B": [[1], [2], [3]]}, "system.B: expected matrices with one row for each state"),
        ({"system.B": [[[0], [1]]] * 3}, "system.A: has 2 vertex matrices"),
        ({"system.discretization": "zoh"}, "system.discretization: is for continuous time"),
        ({"state.lower": [1, -1]}, "state.lower: .* exclude the origin"),
        ({"state.upper": [1, 0], "certificate.kind": "error"}, "state.upper: .* strictly inside"),
        ({"state.upper": [1, 2, 3]}, "state.upper: expected one entry for each state"),
        ({"state.G": [[1, 0]]}, "state.g: missing"),
        ({"input.upper": -0.5}, "input.upper: .* exclude the origin"),
        ({"controller.H": [[-1]]}, "controller.H: must be symmetric and positive definite"),
        ({"controller.P": [[1, 2], [3, 4]]}, "controller.P: expected a 2 x 1 matrix"),
        ({"network.hidden": [4, 0]}, "network.hidden: expected a whole number"),
        ({"training.seed": True}, "training.seed: expected a number"),
        ({"export.prefix": "a; b"}, "export.prefix: expected a C identifier"),
        (
            {"disturbance": {"lower": 0.1, "upper": 0.2}, "certificate.kind": "funnel"},
            "disturbance.lower: .* hold zero",
        ),
        (
            {"system.parameters": [{"B": [0, 1], "lower": 0, "upper": 1}] * 40},
            r"40 uncertain parameters give 2 x 2\^40",
        ),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(polyjax.InputError, match=message):
        plant("double_integrator", overrides)


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
@pytest.mark.parametrize("method", ["zoh", "euler"])
def test_state_space_objects_and_continuous_time(make, method):
    matrices = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]]), np.eye(2), np.zeros((2, 1))
    A, B, *_ = scipy.signal.cont2discrete(matrices, 0.1, method)
    system = {"models": make(*matrices), "sampling_time": 0.1, "discretization": method}
    for problem in (system, [make(A, B, *matrices[2:], dt=0.1)]):
        problem = polyjax.Problem(system=problem, **LIMITS)
        np.testing.assert_allclose(np.c_[problem.A[0], problem.B[0]], np.c_[A, B], atol=1e-14)
    with pytest.raises(polyjax.InputError, match="system.sampling_time: missing"):
        polyjax.Problem(system=make(*matrices), **LIMITS)


def test_uncertain_parameters_expand_to_the_published_vertices():
    def models(problem):
        return sorted(np.round(np.concatenate([problem.A, problem.B], axis=2), 12).reshape(4, -1).tolist())

    nominal = {"A": [[1, 0.15], [0.1, 1]], "B": [0.1, 1.1]}
    intervals = {"A_radius": [[0.4, 0], [0, 0]], "B_radius": [0, 0.1]}
    affine = [{"A": [[1, 0], [0, 0]], "lower": -0.4, "upper": 0.4}, {"B": [0, -0.1], "lower": -1, "upper": 1}]
    for uncertainty in (intervals, {"parameters": affine}):
        assert models(polyjax.Problem(system=nominal | uncertainty, **LIMITS)) == models(plant("four_vertex"))


def test_one_radius_serves_for_all_entries():
    nominal = {"A": [[1, 0.15], [0.1, 1]], "B": [0.1, 1.1]}
    one, each = (
        polyjax.Problem(system=nominal | {"A_radius": A, "B_radius": B}, **LIMITS)
        for A, B in ((0.01, 0.02), (np.full((2, 2), 0.01), [0.02, 0.02]))
    )
    assert len(one.A) == 64 and one.to_dict() == each.to_dict()
    with pytest.raises(polyjax.InputError, match="16 uncertain parameters .* give a matrix of radii"):
        polyjax.Problem(system={"A": np.eye(4), "B": np.ones(4), "A_radius": 0.01})


@pytest.mark.parametrize("state", [None, {}, {"names": ["level"]}])
def test_a_state_needs_no_limits(state):
    system = {"A": 0.9, "B": 1}
    written = polyjax.Problem(system=system, state=(state or {}) | {"lower": -np.inf, "upper": np.inf}).to_dict()
    assert polyjax.Problem(system=system, state=state).to_dict() == written
