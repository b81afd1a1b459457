"""The plant as the algorithms see it."""

from dataclasses import dataclass, replace

import numpy as np

from polyjax._problem.limits import Limits
from polyjax._types import Matrix, Stack, Vector


@dataclass(frozen=True, eq=False)
class Plant:
    """`x+ = A_i x + B_i u + E_i d`, with `d` in a box that holds zero. Without a disturbance, E is empty.

    `joint` limits (x, u). The law sees x to within `noise`.
    """

    A: Stack
    B: Stack
    E: Stack
    disturbance_lower: Vector
    disturbance_upper: Vector
    state: Limits
    input: Limits
    joint: Limits
    noise: Vector

    @property
    def states(self) -> int:
        return self.A.shape[1]

    @property
    def inputs(self) -> int:
        return self.B.shape[2]

    @property
    def disturbed(self) -> bool:
        return bool((self.E * (self.disturbance_upper - self.disturbance_lower)).any())

    @property
    def balanced(self) -> bool:
        """Whether the disturbance pushes as far one way as the other."""
        return np.array_equal(self.disturbance_lower, -self.disturbance_upper)

    def scaled(self, state_unit: Vector, input_unit: Vector) -> "Plant":
        """The plant in the variables `x / state_unit` and `u / input_unit`."""
        rows = state_unit[:, None]
        return replace(
            self,
            A=self.A * state_unit / rows,
            B=self.B * input_unit / rows,
            E=self.E / rows,
            state=self.state.scaled(state_unit),
            input=self.input.scaled(input_unit),
            joint=self.joint.scaled(np.r_[state_unit, input_unit]),
            noise=self.noise / state_unit,
        )

    def with_disturbance_times(self, factor: float) -> "Plant":
        """With this multiple of the disturbance and the noise."""
        return replace(self, E=factor * self.E, noise=factor * self.noise)

    def successor_rows(self, F: Matrix) -> tuple[Matrix, Matrix, Vector]:
        """`(FA, FB, push)` with `Ψ(x+) = max(FA x + FB u + push)` in the worst case.

        Row `i * len(F) + j` belongs to model `i` and facet `j`.
        """
        FE = F @ self.E
        push = np.maximum(FE * self.disturbance_lower, FE * self.disturbance_upper).sum(2)
        return (F @ self.A).reshape(-1, self.states), (F @ self.B).reshape(-1, self.inputs), push.ravel()
