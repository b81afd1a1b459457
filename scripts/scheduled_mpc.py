"""Nonlinear MPC for the jobs of scheduled.py: multiple shooting in CasADi, solved by IPOPT."""

from collections.abc import Callable
from typing import Any, NamedTuple

import casadi
import numpy as np
from scipy.linalg import solve_discrete_are

from polyjax._loop.plant import TruePlant

PLAYED = 5  # samples of each plan that are applied before the next is solved
HORIZONS = {"reactor": 50, "two_tanks": 80, "maglev": 30, "swing_up": 30, "buck": 60, "heater": 60}
_PARTS = 4  # Runge-Kutta steps in a sample
_MARGIN = 1e-4  # of a state's size, kept from its limits for the error of those steps
_AGREES = 1e-3  # of a state's size: how far a predicted sample may be from the true plant's


def _reactor(x: Any, u: Any) -> list[Any]:
    reaction = 7.2e10 * casadi.exp(-8750 / x[1]) * x[0]
    return [1 - x[0] - reaction, 350 - x[1] + 5e4 / 239 * reaction + 500 / 239 * (u - x[1])]


def _two_tanks(x: Any, u: Any) -> list[Any]:
    flows = 0.04 * casadi.sqrt(casadi.fmax(x, 1e-9))
    return [0.08 * u - flows[0], flows[0] - flows[1]]


# The equations again, with the middle constants and no load. The heater is linear, and has its matrices.
_FIELDS: dict[str, Callable[[Any, Any], list[Any]]] = {
    "reactor": _reactor,
    "two_tanks": _two_tanks,
    "maglev": lambda x, u: [x[1], 9.81 - 4.1826 * (x[2] / x[0]) ** 2, (u - 198.3 * x[2]) / 0.239],
    "swing_up": lambda x, u: [x[1], -24.5 * casadi.sin(x[0]) - 4.5 * x[1] + u / 0.048],
    "buck": lambda x, u: [(12 * u - 0.03 * x[0] - x[1]) / 10e-6, x[0] / 220e-6],
}


class Cost(NamedTuple):
    """A sample costs `Q @ (x - self.x)**2 + R @ (u - self.u)**2`."""

    x: np.ndarray
    u: np.ndarray
    Q: np.ndarray
    R: np.ndarray


def limits_of(plant: TruePlant) -> np.ndarray:
    """The lower and upper ends of (x, u), which may be infinite."""
    signals = plant.spec.state, plant.spec.input
    return np.hstack([one.origin + np.array(one.limits.around(one.origin).axis_crossings()) for one in signals])


def _sample(job: str, plant: TruePlant) -> casadi.Function:
    n = len(plant.state_origin)
    x = casadi.SX.sym("x", n)
    u = casadi.SX.sym("u")
    if job not in _FIELDS:
        deviations = casadi.vertcat(x - plant.state_origin, u - plant.input_origin)
        return casadi.Function("sample", [x, u], [plant.state_origin + plant.middle.matrix[:, : n + 1] @ deviations])
    field = casadi.Function("field", [x, u], [plant.period / _PARTS * casadi.vertcat(*_FIELDS[job](x, u))])
    after = x
    for _ in range(_PARTS):
        a = field(after, u)
        b = field(after + a / 2, u)
        c = field(after + b / 2, u)
        after = after + (a + 2 * b + 2 * c + field(after + c, u)) / 6
    return casadi.Function("sample", [x, u], [after])


class Mpc:
    """A law for one run, given the whole state. It plans from the state that the inputs under way will lead to.

    Its last state pays the LQR cost. It raises an error if IPOPT fails, or if the plant does not do as predicted.
    """

    def __init__(self, job: str, plant: TruePlant, cost: Cost) -> None:
        self._plant = plant
        self._sample = _sample(job, plant)
        self._rest = np.r_[cost.x, cost.u]
        self._size = np.ptp(plant.dynamics.extent, axis=0)
        self._horizon = horizon = HORIZONS[job]
        n = len(cost.x)
        slopes = plant.tangent(cost.x[None], cost.u[None], plant.least_load[None], plant.middle)[0]
        X = solve_discrete_are(slopes[:, :n], slopes[:, n : n + 1], np.diag(cost.Q), np.diag(cost.R))

        # A column has an input below the state that it leads to, as shares of their sizes from the steady state.
        plan = casadi.SX.sym("plan", n + 1, horizon)
        now = casadi.SX.sym("now", n + 1)
        before, total, gaps, changes = now, 0, [], []
        for k in range(horizon):
            deviation = self._size * plan[:, k]
            point = self._rest + deviation
            gaps.append((self._sample(before[:n], point[n]) - point[:n]) / self._size[:n])
            changes.append(point[n] - before[n])
            weights = X if k == horizon - 1 else np.diag(cost.Q)
            total += casadi.bilin(weights, deviation[:n], deviation[:n]) + cost.R[0] * deviation[n] ** 2
            before = point
        program = {"x": casadi.vec(plan), "p": now, "f": total, "g": casadi.vertcat(*gaps, *changes)}
        quiet = {"print_time": False, "error_on_fail": True, "ipopt": {"print_level": 0, "sb": "yes"}}
        self._solver = casadi.nlpsol("mpc", "ipopt", program, quiet)
        lower, upper = (limits_of(plant) - self._rest) / self._size + np.outer([1, -1], [_MARGIN] * n + [0])
        room = np.r_[np.zeros(n * horizon), np.full(horizon, np.inf if plant.spec.rate is None else plant.spec.rate[0])]
        self._bounds = {"lbx": np.tile(lower, horizon), "ubx": np.tile(upper, horizon), "lbg": -room, "ubg": room}

    def start(self, x: np.ndarray, u: np.ndarray) -> None:
        self._sent = [u.item()] * self._plant.history
        self._plan = np.linspace((np.r_[x[0], u[0]] - self._rest) / self._size, 0, self._horizon)
        self._steps = 0
        self._expected = x[0]

    def update(self, memory: None, x: np.ndarray, r: Any) -> tuple[np.ndarray, None]:
        if (np.abs(x[0] - self._expected) > _AGREES * self._plant.dynamics.size).any():
            raise RuntimeError(f"MPC's model is not the plant: it expected {self._expected}, and got {x[0]}")
        if self._steps % PLAYED == 0:
            ahead = x[0]
            for u in self._sent[1:]:
                ahead = self._sample(ahead, u).full().ravel()
            found = self._solver(x0=self._plan.ravel(), p=np.r_[ahead, self._sent[-1]], **self._bounds)
            self._plan = found["x"].full().reshape(self._plan.shape)
        u = self._rest[-1] + self._size[-1] * self._plan[0, -1]
        self._plan = np.vstack([self._plan[1:], self._plan[-1:]])
        self._sent = [*self._sent[1:], u]
        self._expected = self._sample(x[0], self._sent[0]).full().ravel()
        self._steps += 1
        return np.array([[u]]), None
