"""Refusals name what is at fault, failures come with their run, and the weights follow [response]."""

import re

import numpy as np
import pytest
from support import QUIET, compiled

import polyjax
from polyjax._deadline import NEVER, Deadline
from polyjax._errors import OutOfTime
from polyjax._geometry import polytope
from polyjax._model.embedding import embedded_on
from polyjax._model.model import model_of
from polyjax._observer.design import observer_problem
from polyjax._problem.problem import spec_of
from polyjax._sets.obstacle import obstacle

FUNNEL = QUIET | {"certificate.kind": "funnel"}
UNIT = {"lower": -1, "upper": 1}


def equation(text, **tables):
    tables = {"state": {"names": ["x"], **UNIT}, "input": {"names": ["u"], **UNIT}} | tables
    return polyjax.Problem(system={"equations": [text]}, **tables).replace(FUNNEL)


def test_a_network_that_breaks_a_limit_fails_with_that_run(tmp_path):
    result = polyjax.certify(equation("x + 0.5*sin(x) + u", start={"points": [[0.5]]}), [([[-0.125]], None)])
    states = [0.5]
    while states[-1] <= 1:
        states.append(0.875 * states[-1] + 0.5 * np.sin(states[-1]))
    witness = polyjax.load(result.save(tmp_path), backend="numpy").certificate.witness
    assert result.status == "failed" and np.ravel(witness.states) == pytest.approx(states)
    assert np.ravel(witness.inputs) == pytest.approx(-0.125 * np.array(states[:-1]))
    assert f"upper limit of x by {states[-1] - 1:.3g} at step {len(states) - 1}" in result.certificate.reason
    assert "facets" not in result.summary()


def test_a_failure_has_its_run_even_if_no_vertex_models_hold_the_equations(tmp_path):
    slow = {"system.time": "continuous", "system.sampling_time": 1, "export.report": True}
    problem = equation("x + x^2 + u", start={"points": [[0.1]]}).replace(slow)
    result = polyjax.certify(problem, [([[0.0]], None)])
    assert result.status == "failed"
    assert np.ravel(result.certificate.witness.states) == pytest.approx(1 / (11 * np.exp([0, -1, -2]) - 1), 1e-4)
    assert "vertex models" not in result.summary()
    assert "Not drawn" not in (result.save(tmp_path) / "report.html").read_text()
    with pytest.raises(polyjax.InputError, match="no law to run"):
        polyjax.load(tmp_path, backend="numpy")


def test_a_lookup_table_is_simulated_as_it_was_written(plain_settling):
    system = {"equations": ["f(x)/2 + u"], "tables": {"f": {"x": [-1, 0, 1], "y": [-2, 0, 1]}}}
    problem = polyjax.Problem(system=system, state={"names": ["x"], **UNIT}, input={"names": ["u"], **UNIT})
    result = polyjax.synthesize(problem.replace(FUNNEL | {"network.hidden": []}))
    assert result.status == "certified" and result.certificate.response.settling > 0
    assert problem.step([[-0.5], [0.5]], [0]).ravel().tolist() == [-0.5, 0.25]


def test_a_slope_without_a_bound_is_named_with_its_place():
    spec = spec_of(equation("x - sqrt(x + 1) + 1 + u"))
    with pytest.raises(polyjax.UndecidedError, match="equation 1 along x is undefined or endless at x = -1"):
        embedded_on(spec, np.array([[-1.0, -1], [1, 1]]), "derivatives")
    with pytest.raises(OutOfTime):
        embedded_on(spec, np.array([[-0.5, -1], [1, 1]]), "derivatives", deadline=Deadline.after(0))


def test_a_disturbance_that_is_too_large_is_measured_against_its_limit():
    """Whatever the gain, one step of the disturbance takes x to 1.5."""
    disturbance = {"E": 1, "lower": 0, "upper": 1.5}
    problem = polyjax.Problem(system={"A": 0.5, "B": 1}, state=UNIT, disturbance=disturbance)
    found = re.search(r"(\d+) % of the way to the upper limit of state 1", obstacle(model_of(spec_of(problem))))
    assert 150 <= int(found[1]) <= 155


def test_a_set_point_that_cannot_be_held_names_the_limit_and_the_distance():
    problem = polyjax.Problem(system={"A": 0.5, "B": 1}, input=UNIT, tracking={"C": [[1]], "lower": 0, "upper": 3})
    with pytest.raises(polyjax.InputError, match=r"set point \[3.0\] is 0.5 beyond the upper limit of input 1"):
        polyjax.synthesize(problem.replace(FUNNEL))


def test_qhull_is_not_started_on_a_hull_that_is_too_large(monkeypatch):
    """The box in 20 dimensions has a million vertices."""
    box = np.vstack([np.eye(20), -np.eye(20)])
    with pytest.raises(OutOfTime):
        polytope.polar(box, Deadline.after(0))
    monkeypatch.setattr(polytope, "_MAX_HULL_ENTRIES", 20_000)
    with pytest.raises(polyjax.UndecidedError, match="too many vertices"):
        polytope.polar(box, NEVER)
    assert len(polytope.polar(np.vstack([np.eye(9), -np.eye(9)]))[0]) == 2**9


def test_dead_time_in_a_denominator_leaves_each_state_the_size_that_its_set_points_need():
    system = {"numerator": [0.5], "denominator": [1, -0.92, 0, 0, 0, 0, 0, 0], "sampling_time": 1}
    tables = {"output": {"lower": -2, "upper": 2}, "sensor": {"noise": 0.01}, "tracking": UNIT}
    problem = observer_problem(spec_of(polyjax.Problem(system=system, input=UNIT, **tables).replace(FUNNEL)))
    n = problem.true.states
    A, B = np.split(problem.steps[0], [n], axis=1)
    steady = np.linalg.solve(np.eye(n) - A, B[:, 0] * 0.08 / 0.5)
    assert steady[0] == pytest.approx(1) and (problem.size[:n] >= 0.999 * np.abs(steady)).all()
    assert not problem.first[:, :-1].any()  # the model would amplify the noise of the first reading


def test_the_weights_are_raised_until_the_response_is_met(plain_settling):
    problem = polyjax.Problem(
        system={"A": 1, "B": 0.1}, state={"lower": -10, "upper": 10}, input=UNIT, start={"points": [[0.5]]}
    ).replace(FUNNEL | {"network.hidden": [], "set.method": "fit"})

    def steps(result):
        x, law = np.array([0.5]), result.certificate.weights["W0"]
        for step in range(1000):
            if abs(x) <= 0.01:
                return step
            x = x + 0.1 * np.clip(np.array(law) @ x, -1, 1)
        return np.inf

    tuned = polyjax.synthesize(problem.replace({"response.settling": 30, "response.band": 0.01}))
    assert tuned.status == "certified" and steps(tuned) <= 30 < steps(polyjax.synthesize(problem))


def test_a_safety_filter_lets_the_gap_grow_far_along_its_open_side(tmp_path, monkeypatch, no_estimates):
    """A car behind another at a steady speed, in deviations. It brakes to its least speed, and stays there."""
    for effort in ("_OTHER_GAINS", "_TUNING", "_POLISHING"):
        monkeypatch.setattr(f"polyjax._sets.fit.search.{effort}", 0.0)
    problem = polyjax.Problem(
        system={"A": [[1, 0], [-0.5, 1]], "B": [[0.5], [0]]},
        state={"lower": [-2, -5], "upper": [2, np.inf]},
        input=UNIT,
        start={"points": [[0, 1]]},
        certificate={"kind": "shield"},
        shield={"converge": False},
    ).replace(QUIET)
    folder = polyjax.certify(problem, [([[0.0, 0.0]], None)]).save(tmp_path / "result")
    start, update = compiled(folder, tmp_path)
    x = np.array([[0.0, 1.0]])
    memory, covered = start(x, 0)
    for _ in range(1000):
        u = update(memory, x, wanted=np.array([[-1.0]]))
        x = x + 0.5 * np.column_stack([u, -x[:, 0]])
        assert -2 <= x[0, 0] <= 0 and u[0, 0] < 0.01
    assert covered.all() and x[0, 1] > 950 and polyjax.verify(folder)


def test_a_law_in_double_says_so_and_is_designed_again_for_float32(tmp_path, no_estimates):
    """Readings near 4e3 leave float32 only three digits of this range."""
    state = {"lower": 4e3 - 1, "upper": 4e3 + 1, "operating_point": 4e3}
    tracking = {"C": [[1]], "lower": 4e3 - 0.3, "upper": 4e3 + 0.3, "offset_free": True}
    problem = polyjax.Problem(system={"A": 0.5, "B": 1}, state=state, input=UNIT, tracking=tracking)
    result = polyjax.synthesize(problem.replace(FUNNEL), out=tmp_path)
    assert result.certificate.deployed.dtype == "float64" and "computes in double" in result.summary()
    narrow = polyjax.export(tmp_path, dtype="float32")
    assert narrow.certificate.deployed.dtype == "float32" and polyjax.verify(tmp_path)
    assert "computes in double" not in narrow.summary() and "designed for that type" in narrow.summary()


@pytest.mark.parametrize(
    "tables",
    [
        # Rounding is all that the observer adds to the input's change, or that moves the second state.
        {"system": {"A": 0.5, "B": 0.5, "delay": 1}, "input": {**UNIT, "rate": 1}},
        {"system": {"A": [[0.5, 0], [0, 0]], "B": [[0.5], [0]]}, "sensor": {"C": np.eye(2), "noise": 0.01}},
    ],
)
def test_a_margin_near_zero_does_not_stop_the_observer(tables, no_estimates):
    tracking = {"C": np.eye(1, np.size(tables["system"]["B"])), "lower": -0.2, "upper": 0.2}
    problem = polyjax.Problem(**{"state": UNIT, "input": UNIT, "tracking": tracking} | tables)
    assert polyjax.synthesize(problem.replace(FUNNEL | {"export.dtype": "float64"})).status == "certified"
