"""The selection controller, for NumPy and JAX alike, in scaled units.

    Φ(x) = argmin ½ u'H u + x'P u   subject to   D u <= c,   F_j (A_i x + B_i u) <= (λ − push_ij) Ψ(x)

where push_ij is the most that the disturbance adds to that row; without one it is zero.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polyjax._geometry import qp
from polyjax._sets.frame import Frame
from polyjax._tolerances import NO_EFFECT
from polyjax._types import AnyArray, Namespace


class Selection(NamedTuple):
    """The constraints `on_input @ u <= constant + on_gauge * Ψ(x) + on_state @ x`, and the cost."""

    F: AnyArray
    on_input: AnyArray
    constant: AnyArray
    on_gauge: AnyArray
    on_state: AnyArray
    H: AnyArray
    P: AnyArray

    @staticmethod
    def of(frame: Frame, H: np.ndarray, P: np.ndarray) -> "Selection":
        FA, FB, push = frame.rows
        limits, n = frame.plant.input, frame.plant.states
        rows = np.block(
            [
                [np.where(np.abs(FB) < NO_EFFECT, 0.0, FB), 0 * push[:, None], frame.attained - push[:, None], -FA],
                [limits.rows, limits.bounds[:, None], np.zeros((len(limits), 1 + n))],
            ]
        )
        rows, m = np.unique(rows + 0.0, axis=0), frame.plant.inputs
        cost = scaled_cost(np, H, P, frame.state_unit, frame.input_unit)
        return Selection(frame.F, rows[:, :m], rows[:, m], rows[:, m + 1], rows[:, m + 2 :], *cost)

    def room(self, xp: Namespace, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        """The right-hand sides as `terms @ table.T`. XLA fuses such a product with a maximum that follows."""
        terms = xp.column_stack([x, (x @ self.F.T).max(1), xp.ones_like(x[:, 0])])
        return terms, xp.column_stack([self.on_state, self.on_gauge, self.constant])

    def whitened(self, xp: Namespace) -> "Whitened":
        H = (self.H + self.H.T) / 2
        U, K = xp.linalg.inv(xp.linalg.cholesky(H / xp.trace(H))).T, -xp.linalg.solve(H, self.P.T)
        return Whitened(U, K, self._replace(on_input=self.on_input @ U, on_state=self.on_state - self.on_input @ K))

    def solve(
        self, xp: Namespace, x: AnyArray, detach: Callable[[Any], Any] = lambda value: value, **loop: Any
    ) -> tuple[AnyArray, AnyArray]:
        """Φ(x) and whether it exists, for a batch. Where it does not, the input is zero.

        The search for the active rows sees only detached values; derivatives pass through the linear
        system of those rows.
        """
        finite = xp.isfinite(x).all(1)
        x = xp.where(finite[:, None], x, 0)
        size = detach(xp.abs(x).max(1) * (1 + xp.abs(self.on_state).max()))
        if self.on_input.shape[1] == 1:
            u, feasible = self._clip(xp, x, size)
        else:
            whitened = self.whitened(xp)
            (N, h), size = whitened.constraints(xp, x), size * detach(1 + xp.abs(whitened.K).max())
            basis, feasible = qp.active_rows(xp, detach(N), detach(h), size, **loop)
            u = whitened.inputs(x, qp.solution(xp, N, h[..., None], basis)[0][..., 0])
        feasible &= finite
        return xp.where(feasible[:, None], u, 0), feasible

    def _clip(self, xp: Namespace, x: AnyArray, size: AnyArray) -> tuple[AnyArray, AnyArray]:
        """With one input, Φ is the free optimum clipped between a maximum and a minimum."""
        noise, infeasible = qp.slack(xp, x.dtype)
        slope, (terms, table) = self.on_input, self.room(xp, x)
        # The noise widens a row by more the less the input affects it, so ties go to the reliable row.
        widened = xp.column_stack([noise / 16 * size, terms])
        limits = xp.column_stack([xp.ones_like(slope), table]) / xp.where(slope == 0, 1, slope)
        far = xp.eye(limits.shape[1], dtype=x.dtype)[-1:] * (xp.finfo(x.dtype).max / 4)
        lower = (widened @ xp.where(slope < 0, limits, -far).T).max(1, keepdims=True)
        upper = (widened @ xp.where(slope > 0, limits, far).T).min(1, keepdims=True)
        free = -x @ self.P / self.H
        u = xp.where(free > upper, upper, xp.where(free < lower, lower, free))
        return u, (xp.column_stack([u, terms]) @ xp.column_stack([slope, -table]).T).max(1) <= infeasible * size


class Whitened(NamedTuple):
    """With `u = U z + K x` the cost is ½‖z‖², up to a factor and a constant. `rows` has the constraints on z."""

    U: AnyArray
    K: AnyArray
    rows: Selection

    def constraints(self, xp: Namespace, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        """`(N, h)` for `N z <= h`."""
        terms, table = self.rows.room(xp, x)
        return self.rows.on_input, terms @ table.T

    def inputs(self, x: AnyArray, z: AnyArray) -> AnyArray:
        return z @ self.U.T + x @ self.K.T


def scaled_cost(xp: Namespace, H: AnyArray, P: AnyArray, state_unit: AnyArray, input_unit: AnyArray) -> tuple[Any, Any]:
    """H and P in scaled units. The previous input in an augmented state has no cost."""
    P = xp.pad(P, ((0, len(state_unit) - len(P)), (0, 0)))
    return H * xp.outer(input_unit, input_unit), P * xp.outer(state_unit, input_unit)
