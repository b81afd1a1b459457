"""Kind funnel: the runs, the certificates of other people's networks, and what `verify` rejects."""

import json
import shutil
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_are
from scipy.spatial import ConvexHull
from support import CLOSED_LOOP, FAULTS, QUIET, assert_claim_holds, gauge, plant, scalar_problem, states_in, vertices

import polyjax

BRYSON = {"cost.Q": "bryson"}
INTEGRATOR = {"system": {"A": [[1, 1], [0, 1]], "B": [0.5, 1]}, "input": {"lower": -1, "upper": 1}}


@pytest.fixture(scope="module")
def shaped(tmp_path_factory):
    """A law that needs neurons for its cost, and links for its proof."""
    folder = tmp_path_factory.mktemp("shaped")
    assert polyjax.synthesize(plant("mass_spring_damper", BRYSON), out=folder).status == "certified"
    return folder


def assert_stays_in_the_funnel(problem, law, rng, runs=200):
    """Random and switching plants, with the disturbance at its corners."""
    certificate, box = law.certificate, problem.to_dict().get("disturbance")
    x = states_in(certificate.set.F, runs, rng.integers(1000))

    def following(x):
        weights = rng.dirichlet(np.full(len(problem.A), 0.05), len(x))
        steps = x @ problem.A.swapaxes(1, 2) + law(x) @ problem.B.swapaxes(1, 2)
        if box:
            d = np.where(rng.random((len(x), len(box["lower"]))) < 0.5, box["lower"], box["upper"])
            steps = steps + d @ np.swapaxes(box["E"], 1, 2)
        return np.einsum("bi,ibn->bn", weights, steps)

    for link in certificate.funnel.links:
        for _ in range(1 + link.get("wait", {"steps": 0})["steps"]):
            x = following(x)
            assert gauge(certificate.set.F, x).max() <= 1
        assert gauge(link["F"], x).max() <= 1
    core = certificate.funnel.core
    assert gauge(core.F, x).max() <= 1
    assert_claim_holds(problem, certificate, law, 500)
    assert_claim_holds(problem, {"set": core, "rate": core.rate, "radius": core.radius}, law, 500)


def test_a_few_neurons_reach_nearly_the_least_cost(shaped):
    law, problem = polyjax.load(shaped, backend="numpy"), plant("mass_spring_damper", BRYSON)
    certificate = law.certificate
    assert certificate.cost.ratio < 1.05 and certificate.cost.estimate and 0 < sum(certificate.hidden) <= 16
    assert certificate.funnel.steps == len(certificate.funnel.links) > 0 and certificate.funnel.core.radius == 0
    assert polyjax.contractive_set(problem).F.tolist() == certificate.set.F and polyjax.verify(shaped)
    history = json.loads((shaped / "history.json").read_text())
    kept = [entry["value"] for entry in history if entry["best"] and entry["measure"] == "cost"]
    assert kept[0] > 1.3 > 1.05 > kept[-1]


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6))
def test_no_trajectory_leaves_the_funnel(shaped, seed):
    law = polyjax.load(shaped, backend="numpy")
    assert_stays_in_the_funnel(plant("mass_spring_damper"), law, np.random.default_rng(seed))


def scale(entry, factor):
    entry["F"] = (np.array(entry["F"]) / factor).tolist()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda funnel: funnel["links"].pop(1), "a link fails"),
        (lambda funnel: funnel["links"].pop(), "the core does not hold"),
        (lambda funnel: scale(funnel["links"][2], 0.999), "a link fails"),
        (lambda funnel: scale(funnel["links"][2], 1.2), "a link fails"),
        (lambda funnel: scale(funnel["links"][-1], 3), "the core does not hold"),
        (lambda funnel: funnel["core"].update(rate=0.1), "the claim fails"),
        (lambda funnel: funnel.update(steps=funnel["steps"] - 1), "are claimed"),
        (lambda funnel: funnel["links"][0].update(wait={"rate": 0.9, "radius": 0.5, "steps": 0}), "too few steps"),
        (lambda funnel: funnel.clear(), "does not fit"),
    ],
)
def test_a_damaged_funnel_is_rejected(shaped, tmp_path, change, message):
    folder = shutil.copytree(shaped, tmp_path / "copy")
    content = json.loads((folder / "certificate.json").read_text())
    change(content["funnel"])
    (folder / "certificate.json").write_text(json.dumps(content))
    verdict = polyjax.verify(folder)
    assert not verdict and message in verdict.message


def test_the_verdict_names_the_steps_into_the_core(shaped):
    steps = json.loads((shaped / "certificate.json").read_text())["funnel"]["steps"]
    assert steps > 0 and steps <= polyjax.load(shaped).certificate.settling.steps


def test_export_and_an_executor_give_the_same_funnel(shaped, tmp_path):
    law = polyjax.load(shaped, backend="numpy")
    with ThreadPoolExecutor(2) as executor:
        spread = polyjax.certify(plant("mass_spring_damper", BRYSON), law, executor=executor)
    assert polyjax.export(shaped, prefix="mass", out=tmp_path).certificate.funnel == law.certificate.funnel
    assert spread.certificate.funnel == law.certificate.funnel and polyjax.verify(tmp_path)


def test_a_spent_budget_returns_the_certified_law_so_far():
    result = polyjax.synthesize(plant("mass_spring_damper", BRYSON | {"training.rounds": 2}))
    assert result.status == "certified" and result.certificate.cost.ratio > 1.3


def test_a_time_limit_returns_the_certified_law_so_far(monkeypatch, tmp_path, plain_settling):
    late = []
    monkeypatch.setattr("polyjax._deadline.time", type("Clock", (), {"time": staticmethod(lambda: 1e9 * len(late))}))
    result = polyjax.synthesize(plant("cart_pole"), progress=late.append, out=tmp_path)
    assert result.status == "certified" and len(result.history) <= 2 and polyjax.verify(tmp_path)


@pytest.mark.parametrize("name", ["gupta_integrator", "truck_trailers"])
def test_a_plant_with_no_options(name, tmp_path):
    polyjax.synthesize(problem := plant(name), out=tmp_path)
    assert polyjax.verify(tmp_path) and (tmp_path / "controller.c").exists()
    assert_stays_in_the_funnel(problem, polyjax.load(tmp_path, backend="numpy"), np.random.default_rng(0))


def test_starts_that_no_controller_holds():
    problem = scalar_problem(contraction=None, start={"lower": -0.5, "upper": 2})  # only |x| < 1 can be held
    certificate = polyjax.synthesize(problem).certificate
    assert certificate.status == "failed" and certificate.start.share == pytest.approx(0.5, abs=0.02)
    assert certificate.start.impossible[0] > 1 and "no controller can" in certificate.reason


def test_verify_holds_the_set_to_its_starts(tmp_path):
    polyjax.synthesize(scalar_problem(contraction=None, start={"points": [[-0.5], [0.9]]}), out=tmp_path)
    content = json.loads((tmp_path / "certificate.json").read_text())
    assert polyjax.verify(tmp_path)
    content["problem"]["start"]["points"][0] = [-1.01]
    (tmp_path / "certificate.json").write_text(json.dumps(content))
    assert "does not hold all of the starts" in polyjax.verify(tmp_path).message


def imitation(problem, neurons, seed, offset):
    """The Riccati gain as a pair of neurons, bent by others, with an input at the origin."""
    A, B, rng = problem.A[0], problem.B[0], np.random.default_rng(seed)
    X = solve_discrete_are(A, B, np.eye(len(A)), 10 * np.eye(1))
    K = -np.linalg.solve(10 + B.T @ X @ B, B.T @ X @ A)
    W = np.vstack([K, -K, rng.normal(size=(neurons, len(A)))])
    out = np.r_[1, -1, 0.02 * rng.normal(size=neurons)]
    return [(W, np.r_[0, 0, -rng.uniform(0.3, 2, neurons)]), (out[None], [offset])]


def test_a_network_from_elsewhere_gets_its_own_set(tmp_path):
    problem = polyjax.Problem(**INTEGRATOR, state={"lower": -5, "upper": 5}, start={"lower": -1, "upper": 1})
    layers = imitation(problem, 4, 0, 0.02)
    result = polyjax.certify(problem.replace(QUIET), layers)
    law = polyjax.load(result.save(tmp_path), backend="numpy")
    assert polyjax.verify(tmp_path) and "ends up near" in result.summary()
    assert_stays_in_the_funnel(problem, law, np.random.default_rng(0))
    starts = x = np.random.default_rng(0).uniform(-5, 5, (4000, 2))
    kept = np.ones(len(starts), bool)
    for _ in range(60):
        x = x @ problem.A[0].T + law(x) @ problem.B[0].T
        kept &= (np.abs(x) <= 5).all(1)
    assert ConvexHull(vertices(law.certificate.set.F)).volume > 0.85 * 100 * kept.mean()
    core = law.certificate.funnel.core
    assert core.radius / 4 < gauge(core.F, x[kept]).max() <= core.radius  # it rests beside the origin
    elsewhere = polyjax.certify(problem.replace(QUIET | {"start": None, "set.contraction": 0.99} | CLOSED_LOOP), layers)
    assert elsewhere.status == "failed" and "output at the origin is [0.02]" in elsewhere.certificate.reason


def test_a_network_with_four_states_gets_its_own_set(tmp_path):
    problem = plant("oscillating_masses", {"system.A": 0.9 * plant("oscillating_masses").A})
    assert polyjax.certify(problem, imitation(problem, 5, 1, 0.0)).save(tmp_path) and polyjax.verify(tmp_path)
    assert_stays_in_the_funnel(problem, polyjax.load(tmp_path, backend="numpy"), np.random.default_rng(0))


def test_an_unstable_network_gets_no_set():
    result = polyjax.certify(polyjax.Problem(**INTEGRATOR, state={"lower": -5, "upper": 5}), [([[0.1, 0.1]], None)])
    assert result.status == "unknown" and "no invariant set" in result.certificate.reason


def rotating(n, rate):
    """Each state takes the next one's place, and only the last step shrinks: no step contracts the box."""
    A = np.eye(n, k=1) * 0.999 + np.eye(n, k=1 - n) * rate
    state = {"lower": -1, "upper": 1}
    F = np.vstack([np.eye(n), -np.eye(n)])
    tables = {"system": {"A": A, "B": np.eye(n)[-1]}, "state": state, "input": state, "set": {"F": F}}
    return polyjax.Problem(**tables, certificate={"rate": 0.95}).replace(QUIET)


@pytest.mark.parametrize("n", [3, 4, 5])
def test_links_in_any_number_of_states(n, tmp_path):
    problem, row = rotating(n, 0.5), np.eye(n)[:1]
    layers = [(np.vstack([row, -row, row]), [0, 0, -0.5]), ([[-0.45, 0.45, 0.3]], None)]
    certificate = polyjax.certify(problem, layers).certificate
    assert certificate.rate > 0.99 and certificate.funnel.core.rate <= 0.95 and certificate.funnel.steps >= n - 1
    assert polyjax.verify(polyjax.certify(problem, layers).save(tmp_path))
    assert_stays_in_the_funnel(problem, polyjax.load(tmp_path, backend="numpy"), np.random.default_rng(0))


def test_a_slow_plant_waits_in_place_of_many_links(tmp_path, no_estimates):
    tables = {"state": {"lower": -1, "upper": 1}, "set": {"F": [1, -1]}, "certificate": {"rate": 0.9}}
    problem = polyjax.Problem(system={"A": 1, "B": 1}, input={"lower": -1e-4, "upper": 1e-4}, **tables).replace(QUIET)
    funnel = polyjax.certify(problem, [([[-0.5]], None)]).save(tmp_path) and polyjax.load(tmp_path).certificate.funnel
    assert polyjax.verify(tmp_path) and len(funnel.links) < 200 and funnel.steps >= 10_000  # it moves 1e-4 a step


def test_a_given_set_in_twelve_states(plain_settling, no_estimates):
    problem = polyjax.load_problem(FAULTS / "given_set/problem.toml", QUIET)
    assert polyjax.certify(problem, FAULTS / "given_set/network.npz").status == "certified"


@pytest.mark.parametrize(
    ("width", "kink", "status"), [(1e-9, -0.1, "certified"), (1e-13, -0.1, "certified"), (1e-9, 0.7, "failed")]
)
def test_kinks_next_to_the_origin_in_five_states(width, kink, status):
    n = 5
    box = {"lower": -1, "upper": 1}
    system = {"A": np.diag([1.1, 0.5, 0.5, 0.5, 0.5]), "B": np.eye(n, 1)}
    problem = polyjax.Problem(system=system, state=box, input=box, set={"contraction": 0.9}).replace(
        QUIET | CLOSED_LOOP
    )
    w = np.array([[1, 0.02, 0, 0.01, 0]])
    # The slope is -0.6 + kink up to the width, and -0.6 beyond it.
    layers = [(np.vstack([w, -w, w]), [0, 0, -width]), ([[kink - 0.6, 0.6, -kink]], None)]
    assert polyjax.certify(problem, layers).status == status
