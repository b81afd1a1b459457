"""A network that imitates the teacher, most of all where it has failed."""

from itertools import pairwise
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._region.arena import Arena
from polyjax._region.teacher import LOST, Teacher
from polyjax._types import AnyArray, Flags, Matrix, States, Vector

_SAMPLES = 2**15
_BATCH = 256
_STEPS = 12_000  # in a round
_FIRST_RATE, _LATER_RATE = 1e-2, 4e-3
_SPREAD = 4.0  # the limits are this far out for the network in training
_BEYOND = 0.15  # of the input's half range: how far past a limit the network is to go where the teacher is on it
_QUADRATIC = 0.1  # a miss costs its square up to this, and its size beyond
_NEAREST = 0.004  # of the limits: the scale of the samples that are nearest to the operating point
_FAILED_SHARE = 0.3  # of each batch, for the states at which a network has failed
_NEARER = 0.1  # what is left of the weight of the far states, each time that the operating point is not held


class Lessons(NamedTuple):
    """Scaled states, the range that each output should be in, how much that counts, and where the teacher is linear."""

    z: Matrix
    least: Matrix
    most: Matrix
    weight: Vector
    near: Flags


class Student:
    """Its network gives exactly the resting input at the operating point, up to rounding."""

    def __init__(self, arena: Arena, teacher: Teacher, hidden: tuple[int, ...], seed: int) -> None:
        self._arena = arena
        self._teacher = teacher
        self._rng = rng = np.random.default_rng(seed)
        self._state_unit = arena.half / _SPREAD
        self._input_unit = np.ptp(arena.inputs, axis=0) / 2
        self._network = _initial([len(arena.origin), *hidden, len(arena.resting)], rng)
        scales = np.geomspace(_NEAREST, 0.5, _SAMPLES // 3)[:, None]
        near = arena.origin + scales * (arena.uniform(len(scales), rng) - arena.origin)
        self._usual = self._lessons(np.vstack([arena.uniform(_SAMPLES, rng), near]))
        self._failed = Lessons(*(part[:0] for part in self._usual))
        self._rate = _FIRST_RATE
        self._far = 1.0

    def remember(self, failed: States) -> None:
        self._failed = Lessons(*map(np.concatenate, zip(self._failed, self._lessons(failed))))

    def look_nearer(self) -> None:
        """For a network that does not even hold the operating point, since it is too small for all that it is shown."""
        self._far *= _NEARER
        self._rate = _FIRST_RATE

    def trained(self) -> Network:
        """After one more round. It is in deviations from the operating point."""
        lessons = Lessons(*map(np.concatenate, zip(self._usual, self._failed)))
        usual = len(self._usual.z)
        chances = lessons.weight / lessons.weight[:usual].sum()
        if chances[usual:].any():
            chances[usual:] *= _FAILED_SHARE / (1 - _FAILED_SHARE) / chances[usual:].sum()
        chances[~lessons.near] *= self._far
        drawn = self._rng.choice(len(chances), _SAMPLES * 8, p=chances / chances.sum())
        table = tuple(part[drawn].astype(np.float32).reshape(-1, _BATCH, part.shape[1]) for part in lessons[:3])
        with own_settings(x64=False):
            self._network = jax.tree.map(np.asarray, _fitted(self._network, table, self._rate))
        self._rate = _LATER_RATE
        network = jax.tree.map(lambda array: array.astype(float), self._network)
        last = network.biases[-1] - network(np, np.zeros(len(self._state_unit)))
        return Network(network.weights, (*network.biases[:-1], last)).scaled(1 / self._state_unit, 1 / self._input_unit)

    def _lessons(self, x: States) -> Lessons:
        arena, advice = self._arena, self._teacher.advice(x)
        wanted = (advice.u - arena.resting) / self._input_unit
        at_lower, at_upper = np.abs(advice.u - arena.inputs[:, None]) < 0.02 * self._input_unit
        least = np.where(at_lower, -np.inf, wanted + _BEYOND * at_upper)
        most = np.where(at_upper, np.inf, wanted - _BEYOND * at_lower)
        weight = np.sqrt(advice.stake.clip(0.25, 64)) * (advice.value < 0.98 * LOST)
        near = self._teacher.is_linear(x)
        return Lessons((x - arena.origin) / self._state_unit, least, most, np.where(near, 2.0, weight), near)


def _initial(sizes: list[int], rng: np.random.Generator) -> Network:
    """The first layer's kinks are spread over the limits."""
    weights = [rng.normal(0, np.sqrt(1 / before), (after, before)) for before, after in pairwise(sizes)]
    biases = [np.zeros(size) for size in sizes[1:]]
    biases[0] = -(weights[0] * rng.uniform(-0.7 * _SPREAD, 0.7 * _SPREAD, weights[0].shape)).sum(1)
    weights[-1] *= 0.1
    return jax.tree.map(np.float32, Network(tuple(weights), tuple(biases)))


def _loss(network: Network, z: AnyArray, least: AnyArray, most: AnyArray) -> AnyArray:
    values = network(jnp, jnp.concatenate([z, 0 * z[:1]]))
    v = values[:-1] - values[-1]
    return optax.huber_loss(v - jnp.clip(v, least, most), delta=_QUADRATIC).mean()


@jax.jit
def _fitted(network: Network, batches: tuple[AnyArray, ...], rate: float) -> Network:
    optimiser = optax.adam(lambda step: rate * optax.cosine_decay_schedule(1.0, _STEPS, 0.01)(step))

    def step(k: int, carried: tuple[Network, optax.OptState]) -> tuple[Network, optax.OptState]:
        network, state = carried
        slopes = jax.grad(_loss)(network, *(part[k % len(part)] for part in batches))
        change, state = optimiser.update(slopes, state)
        return optax.apply_updates(network, change), state

    return jax.lax.fori_loop(0, _STEPS, step, (network, optimiser.init(network)))[0]
