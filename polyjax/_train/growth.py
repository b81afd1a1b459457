"""Placing new neurons where the error is, and removing those that do nothing.

A wedge with no neuron near it gives no gradient. So thousands of candidate neurons are drawn with their
kinks through the worst states, and those that explain most of what the other weights cannot are added.
They join with outgoing weights of zero, which leaves the function as it is.
"""

import numpy as np

from polyjax._model.network import Network
from polyjax._train.loss import Loss
from polyjax._train.refine import linear_parameters, parameter_jacobian, residuals, sensitivities
from polyjax._types import Indices, Matrix, Vector

_CANDIDATES, _POWER = 2000, 4


def widened(
    network: Network, loss: Loss, layer: int, count: int, use_biases: bool, rng: np.random.Generator
) -> Network:
    """The network with `count` more neurons in this hidden layer."""
    rows = residuals(network, loss._replace(imitation=0.0, jacobian=0.0), _POWER)
    inputs, pulls = sensitivities(network, rows)
    h, pull = inputs[layer], pulls[layer + 1]
    if len(h):
        W, b = _candidates(
            h, np.abs(rows.value * np.linalg.norm(rows.out, axis=1)), network.layers[layer], use_biases, rng
        )
        effects = np.maximum(h @ W.T + b, 0)
        # Each candidate is tried as an input of the neuron above that it would help most.
        gains = ((pull * rows.value[:, None]).T @ effects) ** 2 / ((pull**2).T @ effects**2 + 1e-300)
        J = parameter_jacobian(network, rows, use_biases)[:, linear_parameters(network, use_biases)]
        chosen = _most_useful(effects * pull[:, gains.argmax(0)], J, rows.value, count)
        W, b = W[chosen], b[chosen]
    else:  # nothing is left to correct
        W, b = rng.normal(size=(count, h.shape[1])), np.zeros(count)
    size = np.hypot(np.linalg.norm(W, axis=1), b) + 1e-300
    weights, biases = list(network.weights), list(network.biases)
    weights[layer], biases[layer] = np.vstack([weights[layer], W / size[:, None]]), np.r_[biases[layer], b / size]
    weights[layer + 1] = np.pad(weights[layer + 1], ((0, 0), (0, count)))
    return Network(tuple(weights), tuple(biases))


def _candidates(
    h: Matrix, urgency: Vector, existing: tuple[Matrix, Vector], use_biases: bool, rng: np.random.Generator
) -> tuple[Matrix, Vector]:
    """Neurons on the inputs h, most with a kink at one of the urgent rows.

    Those with few inputs bring few other kinks. Near copies of existing neurons form steep ramps with
    them. Those that pass one input on supply the kinks of the layer below.
    """
    size, width = np.abs(h).max(0) + 1e-9, h.shape[1]
    h = np.column_stack([h / size, np.full(len(h), 0.5 * use_biases)])
    share = urgency / (urgency.sum() + 1e-300) + 0.3 / len(h)
    anchors = h[rng.choice(len(h), _CANDIDATES, p=share / share.sum())]
    order = np.argsort(np.argsort(rng.random(anchors.shape) + (anchors == 0), axis=1), axis=1)
    used = order < rng.choice([2, 2, 3, 4, width + 1], (_CANDIDATES, 1))
    W = rng.normal(size=anchors.shape) * used
    neurons = np.column_stack([existing[0] * size, 2 * existing[1]])
    neurons /= np.linalg.norm(neurons, axis=1, keepdims=True) + 1e-300
    copies = _CANDIDATES // 4
    distance = np.abs(anchors[:copies] @ neurons.T) / (np.abs(anchors[:copies]) @ np.abs(neurons).T + 1e-300)
    nearest = (distance + 0.1 * rng.random(distance.shape) + (distance == 0)).argmin(1)
    W[:copies], used[:copies] = neurons[nearest], neurons[nearest] != 0
    W -= anchors * used * ((W * anchors).sum(1) / ((anchors**2 * used).sum(1) + 1e-300))[:, None]
    W = np.vstack([W, np.eye(width, width + 1)])
    return W[:, :-1] / size, W[:, -1] * 0.5 * use_biases


def _most_useful(effects: Matrix, J: Matrix, value: Vector, count: int) -> Indices:
    """Greedy least squares, after removing what the last layer's weights can do by themselves."""
    basis, spread, _ = np.linalg.svd(J, full_matrices=False)
    basis = basis[:, spread > 1e-6 * spread[0]]
    guard = 1e-9 * (effects**2).sum(0) + 1e-12 * (effects**2).sum(0).max() + 1e-300
    effects, value = effects - basis @ (basis.T @ effects), value - basis @ (basis.T @ value)
    chosen = []
    for _ in range(count):
        chosen.append(((value @ effects) ** 2 / (np.einsum("rc,rc->c", effects, effects) + guard)).argmax())
        unit = effects[:, chosen[-1]] / (np.linalg.norm(effects[:, chosen[-1]]) + 1e-300)
        effects -= np.outer(unit, unit @ effects)
        value = value - unit * (unit @ value)
    return np.array(chosen)


def narrowed(network: Network, x: np.ndarray, layer: int, count: int) -> Network:
    """Without the neurons of this layer that the others can best stand in for, by least squares."""
    weights, biases = list(network.weights), list(network.biases)
    h = np.maximum(Network(network.weights[: layer + 1], network.biases[: layer + 1])(np, x), 0)
    for _ in range(count):
        gram = h.T @ h
        inverse = np.linalg.inv(gram + (1e-10 * np.trace(gram) + 1e-30) * np.eye(len(gram)))
        k = ((weights[layer + 1] ** 2).sum(0) / np.diag(inverse)).argmin()
        above = weights[layer + 1] - np.outer(weights[layer + 1][:, k], inverse[k] / inverse[k, k])
        weights[layer], biases[layer] = np.delete(weights[layer], k, 0), np.delete(biases[layer], k)
        weights[layer + 1], h = np.delete(above, k, 1), np.delete(h, k, 1)
    return Network(tuple(weights), tuple(biases))
