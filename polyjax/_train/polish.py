"""A last few steps of Adam on what the shielded loop really costs.

Imitation does not see what the shield makes of a miss. Gradients through the loop do, but they are too noisy to learn
from, or to use on long runs. So they only finish a network that is already good.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from polyjax._jax_settings import own_settings
from polyjax._law.running import Memory, ModelLaw
from polyjax._loop.linear import LinearPlant
from polyjax._loop.rollout import Scenario, rollout
from polyjax._mpc.targets import Teacher
from polyjax._train.wanted import Layers, Learner, projected
from polyjax._types import Matrix, States, Vector

_BATCH, _STEPS, _RATE = 64, 500, 1e-3


class PolishedRuns(NamedTuple):
    """`stakes` weigh the runs' costs."""

    states: States
    goals: Matrix
    memory: Memory
    stakes: Vector


def polished(
    learner: Learner, layers: Layers, teacher: Teacher, shield: ModelLaw, starts: PolishedRuns, steps: int
) -> Layers:
    """Each run has this many steps."""
    nominal, n = teacher.mpc.nominal, starts.states.shape[1]
    move, cost = nominal.held(nominal.stride())
    adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam(b2=0.99))

    def loss(layers: Layers, batch: PolishedRuns) -> Array:
        rest = batch.goals @ teacher.steady.T

        def wanted(z: Array, goals: Array) -> Array:
            return learner.output(jnp, layers, z - rest[:, :n], goals)

        law = replace(shield, xp=jnp, first=batch.memory, wanted=wanted)
        run = rollout(law, LinearPlant(move[:n]), Scenario(batch.states, steps, batch.goals), jnp)
        both = jnp.concatenate([run.x, run.u], axis=-1) - rest
        paid = ((both @ cost) * both).sum((0, 2))
        return jnp.log(batch.stakes @ (paid + nominal.value(run.following[-1] - rest[:, :n])))

    @jax.jit
    def trained(layers: Layers, batches: PolishedRuns) -> Layers:
        def step(k: Array, state: tuple[Layers, Any]) -> tuple[Layers, Any]:
            layers, memory = state
            gradient = jax.grad(loss)(layers, jax.tree.map(lambda part: part[k], batches))
            update, memory = adam.update(jax.tree.map(jnp.nan_to_num, gradient), memory)
            size = _RATE * jnp.minimum((k + 1) / 20, 1) * (1 - k / _STEPS)
            return projected(jax.tree.map(lambda old, change: old - size * change, layers, update)), memory

        return jax.lax.fori_loop(0, _STEPS, step, (layers, adam.init(layers)))[0]

    drawn = np.random.default_rng(0).integers(len(starts.states), size=(_STEPS, _BATCH))
    with own_settings():
        found = trained(layers, jax.tree.map(lambda part: part[drawn], starts))
    return jax.tree.map(lambda leaf: np.nan_to_num(np.asarray(leaf), posinf=0, neginf=0), found)
