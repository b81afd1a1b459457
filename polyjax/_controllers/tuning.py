"""H and P for the least cost, by gradient steps through the selection controller on rollouts of the mean plant."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from polyjax._controllers.defaults import in_user_units, least_cost, stage_weights
from polyjax._controllers.reference import Reference
from polyjax._deadline import Deadline
from polyjax._geometry.uniform import spread
from polyjax._loop.linear import LinearPlant
from polyjax._loop.rollout import Samples, Scenario, rollout
from polyjax._model.model import Model
from polyjax._problem.options import ControllerOptions
from polyjax._progress import advance
from polyjax._sets.frame import Frame
from polyjax._types import Matrix, States, Vector

_STARTS, _MAX_HORIZON, _LEFT_OVER = 96, 400, 0.005  # a rollout ends when this share of its cost is left
_ENTRIES = 4e8  # rows times states times steps, over all the rollouts
_STEPS, _FIRST_STEP, _PATIENCE = 40, 0.15, 6
_WORTHWHILE = 0.995  # of the cost. Less of a gain leaves the weights as they were


def tuned_weights(model: Model, frame: Frame, start: ControllerOptions, deadline: Deadline) -> ControllerOptions:
    """The best weights met on the way from `start`. Call it under `own_settings`.

    On a set that is fitted to a gain, the contraction rows stay slack: there is no room for the error of a network
    that had to imitate them.
    """
    reference = Reference(frame, start)
    selection, (n, m) = reference.selection, frame.plant.B.shape[1:]
    W, X = stage_weights(model, frame), least_cost(model, frame).X
    plant = LinearPlant(np.hstack([frame.plant.A.mean(0), frame.plant.B.mean(0)]))
    starts = spread(frame.F, frame.shape, _STARTS, 20_000).inside
    horizon, visited, paid = _rolled_out(reference, plant, W, X, starts)
    if not paid > (1 + 10 * (1 - _WORTHWHILE) * (frame.gain is not None)) * ((starts @ X) * starts).sum() / _WORTHWHILE:
        return start
    # A step of length one in these coordinates changes the cost by about its own size.
    root, gain = np.linalg.cholesky(selection.H), selection.whitened(np).K
    right = np.sqrt(paid) * np.linalg.inv(np.linalg.cholesky(visited + 1e-9 * np.trace(visited) * np.eye(n)))
    left = np.linalg.inv(root).T

    def weights(point: Array) -> tuple[Array, Array]:
        on_gain, on_root = point[: m * n].reshape(m, n), point[m * n :].reshape(m, m)
        factor = root @ (jnp.tril(on_root, -1) + jnp.diag(jnp.exp(jnp.diag(on_root))))
        return jnp.asarray(factor @ factor.T), jnp.asarray(gain + left @ on_gain @ right)

    def cost(point: Array) -> Array:
        H, K = weights(point)
        controller = selection._replace(H=H, P=-K.T @ H)
        controller = jax.tree.map(jnp.asarray, controller)

        @jax.checkpoint
        def law(x: Array) -> Array:
            return controller.solve(jnp, x, jax.lax.stop_gradient, while_loop=jax.lax.while_loop)[0]

        run = rollout(law, plant, Scenario(starts, horizon), jnp)
        both, x = jnp.concatenate([run.x, run.u], axis=-1), run.following[-1]
        return (((both @ W) * both).sum() + ((x @ X) * x).sum()) / paid

    steps = int(np.clip(_ENTRIES / (horizon * len(starts) * len(selection.constant) * m), _PATIENCE, _STEPS))
    met = _descent(jax.jit(jax.value_and_grad(cost)), m * (n + m), steps, deadline)
    for value, point in sorted(met, key=lambda entry: entry[0])[: _PATIENCE if frame.gain is None else _STEPS]:
        if value < _WORTHWHILE * met[0][0]:
            tuned = in_user_units(start, frame, *(np.asarray(part) for part in weights(jnp.asarray(point))))
            if reference.plain is None or frame.gain is None or Reference(frame, tuned).plain is not None:
                return tuned
    return start


def _rolled_out(reference: Reference, plant: LinearPlant, W: Matrix, X: Matrix, x: States) -> tuple[int, Matrix, float]:
    """How many steps hold nearly all of the cost, the scatter of the states on the way, and that cost."""
    visited = np.zeros_like(X)
    paid = 0.0
    for sample in Samples(lambda x: reference.selection.solve(np, x)[0], plant, Scenario(x, _MAX_HORIZON)):
        both = np.hstack([sample.x, sample.u])
        visited += sample.x.T @ sample.x
        paid += float(((both @ W) * both).sum())
        left = float(((sample.following @ X) * sample.following).sum())
        if sample.step and not left > _LEFT_OVER * paid:
            break
    return sample.step + 1, visited, paid + left


def _descent(with_slope: jax.stages.Wrapped, size: int, steps: int, deadline: Deadline) -> list[tuple[float, Vector]]:
    """The points met, with their values. Steps have a set length, since thin regions make the slope's size erratic."""
    point, heading, length, met = np.zeros(size), np.zeros(size), _FIRST_STEP, list[tuple[float, Vector]]()
    while len(met) < steps and (not met or deadline.remaining):
        advance()
        value, slope = (np.asarray(part) for part in with_slope(jnp.asarray(point)))
        if not np.isfinite(value) or not np.isfinite(slope).all() or not slope.any():
            break
        length *= 1.3 if not met or value < met[-1][0] else 0.5
        met.append((float(value), point))
        values = [entry[0] for entry in met]
        if len(met) > _PATIENCE and min(values[-_PATIENCE:]) > 0.999 * min(values[:-_PATIENCE]):
            break
        heading = 0.5 * heading + slope / np.linalg.norm(slope)
        point = point - min(length, 0.5) * heading
    return met
