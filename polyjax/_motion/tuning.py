"""An LQ gain with integral action, a Kalman filter, the feed-forward, and the generator's pace.

Differential evolution tunes their weights. It judges each law as the proof will, by sums over the impulse response,
but on linear models at some corners, and with ever longer strides.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import differential_evolution

from polyjax._deadline import Deadline
from polyjax._motion.frame import Frame
from polyjax._motion.shaping import GRAINS, Pace, outside
from polyjax._schedule.gains import riccati, solved
from polyjax._types import Matrix, Stack, Vector

_OWN_WEIGHTS = 4  # with more states, they share one
_POPULATION, _GENERATIONS = 40, 40
_STRIDES = 8  # in each doubling of the time
_PEAK = 2.6  # the sum over the input's response to a push on it. Beyond that, the margins are small
_SLOWEST = 0.06  # of the time to settle: the proved time is some ten time constants longer than the real one
_HOPELESS = 1e3


class Gains(NamedTuple):
    """The input's deviation is `F (speed, acceleration, measured loads) − K (S, integral)`."""

    K: Stack
    F: Stack
    L: Stack
    pace: Pace


class Estimate(NamedTuple):
    """`use` is the share of each limit's room. Times are in samples."""

    use: Matrix
    error: Matrix
    settling: Vector
    time_constant: Vector
    peak: Vector


class Tuner:
    """`target` is the time to settle in."""

    def __init__(self, frame: Frame, target: float) -> None:
        self.frame, self.job, self.target = frame, frame.job, target
        job = frame.job
        p, m, readings = job.p, job.m, len(job.noise)
        ranges = {  # of the decimal logarithms, but for the shares
            "error": (p, -5.5, 0.5),
            "reset": (p, 0.2, np.log10(target)),
            "state": (job.n if job.n <= _OWN_WEIGHTS else 1, -3, 4),
            "input": (m * (m > 1), -1.5, 1.5),
            "change": (m * job.rated, -2, 2),
            "process": (2, -9, 9),
            "noise": (readings * (readings > 1), -3, 3),
            "shares": (2 + bool(len(job.plant.measured_loads)), 0, 1.3),
            "speed": (p, -1.3, 1.3),
            "spare": (p, -0.8, 1.5),
        }
        ends = np.cumsum([0, *(count for count, _, _ in ranges.values())])
        self._places = {name: slice(a, b) for name, a, b in zip(ranges, ends, ends[1:])}
        self._bounds = [(low, high) for count, low, high in ranges.values() for _ in range(count)]
        limited = np.isfinite(job.sides).any(0) | (np.arange(len(job.rows)) < job.n + m)
        self._rows, self._sides = job.rows[limited], job.sides[:, limited]
        self.names = [name for name, own in zip(job.names, limited) if own]
        self.names += job.rate_names if job.rated else []

    def tuned(self, room: float, deadline: Deadline, guess: Vector | None) -> tuple[Vector, Gains, Estimate]:
        """Room at the limits comes first, up to this share; then the time and the band; then a smaller error."""
        job, slowest = self.job, max(_SLOWEST * self.target, 4 + self.job.depth)

        def penalty(genes: Matrix) -> Vector:
            deadline.check()
            found = self._estimate(self._gains(genes.T))
            use, time = found.use.max(1, initial=0), found.settling / self.target
            error = np.log((found.error / job.band).max(1))
            total = 20 * np.log(np.maximum(use / room, 1)) + np.minimum(use, 1) + 0.4 * error
            total += 4 * np.log(np.maximum(time / 0.85, 1)) + 0.5 * np.clip(time, 0.5, 1)
            total += 2 * np.maximum(error + 0.3, 0) if job.spec.response else 0
            total += 3 * np.log(np.maximum(found.peak / _PEAK, 1))
            total += 0.15 * np.log(found.time_constant) + np.log(np.maximum(found.time_constant / slowest, 1))
            return np.where(np.isfinite(total), total, _HOPELESS + np.nan_to_num(1 / -found.time_constant, nan=1e3))

        rng = np.random.default_rng(job.spec.options.training.seed)
        lower, upper = np.array(self._bounds).T
        guess = None if guess is None else np.clip(guess, lower + 1e-9, upper - 1e-9)
        best = differential_evolution(
            penalty,
            self._bounds,
            maxiter=_GENERATIONS + 4 * len(self._bounds),
            init=rng.uniform(lower, upper, (_POPULATION, len(self._bounds))),
            x0=guess,
            strategy="currenttobest1bin",
            mutation=(0.4, 0.9),
            recombination=0.9,
            tol=0,
            atol=2e-3,
            seed=rng,
            polish=False,
            vectorized=True,
            updating="deferred",
        )
        gains = self._gains(best.x[None])
        K, F, L, (speed, spare) = gains
        estimate = Estimate(*(own[0] for own in self._estimate(gains)))
        return best.x, Gains(K[0], F[0], L[0], Pace(speed[0], spare[0])), estimate

    def _gains(self, genes: Matrix) -> Gains:
        frame, job = self.frame, self.job
        n, m, p, size = job.n, job.m, job.p, frame.size
        ones = np.ones((len(genes), 1))
        given = {name: 10.0 ** genes[:, own] if own.stop > own.start else ones for name, own in self._places.items()}
        scale = np.r_[frame.of_state(job.scale[:, None])[:, 0], frame.unit]
        A = np.block([[frame.A[0], np.zeros((size, p))], [job.integrated, np.zeros((p, size - n)), np.eye(p)]])
        B = np.pad(frame.B[0], ((0, p), (0, 0)))
        weights, R = np.zeros((len(genes), size + p)), given["input"]
        weights[:, :n] = given["state"]
        weights[:, size:] = (given["error"] * given["reset"]) ** -2.0
        last = np.eye(m, size + p, n) * job.rated
        if job.rated:  # the input is then the change
            A = A + B @ last
            weights[:, n : n + m] = R
            R = given["change"] * np.clip(job.scale[n:] / job.plant.rate, 1, self.target) ** 2
        outputs = np.pad(job.plant.tracked, ((0, 0), (0, size + p - n))) * scale / frame.unit[:, None]
        Q = weights[..., None] * np.eye(size + p) + outputs.T @ (given["error"][..., None] ** -2.0 * outputs)
        A, B, R = A * scale / scale[:, None], B * job.scale[n:] / scale[:, None], R[..., None] * np.eye(m)
        BtP = B.T @ riccati(A + 0 * Q, B @ np.linalg.inv(R) @ B.T, Q)
        K = solved(R + BtP @ B, BtP @ A) * job.scale[n:, None] / scale - last
        shares = genes[:, self._places["shares"]].T[..., None, None]
        F = np.concatenate([s * (own[size:] + K[..., :size] @ own[:size]) for s, own in zip(shares, frame.series)], 2)
        slowest = np.where(frame.speed > 0, frame.speed, frame.unit / self.target)
        speed = frame.speed + slowest * given["speed"] + GRAINS * frame.grain
        spare = np.where(frame.acceleration > 0, frame.acceleration, 4 * slowest / self.target) * given["spare"]
        return Gains(K, F, self._filter(given["process"], given["noise"]), Pace(speed, spare + 1e-4 * speed))

    def _filter(self, process: Matrix, noise: Matrix) -> Stack:
        frame, job, n = self.frame, self.job, self.job.n
        scale, sensor = job.scale[:n], job.plant.sensor
        unit = np.abs(sensor) @ scale
        C = sensor * scale / unit[:, None]
        if not job.filtered:
            return np.tile(scale[:, None] * np.linalg.pinv(C) / unit, (len(process), 1, 1))
        inputs = np.hstack([frame.B[0, :n], frame.A[0, :n, n:]]) * np.tile(job.scale[n:], job.depth + 1)
        pushes = np.hstack([inputs, frame.E[0, :n] * np.ptp(job.loads, axis=0)]) / scale[:, None]
        Q = np.einsum("gk,kij->gij", process, [pushes @ pushes.T / np.square(pushes).sum(), np.eye(n)])
        doubt = np.maximum(job.noise / unit / ((job.noise / unit).max() + 1e-300), 1e-2) ** 2
        R = (noise * doubt)[..., None] * np.eye(len(C))
        P = riccati((frame.A[0, :n, :n] * scale / scale[:, None]).T + 0 * Q, C.T @ np.linalg.inv(R) @ C, Q)
        return scale[:, None] * solved(C @ P @ C.T + R, C @ P).mT / unit

    def _closed(self, gains: Gains) -> tuple[Stack, Stack, dict[str, slice]]:
        """For each law and model, rows for the next state and for the signals, and the places of the columns."""
        frame, job = self.frame, self.job
        n, m, p, sensor = job.n, job.m, job.p, job.plant.sensor
        sizes = {"S": frame.size, "estimate": n, "integral": p, "last": p, "speed": p, "noise": len(sensor)}
        sizes |= {"loads": len(job.load), "rough": n, "push": m, "place": 1 + p}
        ends = np.cumsum([0, *sizes.values()])
        places = {name: slice(a, b) for name, a, b in zip(sizes, ends, ends[1:])}
        own = {name: np.eye(ends[-1])[place] for name, place in places.items()}
        K, F, L = (part[:, None] for part in gains[:3])
        shift, measured = frame.of_state(frame.rest[:, 1:]) @ own["speed"], own["loads"][job.plant.measured_loads]
        S = own["S"] - shift
        seen, guess = sensor @ S[:n] + own["noise"], own["estimate"] - shift[:n]
        estimate = guess + L @ (seen - sensor @ guess)
        u = F @ np.vstack([own["speed"], own["speed"] - own["last"], measured])
        u = u - K[..., :n] @ estimate - K[..., n:] @ np.vstack([S[n:], own["integral"]])
        pushed = frame.E @ own["loads"] + frame.G @ (own["rough"] + frame.bias @ own["place"])
        pushed[:, :n] += (frame.B + frame.A[..., n:] @ np.tile(np.eye(m), (job.depth, 1)))[:, :n] @ own["push"]
        A, B, E = frame.A[0, :n], frame.B[0, :n], frame.E[0, :n][:, job.plant.measured_loads]
        error = job.plant.tracked @ estimate if job.reader is None else job.reader @ seen
        step = [frame.A @ S + frame.B @ u + pushed, A[:, :n] @ estimate + A[:, n:] @ S[n:] + B @ u + E @ measured]
        step += [own["integral"] + error, own["speed"]]
        signals = [self._rows[:, :n] @ S[:n] + self._rows[:, n:] @ u]
        if job.rated:
            signals.append(u - S[n : n + m])
        signals += [job.plant.tracked @ S[:n], u]

        def stacked(parts: list[Stack]) -> Stack:
            return np.concatenate([np.broadcast_to(v, (len(K), len(frame.A), *v.shape[-2:])) for v in parts], 2)

        return stacked(step), stacked(signals), places

    def _estimate(self, gains: Gains) -> Estimate:
        frame, job, pace = self.frame, self.job, gains.pace
        step, signals, places = self._closed(gains)
        m, p, size = job.m, job.p, step.shape[2]
        usable = np.isfinite(step).all((2, 3), keepdims=True)
        A, C = np.where(usable, step[..., :size], 2 * np.eye(size)), signals[..., :size]
        radius = np.abs(np.linalg.eigvals(A)).max((1, 2))
        lasting = solved(np.eye(size) - A, step)  # the state that each column leads to, if it is held
        steady = (C @ lasting + signals)[..., places["place"]]
        anchor, speed, moved = lasting[..., places["place"]], places["speed"], slice(places["place"].start + 1, None)
        step[..., speed] += step[..., moved] - lasting[..., moved]
        signals[..., speed] += signals[..., moved]
        lasting[..., speed] = solved(np.eye(size) - A, step[..., speed])
        begun, starts = self._starts(size)
        rows, strides = _strided(C, A, 4 * self.target)

        def responses(columns: Stack) -> np.ndarray:
            """The axes are the law, the model, the time, the signal and the column."""
            return np.abs(rows @ columns).reshape(*A.shape[:2], len(strides), C.shape[2], columns.shape[-1])

        pulses, sums = responses(step[..., size : places["place"].start]), np.abs(signals)
        sums[..., size : places["place"].start] += np.einsum("t,gctsk->gcsk", strides, pulses)
        tails, stepped = responses(lasting[..., speed]), responses(lasting[..., places["loads"]])
        free = responses(starts - anchor @ begun).max(-1)
        upset = sums[..., places["noise"]] @ job.noise + sums[..., places["loads"]] @ np.ptp(job.loads, axis=0) / 2
        roughness = sums[..., places["rough"]] @ frame.rough

        def roughened(spread: Stack) -> Stack:
            """The remainder grows with the deviations that it causes. That series is taken to go on as it begins."""
            spread = spread + roughness[..., 0]
            terms = [np.maximum(spread[..., : job.n + m] - frame.swing, 0)[..., None]]
            for _ in range(3):
                terms.append(roughness[..., : job.n + m, 1:] @ terms[-1])
            ratio = (terms[-1] / (terms[-2] + 1e-300)).max(2, keepdims=True)
            whole = sum(terms[:-1]) + terms[-1] / np.maximum(1 - ratio, 0.05)
            return spread + (roughness[..., 1:] @ whole)[..., 0]

        total = np.abs(C @ lasting[..., speed] + signals[..., speed])[:, :, None]
        weighted = strides[:, None, None] * tails
        before = np.cumsum(weighted, 2) - weighted
        after = np.cumsum((strides[:, None, None] * pulses[..., :p])[:, :, ::-1], 2)[:, :, ::-1]

        def by_motion(speeds: Matrix, accelerations: Matrix) -> Stack:
            v, a = speeds[:, None, None, None], accelerations[:, None, None, None]
            return np.minimum((v * (total + tails + after) + a * before).min(2), v[:, 0] * sums[..., speed]).sum(-1)

        acceleration = np.minimum(pace.acceleration(frame), 2 * pace.speed)
        count, errors = len(self._rows), slice(-m - p, -m)
        spread = roughened(upset + by_motion(pace.speed, acceleration) + free.max(2))[..., : len(self.names)]
        centre = steady[..., :count, :] @ np.c_[np.ones(len(frame.places)), frame.places].T
        centre = centre + self._rows @ frame.points.T
        room = np.minimum(centre - self._sides[0, :, None], self._sides[1, :, None] - centre).min(-1)
        room = np.concatenate([room, job.plant.rate[: m * job.rated] + 0 * spread[..., count:]], 2)
        use = (spread / np.maximum(room, 1e-3 * spread + 1e-300)).max(1)
        error = roughened(upset + by_motion(frame.speed[None], frame.acceleration[None] + GRAINS * frame.grain))
        error = error[..., errors] + np.abs(steady[..., errors, :] @ np.r_[1, frame.middle])

        def settling(envelope: np.ndarray) -> Vector:
            ahead = np.maximum.accumulate((envelope[..., errors] / job.band).max((1, 3))[:, ::-1], 1)[:, ::-1]
            return (1 - 1 / (1 + (ahead / 0.7) ** 4)) @ strides

        braked = acceleration[:, None, None, None] * (weighted.sum(2, keepdims=True) - before)
        way = pace.travel(frame, frame.span) + pace.travel(frame, outside(frame))
        time = way + settling(np.minimum(pace.speed[:, None, None, None] * tails, braked).sum(-1))
        time = np.maximum(time, settling(free + stepped @ np.ptp(job.loads, axis=0)))
        peak = (sums[..., -m:, places["push"]] * job.scale[job.n :] / job.scale[job.n :, None]).sum(-1).max((1, 2))
        return Estimate(use, error.max(1) + GRAINS * frame.grain, time, -1 / np.log(np.maximum(radius, 0.3)), peak)

    def _starts(self, size: int) -> tuple[Matrix, Matrix]:
        """Columns for the corners of the starts: (1, σ), and the loop's state."""
        frame, corners, n = self.frame, self.frame.starts.corners, self.job.n
        estimated = frame.starts.estimated(corners)[:, :n]
        places = estimated @ self.job.plant.tracked.T
        rests = frame.points_at(places)
        state = np.vstack([frame.of_state((corners - rests).T), (estimated - rests[:, :n]).T])
        return np.c_[np.ones(len(places)), places].T, np.pad(state, ((0, size - len(state)), (0, 0)))


def _strided(C: Stack, A: Stack, longest: float) -> tuple[Stack, Vector]:
    """The rows of `C Aᵗ` at times that lie ever farther apart, and the samples that each time stands for."""
    batch, count = C.shape[:2], C.shape[2]
    even, power, length = C, A, 1
    while length < _STRIDES:
        even, power, length = np.concatenate([even, even @ power], 2), power @ power, 2 * length
    rows, strides = [even], [1.0] * _STRIDES
    while length < longest:
        rows.append(even @ power)
        strides += [length / _STRIDES] * _STRIDES
        even = np.concatenate([even, rows[-1]], 2).reshape(*batch, 2 * _STRIDES, count, -1)[:, :, ::2]
        even, power, length = even.reshape(*batch, _STRIDES * count, -1), power @ power, 2 * length
    return np.concatenate(rows, 2), np.array(strides)
