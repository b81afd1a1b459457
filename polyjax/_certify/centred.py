"""The law in scaled units, written as its deviation from the origin.

Each layer computes `clip(W v, low, high) − clip(0, low, high)`, where the thresholds hold the biases and
come from exact arithmetic. Near the origin nothing cancels, so values keep their relative accuracy at
any radius, and a law that is zero there is exactly homogeneous close to it.
"""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyjax._errors import UndecidedError
from polyjax._geometry.piecewise import Piecewise
from polyjax._sets.frame import Frame
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import NetworkLoop, evaluate
from polyjax._types import Inputs, Matrix, States, Vector


class Layer(NamedTuple):
    W: Matrix
    low: Vector
    high: Vector
    gain: Vector  # |W v| <= gain * Ψ(x)

    @property
    def centre(self) -> Vector:
        return np.clip(0.0, self.low, self.high)

    def clip(self, z: Matrix) -> Matrix:
        return np.clip(z, self.low, self.high) - self.centre


@dataclass(frozen=True, eq=False)
class CentredLaw:
    """`u(x) = origin + deviation(x)`. `faces`, if any, map the last layer's deviation to the law's."""

    layers: list[Layer]
    faces: Piecewise | None
    origin: Vector
    drift: Matrix  # B_i u(0) for each model, zero exactly when it is so in exact arithmetic
    jitter: Vector  # the most that noise moves the input
    stray: Vector  # the most that noise and disturbance move each state, through the gap of a continuous plant

    @staticmethod
    def of(loop: NetworkLoop, frame: Frame) -> "CentredLaw":
        before, origin = evaluate(loop, exact(np.zeros(frame.plant.states)))
        layers, gain, unit = [], np.ones(frame.plant.states), frame.state_unit
        try:
            for k, (layer, z) in enumerate(zip(loop.layers, before)):
                out = frame.input_unit if k == len(before) - 1 else np.ones(len(z))
                low, high = (
                    np.array([open_side if side is None else _nonzero(side - at) for side, at in zip(sides, z)]) / out
                    for sides, open_side in ((layer.lower, -np.inf), (layer.upper, np.inf))
                )
                with np.errstate(over="raise"):
                    W = layer.W.astype(float) * unit / out[:, None]
                    gain, unit = np.abs(W) @ gain, out
                layers.append(Layer(W, low, high, gain))
            drift = exact(frame.plant.B) @ (origin / exact(frame.input_unit))
            drift = np.array([_nonzero(value) for value in drift.flat]).reshape(drift.shape)
        except (OverflowError, FloatingPointError):
            raise UndecidedError("the network's values overflow") from None
        faces = None
        if loop.faces:
            point = np.append(before[-1], 1)
            conditions = [np.column_stack([rows[:, :-1], rows @ point]).astype(float) for rows, _ in loop.faces]
            maps = [np.column_stack([image[:, :-1], image @ point - origin]).astype(float) for _, image in loop.faces]
            faces = Piecewise.of(conditions, maps).scaled(frame.input_unit, frame.input_unit)
        plant = loop.plant
        jitter = loop.slope @ plant.noise
        stray = plant.gap[:, len(plant.noise) :] @ np.r_[jitter, np.maximum(plant.most, -plant.least)]
        origin, jitter = (part.astype(float) / frame.input_unit for part in (origin, jitter))
        return CentredLaw(layers, faces, origin, drift, jitter, stray.astype(float) / frame.state_unit)

    def spill(self, frame: Frame) -> Vector:
        """What `jitter` and `stray` add to each successor row."""
        return np.abs(frame.rows[1]) @ self.jitter + np.tile(np.abs(frame.F) @ self.stray, len(frame.plant.A))

    def deviation(self, x: States) -> Inputs:
        for layer in self.layers:
            x = layer.clip(x @ layer.W.T)
        return self.faces(np, x) if self.faces else x

    def jacobian(self, x: States) -> np.ndarray:
        """Of shape (batch, m, n)."""
        gain = np.eye(x.shape[1])
        for layer in self.layers:
            z = x @ layer.W.T
            x, gain = layer.clip(z), ((layer.low < z) & (z < layer.high))[..., None] * (layer.W @ gain)
        return self.faces.maps[self.faces.locate(np, x), :, :-1] @ gain if self.faces else gain

    @cached_property
    def homogeneous_level(self) -> float:
        """Where Ψ(x) is below this, only thresholds of zero are met, so the deviation is homogeneous."""
        pairs = [(side, layer.gain) for layer in self.layers for side in (layer.low, layer.high)]
        if self.faces:
            rows = self.faces.conditions.reshape(-1, len(self.origin) + 1)
            pairs.append((rows[:, -1], np.abs(rows[:, :-1]) @ self.layers[-1].gain))
        threshold, gain = np.abs(np.hstack(pairs))
        met = (threshold > 0) & (threshold < gain)
        return float((threshold[met] / gain[met]).min(initial=1.0))


def _nonzero(value: Fraction) -> float:
    """The nearest float, except that only zero becomes zero."""
    return float(value) or (float(np.finfo(float).tiny) * (1 if value > 0 else -1) if value else 0.0)
