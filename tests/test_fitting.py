import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm, solve_discrete_are, solve_discrete_lyapunov
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection
from support import gauge, plant, states_in, vertices

import polyjax
from polyjax._deadline import NEVER, Deadline
from polyjax._model.model import model_of
from polyjax._problem.problem import spec_of
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.gains.riccati import stride
from polyjax._sets.outer import outer_volume, unholdable_start


def fits(problem, rate=None, deadline=NEVER):
    model = model_of(spec := spec_of(problem))
    return model, fitted_laws(model, spec.options.set, deadline, rate)


def corners(lower, upper):
    return np.array(list(itertools.product(*map(np.unique, zip(lower, upper)))))


def assert_contracts(model, found):
    """At vertices and inner states, for every vertex model and every corner of the noise and the disturbance."""
    system, z = model.plant, states_in(found.F, 300)
    assert (found.K.astype(np.float32) == found.K).all() and found.contraction < 1
    assert (z @ system.state.rows.T <= system.state.bounds).all()
    for error in corners(-system.noise, system.noise):
        w = (z + error) @ found.K.T
        w = np.clip(w, *system.input.axis_crossings()) if model.enforce == "clip" else w
        assert (w @ system.input.rows.T <= system.input.bounds).all()
        assert (np.hstack([z, w]) @ system.joint.rows.T <= system.joint.bounds).all()
        for A, B, E in zip(system.A, system.B, system.E):
            for d in corners(system.disturbance_lower, system.disturbance_upper):
                assert gauge(found.F, z @ A.T + w @ B.T + E @ d).max() <= found.contraction + 1e-9


@pytest.mark.parametrize(
    ("name", "target"),
    [("aeroshield", 27.5), ("cart_pole", 1583), ("yin_lane_keeping", 520), ("afti16", 2.38e7), ("truck_trailers", 664)],
)
def test_the_first_answer_for_a_real_plant_is_large(name, target):
    model, search = fits(plant(name))
    assert_contracts(model, found := next(search))
    points = vertices(found.F)
    unit = np.abs(points).max(0)
    volume = ConvexHull(points / unit, qhull_options="QJ").volume * unit.prod()
    assert volume >= 0.9 * target and found.volume == pytest.approx(volume, rel=0.02) and len(found.F) <= 400


def test_tuning_buys_volume_with_no_more_than_a_little_cost():
    model, search = fits(plant("truck_trailers"))
    first, *_, last = search
    assert_contracts(model, last)
    (A,), (B,), (Q, R, _), x = model.plant.A, model.plant.B, model.weights, vertices(last.F)
    paid, least = solve_discrete_lyapunov((A + B @ last.K).T, Q + last.K.T @ R @ last.K), solve_discrete_are(A, B, Q, R)
    assert last.volume > 1.05 * first.volume and np.trace(x @ paid @ x.T) < 1.1 * np.trace(x @ least @ x.T)


def test_an_uncertain_disturbed_plant_nears_the_largest_set():
    model, search = fits(plant("gupta_integrator"))
    *_, found = search
    assert_contracts(model, found)
    assert found.volume > 0.95 * 46.5


def test_sampling_faster_costs_neither_area_nor_facets():
    (slow_model, slow), (model, fast) = (fits(plant("fast_servo", {"system.sampling_time": T})) for T in (5e-3, 5e-5))
    slow, fast = next(slow), next(fast)
    assert_contracts(model, fast)
    assert fast.volume > 0.98 * slow.volume > 7 and len(fast.F) <= len(slow.F) + 2
    assert stride(model.plant) == pytest.approx(100 * stride(slow_model.plant), rel=0.3)


def test_a_rate_limit_under_fast_sampling_gets_a_set():
    problem = plant("fast_servo", {"system.sampling_time": 1e-3, "input.rate": [5e-3]})
    model, search = fits(problem)
    assert_contracts(model, next(search))


@settings(max_examples=20, derandomize=True, deadline=None, database=None)
@given(
    st.integers(0, 10**6),
    st.sets(st.sampled_from(["disturbance", "noise", "output", "open", "uncertain"])),
    st.sampled_from([{}, {"enforce": "prove"}, {"lower": 0}, {"rate": 0.3}]),
)
def test_every_fitted_law_contracts_its_set(seed, features, inputs):
    rng = np.random.default_rng(seed)
    A, B, unit = rng.normal(size=(2, 2)), rng.normal(size=(2, rng.integers(1, 3))), 10 ** rng.uniform(-2, 2, 2)
    A *= (0.7 if "lower" in inputs else 1.02) / np.abs(np.linalg.eigvals(A)).max()
    A = A + 0.005 * rng.normal(size=(1 + ("uncertain" in features), 2, 2))
    optional = {
        "disturbance": {"E": np.diag(unit), "lower": -0.001, "upper": 0.002},
        "noise": {"lower": -0.001 * unit, "upper": 0.001 * unit},
        "output": {"C": rng.normal(size=(1, 2)) / unit, "D": B[:1], "lower": -1, "upper": 2},
    }
    problem = polyjax.Problem(
        system={"A": A * unit[:, None] / unit, "B": B * unit[:, None]},
        state={"lower": -unit * [2, np.inf if "open" in features else 3], "upper": 4 * unit},
        input={"lower": -1, "upper": 2} | inputs,
        **{name: table for name, table in optional.items() if name in features},
    )
    model, search = fits(problem)
    assert_contracts(model, next(search))


def test_two_thrusters_that_only_push_hold_a_double_integrator():
    system = {"A": [[1, 0.1], [0, 1]], "B": [[0.005, -0.005], [0.1, -0.1]]}
    model, search = fits(
        polyjax.Problem(system=system, state={"lower": -5, "upper": 5}, input={"lower": 0, "upper": 1})
    )
    assert_contracts(model, found := next(search))
    assert found.volume > 40


def test_a_gain_that_is_not_robust_gives_way_to_one_that_is():
    # The mean plant's cheap Riccati gain is -1.5, which the second model turns into a pole at -1.35.
    tables = {"state": {"lower": -1, "upper": 1}, "cost": {"R": 1e-6}}
    model, search = fits(polyjax.Problem(system={"A": 0.9, "B": [[[0.1]], [[1.5]], [[0.2]]]}, **tables))
    assert_contracts(model, next(search))


def test_a_gain_that_switching_makes_resonate_is_passed_over():
    # Under the Riccati gain each spring is stable alone, but switching between them in time with the swing is not.
    springs = [expm(0.05 * np.array([[0, 1, 0], [-k, -0.5, 1], [0, 0, 0]])) for k in (25, 100)]
    system = {"A": [M[:2, :2] for M in springs], "B": [M[:2, 2:] for M in springs]}
    limits = {"state": {"lower": [-1, -10], "upper": [1, 10]}, "input": {"lower": -20, "upper": 20}}
    model, search = fits(polyjax.Problem(system=system, **limits))
    assert_contracts(model, next(search))


def test_the_rate_and_the_budget_of_facets_are_kept():
    model, search = fits(plant("aeroshield", {"set.max_facets": 12}), rate=0.97)
    assert_contracts(model, found := next(search))
    assert found.contraction < 0.97 and len(found.F) <= 12


def test_the_gain_is_shaped_to_hold_the_starts():
    model, search = fits(plant("ride_comfort"))
    first, *_, last = search
    assert_contracts(model, last)
    assert last.share == pytest.approx(1 / gauge(last.F, corners([-0.4] * 2, [0.4] * 2)).max())
    assert first.share < 1.01 <= last.share


def test_nothing_is_yielded_without_time_or_without_a_gain():
    assert not list(fits(plant("aeroshield"), deadline=Deadline(0.0))[1])
    assert not list(fits(plant("double_integrator", {"system.A": [[1.1, 0], [0, 1]]}))[1])


@pytest.mark.parametrize("extra", [{}, {"noise.lower": [-1e-3, -1e-3], "noise.upper": [1e-3, 1e-3]}])
def test_a_set_for_tracking_is_invariant_and_its_core_contracts(extra):
    starts = {"start.lower": [0.3, -1], "start.upper": [1.2, 1], "tracking.lower": [0.9]}
    model, search = fits(plant("aeroshield_tracking", starts | extra))
    found, system, tracking = next(search), model.plant, model.set_point
    rows = np.vstack(
        [np.c_[found.F, -np.ones(len(found.F))], [[0, 0, 1, -tracking.upper[0]], [0, 0, -1, tracking.lower[0]]]]
    )
    middle = (tracking.lower + tracking.upper) / 2
    y = HalfspaceIntersection(rows, np.r_[tracking.X @ middle, middle]).intersections
    assert (y[:, :2] @ system.state.rows.T <= system.state.bounds).all() and gauge(found.core, y).max() <= 1
    for error in corners(-system.noise, system.noise):
        w = (y + np.r_[error, 0]) @ found.K.T
        after = np.hstack([y[:, :2] @ system.A[0].T + w @ system.B[0].T, y[:, 2:]])
        assert (w @ system.input.rows.T <= system.input.bounds).all() and gauge(found.F, after).max() < 1
        assert (gauge(found.core, after) <= found.contraction * (1 if extra else gauge(found.core, y)) + 1e-6).all()
    z = corners(*model.start.points)
    v = z @ found.entry[0].T + found.entry[1]
    assert found.share > 1 and gauge(found.F, np.hstack([z, v])).max() <= 1
    assert (tracking.lower <= v).all() and (v <= tracking.upper).all()
    assert found.contraction < 0.99


def unstable(edge, **tables):
    """With x+ = 2 x + u + d, no input holds a state beyond 1 − |d|."""
    limits = {"state": {"lower": -10, "upper": 10}, "input": {"lower": -1, "upper": 1}}
    return model_of(
        spec_of(polyjax.Problem(system={"A": 2, "B": 1}, start={"lower": -0.1, "upper": edge}, **limits | tables))
    )


@pytest.mark.parametrize(
    ("edge", "push", "hopeless"),
    [(0.999, 0, False), (1.001, 0, True), (0.79, 0.2, False), (0.81, 0.2, True), (11, 0, True)],
)
def test_a_start_is_called_unholdable_only_if_it_is(edge, push, hopeless):
    start = unholdable_start(unstable(edge, disturbance={"lower": -push, "upper": push}), NEVER)
    assert start == pytest.approx([edge]) if hopeless else start is None


@pytest.mark.parametrize(("speed", "hopeless"), [(1.5, False), (1.6, True)])
def test_an_unholdable_start_of_a_fast_sampled_plant(speed, hopeless):
    # Full braking stops the servo from the speed v within v / 2 − 2.5 ln(1 + v / 5): 0.094 and 0.106.
    model = model_of(spec_of(plant("fast_servo", {"start.points": [[0.9, speed]]})))
    assert (unholdable_start(model, NEVER) is not None) == hopeless


def test_the_outer_bound_is_above_what_can_be_held_and_near_it():
    assert 2 <= outer_volume(unstable(0.5)) < 2.01
    assert outer_volume(unstable(0.5, state={"lower": -np.inf, "upper": np.inf})) == np.inf


def test_a_twelve_state_set_passes_another_solver():
    model, search = fits(plant("crazyflie"))
    found, (A,), (B,) = next(search), model.plant.A, model.plant.B
    rows = np.vstack([found.F[::10] @ (A + B @ found.K) / found.contraction, 2 * found.K, np.eye(12)[::3] / 5])
    for row in rows:
        assert -linprog(-row, found.F, np.ones(len(found.F)), bounds=(None, None)).fun <= 1 + 1e-7
    assert found.volume > 0.9 * 4.23e9
