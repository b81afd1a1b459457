"""The proof in small: zonotopes about simulated runs, with one linear model for each block of samples.

It has the proof's cells, its remainders and its lines through the clips, but no bounds on rounding, and it takes the
noise of a block together. It proves nothing. All is in units of the job's scales.
"""

from typing import NamedTuple

import numpy as np

from polyjax._pid.field import Bends
from polyjax._pid.gains import Centre, Gains
from polyjax._pid.kernel import Blocks, Runs
from polyjax._schedule.job import Job
from polyjax._schedule.trials import Moves
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.elementary import clip_band
from polyjax._types import Flags, Matrix, Stack

_REMEMBERED = 0.9  # of a phase: older noise is forgotten
_GUESSED = 1.1  # so much wider than a tube are the bounds that a leap assumes
_OCTAGON = 0.75  # of the product of two strays is left by their octagon
_LEAP = 0.3  # of the way in a block is the way from the middle of a leap to its end
# What the proof loses feeds on itself. Beyond so many times the tube and this share of a scale it does not here, so
# that a hopeless law still gets a figure.
_TAMED, _SMALL = 1.5, 0.03
_PARALLEL = 0.97  # the cosine from which two remainders are taken as one
_REAL = np.float32


class Tubes(NamedTuple):
    """For each phase, block and lane: how far each row and each wanted change is from the run's, at the most."""

    below: Stack
    above: Stack
    stray: Stack
    loss: Stack
    power: Stack  # for each lane, what the last block does to the loop's state


class Rehearsal:
    """The *pins* are the constants, both targets, and the start. The `jumps` are constants that the proof does not cut."""

    def __init__(self, job: Job, centre: Centre, jumps: Flags, target: float, stride: int) -> None:
        self._job = job
        self._jumps = jumps
        self._stride = stride
        self._bends = Bends(job)
        self._reader = centre.reader
        n, m = job.n, job.m
        bends = self._bends.at(job.variables(np.clip(centre.point + 0.1 * job.scale, *job.box)[None], job.middle[None]))
        self._ways, self._bundles = _bundled(bends.bends[0] / job.scale[:n, None])
        sizes = {"x": n, "past": job.depth * m, "command": m * job.commands, "lags": n * job.filtered, "integral": m}
        self._size = sum(sizes.values())
        sizes |= {"applied": m, "speed": m, "constants": len(jumps), "loads": len(job.load), "noise": len(job.noise)}
        sizes |= {"change": m * job.rated, "cut": m, "remainder": len(self._bundles)}
        ends = np.cumsum([0, *sizes.values()]).tolist()
        self._at = {name: slice(first, end) for name, first, end in zip(sizes, ends, ends[1:])}
        self._is = {name: np.eye(ends[-1], dtype=_REAL)[place] for name, place in self._at.items()}
        half = np.ptp(job.constants, axis=0) / 2
        self._swing = np.where(jumps, half, np.minimum(half, job.plant.drift * target / 12))
        self._half = half
        self._drift = np.where(jumps, 0, job.plant.drift)
        self._upsets = np.zeros(ends[-1], _REAL)
        self._upsets[self._at["constants"].start : self._at["noise"].stop] = np.r_[
            self._swing, np.ptp(job.loads, axis=0) / 2, job.noise
        ]
        self._upsets[self._at["remainder"]] = 1
        self._sources = np.r_[np.flatnonzero(self._upsets[: self._at["change"].start]), self._at["change"].start : ends[-1]]
        self._own = self._sources < self._at["change"].start
        signals = np.r_[:n, n + job.tap_inputs]
        self._unit = np.r_[np.abs(job.rows) @ job.scale, job.scale[n:], np.abs(self._bends.rows[:, : len(signals)]) @ job.scale[signals]]

    def tubes(self, gains: Gains, moves: Moves, runs: Runs, blocks: Blocks, halves: Matrix, doubt: float) -> Tubes:
        """`halves` are the half widths of each run's pins."""
        job, at, size, (laws, count) = self._job, self._at, self._size, runs.start.shape[:2]
        n, m, length = job.n, job.m, blocks.error.shape[1]
        lanes, total = laws * count, 2 * length
        gains = Gains(*(part.repeat(count, 0).astype(_REAL) for part in gains))
        lower, upper = (np.nan_to_num(part).clip(-1e15, 1e15).reshape(total, lanes, -1) for part in blocks[:2])
        plant, bends, motion = self._models(runs, blocks, lower, upper)
        fixed, source = self._pinned(gains, halves := halves.reshape(lanes, -1))
        pins = fixed.shape[2]
        progress, speed = _profiles(moves, count, length, self._stride)
        wanted, error, lags = self._law(gains)
        ring = np.zeros((lanes, size, max(int(_REMEMBERED * length), 1), len(self._sources)), _REAL)
        signals = len(job.rows) + m
        below, above, strays = np.zeros((3, total, lanes, signals), _REAL)
        shares = np.zeros((total, lanes), _REAL)
        spread = tamed = shift = np.zeros((lanes, signals + len(self._bends.rows)), _REAL)
        half, targets = halves[:, : len(self._half)], np.zeros((2, lanes, m, pins), _REAL)
        first = 1 + len(self._half)
        for phase in range(2):
            own = first + phase * m + np.arange(m)
            targets[phase][:, np.arange(m), own] = halves[:, own - 1]
        for k in (0, *range(total)):
            phase, age = divmod(k, length)
            way = targets[phase] - (targets[0] if phase else source)
            fixed[:, at["applied"]] = targets[phase] - way * (1 - progress[k])
            fixed[:, at["speed"]] = way * speed[k]
            amounts = np.tile(self._upsets, (lanes, 1))
            reach = (_GUESSED * (spread + tamed))[:, :signals]
            near = Bounds(lower[k] + shift[:, :signals] - reach, upper[k] + shift[:, :signals] + reach)
            u, command, change = self._limited(wanted, near, (lower[k] + upper[k]) / 2, amounts, fixed)
            wider = np.minimum(half + self._drift * self._stride, self._half) if k % length else half
            fixed[..., 1:first] *= ((wider + 1e-30) / (half + 1e-30))[:, None]
            half, factors = wider, spread[:, signals:] + motion[k]
            missed = doubt * self._remainder(bends[k], factors, tamed[:, signals:])
            sent = np.concatenate([u, self._is["past"] + 0 * u[:, :1]], 1)
            variables = self._variables(sent)
            integral = self._is["integral"] - gains.summed @ error + gains.unwinding[..., None] * (u - wanted)
            x = plant[k, ..., :-n] @ variables
            x[..., at["remainder"]] += plant[k, ..., -n:] @ missed
            step = np.concatenate([x, sent[:, :-m], command[:, : m * job.commands], lags, integral], 1)
            shown = command if job.commands else wanted
            rows = job.rows[:, :n].astype(_REAL) @ self._is["x"] + job.rows[:, n:].astype(_REAL) @ shown
            seen = np.concatenate([rows, change, self._bends.rows.astype(_REAL) @ variables], 1)
            power, sums, recent = self._doubled(step[..., :size], step[..., self._sources] * amounts[:, None, self._sources])
            moved = power @ fixed[:, :size] + sums @ (step[..., size:] @ fixed[:, size:])
            older = (power @ ring.reshape(lanes, size, -1)).clip(-1e12, 1e12)
            C = seen[..., :size]
            pinned = C @ moved + seen[..., size:] @ fixed[:, size:]
            sizes = _by_kind(C @ np.concatenate([older, recent], 2), self._own)
            plain, lost = (sizes + (np.abs(seen) * amounts[:, None])[..., self._sources] @ np.c_[self._own, ~self._own].astype(_REAL)).transpose(2, 0, 1)
            stray, tamed = plain + lost, plain + np.minimum(lost, _TAMED * plain + _SMALL * self._unit)
            shares[k] = (lost / (plain + _SMALL / _TAMED * self._unit + 1e-30))[:, : n + m].max(1)
            shift, spread = pinned[..., 0], _total(pinned[..., 1:])
            if not k and not below[0].any():
                below[0] = 1e-30
                continue
            fixed[:, :size] = moved.clip(-1e12, 1e12)
            ring = older.reshape(ring.shape)
            ring[:, :, k % ring.shape[2]] = recent.reshape(lanes, size, -1, len(self._sources)).sum(2)
            reach = (spread + stray)[:, :signals]
            below[k], above[k], strays[k] = reach - shift[:, :signals], reach + shift[:, :signals], stray[:, :signals]
        return Tubes(*(np.nan_to_num(part, nan=1e15).reshape(2, length, laws, count, *part.shape[2:]) for part in (below, above, strays, shares)), power)

    def _models(self, runs: Runs, blocks: Blocks, lower: Stack, upper: Stack) -> tuple[Stack, Stack, Stack]:
        """For each block and lane: a sample on the variables and a remainder, the bends, and how far the factors move."""
        job, n, (total, lanes) = self._job, self._job.n, lower.shape[:2]
        inputs = np.clip([lower[..., n : n + job.m], upper[..., n : n + job.m]], *job.box[:, n:])[..., job.tap_inputs]
        x = np.nan_to_num(blocks.state).reshape(total, lanes, n)
        x = np.concatenate([runs.start.reshape(1, lanes, -1)[..., :n], x])
        held = np.concatenate([runs.loads, runs.constants], 3).reshape(lanes, 2, -1).swapaxes(0, 1).repeat(total // 2, 0)
        slopes, bends = self._bends.at(np.concatenate([(x[1:] + x[:-1]) / 2, inputs.mean(0), held], 2))
        way = np.concatenate([np.diff(x, axis=0), inputs[1] - inputs[0], 0 * held], 2)
        motion = _LEAP * np.abs(way @ self._bends.rows.T)
        slopes, bends = slopes.astype(_REAL), bends * np.sign((bends * (self._ways / job.scale[:n, None])).sum(2, keepdims=True))
        flow = np.eye(n, dtype=_REAL) + 0 * slopes[..., :n]
        if job.plant.discretization:
            flow = _integral(slopes[..., :n], job.plant.period, job.scale[:n]) if job.plant.discretization == "zoh" else job.plant.period * flow
            slopes = flow @ slopes + np.eye(n, slopes.shape[-1], dtype=_REAL)
        return np.concatenate([slopes, flow], 3), bends.astype(_REAL), motion.astype(_REAL)

    def _pinned(self, gains: Gains, halves: Matrix) -> tuple[Stack, Stack]:
        """What 1 and each pin add to all parts at the start, and to the first source."""
        job, at, count = self._job, self._at, len(self._half)
        n, m = job.n, job.m
        fixed = np.zeros((len(halves), len(self._upsets), 1 + count + 2 * m + n), _REAL)
        fixed[:, at["constants"], 1 : 1 + count] = (halves[:, :count] * ~self._jumps)[..., None] * np.eye(count)
        fixed[:, at["x"], -n:] = halves[:, -n:, None] * np.eye(n)
        readings = self._readings() @ fixed
        fixed[:, at["integral"]] = gains.first[..., :-1] @ readings
        return fixed, self._reader.astype(_REAL) @ readings

    def _readings(self) -> Matrix:
        plant, part = self._job.plant, self._is
        measured = part["loads"][plant.measured_loads], part["constants"][plant.measured_constants]
        return np.vstack([plant.sensor @ part["x"] + part["noise"], *measured], dtype=_REAL)

    def _law(self, gains: Gains) -> tuple[Stack, Matrix, Stack]:
        """The wanted input, the error and the next lags."""
        part, readings = self._is, self._readings()
        error = (self._reader @ readings - part["applied"]).astype(_REAL)
        signals = np.vstack([readings, part["lags"], part["applied"], part["speed"]])
        fed = np.vstack([error, part["lags"]])[: len(part["lags"])]
        lags = part["lags"] + gains.smoothing[..., None] * (fed - part["lags"])
        return part["integral"] + np.concatenate(gains[:4], 2) @ signals, error, lags

    def _limited(self, wanted: Stack, near: Bounds, run: Matrix, amounts: Matrix, fixed: Stack) -> tuple[Stack, ...]:
        """The input, the command and the wanted change. What their lines miss goes into `amounts` and `fixed`."""
        job, part = self._job, self._is

        def line(name: str, v: Stack, place: slice, limits: Matrix) -> Stack:
            band = clip_band(*limits.clip(-1e30, 1e30), near.part(place))
            amounts[:, self._at[name]] = band.error
            fixed[:, self._at[name], 0] = band.slope * run[:, place] + band.offset - np.clip(run[:, place], *limits)
            return band.slope[..., None].astype(_REAL) * v + part[name]

        command, change = wanted, 0 * wanted
        if job.rated:
            last = part["command"] if job.commands else part["past"][: job.m]
            change = wanted - last
            command = last + line("change", change, slice(len(job.rows), None), np.outer([-1, 1], job.plant.rate))
        return line("cut", command, slice(job.n, job.n + job.m), job.box[:, job.n :]), command, change

    def _variables(self, sent: Stack) -> Stack:
        job, part = self._job, self._is
        zero = 0 * sent[:, :1]
        taps = sent[:, job.tap_delays * job.m + job.tap_inputs]
        return np.concatenate([part["x"] + zero, taps, np.vstack([part["loads"], part["constants"]]) + zero], 1)

    def _remainder(self, bends: Stack, pinned: Matrix, stray: Matrix) -> Matrix:
        """The products of pins have symbols of their own, if one is a constant. A square has one sign."""
        (i, j), signals = self._bends.pairs, self._job.n + len(self._job.tap_inputs)
        stray = _GUESSED * stray
        own = np.abs(self._bends.rows[:, :signals]).any(1)
        products = np.where(i == j, 0.5, _OCTAGON) * stray[:, i] * stray[:, j]
        products += stray[:, i] * pinned[:, j] + pinned[:, i] * stray[:, j]
        products += np.where(own[i] & own[j], np.where(i == j, 0.4, 0.7), 0.1) * pinned[:, i] * pinned[:, j]
        return (bends * products[:, None].astype(_REAL)) @ self._bundles.T

    def _doubled(self, A: Stack, B: Stack) -> tuple[Stack, Stack, Stack]:
        """For a block: the power of A, the sum of its lower ones, and the columns of B in ever longer spans of age."""
        power, sums, columns = A, np.eye(A.shape[1], dtype=_REAL) + 0 * A, [B]
        for _ in range(self._stride.bit_length() - 1):
            older = power @ sums
            columns.append(older @ B)
            power, sums = (power @ power).clip(-1e12, 1e12), sums + older
        return power, sums, np.concatenate(columns, 2)


def _bundled(columns: Matrix) -> tuple[Matrix, Matrix]:
    """For each column, the way of its bundle; and for each bundle, which columns are in it. They are about parallel."""
    lengths = np.linalg.norm(columns, axis=0)
    ways, waiting, bundles = columns / (lengths + 1e-300), lengths > 0, []
    while waiting.any():
        way = ways[:, (lengths * waiting).argmax()].copy()
        bundles.append(near := waiting & (np.abs(way @ ways) >= _PARALLEL))
        ways[:, near], waiting = way[:, None], waiting & ~near
    return ways, np.array(bundles, _REAL).reshape(len(bundles), len(lengths))


def _by_kind(columns: Stack, own: Flags) -> Stack:
    """The sizes of each row's columns from the problem's `own` sources, and of the others. The sources take turns."""
    kinds = np.tile(np.c_[own, ~own].astype(_REAL), (columns.shape[2] // len(own), 1))
    return (np.abs(columns, out=columns).reshape(-1, len(kinds)) @ kinds).reshape(*columns.shape[:2], 2)


def _total(columns: Stack) -> Matrix:
    rows = np.abs(columns).reshape(-1, columns.shape[2])
    return (rows @ np.ones(columns.shape[2], _REAL)).reshape(columns.shape[:2])


def _profiles(moves: Moves, count: int, length: int, stride: int) -> tuple[Stack, Stack]:
    """The progress and the speed in each block, roughly."""
    times, cruise = stride * (np.arange(length) + 0.5)[:, None], moves.length - (moves.blend + moves.tail) / 2
    progress = ((times - moves.blend.T[:, None] / 2) / cruise.T[:, None]).clip(0, 1)
    speed = ((progress > 0) & (progress < 1)) / cruise.T[:, None]
    return tuple(own.reshape(2 * length, -1).repeat(count, 1)[..., None, None].astype(_REAL) for own in (progress, speed))


def _integral(A: Stack, span: float, scale: Matrix) -> Stack:
    """Of exp(A t), by a short series and doubling."""
    identity = np.eye(len(scale), dtype=_REAL)
    size = np.quantile(np.abs(A * scale / scale[:, None]).sum(-1), 0.9, axis=(0, 1)).max() * span
    halvings = int(np.clip(np.ceil(np.log2(np.nan_to_num(size) / 0.4 + 1e-9)), 0, 12))
    scaled = A * _REAL(span / 2**halvings)
    mean = identity + (scaled + scaled @ scaled / 3) / 2
    for _ in range(halvings):
        mean, scaled = mean + mean @ scaled @ mean / 2, 2 * scaled
    return mean * _REAL(span)
