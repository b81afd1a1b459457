"""What could mean two plants is read as its own tool reads it, refused, or warned of."""

import control
import numpy as np
import pytest
import sympy
from scipy.io import savemat

import polyjax
from polyjax._errors import InputError, InputWarning
from polyjax._trusted.plant.printed import transfer_functions

CONTINUOUS = {"time": "continuous", "sampling_time": 0.1}


def printed(numerator, denominator, **system):
    problem = polyjax.Problem(system={"numerator": numerator, "denominator": denominator, **system})
    return transfer_functions(problem.to_dict()["system"])


def scalar(equation, **system):
    return polyjax.Problem(system={"equations": [equation], **system}, state={"names": "x"}, input={"names": "u"})


def test_a_cell_has_a_row_for_each_output_and_a_column_for_each_input():
    assert printed("{[1], [2]}", "{[1 1], [1 2]}", **CONTINUOUS) == [
        "input 1 to output 1: 1 / (s + 1)",
        "input 2 to output 1: 2 / (s + 2)",
    ]
    assert printed("{1; -2}", "{[1 1]; [3 0 -2.5]}", delay=[[1], [4]], **CONTINUOUS) == [
        "input 1 to output 1: 1 / (s + 1), 1 sample late",
        "input 1 to output 2: -2 / (3 s^2 - 2.5), 4 samples late",
    ]


@pytest.mark.parametrize(
    ("numerator", "denominator", "message"),
    [
        ("{1, 2; 3}", [1, 1], "rows of equal length"),
        ("{[1; 2]}", [1, 1], "one row of coefficients"),
        ("{[1, 2}", [1, 1], "brackets that do not match"),
        ("[1; 2]", [1, 3, 1], "numerator: is a column"),
        (1, "[1; 3; 1]", "denominator: is a column"),
        ([0, 0, 0, 0.5], [1, -0.9], r"for 1/z write \[0.0, 0.0, 0.0, 0.5\] over \[1.0, -0.9, 0.0, 0.0\]"),
        ([0, 0.5], [1, -0.9, 0.2], r"for 1/z write \[0.0, 0.5, 0.0\] over"),
    ],
)
def test_doubtful_coefficients_are_refused(numerator, denominator, message):
    with pytest.raises(InputError, match=message):
        printed(numerator, denominator)


def test_padded_coefficients_leave_no_doubt():
    assert printed([0, 0, 0, 0.5], [1, -0.9, 0, 0]) == ["0.5 / (z^3 - 0.9 z^2)"]


@pytest.mark.parametrize(
    ("system", "message"),
    [({"num": [1], "den": [1, 1]}, "did you mean 'numerator'"), (control.frd([1, 1], [1, 2]), "expected a table")],
)
def test_what_is_no_plant_is_refused(system, message):
    with pytest.raises(InputError, match=message):
        polyjax.Problem(system=system)


@pytest.mark.parametrize("text", ["-E*x + u", "E**2*x + u"])
def test_sympy_must_not_take_a_constant_for_its_own_number(text):
    with pytest.raises(InputError, match="SymPy's own number E, and not the problem's E"):
        scalar(sympy.sympify(text), constants={"E": 200})


def test_what_no_equation_uses_is_warned_of():
    with pytest.warns(InputWarning, match="system.constants: no equation uses b, c$"):
        scalar("a*u", constants={"a": 1, "b": 2, "c": [1, 2]})
    with pytest.warns(InputWarning, match="system.tables: no equation uses lift"):
        scalar("u", tables={"lift": {"x": [0, 1], "y": [0, 1]}})


@pytest.mark.parametrize(("text", "gain"), [("2^3^2*u", 512), ("(2)^-(2)^2*u", 1 / 16)])
def test_a_tower_of_powers_is_warned_of(text, gain):
    with pytest.warns(InputWarning, match="MATLAB reads"):
        assert scalar(text).B.item() == gain
    assert scalar("(2^(3^2) + (2^3)^2 + 2^-(1^2))*u").B.item() == 576.5


def test_the_outputs_of_a_state_space_object_are_warned_of():
    A, B = np.eye(2) / 2, [[0], [1]]
    with pytest.warns(InputWarning, match="the C of a state-space object is not read"):
        polyjax.Problem(system=control.ss(A, B, [1, 0], 0, 1))
    with pytest.warns(InputWarning, match="the D of a state-space object is not read"):
        polyjax.Problem(system=control.ss(A, B, [1, 0], 2, 1), sensor={"C": [1, 0]})
    assert polyjax.Problem(system=control.ss(A, B, [1, 0], 0, 1), sensor={"C": [1, 0]})


@pytest.mark.parametrize("name", ["plant.npz", "plant.mat", "plant.mat:sys"])
def test_the_outputs_in_a_system_file_are_warned_of(tmp_path, name):
    def load(tables="", **outputs):
        plant = {"A": np.eye(2) / 2, "B": [[0], [1]], **outputs}
        np.savez(tmp_path / "plant.npz", **plant)
        savemat(tmp_path / "plant.mat", {"sys": plant} if ":" in name else plant)
        (tmp_path / "problem.toml").write_text(f"[system]\nfile = '{name}'\n{tables}")
        return polyjax.load_problem(tmp_path / "problem.toml")

    with pytest.warns(InputWarning, match="system.file: the C of this file is not read"):
        load(C=[[1, 0]], D=0)
    with pytest.warns(InputWarning, match="system.file: the D of this file is not read"):
        load("[sensor]\nC = [1, 0]", C=[[1, 0]], D=2)
    assert load(f"[output]\nC = '{name.replace('sys', 'sys.C')}'\nlower = -1\nupper = 1", C=[[1, 0]], D=0)
    assert load(C=np.eye(2), D=[[0], [0]]) and load(C="a remark")
