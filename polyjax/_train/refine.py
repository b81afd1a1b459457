"""Levenberg-Marquardt steps on the loss.

Adam finds the rough shape; the worst case is decided by a few hundred rows, for which a second-order
method is far more precise. It runs in NumPy because the network's shape changes from round to round.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from polyjax._deadline import Deadline
from polyjax._model.network import Network
from polyjax._train.loss import Loss
from polyjax._types import Flags, Matrix, Vector

_MAX_ROWS, _MAX_SOFT_ROWS = 600, 200
_RESTRAINT = 0.1  # the curvature given to rows that are not urgent
_DECAY = 1e-9  # large weights that cancel would loosen the bound on rounding errors


class Residuals(NamedTuple):
    """A local model of the loss, `‖value + change‖²`.

    Each row is `out @ network(x)`, or the network's derivative along `along` where `is_value` is 0.
    """

    x: Matrix
    along: Matrix
    is_value: Vector
    out: Matrix
    value: Vector


def refine(
    network: Network, loss: Loss, power: int, steps: int, use_biases: bool, deadline: Deadline, hidden: bool = True
) -> Network:
    """Without `hidden`, only the last layer moves, which is a convex problem."""
    network = balanced(network)
    linear = linear_parameters(network, use_biases)
    free = linear | hidden
    theta, damping = flattened(network, use_biases), 1e-3
    decay = _DECAY * loss.of(np, network, power)

    def value_at(point: Vector) -> float:
        return loss.of(np, rebuilt(network, point, use_biases), power) + decay * point @ point

    value, slow = value_at(theta), 0
    for _ in range(steps):
        if not deadline.remaining or value < 1e-24 or slow >= 4:
            break
        current = rebuilt(network, theta, use_biases)
        rows = residuals(current, loss, power)
        J = parameter_jacobian(current, rows, use_biases)[:, free]
        curvature, gradient = J.T @ J, J.T @ rows.value + decay * theta[free]
        # The output is linear in the last layer, so that needs next to no damping.
        scale = (np.diag(curvature) + 1e-3 * np.diag(curvature).mean() + 1e-300) * np.where(linear, 1e-6, 1.0)[free]
        step = np.zeros(len(theta))
        for _ in range(12):
            try:
                step[free] = -cho_solve(cho_factor(curvature + np.diag(damping * scale + decay)), gradient)
                trial = value_at(theta + step)
            except (LinAlgError, ValueError):
                trial = np.inf
            if trial < value:
                break
            damping *= 8
        else:
            break
        while (further := value_at(theta + 2 * step)) < trial:  # a high power makes Newton's step short
            step, trial = 2 * step, further
        slow = slow + 1 if trial > value * (1 - 1e-3) else 0
        theta, value, damping = theta + step, trial, max(damping / 5, 1e-10)
    return rebuilt(network, theta, use_biases)


def residuals(network: Network, loss: Loss, power: int) -> Residuals:
    samples, n = loss.samples, loss.samples.x.shape[1]
    v = network(np, samples.x)
    u, count, m = samples.inputs(np, loss.limiter, v), len(v), v.shape[1]
    through = loss.limiter.jacobian(v)
    through += samples.leak[:, :, None] * (np.eye(m) - through)

    excess, size = samples.excess(u), np.sqrt(loss.worst_case(np, u, power))
    listed = np.flatnonzero(excess.ravel() > 0)
    listed = listed[np.argsort(-excess.ravel()[listed], kind="stable")]
    # The worst rows all count. A share of the others keeps the step from spoiling what is already good.
    listed = np.r_[listed[:_MAX_ROWS], listed[_MAX_ROWS :: max(1, len(listed) // _MAX_ROWS)]]
    state, row = np.unravel_index(listed, excess.shape)
    urgency = (excess[state, row] / size) ** (power - 2) / count
    weight = np.sqrt((power - 1) * urgency + _RESTRAINT / count)
    out = np.einsum("rm,rmk->rk", samples.slope[state, row], through[state]) * weight[:, None]
    x = samples.x[state]
    parts = [(x, x, np.ones(len(x)), out, urgency * excess[state, row] / weight)]

    if loss.imitation:
        some = np.arange(0, count, -(-count // _MAX_SOFT_ROWS))
        weight = np.sqrt(loss.imitation * samples.closeness[some] / len(some))
        x, difference = samples.x[some], (u - samples.target)[some]
        parts += [
            (x, x, np.ones(len(x)), through[some, k] * weight[:, None], weight * difference[:, k]) for k in range(m)
        ]
    if loss.jacobian:
        x, weight = loss.slopes.x, np.sqrt(loss.jacobian * loss.slopes.weight / len(loss.slopes.x))
        difference = network.jacobian(x) - loss.slopes.jacobian
        parts += [
            (x, 0 * x + np.eye(n)[j], np.zeros(len(x)), np.outer(weight, np.eye(m)[k]), weight * difference[:, k, j])
            for k, j in np.ndindex(m, n)
        ]
    return Residuals(*map(np.concatenate, zip(*parts)))


def sensitivities(network: Network, rows: Residuals) -> tuple[list[Matrix], list[Matrix]]:
    """For each layer, its input for each row, and the row's derivative in the layer's output."""
    inputs, active, state = [rows.along], [], rows.x
    for W, b in network.layers[:-1]:
        state = np.maximum(state @ W.T + b, 0)
        active.append(state > 0)
        inputs.append((inputs[-1] @ W.T + np.outer(rows.is_value, b)) * active[-1])
    pulls = [rows.out]
    for W, on in zip(network.weights[:0:-1], active[::-1]):
        pulls.insert(0, pulls[0] @ W * on)
    return inputs, pulls


def parameter_jacobian(network: Network, rows: Residuals, use_biases: bool) -> Matrix:
    inputs, pulls = sensitivities(network, rows)
    blocks = [
        (pull[:, :, None] * h[:, None]).reshape(len(h), pull.shape[1] * h.shape[1]) for h, pull in zip(inputs, pulls)
    ]
    return np.hstack(blocks + [pull * rows.is_value[:, None] for pull in pulls] * use_biases)


def linear_parameters(network: Network, use_biases: bool) -> Flags:
    """Which entries of the flattened network belong to the last layer."""
    marked = [tuple(0 * array + (array is arrays[-1]) for array in arrays) for arrays in network]
    return flattened(Network(*marked), use_biases) > 0


def flattened(network: Network, use_biases: bool) -> Vector:
    return np.concatenate([array.ravel() for array in network.weights + network.biases * use_biases])


def rebuilt(like: Network, theta: Vector, use_biases: bool) -> Network:
    arrays, start = [], 0
    for array in like.weights + like.biases * use_biases:
        arrays.append(theta[start : start + array.size].reshape(array.shape))
        start += array.size
    depth = len(like.weights)
    return Network(tuple(arrays[:depth]), tuple(arrays[depth:]) or like.biases)


def balanced(network: Network) -> Network:
    """The same function, with each neuron's weights in and out of equal size."""
    weights, biases = list(network.weights), list(network.biases)
    for k in list(range(len(weights) - 1)) * 3:
        into, out = np.hypot(np.linalg.norm(weights[k], axis=1), biases[k]), np.linalg.norm(weights[k + 1], axis=0)
        factor = np.sqrt((out + 1e-3 * into + 1e-300) / (into + 1e-3 * out + 1e-300))
        weights[k], biases[k], weights[k + 1] = (
            weights[k] * factor[:, None],
            biases[k] * factor,
            weights[k + 1] / factor,
        )
    return Network(tuple(weights), tuple(biases))
