"""Training `clip(K x + O relu(W x − b))` for its cost, by Adam through rollouts of the closed loop.

With b > 0 the law is the gain K next to the origin. Two penalties, whose weights adapt, stand for what the certifier
will ask: the set is invariant, and the worst switching between the models converges. Each step takes other
samples, since on fixed ones the law learns to misbehave just between them.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from polyjax._loop.linear import LinearPlant
from polyjax._loop.rollout import Scenario, rollout
from polyjax._model.network import Limiter
from polyjax._problem.dynamics import Instance
from polyjax._types import AnyArray, Namespace

LEAST_BIAS = 0.04  # the gain alone acts on about this share of the set
BATCHES = 8
_ESCAPED = 10.0  # a run is held here, so that it does not drown the others' gradients
_SOFTNESS, _LEAK = 0.03, 0.3
_VIOLATIONS, _DUAL_STEP = 0.15, 0.05  # a weight grows while its condition fails on more than this share of the steps
WEIGHTS = (0.02, 5.0)  # the least and the most


class Shape(NamedTuple):
    """The rows of W have length one."""

    K: Float[AnyArray, "m n"]
    W: Float[AnyArray, "neurons n"]
    b: Float[AnyArray, " neurons"]
    O: Float[AnyArray, "m neurons"]


class LossData(NamedTuple):
    """All that the loss reads, in coordinates in which the set is round. States are columns."""

    limiter: Limiter
    gain: Float[AnyArray, ""]  # the unit of K and O
    used: Float[AnyArray, " neurons"]
    step: Float[AnyArray, "n n+m"]  # of the mean plant
    stage: Float[AnyArray, "n+m n+m"]
    final: Float[AnyArray, "n n"]
    starts: Float[AnyArray, "batches n starts"]
    rows: Float[AnyArray, "rows n+m"]  # they must stay below `bounds`, scaled by the level of a probe
    bounds: Float[AnyArray, " rows"]
    pushes: Float[AnyArray, " rows"]
    noise: Float[AnyArray, "n n"]  # its columns span the box of the noise
    probes: Float[AnyArray, "batches n probes"]
    levels: Float[AnyArray, "batches probes"]
    models: Float[AnyArray, "models n n+m"]
    rim: Float[AnyArray, "batches n directions"]  # points on the boundary, which serve as directions too
    decay: Float[AnyArray, ""]  # the logarithm of the slowest acceptable rate
    room: Float[AnyArray, ""]  # 1 − λ


def _times(matrix: Array, columns: Array) -> Array:
    """A product with few terms, written out so that XLA fuses it with its neighbours."""
    return sum(matrix[..., k, None] * columns[k] for k in range(len(columns)))  # type: ignore[return-value]


def _input(shape: Shape, data: LossData, x: Array, leak: float = 0.0) -> Array:
    """A saturated input has no gradient, unless it gets the share `leak` of that before the limiter."""
    hidden = jnp.maximum(_times(shape.W, x) - shape.b[:, None], 0)
    v = data.gain * (_times(shape.K, x) + (shape.O * data.used) @ hidden)
    u = data.limiter(jnp, v.T).T
    return u + leak * ((v - u) - jax.lax.stop_gradient(v - u)) if leak else u


def _with_input(shape: Shape, data: LossData, x: Array, leak: float = 0.0) -> Array:
    return jnp.concatenate([x, _input(shape, data, x, leak)])


class _SideBySide(LinearPlant):
    """Many runs as one, whose state has each entry's values together. XLA takes half the time for that order."""

    def __init__(self, step: AnyArray, runs: int) -> None:
        super().__init__(step)
        self.input_origin = self.input_origin.repeat(runs)
        self._step = step
        self._runs = runs

    def columns(self, *parts: Array) -> Array:
        return jnp.concatenate([part.reshape(-1, self._runs) for part in parts])

    def following(self, xp: Namespace, x: AnyArray, sent: AnyArray, load: AnyArray, instance: Instance) -> AnyArray:
        return jnp.clip(_times(self._step, self.columns(x, self.acting(sent))), -_ESCAPED, _ESCAPED).ravel()


def _cost(shape: Shape, data: LossData, horizon: int) -> Array:
    runs = data.starts.shape[1]
    plant = _SideBySide(data.step, runs)

    def law(x: Array) -> Array:
        return _input(shape, data, plant.columns(x)).ravel()

    run = rollout(law, plant, Scenario(data.starts.ravel(), horizon), jnp)
    both = jnp.concatenate([run.x, run.u], axis=1).reshape(horizon, -1, runs).swapaxes(0, 1).reshape(-1, horizon * runs)
    x = plant.columns(run.following[-1])
    return (both * _times(data.stage, both)).sum() + (x * _times(data.final, x)).sum()


def _escape(shape: Shape, data: LossData) -> Array:
    """The worst excess, with the gradient of a soft maximum. 1 is all the room that the set has."""
    n = len(data.probes)
    slope = jnp.abs(shape.K @ data.noise) + jnp.abs(shape.O * data.used) @ jnp.abs(shape.W @ data.noise)
    pushes = data.pushes + jnp.abs(data.rows[:, n:]) @ (data.gain * slope.sum(1))
    both = _with_input(shape, data, data.probes, _LEAK)
    # Only the worst row at each probe has a gradient, so the table of all rows needs none.
    table = _times(data.rows, both) + pushes[:, None] - data.bounds[:, None] * data.levels
    worst = jax.lax.stop_gradient(table).argmax(0)
    excess = ((data.rows[worst].T * both).sum(0) + pushes[worst]) / data.levels - data.bounds[worst]
    softness = _SOFTNESS + 0.1 * jax.lax.stop_gradient(jnp.maximum(excess.max(), 0))
    weights = jax.lax.stop_gradient(jax.nn.softmax(excess / softness))
    soft = weights @ excess
    return soft + jax.lax.stop_gradient(excess.max() - soft)


def _sluggishness(shape: Shape, data: LossData, levels: Array, horizon: int) -> Array:
    """Follow the hull of all that switching can reach, by its farthest point in each direction, from these levels."""
    (n, count), clouds = data.rim.shape, len(levels)

    def step(x: Array, _: None) -> tuple[Array, Array]:
        x = jnp.concatenate([x, (x + jnp.roll(x, 1, 2)) / 2], 2)  # a kink can throw a point between corners farthest
        following = _times(data.models, _with_input(shape, data, x.reshape(n, -1)))
        following = following.reshape(-1, n, clouds, 2 * count).transpose(1, 2, 0, 3).reshape(n, clouds, -1)
        reach = _times(data.rim.T, jax.lax.stop_gradient(following).reshape(n, -1)).reshape(count, clouds, -1)
        x = jnp.clip(jnp.take_along_axis(following, reach.argmax(2).T[None], 2), -_ESCAPED, _ESCAPED)
        return x, (x**2).mean((0, 2))

    sizes = jax.lax.scan(step, data.rim[:, None] * levels[:, None], length=horizon)[1]
    quarter = horizon // 4
    early, late = sizes[quarter : 2 * quarter].mean(0), sizes[-quarter:].mean(0)
    speed = jnp.log((late + 1e-30) / jax.lax.stop_gradient(early + 1e-12 * levels**2)) / (2 * (horizon - 2 * quarter))
    return (speed - data.decay) / data.room


@partial(jax.jit, static_argnames=("horizon", "watched"))
def trained(
    shape: Shape, weights: Array, data: LossData, steps: int, rate: float, horizon: int, watched: int
) -> tuple[Shape, Array]:
    """Also the penalties' weights. Convergence is watched for `watched` steps, which is zero for a single model."""
    adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))

    def loss(shape: Shape, weights: Array, k: Array) -> tuple[Array, Array]:
        names = ("starts", "probes", "levels", "rim")
        batch = data._replace(**{name: getattr(data, name)[k % BATCHES] for name in names})
        spread = k * 0.381966 % 1
        levels = jnp.stack([0.3**spread, 0.3 ** (1 + 1.5 * spread), LEAST_BIAS / 20]).astype(weights.dtype)
        slow = _sluggishness(shape, batch, levels, watched) if watched else -jnp.ones(1, weights.dtype)
        escape = _escape(shape, batch)
        penalty = weights[0] * _hinge(slow).sum() + weights[1] * _hinge(escape)
        return jnp.log(_cost(shape, batch, horizon)) + penalty, jnp.stack([slow.max(), escape]) > 0

    def step(k: Array, state: tuple[Shape, optax.OptState, Array]) -> tuple[Shape, optax.OptState, Array]:
        shape, memory, weights = state
        gradient, violated = jax.grad(loss, has_aux=True)(shape, weights, k)
        update, memory = adam.update(jax.tree.map(jnp.nan_to_num, gradient), memory)
        size = rate * jnp.minimum((k + 1) / 20, 1) * (0.003 + (1 - k / steps) ** 2)
        K, W, b, O = jax.tree.map(lambda old, change: old - size * change, shape, update)
        length = jnp.linalg.norm(W, axis=1)
        reach = (W @ data.rim[0]).max(1)  # a kink beyond it would never be met again
        shape = Shape(K, W / length[:, None], jnp.clip(b, LEAST_BIAS * reach, 0.95 * reach) / length, O * length)
        # Early on, the steps are too long for any weight to help.
        weights = jnp.clip(weights * jnp.exp(_DUAL_STEP * k / steps * (violated - _VIOLATIONS)), *WEIGHTS)
        return shape, memory, weights

    return jax.lax.fori_loop(0, steps, step, (shape, adam.init(shape), weights))[::2]


def _hinge(excess: Array) -> Array:
    return jax.nn.softplus(excess / _SOFTNESS + 1) * _SOFTNESS
