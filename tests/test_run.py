import jax
import numpy as np
import pytest
from support import CASES, CLOSED_LOOP, HEXAGON, VOLUMES, assert_claim_holds, case, plant, scalar_problem, states_in

import polyjax

pytestmark = pytest.mark.usefixtures("shared_sets")


def certified(problem, folder, **options):
    """Run, and hold the saved law to its claim, exactly and by sampling."""
    result = polyjax.synthesize(problem, out=folder, **options)
    assert result.status == "certified", result.certificate.reason
    assert polyjax.verify(folder) and result.certificate.deployed
    law = polyjax.load(folder, backend="numpy")
    for claim in (law.certificate, *law.certificate.sharper):
        assert_claim_holds(problem, dict(law.certificate) | dict(claim), law)
    return law.certificate


@pytest.mark.parametrize("name", VOLUMES)
def test_published_plants_by_error(name, tmp_path):
    certificate = certified(plant(name), tmp_path)
    assert certificate.error.upper < certificate.zeta_tight and certificate.closed_loop.upper <= certificate.rate


@pytest.mark.parametrize("name", VOLUMES)
def test_published_plants_by_closed_loop(name, tmp_path):
    rate = plant(name).to_dict()["set"]["contraction"] + 0.005
    certificate = certified(plant(name, CLOSED_LOOP | {"certificate.rate": rate}), tmp_path)
    assert certificate.radius == 0 and certificate.rate <= rate and sum(certificate.hidden) <= 8
    assert certificate.linear_gain.rate >= certificate.rate - 0.005


def test_a_radius_below_the_papers(tmp_path):
    certificate = certified(plant("double_integrator", {"certificate.radius": 0.075}), tmp_path)
    assert certificate.radius <= 0.075 and sum(certificate.hidden) <= 96


@pytest.mark.parametrize(("name", "method"), [("triple_integrator", "auto"), ("three_masses", "linear")])
def test_larger_plants(name, method, tmp_path):
    assert certified(plant(name, CLOSED_LOOP | {"set.method": method}), tmp_path).radius == 0


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("double_integrator", "vertex-qp"),
        ("asymmetric_lpv", "vertex-qp"),
        ("asymmetric_lpv", "vertex-simplex"),
        ("third_order", "vertex-simplex"),
    ],
)
def test_vertex_laws(name, kind, tmp_path):
    assert certified(plant(name, {"controller.kind": kind}), tmp_path).problem.controller.kind == kind


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("third_order", {"input": HEXAGON, "certificate.norm": "1"} | CLOSED_LOOP),
        ("four_vertex", {"input.enforce": "prove"}),
        ("double_integrator", {"input.enforce": "prove"} | CLOSED_LOOP),
        ("eight_vertex", {"input.enforce": "augment"}),
        ("double_integrator", {"input.enforce": "augment"} | CLOSED_LOOP),
        ("four_vertex", {"input.lower": -np.inf, "certificate.norm": "1"}),
        ("four_vertex", {"input": None, "network.hidden": [5, 4, 3]}),
        ("eight_vertex", {"input.lower": 0} | CLOSED_LOOP),
        (
            "unstable_pair",
            {"controller.backend": "cvxpylayers", "training.samples": 32, "training.jacobian_weight": 0.01},
        ),
    ],
)
def test_input_limits_and_other_options(name, overrides, tmp_path):
    certificate = certified(plant(name, overrides), tmp_path)
    assert certificate.hidden == overrides.get("network.hidden", certificate.hidden)


@pytest.mark.parametrize("kind", ["error", "closed-loop"])
def test_a_disturbance_gives_a_positive_radius(kind, tmp_path):
    disturbance = {"E": np.eye(2), "lower": -0.1, "upper": 0.1}
    certificate = certified(plant("four_vertex", {"disturbance": disturbance, "certificate.kind": kind}), tmp_path)
    assert 0.1 * np.abs(certificate.set.F).sum(1).max() < certificate.radius < 1
    study = polyjax.simulate(tmp_path, runs=500, steps=50, uncertainty="worst", controllers="network")
    assert 0.9 < study["controllers"]["network"]["observed_rate"] <= certificate.rate


@pytest.mark.parametrize("kind", ["error", "closed-loop"])
@pytest.mark.parametrize("system", [{"contraction": 0.999}, {"A": 0.5, "B": 0.0}])
def test_one_state(system, kind, tmp_path):
    certified(scalar_problem(**system).replace({"certificate.kind": kind, "export.report": True}), tmp_path)
    assert "Not drawn" not in (tmp_path / "report.html").read_text()


def test_odd_units(tmp_path):
    assert certified(case("odd_units")[0], tmp_path).radius < 1


def test_the_seed_alone_decides_the_result(monkeypatch):  # which keeps the sets from being shared
    certificates = []
    for enabled, seed in ((False, 0), (True, 0), (False, 1)):
        with jax.enable_x64(enabled):
            overrides = {
                "training.seed": seed,
                "certificate.radius": 0.2,
                "training.attack": True,
                "training.jacobian_weight": 0.01,
            }
            certificates.append(polyjax.synthesize(plant("four_vertex", overrides)).certificate)
            assert jax.config.jax_enable_x64 == enabled
    assert certificates[0] == certificates[1] and certificates[0].weights != certificates[2].weights


def test_the_imitation_weight_trades_rate_for_closeness(x64):
    problem = case("asymmetric", CLOSED_LOOP | {"network.hidden": [4, 3]})[0]
    x, reference = states_in(problem.to_dict()["set"]["F"], 2000), polyjax.reference_controller(problem)
    free, close = (polyjax.synthesize(problem.replace({"training.imitation_weight": weight})) for weight in (0, 100))
    distances = [np.abs(result.law(x) - reference(x)).mean() for result in (free, close)]
    assert distances[1] < distances[0] / 2 and free.certificate.rate < close.certificate.rate


@pytest.mark.parametrize(
    ("name", "overrides"), [("spike", {}), ("small", CLOSED_LOOP), ("asymmetric", {"certificate.radius": 0.2})]
)
def test_repairing_a_network(name, overrides, tmp_path):
    problem, layers, _ = case(name, overrides)
    assert polyjax.certify(problem, layers).status == "failed"
    assert certified(problem, tmp_path, init=CASES / name / "network.npz").hidden[0] >= len(layers[0][0])


def test_a_spent_budget_keeps_the_best_network_and_ships_no_code(tmp_path):
    problem = plant("double_integrator", {"certificate.radius": 0.001, "training.rounds": 3})
    result = polyjax.synthesize(problem, out=tmp_path)
    assert result.status == "failed" and "training.rounds" in result.certificate.reason
    assert result.certificate.error.lower == pytest.approx(min(entry["value"] for entry in result.history))
    assert polyjax.load(tmp_path).certificate.radius is None and not (tmp_path / "controller.c").exists()


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"certificate.radius": 0}, "use kind 'closed-loop'"),
        ({"certificate.rate": 0.9}, "a rate above set.contraction"),
        ({"disturbance": {"lower": -0.1, "upper": 0.1}, "certificate.radius": 0.01}, "the disturbance alone needs"),
    ],
)
def test_hopeless_requests_are_refused(overrides, message):
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.synthesize(plant("four_vertex", overrides))
