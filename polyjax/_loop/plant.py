"""The true plant as a law meets it: behind its sensors and delays, with all that is uncertain about it."""

from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from polyjax._loop.limits import LimitTable
from polyjax._problem.dynamics import Dynamics, Instance, times
from polyjax._problem.signals import Labels, Region
from polyjax._problem.spec import Spec
from polyjax._types import AnyArray, Indices, Matrix, Namespace, States, Vector

_NEWTON_STEPS = 30
_NUDGE = 1e-6  # of a size, for central differences
_STEADY = 1e-9  # of a size: what a step may change at a steady state


class Corners(NamedTuple):
    """A row for each plant at a corner of the uncertainty."""

    constants: Matrix
    models: Indices
    latencies: Vector


class TruePlant:
    """All is absolute. `loads`, `noise` and `set_points` have a row of lower ends and one of upper ends.

    A plant that is sampled very fast can be followed in steps of `stride` samples, during which all is held.
    """

    def __init__(self, spec: Spec, stride: int = 1) -> None:
        system, sensing = spec.system, spec.sensing
        self.spec = spec
        self.stride = stride
        self.period = stride * (system.sampling_time or 1.0)
        stretched = system.discretization == "zoh"
        self._repeats = 1 if stretched else stride
        self.dynamics = Dynamics(
            replace(spec, system=replace(system, sampling_time=self.period)) if stretched else spec
        )
        self.state_origin = spec.state.origin
        self.input_origin = spec.input.origin
        self.loads = np.array([system.disturbance_lower, system.disturbance_upper])
        self.least_load = np.clip(0.0, *self.loads)
        self.measured_loads = np.flatnonzero(sensing.measured if sensing else [])
        self.sensor = sensing and sensing.sensor
        self._delays = self.dynamics.tap_delays
        self._first_taps = np.unique(self.dynamics.tap_inputs, return_index=True)[1]
        self.delay = int(self._delays.max())
        self.history = self.delay + 1
        if self.sensor:
            self.noise = np.array([-self.sensor.noise, self.sensor.noise])
        else:
            self.noise = np.array(spec.noise) if spec.noise else np.zeros((2, len(self.state_origin)))
        tracking = spec.tracking
        self.set_points = np.array([tracking.lower, tracking.upper]) if tracking else np.zeros((2, 0))
        self.set_point_origin = np.clip(tracking.C @ self.state_origin, *self.set_points) if tracking else np.zeros(0)

    @cached_property
    def limits(self) -> LimitTable:
        return LimitTable(self.spec, self.stride)

    @cached_property
    def middle(self) -> Instance:
        """The mean of the models, with each constant in the middle of its range."""
        return self.instance()

    def instance(
        self, constants: Matrix | None = None, weights: Matrix | None = None, latency: AnyArray = None
    ) -> Instance:
        found = self.dynamics.instance(np, constants, weights, latency)
        if found.matrix is None or self._repeats == 1:
            return found
        n, width = found.matrix.shape[-2:]
        held = np.tile(np.eye(width), (*found.matrix.shape[:-2], 1, 1))
        held[..., :n, :] = found.matrix
        return found._replace(matrix=np.linalg.matrix_power(held, self._repeats)[..., :n, :])

    @cached_property
    def corners(self) -> Corners:
        dynamics = self.dynamics
        sides = [*map(np.unique, dynamics.ranges.T), np.arange(dynamics.models), np.unique([0.0, dynamics.latency])]
        table = np.array(list(product(*sides)))
        return Corners(table[:, :-2], table[:, -2].astype(int), table[:, -1])

    def some_corners(self, most: int) -> Indices:
        """All of them, or the first, the last and some that are seeded."""
        count = len(self.corners.models)
        return np.unique([0, count - 1, *(1 + np.random.default_rng(0).permutation(max(count - 2, 0))[: most - 2])])

    def at_corners(self, chosen: Indices | slice = slice(None)) -> Instance:
        constants, models, latencies = (column[chosen] for column in self.corners)
        return self.instance(constants, 1.0 * np.equal.outer(models, range(self.dynamics.models)), latencies)

    def corner_name(self, k: int) -> str:
        """Empty if nothing is uncertain."""
        corners, dynamics = self.corners, self.dynamics
        parts = [f"{name} = {value:.6g}" for name, value in zip(dynamics.names, corners.constants[k])]
        if dynamics.models > 1:
            parts.insert(0, f"model {corners.models[k] + 1}")
        if dynamics.latency:
            parts.append(f"latency = {corners.latencies[k]:.6g}")
        return ", ".join(parts)

    def drawn(self, count: int, rng: np.random.Generator) -> Instance:
        """Uniform within the uncertainty as it was written, which for a continuous plant is before it is sampled."""
        dynamics = self.dynamics
        weights = rng.dirichlet(np.ones(dynamics.models), count)
        constants = rng.uniform(dynamics.ranges[0], dynamics.ranges[1], (count, len(dynamics.names)))
        return self.instance(constants, weights, rng.uniform(0, dynamics.latency, count))

    def start_corners(self, most: int) -> States:
        """Of [start], or its points; some of them if there are more than `most`. Without it, the operating point."""
        start, rng = self.spec.start, np.random.default_rng(0)
        if start is None:
            return self.state_origin[None]
        if not isinstance(start, Region):
            return start[np.sort(rng.permutation(len(start))[:most])]
        return box_corners(np.array(start), most)

    @property
    def watched(self) -> tuple[Matrix, Labels]:
        """The rows that give what should settle: the tracked outputs, or else the states."""
        tracking, states = self.spec.tracking, self.spec.state.labels
        if tracking is None:
            return np.eye(len(self.state_origin)), states
        picked = np.abs(tracking.C).argmax(1).tolist()
        if tracking.labels.as_table() or not np.array_equal(tracking.C, np.eye(len(self.state_origin))[picked]):
            return tracking.C, replace(tracking.labels, kind="tracked output")
        units = tuple(states.units[k] for k in picked) if states.units else ()
        return tracking.C, Labels("tracked output", tuple(map(states.name, picked)), units)

    def readings(self, xp: Namespace, x: AnyArray, noise: AnyArray, load: AnyArray, instance: Instance) -> AnyArray:
        """What a law is given as x: the readings, the measured loads, and then the measured constants."""
        read = times(xp, self.sensor.C, x) if self.sensor else x
        parts = [read if noise is None else read + xp.asarray(noise, x.dtype)]
        if len(self.measured_loads):
            parts.append(load[..., self.measured_loads])
        if len(measured := self.dynamics.measured):
            constants = xp.asarray(instance.constants, x.dtype)[..., measured]
            parts.append(xp.broadcast_to(constants, (*x.shape[:-1], len(measured))))
        return xp.concatenate(parts, axis=-1) if len(parts) > 1 else parts[0]

    def following(self, xp: Namespace, x: AnyArray, sent: AnyArray, load: AnyArray, instance: Instance) -> AnyArray:
        """The next state. `sent[..., k, :]` is the input of k steps ago."""
        before = self._tapped(sent, 1) if self.dynamics.latency else None
        for _ in range(self._repeats if instance.matrix is None else 1):
            x = self.dynamics.following(xp, x, self._tapped(sent, 0), load, instance, before)
        return x

    def acting(self, sent: AnyArray) -> AnyArray:
        """Each input as it arrives at the plant; at its first tap, if it has several."""
        first = self._first_taps
        return self._tapped(sent, 0) if len(first) == len(self._delays) else self._tapped(sent, 0)[..., first]

    def tangent(self, x: States, u: Matrix, load: Matrix, instance: Instance) -> np.ndarray:
        """For each point, the slopes [A B E] of a step with the input held."""
        point = np.hstack([x, u, load])
        size = np.r_[np.ptp(self.dynamics.extent, axis=0), np.ptp(self.loads, axis=0)]
        nudges = np.diag(_NUDGE * np.where(size > 0, size, 1.0))
        moved = self._held(point + np.vstack([nudges, -nudges])[:, None], instance)
        up, down = np.split(np.moveaxis(moved, 0, -1), 2, axis=-1)
        return (up - down) / (2 * nudges.diagonal())

    def steady(self, set_point: Matrix, load: Matrix, instance: Instance, guess: Matrix | None = None) -> Matrix:
        """For each row, the (x, u) at which the plant rests with its outputs at the set point; NaN if none is found.

        Newton's method finds it from the `guess` or the operating point. Each step is the shortest that serves.
        """
        assert self.spec.tracking
        C, n = self.spec.tracking.C, len(self.state_origin)
        size = np.ptp(self.dynamics.extent, axis=0)
        size = np.where(size > 0, size, 1.0)
        unit = np.r_[size[:n], np.abs(C) @ size[:n]]
        point = np.tile(np.r_[self.state_origin, self.input_origin], (len(set_point), 1)) if guess is None else guess
        outputs = np.broadcast_to(np.pad(C, ((0, 0), (0, len(size) - n))), (len(point), len(C), len(size)))
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                x, u = np.split(point, [n], axis=1)
                miss = np.hstack([self._held(np.hstack([point, load]), instance) - x, x @ C.T - set_point]) / unit
                if not (np.abs(miss) > _STEADY / 100).any():
                    break
                slopes = self.tangent(x, u, load, instance)[..., : len(size)] - np.eye(n, len(size))
                slopes = np.nan_to_num(np.hstack([slopes, outputs]) * size / unit[:, None], posinf=0, neginf=0)
                step = (np.linalg.pinv(slopes, rcond=_STEADY) @ miss[..., None])[..., 0]
                point = point - size * step / np.maximum(4 * np.abs(step).max(1, keepdims=True), 1)
        return np.where((np.abs(miss) <= _STEADY).all(1, keepdims=True), point, np.nan)

    def _held(self, point: np.ndarray, instance: Instance) -> np.ndarray:
        """The next state from (x, u, d), if that input has always been sent."""
        x, u, load = np.split(point, np.cumsum([len(self.state_origin), len(self.input_origin)]), axis=-1)
        sent = np.broadcast_to(u[..., None, :], (*u.shape[:-1], self.history + 1, u.shape[-1]))
        return self.following(np, x, sent, load, instance)

    def _tapped(self, sent: AnyArray, later: int) -> AnyArray:
        if (self._delays == self.delay).all() and len(self._delays) == len(self.input_origin):
            return sent[..., self.delay + later, :]
        return sent[..., self._delays + later, self.dynamics.tap_inputs]


def box_corners(box: Matrix, most: int) -> Matrix:
    """All of them, or `most` that are seeded, in opposite pairs."""
    if 2 ** np.count_nonzero(np.ptp(box, axis=0)) <= most:
        return np.array(list(product(*map(np.unique, box.T))))
    upper = np.random.default_rng(0).random((max(most // 2, 1), box.shape[1])) < 0.5
    upper[0] = True
    return np.unique(np.where(np.vstack([upper, ~upper]), box[1], box[0]), axis=0)


def picked(xp: Namespace, instances: Instance, chosen: AnyArray) -> Instance:
    """Some of a batch of plants."""
    return Instance(*(None if part is None else xp.asarray(part)[chosen] for part in instances))
