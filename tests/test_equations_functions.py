"""The functions and lookup tables of equations, and plants that are JAX functions, against NumPy and JAX."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import sympy

import polyjax
from polyjax import InputError
from polyjax._model.embedding import embedded_on, require_proved
from polyjax._problem.formulas import sampled, value_of
from polyjax._problem.problem import spec_of
from polyjax._trusted.plant.equations.embedding import Equations, polytopic

LIFT = {"x": [-0.3, 0, 0.2, 0.5], "y": [-1, 0, 1.1, 0.9]}
SIGNALS = {"state": {"names": ["a", "b"], "lower": -1, "upper": 1}, "input": {"names": ["u"], "lower": -9, "upper": 9}}
POINTS = np.random.default_rng(0).uniform(-0.9, 0.9, (200, 3))
CASES = {
    "min(a, b, 0.3)": lambda a, b: np.minimum(np.minimum(a, b), 0.3),
    "max(a, -b)": lambda a, b: np.maximum(a, -b),
    "atan(5*a)": lambda a, b: np.arctan(5 * a),
    "asin(a)": lambda a, b: np.arcsin(a),
    "acos(a)": lambda a, b: np.arccos(a),
    "sinh(a) + cosh(b)": lambda a, b: np.sinh(a) + np.cosh(b),
    "lift(a)": lambda a, b: np.interp(a, LIFT["x"], LIFT["y"]),
    "sign(a)": lambda a, b: np.sign(a),
}


def plant(equations, **system):
    return polyjax.Problem(system={"equations": equations, **system}, **SIGNALS)


def with_term(text):
    return plant(["b/2", f"{text} + u"], tables={"lift": LIFT} if "lift" in text else None)


def written(tables, **constants):
    """The equations at the points."""
    names = {**dict(zip("abu", POINTS.T)), **tables["system"].get("tables", {}), **constants}
    return np.array([value_of(np, tree, names) + 0 * POINTS[:, 0] for tree in Equations(tables).trees]).T


@pytest.mark.parametrize("text", CASES)
def test_a_function_has_its_value_as_written_and_as_the_checker_rewrites_it(text):
    tables = with_term(text).to_dict()
    a, b, u = POINTS.T
    equations = Equations(tables)
    np.testing.assert_allclose(written(tables)[:, 1], CASES[text](a, b) + u, atol=1e-14)
    np.testing.assert_allclose(sampled(equations.terms, equations.f, POINTS)[1] + b, CASES[text](a, b) + u, atol=1e-14)


@pytest.mark.parametrize("text", ["atan(5*a)", "asin(a)", "lift(a)"])
def test_the_proved_models_hold_every_step(text):
    spec = embedded_on(spec_of(with_term(text)), np.array([[-0.9, -1, -9], [0.9, 1, 9]]), "slopes")
    require_proved(spec)
    system = polytopic(spec.model_tables())["system"]
    steps = np.concatenate([system["A"], system["B"]], axis=2)[:, 1] @ POINTS.T
    gap = system["gap"][1][:3] @ np.abs(POINTS.T) + 1e-12
    true = CASES[text](*POINTS.T[:2]) + POINTS[:, 2]
    assert (steps.min(0) - gap <= true).all() and (true <= steps.max(0) + gap).all()


def test_a_table_rests_exactly_at_its_points():
    resting = Equations(with_term("lift(a + 0.2) - 1.1").to_dict()).slopes([0, 0, 0], "slopes")[1]
    assert resting == [(), ()]


def test_no_models_are_proved_for_a_jump():
    spec = embedded_on(spec_of(with_term("a")), np.array([[-1, -1, -9], [1, 1, 9]]), "slopes")
    spec.system.equations["equations"][1] = "a + u + sign(b) - sign(b)"  # at zero, the two need not cancel
    with pytest.raises(InputError, match="equations that jump"):
        require_proved(spec)


def test_a_constant_may_have_the_name_of_a_function():
    assert plant(["b", "max*u + max(a, -1)"], constants={"max": 3}).B[0, 1] == 3


def test_sympy_has_them_too():
    a, b, u = sympy.symbols("a b u")
    tables = plant([b, sympy.Max(a, sympy.Min(b, 0)) + sympy.atan(u)]).to_dict()
    assert tables["system"]["equations"][1] == "atan(u) + max(a, min(0, b))"


def algebra(x, u, constants):
    a, b = x
    mixed = jnp.array([[a, 0.5], [0, -2]]) @ jnp.tanh(x[::-1]) / constants["m"]
    return (mixed - (b - a) / (3 - (-a) ** 2 / 2)).at[0].set(jnp.sum(x**3) * jnp.sqrt(2.0)) + u * np.array([0, 0.1])


def kinks(x, u):
    lift = jnp.interp(x[0], jnp.array(LIFT["x"]), jnp.array(LIFT["y"]))
    return [jax.nn.relu(x[1]) - jnp.clip(x[0], -0.1, 0.2) * jnp.abs(x).max(), lift + jnp.expm1(u[0]) * 2.0 ** x[0]]


@pytest.mark.parametrize(("function", "constants"), [(algebra, {"m": 1.5}), (kinks, {})])
def test_a_jax_function_becomes_equations(function, constants):
    problem = plant(function, constants={name: [1, 2] for name in constants})
    tables = pickle.loads(pickle.dumps(problem)).to_dict()
    more = [constants] if constants else []
    with jax.enable_x64(True):
        expected = jax.jit(jax.vmap(lambda z: jnp.array(function(z[:2], z[2:], *more))))(POINTS)
    np.testing.assert_allclose(written(tables, **constants), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x, u: jnp.floor(x) + u, "the operation 'floor'"),
        (lambda x, u: jax.nn.gelu(x, approximate=False) + u, " in gelu, which"),
        (lambda x, u: jnp.where(x > 0, x, u), r"a comparison \('gt'\)"),
        (lambda x, u: x.astype(int).astype(float) + u, "'convert_element_type'"),
        (lambda x, u: jnp.linalg.solve(jnp.eye(2) + jnp.outer(x, x), x), " in solve, which"),
        (lambda x, u: jnp.interp(x, jnp.arange(2.0), jnp.arange(2.0), right="extrapolate"), " in interp, which"),
        (lambda x, u: x if u[0] > 0 else -x, "no Python branch"),
        (lambda x, u: x + jnp.take(u, jnp.array([0, 5])), "beyond the end of an array"),
        (lambda x: x, r"cannot be traced as f\(x, u\)"),
        (lambda x, u: u, r"one for each of state.names \(2\), got 1"),
    ],
)
def test_other_operations_are_refused_by_name(function, message):
    with pytest.raises(InputError, match=message):
        plant(function)
