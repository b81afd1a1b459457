"""One closed loop as a `scan`, and many as a `vmap` of it. States and inputs are in scaled units."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from polyjax._sets.frame import Frame
from polyjax._types import Matrix

UNCERTAINTIES = ("fixed", "random", "switching", "worst")
Policy = Callable[[Array], Array]


class Record(NamedTuple):
    """What is kept of a run. The first three are above zero where a limit or the set was left."""

    state_excess: Array
    input_excess: Array
    set_excess: Array
    settling: Array  # the step from which Ψ stays at the settled level; steps + 1 if there is none
    cost: Array
    rate: Array
    error: Array


def _times(matrix: Array, v: Array) -> Array:
    """A product with few columns, written out so that XLA fuses it with its neighbours."""
    return sum((matrix[..., k] * v[k] for k in range(len(v))), jnp.zeros((), v.dtype))


def _uniform(key: Array, step: Array, count: int) -> Array:
    """Numbers strictly between 0 and 1. A folded key is two random words, which saves hashing it again."""
    pairs = -(-count // 2)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, step * pairs + jnp.arange(pairs, dtype=step.dtype))
    return ((jax.random.key_data(keys).ravel()[:count] >> 9).astype(jnp.float32) + 0.5) / 2**23


@dataclass(frozen=True)
class Rollout:
    frame: Frame
    uncertainty: str
    steps: int
    radius: float
    settled: float
    Q: Matrix
    R: Matrix
    norm: str
    seed: int

    def compiled(self, policy: Policy, reference: Policy) -> Callable[[Array, Array], Record]:
        """From starts and their run numbers, which seed the uncertainty, to records."""
        return jax.jit(jax.vmap(lambda x, number: self._run(policy, reference, x, number)))

    def _run(self, policy: Policy, reference: Policy, start: Array, number: Array) -> Record:
        frame, plant, dtype = self.frame, self.frame.plant, start.dtype
        Q, R = (
            self.Q * np.outer(frame.state_unit, frame.state_unit),
            self.R * np.outer(frame.input_unit, frame.input_unit),
        )
        F, G, g, D, c, Q, R, unit = (
            jnp.asarray(array, dtype)
            for array in (
                frame.F,
                plant.state.rows,
                plant.state.bounds,
                plant.input.rows,
                plant.input.bounds,
                Q,
                R,
                frame.input_unit,
            )
        )
        noise, smallest = 64 * jnp.finfo(dtype).eps + 1e-9, jnp.finfo(dtype).tiny ** 0.5
        key = jax.random.fold_in(jax.random.key(self.seed, impl="threefry2x32"), number)

        def excess(rows: Array, bounds: Array, v: Array) -> Array:
            return (_times(rows, v) - bounds * (1 + noise)).max(initial=-1.0) - noise

        def step(carry: tuple[Array, Array, Record], k: Array) -> tuple[tuple[Array, Array, Record], None]:
            x, level, record = carry
            u = policy(x)
            following = self._successor(x, u, key, k * (self.uncertainty != "fixed"))
            reached = _times(F, following).max()
            ratio = jnp.where(level > smallest, reached / jnp.maximum(level, self.radius), 0)
            record = Record(
                jnp.maximum(record.state_excess, excess(G, g, following)),
                jnp.maximum(record.input_excess, excess(D, c, u)),
                jnp.maximum(record.set_excess, reached - 1 - noise),
                jnp.where(reached <= self.settled, record.settling, k + 2),
                record.cost + _times(_times(Q, x), x) + _times(_times(R, u), u),
                jnp.fmax(record.rate, ratio),
                record.error,
            )
            return (following, reached, record), None

        level, zero = _times(F, start).max(), jnp.zeros((), dtype)
        error = jnp.linalg.norm((policy(start) - reference(start)) * unit, jnp.inf if self.norm == "inf" else 1)
        settling = (level > self.settled).astype(jnp.int32)
        record = Record(excess(G, g, start), zero - 1, level - 1 - noise, settling, zero, zero, error)
        return jax.lax.scan(step, (start, level, record), jnp.arange(self.steps, dtype=jnp.int32))[0][2]

    def _successor(self, x: Array, u: Array, key: Array, step: Array) -> Array:
        plant, models = self.frame.plant, len(self.frame.plant.A)
        joint = jnp.asarray(np.concatenate([plant.A, plant.B, plant.E], axis=2), x.dtype)
        lower, upper = (jnp.asarray(side, x.dtype) for side in (plant.disturbance_lower, plant.disturbance_upper))
        if self.uncertainty == "worst":
            FA, FB, push = (jnp.asarray(array, x.dtype) for array in self.frame.rows)
            levels = (_times(FA, x) + _times(FB, u) + push).reshape(models, -1)
            model, d = levels.max(1).argmax(), lower
            if len(lower):
                d = jnp.where(jnp.asarray(self.frame.F @ plant.E > 0)[model, levels[model].argmax()], upper, lower)
            matrix = joint[model]
        else:
            draws = _uniform(key, step, models + len(lower))
            if self.uncertainty == "switching":
                matrix, d = joint[draws[:models].argmax()], jnp.where(draws[models:] > 0.5, upper, lower)
            else:  # normalised exponential weights are uniform on the simplex
                weights = jnp.log(draws[:models]).astype(x.dtype)
                matrix = _times(jnp.moveaxis(joint, 0, -1), weights / weights.sum())
                d = lower + (upper - lower) * draws[models:].astype(x.dtype)
        return _times(matrix, jnp.concatenate([x, u, d]))
