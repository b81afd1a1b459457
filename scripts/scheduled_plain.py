"""What an engineer would write for each job of scheduled.py. Each law gets the readings that ours gets, for a batch."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.linalg import solve_discrete_are

from polyjax._loop.plant import TruePlant
from polyjax._loop.response import Response, measure_response
from polyjax._loop.rollout import Law

Array = np.ndarray


def pi_step(
    error: Array, integral: Array, gain: float, reset: float, lower: float, upper: float
) -> tuple[Array, Array]:
    """The output and the next integral, which follows the clipped output and so cannot wind up.

    `reset` is the period over the integral time.
    """
    output = np.clip(integral + gain * error, lower, upper)
    return output, integral + reset * (output - integral)


def ramped(value: Array, goal: Array, step: float) -> Array:
    return value + np.clip(goal - value, -step, step)


@dataclass
class RampedPi:
    """The reactor's, behind a ramp of 20 K/min."""

    plant: TruePlant
    gain: float
    integral_time: float

    def start(self, x: Array, u: Array) -> Any:
        return x, u

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        reference, integral = memory
        reference = ramped(reference, r, 20 * self.plant.period)
        u, integral = pi_step(reference - x, integral, self.gain, self.plant.period / self.integral_time, 250, 350)
        return u, (reference, integral)


@dataclass
class LevelCascade:
    """The lower level sets the upper one, and that sets the pump. An observer runs the equations for both."""

    plant: TruePlant
    outer: float
    inner: float

    def start(self, x: Array, u: Array) -> Any:
        return np.hstack([x, x]), u

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        levels, previous = memory
        levels = np.maximum(levels + 0.2 * (x - levels[:, 1:]), 0)
        top, bottom = np.hsplit(levels, 2)
        wanted = np.clip(r + self.outer * (r - bottom), 0.02, 0.95)
        u = ramped(previous, np.clip(np.sqrt(wanted) / 2 + self.inner * (wanted - top), 0, 1), 0.1)
        flows = np.hstack([0.08 * u, 0.04 * np.sqrt(levels)])
        return u, (levels - self.plant.period * np.diff(flows), u)


class Lqg:
    """The magnet's, on the linearisation. The steady state is linear in the gap, so it needs no integrator."""

    def __init__(self, plant: TruePlant, gap: float, speed: float) -> None:
        """An error of `gap` or of `speed` costs as much as 4 V."""
        assert plant.sensor
        self.x, self.u, self.C = plant.state_origin, plant.input_origin, plant.sensor.C
        slopes = plant.tangent(self.x[None], self.u[None], np.zeros((1, 0)), plant.middle)[0]
        self.A, self.B = A, B = np.hsplit(slopes, [3])
        R = np.array([[4.0**-2]])
        X = solve_discrete_are(A, B, np.diag([gap**-2, speed**-2, 0]), R)
        self.K = np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A)
        V = np.diag(plant.sensor.noise**2)
        P = solve_discrete_are(A.T, self.C.T, np.diag([0, 5e-3, 2e-4]) ** 2, V)
        self.L = np.linalg.solve(V + self.C @ P @ self.C.T, self.C @ P).T

    def start(self, x: Array, u: Array) -> Any:
        return x @ self.C - self.x

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        estimate = memory + (x - (memory + self.x) @ self.C.T) @ self.L.T
        scale = r / self.x[0]
        u = np.clip(scale * self.u - (estimate - (scale - 1) * self.x) @ self.K.T, 0, 12)
        return u, estimate @ self.A.T + (u - self.u) @ self.B.T


@dataclass
class GravityPd:
    """The pendulum's. Its speed is the difference of two readings."""

    plant: TruePlant
    stiffness: float
    damping: float

    def start(self, x: Array, u: Array) -> Any:
        return x

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        speed = (x - memory) / self.plant.period
        torque = 0.3 * 9.8 * 0.4 * np.sin(x) + self.stiffness * (np.pi - x) - self.damping * speed
        return np.clip(torque, -1.5, 1.5), x


@dataclass
class CurrentCascade:
    """The converter's: a PI of the voltage, behind a soft start of 5 V/ms, sets the current for a P of 1 V/A."""

    plant: TruePlant
    gain: float
    integral_time: float

    def start(self, x: Array, u: Array) -> Any:
        return x[:, 1:], x[:, :1]

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        reference, integral = memory
        current, voltage = np.hsplit(x, 2)
        reference = ramped(reference, r, 5e3 * self.plant.period)
        reset = self.plant.period / self.integral_time
        wanted, integral = pi_step(reference - voltage, integral, self.gain, reset, -1.5, 7)
        return np.clip((voltage + wanted - current) / 12, 0, 0.95), (reference, integral)


@dataclass
class Pi:
    """The heater's."""

    plant: TruePlant
    gain: float
    integral_time: float

    def start(self, x: Array, u: Array) -> Any:
        return u

    def update(self, memory: Any, x: Array, r: Any) -> tuple[Array, Any]:
        return pi_step(r - x, memory, self.gain, self.plant.period / self.integral_time, 0, 100)


# For each job, the law and three values of each of its two settings.
CANDIDATES: dict[str, tuple[Callable[..., Law], tuple[float, ...], tuple[float, ...]]] = {
    "reactor": (RampedPi, (10, 15, 20), (0.15, 0.3, 0.6)),
    "two_tanks": (LevelCascade, (2, 4, 8), (1, 2, 4)),
    "maglev": (Lqg, (5e-4, 1e-3, 2e-3), (0.05, 0.1, 0.2)),
    "swing_up": (GravityPd, (0.6, 0.75, 0.9), (0.1, 0.15, 0.2)),
    "buck": (CurrentCascade, (2, 4, 8), (1e-4, 2e-4, 4e-4)),
    "heater": (Pi, (4, 5, 6), (90, 110, 130)),
}


def tuned(job: str, plant: TruePlant) -> tuple[Law, Response, tuple[float, ...]]:
    """Of the nine, the law whose slowest run is the quickest, among those that keep the limits; and its settings."""
    kind, *values = CANDIDATES[job]
    laws = {settings: kind(plant, *settings) for settings in product(*values)}
    tried = [(law, measure_response(law, plant), settings) for settings, law in laws.items()]
    return min(tried, key=lambda each: (not each[1].within_limits, each[1].settling))
