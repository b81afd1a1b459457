"""Cheap counterexamples, by gradient ascent on the error through the QP layer, or on the rate."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from polyjax._geometry.polytope import on_boundary
from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._train.samples import Teacher
from polyjax._types import States

_STARTS, _STEPS, _KEPT = 256, 30, 64
_FIRST_STEP, _LAST_STEP = 0.1, 0.001
_BUCKET = 32  # widths are padded to a multiple, so that a growing network seldom compiles again


class Attack:
    def __init__(self, teacher: Teacher) -> None:
        self._teacher = teacher
        self._step = teacher.layer.compiled(self._ascend)

    @own_settings()
    def __call__(self, network: Network, near: States, rng: np.random.Generator) -> States:
        """The worst states found from `near`, which lists bad ones first, and from random ones."""
        frame = self._teacher.frame
        x = on_boundary(frame.F, frame.shape, _STARTS, rng) * rng.uniform(0.05, 1.2, (_STARTS, 1)).clip(max=1)
        x[: min(len(near), _STARTS // 2)] = near[: _STARTS // 2]
        state, padded = (jnp.asarray(x), jnp.asarray(x), jnp.asarray(np.full(_STARTS, -np.inf))), _padded(network)
        for size in np.geomspace(_FIRST_STEP, _LAST_STEP, _STEPS):
            state = self._step(padded, state, size)
        return np.asarray(state[1])[np.argsort(-np.asarray(state[2]))[:_KEPT]]

    def _badness(self, network: Network, x: Array) -> Array:
        teacher = self._teacher
        u = teacher.limiter(jnp, network(jnp, x))
        if teacher.radius is None:
            return ((u - teacher.layer.target(x)) @ teacher.error_rows.T).max(1)
        FA, FB, push = teacher.frame.rows
        level = jnp.maximum((x @ teacher.frame.F.T).max(1), max(teacher.radius, 1e-6))
        return (x @ FA.T + u @ FB.T + push[None]).max(1) / level

    def _ascend(self, network: Network, state: tuple[Array, ...], size: Array) -> tuple[Array, ...]:
        x, best, worst = state
        chex.assert_equal_shape([x, best])
        frame = self._teacher.frame

        def inside(x: Array) -> Array:
            return x / jnp.maximum((x @ frame.F.T).max(1, keepdims=True), 1.0)

        value, pull_back = jax.vjp(lambda x: self._badness(network, inside(x)), x)
        direction = pull_back(jnp.ones_like(value))[0] @ frame.shape
        direction = direction / (jnp.linalg.norm(direction, axis=1, keepdims=True) + 1e-30) @ frame.shape.T
        moved = x + size * (x @ frame.F.T).max(1, keepdims=True) * direction
        better = value > worst
        return inside(moved), jnp.where(better[:, None], x, best), jnp.where(better, value, worst)


def _padded(network: Network) -> Network:
    extra = [0, *(-width % _BUCKET for width in network.hidden), 0]
    return Network(
        tuple(np.pad(W, ((0, extra[k + 1]), (0, extra[k]))) for k, W in enumerate(network.weights)),
        tuple(np.pad(b, (0, extra[k + 1])) for k, b in enumerate(network.biases)),
    )
