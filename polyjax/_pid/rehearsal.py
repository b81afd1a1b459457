"""The proof in small: zonotopes about simulated runs, with one linear model for each block of samples.

It has the proof's remainders and its lines through the clips, at some of its nodes. It has no gaps and no bounds on
rounding, and one generator stands for the older noise of a block. It proves nothing.
"""

from typing import NamedTuple

import numpy as np

from polyjax._pid.gains import Centre, Gains
from polyjax._pid.kernel import Blocks, Runs
from polyjax._pid.models import REAL, Modeller, Models, lanes_of
from polyjax._schedule.job import Job
from polyjax._schedule.trials import Moves
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.elementary import clip_band
from polyjax._types import Flags, Matrix, Stack, Vector

_REMEMBERED = 0.9  # of a phase: older noise is forgotten
_WIDER = 1.05  # times a tube here, one of the proof is
# What the proof loses feeds on itself. Beyond so many times the tube and this share of a scale it does not here, so
# that a hopeless law still gets a figure.
_TAMED, _SMALL = 1.5, 0.03
_OCTAGONS = 3  # blocks for which their shape is kept
_GAPS = 0.03  # of its scale, the proof's gaps add to the tube of an input
_DRIFTING = 1.5  # times its rate, a constant counts, which allows for its dust
_FAR = 1e12


class Tubes(NamedTuple):
    """For each phase, block, law and run: the tubes of the job's rows and of the wanted change."""

    below: Stack
    above: Stack
    loss: Stack  # what remainders and clips add to the tube of a state or an input, over that tube
    power: Stack  # for each lane, what the last block does to the loop's state


class Rehearsal:
    """The loop is written in *parts*: its state, what drives it, and what the proof adds.

    The `jumps` are the constants that get no nodes, and the start has the half widths `spread` about each run's.
    """

    def __init__(
        self, job: Job, centre: Centre, jumps: Flags, spread: Vector, target: float, strides: list[int]
    ) -> None:
        self.job = job
        self.spread = spread
        self.target = target
        self.strides = strides
        self.modeller = modeller = Modeller(job, centre.point)
        n, m, plant = job.n, job.m, job.plant
        sizes = {"x": n, "past": job.depth * m, "command": m * job.commands, "lags": n * job.filtered, "integral": m}
        self.size = sum(sizes.values())
        sizes |= {"applied": m, "speed": m, "constants": len(jumps), "loads": len(job.load), "noise": len(job.noise)}
        sizes |= {"drift": len(jumps), "change": m * job.rated, "cut": m, "remainder": len(modeller.bundles)}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self.at = at = {name: slice(first, end) for name, first, end in zip(sizes, ends, ends[1:])}
        self.part = part = {name: np.eye(ends[-1], dtype=REAL)[place] for name, place in at.items()}
        self.amounts = np.zeros(ends[-1], REAL)  # of the sources
        self.amounts[at["constants"]] = jumps * np.ptp(job.constants, axis=0) / 2
        self.amounts[at["drift"]] = _DRIFTING * np.where(jumps, 0, plant.drift)
        self.amounts[at["loads"]] = np.ptp(job.loads, axis=0) / 2
        self.amounts[at["noise"]] = job.noise
        self.sources = np.r_[np.flatnonzero(self.amounts), at["change"].start : ends[-1]]
        self.amounts[at["remainder"]] = 1
        measured = part["loads"][plant.measured_loads], part["constants"][plant.measured_constants]
        self.readings = np.vstack([plant.sensor @ part["x"] + part["noise"], *measured], dtype=REAL)
        self.outputs = centre.reader.astype(REAL) @ self.readings
        self.units = np.r_[np.abs(job.rows) @ job.scale, job.scale[n:], modeller.units].astype(REAL)

    def tubes(self, gains: Gains, moves: Moves, runs: Runs, blocks: Blocks, doubt: float) -> Tubes:
        """The remainders count `doubt` times."""
        _, length, _, count = blocks.error.shape
        rows = len(self.job.rows) + self.job.m
        gains = Gains(*(part.repeat(count, 0).astype(REAL) for part in gains))
        lanes = _Lanes(self, gains, length, doubt)
        models, near = self.modeller.along(runs, blocks), Bounds(lanes_of(blocks.lower), lanes_of(blocks.upper))
        progress, speed = _profiles(moves, count, self.strides)
        found = []
        for k in range(2 * length):
            lanes.applied(k // length, progress[k], speed[k])
            own = Models(*(part[k] for part in models)), Bounds(near.lower[k], near.upper[k])
            if not k:  # the first pass gives the widths on which the second takes its remainders
                lanes.block(*own, k)
            lanes.keep(*lanes.block(*own, k), k)
            reach = lanes.stray[:, :rows]
            found.append((reach - lanes.shift[:, :rows], reach + lanes.shift[:, :rows], lanes.loss))
        parts = (np.nan_to_num(part, nan=_FAR) for part in zip(*found))
        below, above, loss = (part.reshape(2, length, -1, count, *part.shape[2:]) for part in parts)
        return Tubes(below, above, loss, lanes.power)


class _Lanes:
    """The *signals* are the job's rows, the wanted change, and the factors. Each is off the run's by `shift`, give or
    take `stray`. The *pins* are 1, and the start's spread.
    """

    def __init__(self, loop: Rehearsal, gains: Gains, length: int, doubt: float) -> None:
        self._loop = loop
        self._gains = gains
        self._doubt = doubt
        at, part, lanes = loop.at, loop.part, len(gains.direct)
        pins = np.diag(loop.spread)[:, loop.spread > 0]
        self._fixed = np.zeros((lanes, len(loop.amounts), 1 + pins.shape[1]), REAL)  # what each pin adds to each part
        self._fixed[:, at["x"], 1:] = pins
        self._fixed[:, at["integral"]] = gains.first[..., :-1] @ loop.readings @ self._fixed
        self._source = loop.outputs @ self._fixed
        self._ring = np.zeros((lanes, loop.size, max(int(_REMEMBERED * length), 1), len(loop.sources)), REAL)
        self._error = loop.outputs - part["applied"]
        signals = np.vstack([loop.readings, part["lags"], part["applied"], part["speed"]])
        self._wanted = part["integral"] + np.concatenate(gains[:4], 2) @ signals
        fed = np.vstack([self._error, part["lags"]])[: len(part["lags"])]
        self._lags = part["lags"] + gains.smoothing[..., None] * (fed - part["lags"])
        self._octagons = np.ones((lanes, len(loop.modeller.octagons)), REAL)
        self.shift = self.stray = self._tamed = np.zeros((lanes, len(loop.units)), REAL)
        self.loss = self.power = self._typical = np.zeros(0)

    def applied(self, phase: int, progress: Stack, speed: Stack) -> None:
        source = self._source * (not phase)
        self._fixed[:, self._loop.at["applied"]] = source * (1 - progress)
        self._fixed[:, self._loop.at["speed"]] = -source * speed

    def block(self, model: Models, run: Bounds, k: int) -> tuple[Stack, Stack]:
        """It sets the signals, and gives what the pins and the older sources add to the state."""
        loop, size = self._loop, self._loop.size
        amounts = np.tile(loop.amounts, (len(self._fixed), 1))
        step, seen = self._sample(model, run, amounts)
        amounts = amounts[:, None, loop.sources]
        self.power, sums, recent, self._typical = _doubled(
            step[..., :size], step[..., loop.sources] * amounts, loop.strides[k % len(loop.strides)]
        )
        moved = self.power @ self._fixed[:, :size] + sums @ (step[..., size:] @ self._fixed[:, size:])
        older = (self.power @ self._ring.reshape(len(moved), size, -1)).clip(-_FAR, _FAR)
        pinned = seen[..., :size] @ moved + seen[..., size:] @ self._fixed[:, size:]
        self.shift, spread = pinned[..., 0], np.abs(pinned[..., 1:]).sum(2)
        if not k:
            spread = np.maximum(spread, np.abs(seen @ self._fixed[..., 1:]).sum(2))
        columns = seen[..., :size] @ np.concatenate([older, recent, 0 * recent[..., : len(loop.sources)]], 2)
        columns[..., -len(loop.sources) :] = seen[..., loop.sources] * amounts
        self._measure(columns, spread, k)
        return moved.clip(-_FAR, _FAR), older

    def keep(self, moved: Stack, older: Stack, k: int) -> None:
        loop, ring = self._loop, self._ring.shape
        self._fixed[:, : loop.size], self._ring = moved, older.reshape(ring)
        self._ring[:, :, k % ring[2]] = self._typical

    def _sample(self, model: Models, run: Bounds, amounts: Matrix) -> tuple[Stack, Stack]:
        """The next state and the signals, on the parts."""
        loop, gains, wanted = self._loop, self._gains, self._wanted
        job, part, first = loop.job, loop.part, run.lower.shape[1]
        u, command, change = self._limited(run, amounts)
        zero = 0 * u[:, :1]
        sent = np.concatenate([u, part["past"] + zero], 1)
        taps, held = sent[:, job.tap_delays * job.m + job.tap_inputs], np.vstack([part["loads"], part["constants"]])
        variables = np.concatenate([part["x"] + zero, taps, held + zero], 1)
        missed = loop.modeller.remainders(model.bends, model.motion, _WIDER * self._tamed[:, first:], self._octagons)
        x = model.slopes @ variables
        x[..., loop.at["remainder"]] += model.flow @ (self._doubt * missed)
        integral = part["integral"] - gains.summed @ self._error + gains.unwinding[..., None] * (u - wanted)
        step = np.concatenate([x, sent[:, : -job.m], command[:, : job.m * job.commands], self._lags, integral], 1)
        if loop.amounts[loop.at["drift"]].any():  # the steady state moves away
            leaking = (1 + 0.5 / loop.target) * np.eye(loop.size) - np.nan_to_num(step[..., : loop.size]).clip(
                -1e6, 1e6
            )
            step[..., loop.at["drift"]] = np.linalg.solve(leaking, step[..., loop.at["constants"]])
        rows = job.rows.astype(REAL) @ np.concatenate([part["x"] + zero, command if job.commands else wanted], 1)
        return step, np.concatenate([rows, change, loop.modeller.rows @ variables], 1)

    def _limited(self, run: Bounds, amounts: Matrix) -> tuple[Stack, Stack, Stack]:
        """The input, the command and the wanted change. What their lines miss becomes a source, and a shift."""
        loop, job, count = self._loop, self._loop.job, run.lower.shape[1]
        reach, shift = _WIDER * self._doubt**0.5 * self._tamed[:, :count], self.shift[:, :count]
        reach[:, job.n : job.n + job.m] += _GAPS * self._doubt * job.scale[job.n :].astype(REAL)
        near = Bounds(run.lower + shift - reach, run.upper + shift + reach)

        def line(name: str, v: Stack, place: slice, limits: Matrix) -> Stack:
            lower, upper = limits.clip(-1e30, 1e30)
            band, middle = clip_band(lower, upper, near.part(place)), run.part(place).middle
            amounts[:, loop.at[name]] = band.error * self._doubt**0.5
            self._fixed[:, loop.at[name], 0] = band.slope * middle + band.offset - np.clip(middle, *limits)
            return band.slope[..., None].astype(REAL) * v + loop.part[name]

        command, change = self._wanted, 0 * self._wanted
        if job.rated:
            last = loop.part["command"] if job.commands else loop.part["past"][: job.m]
            change = self._wanted - last
            command = last + line("change", change, slice(len(job.rows), None), np.outer([-1, 1], job.plant.rate))
        return line("cut", command, slice(job.n, job.n + job.m), job.box[:, job.n :]), command, change

    def _measure(self, columns: Stack, spread: Matrix, k: int) -> None:
        """The columns of the signals take turns among the sources."""
        loop, modeller = self._loop, self._loop.modeller
        own = np.resize(loop.sources < loop.at["change"].start, columns.shape[2])
        sizes = np.abs(columns).reshape(-1, len(own)) @ np.c_[own, ~own].astype(REAL)
        plain, lost = sizes.T.reshape(2, *columns.shape[:2])
        plain = plain + spread
        self.stray, self._tamed = plain + lost, plain + np.minimum(lost, _TAMED * plain + _SMALL * loop.units)
        self.loss = (lost / (plain + _SMALL / _TAMED * loop.units + 1e-30))[:, : loop.job.n + loop.job.m].max(1)
        if len(modeller.octagons) and not k % _OCTAGONS:
            places = modeller.pairs[:, modeller.octagons] - len(modeller.rows)
            a, b = (columns[:, own] / (self.stray[:, own, None] + 1e-30) for own in places)
            self._octagons = (np.square(np.abs(a + b).sum(2)) + np.square(np.abs(a - b).sum(2))) / 8


def _doubled(A: Stack, B: Stack, samples: int) -> tuple[Stack, Stack, Stack, Stack]:
    """For a block: the power of A, the sum of its lower ones, the columns of B in ever longer spans of age, and in one.

    A long span has as many times its middle column as it is long. Their sum would cancel where the loop rings.
    """
    power, sums, columns, half = A, np.eye(A.shape[1], dtype=REAL) + 0 * A, [B], B
    for k in range(samples.bit_length() - 1):
        columns.append(2**k * (power @ half))
        half, power, sums = power @ B, (power @ power).clip(-_FAR, _FAR), sums + power @ sums
    return power, sums, np.concatenate(columns, 2), samples * half if samples > 2 else sums @ B


def _profiles(moves: Moves, count: int, strides: list[int]) -> list[Stack]:
    """The progress and the speed in each block and lane, roughly."""
    times, cruise = (np.cumsum(strides) - np.divide(strides, 2))[:, None], moves.length - (moves.blend + moves.tail) / 2
    progress = ((times - moves.blend.T[:, None] / 2) / cruise.T[:, None]).clip(0, 1)
    speed = ((progress > 0) & (progress < 1)) / cruise.T[:, None]
    return [own.reshape(2 * len(strides), -1, 1, 1).repeat(count, 1).astype(REAL) for own in (progress, speed)]
