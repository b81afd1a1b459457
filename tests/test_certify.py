from itertools import cycle

import jax
import numpy as np
import pytest
from support import (
    CASE_NAMES,
    CLOSED_LOOP,
    HEXAGON,
    assert_claim_holds,
    case,
    forward,
    gauge,
    plant,
    scalar_problem,
    states_in,
)

import polyjax

pytestmark = pytest.mark.usefixtures("plain_settling", "no_estimates")
ENGINES = {
    "auto": {},
    "highs": {"certifier.method": "milp", "certifier.solver": "highs"},
    "gurobi": {"certifier.method": "milp", "certifier.solver": "gurobi"},
}


def assert_encloses(entry, value):
    assert entry["lower"] <= entry["upper"] <= entry["lower"] * (1 + 1e-5)
    assert entry["lower"] <= value * (1 + 2e-7) and entry["upper"] >= value * (1 - 2e-7)


def cases_and_engines(*solvers):
    """The solvers take turns. The benchmark has the two cases on which they are slow."""
    quick = [name for name in CASE_NAMES if name not in ("medium", "three_states")]
    return [(name, "auto") for name in CASE_NAMES] + list(zip(quick, cycle(solvers)))


@pytest.mark.parametrize(("name", "engine"), cases_and_engines("highs", "gurobi"))
def test_errors_and_thresholds_of_the_cases(name, engine, x64, monkeypatch):
    if engine != "auto":  # the closed loop's rate, which sharpens the claim, has the next test
        monkeypatch.setattr("polyjax._certify.claims.one_set._Draft._holding", lambda *_, **__: [])
    problem, layers, expected = case(name, ENGINES[engine])
    result = polyjax.certify(problem, layers)
    certificate = result.certificate
    assert_encloses(certificate.error, expected["error_inf"])
    assert [certificate.zeta, certificate.zeta_tight] == pytest.approx(
        [expected["zeta_inf"], expected["zeta_tight_inf"]], rel=1e-7
    )
    assert result.status == ("certified" if expected["error_inf"] < expected["zeta_tight_inf"] else "failed")
    assert list(certificate.solver.calls) == ([] if engine == "auto" else [engine])
    x, limits = np.array(certificate.error.witness), problem.to_dict()["input"]
    error = np.clip(forward(layers, x), limits["lower"], limits["upper"]) - polyjax.reference_controller(problem)(x)
    assert gauge(certificate.set.F, x) <= 1 and np.abs(error).max() == pytest.approx(certificate.error.lower, rel=1e-8)
    if result.status == "certified":
        assert certificate.radius == pytest.approx(expected["error_inf"] / expected["zeta_tight_inf"], rel=1e-6)
    else:
        assert certificate.rate is None and certificate.radius is None


@pytest.mark.parametrize(("name", "engine"), cases_and_engines("gurobi", "highs"))
def test_rates_of_the_cases(name, engine, monkeypatch):
    if engine != "auto":  # the advice after a failure takes dozens of searches, and has a test of its own
        monkeypatch.setattr("polyjax._certify.claims.one_set.smallest_radius", lambda *_: None)
    problem, layers, expected = case(name, ENGINES[engine] | CLOSED_LOOP)
    for radius, rate in [(float(key[12:]), value) for key, value in expected.items() if key.startswith("rate_")]:
        certificate = polyjax.certify(problem.replace({"certificate.radius": radius}), layers).certificate
        loop, limits = certificate.closed_loop, problem.to_dict()["input"]
        assert_encloses(loop, rate)
        assert certificate.status == ("certified" if rate < 0.9999 else "failed")
        x, F = np.array(loop.witness), certificate.set.F
        successor = problem.A[loop.vertex] @ x + problem.B[loop.vertex] @ np.clip(
            forward(layers, x), limits["lower"], limits["upper"]
        )
        assert gauge(F, successor) / max(gauge(F, x), radius) == pytest.approx(loop.lower, rel=1e-8)


@pytest.mark.parametrize(
    ("name", "norm", "engine"),
    [(name, norm, "auto") for name in CASE_NAMES for norm in ("inf", "1")]
    + [("asymmetric", "inf", "gurobi"), ("asymmetric", "1", "highs")],
)
def test_lipschitz_constants_and_both_norms(name, norm, engine):
    problem, layers, expected = case(name, ENGINES[engine] | {"certificate.norm": norm})
    certificate = polyjax.certify(problem, layers, lipschitz=True).certificate
    assert_encloses(certificate.error, expected[f"error_{norm}"])
    assert certificate.zeta_tight == pytest.approx(expected[f"zeta_tight_{norm}"], rel=1e-7)
    for of in ("error", "network", "controller"):
        assert_encloses(
            certificate.lipschitz[of], expected.get(f"lipschitz_{of}_{norm}", certificate.lipschitz[of].lower)
        )


@pytest.mark.parametrize("norm", ["inf", "1"])
def test_lipschitz_constants_with_two_inputs_agree_between_engines(norm):
    rng = np.random.default_rng(0)
    tables = {"state": {"lower": -1, "upper": 1}, "input": {"lower": -0.5, "upper": 0.5}}
    problem = scalar_problem(A=[[1.0, 0.2], [0.0, 0.9]], B=[[1.0, 0.3], [0.2, 1.0]], **tables)
    layers = [(rng.normal(size=(3, 2)), rng.normal(size=3) / 3), (rng.normal(size=(2, 3)), np.zeros(2))]
    cut, solved = (
        polyjax.certify(problem.replace(ENGINES[engine] | {"certificate.norm": norm}), layers, lipschitz=True)
        for engine in ("auto", "gurobi")
    )
    for of in ("error", "network", "controller"):
        assert_encloses(solved.certificate.lipschitz[of], cut.certificate.lipschitz[of].lower)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_smallest_radius_of_an_offset(engine):
    problem = scalar_problem(A=0.5).replace(CLOSED_LOOP | ENGINES[engine] | {"certificate.rate": 0.9})
    certificate = polyjax.certify(problem, [([[0.0]], [0.2])]).certificate
    assert certificate.smallest_radius == pytest.approx(0.2 / (0.9 - 0.5) / 10, rel=2e-4)


@pytest.mark.parametrize("engine", ["auto", "highs"])
def test_a_sublevel_set_leaves_out_what_lies_beyond(engine):
    layers = [([[1.0], [-1.0], [1.0]], [0, 0, -0.5]), ([[-1.2, 1.2, 3.0]], [0.0])]  # steeper beyond x = 0.5
    problem = scalar_problem().replace(ENGINES[engine])
    for level, slope in ((0.5, 1.2), (1.0, 1.8)):
        assert_encloses(
            polyjax.certify(problem, layers, lipschitz=True, level=level).certificate.lipschitz.network, slope
        )


def test_one_milp_for_the_whole_problem():
    problem, layers, expected = case("asymmetric", {"certifier.method": "single-milp", "certifier.solver": "highs"})
    assert_encloses(polyjax.certify(problem, layers).certificate.error, expected["error_inf"])


def test_an_output_at_the_origin_is_why_radius_zero_fails():
    problem, layers, _ = case("medium", CLOSED_LOOP)
    certificate = polyjax.certify(problem, layers).certificate
    assert certificate.status == "failed" and "output at the origin" in certificate.reason
    assert float(certificate.reason.split()[-1]) == certificate.smallest_radius
    for factor, status in ((1.0, "certified"), (0.999, "failed")):
        asked = problem.replace({"certificate.radius": certificate.smallest_radius * factor})
        assert polyjax.certify(asked, layers).status == status


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("width", [1e-2, 1e-13])
def test_a_dead_zone_of_any_width_breaks_exponential_stability(width, engine):
    problem = scalar_problem().replace(CLOSED_LOOP | ENGINES[engine])
    dead_zone = [([[1.0], [-1.0]], [-width, -width]), ([[-1.5, 1.5]], [0.0])]
    certificate = polyjax.certify(problem, dead_zone).certificate
    assert certificate.status == "failed"
    assert_encloses(certificate.closed_loop, 2.0)


@pytest.mark.parametrize("engine", ENGINES)
def test_biases_that_cancel_exactly_allow_radius_zero(engine):
    problem, layers = scalar_problem().replace(CLOSED_LOOP | ENGINES[engine]), [([[1.0]], [4.0]), ([[-1.5]], [6.0])]
    certificate = polyjax.certify(problem, layers).certificate
    assert (certificate.status, certificate.radius) == ("certified", 0) and certificate.rate == pytest.approx(
        0.9, abs=1e-5
    )
    assert polyjax.certify(problem, [layers[0], ([[-1.5]], [np.nextafter(6, 7)])]).status == "failed"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_tiny_neuron_before_a_huge_weight(engine):
    problem, ((W0, b0), (W1, b1), last), expected = case("small", ENGINES[engine])
    certificate = polyjax.certify(problem, [(W0 * 1e-6, b0 * 1e-6), (W1 * 1e6, b1), last]).certificate
    assert_encloses(certificate.error, expected["error_inf"])


def test_networks_of_zeros_of_nans_and_of_the_wrong_size(x64):
    problem, layers, _ = case("small")
    largest = np.abs(polyjax.reference_controller(problem)(states_in(problem.to_dict()["set"]["F"], 1))).max()
    zeros = polyjax.certify(problem, [(0 * W, 0 * b) for W, b in layers]).certificate
    assert zeros.status == "failed" and zeros.error.upper == pytest.approx(largest, rel=1e-5)
    with pytest.raises(polyjax.InputError, match="W0: contains NaN"):
        polyjax.certify(problem, [(np.nan * W, b) for W, b in layers])
    with pytest.raises(polyjax.InputError, match="maps 2 numbers to 3; the problem needs 2 to 1"):
        polyjax.certify(problem, layers[:2])
    assert (
        polyjax.certify(
            problem, [(1e99 * W, b) for W, b in [layers[0], *[(np.eye(4), np.zeros(4))] * 3, *layers[1:]]]
        ).status
        == "unknown"
    )


def test_rows_that_differ_by_a_hair():
    problem, layers, expected = case("medium")
    F = np.array(problem.to_dict()["set"]["F"])
    near = F + 4e-9 * np.random.default_rng(0).normal(size=F.shape) * np.abs(F)
    certificate = polyjax.certify(problem.replace({"set.F": np.vstack([F, near])}), layers).certificate
    assert certificate.status == "certified" and certificate.error.upper == pytest.approx(
        expected["error_inf"], rel=1e-5
    )


def test_a_rate_that_holds_with_equality_is_not_failed():
    problem = scalar_problem(A=1.25, input=None).replace(CLOSED_LOOP | {"certificate.rate": 0.75})
    for size in np.linspace(0.11, 0.97, 9):
        assert polyjax.certify(problem.replace({"set.F": [size, -size]}), [([[-0.5]], [0])]).certificate.rate == 0.75


def test_prove_finds_an_input_beyond_its_limit():
    problem = scalar_problem().replace(CLOSED_LOOP | {"input.enforce": "prove"})
    certificate = polyjax.certify(problem, [([[-1.5]], [0.0])]).certificate
    assert certificate.status == "failed" and "breaks the input limits" in certificate.reason
    assert_encloses(certificate.input_use, 1.5 / np.max(certificate.set.F))
    assert polyjax.certify(problem, [([[-1.05]], [0.0])]).status == "certified"


@pytest.mark.parametrize("scale", [1.0, np.array([1e-7, 1e7, 1, 1, 1e7, 1e-7])])
def test_projection_agrees_between_engines(scale, x64):
    hexagon = {"D": np.array(HEXAGON["D"]) * np.reshape(scale, (-1, 1)), "c": 2 * scale}
    problem = plant("third_order", CLOSED_LOOP | {"input": hexagon})
    gain = [(-np.linalg.pinv(problem.B[0]) @ problem.A.mean(0), None)]
    first, second = (
        polyjax.certify(problem.replace(ENGINES[name]), gain, lipschitz=True) for name in ("auto", "highs")
    )
    assert_encloses(second.certificate.closed_loop, first.certificate.closed_loop.lower)
    assert_encloses(second.certificate.lipschitz.network, first.certificate.lipschitz.network.lower)
    x = states_in(first.certificate.set.F, 500)
    assert np.abs(first.law(x) - forward([(gain[0][0], 0)], x)).max() > 0.5  # the projection is at work


def test_the_best_linear_gain_is_reported_and_attains_its_rate():
    problem, layers, _ = case("no_bias", CLOSED_LOOP)
    linear = polyjax.certify(problem, layers).certificate.linear_gain
    certificate = polyjax.certify(
        problem.replace({"input.enforce": "prove"}), [(np.array(linear.K) * (1 - 1e-7), None)]
    ).certificate
    assert certificate.rate == pytest.approx(linear.rate, abs=1e-6)
    assert_claim_holds(problem, certificate, lambda x: x @ np.transpose(linear.K))


def test_the_callers_precision_does_not_matter():
    problem, layers, _ = case("medium")
    certificates = []
    for enabled in (False, True):
        with jax.enable_x64(enabled):
            certificates.append(polyjax.certify(problem, layers).certificate)
            assert jax.config.jax_enable_x64 == enabled
    assert certificates[0] == certificates[1]
