"""A quick estimate of what the proof and the true plant will find, from linear models that are frozen at some places.

Loads, noise and what the models leave out give a *tube*: the sums of the absolute impulse responses. To that come a
move across the range, and the start. It proves nothing; it only ranks weights.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyjax._loop.plant import box_corners
from polyjax._schedule.curve import curve_at, grid, places_of
from polyjax._schedule.gains import Gains, Genes, gains, solved
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.flow import tangent
from polyjax._types import Matrix, Stack, Vector

_POINTS = 64  # at which a response is looked at, a stride apart
_FIRST = 8  # samples of an impulse response that are taken one by one
_UNMODELLED = 0.01, 3e-4  # of the scales of inputs and readings: this keeps gains from growing without need
_GUARD = 0.4  # at most this share of any room is charged to them
_ROUNDS = 5  # of the tube and its remainders
_WIDER = 1.4  # about so much wider than the tube are the sets of the proof
_CELLS = 10  # about so many the proof can afford along one side
_OFF_CURVE = 0.02, 0.1  # of their scales: states and inputs that start farther from the curve get a planned path
_PLANNED = 0.1  # of the start's deviation is left to the feedback, if a path is planned


class Estimate(NamedTuple):
    """For each set of weights. Times are in samples, and `use` is 1 at a limit."""

    use: Matrix  # of each signal's room
    passing: Vector  # the most of any, at the places that only the first move passes
    settling: Vector
    time_constant: Vector
    tube: Matrix  # of each signal
    bend: Vector  # how much of the tube comes from the remainders, over how much does not
    length: Vector  # of a move
    blend: Vector


class Assessor:
    """The signals are the job's rows, the change of the input, and what should settle."""

    def __init__(self, job: Job, starts: Starts, reach: Matrix, target: float, lag: float) -> None:
        self.job, self.layout, self.target, self.reach = job, Genes(job), target, reach
        self.lag = lag * target  # the longest time constant that is wanted
        self.pace = max(target / 8, 1.0)
        self.stride = max(int(np.ceil(1.6 * target / _POINTS)), 1)
        box = places_of(job, job.set_points)
        count = (4, 4, 3, 2)[min(int(np.count_nonzero(np.ptp(box, axis=0))), 3)]
        places, along = grid(box, np.linspace(0, 1, count)), float(_CELLS)
        linear = curve_at(job, places).linear
        if all(
            (np.ptp(part, axis=0) <= 0.02 * np.abs(part).max(0)).all() for part in (linear.A - np.eye(job.n), linear.B)
        ):
            places, along = grid(box, np.array([0.0, 1.0])), 2.0
        fixed = int(np.count_nonzero((job.plant.drift == 0) & (np.ptp(job.constants, axis=0) > 0)))
        across = min(_CELLS, (6 * _CELLS / along) ** (1 / max(fixed, 1)))
        self._cells = np.r_[np.full(job.p, along), np.where(job.plant.drift == 0, across, _CELLS)]
        self._window = 0.5 / (len(np.unique(places[:, :1])) - 1) if len(np.unique(places[:, :1])) > 1 else 1.0
        far = np.abs(reach - job.set_points) > 0.1 * np.ptp(reach, axis=0)
        beyond = [np.r_[0.88 * end + 0.12 * own, box.mean(0)[job.p :]] for end, own in zip(reach, job.set_points)]
        beyond = [place for place, own in zip(beyond, far) if own.any()]
        self.curve = curve_at(job, np.vstack([places, *beyond]))
        self._choose_plants(len(places))
        n, at = job.n, self._at
        self._variables = job.variables(self.curve.points[at], self._constants)
        self._true = job.linear(self._variables)
        self._sides = np.hstack([job.sides, [-job.plant.rate, job.plant.rate]])
        first = np.clip(starts.estimated(starts.corners)[:, :n] @ job.plant.tracked.T, *reach)
        rests = curve_at(job, np.hstack([first, np.tile(box.mean(0)[job.p :], (len(first), 1))])).points
        known = (starts.estimated(starts.corners) - rests)[:, :n]
        states, inputs = np.split(np.abs((starts.estimated(starts.corners) - rests) / job.scale).max(0), [n])
        self.planned = bool(states.max() > _OFF_CURVE[0] or (job.plant.history and inputs.max() > _OFF_CURVE[1]))
        self.starts = starts
        self._known = known[:8].T * (_PLANNED if self.planned else 1.0)
        self._unknown = (starts.corners - starts.estimated(starts.corners))[:8, :n].T

    def beyond(self, places: Matrix) -> Vector:
        ends, outputs = self.job.set_points, places[:, : self.job.p]
        outside = np.maximum(ends[0] - outputs, outputs - ends[1]) / np.maximum(np.ptp(self.reach, axis=0), 1e-300)
        return np.clip(outside.max(1, initial=0) / 0.35, 0, 1)

    def _choose_plants(self, inside: int) -> None:
        """At each place: corners of the constants that stay, for the tube; and corners of all, for the times."""
        job, measured = self.job, self.job.plant.measured_constants
        self._jumps = job.plant.drift * 2 * self.target > np.ptp(job.constants, axis=0) / 2
        ranges = job.constants.copy()
        ranges[:, measured] = ranges[:, measured].mean(0)
        most = 2 if len(self.curve.places) > 8 else 4
        staying = box_corners(np.where(self._jumps, ranges.mean(0), ranges), most)
        every = box_corners(ranges, most) if np.ptp(ranges, axis=0)[self._jumps].any() else ranges[:0]
        corners = np.vstack([staying, every])
        self._at, which = np.divmod(np.arange(len(self.curve.places) * len(corners)), len(corners))
        self._constants = corners[which]
        self._constants[:, measured] = self.curve.places[self._at, job.p :]
        self._inside = self._at < inside
        self._counts = which < len(staying)
        self._swing = np.ptp(ranges, axis=0) / 2 * self._jumps

    def _closed(self, found: Gains) -> tuple[Stack, Stack, int]:
        """The next state and the signals, on the loop's state and then on (loads, constants, ρ, noise, input error)."""
        job, true, at = self.job, self._true, self._at
        n, m, queue, sensor, nominal = job.n, job.m, job.depth * job.m, job.plant.sensor, self.curve.linear
        sizes = [
            n,
            n * job.filtered,
            queue,
            job.p,
            len(job.load),
            job.constants.shape[1],
            n,
            len(sensor),
            m,
            n * job.filtered,
        ]
        x, guess, past, integral, loads, constants, rest, noise, slip, drift = np.split(
            np.eye(sum(sizes)), np.cumsum(sizes[:-1])
        )
        K, L, measured = found.K[:, at], found.L[:, at], loads[job.plant.measured_loads]
        seen = sensor @ x + noise
        estimate = guess + L @ (seen - sensor @ guess) if job.filtered else L @ seen
        u = -K[..., :n] @ estimate - K[..., n:] @ np.vstack([past, integral, measured])
        batch = np.zeros((*u.shape[:2], 1, 1))
        sent = np.concatenate([u, past + batch], 2)
        pushed = job.by_age(true.B) @ sent + job.by_input(true.B) @ slip
        rows = [true.A @ x + pushed + true.E @ loads + true.P @ constants + true.G @ rest]
        if job.filtered:
            fed = nominal.E[at][..., job.plant.measured_loads] @ measured
            rows.append(nominal.A[at] @ estimate + job.by_age(nominal.B[at]) @ sent + fed + drift)
        rows += [
            sent[:, :, :queue],
            integral + batch + (job.plant.tracked @ estimate if job.reader is None else job.reader @ seen),
        ]
        change = u - past[:m] if job.rated else 0 * u
        signals = [
            job.rows[:, :n] @ x + job.rows[:, n:] @ u,
            change,
            estimate + batch,
            integral + batch,
            job.watched @ x + batch,
        ]
        return np.concatenate(rows, 2), np.concatenate(signals, 2), sum(sizes[:4])

    def estimate(self, genes: Matrix, cells: Vector | None = None) -> Estimate:
        """`cells` are the half widths of the proof's cells, for the set points and the constants."""
        job, stride, n = self.job, self.stride, self.job.n
        found = gains(
            job, self.curve.linear, self.beyond(self.curve.places) * self.planned, self.layout, genes, self.pace
        )
        step, signals, size = self._closed(found)
        A, C = step[..., :size], signals[..., :size]
        leap, held = _held(A, stride)
        seen = C[:, :, None]
        while seen.shape[2] < _POINTS:
            seen = np.concatenate([seen, (seen.reshape(*A.shape[:2], -1, size) @ leap).reshape(seen.shape)], 2)
            leap = leap @ leap
        flat = seen.reshape(*A.shape[:2], -1, size)

        def response(first: Stack) -> Stack:
            """Of the signals to these first states: (weights, plants, points, signals, states)."""
            return (flat @ first).reshape(*seen.shape[:4], -1)

        pushed, sums = step[..., size:], np.abs(signals[..., size:])
        for _ in range(_FIRST):
            sums += np.abs(C @ pushed)
            pushed = A @ pushed
        sums += np.abs(response(held @ pushed)).sum(2)
        outputs = np.abs(job.plant.tracked) @ job.scale[:n] * self.pace
        unit = np.r_[np.tile(job.scale[:n], 1 + job.filtered), np.tile(job.scale[n:], job.depth), outputs]
        ends = [np.abs(power * unit / unit[:, None]).sum((2, 3)) for power in (leap, leap @ leap)]
        fading = np.log((ends[0] + 1e-100) / (ends[1] + 1e-200)) / (stride * _POINTS)
        lasting = solved(np.eye(size) - A, np.eye(size) + 0 * A)
        into = np.eye(size, n)
        loads = np.concatenate([step[..., size : size + len(job.load)] * np.ptp(job.loads, axis=0), 0 * A[..., :1]], 3)
        loads[..., -1:] = into @ self._true.change[..., None]
        offset = (C @ lasting @ loads[..., -1:])[..., 0]
        centred = (job.loads.mean(0) - job.load) / np.maximum(np.ptp(job.loads, axis=0), 1e-300)
        offset += C @ lasting @ loads[..., :-1] @ centred + signals[..., size : size + len(job.load)] @ (
            job.loads.mean(0) - job.load
        )
        centre = offset + np.pad(
            self.curve.points[self._at] @ job.rows.T, ((0, 0), (0, job.m + n + job.p + len(job.band)))
        )
        known = np.vstack([self._known] * (1 + job.filtered))
        first = np.hstack([np.eye(size, len(known)) @ known, into @ self._unknown])
        started = np.abs(response(first + 0 * A[..., :1]))
        from_known, from_unknown = started[..., : known.shape[1]].max(-1), started[..., known.shape[1] :].max(-1)
        started = from_known + from_unknown
        upsets = np.abs(response(lasting @ loads))
        errors = (
            started + upsets[..., -1]
            if job.p
            else started + upsets[..., -1] + np.abs(C @ lasting @ loads[..., -1:])[..., 0][:, :, None]
        )
        shares = self.layout.shares(genes, "move") if job.p else np.zeros((len(genes), 4))
        length = np.maximum(np.round((0.08 + 0.87 * shares[:, 0]) * self.target / stride), 2).astype(int)
        blend = np.clip(np.round(length * 0.5 * shares[:, 1]), 1, length // 2).astype(int)
        low, high, moved = self._move(C, lasting, response, shares, length, blend)
        errors = np.maximum(errors, np.maximum(upsets[..., :-1].sum(-1) * (job.p > 0), moved))
        settling = self._settling(errors[..., -len(job.band) :])
        count = self._sides.shape[1]
        jolt = (from_unknown if self.planned else started).max(2)
        guarded = (sums @ self._sources(True)[..., None])[..., 0]
        plain = (sums @ self._sources(False)[..., None])[..., 0]
        tube = self._tube(sums, plain, centre, np.abs(offset), found.K, cells)
        floor = np.minimum(guarded[..., : n + job.m], 0.02 * job.scale) + 0.01 * job.scale
        bend = ((tube - plain)[..., : n + job.m] / (plain[..., : n + job.m] + floor)).max(2)
        own, passed = self._counts & self._inside, self._counts & ~self._inside
        guarded = guarded + from_known.max(2) * self.planned
        rooms = np.stack([centre[..., :count] - self._sides[0], self._sides[1] - centre[..., :count]])
        passing = np.where(
            (np.arange(count) >= n) & (np.arange(count) < n + job.m), np.inf, 0.6
        )  # it may saturate there
        rooms = np.maximum(rooms, np.where(self._inside[:, None], 1e-4, passing) * self._unit())
        use, guarded = (tube + np.maximum([-low, high], jolt))[..., :count] / rooms, guarded[..., :count] / rooms
        use = (use + _GUARD * guarded / (_GUARD + guarded)).max(0)
        clearance = np.minimum(centre[..., n : n + job.m] - job.box[0, n:], job.box[1, n:] - centre[..., n : n + job.m])
        saturating = 6 * (np.maximum(tube[..., n : n + job.m] - clearance, 0) / job.scale[n:]).max(2)
        slowest = fading[:, self._inside].min(1)
        time_constant = np.where(slowest > 1e-9, 1 / slowest, self.target * 1e3 * (1 - slowest * self.target))
        return Estimate(
            use=use[:, own].max(1),
            passing=(use.max(2) + saturating)[:, passed].max(1, initial=0),
            settling=settling,
            time_constant=time_constant,
            tube=tube[:, own].max(1),
            bend=bend[:, own].max(1),
            length=length * stride,
            blend=blend * stride,
        )

    def _unit(self) -> Vector:
        return np.r_[np.abs(self.job.rows) @ self.job.scale + 1e-300, np.minimum(self.job.plant.rate, 1e300)]

    def _sources(self, unmodelled: bool) -> Matrix:
        """For each plant, the sizes of what upsets it, or else of the errors that are only supposed."""
        job = self.job
        unit = np.abs(job.plant.sensor) @ job.scale[: job.n]
        noise = _UNMODELLED[1] * np.minimum(unit, np.where(job.noise > 0, 1e3 * job.noise, np.inf))
        sizes = np.r_[np.ptp(job.loads, axis=0) / 2, self._swing, np.zeros(job.n), job.noise, np.zeros(job.m)]
        if unmodelled:
            sizes = np.r_[np.zeros(len(sizes) - len(noise) - job.m), noise, _UNMODELLED[0] * job.scale[job.n :]]
        return np.tile(np.r_[sizes, np.zeros(job.n * job.filtered)], (len(self._at), 1))

    def _tube(self, sums: Stack, plain: Stack, centre: Stack, offset: Stack, K: Stack, cells: Vector | None) -> Stack:
        """The proof takes the change of the gains across a cell as an error, and bounds the equations on the cell."""
        job, n, counts = self.job, self.job.n, self._counts
        first = len(job.load) + len(self._swing)
        tube, wider = plain.copy(), np.zeros((*plain.shape[:2], n + job.m))[:, counts]
        others = np.r_[np.ptp(job.loads, axis=0) / 2, self._swing]
        span = np.r_[np.ptp(job.set_points, axis=0), np.ptp(job.constants, axis=0)]
        cells = span / (2 * self._cells) if cells is None else cells
        others = np.maximum(others, np.r_[np.zeros(len(job.load)), cells[job.p :]])
        wider += np.abs(self.curve.series[0][self._at[counts]]) @ cells[: job.p]
        wider += np.abs(sums[:, counts, : n + job.m, len(job.load) : first]) @ (cells[job.p :] * ~self._jumps) / 2
        share = (cells / np.maximum(span, 1e-300))[np.r_[np.arange(job.p), job.p + job.plant.measured_constants]]
        share, nominal = 1.5 * share.max(initial=0), self.curve.linear
        inside = np.unique(self._at[self._inside])
        unsure_gain = share * np.ptp(K[:, inside], axis=1)[:, None]
        unsure_model = share * np.ptp(np.concatenate([nominal.A, job.by_input(nominal.B)], 2)[inside], axis=0)
        own, slips = len(job.rows) + job.m, first + n + len(job.noise)
        middle = np.c_[np.tile(job.loads.mean(0), (counts.sum(), 1)), self._constants[counts]]
        held = job.plant.field.slabs[:, n + len(job.tap_inputs) :]
        slabs = slice(len(job.rows) - len(held), len(job.rows))
        across = np.abs(job.rows[slabs] @ self.curve.series[0][self._at[counts]]) @ cells[: job.p]
        for _ in range(_ROUNDS):
            half = np.minimum(np.nan_to_num(_WIDER * tube[:, counts, : n + job.m] + wider, nan=np.inf), 3 * job.scale)
            sides = []
            for sign in (-1, 1):
                point = np.clip(np.nan_to_num(centre[:, counts, : n + job.m]) + sign * half, *job.box)
                rest = np.clip(middle + sign * others, *np.hstack([job.loads, job.constants])) + 0 * point[..., :1]
                sides.append(np.concatenate([point[..., :n], point[..., n + job.tap_inputs], rest], 2))
            box = Bounds(*(side.reshape(-1, side.shape[2]) for side in sides))
            around = np.nan_to_num(_WIDER * tube[:, counts, slabs] + across, nan=np.inf) + np.abs(held) @ others
            around = around.reshape(len(box.lower), -1)
            there = box.middle @ job.plant.field.slabs.T
            line = tangent(job.plant, box, Bounds(there - around, there + around))
            remainder = (
                line.error + np.abs(line.shared).sum(-1) + 0 * sides[0].reshape(-1, sides[0].shape[2])[:, :n]
            ).reshape(*half.shape[:2], n, 1)
            sizes = (_WIDER * tube + offset)[:, counts]
            estimate, u = sizes[..., own : own + n], sizes[..., n : n + job.m]
            loads = np.ptp(job.loads, axis=0)[job.plant.measured_loads] + 0 * u[..., :1]
            z = np.concatenate([estimate, np.tile(u, job.depth), sizes[..., own + n : own + n + job.p], loads], 2)
            middles = centre[:, counts, n : n + job.m]
            excess = tube[:, counts, n : n + job.m] - np.minimum(middles - job.box[0, n:], job.box[1, n:] - middles)
            if job.rated:
                excess = np.maximum(excess, tube[:, counts, own - job.m : own] - job.plant.rate)
            clipped = 0.6 * np.clip(excess, 0, 2 * job.scale[n:])  # the proof's error at a clip that may be active
            errors = [
                unsure_gain @ z[..., None] + clipped[..., None],
                *[unsure_model @ np.concatenate([estimate, u], 2)[..., None]] * job.filtered,
            ]
            added = sums[:, counts, :, first : first + n] @ remainder + sums[:, counts, :, slips:] @ np.concatenate(
                errors, 2
            )
            added = added[..., 0]
            tube[:, counts] = plain[:, counts] + np.where(np.isfinite(added), added, 10 * plain[:, counts])
        return tube

    def _move(
        self,
        C: Stack,
        lasting: Stack,
        response: Callable[[Stack], Stack],
        shares: Matrix,
        length: Vector,
        blend: Vector,
    ) -> tuple[Stack, Stack, Stack]:
        """How far a move takes each signal below and above its steady value, and the error left at each time."""
        job, true, at, n, stride = self.job, self._true, self._at, self.job.n, self.stride
        low, high = np.zeros((2, *C.shape[:3]))
        span = np.ptp(self.reach, axis=0)
        if not span.any():
            return low, high, np.zeros((*C.shape[:2], _POINTS, C.shape[2]))
        along, speed, acceleration = (part[at] * span for part in self.curve.series)
        speed, acceleration = speed * shares[:, 2, None, None, None], acceleration * shares[:, 3, None, None, None]
        delays, into = job.tap_delays, np.eye(C.shape[-1], n)
        now = np.concatenate([true.A - np.eye(n), job.by_input(true.B)], 2)
        late, later = job.by_input(true.B, delays), job.by_input(true.B, delays * (delays + 1) / 2)
        by_place = lasting @ (into @ (now @ along))
        by_speed = lasting @ (into @ (now @ speed - late @ along[:, n:] - along[:, :n]) - by_place)
        forced = now @ acceleration - late @ speed[..., n:, :] + later @ along[:, n:] - speed[..., :n, :]
        by_acceleration = lasting @ (into @ forced - by_speed)
        rows = np.vstack(
            [job.rows, np.zeros((job.m + n + job.p, n + job.m)), np.pad(job.watched, ((0, 0), (0, job.m)))]
        )
        changes = np.zeros_like(rows)
        changes[len(job.rows) : len(job.rows) + job.m, n:] = np.eye(job.m) * job.rated
        slope = rows @ along + C @ by_place
        with_speed = rows @ speed + changes @ along + C @ by_speed
        with_acceleration = rows @ acceleration + changes @ speed + C @ by_acceleration
        stepped = with_acceleration[:, :, None] - response(by_acceleration + into @ acceleration[..., :n, :])
        stepped[:, :, 0] += changes @ acceleration
        k, member = np.arange(_POINTS), np.arange(len(length))[:, None]
        rise = 1 / ((length - blend) * blend * stride**2)
        deviation, fast, way = 0 * stepped, np.zeros((len(length), _POINTS)), np.zeros((len(length), _POINTS))
        for sign, begin in ((1, 0 * length), (-1, blend), (-1, length - blend), (1, length)):
            since = k - begin[:, None]
            weight = sign * rise[:, None] * (since >= 0)
            deviation += stepped[member, :, since.clip(0)].swapaxes(1, 2) * weight[:, None, :, None, None]
            fast += weight * since * stride
            way += weight * (since * stride) ** 2 / 2
        deviation += with_speed[:, :, None] * fast[:, None, :, None, None]
        errors = np.abs(deviation + slope[:, :, None] * (way - 1)[:, None, :, None, None]).sum(-1)
        place = (self.curve.places[at, : job.p] - self.reach[0]) / np.where(span > 0, span, 1)
        for sign, there in ((1, place), (-1, 1 - place)):
            ahead = way[:, None, :, None] - there[:, None]
            near = (np.abs(ahead) <= self._window + 0.02) | (job.p > 1)
            near |= ((there > 0.2)[:, None] & (k >= (length - blend)[:, None])[:, None, :, None]) & (ahead >= 0)
            ahead = np.where(np.abs(ahead) <= self._window + 0.02, ahead, 0) * (job.p == 1)
            value = sign * (deviation + slope[:, :, None] * ahead[..., None, :]) * near[..., None, :]
            beside = sign * slope[:, :, None] * ahead[..., None, :]
            value = value - np.where(value * beside > 0, beside, 0)  # what the curve itself adds is another place's
            low, high = np.minimum(low, value.min(2).sum(-1)), np.maximum(high, value.max(2).sum(-1))
        return low, high, errors

    def _settling(self, errors: Stack) -> Vector:
        """The time from which all errors stay well within the band, made continuous."""
        worst = np.nan_to_num((errors / self.job.band)[:, self._inside].max((1, 3)), nan=1e30, posinf=1e30)
        envelope = np.maximum.accumulate(worst[:, ::-1], axis=1)
        outside = np.clip((envelope - 0.55) / 0.4, 0, 1).sum(1) * self.stride
        return outside + self.target * np.log(np.maximum(envelope[:, 0] / 0.55, 1))


def _held(A: Stack, count: int) -> tuple[Stack, Stack]:
    """A to this power, and the sum of all lower powers."""
    power, total = np.eye(A.shape[-1]) + 0 * A, 0 * A
    for bit in bin(count)[2:]:
        power, total = power @ power, total + power @ total
        if bit == "1":
            power, total = power @ A, total + power
    return power, total
