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

_MOST_CORNERS = 256


class Corners(NamedTuple):
    """A row for each plant at a corner of the uncertainty. Where there are too many, some are drawn."""

    constants: Matrix
    models: Indices
    latencies: Vector
    complete: bool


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
        self.measured_loads = np.flatnonzero(sensing.measured if sensing else [])
        self.sensor = sensing and sensing.sensor
        self._delays = np.full(len(self.dynamics.tap_inputs), sensing.delay if sensing else 0)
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
        counts = list(map(len, sides))
        total = int(np.prod(counts))
        chosen = np.sort(np.random.default_rng(0).permutation(total)[:_MOST_CORNERS])
        table = np.column_stack([side[k] for side, k in zip(sides, np.unravel_index(chosen, counts))])
        return Corners(table[:, :-2], table[:, -2].astype(int), table[:, -1], total <= _MOST_CORNERS)

    def at_corners(self, chosen: Indices | slice = slice(None)) -> Instance:
        constants, models, latencies = (column[chosen] for column in self.corners[:3])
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
        first = np.unique(self.dynamics.tap_inputs, return_index=True)[1]
        return self._tapped(sent, 0) if len(first) == len(self._delays) else self._tapped(sent, 0)[..., first]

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
