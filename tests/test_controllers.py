import chex
import cvxpy
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import (
    CASE_NAMES,
    best_level,
    brute_force_qp,
    case,
    gauge,
    input_rows,
    next_level,
    plant,
    states_in,
    vertices,
)

import polyjax

pytestmark = pytest.mark.usefixtures("x64", "shared_sets", "unoptimised")


def with_set(problem):
    return polyjax.reference_controller(problem), polyjax.contractive_set(problem).F


@pytest.mark.parametrize(("name", "count"), [("asymmetric", 40), ("two_inputs", 12), ("small", 20)])
def test_selection_matches_brute_force_also_at_the_origin_and_the_vertices(name, count):
    problem = case(name)[0]
    (controller, F), (D, c), tables = with_set(problem), input_rows(problem), problem.to_dict()
    H, P = (np.array(tables["controller"][key]) for key in "HP")
    x = np.vstack([states_in(F, count), np.zeros(F.shape[1])])
    room = tables["set"]["contraction"] * gauge(F, x)[:, None] - x @ np.vstack(F @ problem.A).T
    C = np.vstack([*(F @ problem.B), D])
    expected = [brute_force_qp(H, state @ P, C, np.r_[row, c]) for state, row in zip(x, room)]
    np.testing.assert_allclose(jax.jit(controller)(x), expected, atol=1e-9, rtol=0)
    for layer in (controller.solve, jax.jit(jax.vmap(controller.solve))):
        u, feasible = layer(x)
        assert feasible.all()
        np.testing.assert_allclose(u, expected, atol=1e-9, rtol=0)


@pytest.mark.parametrize("name", ["asymmetric", "two_inputs"])
def test_gradients_match_finite_differences_and_cvxpylayers(name):
    problem = case(name)[0]
    (controller, F), cost = with_set(problem), problem.to_dict()["controller"]
    other = polyjax.reference_controller(problem.replace({"controller.backend": "cvxpylayers"}))
    rng = np.random.default_rng(1)
    point = (0.9 * states_in(F, 30)[-30:], np.array(cost["H"]), np.array(cost["P"]))

    def total(layer):
        return lambda x, H, P: jnp.sin(layer(x, H=H, P=P)).sum()

    np.testing.assert_allclose(other(point[0]), controller(point[0]), atol=1e-5)
    ours, theirs = jax.jit(jax.grad(total(controller), (0, 1, 2)))(*point), jax.grad(total(other), (0, 1, 2))(*point)
    for k, gradient in enumerate(ours):
        step = 1e-6 * rng.normal(size=gradient.shape)
        ahead, behind = (total(controller)(*point[:k], point[k] + way * step, *point[k + 1 :]) for way in (1, -1))
        assert np.abs(gradient).max() > 1e-3
        assert float((gradient * step).sum()) == pytest.approx(float(ahead - behind) / 2, rel=1e-5)
        np.testing.assert_allclose(theirs[k], gradient, atol=2e-3)
    with pytest.raises(polyjax.InputError, match="cannot run under jit"):
        jax.jit(lambda x: other(x))(point[0])


@pytest.mark.parametrize("backend", ["jax", "cvxpylayers"])
@pytest.mark.parametrize("name", ["small", "two_inputs"])
def test_an_infeasible_state_is_flagged_and_spoils_nothing(name, backend):
    controller, F = with_set(problem := case(name, {"controller.backend": backend})[0])
    good = 0.5 * states_in(F, 2)[-2:]
    far = max(1e4 * vertices(F), key=lambda x: best_level(problem, F, x) / gauge(F, x))
    x = np.vstack([good, far, np.full(len(far), np.nan), 0 * far])
    u, feasible = controller.solve(x)
    assert feasible.tolist() == [True, True, False, False, True]
    np.testing.assert_allclose(u[:2], controller(np.resize(good, x.shape))[:2], atol=1e-7)
    assert np.isfinite(jax.grad(lambda x: controller(x).sum())(x)).all()


def test_the_layer_is_traced_once_and_works_in_float32():
    controller, F = with_set(case("two_inputs")[0])
    chex.clear_trace_counter()
    traced, x = jax.jit(chex.assert_max_traces(lambda x: controller.solve(x), n=1)), states_in(F, 200)
    expected = controller(x)
    with jax.enable_x64(False):
        traced(x / 2)
        u, feasible = traced(x)
    assert u.dtype == np.float32 and feasible.all()
    np.testing.assert_allclose(u, expected, atol=1e-3)


@pytest.mark.parametrize("kind", ["selection", "vertex-simplex", "vertex-qp"])
@pytest.mark.parametrize("name", ["asymmetric_lpv", "third_order", "four_states"])
def test_each_controller_contracts_and_equals_its_partition(name, kind):
    problem = (
        plant("quadruple_tank", {"system.A": 0.95 * plant("quadruple_tank").A})
        if name == "four_states"
        else plant(name)
    )
    controller, F = with_set(problem := problem.replace({"controller.kind": kind}))
    x, partition, (D, c) = states_in(F, 300), controller.partition(), input_rows(problem)
    corners = [region.vertices for region in partition.regions]
    u, at_corners = np.split(np.asarray(controller(np.vstack([x, *corners]))), [len(x)])
    assert (u @ D.T <= c + 1e-9).all() and partition.coverage == pytest.approx(1)
    assert (next_level(problem, F, x, u) <= problem.to_dict()["set"]["contraction"] * gauge(F, x) + 1e-9).all()
    affine = [region.vertices @ region.gain.T + region.offset for region in partition.regions]
    np.testing.assert_allclose(at_corners, np.vstack(affine), atol=1e-7)  # this also shows continuity
    inside = np.array([(x @ region.G.T <= region.g + 1e-9).all(1) for region in partition.regions])
    assert inside.any(0).all()
    region = partition.regions[0]
    gain = jax.jit(jax.jacobian(lambda x: controller(x)))(region.vertices.mean(0))
    np.testing.assert_allclose(gain, region.gain, atol=1e-7)
    np.testing.assert_allclose(controller.solve_milp(x[-1], solver="highs"), u[-1], atol=1e-6)


@pytest.mark.parametrize("total", ["gauge", "one"])
@pytest.mark.parametrize("name", ["eight_vertex", "third_order"])
def test_the_qp_vertex_law_matches_cvxpy(name, total):
    selection, F = with_set(plant(name))
    X = vertices(F)
    U = np.asarray(selection(X))
    options = {"kind": "vertex-qp", "weights_sum": total, "vertices": X[::-1], "vertex_inputs": U[::-1]}
    controller = polyjax.reference_controller(plant(name, {"controller": options}))
    for x in 0.95 * states_in(F, 8)[-8:]:
        weights = cvxpy.Variable(len(X), nonneg=True)
        constraints = [weights @ X == x, cvxpy.sum(weights) == (gauge(F, x) if total == "gauge" else 1)]
        cvxpy.Problem(cvxpy.Minimize(cvxpy.sum_squares(weights)), constraints).solve(
            "OSQP", eps_abs=1e-10, eps_rel=1e-10, max_iter=10**6
        )
        np.testing.assert_allclose(controller(x), weights.value @ U, atol=1e-6)


def test_the_literal_qp_law_has_an_error_but_no_certificate():
    problem = plant("eight_vertex", {"controller.kind": "vertex-qp", "controller.weights_sum": "one"})
    controller, F = with_set(problem)
    certificate = polyjax.certify(problem, [(np.zeros((1, 2)), [0.0])]).certificate
    assert certificate.status == "failed" and "proves nothing" in certificate.reason
    assert certificate.error.upper == pytest.approx(np.abs(controller(states_in(F, 1000))).max(), rel=1e-6)


def test_supplied_vertex_inputs_are_checked():
    X = vertices(polyjax.contractive_set(plant("unstable_pair")).F)
    for corners, inputs, message in [
        (X, 0, "steers its vertex"),
        (X, 6, "breaks the input limits"),
        (X[1:], 0, "not listed"),
    ]:
        options = {"kind": "vertex-simplex", "vertices": corners, "vertex_inputs": np.full(len(corners), inputs)}
        with pytest.raises(polyjax.InputError, match=message):
            polyjax.reference_controller(plant("unstable_pair", {"controller": options}))


@pytest.mark.parametrize("name", [name for name in CASE_NAMES if name != "odd_units"])
def test_the_partition_gives_the_controllers_lipschitz_constant(name):
    problem, _, expected = case(name)
    partition = polyjax.reference_controller(problem).partition()
    for norm in ("inf", "1"):
        assert partition.lipschitz(norm) == pytest.approx(expected[f"lipschitz_controller_{norm}"], rel=1e-6)


def test_the_complexity_table_of_the_paper():
    widths = {14: 2, 21: 3, 12: 2, 26: 3, 48: 3, 61: 4, 24: 3, 40: 3, 38: 3, 66: 4}
    neurons = {14: 4, 21: 5, 12: 4, 26: 5, 48: 6, 61: 7, 24: 5, 40: 6, 38: 6, 66: 7}
    for regions, width in widths.items():
        bound = polyjax.complexity_bound(regions, states=2)
        assert (bound.depth, bound.width, sum(bound.widths)) == (2, width, neurons[regions])
    assert [polyjax.complexity_bound(5, n).depth for n in (1, 3, 4, 7, 8)] == [1, 2, 3, 3, 4]
