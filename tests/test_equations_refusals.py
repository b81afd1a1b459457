"""What holds only for the box or the linear models is not said of the equations, and SymPy's constants are no names."""

import math

import pytest
import sympy
from support import QUIET

import polyjax
from polyjax import InputError

GAIN = [([[-1.5]], [0.0])]


def cubic(overrides):
    return polyjax.Problem(
        system={"equations": ["x + 0.2*x^3 + 0.2*u"]},
        state={"names": ["x"], "lower": -3, "upper": 3},
        input={"names": ["u"], "lower": -1, "upper": 1},
    ).replace(QUIET | overrides)


def test_an_input_that_only_leaves_the_box_breaks_no_limit():
    """On the set, the input reaches 0.75."""
    options = {"input.enforce": "prove", "set.F": [[2], [-2]], "certificate.kind": "closed-loop"}
    boxed = polyjax.certify(cubic(options | {"system.box.u": [-0.5, 0.5]}), GAIN)
    assert boxed.status == "unknown" and "leaves the box" in boxed.certificate.reason
    limited = polyjax.certify(cubic(options | {"input.lower": -0.5, "input.upper": 0.5}), GAIN)
    assert limited.status == "failed" and "breaks the input limits" in limited.certificate.reason


def test_a_start_outside_the_box_is_not_hopeless():
    outside = cubic({"system.box.x": [-0.3, 0.3], "start.points": [[0.5]]})
    assert polyjax.certify(outside.replace({"set.contraction": 0.95}), GAIN).status == "unknown"
    assert polyjax.certify(outside.replace({"set.F": [[4], [-4]]}), GAIN).status == "failed"
    sensed = outside.replace({"sensor.C": [[1]], "certificate.kind": "funnel"})
    with pytest.raises(polyjax.UndecidedError, match=r"outside \[system.box\]"):
        polyjax.synthesize(sensed)
    with pytest.raises(polyjax.NoSetError, match="outside the limits"):
        polyjax.synthesize(sensed.replace({"start.points": [[4]]}))


def test_set_points_are_refused_in_the_name_of_the_linear_models():
    """The equations rest at 1.2 with an input of 0.93, and the mean of their models with 1.07."""
    tables = {"system.equations": "x + 0.2*(u - sin(x))", "tracking": {"C": [[1]], "lower": -1.2, "upper": 1.2}}
    with pytest.raises(InputError, match="by the linear models"):
        polyjax.synthesize(cubic(tables | {"system.box.x": [-1.25, 1.25], "certificate.kind": "funnel"}))


def test_radius_zero_is_undecided_where_intervals_cannot_show_the_equilibrium():
    tables = {"system.equations": "x + 0.2*(u + cos(x + 1)^2 + sin(1)^2 - 1)", "input.operating_point": 0}
    problem = cubic(tables | {"certificate.radius": 0, "set.F": [[5], [-5]]})
    assert polyjax.certify(problem, GAIN).status == "unknown"
    with pytest.raises(InputError, match="not shown to rest exactly"):
        polyjax.synthesize(problem)


def test_the_threshold_of_the_error_is_that_of_the_linear_models():
    result = polyjax.certify(cubic({"certificate.kind": "error", "set.F": [[2], [-2]]}), [([[1.0]], [0.0])])
    assert result.status == "failed" and result.certificate.reason.startswith("for the linear models")


def test_the_models_of_a_result_serve_no_other_equations():
    result = polyjax.certify(cubic({"set.F": [[2], [-2]]}), GAIN)
    assert "in discrete time" in result.summary()
    again = polyjax.Problem(**result.certificate.to_dict()["problem"])
    assert polyjax.contractive_set(again).contraction < 1
    for change in ({"system.equations": "x + 20*x^3 + 0.2*u"}, {"system.embedding": {"form": "slopes"}}):
        with pytest.raises(InputError, match="system.embedding: does not fit"):
            polyjax.contractive_set(again.replace(change))


def test_the_constants_of_sympy_are_not_taken_for_names():
    """SymPy reads `u/I` as `-I*u`, with its imaginary unit."""
    with pytest.raises(InputError, match="if I is a name of yours"):
        cubic({"system.equations": sympy.sympify("x + u/I"), "system.constants.I": 4})
    x, u, pi = sympy.symbols("x u pi")
    problem = cubic({"system.equations": x + sympy.pi * u / pi, "system.constants.pi": 4})
    assert problem.B.item() == pytest.approx(math.pi / 4)
