"""The plant and the law of a certificate, as exact numbers."""

import math
from collections.abc import Mapping
from fractions import Fraction
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from .numbers import Exact, Rejected, exact, identity, inverse, reduced

Side = Fraction | None  # None is an open side
Face = tuple[Exact, Exact]
_KEYS = {
    "system": [{"A", "B"}],
    "state": [{"lower", "upper"}, {"G", "g"}],
    "input": [{"lower", "upper", "enforce"}, {"D", "c", "enforce"}],
    "disturbance": [set(), {"E", "lower", "upper"}],
}


class Layer(NamedTuple):
    """`clip(W v + b, lower, upper)`. A ReLU is the clip to [0, ∞)."""

    W: Exact
    b: Exact
    lower: list[Side]
    upper: list[Side]


class Loop(NamedTuple):
    """A plant with limits `G x <= g` and `D u <= c`, a set, and a law: layers, then perhaps a projection."""

    F: Exact
    G: Exact
    g: Exact
    D: Exact
    c: Exact
    successors: Exact  # the worst-case Ψ(x+) is the largest entry of successors @ (x, u, 1)
    layers: list[Layer]
    faces: list[Face]
    enforce: str


def read_loop(problem: Mapping[str, Any], set_rows: Any, weights: Mapping[str, Any]) -> Loop:
    for name, allowed in _KEYS.items():
        if set(problem.get(name, ())) not in allowed:
            raise Rejected(f"the table {name} has keys that this checker does not know")
    A, B, F = exact(problem["system"]["A"]), exact(problem["system"]["B"]), exact(set_rows)
    models, n, m = B.shape
    (G, g), (D, c) = _limits(problem["state"], "G", "g", n), _limits(problem["input"], "D", "c", m)
    disturbance = problem.get("disturbance", {"E": np.zeros((models, n, 1)), "lower": [0], "upper": [0]})
    E, least, most = (exact(disturbance[key]) for key in ("E", "lower", "upper"))
    enforce = problem["input"]["enforce"]
    if A.shape != (models, n, n) or E.shape != (models, n, len(least)) or least.shape != most.shape or (c < 0).any():
        raise Rejected("the plant is malformed")
    if enforce not in ("clip", "project", "prove", "augment"):
        raise Rejected(f"unknown way to enforce the input limits: {enforce!r}")
    if enforce == "augment":  # the state is (x, previous u), and its limits hold those of the input
        A, E = _padded(A, (0, 0), (0, m), (0, m)), _padded(E, (0, 0), (0, m), (0, 0))
        B = np.concatenate([B, np.array([identity(m)] * models)], axis=1)
        G, g = np.vstack([_padded(G, (0, 0), (0, m)), _padded(D, (0, 0), (n, 0))]), np.concatenate([g, c])
    push = np.maximum(F @ E * least, F @ E * most).sum(2, keepdims=True)
    successors = np.concatenate([F @ A, F @ B, push], axis=2).reshape(models * len(F), -1)

    layers, width = [], F.shape[1]
    for k in range(len(weights) // 2):
        W, b = exact(weights[f"W{k}"]), exact(weights[f"b{k}"])
        if W.shape != (len(b), width) or b.ndim != 1:
            raise Rejected(f"the shapes of W{k} and b{k} do not fit")
        layers.append(Layer(W, b, [Fraction(0)] * len(b), [None] * len(b)))
        width = len(b)
    if not layers or width != m or len(weights) % 2:
        raise Rejected("the network does not fit the plant")
    limited, box = enforce in ("clip", "project"), "D" not in problem["input"]
    lower, upper = (_sides(problem["input"][key] if limited and box else [math.inf] * m) for key in ("lower", "upper"))
    layers[-1] = layers[-1]._replace(lower=lower, upper=upper)
    faces = projection_faces(D, c) if limited and not box else []
    return Loop(F, G, g, D, c, successors, layers, faces, enforce)


def _padded(array: Exact, *widths: tuple[int, int]) -> Exact:
    result = np.zeros([before + size + after for size, (before, after) in zip(array.shape, widths)], object)
    result[tuple(slice(before, before + size) for size, (before, _) in zip(array.shape, widths))] = array
    return result


def _sides(values: Any) -> list[Side]:
    return [None if math.isinf(float(value)) else Fraction(float(value)) for value in values]


def _limits(table: Mapping[str, Any], rows: str, bounds: str, size: int) -> tuple[Exact, Exact]:
    if rows in table:
        return exact(table[rows]).reshape(len(table[bounds]), size), exact(table[bounds])
    sides = (np.array([table["upper"], table["lower"]], float).reshape(2, size) * [[1], [-1]]).ravel()
    closed = sides != math.inf
    return np.vstack([identity(size), -identity(size)])[closed], exact(sides[closed])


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


def evaluate(loop: Loop, x: Exact) -> tuple[list[Exact], Exact]:
    """Each layer's value before its clip, and the law's input, at one state."""
    before = []
    for W, b, lower, upper in loop.layers:
        before.append(W @ x + b)
        above = [z if side is None else max(z, side) for z, side in zip(before[-1], lower)]
        x = np.array([z if side is None else min(z, side) for z, side in zip(above, upper)], object)
    point = np.append(x, 1)
    return before, next((image @ point for conditions, image in loop.faces if (conditions @ point <= 0).all()), x)
