"""The law of a certificate as exact numbers, and the worst that can follow it."""

from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity, inverse, product, reduced
from ..plant.tables import Plant, Side

Face = tuple[Exact, Exact]


class Layer(NamedTuple):
    """`clip(W v + b, lower, upper)`. A ReLU is the clip to [0, ∞), and a linear unit has two open sides."""

    W: Exact
    b: Exact
    lower: list[Side]
    upper: list[Side]


class NetworkLoop(NamedTuple):
    """A plant and a law: layers, then perhaps a projection."""

    plant: Plant
    stored: list[Layer]  # as in network.npz
    layers: list[Layer]  # the same function, with pairs of ReLUs folded into linear units
    faces: list[Face]
    slope: Exact  # |w(y) − w(z)| <= slope @ |y − z|


def read_loop(plant: Plant, weights: Mapping[str, Any], fold: bool = True) -> NetworkLoop:
    layers, (width, m) = [], plant.B.shape[1:]
    for k in range(len(weights) // 2):
        W, b = exact(weights[f"W{k}"]), exact(weights[f"b{k}"])
        if W.shape != (len(b), width) or b.ndim != 1:
            raise Rejected(f"the shapes of W{k} and b{k} do not fit")
        layers.append(Layer(W, b, [Fraction(0)] * len(b), [None] * len(b)))
        width = len(b)
    if not layers or width != m or len(weights) % 2:
        raise Rejected("the network does not fit the plant")
    layers[-1] = Layer(*layers[-1][:2], *(plant.box or ([None] * m, [None] * m)))
    projected = plant.box is None and plant.enforce in ("clip", "project")
    faces = projection_faces(plant.input[:, :-1], -plant.input[:, -1]) if projected else []
    shipped = folded(layers) if fold else layers
    slope = _slope(shipped)
    # A projection lengthens no difference in the Euclidean norm.
    return NetworkLoop(plant, layers, shipped, faces, slope.sum(0) + 0 * slope if faces else slope)


def folded(layers: list[Layer]) -> list[Layer]:
    """relu(a) − relu(−a) = a, so two neurons with opposite weights, in and out, are one linear unit."""
    layers = list(layers)
    for k in range(len(layers) - 1):
        (W, b, lower, upper), above = layers[k], layers[k + 1]
        waiting: dict[tuple[Fraction, ...], int] = {}
        kept, lower = [], list(lower)
        for unit, weights in enumerate(np.column_stack([W, b, above.W.T])):
            if (twin := waiting.pop(tuple(-weights), None)) is None:
                waiting[tuple(weights)] = unit
                kept.append(unit)
            else:
                lower[twin] = None
        layers[k] = Layer(W[kept], b[kept], [lower[unit] for unit in kept], upper[: len(kept)])
        layers[k + 1] = above._replace(W=above.W[:, kept])
    return layers


def _slope(layers: list[Layer]) -> Exact:
    """The largest magnitudes in the Jacobian, by intervals: a clip multiplies its row by something from 0 to 1."""
    least = most = identity(layers[0].W.shape[1])
    for W, _, lower, upper in layers:
        plus, minus = np.maximum(W, 0), np.minimum(W, 0)
        both = product(np.block([[plus, minus], [minus, plus]]), np.vstack([least, most]))
        least, most = np.split(both, 2)
        bent = np.array([sides != (None, None) for sides in zip(lower, upper)])[:, None]
        least, most = np.where(bent, np.minimum(least, 0), least), np.where(bent, np.maximum(most, 0), most)
    return np.maximum(most, -least)


def successors(loop: NetworkLoop, F: Exact) -> tuple[Exact, Exact]:
    """Rows on (z, w, 1) whose largest is Ψ(z+), for the worst model, disturbance and noise; and for each, the
    most that it can gain from an error in each entry of w. The gap's terms in z and w are left to `gap_rate`.
    """
    plant, (size, m) = loop.plant, loop.plant.B.shape[1:]
    rows = product(F, np.concatenate([plant.A, plant.B, plant.E], axis=2))
    sensitivity, FE = np.abs(rows[..., size : size + m]), rows[..., size + m :]
    push = np.maximum(FE * plant.least, FE * plant.most).sum(2)
    if plant.gap.any():
        gap = product(np.abs(F), plant.gap[:, size:])
        sensitivity, push = sensitivity + gap[:, :m], push + gap[:, m:] @ np.maximum(plant.most, -plant.least)
    if plant.noise.any():
        push = push + product(sensitivity, loop.slope @ plant.noise)
    table = np.concatenate([rows[..., : size + m], push[..., None]], axis=2)
    return table.reshape(-1, size + m + 1), sensitivity.reshape(-1, m)


def gap_rate(loop: NetworkLoop, F: Exact, reach: Exact, radius: Fraction) -> Fraction:
    """The most that the gap adds to Ψ(z+) / t, where `|z| <= reach * t` and `t >= radius`."""
    plant, (size, m) = loop.plant, loop.plant.B.shape[1:]
    if not plant.gap[:, : size + m].any():
        return Fraction(0)
    resting, gain = np.abs(evaluate(loop, 0 * reach)[1]), loop.slope @ reach
    if radius:
        gain = gain + resting / radius
        for k, sides in enumerate(zip(*plant.box) if plant.box else ()):
            gain[k] = gain[k] if None in sides else min(gain[k], max(map(abs, sides)) / radius)  # type: ignore[arg-type]
    elif (plant.gap[:, size : size + m] @ resting).any():
        raise Rejected("the law's input at the origin is not zero")
    return product(np.abs(F), plant.gap[:, : size + m] @ np.r_[reach, gain]).max()


def projection_faces(D: Any, c: Any) -> list[Face]:
    """The Euclidean projection onto `{D u <= c}`: it is `image @ (v, 1)` where `conditions @ (v, 1) <= 0`.

    Each pair `(conditions, image)` is the KKT system of some independent rows. Every v has a solution
    with independent rows, and those extend to a basis of a minimal face, so the pairs cover all v.
    """
    limits = np.column_stack([exact(D), -exact(c)])
    m = limits.shape[1] - 1
    limits = limits / np.abs(limits[:, :m]).max(1, keepdims=True)

    def face(active: tuple[int, ...]) -> Face | None:
        rows = limits[list(active)]
        if (gram := inverse(rows[:, :m] @ rows[:, :m].T)) is None:
            return None
        multipliers = gram @ rows
        image = identity(m + 1)
        image[:m] -= rows[:, :m].T @ multipliers
        return np.vstack([-multipliers, np.delete(limits, active, 0) @ image]), image[:m]

    rank = len(reduced(limits[:, :m])[1])
    bases = [
        basis
        for basis in combinations(range(len(limits)), rank)
        if (found := face(basis)) is not None and (found[0][rank:, -1] <= 0).all()
    ]
    subsets = {subset for basis in bases for size in range(rank + 1) for subset in combinations(basis, size)}
    return [found for subset in sorted(subsets) if (found := face(subset)) is not None]


def evaluate(loop: NetworkLoop, x: Exact) -> tuple[list[Exact], Exact]:
    """Each layer's value before its clip, and the law's input, at one state."""
    before = []
    for W, b, lower, upper in loop.layers:
        before.append(W @ x + b)
        above = [z if side is None else max(z, side) for z, side in zip(before[-1], lower)]
        x = np.array([z if side is None else min(z, side) for z, side in zip(above, upper)], object)
    point = np.append(x, 1)
    return before, next((image @ point for conditions, image in loop.faces if (conditions @ point <= 0).all()), x)
