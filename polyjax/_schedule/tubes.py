"""About how far loads, noise and jumping constants take the loop, by linear models that are frozen at some places.

That is a *tube*: the sums of the absolute impulse responses. To it comes what the proof will add for the bend of the
equations, for the gains' change across a cell, and for an input that may saturate. It proves nothing.
"""

from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._schedule.curve import Curve, steady
from polyjax._schedule.gains import Gains, solved
from polyjax._schedule.job import Job
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.flow import tangent
from polyjax._types import Flags, Matrix, Stack, Vector

_OCTAVE = 4  # ages at which an impulse response is looked at, while the age doubles
_UNMODELLED = 0.01, 3e-4  # of the scales of inputs and readings: this keeps gains from growing without need
_ROUNDS = 4  # of the tube and its remainders
_NEARLY = 1.06  # and the bounds that it assumes on an input
LEAP = 1.2  # the way within a leap makes a cell of the set points so much wider
_CELLS = 14  # about so many the proof can afford along one side
_SWEEP = 0.7  # of its rate drives the lag that stands for a constant which sweeps its range


class Tube(NamedTuple):
    """For each set of weights. The signals are the job's rows, the input's change, and what should settle."""

    size: Stack  # at each place, of each signal
    offset: Stack  # likewise, how far the mean load and the constants that stay move it
    guard: Stack  # likewise, for small errors that the problem does not state
    cuts: Stack  # what is added to each signal while the limits may cut off one unit of each input: soon, and in all
    growth: Stack  # the share of its size that each signal has at each age
    bend: Vector  # how much of the tube comes from the remainders, over how much does not
    feedback: Vector  # how much of a growth of the tube comes back through them. From 1 on, no proof closes
    lag: Vector  # the time constant with which the tube grows, in samples
    slowest: Vector  # that of the slowest mode


class _Sizes(NamedTuple):
    """Of the parts of the loop's state, and then of its sources."""

    x: int
    guess: int
    past: int
    integral: int
    swept: int  # the measured constants that sweep their range
    ahead: int  # what the feed-forward has added to the past inputs for those
    loads: int
    constants: int
    remainder: int
    noise: int
    slip: int  # an error of the feedback
    cut: int  # what a limit takes off the input. With a command: what its clip does, and then the limit on its rate
    drift: int  # an error of the filter's model


_STATES = _Sizes._fields.index("loads")


class Tubes:
    """A model for each place of the curve, at some corners of the constants that stay. `inside` are the set points."""

    _WIDER = 1.35  # about so much wider than the tube are the regions of the proof

    def __init__(self, job: Job, curve: Curve, inside: Flags, target: float, caution: float) -> None:
        self.job = job
        self.curve = curve
        self._inside = inside
        self._wider = self._WIDER * caution
        self.doubt = 1.0  # a factor on the remainders
        self._octaves = max(int(np.ceil(np.log2(1.2 * target / (2 * _OCTAVE)))), 1)
        self.ages, self._weights = _ages(self._octaves)
        self._soon = self.ages <= max(0.06 * target, 2)
        measured = job.plant.measured_constants
        self.jumps = job.jumps(target)
        ranges = job.constants.copy()
        ranges[:, measured] = ranges[:, measured].mean(0)
        self._staying = np.where(self.jumps, ranges.mean(0), ranges)
        self._take(box_corners(self._staying, 2 if len(curve.places) > 3 else 4))
        drifts = np.where(self.jumps, np.inf, job.plant.drift * target / 12)  # within about a time constant
        self._swing = np.minimum(np.ptp(ranges, axis=0) / 2, drifts)
        self._swing[job.swept] = np.ptp(job.constants, axis=0)[job.swept] / 2
        self._pace = np.minimum(_SWEEP * job.plant.drift / self._swing, 1)[job.swept]
        self._following, self._bowed = _by_swept(job, curve)
        n, m, own = job.n, job.m, job.n * job.filtered
        sources = len(job.load), len(self._swing), n, len(job.noise), m, m * (1 + job.commands), own
        queue, swept = job.depth * m, len(job.swept)
        self._sizes = _Sizes(n, own, queue, job.p, swept, queue * bool(swept), *sources)
        ends = np.cumsum([0, *self._sizes[_STATES:]]).tolist()
        self._source = dict(zip(_Sizes._fields[_STATES:], map(slice, ends, ends[1:])))
        self._ranges = np.ptp(np.hstack([job.set_points, job.constants]), axis=0)
        self._target = target

    def _take(self, corners: Matrix) -> None:
        job, curve = self.job, self.curve
        self._at, which = np.divmod(np.arange(len(curve.places) * len(corners)), len(corners))
        self._constants = corners[which]
        self._constants[:, job.plant.measured_constants] = curve.places[self._at, job.p :]
        self._true = job.linear(job.variables(curve.points[self._at], self._constants))

    def choose_corners(self, gains: Gains, cells: Matrix) -> None:
        """For laws like this one. These tubes keep theirs."""

    def cells(self, genes: Matrix) -> Matrix:
        """For each set of weights, about how many the proof has along each set point and each constant."""
        job = self.job
        staying = int(np.count_nonzero(~self.jumps & (np.ptp(job.constants, axis=0) > 0)))
        along, across = _CELLS if job.is_curved else 2, _CELLS / max(staying - 1, 1) ** 0.5
        return np.r_[np.full(job.p, along), np.full(len(self.jumps), across)][None]

    def _halves(self, cells: Matrix) -> tuple[Matrix, Matrix]:
        """How far the set points can be from the middles of their cells, where that matters; and the constants."""
        halves, p = 0.5 / cells * self._ranges, self.job.p
        return halves[:, :p] * LEAP * self.job.is_curved, halves[:, p:]

    def of(self, gains: Gains, cells: Matrix, lingering: bool = False, linear: bool = False) -> Tube:
        """Places beyond the set points are only passed, so nothing builds up there, unless the loop is `lingering`.

        If `linear`, the remainders are left out.
        """
        job, n, count = self.job, self.job.n, len(self.job.rows) + self.job.m
        step, signals = self._closed(gains)
        size = step.shape[2]
        A, C, pushed, direct = step[..., :size], signals[..., :size], step[..., size:], signals[..., size:]
        lasting = C @ solved(np.eye(size) - A, self._forcing(pushed))
        offset = lasting[..., -1] + direct[..., self._source["loads"]] @ (job.loads.mean(0) - job.load)
        responses, leap = _responses(A, C, pushed, self._octaves)
        cut, upsets = self._source["cut"], self._upsets()
        weights = np.array([self._soon * self._weights, self._weights])
        signed = np.moveaxis(weights @ responses[..., cut], 3, 0)
        spreading = responses[..., self._source["remainder"]] * self._weights[:, None]
        responses = np.abs(responses, out=responses)
        cuts = self._signed(np.moveaxis(weights @ responses[..., cut], 3, 0), signed)
        sums = np.abs(direct) + self._weights @ responses
        plain, guard = np.moveaxis(sums @ upsets.T, -1, 0)
        sums[..., cut] = cuts[1]
        tube, feedback = plain, 0 * plain[..., 0]
        if not linear:
            lasts = self._inside[self._at, None] | lingering
            tube, feedback = self._with_remainders(sums, spreading, plain, offset, gains, cells, lasts)
        floor = np.minimum(guard[..., : n + job.m], 0.02 * job.scale) + 0.01 * job.scale
        bend = ((tube - plain)[..., : n + job.m] / (plain[..., : n + job.m] + floor)).max(2)
        inside, kept = self._inside[self._at], np.r_[:count, -len(job.band) : 0]
        growth = (responses @ upsets.sum(0) * self._weights).cumsum(3) + (np.abs(direct) @ upsets.sum(0))[..., None]
        growth = growth[:, inside][:, :, kept].max(1).mT
        growth = np.nan_to_num(growth / growth[:, -1:], nan=1.0)
        counted = np.r_[np.isfinite(job.sides).any(0), np.zeros(job.m, bool), np.ones(len(job.band), bool)]
        lag = (self._weights @ np.clip((0.97 - growth[..., counted]) / 0.12, 0, 1)).max(1) / 2.4
        by_place = (len(tube), len(self.curve.places), -1, len(kept))
        return Tube(
            size=tube[..., kept].reshape(by_place).max(2),
            offset=np.abs(offset)[..., kept].reshape(by_place).max(2),
            guard=guard[..., kept].reshape(by_place).max(2),
            cuts=cuts[:, :, inside, :count].max(2).swapaxes(0, 1),
            growth=growth,
            bend=bend[:, inside].max(1),
            feedback=feedback[:, inside].max(1),
            lag=lag + 1,
            slowest=self._slowest(leap[:, inside]),
        )

    def _closed(self, found: Gains) -> tuple[Stack, Stack]:
        """The next state and the signals, on the loop's state and its sources. The input is the one that is wanted."""
        job, true, at, nominal = self.job, self._true, self._at, self.curve.linear
        n, m, sensor = job.n, job.m, job.plant.sensor
        x, guess, past, integral, swept, ahead, loads, constants, remainder, noise, slip, cut, drift = np.split(
            np.eye(sum(self._sizes)), np.cumsum(self._sizes[:-1])
        )
        K, L, measured = found.K[:, at], found.L[:, at], loads[job.plant.measured_loads]
        driven, constants[job.swept] = constants[job.swept], swept
        point = found.forward[:, None, :, None] * (self._following[at] @ swept)
        seen = sensor @ (x - point[:, :, :n] if len(swept) else x) + noise
        estimate = guess + L @ (seen - sensor @ guess) if job.filtered else L @ seen
        u = slip - K[..., :n] @ estimate - K[..., n:] @ np.vstack([past, integral, measured])
        batch = np.zeros((*u.shape[:2], 1, 1))
        sent = arriving = np.concatenate([u + cut[-m:], past + batch], 2)
        if len(swept):
            fed_forward = np.concatenate([point[:, :, n:] + batch, ahead + batch], 2)
            u, arriving = u + point[:, :, n:], sent + fed_forward
        rows = [true.A @ x + job.by_age(true.B) @ arriving + true.E @ loads + true.P @ constants + true.G @ remainder]
        if job.commands:  # the clip is taken to act without the delay
            rows[0] += job.by_input(true.B) @ cut[:m]
        if job.filtered:
            fed = nominal.E[at][..., job.plant.measured_loads] @ measured
            rows.append(nominal.A[at] @ estimate + job.by_age(nominal.B[at]) @ sent + fed + drift)
        error = job.plant.tracked @ estimate if job.reader is None else job.reader @ seen
        rows += [
            sent[:, :, : len(past)],
            integral + error - found.unwinding[:, None] @ cut.reshape(-1, m, cut.shape[1]).sum(0) + batch,
        ]
        if len(swept):
            rows += [swept + self._pace[:, None] * (driven - swept) + batch, fed_forward[:, :, :-m]]
        change = u - arriving[:, :, m : 2 * m] if job.rated else 0 * u
        signals = [job.rows[:, :n] @ x + job.rows[:, n:] @ u, change, estimate, integral, job.watched @ x]
        return np.concatenate(rows, 2), np.concatenate([part + batch for part in signals], 2)

    def _forcing(self, pushed: Stack) -> Stack:
        """By the corner's constants and the mean load, which the feed-forward does not know."""
        job = self.job
        forcing = pushed[..., self._source["loads"]] @ (job.loads.mean(0) - job.load)
        forcing[..., : job.n] += self._true.change
        return forcing[..., None]

    def _upsets(self) -> Matrix:
        """The sizes of the sources, and those of the errors that are only supposed."""
        job, source = self.job, self._source
        sizes = np.zeros((2, sum(self._sizes[_STATES:])))
        sizes[0, source["loads"]] = np.ptp(job.loads, axis=0) / 2
        sizes[0, source["constants"]] = self._swing
        sizes[0, source["noise"]] = job.noise
        unit = np.abs(job.plant.sensor) @ job.scale[: job.n]
        sizes[1, source["noise"]] = _UNMODELLED[1] * np.minimum(unit, np.where(job.noise > 0, 1e3 * job.noise, np.inf))
        sizes[1, source["slip"]] = _UNMODELLED[0] * job.scale[job.n :]
        return sizes

    def _signed(self, sums: Stack, signed: Stack) -> Stack:
        """A cut has one sign. So it drives the input further into its limit only by a part of the response."""
        job, against = self.job, np.zeros(sums.shape[-2:], bool)
        against[
            np.r_[job.n : job.n + job.m, len(job.rows) : len(job.rows) + job.m], np.arange(2 * job.m) % sums.shape[-1]
        ] = True
        return np.maximum(sums + np.where(against, -signed, np.abs(signed)), 0) / 2

    def _with_remainders(
        self, sums: Stack, spreading: Stack, plain: Stack, offset: Stack, gains: Gains, cells: Matrix, inside: Flags
    ) -> tuple[Stack, Matrix]:
        """The remainders feed on the tube. After some rounds, the rest is summed as a geometric series."""
        job, n, m, source = self.job, self.job.n, self.job.m, self._source
        centre = offset[..., : n + m] + self.curve.points[self._at]
        clearance = np.minimum(centre[..., n:] - job.box[0, n:], job.box[1, n:] - centre[..., n:])
        along, staying = self._halves(cells)
        across = (np.abs(job.rows @ self.curve.series[0][self._at]) @ along[:, None, :, None])[..., 0]
        moved = sums[:, :, : len(job.rows), source["constants"]] @ (staying * ~self.jumps)[:, None, :, None]
        across = across + moved[..., 0] / 2
        centre = centre + self._inward(along)
        unsure_gain, unsure_model = (self.doubt * part for part in self._changes(gains, cells))
        tube, steps, first = plain, [], len(job.rows) + m
        for _ in range(_ROUNDS):
            sizes = self._wider * tube + np.abs(offset)
            u = sizes[..., n : n + m]
            estimate, integral = np.split(sizes[..., first : first + n + job.p], [n], axis=2)
            loads = np.ptp(job.loads, axis=0)[job.plant.measured_loads] + 0 * u[..., :1]
            fed = np.concatenate([estimate, np.tile(u, job.depth), integral, loads], 2)
            nearly = _NEARLY * tube
            both = nearly[..., n : n + m] - clearance, nearly[..., first - m : first] - job.plant.rate
            excess = np.concatenate(both, 2) if job.commands else np.maximum(*both)
            half = self._wider * tube[..., : len(job.rows)] + across
            box, columns = self._remainder(centre, half, staying)
            errors = {
                "remainder": self.doubt * box[..., None],
                "slip": unsure_gain @ fed[..., None] + (gains.forward[:, None, n:] * self._bowed[self._at])[..., None],
                "cut": np.clip(excess * inside, 0, 4 * np.resize(job.scale[n:], excess.shape[2]))[..., None],
            }
            if job.filtered:
                errors["drift"] = unsure_model @ np.concatenate([estimate, u], 2)[..., None]
            added = np.sum([sums[..., source[name]] @ error for name, error in errors.items()], 0)[..., 0]
            together = np.abs(spreading.reshape(*sums.shape[:2], -1, n) @ columns).reshape(*sums.shape[:3], -1)
            apart = sums[..., source["remainder"]] @ np.abs(columns)
            added -= self.doubt * (apart.sum(3) - together.sum(3))
            steps.append(plain + np.where(np.isfinite(added), added, 10 * plain) - tube)
            steps[-1] *= inside | (len(steps) == 1)
            tube = tube + steps[-1]
        before, last = ((np.abs(step[..., : n + m]) / job.scale).sum(2, keepdims=True) for step in steps[-2:])
        feedback = last / (before + 1e-4)
        ratio = np.minimum(feedback, 0.9)
        return tube + np.abs(steps[-1]) * ratio / (1 - ratio), feedback[..., 0]

    def _middles(self, corners: Matrix, halves: Stack, ends: Matrix) -> Stack:
        """Of the cells at these corners of the loads and constants."""
        return corners

    def _inward(self, along: Matrix) -> Stack:
        """From each place to the middle of its cell, in (x, u)."""
        return np.zeros(1)

    def _changes(self, gains: Gains, cells: Matrix) -> tuple[Stack, Stack]:
        """Of the gain and of the filter's model, across a cell."""
        job, nominal, K = self.job, self.curve.linear, gains.K
        share = 1.5 * (0.5 / cells[0, np.r_[np.arange(job.p), job.p + job.plant.measured_constants]]).max(initial=0)
        model = np.concatenate([nominal.A, job.by_input(nominal.B)], 2)[self._inside]
        return share * np.ptp(K[:, self._inside], axis=1)[:, None], share * np.ptp(model, axis=0)

    def _remainder(self, centre: Stack, half: Stack, staying: Matrix) -> tuple[Stack, Stack]:
        """Of the equations, on the box with these half widths of the job's rows; and columns in it that they share."""
        job, n, field = self.job, self.job.n, self.job.plant.field
        if field.linear:
            return np.zeros((*centre.shape[:2], n)), np.zeros((*centre.shape[:2], n, 0))
        half = np.nan_to_num(half, nan=np.inf)
        loads = np.tile(np.ptp(job.loads, axis=0) / 2, (len(staying), 1))
        others = np.hstack([loads, np.maximum(self._swing, staying)])[:, None]
        middle = np.c_[np.tile(job.loads.mean(0), (len(self._at), 1)), self._constants]
        ends = np.hstack([job.loads, job.constants])
        middle = self._middles(middle, others, ends)
        sides = []
        for sign in (-1, 1):
            point = np.clip(np.nan_to_num(centre) + sign * np.minimum(half[..., : n + job.m], 3 * job.scale), *job.box)
            rest = np.clip(middle + sign * others, *ends) + 0 * point[..., :1]
            sides.append(np.concatenate([point[..., :n], point[..., n + job.tap_inputs], rest], 2))
        box = Bounds(*(side.reshape(-1, side.shape[2]) for side in sides))
        around = others @ np.abs(field.slabs[:, n + len(job.tap_inputs) :]).T
        around = half[..., len(job.rows) - len(field.slabs) :] + around
        around = around.reshape(len(box.lower), -1)
        there = box.middle @ field.slabs.T
        error, columns = self._missed(box, Bounds(there - around, there + around))
        return error.reshape(*centre.shape[:2], n), columns.reshape(*centre.shape[:2], n, columns.shape[2])

    def _missed(self, box: Bounds, slabs: Bounds) -> tuple[Matrix, Stack]:
        line = tangent(self.job.plant, box, slabs)
        error = line.error + np.abs(line.shared).sum(-1) + 0 * box.lower[:, : self.job.n]
        return error, np.zeros((*error.shape, 0))

    def _slowest(self, leap: Stack) -> Vector:
        """From the loop's matrix for the last octave."""
        job, samples = self.job, _OCTAVE * 2**self._octaves
        outputs = np.abs(job.plant.tracked) @ job.scale[: job.n] * samples / 10
        unit = np.r_[np.tile(job.scale[: job.n], 1 + job.filtered), np.tile(job.scale[job.n :], job.depth), outputs]
        unit = np.r_[unit, self._swing[job.swept], np.resize(job.scale[job.n :], self._sizes.ahead)]
        once, twice = (np.abs(power * unit / unit[:, None]).sum((2, 3)) for power in (leap, leap @ leap))
        fading = np.log((once + 1e-100) / (twice + 1e-200)).min(1)
        return samples * np.where(fading > 1e-3, 1 / fading, 1e3 * (1 - fading))


def _by_swept(job: Job, curve: Curve) -> tuple[Stack, Matrix]:
    """At each place: the slopes of the steady (x, u) by the constants that sweep, and how far u bows from that line."""
    slopes, bowed = np.zeros((*curve.points.shape, len(job.swept))), np.zeros((len(curve.points), job.m))
    for k, constant in enumerate(job.swept):
        own, ends = np.r_[np.zeros(job.p, bool), job.plant.measured_constants == constant], job.constants[:, constant]
        low, high = (steady(job, np.where(own, end, curve.places)) for end in ends)
        slopes[..., k] = np.nan_to_num(high - low) / np.ptp(ends)
        bowed += np.nan_to_num(np.abs((low + high) / 2 - curve.points))[:, job.n :] / 2
    return slopes, bowed


def _responses(A: Stack, C: Stack, pushed: Stack, octaves: int) -> tuple[Stack, Stack]:
    """The impulse responses at the ages of `_ages`, which are the last axis but one; and A for the last octave."""
    columns, stride = [pushed], A
    for k in range(1, _OCTAVE * (octaves + 2)):
        columns.append(stride @ columns[-1])
        if k >= 2 * _OCTAVE and not k % _OCTAVE:
            stride = stride @ stride
    found = C @ np.concatenate(columns, 3)
    return found.reshape(*C.shape[:3], len(columns), -1), np.linalg.matrix_power(stride, _OCTAVE)


def _ages(octaves: int) -> tuple[Vector, Vector]:
    """They begin one apart, and then lie ever farther. Each stands for so many samples."""
    strides = np.repeat(2.0 ** np.r_[0, np.arange(octaves + 1)], _OCTAVE)
    return np.cumsum(strides) - strides, (strides + np.r_[1, strides[:-1]]) / 2
