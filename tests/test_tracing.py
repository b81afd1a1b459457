"""JAX functions and modules, read by tracing, against what they themselves compute."""

from fractions import Fraction

import equinox as eqx
import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from jax import lax
from support import forward

import polyjax
from polyjax._model.model import model_of
from polyjax._networks import jax_operations
from polyjax._networks.sources import as_network
from polyjax._problem.problem import spec_of

pytestmark = pytest.mark.usefixtures("unoptimised")

PROBLEM = polyjax.Problem(
    system={"A": [[0.5, 0.1], [0, 0.5]], "B": [0, 1]},
    state={"lower": -5, "upper": 5},
    input={"lower": -1000, "upper": 1000},
    set={"contraction": 0.9},
    certificate={"kind": "closed-loop"},
)
MODEL, RNG = model_of(spec_of(PROBLEM)), np.random.default_rng(0)
STATES = RNG.uniform(-5, 5, (40, 2)).astype("f")
ORDER = np.array([3, 0, 0, 1])
W, V, b, c, K = (RNG.normal(size=shape).astype("f") for shape in ((4, 2), (3, 4, 4), 4, (1, 4), (1, 2)))


def first(x):
    return jnp.dot(W, x) + b


def around(middle):
    return lambda x: jnp.dot(c, middle(first(x)))


def mlp(x):
    return jnp.dot(c, jax.nn.relu(jnp.dot(V[0], jax.nn.relu(first(x))) + b))


def scanned(h):
    h, seen = lax.scan(lambda h, U: (h + jax.nn.relu(U @ h) / 4, h), h, V, reverse=True)
    return h + seen[0] - 2 * seen[2]


def convolved(h):
    h = lax.conv(h.reshape(1, 1, 4), jnp.asarray(V[0, :1, :2]).reshape(1, 1, 2), [1], "SAME")
    sums = lax.reduce_window(h.ravel(), 0.0, lax.add, (3,), (1,), "SAME")
    return nn.max_pool(h[0].T, (2,), padding="SAME")[:, 0] + sums


FORMS = {
    "scaling and a skip": lambda x: 3 * mlp((x - 1) / 10) - jnp.dot(K, x),
    "odd": lambda x: mlp(x) - mlp(-x),
    "constant": lambda x: jnp.ones(1),
    "scalar": lambda x: -x[0] + jnp.linalg.norm(x, 1),
    "activations": around(lambda h: jax.nn.leaky_relu(h) + jax.nn.relu6(3 * h) + jax.nn.hard_sigmoid(h)),
    "hard tanh": around(jax.nn.hard_tanh),
    "clips": around(lambda h: lax.clamp(-1.0, h, 2.0) + jnp.clip(h, -h[0], 1)),
    "mask": around(lambda h: h * (h > 0).astype(h.dtype) + jnp.where(~(h[0] < 1), h[0] - 1, 0)),
    "extremes": around(lambda h: h.max() - jnp.minimum(h, h[::-1]) + lax.cummin(h)),
    "sort": around(lambda h: jnp.sort(h) + jnp.sort(h.reshape(2, 2), 0).ravel()),
    "rearranging": around(lambda h: jnp.roll(jnp.tile(jnp.split(h, 2)[1], 2), 1) + jnp.stack([*h])[ORDER]),
    "writing": around(lambda h: jnp.pad(h[1:], (1, 0), constant_values=2).at[2].set(h[0]).at[ORDER].add(h)),
    "sums": around(lambda h: jnp.cumsum(h) - h.mean() + jnp.where(b > 0, h, 1.0) + jnp.einsum("kij,j->i", V, h)),
    "constants": around(lambda h: h * lax.rsqrt(jnp.exp(b)) + jnp.linalg.inv(V[0]) @ h + jnp.arange(4.0)),
    "guards": around(lambda h: jnp.nan_to_num(jax.checkpoint(jax.nn.relu)(lax.stop_gradient(h)))),
    "loops": around(lambda h: lax.fori_loop(0, 2, lambda _, h: jnp.abs(h) - 1, scanned(h))),
    "branch": around(lambda h: lax.cond(h[0] > 0, lambda: h + h[0], lambda: lax.cond(True, lambda: h, lambda: h * h))),
    "windows": around(convolved),
    "an unused head": lambda x: jax.jit(lambda x: (mlp(x), jnp.tanh(x)))(x)[0],
}


def assert_read_rightly(function, run=None):
    network = as_network(function, MODEL, remarks := [])
    expected = np.asarray(jax.jit(jax.vmap(lambda x: (run or function)(x)))(STATES)).reshape(-1, 1)
    np.testing.assert_allclose(forward(network.layers, STATES), expected, atol=2e-5 * np.abs(expected).max())
    assert not remarks
    return network


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_as_jax_runs_it(form):
    assert_read_rightly(FORMS[form])


class Linen(nn.Module):
    @nn.compact
    def __call__(self, x):
        h = nn.Dropout(0.5, deterministic=True)(nn.Dense(3)(x.reshape(x.shape[0], -1)))
        return nn.Dense(1)(nn.PReLU()(nn.BatchNorm(use_running_average=True)(h)))


def test_modules():
    model = Linen()
    parameters = jax.jit(model.init)(jax.random.key(0), STATES[:1])
    assert_read_rightly(lambda x: model.apply(parameters, x), lambda x: model.apply(parameters, x[None]))
    with pytest.raises(polyjax.InputError, match="for Flax Linen, pass"):
        as_network(model, MODEL, [])
    module = eqx.nn.MLP(2, "scalar", 4, 2, key=jax.random.key(0))
    network = assert_read_rightly(module)
    assert all(np.array_equal(ours, theirs.weight) for ours, theirs in zip(network.weights, module.layers))
    rngs = nnx.Rngs(0)
    module = nnx.Sequential(nnx.Linear(2, 4, rngs=rngs), nnx.Dropout(0.5, rngs=rngs), nnx.Linear(4, 1, rngs=rngs))
    with pytest.raises(polyjax.InputError, match="cannot be traced|depend on the state alone"):
        as_network(module, MODEL, [])
    module.eval()
    assert_read_rightly(module)


def test_a_function_less_its_value_at_zero_rests_exactly():
    network = assert_read_rightly(lambda x: mlp(x / 3) - mlp(jnp.zeros(2)))
    exact = np.vectorize(Fraction, otypes=[object])
    assert forward([(exact(W), exact(b)) for W, b in network.layers], exact(np.zeros(2))) == 0


def test_thousands_of_neurons_keep_their_weights():
    layers = [(RNG.normal(size=shape).astype("f") / 30, b[:1]) for shape in ((1000, 2), (1000, 1000), (1, 1000))]

    def wide(x):
        for k, (W, b) in enumerate(layers):
            x = jnp.dot(W, jax.nn.relu(x) if k else x) + b
        return x

    assert all(
        np.array_equal(ours, W) for ours, (W, _) in zip(as_network(wide, MODEL, []).weights, layers, strict=True)
    )


def test_our_own_module_with_a_projection_reads_back():
    limits = {"D": [[1, 1], [-1, 1], [0, -1]], "c": [1, 1, 1], "enforce": "project"}
    problem = PROBLEM.replace({"system.B": np.eye(2), "input": None}).replace(
        {f"input.{k}": v for k, v in limits.items()}
    )
    result = polyjax.certify(problem, [(-0.25 * np.eye(2), None)])
    for module in (result.law.to_equinox(), result.law.to_flax()):
        np.testing.assert_array_equal(as_network(module, model_of(spec_of(problem)), []).weights[0], -0.25 * np.eye(2))


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (around(jnp.tanh), "the operation tanh is not supported"),
        (around(jax.nn.silu), r"the operation logistic \(in silu\) is not supported"),
        (around(jax.nn.gelu), r"the operation \w+ \(in gelu\)"),
        (around(lambda h: jax.nn.gelu(h, approximate=False)), r"the operation \w+ \(in gelu\)"),
        (around(jax.nn.softmax), r"\(in softmax\)"),
        (around(lambda h: h * h), "mul between two computed tensors"),
        (around(lambda h: 1 / h), "div is not supported"),
        (around(lambda h: jnp.where(h > 1, h, 0)), "select_n jumps"),
        (around(lambda h: jnp.where(h > 1, 1, jnp.minimum(h, 0.5))), "select_n jumps"),
        (around(lambda h: jnp.where(h == 1, 9, h)), "eq is not supported"),
        (around(lambda h: h + (h > 0).astype(h.dtype)), "add on the outcome of a comparison"),
        (around(lambda h: h.astype(int).astype(h.dtype)), "to int32 is not supported"),
        (around(lambda h: h.at[jnp.arange(1, 5)].get(mode="fill", fill_value=1)), "beyond the end"),
        (around(lambda h: h + jax.random.normal(jax.random.key(0), (4,))), "depend on the state alone"),
        (around(lambda h: lax.while_loop(lambda h: h[0] > 1, lambda h: h / 2, h)), "while is not supported"),
        (around(lambda h: h if h[0] > 0 else -h), "no Python branch"),
        (lambda x: (x[0], x[1]), "returns 2 arrays"),
        (first, "maps 2 numbers to 4"),
        (lambda x: x[0] > 0, "not a real function"),
        (lambda x: jnp.dot(c, x), "cannot be traced on a state of 2 numbers"),
    ],
)
def test_a_refusal_names_the_operation(function, message):
    with pytest.raises(polyjax.InputError, match=message):
        as_network(function, MODEL, [])


def test_a_wrong_reading_is_caught(monkeypatch):
    monkeypatch.setattr(jax_operations, "_UNCHANGED", ("floor",))
    with pytest.raises(polyjax.InputError, match="was not understood: at the state"):
        as_network(around(jnp.floor), MODEL, [])
