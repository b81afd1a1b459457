"""Fitting the network that stands before a shield to MPC's inputs, by Adam.

The network is a gain on the distance from rest, and one or two layers that correct it. Their biases keep every neuron
off near rest, whatever the set point, so there the law is that gain and leaves no offset.

The loss estimates what the loop costs over MPC: a miss d of the input costs `d'Hd`, with the Riccati equation's H, and
at a limit also its multiplier times d. A miss beyond a limit that MPC's input is at costs nothing.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Float

from polyjax._jax_settings import own_settings
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._mpc.targets import Targets, Teacher
from polyjax._types import AnyArray, Matrix, Namespace, Vector

_SAMPLES, _BATCH = 32768, 256  # drawn anew for each fit, so that compiled code is used again
_PROBED, _IDLE = 16, 0.002  # batches in which neurons are looked at, and the share of them that one must be on in
_STEP = (
    0.15  # the unit of a neuron's effect, over that of the gain: with more, Adam's steps switch neurons off for good
)
_DAMPING = 0.015  # of H's diagonal, added to it; misses that nearly cancel still wake the shield
_LINEAR = 0.5  # of the way to the nearest limit under the gain: no neuron is on before that
_AT_LIMIT = 1e-6  # of the input's size


class Layer(NamedTuple):
    """It adds `O relu(W y − b − least)` to the output, where `least` keeps the neurons off near rest."""

    W: Float[AnyArray, "neurons features"]
    b: Float[AnyArray, " neurons"]
    O: Float[AnyArray, "m neurons"]


Layers = tuple[Layer, ...]


class _Scales(NamedTuple):
    """The first layer reads the distance from rest, in which the samples are round, and the set point in its unit box.

    A later one reads the gain's input in units of `gain`, and the layer before it. Near rest, each feature is within
    its entry of `near`.
    """

    gain: Float[AnyArray, " m"]
    near: Float[AnyArray, " n+q"]
    near_input: Float[AnyArray, " m"]
    H: Float[AnyArray, "m m"]
    lower: Float[AnyArray, " m"]
    upper: Float[AnyArray, " m"]


class _Samples(NamedTuple):
    """Samples are the last axis. Inputs are in units of their limits."""

    features: Float[AnyArray, "*batches n+q samples"]
    linear: Float[AnyArray, "*batches m samples"]
    inputs: Float[AnyArray, "*batches m samples"]
    slopes: Float[AnyArray, "*batches m samples"]
    weights: Float[AnyArray, "*batches samples"]


def _least(xp: Namespace, W: AnyArray, scales: _Scales, first: bool) -> AnyArray:
    near = scales.near if first else scales.near_input
    return xp.abs(W[:, : len(near)]) @ near


def _hidden(xp: Namespace, layer: Layer, scales: _Scales, features: AnyArray, first: bool) -> AnyArray:
    return xp.maximum(layer.W @ features - (layer.b + _least(xp, layer.W, scales, first))[:, None], 0)


def _output(xp: Namespace, layers: Layers, scales: _Scales, features: AnyArray, linear: AnyArray) -> AnyArray:
    gain, output = scales.gain[:, None], linear
    for k, layer in enumerate(layers):
        hidden = _hidden(xp, layer, scales, features, k == 0)
        features, output = xp.concatenate([linear / gain, hidden]), output + _STEP * gain * (layer.O @ hidden)
    return output


def projected(layers: Layers) -> Layers:
    """With every neuron off near rest again."""
    return tuple(layer._replace(b=jnp.maximum(layer.b, 0)) for layer in layers)


def _losses(xp: Namespace, layers: Layers, scales: _Scales, samples: _Samples) -> AnyArray:
    output = _output(xp, layers, scales, samples.features, samples.linear)
    lower, upper = scales.lower[:, None], scales.upper[:, None]
    above = xp.log1p(xp.maximum(output - upper, 0)) * (samples.inputs < upper - _AT_LIMIT)
    below = xp.log1p(xp.maximum(lower - output, 0)) * (samples.inputs > lower + _AT_LIMIT)
    miss = xp.clip(output, lower, upper) - samples.inputs + above - below
    return samples.weights * (miss * (scales.H @ miss + samples.slopes)).sum(0)


@jax.jit
def _trained(layers: Layers, scales: _Scales, batches: _Samples, steps: int, rate: float) -> Layers:
    adam = optax.scale_by_adam(b2=0.995, eps=1e-12)

    def step(k: Array, state: tuple[Layers, optax.OptState]) -> tuple[Layers, optax.OptState]:
        layers, memory = state
        batch = jax.tree.map(lambda part: part[k % len(part)], batches)
        update, memory = adam.update(
            jax.grad(lambda layers: _losses(jnp, layers, scales, batch).mean())(layers), memory
        )
        size = rate * jnp.minimum((k + 1) / 100, 1) * (0.002 + (1 - k / steps) ** 2)
        return projected(jax.tree.map(lambda old, change: old - size * change, layers, update)), memory

    return jax.lax.fori_loop(0, steps, step, (layers, adam.init(layers)))[0]


class Learner:
    """`K` is the gain near rest. The first targets fix the coordinates."""

    def __init__(self, model: Model, teacher: Teacher, K: Matrix, first: Targets, seed: int) -> None:
        nominal, set_point, n = teacher.mpc.nominal, model.set_point, model.plant.states
        self._rng, self._steady, self._K = np.random.default_rng([seed, 2]), teacher.steady, K
        low, high = set_point.lower, set_point.upper
        self._middle, self._half = (high + low) / 2, (high - low) / 2
        errors = first.errors / nominal.size
        scatter = errors.T @ errors / len(errors)
        spread = np.diag(scatter) + 1e-12 * np.diag(scatter).max()
        shape = nominal.size[:, None] * np.linalg.cholesky(scatter + 1e-4 * np.diag(spread))
        sides = np.array(model.plant.input.axis_crossings())
        reach = np.linalg.norm(K @ shape, axis=1)
        unit = np.where(np.isfinite(sides), np.abs(sides), 0).max(0)
        self._unit = unit = np.where(unit > 0, unit, np.where(reach > 0, reach, 1.0))
        self._round, self._mirrored = np.linalg.inv(shape), _is_mirrored(teacher, self._middle)
        rows = teacher.mpc.limits.rows
        room = teacher.mpc.limits.bounds - set_point.support(rows @ self._steady)
        use = np.abs(rows @ np.vstack([shape, K @ shape])).sum(1)
        near = _LINEAR * np.min(room[room > 0] / np.maximum(use[room > 0], 1e-300), initial=0.2)
        gain, resting = np.maximum(reach / unit, 1.0), self._steady[n:]
        near_input = near * np.abs(K @ shape).sum(1) + np.abs(resting) @ np.maximum(-low, high)
        H = (nominal.W[n:, n:] + nominal.B.T @ nominal.X @ nominal.B) * np.outer(unit, unit)
        H += _DAMPING * np.diag(np.diag(H))
        near = np.r_[np.full(n, near), np.ones(len(low))]
        self._scales = _Scales(gain, near, near_input / unit / gain, H, *np.clip(sides / unit, -1e9, 1e9))

    def trained(self, widths: tuple[int, ...], layers: Layers, targets: Targets, steps: int, rate: float) -> Layers:
        """From these layers, which may be narrower or missing."""
        batches = self._batches(layers, targets)
        samples = _Samples(*(np.concatenate(part[:_PROBED], axis=-1) for part in batches))
        arguments = self._renewed(widths, layers, samples), self._scales, batches
        with own_settings(x64=False):
            found = _trained(*jax.tree.map(lambda leaf: np.asarray(leaf, np.float32), arguments), steps, rate)
        return jax.tree.map(lambda leaf: np.nan_to_num(np.asarray(leaf, float), posinf=0, neginf=0), found)

    def _renewed(self, widths: tuple[int, ...], layers: Layers, samples: _Samples) -> Layers:
        """New neurons, and those that are never on, face samples with a large loss. They add nothing yet."""
        scales, rng, features, renewed = self._scales, self._rng, samples.features, list[Layer]()
        odds = np.sqrt(np.maximum(_losses(np, layers, scales, samples), 0)) + 1e-300
        for k, width in enumerate(widths):
            W, b, O = np.zeros((width, len(features))), np.zeros(width), np.zeros((len(self._unit), width))
            if k < len(layers):
                count, known = layers[k].W.shape
                W[:count, :known], b[:count], O[:, :count] = layers[k]
            idle = (_hidden(np, Layer(W, b, O), scales, features, k == 0) > 0).mean(1) < _IDLE
            faced = features[:, rng.choice(len(odds), idle.sum(), p=odds / odds.sum())].T
            read = np.arange(len(features)) < (len(features) if k else len(self._round))
            rows = _unit_rows(faced * read) + _unit_rows(rng.normal(size=faced.shape) * read)
            W[idle], O[:, idle] = _unit_rows(rows), 0.0
            b[idle] = np.maximum(rng.uniform(0, 0.7, len(faced)) * (W[idle] * faced).sum(1), 0)
            renewed.append(layer := Layer(W, b, O))
            features = np.vstack([samples.linear / scales.gain[:, None], _hidden(np, layer, scales, features, k == 0)])
        return tuple(renewed)

    def network(self, layers: Layers) -> Network:
        """On (z, set point). The output so far passes each hidden layer as a pair of neurons."""
        (n, q), m, scales = (len(self._round), len(self._half)), len(self._unit), self._scales
        # Each of these is an affine map of what the present layer of the network reads, with its constant last.
        errors = np.hstack([np.eye(n), -self._steady[:n], np.zeros((n, 1))])
        goals = np.hstack([np.zeros((q, n)), np.eye(q), -self._middle[:, None]]) / self._half[:, None]
        output = self._K @ errors + np.pad(self._steady[n:], ((0, 0), (n, 1)))
        features, size, maps = np.vstack([self._round @ errors, goals]), (scales.gain * self._unit)[:, None], []
        for k, (W, b, O) in enumerate(layers):
            neurons = W @ features
            neurons[:, -1] -= b + _least(np, W, scales, k == 0)
            maps.append(np.vstack([output, -output, neurons]))
            above, below, hidden = np.split(np.eye(2 * m + len(b), 2 * m + len(b) + 1), [m, 2 * m])
            features, output = np.vstack([(above - below) / size, hidden]), above - below + _STEP * size * O @ hidden
        return Network.checked([(M[:, :-1], M[:, -1]) for M in (*maps, output)])

    def output(self, xp: Namespace, layers: Layers, errors: AnyArray, goals: AnyArray) -> AnyArray:
        """What the network gives at these distances from the set points' steady states."""
        return _output(xp, layers, self._scales, *self._read(xp, errors, goals)).T * self._unit

    def _read(self, xp: Namespace, errors: AnyArray, goals: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The first layer's features, and the gain's input."""
        features = xp.concatenate([errors @ self._round.T, (goals - self._middle) / self._half], axis=1)
        return features.T, ((errors @ self._K.T + goals @ self._steady[len(self._round) :].T) / self._unit).T

    def _samples(self, targets: Targets) -> _Samples:
        inputs = (targets.inputs + targets.goals @ self._steady[len(self._round) :].T) / self._unit
        features, linear = self._read(np, targets.errors, targets.goals)
        return _Samples(features, linear, inputs.T, (targets.slopes * self._unit).T, targets.weights)

    def _batches(self, layers: Layers, targets: Targets) -> _Samples:
        """Samples are drawn the more often the more is at stake in them, and then weigh the less."""
        if self._mirrored:
            targets = Targets.joined([targets, Targets._make([*(-part for part in targets[:-1]), targets.weights])])
        samples = self._samples(targets)
        lost = np.maximum(_losses(np, layers, self._scales, samples), 0)
        steep = samples.weights * np.abs(samples.slopes).sum(0)
        odds = _share(_share(np.sqrt(samples.weights)) + 2 * _share(np.sqrt(lost)) + _share(steep))
        drawn = self._rng.choice(len(odds), (_SAMPLES // _BATCH, _BATCH), p=odds)
        samples = samples._replace(weights=samples.weights / (len(odds) * odds))
        return _Samples._make(np.moveaxis(part[..., drawn], -2, 0) for part in samples)


def _share(values: Vector) -> Vector:
    return values / max(values.sum(), 1e-300)


def _is_mirrored(teacher: Teacher, middle: AnyArray) -> bool:
    """Whether MPC's law is odd."""
    limits = teacher.mpc.limits
    rows = {(*row, bound) for row, bound in zip(limits.rows, limits.bounds)}
    return not middle.any() and all((*-row, bound) in rows for row, bound in zip(limits.rows, limits.bounds))


def _unit_rows(rows: Matrix) -> Matrix:
    return rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
