import json

import control
import numpy as np
import pytest
import scipy.io
import scipy.signal
from support import ROOT, plant

import polyjax
from polyjax._problem.files import read_states

TEXT = "# Größe λ\n" + (ROOT / "configs/double_integrator.toml").read_text()
LIMITS = {"state": {"lower": -10, "upper": 10}, "set": {"contraction": 0.95}}


def read(tmp_path, data, name="double_integrator.toml"):
    (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return polyjax.load_problem(tmp_path / name)


@pytest.mark.parametrize(
    "data",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
        TEXT.encode("cp1252", "replace"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(".0", ""),
        TEXT.replace("-10.0,", "\u221210.0,").replace(" = ", "\xa0= "),
        TEXT.replace("[-10.0, -10.0]", "-10").replace("[1.0]\n", "1\n"),
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(tmp_path, data):
    assert read(tmp_path, data).to_dict() == read(tmp_path, TEXT).to_dict()


def test_a_flat_list_is_one_input():
    assert plant("antenna", {"system.B": [0, 0.0787]}).to_dict() == plant("antenna").to_dict()


def test_a_problem_survives_json(tmp_path):
    overrides = {"input.lower": -np.inf, "disturbance": {"lower": -0.1, "upper": 0.2}, "network.hidden": []}
    tables = plant("four_vertex", overrides | {"certifier.time_limit": np.inf}).to_dict()
    assert tables["input"]["lower"] == ["-inf"]
    assert read(tmp_path, json.dumps(tables, allow_nan=False), "p.json").to_dict() == tables


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"set.contration": 0.9}, "set.contration: unknown key; did you mean 'contraction'"),
        ({"certficate.kind": "error"}, "certficate: unknown table; did you mean 'certificate'"),
        ({"certificate.kind": "closed_loop"}, "certificate.kind: .* did you mean 'closed-loop'"),
        ({"set.contraction": 1}, "set.contraction: must be above 0 and below 1"),
        ({"set.contraction": "0.9"}, "set.contraction: expected a number"),
        ({"system.A": [[1, 2, 3], [4, 5, 6]]}, "system.A: expected a square matrix"),
        ({"system.A": [[1, 2], [4]]}, "system.A: expected real numbers"),
        ({"system.A": [[1, np.nan], [0, 1]]}, "system.A: contains NaN"),
        ({"system.B": [[1], [2], [3]]}, "system.B: expected matrices with one row for each state"),
        ({"system.B": [[[0], [1]]] * 3}, "system.A: has 2 vertex matrices"),
        ({"system.discretization": "zoh"}, "system.discretization: is for continuous time"),
        ({"state.lower": [1, -1]}, "state.lower: .* exclude the origin"),
        ({"state.upper": [1, 0]}, "state.upper: .* strictly inside"),
        ({"state.upper": [1, 2, 3]}, "state.upper: expected one entry for each state"),
        ({"state.G": [[1, 0]]}, "state.g: missing"),
        ({"input.upper": -0.5}, "input.upper: .* exclude the origin"),
        ({"controller.H": [[-1]]}, "controller.H: must be symmetric and positive definite"),
        ({"controller.P": [[1, 2], [3, 4]]}, "controller.P: expected a 2 x 1 matrix"),
        ({"network.hidden": [4, 0]}, "network.hidden: expected a whole number"),
        ({"training.seed": True}, "training.seed: expected a number"),
        ({"export.prefix": "a; b"}, "export.prefix: expected a C identifier"),
        ({"disturbance": {"lower": 0.1, "upper": 0.2}}, "disturbance.lower: .* exclude the origin"),
        (
            {"system.parameters": [{"B": [0, 1], "lower": 0, "upper": 1}] * 40},
            r"40 uncertain parameters give 2 x 2\^40",
        ),
    ],
)
def test_bad_input_names_its_key(overrides, message):
    with pytest.raises(polyjax.InputError, match=message):
        plant("double_integrator", overrides)


def test_bad_files_name_their_line_or_key(tmp_path):
    with pytest.raises(polyjax.InputError, match=r"line \d+.*contraction = 0,95"):
        read(tmp_path, TEXT.replace("0.95", "0,95"))
    with pytest.raises(polyjax.InputError, match="'set' is given twice"):
        read(tmp_path, '{"set": {}, "set": {}}', "p.json")
    with pytest.raises(polyjax.InputError, match="No such file"):
        polyjax.load_problem(tmp_path / "absent.toml")


@pytest.mark.parametrize("form", ["cells.mat", "last.mat", "plant.npz", "plant.json"])
def test_matrices_from_other_files(tmp_path, form):
    clean = plant("double_integrator")  # two states and two models, so a wrong axis would go unnoticed
    A, B = clean.A, clean.B
    cells = np.empty((2, 1, 2), object)
    cells[0, 0, 0], cells[0, 0, 1], cells[1, 0, 0], cells[1, 0, 1] = *A, *B
    scipy.io.savemat(tmp_path / "cells.mat", {"A": cells[0], "Bd": cells[1]})
    scipy.io.savemat(tmp_path / "last.mat", {"A": np.dstack(A), "Bd": np.dstack(B)})
    np.savez(tmp_path / "plant.npz", A=A, Bd=B)
    (tmp_path / "plant.json").write_text(json.dumps({"A": A.tolist(), "Bd": B.tolist()}))
    rest = TEXT[TEXT.index("[state]") :]
    problem = read(tmp_path, f"[system]\nfile = '{form}'\nB = '{form}:Bd'\n{rest}")
    assert np.array_equal(problem.A, A) and np.array_equal(problem.B, B)
    with pytest.raises(polyjax.InputError, match="system.B: .* no variable 'B'; did you mean 'Bd'"):
        read(tmp_path, f"[system]\nfile = '{form}'\n{rest}")


@pytest.mark.parametrize("make", [control.ss, scipy.signal.StateSpace])
@pytest.mark.parametrize("method", ["zoh", "euler"])
def test_state_space_objects_and_continuous_time(make, method):
    matrices = np.array([[0, 1], [-2, -0.3]]), np.array([[0], [1.0]]), np.eye(2), np.zeros((2, 1))
    A, B, *_ = scipy.signal.cont2discrete(matrices, 0.1, method)
    system = {"models": make(*matrices), "sampling_time": 0.1, "discretization": method}
    for problem in (system, [make(A, B, *matrices[2:], dt=0.1)]):
        problem = polyjax.Problem(system=problem, **LIMITS)
        np.testing.assert_allclose(np.c_[problem.A[0], problem.B[0]], np.c_[A, B], atol=1e-14)
    with pytest.raises(polyjax.InputError, match="system.sampling_time: missing"):
        polyjax.Problem(system=make(*matrices), **LIMITS)


def test_uncertain_parameters_expand_to_the_published_vertices():
    def models(problem):
        return sorted(np.round(np.concatenate([problem.A, problem.B], axis=2), 12).reshape(4, -1).tolist())

    nominal = {"A": [[1, 0.15], [0.1, 1]], "B": [0.1, 1.1]}
    intervals = {"A_radius": [[0.4, 0], [0, 0]], "B_radius": [0, 0.1]}
    affine = [{"A": [[1, 0], [0, 0]], "lower": -0.4, "upper": 0.4}, {"B": [0, -0.1], "lower": -1, "upper": 1}]
    for uncertainty in (intervals, {"parameters": affine}):
        assert models(polyjax.Problem(system=nominal | uncertainty, **LIMITS)) == models(plant("four_vertex"))


def test_starts_from_a_spreadsheet(tmp_path):
    path = tmp_path / "starts.csv"
    for text in ("1.5,2\n-3,0.5\n", 'x1;x2\r\n"1.5";"2"\r\n;\r\n-3;0.5', "# two starts\n1.5\t2\n-3  0.5"):
        path.write_text(text, encoding="utf-16")
        assert read_states(path) == [[1.5, 2], [-3, 0.5]]
    for text in ("#N/A,2\n-3,0.5", ",2\n-3,0.5", "1,5;2\n-3;0,5"):
        path.write_text(text)
        with pytest.raises(polyjax.InputError, match="line 1 is not a row of numbers"):
            read_states(path)
