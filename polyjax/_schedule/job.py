"""The plant as the design sees it: its scales, its limits as rows, and its linearisation anywhere."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from polyjax._loop.plant import TruePlant
from polyjax._loop.response import band_of
from polyjax._problem.dynamics import Instance
from polyjax._problem.spec import Spec
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.flow import tangent
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._types import Matrix, Stack, Vector

_NUDGE = 1e-7  # of a scale: the slopes are those of so small a box
_SWEEPS = 0.7, 8.0  # of its range, a constant may drift while the loop settles: in a proof, and in a tight one
_ROUND_SIDES = 16  # of the polygon that stands for a circle


class Linear(NamedTuple):
    """One sample from each point: `x+ = x + change + (A − I) δx + B δ(taps) + E δ(loads) + P δ(constants) + G ρ`.

    ρ is added to the right side of the equations.
    """

    change: Matrix
    A: Stack
    B: Stack
    E: Stack
    P: Stack
    G: Stack


class Method(NamedTuple):
    """What sets the two searches for a law apart."""

    trims: bool  # whether the tuning varies each gain by itself, and presets the integrals
    commands: bool  # whether the law limits the rate of a command, which it clips only afterwards
    tight: bool  # whether the proof is


QUICK, THOROUGH = Method(False, False, False), Method(True, True, True)


class Job:
    """The *place* on the schedule is the set point, and then the measured constants."""

    def __init__(self, spec: Spec, method: Method = QUICK) -> None:
        self.spec = spec
        self.method = method
        self.problem = {**spec.model_tables(), **spec.options.as_tables()}
        self.plant = plant = WrittenPlant(self.problem, powers=method.tight)
        self.true = TruePlant(spec)
        self.n = plant.states
        self.m = plant.inputs
        self.p = len(plant.tracked)
        self.tap_inputs, self.tap_delays = np.array(plant.taps).T
        self.rated = bool(np.isfinite(plant.rate).any())
        self.depth = max(int(self.tap_delays.max()), int(self.rated))
        boxed = plant.input_norm == np.inf and "D" not in self.problem["input"]
        self.commands = method.commands and self.rated and boxed and bool(np.isfinite(plant.input_box).any())
        self.origin = np.r_[plant.state_origin, plant.input_origin]
        self.scale = np.ptp(self.true.dynamics.extent, axis=0) / 2
        self.scale = np.where(self.scale > 0, self.scale, 1.0)
        self.set_points = np.vstack(plant.set_points)
        self.loads = np.vstack(plant.loads)
        self.constants = np.vstack(plant.constants)
        self.middle = self.constants.mean(0)
        self.noise = plant.noise.size[0]
        self.load = self.loads.mean(0) if self.p else np.clip(0.0, *self.loads)
        self.watched = plant.tracked if self.p else np.eye(self.n)
        self.band = band_of(self.true)
        self.filtered = bool(self.noise.any() or np.linalg.matrix_rank(plant.sensor * self.scale[: self.n]) < self.n)
        self.box = np.hstack([np.vstack(plant.state_box), np.vstack(plant.input_box)])
        self.rows, self.sides, self.names = self._limits()
        self.dtype = "float64" if spec.options.export.dtype == "float64" else "float32"
        self.latches = bool(np.ptp(self.set_points.astype(self.dtype), axis=0).any())  # the code keeps a target
        self.rate_names = [f"the rate of {name}" for name in plant.input_names]
        self.swept = self._swept()
        self._scale_open_states()
        self.kept = self._kept()
        self.reader = self._reader() if self.p else None
        self.integrated = plant.tracked if self.reader is None else self.reader @ plant.sensor

    def _swept(self) -> np.ndarray:
        """The measured constants that can cross their range while the loop settles.

        A proof cannot see a gain make up for such a one. So the thorough search lets only the feed-forward follow it.
        """
        plant, measured = self.plant, self.plant.measured_constants
        samples = self.spec.response.settling / plant.period if self.spec.response else 1
        ranges = np.ptp(self.constants, axis=0)[measured]
        return measured[(plant.drift[measured] * samples >= ranges) & (ranges > 0) & self.method.tight]

    def unswept(self, places: Matrix) -> Matrix:
        """With those constants in the middle."""
        measured = self.plant.measured_constants
        own = np.r_[np.zeros(self.p, bool), np.isin(measured, self.swept)]
        return np.where(own, np.r_[np.zeros(self.p), self.middle[measured]], places)

    def _kept(self) -> np.ndarray:
        """For each side of each row, whether the plant keeps that limit of a state whatever the law does."""
        kept, n = np.zeros(self.sides.shape, bool), self.n
        side, state = np.nonzero(np.isfinite(self.box[:, :n]) & (self.plant.discretization == "zoh"))
        if len(state):
            box = np.where(np.isfinite(self.box), self.box, self.origin + [[-1e3], [1e3]] * self.scale)
            box = np.hstack([box[:, :n], box[:, n + self.tap_inputs], self.loads, self.constants])
            faces = np.repeat(box[:, None], len(state), 1)
            faces[:, np.arange(len(state)), state] = self.box[side, state]
            kept[side, state] = self.plant.field.points_inward(Bounds(*faces), Bounds(*faces), state, 1 - 2 * side)
        return kept

    def _reader(self) -> Matrix | None:
        """The matrix that gives the tracked outputs from the readings, as deviations, whenever the plant is at rest.

        A probe that lags its signal has one. Integral action on it leaves no offset, which an estimate would.
        """
        true, n, scale = self.true, self.n, self.scale[: self.n]
        tracked, sensor = self.plant.tracked * scale, self.plant.sensor * scale
        reader = np.round(tracked @ np.linalg.pinv(sensor), 12)
        if (np.abs(reader @ sensor - tracked) <= 1e-9 * np.abs(tracked).sum(1, keepdims=True)).all():
            return reader
        rng, count = np.random.default_rng(0), 4 * n + 8
        wider = 0.01 * np.abs(tracked).sum(1)
        goals = rng.uniform(self.set_points[0] - wider, self.set_points[1] + wider, (count, self.p))
        rests = true.steady(
            goals, rng.uniform(self.loads[0], self.loads[1], (count, len(self.load))), true.drawn(count, rng)
        )[:, :n]
        rests = rests[np.isfinite(rests).all(1)] - self.origin[:n]
        if len(rests) < 2 * n:
            return None
        unit = np.abs(sensor).sum(1)
        reader = np.linalg.lstsq(rests @ self.plant.sensor.T / unit, rests @ self.plant.tracked.T, rcond=1e-6)[0].T
        reader = np.where(np.abs(reader) > 1e-6 * wider[:, None], reader / unit, 0).astype(np.float32).astype(float)
        miss = np.abs(rests @ (reader @ self.plant.sensor - self.plant.tracked).T)
        return reader if (miss <= 0.05 * np.minimum(self.band, wider)).all() else None

    def _scale_open_states(self) -> None:
        """A state of which nothing gives the size gets the one at which it moves another across its own in time."""
        spec, n = self.spec, self.n
        starts = self.origin[None, :n] if spec.start is None else np.array(spec.start)
        unknown = np.isinf(self.box[:, :n]).all(0) & (starts == self.origin[:n]).all(0) & (spec.state.norm is None)
        for row, ends in zip(self.plant.tracked, self.set_points.T):
            for k in np.flatnonzero(unknown & (row != 0)):
                if (size := np.abs(ends - row @ self.origin[:n]).max() / abs(row[k])) > 0:
                    self.scale[k], unknown[k] = size, False
        linear = self.linear(self.variables(self.origin[None], self.middle[None]))
        pace = max(spec.response.settling / self.plant.period / 8, 3) if spec.response else 10
        moves = np.abs(linear.A[0] - np.eye(n)) * pace
        for _ in range(n):
            sizes = (self.scale[:n, None] / moves)[~unknown].min(0, initial=np.inf)
            found = unknown & np.isfinite(sizes)
            self.scale[:n] = np.where(found, sizes, self.scale[:n])
            unknown &= ~found

    def _limits(self) -> tuple[Matrix, Matrix, list[str]]:
        """Rows on (x, u), the first of which are the identity, with their lower and upper sides."""
        plant, identity = self.plant, np.eye(self.n + self.m)
        rows = [identity, plant.rows.matrix]
        sides = [self.box, np.vstack(plant.rows.bounds)]
        names = plant.state_names + plant.input_names + plant.rows.names
        for name, most, axes in (
            ("state.norm", plant.state_norm, identity[: self.n]),
            ("input.norm", plant.input_norm, identity[self.n :]),
        ):
            if most < np.inf:
                angles = np.arange(_ROUND_SIDES // 2) * 2 * np.pi / _ROUND_SIDES
                ways = np.c_[np.cos(angles), np.sin(angles)]
                if len(axes) != 2:
                    ways = np.vstack([np.eye(len(axes)), np.random.default_rng(0).choice([-1, 1], (8, len(axes)))])
                rows.append(ways / np.linalg.norm(ways, axis=1, keepdims=True) @ axes)
                sides.append(np.outer([-0.98 * most, 0.98 * most], np.ones(len(ways))))
                names = names + [name] * len(ways)
        slabs = plant.field.slabs  # last come those of the field, which have no limit
        rows.append(np.hstack([slabs[:, : self.n], self.by_input(slabs[:, self.n : self.n + len(self.tap_inputs)])]))
        sides.append(np.outer([-np.inf, np.inf], np.ones(len(slabs))))
        return np.vstack(rows), np.hstack(sides), names + [""] * len(slabs)

    @cached_property
    def is_curved(self) -> bool:
        """Whether the slopes by the states and inputs change with those."""
        points = self.origin + self.scale * np.random.default_rng(0).uniform(-0.5, 0.5, (6, len(self.scale)))
        if self.method.tight and self.spec.start is not None:  # a table may have its only kink there
            starts = np.array(self.spec.start)
            points = np.vstack([points, np.c_[starts, np.tile(self.origin[self.n :], (len(starts), 1))]])
        slopes = self.field(self.variables(np.clip(points, *self.box), np.tile(self.middle, (len(points), 1))))[1]
        slopes = slopes[..., : self.n + len(self.tap_inputs)]
        return not (np.ptp(slopes, axis=0) <= 1e-4 * np.abs(slopes).max(0)).all()

    def jumps(self, target: float) -> np.ndarray:
        """Which constants move so far in the samples to settle in that they are as well taken to jump."""
        return self.plant.drift * target > _SWEEPS[self.method.tight] * np.ptp(self.constants, axis=0)

    def constants_at(self, places: Matrix) -> Matrix:
        """The measured ones as at these places, and the others in the middle."""
        constants = np.tile(self.middle, (len(places), 1))
        constants[:, self.plant.measured_constants] = places[:, self.p :]
        return constants

    def nominal(self, constants: Vector) -> Instance:
        """The true plant with these constants, and the mean of any models."""
        return self.true.instance(constants[: len(self.true.dynamics.names)], latency=0.0)

    def variables(self, points: Matrix, constants: Matrix) -> Matrix:
        """Those of the field, for rows (x, u) with the input held."""
        loads = np.tile(self.load, (len(points), 1))
        return np.hstack([points[:, : self.n], points[:, self.n + self.tap_inputs], loads, constants])

    def field(self, variables: Matrix) -> tuple[Matrix, Stack]:
        """Its values and slopes. In discrete time it is `x+ − x`. Dry friction at rest counts as none."""
        n = self.n
        scale = np.r_[
            self.scale[:n], self.scale[n + self.tap_inputs], *np.abs(np.hstack([self.loads, self.constants])).max(0)
        ]
        nudge = _NUDGE * np.where(scale > 0, scale, 1.0)
        lower, upper = variables - nudge, variables + nudge
        inside = (variables[:, :n] >= self.box[0, :n]) & (variables[:, :n] <= self.box[1, :n])
        lower[:, :n] = np.where(inside, np.maximum(lower[:, :n], self.box[0, :n]), lower[:, :n])
        line = tangent(self.plant, Bounds(lower, upper))
        slopes = line.slopes + np.zeros((len(variables), 1, 1))
        value = line.centre + (slopes @ (variables - line.middle)[..., None])[..., 0]
        if self.plant.discretization:
            return value, slopes
        return value - variables[:, :n], slopes - np.eye(*slopes.shape[1:])

    def linear(self, variables: Matrix) -> Linear:
        value, slopes = self.field(variables)
        n = self.n
        G = np.eye(n) * (self.plant.period if self.plant.discretization else 1.0) + 0 * slopes[..., :n]
        if self.plant.discretization == "zoh":
            scale = self.scale[:n]
            block = np.zeros((len(value), 2 * n, 2 * n))
            block[:, :n, :n] = np.nan_to_num(slopes[..., :n]) * scale / scale[:, None] * self.plant.period
            block[:, :n, n:] = np.eye(n)
            G = expm(block)[:, :n, n:] * scale[:, None] / scale * self.plant.period
        A, B, E, P = np.split(G @ slopes, np.cumsum([n, len(self.tap_inputs), len(self.load)]), axis=2)
        return Linear((G @ value[..., None])[..., 0], A + np.eye(n), B, E, P, G)

    def by_input(self, B: Stack, weights: Vector | float = 1.0) -> Stack:
        """From a column for each tap to their weighted sums for each input."""
        return (B * weights) @ np.eye(self.m)[self.tap_inputs]

    def by_age(self, B: Stack) -> Stack:
        """From a column for each tap to one for each input that is sent now, or was sent before."""
        return B @ np.eye((self.depth + 1) * self.m)[self.tap_delays * self.m + self.tap_inputs]
