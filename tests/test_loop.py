"""The true plant, the closed loop, its response and its margins, against independent answers."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import polyjax
from polyjax._loop.margins import open_loops, worst_margins
from polyjax._loop.plant import TruePlant
from polyjax._loop.response import measure_response, trapezoid
from polyjax._loop.rollout import Scenario, rollout
from polyjax._problem.problem import spec_of
from polyjax._simulate.responses import obstacle_of

pytestmark = pytest.mark.usefixtures("unoptimised")
CONTINUOUS = {"time": "continuous", "sampling_time": 0.5}


def equations(texts, constants=None, **system):
    return polyjax.Problem(
        system={"equations": texts, "constants": constants, **CONTINUOUS, **system},
        state={"names": ["a", "b"], "lower": -2, "upper": 2},
        input={"names": ["u"], "lower": -3, "upper": 3},
        disturbance={"E": [[0], [1]], "lower": -1, "upper": 1},
    )


def true_plant(**tables):
    tables = {"state": {"lower": -10, "upper": 10}, "input": {"lower": -10, "upper": 10}} | tables
    return TruePlant(spec_of(polyjax.Problem(**tables)))


class Integrator:
    """u = the sum of `gain` times each error so far, this one included."""

    def __init__(self, gain):
        self.gain = gain

    def start(self, x, u):
        return u

    def update(self, u, x, r):
        u = u + self.gain * (r - x)
        return u, u


@pytest.mark.parametrize("stiffness", [1.0, 400.0])
def test_a_step_of_equations_is_their_flow(stiffness, x64):
    problem = equations(["b - a^3", "-k * (b + sin(a)) + m * u"], {"k": stiffness, "m": [1, 3]})
    x = np.random.default_rng(0).uniform(-1.5, 1.5, (3, 2))

    def field(_, v):
        return v[1] - v[0] ** 3, -stiffness * (v[1] + np.sin(v[0])) + 2.5 * 0.7 - 0.2

    expected = [solve_ivp(field, (0, 0.5), one, "Radau", rtol=1e-10, atol=1e-12).y[:, -1] for one in x]

    def step(x):
        return problem.step(x, [0.7], constants={"m": 2.5}, disturbance=[-0.2])

    assert step(x) == pytest.approx(np.array(expected), abs=1e-6)
    assert np.asarray(jax.jit(jax.vmap(step))(x)) == pytest.approx(np.array(expected), abs=1e-6)


def test_a_step_has_gradients_in_its_constants(x64):
    problem = equations(["-k * a", "u"], {"k": 2.0})
    slope = jax.grad(lambda k: problem.step(jnp.array([1.0, 0.0]), 0.0, constants={"k": k})[0])(2.0)
    assert slope == pytest.approx(-0.5 * np.exp(-1), rel=1e-5)


def test_a_linear_step_mixes_models_and_parameters_before_it_is_sampled(x64):
    A, effect = np.array([[[0, 1], [-900, -2]], [[0, 1], [-100, -40]]]), np.array([[0, 0], [0, 1]])
    problem = polyjax.Problem(
        system={"A": A, "B": [0, 5], **CONTINUOUS, "parameters": [{"name": "p", "A": effect, "lower": -1, "upper": 1}]},
        state={"lower": -9, "upper": 9, "operating_point": [1, 0]},
        input={"lower": -9, "upper": 9, "operating_point": 2},
    )

    def expected(p, A):
        return [1, 0] + expm(0.5 * np.block([[A + p * effect, np.array([[0], [5]])], [np.zeros((1, 3))]]))[:2] @ [
            2,
            4,
            1,
        ]

    assert problem.step([3, 4], 3, {"p": 0.5}, model=1) == pytest.approx(expected(0.5, A[1]), rel=1e-10)
    slope = jax.jacobian(lambda p: problem.step([3.0, 4.0], 3.0, {"p": p}))(0.0)
    assert np.asarray(slope) == pytest.approx((expected(1e-5, A.mean(0)) - expected(-1e-5, A.mean(0))) / 2e-5, rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1.0], 0.0), r"x: expected an array of shape \(\.\.\., 2\)"),
        (([1.0, 0.0], 0.0, {"mas": 1}), "no constant or parameter; did you mean 'mass'"),
        ((np.zeros((3, 2)), np.zeros((4, 1))), "batches of different shapes"),
        (([1.0, 0.0], 0.0, None, [1.0, 2.0]), "disturbance: expected"),
        (([1.0, 0.0], 0.0, None, None, 1), "model: expected an index below 1"),
    ],
)
def test_a_step_names_what_is_wrong(arguments, message):
    with pytest.raises(polyjax.InputError, match=message):
        equations(["b", "u / mass"], {"mass": [1, 2]}).step(*arguments)


@pytest.mark.parametrize("xp", [np, jnp])
def test_each_entry_has_its_own_dead_time(xp):
    system = {"numerator": [[[1.0]], [[2.0]]], "denominator": [[[1, -0.5]], [[1, -0.25]]], "delay": [[1], [3]]}
    plant = true_plant(system=system, state=None, output={"lower": -9, "upper": 9})
    run = rollout(lambda x: xp.ones(1), plant, Scenario(xp.zeros(2), 6), xp)
    assert np.asarray(run.given).T.tolist() == [[0, 0, 1, 1.5, 1.75, 1.875], [0, 0, 0, 0, 2, 2.5]]


@pytest.mark.parametrize("form", [{"A": -1, "B": 1}, {"equations": ["u - x"]}])
def test_the_last_input_acts_until_the_latency_is_over(form):
    limits = {"lower": -9, "upper": 9}
    system = {**form, **CONTINUOUS, "latency": 0.2}
    plant = true_plant(system=system, state={"names": ["x"], **limits}, input={"names": ["u"], **limits})
    run = rollout(lambda x: np.ones(1), plant, Scenario(np.zeros(1), 1, previous=[3.0]))
    assert run.following[0, 0] == pytest.approx(3 * (1 - np.exp(-0.2)) * np.exp(-0.3) + 1 - np.exp(-0.3))


def test_a_law_reads_the_sensors_then_the_loads_then_the_constants_in_the_files_order():
    measured = {"lower": 1, "upper": 2, "measured": True}
    constants = {"z": {**measured, "upper": 3}, "hidden": [1, 2], "c": measured}
    problem = equations(["b", "u - z * c * hidden * a"], constants)
    plant = TruePlant(spec_of(problem.replace({"sensor": {"C": [[2, 0]], "noise": 1}, "disturbance.measured": True})))
    run = rollout(lambda x: np.zeros(1), plant, Scenario(np.array([0.25, 1.0]), 1, load=[0.75], noise=[0.125]))
    assert run.given.tolist() == [[0.625, 0.75, 2.0, 1.5]]


def test_the_response_is_the_slowest_at_any_corner():
    """The plant is a static gain b a step later, so each error shrinks by 1 − 0.2 b."""
    plant = true_plant(
        system={"A": 0.0, "B": [[[1.0]], [[2.0]]], "sampling_time": 0.1},
        disturbance={"E": [[1.0]], "lower": -0.5, "upper": 1.5},
        tracking={"C": [[1]], "lower": -1, "upper": 3},
        start={"points": [[0.0]]},
        response={"settling": 2.0, "band": 0.05},
    )
    response = measure_response(Integrator(0.2), plant)
    steps = {size: np.ceil(np.log(0.05 / size) / np.log(0.8)) for size in (2, 3, 4)}
    assert response.times == pytest.approx({"start": steps[3] / 10, "step": steps[4] / 10, "load": steps[2] / 10 + 0.1})
    assert response.met and plant.corner_name(response.runs.corners[response.cases["step"].run]) == "model 1"
    assert response.cases["load"].peak == pytest.approx([2], abs=0.01)
    assert dict(zip(plant.limits.names, response.use))["upper limit of state 1"] == pytest.approx(0.5, abs=0.01)
    assert not measure_response(Integrator(0.19), plant).met


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        (lambda x, r: 0.45 * r, "offset"),
        (lambda x, r: np.clip(0.5 * r + 5 * (r - x) * (np.abs(r - x) > 0.3), -0.6, 0.6), "input"),
        (lambda x, r: 0.5 * r + 0.45 * (x - r), "tuning"),
        (lambda x, r: 0.5 * r + 9 * (x - r), "diverges"),
    ],
)
def test_what_stands_in_the_way_is_named(law, cause):
    plant = true_plant(
        system={"A": 0.5, "B": 1.0},
        input={"lower": -0.6, "upper": 0.6} if cause == "input" else {"lower": -9, "upper": 9},
        tracking={"C": [[1]], "lower": -1, "upper": 1},
        response={"settling": 3, "band": 0.02},
    )
    response = measure_response(law, plant, longest=200)
    assert response.met is False and obstacle_of(response)["cause"] == cause


def test_a_slow_drift_out_of_the_band_is_not_missed():
    plant = true_plant(
        system={"A": 0.995, "B": 1.0},
        disturbance={"E": [[1.0]], "lower": 0, "upper": 0.0002},
        tracking={"C": [[1]], "lower": 0, "upper": 0},
        response={"settling": 1000, "band": 0.02},
    )
    response = measure_response(lambda x, r: 0 * x, plant)
    assert response.times["load"] == np.inf and response.cases["load"].miss == pytest.approx([0.04], rel=0.02)


def test_a_moving_set_point_keeps_to_its_bounds_and_is_lagged():
    tracking = {"C": [[1]], "lower": -1, "upper": 3, "speed": 0.5, "acceleration": 0.25}
    plant = true_plant(system={"A": 0.0, "B": 1.0, "sampling_time": 0.1}, tracking=tracking)
    path = 4 * trapezoid(plant)[:, 0]
    assert (path[0], path[-1]) == pytest.approx((0, 4)) and np.diff(path).max() == pytest.approx(0.05)
    assert np.abs(np.diff(path, 2)).max() == pytest.approx(0.0025)
    assert measure_response(Integrator(0.5), plant).following_error == pytest.approx([0.05 / 0.5], rel=1e-3)


def test_margins_are_those_of_the_loop_transfer_function():
    """L = 0.2 b / (z² (z − 1)), and b = 1.5 is the worse corner for the margins."""
    system = {"A": 0.0, "B": [[[1.0]], [[1.5]]], "sampling_time": 0.1, "delay": 2}
    plant = true_plant(system=system, tracking={"C": [[1]], "lower": -1, "upper": 1})
    law = Integrator(0.2)
    found = worst_margins(open_loops(law, plant, measure_response(law, plant)))
    crossover = 2 * np.arcsin(0.15)
    assert found.phase == pytest.approx(90 - np.degrees(2.5 * crossover), abs=0.05)
    assert found.lowest_gain is None and found.highest_gain == pytest.approx(2 * np.sin(np.pi / 10) / 0.3, rel=1e-3)
    angle = brentq(lambda a: abs(0.2 / (np.exp(2j * a) * (np.exp(1j * a) - 1) + 0.2)) - 0.5**0.5, 0.01, 2)
    assert found.bandwidth == pytest.approx(angle / 0.1, rel=1e-3)


def test_an_unstable_plant_has_a_least_gain_too():
    plant = true_plant(system={"A": 2.0, "B": 1.0}, start={"points": [[1.0]]})
    for gain, stable in ((1.6, True), (0.99, False)):

        def law(x, gain=gain):
            return -gain * x

        (loop,) = open_loops(law, plant, measure_response(law, plant, longest=50))
        assert not stable or loop.margins[:2] == pytest.approx((1 / 1.6, 3 / 1.6), rel=1e-4)
        assert loop.stable == stable
