"""The quadratic cost of a step of the closed loop."""

from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Sample
from polyjax._model.goals import Cost
from polyjax._model.model import Model
from polyjax._problem.dynamics import times
from polyjax._types import AnyArray, Matrix, Namespace


class StageCost(NamedTuple):
    """The weights of the state's and the input's distances from a steady state, and of the input's change."""

    Q: Matrix
    R: Matrix
    change: Matrix

    @staticmethod
    def of(plant: TruePlant, model: Model | None) -> "StageCost":
        """The problem's, or else Bryson's: each signal costs one at its nearer limit."""
        given, n, m = plant.spec.cost, len(plant.state_origin), len(plant.input_origin)
        change = np.zeros((m, m)) if given is None or given.change is None else given.change
        if model:
            return StageCost(model.weights.Q[:n, :n], model.weights.R - change, change)
        sides = np.abs(plant.dynamics.extent - np.r_[plant.state_origin, plant.input_origin])
        nearer = np.where(sides > 0, sides, np.inf).min(0)
        Q = np.diag(nearer[:n] ** -2.0) if given is None or given.Q is None else given.Q
        R = np.diag(nearer[n:] ** -2.0) if given is None or given.R is None else given.R
        return StageCost(Q, R, change)

    def __call__(self, xp: Namespace, sample: Sample, steady: AnyArray) -> AnyArray:
        """`steady` is an absolute (x, u)."""
        n = len(self.Q)
        total = _form(xp, self.Q, sample.x - steady[..., :n]) + _form(xp, self.R, sample.u - steady[..., n:])
        return total + _form(xp, self.change, sample.u - sample.previous) if self.change.any() else total

    def on_model(self, model: Model) -> Cost:
        """In the variables (z, w) of a model."""
        signals = model.signals
        size = signals.size
        W = signals.x.T @ self.Q @ signals.x + signals.u.T @ self.R @ signals.u
        if model.keeps_input:
            W += signals.change.T @ self.change @ signals.change
        return Cost(W[:size, :size], W[size:, size:], W[:size, size:])


def _form(xp: Namespace, W: Matrix, v: AnyArray) -> AnyArray:
    if np.array_equal(W, np.diag(np.diag(W))):
        return times(xp, np.diag(W)[None], v * v)[..., 0]
    return times(xp, np.ones((1, len(W))), v * times(xp, W, v))[..., 0]
