"""Proving one claim, by cutting its cone until the law is linear on every piece.

for all x in S, every model and every disturbance:
    u(x) is admissible,   Ψ(x+) <= rate * max(Ψ(x), radius)
"""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from .cones import RayCone, RowCone
from .law import Face, Layer, Loop
from .numbers import Exact, Inequalities, Rejected, identity, integers, whole_rows

Cone = RayCone | RowCone
MAX_RAY_STATES = 4


def prove(
    loop: Loop,
    rate: Fraction,
    radius: Fraction,
    hints: Callable[..., list[Any]],
    input_margin: Exact | int = 0,
    tick: Callable[[], None] = lambda: None,
) -> Exact:
    """Raise Rejected unless the claim, with 0 <= radius <= 1, holds. Return `reach`, for which `|x| <= reach * Ψ(x)`.

    For enforce = "prove", `D u <= c - input_margin` is shown too. `tick` is called often, and may raise.
    """
    n, m = loop.F.shape[1], loop.D.shape[1]
    cone, reach = RayCone.whole(loop.F, radius, tick) if n <= MAX_RAY_STATES else RowCone.whole(loop.F, radius, hints)
    state = identity(n + 2)

    inside = np.column_stack([-loop.G, np.zeros(len(loop.g), object), loop.g])
    if len(inside) and cone.require(Inequalities(whole_rows(inside)), state) is not None:
        raise Rejected("the set leaves the state limits")

    # Forms in (x, u, t, w). The first family says rate * t >= Ψ(x+).
    rows = [[*-row[:-1], rate, -row[-1]] for row in loop.successors]
    if loop.enforce == "prove":
        rows += [[0] * n + [*-row, 0, bound] for row, bound in zip(loop.D, loop.c - input_margin)]
    conditions = Inequalities(whole_rows(np.array(rows, object)))
    layers, faces = [_whole(layer) for layer in loop.layers], [(whole_rows(a), b) for a, b in loop.faces]
    for piece, u in _pieces(cone, state[[*range(n), -1]], layers, faces, tick):
        scale = u[m, -1]  # u holds forms for scale * (u, w)
        image = np.vstack([scale * state[:n], u[:m], scale * state[n:]])
        if (point := piece.require(conditions, image)) is not None:
            x = [float(Fraction(value, point[-1])) for value in point[:n]]
            raise Rejected(f"the claim fails at the state {x}")
    return reach


def _whole(layer: Layer) -> tuple[Exact, list[tuple[int, int, int]]]:
    """The layer as an integer matrix on (v, w), and its clips as (unit, +1 for lower or -1, threshold)."""
    clips = [(k, 1, side) for k, side in enumerate(layer.lower) if side is not None]
    clips += [(k, -1, side) for k, side in enumerate(layer.upper) if side is not None]
    matrix = np.vstack([np.column_stack([layer.W, layer.b]), identity(layer.W.shape[1] + 1)[-1]])
    entries, _ = integers(np.array([*matrix.flat, *(side for _, _, side in clips)], object))
    thresholds = entries[matrix.size :]
    return entries[: matrix.size].reshape(matrix.shape), [(*clip[:2], t) for clip, t in zip(clips, thresholds)]


def _pieces(
    cone: Cone, forms: Exact, layers: list[Any], faces: list[Face], tick: Callable[[], None]
) -> Iterator[tuple[Cone, Exact]]:
    """Cones that cover `cone`, each with forms for a positive multiple of (law's output, w).

    `forms` are those of the first layer's argument, with w last.
    """
    stack = [(0, cone, forms)]
    while stack:
        depth, cone, forms = stack.pop()
        if depth == len(layers):
            yield from _projected(cone, forms, faces) if faces else [(cone, forms)]
            continue
        matrix, clips = layers[depth]
        values = matrix @ forms
        # A test is non-negative where its clip lets the value through.
        tests = np.array([sign * (values[k] - threshold * forms[-1]) for k, sign, threshold in clips], object)
        for piece, signs in _by_signs(cone, tests, tick):
            clipped = values.copy()
            for (k, _, threshold), sign in zip(clips, signs):
                if sign < 0:
                    clipped[k] = threshold * forms[-1]
            stack.append((depth + 1, piece, clipped))


def _by_signs(cone: Cone, tests: Exact, tick: Callable[[], None]) -> Iterator[tuple[Cone, np.ndarray]]:
    """Cones that cover `cone`, on each of which every test has one sign."""
    stack = [(cone, np.zeros(len(tests), int))]
    while stack:
        tick()
        cone, signs = stack.pop()
        if len(undecided := np.flatnonzero(signs == 0)):
            signs[undecided] = cone.signs(tests[undecided])
        if signs.all():
            yield cone, signs
            continue
        k = np.flatnonzero(signs == 0)[0]
        for sign in (1, -1):
            stack.append((cone.restricted(sign * tests[k]), np.where(np.arange(len(signs)) == k, sign, signs)))


def _projected(cone: Cone, forms: Exact, faces: list[Face]) -> Iterator[tuple[Cone, Exact]]:
    """The parts of the cone that project onto each face.

    A part on which a condition can only hold with equality, and does not hold throughout, has no
    interior in the cone. The other parts are closed and cover the rest, so they cover it too.
    """
    for conditions, image in faces:
        piece = cone
        for form in -(conditions @ forms):
            sign = piece.signs(form[None])[0] if form.any() else 1
            if sign < 0:
                break
            piece = piece if sign else piece.restricted(form)
        else:
            whole, scale = integers(image)
            yield piece, np.vstack([whole @ forms, scale * forms[-1]])
