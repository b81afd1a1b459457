"""No failure of a solver or of floating point may end in `certified`."""

import json
import sys
from fractions import Fraction

import numpy as np
import pytest
from support import CLOSED_LOOP, QUIET, case, forward, gauge, next_level, states_in

import polyjax
from polyjax._certify import enclose
from polyjax._certify.cells import cutting
from polyjax._certify.milp import solvers
from polyjax._certify.objective import Found

MILP = {"certifier.method": "milp", "certifier.solver": "highs"}
FAULTS = {
    "time-out": lambda answer: answer._replace(status="time limit reached"),
    "infeasible": lambda answer: solvers.Answer(answer.solver, "infeasible", -np.inf),
    "odd status": lambda answer: answer._replace(status="unbounded or infeasible"),
    "nan": lambda answer: answer._replace(bound=np.nan),
    "low bound": lambda answer: answer._replace(bound=answer.bound / 2),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("kind", ["error", "closed-loop"])
def test_one_faulty_answer_means_unknown(monkeypatch, kind, fault):
    problem, layers, _ = case("no_bias", MILP | {"certificate.kind": kind})
    honest, faults = solvers.solve, iter([lambda answer: answer, FAULTS[fault]])
    monkeypatch.setattr(solvers, "solve", lambda *args: next(faults, lambda answer: answer)(honest(*args)))
    certificate = polyjax.certify(problem, layers).certificate
    assert (certificate.status, certificate.rate, certificate.radius) == ("unknown", None, None)
    assert "solver" in certificate.reason


@pytest.mark.parametrize("solver", ["highs", "gurobi"])
def test_a_real_time_out_means_unknown(monkeypatch, solver):
    problem, layers, _ = case("medium", {"certifier.method": "single-milp", "certifier.solver": solver})
    honest = solvers.solve
    monkeypatch.setattr(solvers, "solve", lambda program, name, _: honest(program, name, 0.01))
    certificate = polyjax.certify(problem, layers).certificate
    assert certificate.status == "unknown" and "time limit" in certificate.reason and certificate.error.upper is None


def test_no_time_means_unknown():
    problem, layers, _ = case("medium", {"certifier.time_limit": 1e-9})
    assert polyjax.certify(problem, layers).status == "unknown"


@pytest.mark.parametrize("kind", ["error", "closed-loop"])
def test_a_search_that_misses_the_spike_is_caught_by_the_exact_check(monkeypatch, kind):
    problem, layers, _ = case("spike", {"certificate.kind": kind})
    monkeypatch.setattr(enclose, "cut", lambda task: Found.nothing(2, task.floor))
    certificate = polyjax.certify(problem, layers).certificate
    assert certificate.status == "unknown" and "the exact check did not confirm" in certificate.reason


def test_a_spike_narrower_than_the_tolerances_is_never_certified():
    problem, (first, (W1, b1), (W2, b2)), _ = case("spike", CLOSED_LOOP)
    layers = [first, (W1, b1 * 1e-10), (W2 * np.r_[np.ones(8), 1e10], b2)]
    assert polyjax.certify(problem, layers).status != "certified"


def test_too_many_cells_go_to_the_solver(monkeypatch):
    problem, layers, expected = case("asymmetric")
    monkeypatch.setattr(cutting, "_MAX_VERTICES", 10)
    monkeypatch.setattr("polyjax._certify.enclose._SPLITS", 1)
    certificate = polyjax.certify(problem, layers).certificate
    assert certificate.solver.calls and certificate.error.upper == pytest.approx(expected["error_inf"], rel=1e-6)


def test_gurobis_licence_limit():
    size = 2001
    program = solvers.Program(
        np.ones(size), np.ones((1, size)), np.array([3.5]), np.zeros(size), np.ones(size), np.ones(size, bool)
    )
    assert solvers.solve(program, "auto", 60)[:3] == ("highs", "optimal", pytest.approx(3))
    with pytest.raises(polyjax.InputError, match="2001 variables .* 2,000"):
        solvers.solve(program, "gurobi", 60)


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    with pytest.raises(polyjax.InputError, match=r"pip install 'polyjax\[gurobi\]'"):
        polyjax.certify(*case("small", {"certifier.solver": "gurobi"})[:2])


def random_case(seed):
    """A stable uncertain plant on a box, and a random network that is small enough to keep it so."""
    rng = np.random.default_rng(seed)
    n, m, biased = (1, 2, 2, 3, 5)[seed % 5], 1 + seed % 2, seed % 3 == 0
    A, unit = rng.normal(size=(2, n, n)), 10.0 ** rng.integers(-3, 4, n)
    A *= 0.5 / np.abs(A).sum(2).max()
    F = np.vstack([np.eye(n), -np.eye(n) / 1.2])
    problem = polyjax.Problem(
        system={"A": A * unit[:, None] / unit, "B": 0.1 * rng.uniform(-1, 1, (2, n, m)) * unit[:, None]},
        state={"lower": -2 * unit, "upper": 2 * unit},
        input={"lower": -rng.uniform(0.2, 1, m), "upper": rng.uniform(0.2, 1, m)},
        disturbance={"E": np.diag(unit), "lower": -0.01, "upper": 0.02} if seed % 4 == 3 else None,
        set={"contraction": 0.8, "F": F / unit},
        certificate={"kind": "closed-loop", "radius": 0.4 if biased or seed % 4 == 3 else 0},
    )
    sizes = [n, 4, 3, m]
    layers = [(rng.normal(size=(b, a)) / a**0.6, 0.3 * biased * rng.normal(size=b)) for a, b in zip(sizes, sizes[1:])]
    return problem.replace(QUIET), [(layers[0][0] / unit, layers[0][1]), *layers[1:]]


@pytest.mark.parametrize("seed", range(20))
def test_both_solvers_the_exact_check_and_sampling_agree(seed, tmp_path):
    problem, layers = random_case(seed)
    result = polyjax.certify(problem, layers)
    certificate, limits = result.certificate, problem.to_dict()["input"]
    assert result.status == "certified"
    for solver in ("highs", "gurobi"):
        other = polyjax.certify(problem.replace({"certifier.method": "milp", "certifier.solver": solver}), layers)
        assert other.certificate.rate == pytest.approx(certificate.rate, rel=1e-6)
    x, F = states_in(certificate.set.F, 20_000), certificate.set.F
    x = np.vstack([x, x[:40] * max(certificate.radius, 1e-3)])
    u = np.clip(forward(layers, x), limits["lower"], limits["upper"])
    sampled = (next_level(problem, F, x, u) / np.maximum(gauge(F, x), certificate.radius)).max()
    assert 0.97 * certificate.rate <= sampled <= certificate.closed_loop.upper
    assert polyjax.verify(result.save(tmp_path))
    below = certificate.to_dict() | {"rate": float(Fraction(certificate.closed_loop.lower) * (1 - Fraction(1, 10**11)))}
    (tmp_path / "certificate.json").write_text(json.dumps(below))
    assert not polyjax.verify(tmp_path)
