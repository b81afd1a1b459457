"""Value iteration on a grid, against the worst corner of the uncertainty: what any controller could hold, and how.

A step costs `u' R u + q / (1 + q)` with `q = x' Q x`, in units of the largest `u' R u`. Near the operating point that
is the problem's cost, and the teacher is its LQR gain. Far away it is the time.
"""

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_are

from polyjax._deadline import Deadline
from polyjax._errors import NoSetError
from polyjax._progress import advance
from polyjax._region.arena import Arena
from polyjax._types import Flags, Inputs, Matrix, States, Vector

_NODES = {1: 513, 2: 193, 3: 41}  # along each axis, by the number of states
_LEVELS = {1: (7, 17), 2: (3, 7), 3: (3, 4)}  # of each input, by their number: to iterate, and to advise
LOST = 2000.0  # the value of a state from which a limit is broken, or that never arrives
_SWEEPS = 1200
_STILL = 0.02  # a sweep that changes no value by more is the last
_NEAR = 1 / 6  # of the limits: without cost.Q, Bryson's rule is applied to this
_QUADRATIC = 0.2  # up to this q, the cost counts as quadratic
_SOFT = 0.01  # inputs whose values differ by about this much are averaged


class Advice(NamedTuple):
    """`stake` is how much the choice of the input matters."""

    u: Inputs
    stake: Vector
    value: Vector


class Teacher:
    def __init__(self, arena: Arena, deadline: Deadline) -> None:
        self._arena = arena
        self._cases = arena.cases(arena.strided)
        self._count = _NODES[len(arena.origin)]
        self._Q, self._R = _weights(arena)
        self._K, self._P = _regulator(arena, self._Q, self._R)
        self._level = self._linear_level()
        self._worst: Callable[..., np.ndarray] = np.max
        self._values = self._iterated(deadline)
        if len(self._cases) > 1 and np.mean(self._values < LOST / 2) < 2 * np.mean(self._is_final(self._nodes())):
            self._worst = np.mean  # the worst loads keep every state away from the operating point
            self._values = self._iterated(deadline)

    def holds(self, x: States) -> Flags:
        """An estimate of whether any controller could."""
        return self._interpolation(x) @ self._values < LOST / 2

    def is_linear(self, x: States) -> Flags:
        return _quadratic(self._P, x - self._arena.origin) <= self._level

    def advice(self, x: States) -> Advice:
        arena = self._arena
        choices = self._choices(_LEVELS[len(arena.resting)][1])
        values = np.array([self._worth(x, u) for u in choices])
        least = values.min(0)
        shares = np.exp((least - values) / _SOFT)
        u = shares.T @ choices / shares.sum(0)[:, None]
        linear = np.clip(arena.resting + (x - arena.origin) @ self._K.T, *arena.inputs)
        return Advice(np.where(self.is_linear(x)[:, None], linear, u), values.max(0) - least, least)

    def _worth(self, x: States, u: Vector) -> Vector:
        ends = [self._arena.step(self._arena.strided, x, u, case) for case in self._cases]
        later = [np.where(kept, self._interpolation(following) @ self._values, LOST) for following, kept in ends]
        return self._cost(x, u) + self._worst(later, axis=0)

    def _iterated(self, deadline: Deadline) -> Vector:
        arena, nodes = self._arena, self._nodes()
        choices = self._choices(_LEVELS[len(arena.resting)][0])
        ends = [arena.step(arena.strided, nodes, u, case) for case in self._cases for u in choices]
        moves = sparse.vstack([self._interpolation(following, kept) for following, kept in ends], format="csr")
        costs = np.array([self._cost(nodes, u) for u in choices], np.float32)
        final = self._is_final(nodes)
        # Counted from LOST downward, so that a broken limit is an empty row.
        known = (LOST - _quadratic(self._P, nodes[final] - arena.origin) / arena.stride).clip(0.9 * LOST)
        values = np.zeros(len(nodes), np.float32)
        for _ in range(_SWEEPS):
            deadline.check()
            advance()
            later = -self._worst(-(moves @ values).reshape(-1, *costs.shape), axis=0)
            swept = (later - costs).max(0).clip(0)
            swept[final] = known
            change = np.abs(swept - values).max()
            values = swept
            if change < _STILL:
                break
        return LOST - values

    def _is_final(self, nodes: States) -> Flags:
        cells = np.abs(nodes - self._arena.origin) / (2 * self._arena.half) * (self._count - 1)
        return self.is_linear(nodes) | (cells.max(1) < 1.01)

    def _cost(self, x: States, u: Vector) -> Vector:
        q = _quadratic(self._Q, x - self._arena.origin)
        return q / (1 + q) + _quadratic(self._R, u - self._arena.resting)

    def _linear_level(self) -> float:
        """Up to this value, the gain keeps the input's limits, and the state is near."""
        arena, inverse = self._arena, np.linalg.inv(self._P)
        room = np.abs(arena.inputs - arena.resting).max(0)
        of_inputs = np.diag(self._K @ inverse @ self._K.T) / room**2
        of_states = np.diag(inverse) / (_NEAR * arena.half) ** 2
        return float(1 / max(*of_inputs, *of_states, np.linalg.eigvals(inverse @ self._Q).real.max() / _QUADRATIC))

    def _nodes(self) -> States:
        axes = _spread(self._arena.frame, self._count)
        return np.stack(np.meshgrid(*axes, indexing="ij"), -1).reshape(-1, len(axes))

    def _choices(self, levels: int) -> Inputs:
        return np.array(list(product(*_spread(self._arena.inputs, levels))))

    def _interpolation(self, x: States, kept: Flags | bool = True) -> sparse.csr_array:
        """From the values at the nodes to those at x."""
        arena, n = self._arena, x.shape[1]
        place = ((x - arena.frame[0]) / (2 * arena.half)).clip(0, 1) * (self._count - 1)
        first = np.minimum(place.astype(np.int32), self._count - 2)
        corners = np.array(list(product((0, 1), repeat=n)), np.int32)
        strides = self._count ** np.arange(n, dtype=np.int32)[::-1]
        shares = np.ones((len(x), 1), np.float32) * np.reshape(kept, (-1, 1))
        for part in (place - first).astype(np.float32).T[:, :, None]:
            shares = np.stack([shares * (1 - part), shares * part], -1).reshape(len(x), 2 * shares.shape[1])
        columns = (first @ strides)[:, None] + corners @ strides
        rows = np.arange(len(x) + 1, dtype=np.int32) * len(corners)
        return sparse.csr_array((shares.ravel(), columns.ravel(), rows), (len(x), self._count**n))


def _spread(box: Matrix, count: int) -> Matrix:
    """For each axis, so many values from one end to the other."""
    return np.linspace(box[0], box[1], count).T


def _quadratic(W: Matrix, v: Matrix) -> Vector:
    return (v @ W * v).sum(-1)


def _weights(arena: Arena) -> tuple[Matrix, Matrix]:
    cost, room = arena.spec.cost, np.abs(arena.inputs - arena.resting).max(0)
    assert cost
    Q = np.diag((_NEAR * arena.half) ** -2.0) if cost.Q is None else cost.Q
    R = np.diag(room**-2.0) if cost.R is None else cost.R
    largest = room @ np.abs(R) @ room
    return Q / largest + np.diag(1e-3 / arena.half**2), R / largest


def _regulator(arena: Arena, Q: Matrix, R: Matrix) -> tuple[Matrix, Matrix]:
    """The LQR gain at the operating point, and its cost."""
    plant, n = arena.plant, len(Q)
    (slopes,) = plant.tangent(arena.origin[None], arena.resting[None], plant.least_load[None], plant.middle)
    unit = np.r_[arena.half, np.ptp(arena.inputs, axis=0)]
    A, B = np.split(slopes[:, : len(unit)] * unit / arena.half[:, None], [n], axis=1)
    Q, R = Q * np.outer(unit[:n], unit[:n]), R * np.outer(unit[n:], unit[n:])
    try:
        P = solve_discrete_are(A, B, Q, R)
    except (np.linalg.LinAlgError, ValueError):
        raise NoSetError("no gain stabilises the plant's linearisation at the operating point") from None
    K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A)
    return K * unit[n:, None] / unit[:n], P / np.outer(unit[:n], unit[:n])
