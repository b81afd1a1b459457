"""Proving that linear conditions hold for the law, by cutting a cone until the law is linear on every piece."""

from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Inequalities, Rejected, identity, integers, product, whole_rows
from .cones import RayCone, RowCone, claim_rows, within
from .law import Face, Layer, NetworkLoop, gap_rate, successors

Cone = RayCone | RowCone
MAX_RAY_STATES = 4


class Prover(NamedTuple):
    """Each method raises Rejected unless its statement holds. `tick` is called often, and may raise."""

    loop: NetworkLoop
    hints: Callable[..., list[Any]]
    tick: Callable[[], None]

    def cone(self, F: Exact, radius: Fraction) -> tuple[Cone, Exact]:
        """The cone of a bounded set, with its set points in their range, and `reach` with `|z| <= reach * t`."""
        rows = claim_rows(F, radius, self.loop.plant.set_points)
        if F.shape[1] <= MAX_RAY_STATES:
            return RayCone.whole(rows, self.tick)
        return RowCone.whole(rows, radius, self.hints)

    def cone_within(self, F: Exact, radius: Fraction, domain: Exact, reach: Exact) -> Cone:
        """The cone of any rows F, within a domain on which `|z| <= reach`."""
        rows = claim_rows(F, radius, np.vstack([domain, self.loop.plant.set_points]))
        if F.shape[1] <= MAX_RAY_STATES:
            return RayCone.whole(rows, self.tick)[0]
        return RowCone(rows, reach, radius, self.hints, absolute=True)

    def inside(self, cone: Cone, limits: Exact, otherwise: str) -> None:
        """The rows `limits` on (z, 1) give at most zero on the cone."""
        try:
            if (
                len(limits)
                and cone.require(Inequalities(whole_rows(within(limits))), identity(limits.shape[1] + 1)) is not None
            ):
                raise Rejected("a state shows it")
        except Rejected as error:
            raise Rejected(f"{otherwise} ({error})" if isinstance(cone, RowCone) else otherwise) from None

    def claim(self, F: Exact, rate: Fraction, radius: Fraction, error: Exact) -> Exact:
        """The one claim, and the set's `reach`. For all z in the set, and every plant, disturbance and noise:

            z and w are within their limits,   Ψ(z+) <= rate * max(Ψ(z), radius)

        Limits that no clip enforces are kept even if w is off by `error`.
        """
        plant, (cone, reach) = self.loop.plant, self.cone(F, radius)
        self.inside(cone, plant.state, "the set leaves the state limits")
        limits = plant.joint
        if plant.enforce == "prove":
            limits = np.vstack(
                [np.column_stack([np.zeros((len(plant.input), len(reach)), object), plant.input]), limits]
            )
        margin = np.abs(limits[:, len(reach) : -1]) @ (error + self.loop.slope @ plant.noise)
        admissible = within(np.column_stack([limits[:, :-1], limits[:, -1] + margin]))
        self._require(cone, np.vstack([self._step_rows(F, rate, reach, radius, 0 * error), admissible]), "the claim")
        return reach

    def step(
        self, cone: Cone, reach: Exact, radius: Fraction, F: Exact, rate: Fraction, error: Exact, what: str
    ) -> None:
        """`F z+ <= rate * t` on the cone, where `|z| <= reach * t`, even if w is off by `error`."""
        self._require(cone, self._step_rows(F, rate, reach, radius, error), what)

    def _step_rows(self, F: Exact, rate: Fraction, reach: Exact, radius: Fraction, error: Exact) -> Exact:
        """Forms in (z, the law's value, t, w)."""
        rows, sensitivity = successors(self.loop, F)
        push = rows[:, -1] + product(sensitivity, error) if error.any() else rows[:, -1]
        return np.column_stack([-rows[:, :-1], np.full(len(rows), rate - gap_rate(self.loop, F, reach, radius)), -push])

    def _require(self, cone: Cone, rows: Exact, what: str) -> None:
        loop, (n, m) = self.loop, self.loop.plant.B.shape[1:]
        state, conditions = identity(n + 2), Inequalities(whole_rows(rows))
        layers, faces = [_whole(layer) for layer in loop.layers], [(whole_rows(a), b) for a, b in loop.faces]
        for piece, u in _pieces(cone, state[[*range(n), -1]], layers, faces, self.tick):
            scale = u[m, -1]  # u holds forms for scale * (u, w)
            image = np.vstack([scale * state[:n], u[:m], scale * state[n:]])
            if (point := piece.require(conditions, image)) is not None:
                x = [float(Fraction(value, point[-1]) + shift) for value, shift in zip(point, loop.plant.origin)]
                raise Rejected(f"{what} fails at the state {x}")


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
