"""Where one step of the closed loop takes a polytope. Everything is in the scaled units of a frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyjax._certify.cells.cutting import corners
from polyjax._certify.centred import CentredLaw
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._geometry.lp import maximize
from polyjax._geometry.polytope import MAX_VERTEX_STATES, as_cell, batches, half_widths
from polyjax._model.plant import Plant
from polyjax._tolerances import HAS_INTERIOR, ON_PLANE
from polyjax._types import Matrix, States, Vector

_MAX_PIECES = 2000


class Extremes(NamedTuple):
    """For each row: the most that it gives after a step, and a successor that attains that."""

    values: Vector
    points: States


class _Piece(NamedTuple):
    """Where `G x <= g`, the law's deviation is `law @ (x, 1)`."""

    G: Matrix
    g: Vector
    law: Matrix


class Image:
    """The successors of `{F x <= 1}`, for every model, disturbance and noise, with the input off by up to `error`."""

    def __init__(
        self,
        plant: Plant,
        law: CentredLaw,
        F: Matrix,
        error: Vector | float,
        deadline: Deadline,
        samples: States | None = None,
    ) -> None:
        """With `samples` of the set, it is their successors alone: a quick guess."""
        self._plant, self._law, self._error = plant, law, law.jitter + error
        self._pieces: list[_Piece] = []
        if samples is not None:
            self.reach, self._x, self._u = np.abs(samples).max(0), samples, law.deviation(samples)
        elif plant.states <= MAX_VERTEX_STATES:
            cell = as_cell(F)
            self.reach, (self._x, self._u) = np.abs(cell.x).max(0), corners(law, cell, deadline)
        else:
            self.reach = half_widths(F)
            self._pieces = list(_pieces(law, F, self.reach, deadline))

    def __call__(self, rows: Matrix) -> Extremes:
        plant, law, each = self._plant, self._law, np.arange(len(rows))
        on_state, on_input, pushed = rows @ plant.A, rows @ plant.B, rows @ plant.E
        x, u = self._highest(on_state.reshape(-1, plant.states), on_input.reshape(-1, plant.inputs))
        x, u = x.reshape(on_state.shape), u.reshape(on_input.shape) + law.origin + np.sign(on_input) * self._error
        d = np.where(pushed > 0, plant.disturbance_upper, plant.disturbance_lower)
        points = x @ plant.A.swapaxes(1, 2) + u @ plant.B.swapaxes(1, 2) + d @ plant.E.swapaxes(1, 2)
        points += np.sign(rows) * law.stray
        values = (points * rows).sum(2)
        model = values.argmax(0)
        return Extremes(values[model, each], points[model, each])

    def _highest(self, on_state: Matrix, on_input: Matrix) -> tuple[States, Matrix]:
        if not self._pieces:
            table, rows = np.hstack([self._x, self._u]).T, np.hstack([on_state, on_input])
            best = np.concatenate([(rows[part] @ table).argmax(1) for part in batches(len(rows), len(self._x))])
            return self._x[best], self._u[best]
        top, states, box = np.full(len(on_state), -np.inf), np.zeros_like(on_state), np.full(len(self.reach), 1.5)
        for G, g, law in self._pieces:
            objectives = on_state + on_input @ law[:, :-1]
            x = maximize(objectives * self.reach, G * self.reach, g, -box, box).point * self.reach
            values = (objectives * x).sum(1) + on_input @ law[:, -1]
            states[values > top], top = x[values > top], np.fmax(top, values)
        return states, self._law.deviation(states)


def _pieces(law: CentredLaw, F: Matrix, reach: Vector, deadline: Deadline) -> Iterator[_Piece]:
    """Split on one neuron after another, as linear programs find it to change sign."""
    n, box = len(reach), np.full(len(reach), 1.5)
    stack, count = [(0, _Piece(F, np.ones(len(F)), np.eye(n, n + 1)))], 0
    while stack:
        deadline.check()
        if (count := count + 1) > 4 * _MAX_PIECES:
            raise UndecidedError("the network has too many affine pieces on this set")
        depth, (G, g, forms) = stack.pop()
        if depth == len(law.layers):
            yield from _on_faces(law, _Piece(G, g, forms), reach) if law.faces else [_Piece(G, g, forms)]
            continue
        layer = law.layers[depth]
        z = layer.W @ forms
        both = np.vstack([z, -z])
        most, least = (maximize(both[:, :-1] * reach, G * reach, g, -box, box).bound + both[:, -1]).reshape(2, -1)
        least = -least
        sides = np.array([layer.low, layer.high])
        crossing = np.minimum(most - sides, sides - least) / (most - least + np.finfo(float).tiny)
        if crossing.max() > HAS_INTERIOR:
            side, k = np.unravel_index(crossing.argmax(), crossing.shape)
            row, bound = z[k, :-1] / (most[k] - least[k]), (sides[side, k] - z[k, -1]) / (most[k] - least[k])
            stack += [(depth, _Piece(np.vstack([G, way * row]), np.r_[g, way * bound], forms)) for way in (1, -1)]
            continue
        middle = (most + least) / 2
        through = (layer.low <= middle) & (middle <= layer.high)
        constant = np.where(through, z[:, -1], np.clip(middle, layer.low, layer.high)) - layer.centre
        stack.append((depth + 1, _Piece(G, g, np.column_stack([z[:, :-1] * through[:, None], constant]))))


def _on_faces(law: CentredLaw, piece: _Piece, reach: Vector) -> Iterator[_Piece]:
    """The parts that project onto each face, where they have an interior."""
    assert law.faces is not None
    forms, box = np.vstack([piece.law, np.eye(len(reach) + 1)[-1]]), np.r_[np.full(len(reach), 1.5), 1e3]
    for conditions, image in zip(*law.faces):
        G, g = np.vstack([piece.G, (conditions @ forms)[:, :-1]]), np.r_[piece.g, -(conditions @ forms)[:, -1]]
        rows = np.column_stack([G * reach, np.linalg.norm(G * reach, axis=1) + ON_PLANE])
        if maximize(np.eye(len(box))[-1], rows, g, -box, box).bound[0] > HAS_INTERIOR:
            yield _Piece(G, g, image @ forms)
