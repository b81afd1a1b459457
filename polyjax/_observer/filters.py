"""A Kalman filter and a Riccati gain, for given tuning. They are worked out in units of the sizes."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._geometry.spectrum import spectral_radius
from polyjax._observer.problem import RANK, ObserverProblem
from polyjax._trusted.observer.tables import Compensator
from polyjax._trusted.polytopic.constants import nearest
from polyjax._types import Matrix, Stack, Vector

LEAST_NOISE = 1e-4  # of a reading's size: an observer is designed as if no sensor were better
_UNCONTROLLED = 1e-3  # of the input's push: what the filter expects on every state, so that it watches all of them
_FEW_STATES = 4
_FLOOR = 1e-9  # of the largest weight, added to each, so that the gain stabilises every mode


class Knob(NamedTuple):
    """A power of ten, the values to try first, and its range."""

    tries: tuple[float, ...]
    least: float
    most: float


class Filters:
    """The estimate is of δ, then of the measured loads, and for no offset of as many further loads as readings."""

    def __init__(self, problem: ObserverProblem) -> None:
        setting, self.problem = problem.setting, problem
        self.n, self.m = n, m = setting.B.shape
        self.x_unit, self.u_unit = np.split(problem.size, [n])
        self.y_unit = np.abs(setting.C) @ self.x_unit
        self.A, self.B = setting.A * self.x_unit / self.x_unit[:, None], setting.B * self.u_unit / self.x_unit[:, None]
        self.C = setting.C * self.x_unit / self.y_unit[:, None]
        width = (setting.most - setting.least) / 2
        self.d_unit = np.where(width > 0, width, 1.0)[setting.measured]
        self.fed = setting.E[:, setting.measured] * self.d_unit / self.x_unit[:, None]
        self.pushes = np.delete(setting.E * width, setting.measured, axis=1) / self.x_unit[:, None]
        self.noise = np.maximum(setting.noise / self.y_unit, LEAST_NOISE)
        self.given = problem.sensing.sensor and problem.sensing.sensor.gain

    @cached_property
    def loads(self) -> tuple[Matrix, int]:
        """The columns by which the estimated loads enter, and how many of them are the user's.

        Each one lets the model rest at readings where it could not before, so that in the end it can explain any.
        """
        n, chosen, own = self.n, list[Vector](), 0
        if not self.problem.sensing.offset_free:
            return np.zeros((n, 0)), 0
        pace = np.abs(np.hstack([self.A - np.eye(n), self.B])).max()
        resting = np.vstack([(self.A - np.eye(n)) / pace, self.C])
        users = self.pushes[:, : self.problem.setting.loads - len(self.d_unit)]
        axes = np.diag(np.abs(np.hstack([self.A - np.eye(n), self.B])).max(1))
        for group in (users, self.B / 10, axes / 10):
            while group.any():
                basis = np.linalg.qr(np.column_stack([resting, *(np.r_[one, 0 * self.noise] for one in chosen)]))[0]
                columns = np.pad(group / np.maximum(np.linalg.norm(group, axis=0), 1e-300), ((0, len(self.C)), (0, 0)))
                news = np.linalg.norm(columns - basis @ basis.T @ columns, axis=0)
                if news.max() < 1e-6:
                    break
                chosen.append(group[:, news.argmax()])
                own += group is users
        return np.array(chosen).reshape(-1, n).T, own

    @cached_property
    def knobs(self) -> dict[str, Knob]:
        problem, (columns, own) = self.problem, self.loads
        knobs = {"firm": Knob((0, 1.5, 3), -3, 6)}
        if self.given is None:
            knobs["push"] = Knob((-3, -1.5, 0), -7, 2)
            if problem.hidden and np.ptp(problem.starts, axis=0)[problem.hidden].any():
                knobs["hidden"] = Knob((-4,), -6, 0)
            if 0 < own < columns.shape[1]:
                knobs["other loads"] = Knob((-1,), -4, 2)
        if 1 < self.n <= _FEW_STATES and len(problem.steps) > 1:  # damping matters most where the models differ
            knobs |= {f"weight {k}": Knob((0,), -3, 4) for k in range(1, self.n)}
        if columns.size:
            knobs["loads"] = Knob((-3, -2, -1, -0.25), -5, 0 if self.given is not None else 2)
        if problem.true.signals.gives_change:
            knobs["smooth"] = Knob((-1, 1), -4, 4)
            if self.fed.size:
                knobs["ease"] = Knob((0, -1), -3, 0)
        if (columns.size or self.fed.size) and len(problem.setting.tracked) < self.m:
            knobs["thrift"] = Knob((0,) if len(problem.setting.tracked) else (-4, 0), -6, 4)
        return knobs

    def compensator(self, tuning: Mapping[str, float]) -> Compensator | None:
        """None if a Riccati equation has no solution."""
        level = {name: 10.0**power for name, power in tuning.items()}
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                parts = self._assembled(level)
        except (np.linalg.LinAlgError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            return None
        return Compensator(*parts) if all(np.isfinite(part).all() for part in parts) else None

    def best_paths(self) -> tuple[Stack, float]:
        """Maps from a state to (x, u) under the cost's own gain without limits, at ever later times; and 1 − decay."""
        n, unit = self.n, self.problem.size
        try:
            K = np.hstack(self._gain(np.zeros((n, 0)), {"firm": 1.0, "smooth": 0.0}))
        except (np.linalg.LinAlgError, ValueError):
            return np.zeros((1, len(unit), n)), _FLOOR
        closed, seen = np.vstack([self.B @ K, K]), np.vstack([np.eye(n, len(unit)), K])
        closed[:n, :n] += self.A
        times = np.unique(np.r_[0, np.geomspace(1, 1e5, 120).astype(int)])
        paths = np.array([seen @ np.linalg.matrix_power(closed, k)[:, :n] for k in times])
        return paths * unit[:, None] / self.x_unit, max(1 - spectral_radius(closed), _FLOOR)

    def _assembled(self, level: Mapping[str, float]) -> list[Matrix]:
        n, m, setting, fed = self.n, self.m, self.problem.setting, self.fed.shape[1]
        pushes = np.hstack([self.fed, self.loads[0]])
        count = pushes.shape[1]
        A = np.block([[self.A, pushes], [np.zeros((count, n)), np.eye(count)]])
        B = np.pad(self.B, ((0, count), (0, 0)))
        C = np.vstack([np.pad(self.C, ((0, 0), (0, count))), np.eye(n + count)[n : n + fed]])
        now, later = (np.zeros(C.T.shape) for _ in range(2))
        watched = np.r_[:n, n + fed : n + count]
        now[watched, : len(self.C)], later[watched, : len(self.C)] = self._filter(A[watched][:, watched], level)
        now[n : n + fed, len(self.C) :] = level.get("ease", 1.0) * np.eye(fed)
        later[:, len(self.C) :] = A @ now[:, len(self.C) :]
        # Control the state that is predicted for when the correction arrives.
        on_state, on_previous = self._gain(pushes, level)
        on_queue = np.zeros((m, setting.kept, m))
        for place in reversed(range(setting.delay)):
            on_queue[:, place], on_state = on_state @ B, on_state @ A
        on_queue[:, -1:] += on_previous[:, None]
        s_unit, y_unit = np.r_[self.x_unit, self.d_unit, np.ones(count - fed)], np.r_[self.y_unit, self.d_unit]
        gain = np.hstack([on_state, on_queue.reshape(m, -1), on_state @ now])
        parts = [
            (C, y_unit, s_unit),
            (gain, self.u_unit, np.r_[s_unit, np.tile(self.u_unit, setting.kept), y_unit]),
            (np.hstack([A, B, later]), s_unit, np.r_[s_unit, self.u_unit, y_unit]),
        ]
        return [
            nearest(np.where(np.abs(M) > 1e-12, M, 0.0) * rows[:, None] / columns, self.problem.dtype)
            for M, rows, columns in parts
        ]

    def _filter(self, A: Matrix, level: Mapping[str, float]) -> tuple[Matrix, Matrix]:
        """What an innovation adds to this step's estimate, and to the next."""
        from scipy.linalg import block_diag, solve_discrete_are

        n, (columns, own), problem = self.n, self.loads, self.problem
        if self.given is not None:
            return np.zeros((len(A), len(self.C))), self._around_given(level.get("loads", 0.0))
        C = np.pad(self.C, ((0, 0), (0, len(A) - n)))
        spread = np.where(np.isin(range(n), problem.hidden), np.ptp(problem.starts, axis=0) / 2 / self.x_unit, 0.0)
        apart = problem.setting.mismatch[:n, : len(problem.size)] @ problem.size
        apart = problem.directions * apart / self.x_unit[:, None]
        pushes = np.hstack([self.B / 10, self.pushes, apart, _UNCONTROLLED * np.abs(self.B).max() * np.eye(n)])
        on_state = level["push"] ** 2 * pushes @ pushes.T + np.diag(level.get("hidden", 0.0) * spread) ** 2
        on_loads = level.get("loads", 0.0) * np.where(np.arange(columns.shape[1]) < own, 1, level.get("other loads", 1))
        # A load that jumps has pushed the state before any reading shows it.
        jumps = np.vstack([columns, np.eye(columns.shape[1])]) * on_loads
        scale = self.noise.min() ** 2
        W, V = (block_diag(on_state, np.diag(0 * on_loads)) + jumps @ jumps.T) / scale, np.diag(self.noise**2) / scale
        P = solve_discrete_are(A.T, C.T, (W + W.T) / 2, V)
        now = np.linalg.solve(C @ P @ C.T + V, C @ P).T
        return now, A @ now

    def _around_given(self, speed: float) -> Matrix:
        """The user's gain, and a filter for the loads that leaves its modes where they are and adds `1 − speed`."""
        assert self.given is not None
        L = self.given * self.y_unit / self.x_unit[:, None]
        if (radius := spectral_radius(self.A - L @ self.C)) >= 1:
            raise InputError(f"sensor.gain: the estimate does not converge; A − L C has a mode of size {radius:.6g}")
        if not self.loads[0].size:
            return L
        settled = np.linalg.solve(np.eye(self.n) - self.A + L @ self.C, self.loads[0])
        on_loads = speed * np.linalg.pinv(self.C @ settled / self.noise[:, None]) / self.noise
        return np.vstack([L + settled @ on_loads, on_loads])

    @cached_property
    def _weights(self) -> tuple[Matrix, Matrix, Matrix]:
        """Of the state, the input and its change."""
        Q, R, change = self.problem.true.stage_cost
        scaled = [W * np.outer(unit, unit) for W, unit in ((Q, self.x_unit), (R, self.u_unit), (change, self.u_unit))]
        top = max(np.abs(W).max() for W in scaled)
        return scaled[0] / top + _FLOOR * np.eye(self.n), scaled[1] / top + _FLOOR * np.eye(self.m), scaled[2] / top

    def _gain(self, pushes: Matrix, level: Mapping[str, float]) -> tuple[Matrix, Matrix]:
        """On the estimate and on the last correction. It aims at the steady state that cancels the loads."""
        from scipy.linalg import block_diag, solve_discrete_are

        n, m, (Q, R, change), true = self.n, self.m, self._weights, self.problem.true
        if true.signals.gives_change:
            rate = true.plant.input.axis_crossings()[1] / self.u_unit
            change = change + level["smooth"] * np.diag(np.diag(R) / rate**2)
        emphasis = np.sqrt([level["firm"] * level.get(f"weight {k}", 1.0) for k in range(n)])
        A, B = block_diag(self.A, np.zeros((m, m))), np.vstack([self.B, np.eye(m)])
        N = np.vstack([np.zeros((n, m)), -change])
        X = solve_discrete_are(A, B, block_diag(Q * np.outer(emphasis, emphasis), change), R + change, s=N)
        K = -np.linalg.solve(R + change + B.T @ X @ B, B.T @ X @ A + N.T)
        steady = self._steady(pushes, block_diag(Q, level.get("thrift", 1.0) * R))
        return np.hstack([K[:, :n], steady[n:] - K @ steady]), K[:, n:]

    def _steady(self, pushes: Matrix, weights: Matrix) -> Matrix:
        """The cheapest (x, u) at rest under each load, with the tracked outputs at zero."""
        n, tracked = self.n, self.problem.setting.tracked * self.x_unit
        system = np.block([[self.A - np.eye(n), self.B], [tracked, np.zeros((len(tracked), self.m))]])
        length = np.maximum(np.abs(system).max(1, keepdims=True), 1e-300)
        system, wanted = system / length, np.pad(-pushes, ((0, len(tracked)), (0, 0))) / length
        steady = np.linalg.pinv(system, rcond=RANK) @ wanted
        free = np.linalg.svd(system)[2][np.linalg.matrix_rank(system, RANK) :].T
        return steady - free @ np.linalg.solve(free.T @ weights @ free, free.T @ weights @ steady)
