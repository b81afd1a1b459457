"""Training `clip(K x + O relu(W x − b))` for its cost, by Adam through rollouts of the closed loop.

With b > 0 the law is the gain K next to the origin. Two penalties stand for what the certifier will ask: the set
is invariant, and the worst switching between the models converges.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Float

from polyjax._model.network import Limiter
from polyjax._types import AnyArray

LEAST_BIAS = 0.04  # the gain alone acts on about this share of the set
_LEVELS = (1.0, 0.25, 1e-4)  # at which convergence is watched


class Shape(NamedTuple):
    """The rows of W have length one."""

    K: Float[AnyArray, "m n"]
    W: Float[AnyArray, "neurons n"]
    b: Float[AnyArray, " neurons"]
    O: Float[AnyArray, "m neurons"]


class Course(NamedTuple):
    """All that the loss reads, in coordinates in which the set is round. States are columns."""

    limiter: Limiter
    gain: Float[AnyArray, ""]  # the unit of K and O
    used: Float[AnyArray, " neurons"]
    step: Float[AnyArray, "n n+m"]  # of the mean plant
    stage: Float[AnyArray, "n+m n+m"]
    final: Float[AnyArray, "n n"]
    starts: Float[AnyArray, "n starts"]
    rows: Float[AnyArray, "rows n+m"]  # they must stay below `bounds`, scaled by the level of a probe
    bounds: Float[AnyArray, " rows"]
    pushes: Float[AnyArray, " rows"]
    noise: Float[AnyArray, "n n"]  # its columns span the box of the noise
    probes: Float[AnyArray, "n probes"]
    levels: Float[AnyArray, " probes"]
    models: Float[AnyArray, "models n n+m"]
    rim: Float[AnyArray, "n directions"]  # points on the boundary, which serve as directions too
    decay: Float[AnyArray, ""]  # the logarithm of the slowest acceptable rate
    strictness: Float[AnyArray, ""]


def _times(matrix: Array, columns: Array) -> Array:
    """A product with few terms, written out so that XLA fuses it with its neighbours."""
    return sum(matrix[..., k, None] * columns[k] for k in range(len(columns)))  # type: ignore[return-value]


def _with_input(shape: Shape, course: Course, x: Array) -> Array:
    hidden = jnp.maximum(_times(shape.W, x) - shape.b[:, None], 0)
    v = course.gain * (_times(shape.K, x) + (shape.O * course.used) @ hidden)
    return jnp.concatenate([x, course.limiter(jnp, v.T).T])


def _cost(shape: Shape, course: Course, horizon: int) -> Array:
    def step(x: Array, _: None) -> tuple[Array, Array]:
        both = _with_input(shape, course, x)
        # A run that escapes must not drown the others' gradients.
        return jnp.clip(_times(course.step, both), -10, 10), (both * _times(course.stage, both)).sum()

    x, paid = jax.lax.scan(step, course.starts, length=horizon)
    return paid.sum() + (x * _times(course.final, x)).sum()


def _escape(shape: Shape, course: Course) -> Array:
    """The rows are scaled so that 1 is all the room that the set has."""
    n = len(course.probes)
    slope = jnp.abs(shape.K @ course.noise) + jnp.abs(shape.O * course.used) @ jnp.abs(shape.W @ course.noise)
    pushes = course.pushes + jnp.abs(course.rows[:, n:]) @ (course.gain * slope.sum(1))
    both = _with_input(shape, course, course.probes)
    # Only the worst row at each probe has a gradient, so the table of all rows needs none.
    table = _times(course.rows, both) + pushes[:, None] - course.bounds[:, None] * course.levels
    worst = jax.lax.stop_gradient(table).argmax(0)
    excess = ((course.rows[worst].T * both).sum(0) + pushes[worst]) / course.levels - course.bounds[worst]
    excess = jnp.log1p(jnp.maximum(excess, 0))
    return 0.3 * excess.max() + 3 * excess.mean()


def _sluggishness(shape: Shape, course: Course, horizon: int) -> Array:
    """Follow the hull of all that switching can reach, by its farthest point in each direction."""
    n, count = course.rim.shape
    levels = jnp.array(_LEVELS)

    def step(x: Array, _: None) -> tuple[Array, Array]:
        following = _times(course.models, _with_input(shape, course, x.reshape(n, -1)))
        following = following.reshape(-1, n, len(levels), count).transpose(1, 2, 0, 3).reshape(n, len(levels), -1)
        reach = _times(course.rim.T, jax.lax.stop_gradient(following).reshape(n, -1)).reshape(count, len(levels), -1)
        x = jnp.clip(jnp.take_along_axis(following, reach.argmax(2).T[None], 2), -10, 10)
        return x, (x**2).mean((0, 2))

    sizes = jax.lax.scan(step, course.rim[:, None] * levels[:, None], length=horizon)[1]
    quarter = horizon // 4
    early, late = sizes[quarter : 2 * quarter].mean(0), sizes[-quarter:].mean(0)
    speed = jnp.log((late + 1e-60) / (early + 1e-20 * levels**2)) / (2 * (horizon - 2 * quarter))
    return 0.2 * jnp.log1p(jnp.maximum(1 - speed / course.decay, 0)).sum()


@partial(jax.jit, static_argnames=("horizon", "watched"))
def trained(shape: Shape, course: Course, steps: int, rate: float, horizon: int, watched: int) -> Shape:
    """Convergence is watched for `watched` steps, which is zero for a single model."""
    adam = optax.scale_by_adam(b2=0.99)

    def loss(shape: Shape) -> Array:
        penalty = _escape(shape, course) + (_sluggishness(shape, course, watched) if watched else 0.0)
        return jnp.log(_cost(shape, course, horizon)) + course.strictness * penalty

    def step(k: Array, state: tuple[Shape, optax.OptState]) -> tuple[Shape, optax.OptState]:
        shape, memory = state
        gradient = jax.tree.map(lambda part: jnp.clip(jnp.nan_to_num(part), -3, 3), jax.grad(loss)(shape))
        update, memory = adam.update(gradient, memory)
        size = rate * jnp.minimum((k + 1) / 20, 1) * (0.005 + (1 - k / steps) ** 2)
        shape = jax.tree.map(lambda old, change: old - size * change, shape, update)
        length = jnp.linalg.norm(shape.W, axis=1)
        return Shape(
            shape.K, shape.W / length[:, None], jnp.maximum(shape.b / length, LEAST_BIAS), shape.O * length
        ), memory

    return jax.lax.fori_loop(0, steps, step, (shape, adam.init(shape)))[0]
