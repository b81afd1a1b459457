"""The mean plant without disturbance, with a quadratic cost: its Riccati solution, and what a law costs on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import UndecidedError
from polyjax._loop.linear import LinearPlant
from polyjax._loop.rollout import Samples, Scenario
from polyjax._model.goals import Cost
from polyjax._model.model import Model
from polyjax._sets.gains.riccati import riccati
from polyjax._sets.reach import working_size
from polyjax._sets.steering import in_units
from polyjax._types import AnyArray, Inputs, Matrix, States, Vector

_MOVE = 0.02  # of the fastest mode while an input is held; costs change by about its square
_PAID = 1e-5  # a rollout ends when this share of its cost is left
_AT_REST = 1e-14  # or when one step moves the state by this share, in cost
_MAX_STEPS, _CHECK_EVERY = 10_000, 10


class Held(NamedTuple):
    """While w is held for some samples, (z, w) becomes `step @ (z, w)` and costs the quadratic form `cost`."""

    step: Matrix
    cost: Matrix

    def then(self, other: "Held") -> "Held":
        return Held(other.step @ self.step, self.cost + self.step.T @ other.cost @ self.step)


class Nominal:
    """Without limits, `w = K z` costs the least, `z' X z`."""

    def __init__(self, model: Model, weights: Cost | None = None) -> None:
        plant = model.plant
        self.A, self.B, self.W = plant.A.mean(0), plant.B.mean(0), (weights or model.weights).matrix
        scaled, size, input_size = in_units(plant, working_size(model))
        unit = np.r_[size, input_size]
        self.scale = float(np.abs(W := self.W * np.outer(unit, unit)).max()) or 1.0
        if (found := riccati(scaled, W / self.scale)) is None:
            raise UndecidedError("the Riccati equation of the mean plant has no stabilising solution for this cost")
        self.K, self.X = input_size[:, None] * found.K / size, self.scale * found.X / np.outer(size, size)
        self.size, self.input_size = size, input_size

    def value(self, z: AnyArray) -> AnyArray:
        return ((z @ self.X) * z).sum(1)

    def held(self, samples: int) -> Held:
        n, m = self.B.shape
        total = Held(np.eye(n + m), np.zeros_like(self.W))
        power = Held(np.block([[self.A, self.B], [np.zeros((m, n)), np.eye(m)]]), self.W)
        while samples:
            total = total.then(power) if samples & 1 else total
            power, samples = power.then(power) if samples > 1 else power, samples >> 1
        return total

    def stride(self, *gains: Matrix) -> int:
        return stride_of(self.A, self.B, self.K, *gains)

    def slope(self, law: Callable[[States], Inputs]) -> Matrix:
        return slope_of(law, self.size)

    def paid(
        self,
        law: Any,
        z: States,
        stride: int,
        most: float = np.inf,
        set_points: Matrix | None = None,
        steady: Matrix | None = None,
    ) -> Vector:
        """The cost of each run's distance from its `steady` (z, w), or from the origin.

        Divergence costs infinity, and so do all runs once they have cost more than `most` together.
        """
        step, cost = self.held(stride)
        n = z.shape[1]
        steady = np.zeros((1, len(step))) if steady is None else steady
        total = np.zeros(len(z))
        with np.errstate(all="ignore"):
            for sample in Samples(law, LinearPlant(step[:n]), Scenario(z, _MAX_STEPS, set_points)):
                both = np.concatenate([sample.x, sample.u], axis=1) - steady
                total += ((both @ cost) * both).sum(1)
                if (sample.step + 1) % _CHECK_EVERY == 0:
                    going = self.value(sample.following - steady[:, :n]) > _PAID * total
                    if not (going & (self.value(sample.following - sample.x) > _AT_REST * total)).any():
                        break
                    if total.sum() > most:
                        return total + np.inf
            return np.nan_to_num(total + self.value(sample.following - steady[:, :n]), nan=np.inf, posinf=np.inf)


def stride_of(A: Matrix, B: Matrix, *gains: Matrix) -> int:
    """For how many samples an input can be held without changing much, under each of these gains."""
    loops = np.array([A, *(A + B @ K for K in gains)])
    return int(np.clip(_MOVE / max(np.abs(np.linalg.eigvals(loops) - 1).max(), 1e-300), 1, 1e6))


def slope_of(law: Callable[[States], Inputs], size: Vector) -> Matrix:
    """The law's gain at the origin, for states of this size."""
    nudge = np.diag(1e-4 * size)
    return (law(nudge) - law(-nudge)).T / (2e-4 * size)


def law_costs(model: Model, law: Callable[[States], Inputs], z0: States) -> Vector:
    """What a law without memory costs from each start. One that rests beside the origin counts until it rests."""
    nominal = Nominal(model)
    return nominal.paid(law, z0, nominal.stride(nominal.slope(law)))
