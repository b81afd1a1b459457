"""The keys that only some kinds take: how they are read and written back, and which kind a problem then gets."""

import json
from functools import partial

import control
import numpy as np
import pytest

import polyjax
from polyjax import InputError
from polyjax._problem.problem import spec_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.delays import taps
from polyjax._trusted.plant.tables import read_plant

CART = {
    "system": {"A": [[0, 1], [0, 0]], "B": [0, 1], "time": "continuous", "sampling_time": 0.1},
    "state": {"names": ["place", "speed"], "lower": [-5, -2], "upper": [5, 2]},
    "input": {"names": ["force"], "lower": -1, "upper": 1},
}
TRACKING = {"C": [1, 0], "lower": -1, "upper": 3}
EQUATIONS = {"system.A": None, "system.B": None, "system.equations": ["speed", "k*force"], "system.constants.k": 1}
PARAMETER = {"B": [0, 1], "lower": -0.1, "upper": 0.1}
REACH = {"start": {"lower": 1, "upper": 1.5}, "reach.steps": 5}
DIAMOND = {"input.D": [[1, 1], [1, -1], [-1, 1], [-1, -1]], "input.c": 1, "system.B": np.eye(2), "input.names": None}


def cart(overrides):
    problem = polyjax.Problem(**CART).replace(overrides)
    tables = problem.to_dict()
    assert polyjax.Problem(**json.loads(json.dumps(tables, allow_nan=False))).to_dict() == tables
    return problem


@pytest.mark.parametrize(
    ("overrides", "key"),
    [
        (EQUATIONS | {"system.constants.k": {"lower": 1, "upper": 2, "measured": True}}, "system.constants.k.measured"),
        (
            {"system.B_radius": 0.1, "system.parameters": [PARAMETER, PARAMETER | {"measured": True}]},
            "system.parameters[1].measured",
        ),
        ({"system.latency": 0.04}, "system.latency"),
        ({"tracking": TRACKING | {"speed": 1}}, "tracking.speed"),
        ({"tracking": TRACKING | {"acceleration": 1}}, "tracking.acceleration"),
        ({"tracking": TRACKING | {"lower": 3}}, "tracking.lower"),
        (DIAMOND | {"tracking": TRACKING, "input.enforce": "project"}, "input.D"),
        ({"system.B": np.eye(2), "input.names": None, "system.delay": [1, 2]}, "system.delay"),
        ({"state.lower": [0, -2]}, "state.lower"),
        ({"input.lower": 0, "input.rate": 0.1}, "input.rate"),
        ({"disturbance": {"E": [0, 1], "lower": 0.1, "upper": 0.2}}, "disturbance.lower"),
        (EQUATIONS | {"system.equations": ["speed", "k*force - sign(speed)/9"]}, "system.equations[1]"),
        (EQUATIONS | {"system.equations": ["speed", "k*force/(5 + place)"]}, "system.equations[1]"),
        (EQUATIONS | {"state.operating_point": [0, 1], "tracking": TRACKING}, "state.operating_point"),
    ],
)
def test_what_no_polytope_can_take_is_scheduled_or_refused_by_name(overrides, key):
    problem = cart(overrides)
    spec = spec_of(problem)
    assert (spec.needs_scheduling, spec.options.certificate.kind, spec.kind_given) == (key, "scheduled", False)
    with pytest.raises(InputError, match="kind 'scheduled' takes this problem|leave input.enforce out") as error:
        problem.replace({"certificate.kind": "funnel"})
    assert str(error.value).startswith(key)


@pytest.mark.parametrize("overrides", [{"state.norm": 3}, {"input.norm": 3}, DIAMOND | {"tracking": TRACKING}])
def test_round_limits_are_scheduled_unless_a_kind_is_named(overrides):
    assert spec_of(problem := cart(overrides)).options.certificate.kind == "scheduled"
    assert spec_of(problem.replace({"certificate.kind": "shield"})).options.certificate.kind == "shield"
    with pytest.raises(InputError, match="name kind 'funnel'"):
        polyjax.contractive_set(problem)


@pytest.mark.parametrize(
    "overrides",
    [
        EQUATIONS | {"system.constants.k": {"lower": 1, "upper": 2, "rate": 0}},
        {"system.parameters": [PARAMETER | {"rate": 0.1}]},
        {"system.delay": [2], "system.latency": 0},
        {"response": {"settling": 4}, "set.contraction": 0.9},
    ],
)
def test_a_funnel_stays_the_default_where_it_serves(overrides):
    problem = cart(overrides)
    assert spec_of(problem).needs_scheduling is None and problem.to_dict()["certificate"]["kind"] == "funnel"
    assert spec_of(problem.replace({"certificate.kind": "scheduled"})).kind_given


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"state.norm": 3, "set.F": [[1, 0]]}, "set.F: cannot .* 'scheduled'; state.norm needs kind 'scheduled'$"),
        (
            DIAMOND | {"tracking": TRACKING, "input.enforce": "prove"},
            "tracking: cannot .* = 'prove'; leave input.enforce out$",
        ),
        ({"tracking": TRACKING, "certificate.kind": "region"}, "tracking: cannot .* 'region'; kind 'funnel' takes"),
        (REACH | {"certificate.kind": "funnel"}, "reach: cannot be combined"),
        ({"certificate.kind": "reach", "start.points": [[0, 0]]}, "reach.steps: missing"),
        ({"reach.steps": 5}, "start: missing"),
        (REACH | {"reach.goals": [{"last": 6, "upper": 1}]}, r"reach.goals\[0\].last: .* from 0 to 5"),
        (REACH | {"reach.goals": [{"first": 4, "last": 3, "upper": 1}]}, "first: .* from 0 to 3"),
        ({"state.norm": 1, "state.operating_point": [2, 0]}, "state.norm: .* rests at 2, which is 1 beyond"),
        ({"input.norm": 0}, "input.norm: must be positive"),
        ({"system.latency": 0.1}, "system.latency: must be .* below the sampling time"),
        ({"system.latency": 0.01, "system.discretization": "euler"}, "system.latency: needs"),
        ({"system.delay": [1, 2]}, r"system.delay: .* one for each input \(1\); got 2"),
        ({"system.delay": 0.3}, "it counts samples"),
        ({"tracking": TRACKING | {"speed": -1}}, "tracking.speed: must be positive"),
        ({"response.band": 1}, "response.settling: missing"),
        ({"response": {"settling": 1, "band": [1, 0]}}, "response.band: must be positive"),
        ({"response.settling": 1, "state": None}, "response.band: missing"),
        ({"system.parameters": [PARAMETER | {"rate": -1}]}, r"parameters\[0\].rate: .* negative"),
        (EQUATIONS | {"system.constants.k": {"lower": 1, "upper": 2, "mesured": True}}, "did you mean 'measured'"),
        (EQUATIONS | {"system.constants.k": {"lower": 1}}, "system.constants.k.upper: missing"),
        (EQUATIONS | {"system.constants.k": "2*pi"}, "formulas go in the equations"),
        (EQUATIONS | {"system.constants": {f"c{k}": 1 for k in range(1001)}}, "there are 1001; the limit"),
        (EQUATIONS | {"system.tables.f": {"x": [0, 1, 1], "y": [0, 1, 2]}}, "f.x: must rise .* 1 follows 1"),
        (EQUATIONS | {"system.tables.k": {"x": [0, 1], "y": [0, 1]}}, "'k' has two meanings"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=message):
        cart(overrides)


@pytest.mark.parametrize(
    "overrides",
    [{"input.norm": 3}, {"system.latency": 0.04}, {"tracking": TRACKING | {"speed": 1}}, REACH],
)
def test_the_checker_of_polytopes_rejects_what_it_would_not_prove(overrides):
    assert read_plant(cart({"tracking": TRACKING, "response.settling": 3}).to_dict(), [1]).A.shape == (1, 3, 3)
    with pytest.raises(Rejected, match="keys that this checker does not know|nothing keeps the norm"):
        read_plant(cart(overrides).to_dict(), [1])


def test_a_state_on_its_limit_is_told_how_far_to_move_it():
    """A load of 3 for 0.1 s changes the speed by 0.3."""
    load = {"disturbance": {"E": [0, 1], "lower": -3, "upper": 1}, "certificate.kind": "funnel"}
    with pytest.raises(InputError, match="state.lower: speed rests at 0, on this limit.* must be below -0.3, where"):
        cart(load | {"state.lower": [-5, 0]})


def test_a_constant_has_one_form():
    given = {
        "k": {"lower": 1, "upper": 2, "measured": True, "rate": 3},
        "c": {"lower": 0, "upper": 1, "measured": False, "rate": np.inf},
        "b": {"lower": 2, "upper": 2, "rate": 0},
    }
    problem = cart(EQUATIONS | {"system.equations": ["speed", "k*force - b*c*speed"], "system.constants": given})
    assert list(problem.to_dict()["system"]["constants"].items()) == [("k", given["k"]), ("c", [0, 1]), ("b", 2)]


def test_discrete_parameters_stay_as_written_unless_the_proof_takes_vertices():
    problem = cart({"system.time": None, "system.parameters": [PARAMETER | {"name": "gain", "rate": 0}]})
    assert len(problem.to_dict()["system"]["B"]) == 2
    system = problem.replace({"certificate.kind": "scheduled"}).to_dict()["system"]
    assert system["B"] == [[[0], [1]]]
    assert system["parameters"] == [PARAMETER | {"A": [[0, 0], [0, 0]], "B": [[0], [1]], "name": "gain", "rate": 0}]


@pytest.mark.parametrize(
    ("overrides", "band"),
    [
        ({}, [0.2, 0.08]),
        ({"tracking": TRACKING}, [0.08]),
        ({"tracking": TRACKING | {"lower": 3}}, [0.06]),
        ({"state": None, "start.points": [[4, 0]]}, [0.08, "inf"]),
    ],
)
def test_the_default_band_is_a_fiftieth_of_the_range(overrides, band):
    assert cart(overrides | {"response.settling": 2}).to_dict()["response"] == {"settling": 2, "band": band}


def test_kind_reach_needs_no_rest():
    never_rests = {"system.equations": ["k/place", "force"], "state.lower": 0.5, "input": {"names": ["force"]}}
    tables = cart(EQUATIONS | never_rests | REACH | {"reach.goals": [{"lower": [1, -np.inf]}]}).to_dict()
    assert tables["certificate"]["kind"] == "reach" and "operating_point" not in tables["input"]
    assert tables["reach"]["goals"] == [{"first": 5, "last": 5, "lower": [1, "-inf"], "upper": ["inf", "inf"]}]


@pytest.mark.parametrize(
    ("equations", "limits", "set_points", "rest"),
    [
        (["0.08*u - 0.04*sqrt(a)", "0.04*sqrt(a) - 0.04*sqrt(b)"], [[0, 0], [1, 1]], [0.2, 0.3], [0.25, 0.25, 0.25]),
        (["9.81 - 4*u^2/b^2", "a"], [[-np.inf, 0.01], [np.inf, 0.02]], [0.012, 0.016], [0, 0.014, 0.007 * 9.81**0.5]),
        (["1 - a - a*exp(9 - 3150/b)", "350*u - b/2"], [[0, 300], [1, 400]], [325, 375], [0.5, 350, 0.5]),
    ],
)
def test_the_operating_point_is_found_in_the_middle_of_the_set_points(equations, limits, set_points, rest):
    problem = polyjax.Problem(
        system={"equations": equations, "time": "continuous", "sampling_time": 0.01},
        state={"names": ["a", "b"], "lower": limits[0], "upper": limits[1]},
        input={"names": ["u"], "lower": 0, "upper": 1},
        tracking={"C": [0, 1], "lower": set_points[0], "upper": set_points[1]},
    )
    tables = problem.to_dict()
    assert tables["state"]["operating_point"] + tables["input"]["operating_point"] == pytest.approx(rest)
    assert tables["certificate"]["kind"] == "scheduled"
    with pytest.raises(InputError, match="state.operating_point: missing, and none was found"):
        problem.replace({"input.upper": 0.001})


def test_each_dead_time_of_a_matrix_has_its_own_column():
    tops = [[[12.8], [-18.9], [0]], [[6.6], [-19.4], [1, 2]]]
    lows = [[[16.7, 1], [21, 1], [1, 1]], [[10.9, 1], [14.4, 1], [1, 3, 1]]]
    delay = np.array([[1, 3, 9], [7, 3, 0]])
    problem = polyjax.Problem(
        system={"numerator": tops, "denominator": lows, "delay": delay, "time": "continuous", "sampling_time": 1},
        disturbance={"lower": -1, "upper": 1},
    )
    tables = json.loads(json.dumps(problem.to_dict()))
    assert taps(tables) == spec_of(problem).taps == [(0, 1), (0, 7), (1, 3), (2, 0)]
    assert polyjax.Problem(**tables).to_dict() == tables

    s = 0.1 + 0.3j
    A, B = (np.array(tables["system"][key][0]) for key in "AB")
    resolvent = tables["sensor"]["C"] @ np.linalg.inv(s * np.eye(len(A)) - A)
    late = [np.exp(-s * lag) * np.eye(3)[j] for j, lag in taps(tables)]
    np.testing.assert_allclose(resolvent @ B @ late, control.tf(tops, lows)(s) * np.exp(-s * delay), atol=1e-12)
    np.testing.assert_allclose(resolvent @ tables["disturbance"]["E"][0], control.tf(tops, lows)(s), atol=1e-12)

    tables["system"]["delay"][1][0] = 0  # which swaps two columns
    with pytest.raises(InputError, match="the matrices are not those of the transfer functions"):
        polyjax.Problem(**tables)


def _repair(problem):
    return polyjax.synthesize(problem, init=[([[0.0, 0.0]], [0.0])])


def _certify(problem, **options):
    return polyjax.certify(problem, [([[0.0, 0.0]], [0.0])], **options)


BOXED = {"tracking": TRACKING, "set.F": np.vstack([np.eye(3), -np.eye(3)])}


@pytest.mark.parametrize(
    ("operation", "overrides", "message"),
    [
        (polyjax.synthesize, BOXED, "tracking: cannot be combined with set.F"),
        (polyjax.contractive_set, BOXED, "tracking: cannot be combined with set.F"),
        (polyjax.Certifier, BOXED | {"certificate.kind": "shield"}, "tracking: cannot be combined with set.F"),
        (polyjax.synthesize, {"tracking": TRACKING, "certificate.radius": 0}, "certificate.radius: 0 cannot hold"),
        (polyjax.reference_controller, {"tracking": TRACKING}, "there is no reference controller"),
        (polyjax.contractive_set, {"system.delay": 2}, "system.delay: needs an observer"),
        (_certify, {"tracking": TRACKING}, "tracking: cannot be combined with certify"),
        (partial(_certify, lipschitz=True), {"certificate.kind": "shield"}, "lipschitz: .* never reads the network"),
        (_repair, {"tracking": TRACKING}, "tracking: cannot be combined with a network to repair"),
        (_repair, {"system.delay": 2}, "system.delay: cannot be combined with a network to repair"),
        (_repair, {"certificate.kind": "region"}, "init: kind 'region' trains a network of its own"),
    ],
)
def test_an_operation_refuses_before_there_is_a_model(operation, overrides, message, monkeypatch):
    monkeypatch.delattr("polyjax._model.model._plant")
    with pytest.raises(InputError, match=message):
        operation(polyjax.Problem(**CART).replace(overrides))
