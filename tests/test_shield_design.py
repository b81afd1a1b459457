"""Kind shield: its keys, its safe law, and the network that is trained behind it."""

import cvxpy
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.spatial import ConvexHull
from support import QUIET, forward, vertices

import polyjax
from polyjax._problem.problem import spec_of

GIMBAL = {
    "system": {"A": [[1, 0.05], [0, 1]], "B": [0, 0.05]},
    "state": {"lower": [-3, -4], "upper": [3, 4]},
    "input": {"lower": -5, "upper": 5},
    "cost": {"Q": [1000, 0], "R": 0.01},
    "certificate": {"kind": "shield"},
}


def options_of(**tables):
    return spec_of(polyjax.Problem(**GIMBAL | tables)).options.as_tables()


def test_only_a_shield_has_its_table():
    assert options_of()["shield"] == {"converge": True}
    assert options_of(shield={"converge": False})["shield"] == {"converge": False}
    assert "shield" not in options_of(certificate={})


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"certificate": {}, "shield": {"converge": False}},
            "shield.converge: cannot be combined with certificate.kind",
        ),
        ({"shield": {"converge": 0}}, "true or false"),
        ({"input": {"lower": -5, "upper": 5, "enforce": "prove"}}, "leave input.enforce out"),
        ({"shield": {"converge": False}, "certificate": {"kind": "shield", "rate": 0.9}}, "promises none"),
        (
            {
                "system": {"A": [[1, 0.05], [0, 1]], "B": [[1, 0], [0, 1]]},
                "input": {"D": [[1, 1], [-1, 1], [0, -1]], "c": [1, 1, 1], "enforce": "project"},
                "cost": {},
            },
            "does not project onto it; leave input.enforce out",
        ),
    ],
)
def test_refusals(tables, message):
    with pytest.raises(polyjax.InputError, match=message):
        options_of(**tables)


def problem(**tables):
    return polyjax.Problem(**GIMBAL | tables).replace(QUIET | {"set.method": "fit"})


def paid(tables, law, x, steps, r=None):
    """By the law's own NumPy call, on the plant as written."""
    A, B = np.array(tables["system"]["A"]), np.array(tables["system"]["B"])[:, None]
    memory, total, rest = law.start(x), np.zeros(len(x)), np.array([r or 0, 0])
    assert memory.covered.all()
    for _ in range(steps):
        u, memory = law.update(memory, x, r)
        total, x = total + (x - rest) ** 2 @ tables["cost"]["Q"] + tables["cost"]["R"] * u[:, 0] ** 2, x @ A.T + u @ B.T
        assert (np.abs(x) <= tables["state"]["upper"]).all()
    return total


def least(tables, x, steps, r=0.0):
    """One long quadratic program, by another solver."""
    A, B = np.array(tables["system"]["A"]), np.array(tables["system"]["B"])[:, None]
    path, u = cvxpy.Variable((steps + 1, 2)), cvxpy.Variable((steps, 1))
    limits = [path[0] == x, path[1:] == path[:-1] @ A.T + u @ B.T, cvxpy.abs(u) <= tables["input"]["upper"]]
    limits += [cvxpy.abs(path[:, k]) <= tables["state"]["upper"][k] for k in range(2)]
    cost = tables["cost"]["Q"][0] * cvxpy.sum_squares(path[:, 0] - r) + tables["cost"]["R"] * cvxpy.sum_squares(u)
    return cvxpy.Problem(cvxpy.Minimize(cost), limits).solve(solver="CLARABEL")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("shield")
    return polyjax.synthesize(problem(), out=folder), folder


def test_a_trained_network_pays_what_mpc_pays_on_nearly_the_largest_set(trained):
    result, folder = trained
    F, law = np.array(result.certificate.set.F), polyjax.load(folder, backend="numpy")
    assert result.status == "certified" and result.certificate.hidden and polyjax.verify(folder)
    # Braking from the speed v takes v² / 10, which cuts 64 / 30 off each of two corners of the box.
    assert ConvexHull(vertices(F)).volume > 0.9 * (48 - 2 * 64 / 30)
    x = 0.99 * vertices(F)[:: len(F) // 6]
    ratio = paid(GIMBAL, law, x, 120).sum() / sum(least(GIMBAL, start, 120) for start in x)
    assert 0.999 < ratio < 1.05 < result.history[0]["value"]


def test_near_rest_the_network_is_the_riccati_gain(trained):
    A, B = np.array(GIMBAL["system"]["A"]), np.array(GIMBAL["system"]["B"])[:, None]
    X = solve_discrete_are(A, B, np.diag(GIMBAL["cost"]["Q"]), GIMBAL["cost"]["R"])
    K, weights = -np.linalg.solve(GIMBAL["cost"]["R"] + B.T @ X @ B, B.T @ X @ A), trained[0].certificate.weights
    layers = [(weights[f"W{k}"], weights[f"b{k}"]) for k in range(len(weights) // 2)]
    x = 1e-4 * np.random.default_rng(0).normal(size=(50, 2))
    assert forward(layers, x) == pytest.approx(x @ K.T, rel=1e-3, abs=1e-6)


def test_export_keeps_both_laws(trained, tmp_path):
    before, after = trained[0].certificate, polyjax.export(trained[1], dtype="float64", out=tmp_path).certificate
    assert after.deployed.dtype == "float64" and polyjax.verify(tmp_path)
    for name in ("weights", "set"):
        assert after.to_dict()[name] == before.to_dict()[name]


def test_small_and_large_steps_of_a_set_point_are_both_cheap(tmp_path):
    polyjax.synthesize(problem(tracking={"C": [1, 0], "lower": -1, "upper": 2}), out=tmp_path)
    assert polyjax.export(tmp_path, prefix="gimbal").status == "certified"
    law = polyjax.load(tmp_path, backend="numpy")
    for first, last in ((0.5, 0.53), (0.8, 0.5), (-1.0, 2.0)):
        x = np.array([[first, 0.0]])
        assert paid(GIMBAL, law, x, 120, last)[0] < 1.1 * least(GIMBAL, x[0], 120, last)


def test_a_run_goes_on_from_its_best_network(tmp_path):
    def stop(entry):
        if entry["hidden"]:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        polyjax.synthesize(problem(), out=tmp_path, progress=stop)
    result = polyjax.synthesize(problem(training={"rounds": 4}), out=tmp_path, resume=True)
    assert [entry["hidden"] for entry in result.history] == [[], [6], [], [6]]
    assert result.status == "certified" and result.certificate.hidden == [6]


def test_gradients_through_the_loop_finish_a_poorly_taught_network(monkeypatch):
    monkeypatch.setattr("polyjax._design.shield.teaching._STEPS", 60)
    monkeypatch.setattr("polyjax._design.shield.teaching._ROUNDS_A_SIZE", 1)
    *imitated, last = (entry["value"] for entry in polyjax.synthesize(problem(network={"hidden": [4]})).history)
    assert min(imitated) > 1.04 and last < min(imitated)


def test_given_widths_are_kept():
    result = polyjax.synthesize(problem(network={"hidden": [7, 5]}, training={"rounds": 2}))
    assert result.certificate.hidden == [7, 5] and result.history[1]["value"] < result.history[0]["value"]
    with pytest.raises(polyjax.InputError, match="more than the 2 neurons"):
        polyjax.synthesize(problem(network={"hidden": [2]}))


def test_any_given_network_is_put_behind_the_shield(tmp_path, no_estimates):
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=shape), rng.normal(size=shape[0])) for shape in ((2000, 2), (1, 2000))]
    result = polyjax.certify(problem(), layers)
    assert result.certificate.hidden == [2000] and polyjax.verify(result.save(tmp_path))
    starts = 0.99 * vertices(result.certificate.set.F)
    paid(GIMBAL, polyjax.load(tmp_path, backend="numpy"), starts, 100)  # it keeps the limits


def test_a_start_that_nothing_can_hold_fails():
    result = polyjax.synthesize(problem(start={"points": [[2.9, 3.9]]}))
    assert (result.status, result.certificate.kind) == ("failed", "shield")
