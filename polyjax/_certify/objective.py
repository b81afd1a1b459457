"""What a certificate maximises over the set, and what a search for that maximum returns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from polyjax._certify.centred import CentredLaw
from polyjax._geometry.polytope import batches
from polyjax._problem.limits import Limits
from polyjax._sets.frame import Frame
from polyjax._types import Inputs, Matrix, States, Vector

KEPT_STATES = 2048


@dataclass(frozen=True, eq=False)
class Objective:
    """`max over rows of (on_state @ x + on_input @ d + constant) / max(Ψ(x), radius)`.

    Here d is the law's deviation, less an affine reference that each piece may bring. Radius 1 makes
    the denominator 1. On a cell where d is affine, the maximum is at a vertex.
    """

    on_state: Matrix
    on_input: Matrix
    constant: Vector
    radius: float = 1.0

    @staticmethod
    def error(frame: Frame, norm: str) -> "Objective":
        """The norm of d, in the user's units."""
        rows = dual_vertices(frame.plant.inputs, norm) * frame.input_unit
        return Objective(np.zeros((len(rows), frame.plant.states)), rows, np.zeros(len(rows)))

    @staticmethod
    def rate(frame: Frame, law: CentredLaw, radius: float) -> "Objective":
        FA, FB, push = frame.rows
        return Objective(FA, FB, push + (law.drift @ frame.F.T).ravel() + law.spill(frame), radius)

    @staticmethod
    def overshoot(limits: Limits, law: CentredLaw) -> "Objective":
        """One plus the most by which (x, u) breaks a limit, as a share of it."""
        size = np.where(limits.bounds > 0, limits.bounds, 1.0)
        on_state, on_input = np.split(limits.rows / size[:, None], [-len(law.origin)], axis=1)
        return Objective(
            on_state, on_input, 1 + on_input @ law.origin + np.abs(on_input) @ law.jitter - limits.bounds / size
        )

    def __call__(self, x: States, level: Vector, least: Inputs, most: Inputs | None = None) -> Vector:
        """The value at states with Ψ = level; or, given `most`, a bound for any d between the two."""
        if most is None:
            points, table = np.column_stack([x, least]), np.hstack([self.on_state, self.on_input])
        else:
            points = np.column_stack([x, least, most])
            table = np.hstack([self.on_state, np.minimum(self.on_input, 0), np.maximum(self.on_input, 0)])
        points, table = np.column_stack([points, np.ones(len(x))]), np.column_stack([table, self.constant])
        top = np.concatenate([(table @ points[part].T).max(0) for part in batches(len(x), 8 * len(table))])
        below = np.maximum(level, self.radius)
        return np.divide(top, below, out=np.where(top > 0, np.inf, -np.inf), where=below > 0)


@dataclass(frozen=True, eq=False)
class Slope:
    """The induced norm of the gain of `law_weight * law − reference`, in the user's units."""

    norm: str
    state_unit: Vector
    input_unit: Vector
    law_weight: float = 1.0

    def __call__(self, gains: np.ndarray) -> Vector:
        sums = np.abs(gains * self.input_unit[:, None] / self.state_unit).sum(-1 if self.norm == "inf" else -2)
        return sums.max(-1)


def dual_vertices(size: int, norm: str) -> Matrix:
    """Rows c such that `‖v‖ = max c @ v`."""
    return (
        np.vstack([np.eye(size), -np.eye(size)]) if norm == "inf" else np.array(list(product([1.0, -1.0], repeat=size)))
    )


@dataclass
class Found:
    """An upper bound on part of the set, and the worst states met there, with their values."""

    upper: float
    states: States
    values: Vector
    doubt: str = ""  # why `upper` is infinite
    solver_calls: Counter[str] = field(default_factory=Counter)

    @staticmethod
    def nothing(n: int, upper: float = -np.inf, doubt: str = "") -> "Found":
        return Found(upper, np.zeros((0, n)), np.zeros(0), doubt)

    @staticmethod
    def merged(parts: Sequence["Found"]) -> "Found":
        states, values = np.concatenate([p.states for p in parts]), np.concatenate([p.values for p in parts])
        upper = float(np.max([part.upper for part in parts]))
        doubt = next((part.doubt for part in parts if part.doubt), "")
        if np.isnan(upper) or np.isnan(values).any():
            upper, doubt = np.inf, "a bound is not a number"
        worst = np.argsort(-values, kind="stable")[:KEPT_STATES]
        return Found(upper, states[worst], values[worst], doubt, sum((p.solver_calls for p in parts), Counter()))
