"""Plants given as transfer functions, against SciPy and python-control."""

import json

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from support import QUIET, compiled, edit

import polyjax

CONTINUOUS = {"time": "continuous", "sampling_time": 0.1}
CART = [[1.8, 0, -44.5], [4.5, 0, 0]], [1, 0.18, -31.2, -4.45, 0]


def problem(numerator, denominator, system=CONTINUOUS, **tables):
    return polyjax.Problem(system={"numerator": numerator, "denominator": denominator, **system}, **tables)


def response(problem, s, model=0):
    tables = problem.to_dict()
    A, B = (np.array(tables["system"][key][model]) for key in "AB")
    return tables["sensor"]["C"] @ np.linalg.solve(s * np.eye(len(A)) - A, B)


@pytest.mark.parametrize("seed", range(12))
def test_the_states_have_the_written_response(seed):
    rng = np.random.default_rng(seed)
    p, m = rng.integers(1, 3, 2)
    orders = rng.integers(1, 4, (p, m))
    tops = [[rng.normal(size=rng.integers(1, n + 1)).tolist() for n in row] for row in orders]
    lows = [[rng.normal(size=n + 1).tolist() for n in row] for row in orders]
    found = problem(tops, lows, CONTINUOUS | {"sampling_time": 0.01} if seed % 2 else {})
    assert found.B.shape == (1, orders.sum(), m)
    for s in (0.3 + 1j, -2 + 0.1j):
        np.testing.assert_allclose(response(found, s), control.tf(tops, lows)(s, squeeze=False), rtol=1e-8)


@pytest.mark.parametrize(
    ("numerator", "denominator", "states"),
    [(*CART, 4), ([[0, 1], [0.3, 0]], [3, 0.7, 0.1], 2), ([[1, 1]], [1, 0, -1], 1), ([[0, 0, 2]], [0, 10, 1], 1)],
)
def test_a_pole_counts_once_and_a_stable_one_may_cancel(numerator, denominator, states):
    found = problem(numerator, denominator)
    assert found.A.shape == (1, states, states)
    expected = [np.polyval(top, 2j) / np.polyval(denominator, 2j) for top in numerator]
    np.testing.assert_allclose(response(found, 2j)[:, 0], expected)


@pytest.mark.parametrize(
    ("zeros", "poles"), [([1.001], [1, -1]), ([-1] * 4, [1] + [-1000] * 4), ([-1e-3], [0, 0, -50])]
)
def test_a_zero_that_is_only_near_a_pole_cancels_nothing(zeros, poles):
    assert problem(np.poly(zeros), np.poly(poles)).A.shape[1] == len(poles)


@pytest.mark.parametrize(
    "make",
    [
        lambda dt: control.tf([2, 1], [1, 0.75, 0.125], dt),
        lambda dt: scipy.signal.TransferFunction([2, 1], [1, 0.75, 0.125], **({"dt": dt} if dt else {})),
        lambda dt: scipy.signal.ZerosPolesGain([-0.5], [-0.5, -0.25], 2, **({"dt": dt} if dt else {})),
    ],
)
def test_objects_equal_their_coefficients(make):
    written = [2, 1], [1, 0.75, 0.125]
    assert polyjax.Problem(system=make(0.1)).to_dict() == problem(*written, {"sampling_time": 0.1}).to_dict()
    continuous = polyjax.Problem(system={"models": make(0), "sampling_time": 0.2})
    assert continuous.replace({"system.sampling_time": 0.1}).to_dict() == problem(*written).to_dict()
    with pytest.raises(polyjax.InputError, match="system.sampling_time: missing"):
        polyjax.Problem(system=make(0))


def test_the_hull_of_models_holds_the_mixtures_of_their_coefficients():
    ends = [{"numerator": [1, 2], "denominator": [2, 3, 1]}, {"numerator": 4, "denominator": [6, 1, 1]}]
    tables = polyjax.Problem(system={"models": ends, **CONTINUOUS}).to_dict()
    A, B = (np.average(tables["system"][key], axis=0, weights=[2, 6]) for key in "AB")
    np.testing.assert_allclose(np.linalg.solve(1j * np.eye(2) - A, B)[0], control.tf([1, 6], [8, 4, 2])(1j))


def test_the_other_tables_speak_of_outputs():
    found = problem(
        *CART,
        output={"names": ["cart", "pole"], "units": ["m", "rad"], "upper": [3, 1], "operating_point": [2, 0]},
        tracking={"outputs": "cart", "lower": 1.5, "upper": 2.5},
        disturbance={"lower": -1, "upper": 1},
        cost={"Q": [4, 9]},
    )
    tables = found.to_dict()
    assert tables["start"] == {"points": [[2, 0, 0, 0]]} and tables["tracking"]["C"] == [[1, 0, 0, 0]]
    assert tables["sensor"]["names"] == tables["state"]["names"][:2] == ["cart", "pole"]
    assert tables["disturbance"]["E"] == tables["system"]["B"] and np.diag(tables["cost"]["Q"]).tolist() == [4, 9, 0, 0]
    assert polyjax.Problem(**json.loads(json.dumps(tables))).to_dict() == tables
    tables["system"]["transfer_functions"][0]["numerator"][0][0][0] = 1.9
    with pytest.raises(polyjax.InputError, match="the matrices are not those of the transfer functions"):
        polyjax.Problem(**tables)


def test_coefficients_in_files(tmp_path):
    cells = np.empty((2, 2), object)
    for i, j in np.ndindex(2, 2):
        cells[i, j] = np.array([[1.0 + i, j]])
    scipy.io.savemat(tmp_path / "g.mat", {"num": [0, 2, 1], "cells": cells})
    (tmp_path / "p.toml").write_text("[system]\nnumerator = 'g.mat:num'\ndenominator = '[1 .75 .1]'")
    found = polyjax.load_problem(tmp_path / "p.toml")
    np.testing.assert_allclose(response(found, 2), 5 / 5.6)
    with pytest.raises(polyjax.InputError, match="system.numerator: .*rows of coefficients"):
        found.replace({"system.numerator": "g.mat:cells"})


@pytest.mark.parametrize(
    ("numerator", "denominator", "system", "message"),
    [
        ([1, 1, 1], [1, 2], CONTINUOUS, "improper, of degree 2 over 1"),
        ([[[1], [1, 1]]], [1, 2], {}, "from input 2 to output 1 has direct feedthrough"),
        ([1, -1], [1, 0, -1], CONTINUOUS, "unstable pole at s = 1 is cancelled"),
        ([1, 0], [1, 0, 0], CONTINUOUS, "unstable pole at s = 0 is cancelled"),
        ([1, 1e-17], [1, 1, 0], CONTINUOUS, "unstable pole at s = 0 is cancelled"),
        ([1, -0.1], np.poly([0.1, -0.3]), CONTINUOUS, "unstable pole at s = 0.1 is cancelled"),
        ([1, -0.1], np.poly([0.1, 0.1, -0.3]), CONTINUOUS, "unstable pole at s = 0.1 is cancelled"),
        ([1, 0, 0.09], np.polymul([1, 0, 0.09], [1, 0.7]), CONTINUOUS, "s = 0 ± 0.3j is cancelled"),
        ([1, -1], [1, -1.3, 0.3], {}, "unstable pole at z = 1 is cancelled"),
        ([1, 2], [1, 1.5, -1], {}, "unstable pole at z = -2 is cancelled"),
        ([[1, 1], [2, 2]], [1, 3, 1], {}, "output 2 is a fixed combination"),
        (0, [1, 1], {}, "an output is always zero"),
        (1, [0, 0], {}, "system.denominator: is zero"),
        (1, [1] * 22, {}, "order at most 20"),
        (1, [1e-300, 1e99], {}, "differ too much in size"),
        ([[1], [1, 0]], [[1, 1, 1]] * 3, {}, r"one for each output \(2\)"),
        ([[1], [[1, 2]]], [1, 1, 1], {}, "nested unevenly"),
        (1, None, {}, "system.denominator: missing"),
        (1, [1, 1], {"A": 1}, "system.A: cannot be combined"),
        (1, [1, 1], {"B_radius": 0.1}, r"system.B_radius: .*\[\[system.models\]\]"),
    ],
)
def test_a_refusal_names_the_cause(numerator, denominator, system, message):
    with pytest.raises(polyjax.InputError, match=message):
        problem(numerator, denominator, system)


@pytest.mark.parametrize("key", ["state.lower", "start.points", "sensor.C", "output.C", "tracking.C", "disturbance.E"])
def test_what_is_written_in_states_is_refused(key):
    with pytest.raises(polyjax.InputError, match="cannot be combined with transfer functions; "):
        problem(1, [1, 1]).replace({key: [[1]]})


def drive(tables, folder, scratch, steps=150, jumps=6):
    """The compiled law against SciPy's own states for each entry. Returns the misses after the last jump."""
    system, rng, runs = tables["system"], np.random.default_rng(0), 16
    start, update = compiled(folder, scratch)
    model = system.get("models", [system])[-1]
    tops, lows = model["numerator"], model["denominator"]
    (p, m), entries = (len(tops), len(tops[0])), {}
    for i, j in np.ndindex(p, m):
        parts = scipy.signal.tf2ss(tops[i][j], lows[i][j])
        A, B, C, *_ = scipy.signal.cont2discrete(parts, system["sampling_time"]) if "time" in system else parts
        entries[i, j] = A, B, C[0], np.zeros((runs, len(A)))

    def corners(name, size):
        box = tables.get(name, {"lower": 0, "upper": 0})
        return np.where(rng.random((runs, size)) < 0.5, box["lower"], box["upper"])

    y0, u0 = (np.full(k, tables[key].get("operating_point", 0), float) for key, k in (("output", p), ("input", m)))
    y, queue = np.tile(y0, (runs, 1)), [np.tile(u0, (runs, 1))] * system.get("delay", 0)
    memory, covered = start(y, u0)
    assert covered.all()
    for step in range(steps * (jumps + 3)):
        if step % steps == 0 and step <= steps * jumps:
            r, load = corners("tracking", m), corners("disturbance", m)
        noise = tables.get("sensor", {}).get("noise", 0) * rng.choice([-1, 1], y.shape) * (step < steps * jumps)
        queue.append(update(memory, y + noise, r if "tracking" in tables else None))
        u, y = queue.pop(0), np.tile(y0, (runs, 1))
        for (i, j), (A, B, C, x) in entries.items():
            x[:] = x @ A.T + (u - u0 + load)[:, [j]] @ B.T
            y[:, i] += x @ C
        for name, value in (("input", u), ("output", y)):
            assert (value >= tables[name].get("lower", -np.inf)).all()
            assert (value <= tables[name].get("upper", np.inf)).all()
    return np.abs(y[:, :m] - r).max(0)


LOOP = {
    "input": {"lower": -2, "upper": 5},
    "output": {"lower": -2, "upper": 7},
    "sensor": {"noise": 0.01},
    "disturbance": {"lower": -0.2, "upper": 0.2},
    "tracking": {"lower": 0, "upper": 5},
}


@pytest.mark.parametrize(
    "system",
    [
        {"numerator": [[[-1, 2]]], "denominator": [[[21, 12, 1]]], "time": "continuous", "sampling_time": 1},
        {"numerator": [[[0.6]]], "denominator": [[[3, -2.7]]], "delay": 2},
    ],
    ids=["continuous", "discrete"],
)
def test_the_code_holds_the_plant_that_was_written(system, tmp_path):
    tables, folder = {"system": system, **LOOP}, tmp_path / "result"
    result = polyjax.synthesize(polyjax.Problem(**tables).replace(QUIET), out=folder)
    assert result.status == "certified" and "From rest" in polyjax.verify(folder).message
    assert drive(tables, folder, tmp_path) <= min(5e-3, *result.certificate["tracking"]["offset"])

    def other_gain(certificate):
        certificate["problem"]["system"]["transfer_functions"][0]["numerator"][0][0][-1] *= 2

    assert "not those of the transfer functions" in edit(folder, other_gain).message
