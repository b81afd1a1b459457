"""Reading a plant that is given as equations."""

import re

import numpy as np
import pytest
import sympy
from nonlinear import true_step
from support import QUIET, plant

import polyjax
from polyjax import InputError


def pendulum(second="9*sin(angle) + torque", overrides=None):
    problem = polyjax.Problem(
        system={"equations": ["speed", second], "time": "continuous", "sampling_time": 0.05},
        state={"names": ["angle", "speed"], "lower": [-1, -3], "upper": [1, 3]},
        input={"names": ["torque"], "lower": -12, "upper": 12},
    )
    return problem.replace(QUIET | (overrides or {}))


def scalar(equation, overrides=None, point=0.0):
    tables = {"system": {"equations": [equation]}, "input": {"names": ["u"], "lower": -4, "upper": 4}}
    state = {"names": ["x"], "lower": point - 0.5, "upper": point + 0.5, "operating_point": point}
    return polyjax.Problem(**tables, state=state).replace(QUIET | (overrides or {}))


@pytest.mark.parametrize(
    ("text", "gain"),
    [
        ("-2^2*u", -4),
        ("2**3**2*u", 512),
        ("2**-1*u", 0.5),
        ("u/4/2", 0.125),
        ("u - 2*u - 3*u", -4),
        ("--u + +u*-3", -2),
        ("1.5e1*u + .5*u + 2.*u", 17.5),
        ("pi*\n u", np.pi),
        ("4^0.5*8^(1/3)*u", 4),
        ("u*exp(log(3))*sqrt(abs(-4))*tanh(1)*tan(1)", 6 * np.tanh(1) * np.tan(1)),
    ],
)
def test_the_grammar_is_that_of_mathematics(text, gain):
    assert scalar(text).B.item() == pytest.approx(gain)


@pytest.mark.parametrize(
    ("text", "message", "marked"),
    [
        ("9*sin(angel) + torque", "unknown name 'angel'; did you mean 'angle'", "angel"),
        ("sind(angle) + torque", "unknown function 'sind'; write .* as sin.pi/180", "sind"),
        ("erf(angle) + torque", "unknown function 'erf'; the functions are sin, cos", "erf"),
        ("log10(2 + angle) + torque", r"as log\(x\)/log\(10\)", "log10"),
        ("np.sin(angle) + torque", "leave out 'np.'", "np"),
        ("angle² + torque", r"write angle\^2", "angle²"),
        ("2*\u2212angle + torque", "write a plain -", "\u2212"),
        ("angle.^2 + torque", r"write \^ without the dot", "."),
        ("min(angle) + torque", "min takes two or more arguments", "min(angle)"),
        ("atan(angle, 1) + torque", "atan takes one argument", "atan(angle, 1)"),
        ("sign(speed) + torque", "this jumps", "sign(speed)"),
        ("asin(speed) + torque", "root of a negative", "asin(speed)"),
        ("__import__('os').getcwd()", "unknown function", "__import__"),
        ("torque.real", "expected an operator", "."),
        ("2 angle + torque", "expected an operator", "angle"),
        ("sin(angle + torque", r"expected '\)', but the equation ends", ""),
        ("torque + * 2", "expected a number", "*"),
        ("", "expected a number", ""),
        ("1e999*torque", "too large", "1e999"),
        ("torque + speed/angle", "divisor can be zero", "angle"),
        ("torque/(0.7 - angle)", "divisor can be zero within the limits", "(0.7 - angle)"),
        ("torque + 0/(angle - angle)", "divisor can be zero", "(angle - angle)"),
        ("torque + log(1 + angle)", "positive number", "log(1 + angle)"),
        ("torque + 1 - sqrt(1 + speed)", "root of a negative", "sqrt(1 + speed)"),
        ("torque + tan(speed)", "pole", "tan(speed)"),
        ("torque + angle^1000", "power is above", "angle^1000"),
        ("torque*exp(exp(exp(9)))", "too large for a float", "exp(exp(9))"),
        ("torque*((1.1^64)^64)^64", "too many digits", "(1.1^64)^64"),
        ("(" * 50 + "torque" + ")" * 50, "too deep", "("),
        ("-" * 3000 + "torque", "too deep", "-"),
        ("torque" + " + angle" * 600, "too long", " "),
    ],
    ids=lambda value: value[:20],
)
def test_a_fault_is_pointed_to(text, message, marked):
    with pytest.raises(InputError, match=rf"system.equations\[1\], column \d+: .*{message}") as error:
        pendulum(text, {"certificate.kind": "funnel"})
    shown, marks = str(error.value).split("\n")[1:]
    assert shown[slice(*re.search(r"\^+", marks).span())] == marked


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"system.A": [[0, 1], [0, 0]]}, "system.A: cannot be combined"),
        ({"system.equations": ["speed"]}, "one for each of state.names"),
        ({"system.equations": [["speed"], "torque"]}, "expected text"),
        ({"system.equations": 3}, "expected a list"),
        ({"system.equations": None, "system.constants": {"g": 1}}, "system.equations: missing"),
        ({"system.constant": {"g": 1}}, "did you mean 'constants'"),
        ({"input.names": None}, "input.names: missing"),
        ({"system.constants.angle": 1}, "'angle' has two meanings"),
        ({"system.constants.m": [2, 1]}, "system.constants.m: expected a range"),
        ({"system.constants.m": [0, 1], "system.equations": ["speed", "torque/m"]}, "divisor can be zero"),
        ({"system.box.angel": [-1, 1]}, "did you mean 'angle'"),
        ({"system.box.angle": [0.1, 1]}, "operating point inside"),
        ({"disturbance": {"E": [[[0], [1]], [[0], [2]]], "lower": -1, "upper": 1}}, "must be one matrix"),
        ({"system.equations": ["speed", "torque + sqrt(abs(angle))"]}, "infinitely steep"),
        ({"state.operating_point": [0, 1]}, "state.operating_point: .* is no equilibrium .* angle changes by 1"),
        ({"state.operating_point": [0.5, 0], "input.operating_point": -4}, r"no equilibrium.* rests at \[-4.31483\]"),
    ],
)
def test_a_faulty_problem_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        pendulum(overrides=overrides)


def test_a_box_can_keep_a_divisor_from_zero():
    assert pendulum(overrides={"system.equations": ["speed", "torque/(0.7 - angle)"], "system.box.angle": [-1, 0.5]})


@pytest.mark.parametrize(
    ("name", "resting"), [("path_large", [0.1]), ("planar_quadrotor", [2.38383] * 2), ("pole_on_cart", None)]
)
def test_the_resting_input_is_found(name, resting):
    tables = plant(name, {"input.operating_point": None}).to_dict()
    assert tables["input"].get("operating_point") == (resting and pytest.approx(resting, rel=1e-12))
    assert polyjax.Problem(**tables).to_dict() == tables


def test_of_two_resting_inputs_the_one_within_the_limits_is_taken():
    for limits, resting in (({"input.lower": 0}, 2.0), ({"input.upper": 0}, -2.0)):
        assert scalar("x + u^2 - 4*x", limits, point=1.0).to_dict()["input"]["operating_point"] == [resting]


def test_sympy_expressions_keep_their_digits():
    t, torque, mass = sympy.symbols("t torque m")
    angle, speed = (sympy.Function(name)(t) for name in ("angle", "speed"))
    second = sympy.sin(angle) * (0.1 + 0.2) - abs(speed) * speed / 3 + sympy.E * sympy.sqrt(mass) * torque / sympy.pi
    given = {"system.equations": sympy.Matrix([speed, second]), "system.constants": {mass: [1, 3]}}
    tables = pendulum(overrides=given | {"state.names": [angle, speed], "input.names": torque}).to_dict()
    assert repr(0.1 + 0.2) in tables["system"]["equations"][1] and tables["state"]["names"] == ["angle", "speed"]
    del tables["system"]["time"]
    found = true_step(tables, np.array([[0.3, -0.7]]), np.array([[1.1]]), np.array([[2.0]]))
    assert found[0, 1] == pytest.approx(float(second.subs({angle: 0.3, speed: -0.7, torque: 1.1, mass: 2})), rel=1e-14)
    with pytest.raises(InputError, match="needs a name of letters"):
        pendulum(sympy.Symbol("angle + torque"))
