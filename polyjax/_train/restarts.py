"""Many small networks from random starts, trained side by side with Adam."""

from collections.abc import Sequence

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._train.loss import Loss
from polyjax._train.samples import Samples, Slopes

_STEPS, _RATE, _POWER = 500, 0.04, 4
_STATES, _SLOPE_STATES = 320, 64
_BUDGET = 300  # hidden neurons of all the starts for one shape together
_LEAK = 0.1


class _Template(eqx.Module):
    """A network that stands for any narrower or shallower one, so that all of them compile once.

    `kept` switches neurons off, and a layer that is not `bent` has no ReLU.
    """

    weights: list[Float[Array, "out in"]]
    biases: list[Float[Array, " out"]]
    kept: list[Float[Array, " out"]]
    bent: list[Float[Array, ""]]

    def __call__(self, x: Float[Array, "N n"], use_biases: bool) -> Float[Array, "N m"]:
        x = x.T  # the layers are narrow, so only the states' axis can be vectorised
        for W, b, kept, bent in zip(self.weights, self.biases, self.kept, self.bent):
            x = W @ x + b[:, None] * float(use_biases)
            x = jnp.where(x > 0, x, x * (1 - bent)) * kept[:, None]
        return x.T


@own_settings()
def from_scratch(
    loss: Loss, shapes: Sequence[tuple[int, ...]], use_biases: bool, rng: np.random.Generator
) -> list[list[Network]]:
    """For each shape of hidden layers, its trained starts, the best first."""
    n, m = loss.samples.x.shape[1], loss.samples.target.shape[1]
    depth = max(map(len, shapes))
    widths = [max((*shape, *[m] * depth)[k] for shape in shapes) for k in range(depth)]
    starts = int(np.clip(_BUDGET // max(sum(widths), 1) // len(shapes) ** 0.5, 2, 24))
    templates = [_random([n, *widths, m], shape, rng) for shape in shapes for _ in range(starts)]
    samples = _without_filler(loss.samples.take(rng.choice(len(loss.samples.x), _STATES)))
    samples = samples._replace(leak=np.maximum(samples.leak, _LEAK * (loss.imitation > 0)))
    slopes = Slopes(*(np.resize(column, (_SLOPE_STATES, *column.shape[1:])) for column in loss.slopes))
    batch = jax.tree.map(lambda *leaves: np.stack(leaves), *templates)
    trained = jax.tree.map(np.asarray, _train(batch, loss._replace(samples=samples, slopes=slopes), use_biases))
    networks = [_extracted(jax.tree.map(lambda leaf, k=k: leaf[k], trained)) for k in range(len(templates))]
    groups = [networks[k : k + starts] for k in range(0, len(networks), starts)]
    return [sorted(group, key=lambda network: loss.of(np, network, 2 * _POWER)) for group in groups]


def _without_filler(samples: Samples) -> Samples:
    real = samples.slope.any(2) | (samples.offset > -1)
    order = np.argsort(~real, axis=1, kind="stable")[:, : max(int(real.sum(1).max()), 1)]
    slope = np.take_along_axis(samples.slope, order[..., None], 1)
    return samples._replace(slope=slope, offset=np.take_along_axis(samples.offset, order, 1))


def _random(sizes: list[int], shape: tuple[int, ...], rng: np.random.Generator) -> _Template:
    used = [sizes[0], *shape, *[sizes[-1]] * (len(sizes) - 1 - len(shape))]
    weights = []
    for k, (before, after) in enumerate(zip(sizes, sizes[1:])):
        W = rng.normal(size=(after, before)) * np.sqrt((2.0 if k < len(shape) else 0.3) / used[k])
        weights.append(W if k <= len(shape) else np.eye(after, before))
    kept = [1.0 * (np.arange(size) < count) for size, count in zip(sizes[1:], used[1:])]
    bent = [np.array(float(k < len(shape))) for k in range(len(weights))]
    return _Template(weights, [np.zeros(size) for size in sizes[1:]], kept, bent)  # type: ignore[arg-type, misc]


def _extracted(template: _Template) -> Network:
    """Drop the neurons that are off, and fold each layer without a ReLU into the next."""
    layers: list[tuple[np.ndarray, np.ndarray]] = []
    columns, open_layer = np.ones(template.weights[0].shape[1], bool), False
    for W, b, kept, bent in zip(template.weights, template.biases, template.kept, template.bent):
        rows = np.asarray(kept) > 0
        weight, bias = np.asarray(W)[rows][:, columns], np.asarray(b)[rows]
        if open_layer:
            earlier, offset = layers.pop()
            weight, bias = weight @ earlier, weight @ offset + bias
        layers.append((weight, bias))
        columns, open_layer = rows, not bent
    return Network(*map(tuple, zip(*layers)))


@eqx.filter_jit
def _train(templates: _Template, loss: Loss, use_biases: bool) -> _Template:
    chex.assert_equal_shape_prefix(loss.samples, 1)
    optimiser = optax.adam(optax.cosine_decay_schedule(_RATE, _STEPS, 0.02), b2=0.99)

    def train(template: _Template) -> _Template:
        def filled(parameters: tuple[list[Array], list[Array]]) -> _Template:
            return _Template(*parameters, template.kept, template.bent)

        def objective(parameters: tuple[list[Array], list[Array]]) -> Array:
            def network(x: Array) -> Array:
                return filled(parameters)(x, use_biases)

            gains = jax.vmap(jax.jacfwd(lambda x: network(x[None])[0]))(loss.slopes.x) if loss.jacobian else None
            return jnp.log(loss(jnp, network(loss.samples.x), gains, _POWER) + 1e-12)

        def step(_: Array, state: tuple) -> tuple:
            parameters, memory = state
            updates, memory = optimiser.update(jax.grad(objective)(parameters), memory)
            return optax.apply_updates(parameters, updates), memory

        start = (template.weights, template.biases)
        return filled(jax.lax.fori_loop(0, _STEPS, step, (start, optimiser.init(start)))[0])

    return jax.vmap(train)(templates)
