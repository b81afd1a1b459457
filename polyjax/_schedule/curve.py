"""The curve of steady states, and the feed-forward that a move along it needs."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvals

from polyjax._errors import UndecidedError
from polyjax._schedule.job import Job, Linear
from polyjax._types import Matrix, Stack, Vector

_STAGES = 4  # in which Newton's method goes from the operating point to a place
_STEPS = 25
_GUESSES = 0.0, 0.4, -0.4  # scales from the middle of the limits, where it may begin instead
_SLOW, _LEAK = 5.0, 6.0  # rates, where the time to settle in is 1
_SHARES = (1.0, 0.9, 0.75, 0.5, 0.25)  # of the way to the start, to which the curve is extended


class Curve(NamedTuple):
    """At each place: (x, u) at rest, and its slopes by the set point, by its speed, and by its acceleration.

    A hidden mode that is far slower than a move would make the last two huge. They are then those of a plant whose
    states lose the share `leak` in each sample, and the feedback makes up for the rest. The `linear`
    model leaks a little too, so that the filter has no mode as slow.
    """

    places: Matrix
    points: Matrix
    linear: Linear
    series: tuple[Stack, Stack, Stack]
    leak: float
    by_swept: Matrix  # how much of the points is due to the constants that sweep their range

    @property
    def is_uniform(self) -> bool:
        """Whether the plant has about the same slopes at all places."""
        parts = self.linear.A - np.eye(self.linear.A.shape[1]), self.linear.B
        return all((np.ptp(part, axis=0) <= 0.02 * np.abs(part).max(0)).all() for part in parts)

    def interpolation(self, places: Matrix) -> Matrix:
        """For each of these places, the weights of the curve's own in a polynomial through them."""
        degrees = [min(len(np.unique(side)), 4) for side in self.places.T]
        powers = np.array([row for row in product(*map(range, degrees)) if sum(row) < 4], int)
        own, other = ((self._scaled(points)[:, None] ** powers).prod(2) for points in (self.places, places))
        return other @ np.linalg.pinv(own, 1e-4)

    def nearness(self, places: Matrix) -> Matrix:
        """Likewise, but none is negative."""
        weights = 1 / (np.square(self._scaled(places)[:, None] - self._scaled(self.places)).sum(2) + 1e-6)
        return weights / weights.sum(1, keepdims=True)

    def _scaled(self, places: Matrix) -> Matrix:
        span = np.ptp(self.places, axis=0)
        return (places - self.places.mean(0)) / np.where(span > 0, span / 2, np.inf)


def steady(job: Job, places: Matrix) -> Matrix:
    """NaN where none is found. A regulator keeps its state, and only finds the input that comes nearest."""
    return _steady_from(job, places, _guess(job))


@lru_cache(1)
def _guess(job: Job) -> Vector:
    """The operating point, unless the set points are not found from there: a standstill may have no slopes."""
    places = grid(places_of(job, job.set_points), np.linspace(0, 1, 3))
    middle = job.true.dynamics.extent.mean(0)
    guesses = [job.origin, *(middle + share * job.scale for share in _GUESSES)] if job.p else []
    return next((guess for guess in guesses if np.isfinite(_steady_from(job, places, guess)).all()), job.origin)


def _steady_from(job: Job, places: Matrix, guess: Vector) -> Matrix:
    n, constants = job.n, job.constants_at(places)
    points = np.tile(guess, (len(places), 1))
    first = job.plant.tracked @ guess[:n]
    outputs = np.pad(job.plant.tracked, ((0, 0), (0, job.m))) + np.zeros((len(places), 1, 1))
    free = job.scale * np.r_[np.full(n, job.p > 0), np.ones(job.m)]
    damped = np.r_[job.plant.field.bent[:n], np.ones(job.m)] * ("equations" in job.problem["system"])
    for step in range(_STEPS):
        goal = first + min((step + 1) / _STAGES, 1) * (places[:, : job.p] - first)
        value, slopes = job.field(job.variables(points, constants))
        inputs = job.by_input(slopes[..., n : n + len(job.tap_inputs)])
        J = np.hstack([np.concatenate([slopes[..., :n], inputs], 2), outputs])
        unit = np.nan_to_num(np.abs(J) @ job.scale) + 1e-300
        miss = np.hstack([value, points[:, :n] @ job.plant.tracked.T - goal]) / unit
        move = (np.linalg.pinv(np.nan_to_num(J * free / unit[..., None]), 1e-11) @ np.nan_to_num(miss)[..., None])[
            ..., 0
        ]
        if step >= _STAGES and np.abs(move).max() < 1e-10:
            break
        moved = points - free * move / np.maximum(2 * np.abs(move * damped).max(1, keepdims=True), 1)
        lost = ~np.isfinite(job.field(job.variables(moved, constants))[0]).all(1, keepdims=True)
        points = np.where(lost, (points + np.clip(moved, *job.box)) / 2, moved)
    return np.where((np.abs(miss) < (1e-6 if job.p else np.inf)).all(1, keepdims=True), points, np.nan)


def curve_at(job: Job, places: Matrix, leak: float = 0.0) -> Curve:
    points = steady(job, places)
    if not np.isfinite(points).all():
        place = places[np.isfinite(points).all(1).argmin()]
        raise UndecidedError(
            f"no steady state was found for the set point {', '.join(f'{v:.6g}' for v in place[: job.p])}"
        )
    if (job.unswept(places) != places).any():
        middle = curve_at(job, job.unswept(places), leak)
        return middle._replace(places=places, points=points, by_swept=points - middle.points)
    n, p, delays = job.n, job.p, job.tap_delays
    linear = job.linear(job.variables(points, job.constants_at(places)))
    outputs = np.pad(job.plant.tracked, ((0, 0), (0, job.m))) + np.zeros((len(places), 1, 1))

    def inverted(leak: float) -> Stack:
        J = np.hstack([np.concatenate([linear.A - (1 + leak) * np.eye(n), job.by_input(linear.B)], 2), outputs])
        unit = np.abs(J * job.scale).sum(2, keepdims=True) + 1e-300
        return job.scale[:, None] * np.linalg.pinv(np.nan_to_num(J * job.scale / unit), 1e-11) / unit.swapaxes(1, 2)

    late, later = job.by_input(linear.B, delays), job.by_input(linear.B, delays * (delays + 1) / 2)
    along, inverse = inverted(0.0)[..., n : n + p], inverted(leak)
    speed = inverse[..., :n] @ (along[:, :n] + late @ along[:, n:])
    acceleration = inverse[..., :n] @ (speed[:, :n] + late @ speed[:, n:] - later @ along[:, n:])
    linear = linear._replace(A=linear.A - leak / _LEAK * np.eye(n))
    return Curve(places, points, linear, (along, speed, acceleration), leak, np.zeros_like(points))


def powers_of(count: int, degree: int) -> Matrix:
    """Those of each term of a polynomial, the constant first."""
    powers = [own for own in product(range(degree + 1), repeat=count) if sum(own) <= degree]
    return np.array(powers, int).reshape(len(powers), count)


def leak_for(job: Job, curve: Curve, target: float) -> float:
    """None, unless the plant has a zero that is slow beside these samples to settle in."""
    if job.p != job.m:
        return 0.0
    n, k, scale = job.n, len(curve.places) // 2, job.scale
    rows = np.hstack([curve.linear.A[k] - np.eye(n), job.by_input(curve.linear.B[k])]) * scale / scale[:n, None]
    outputs = np.pad(job.plant.tracked, ((0, 0), (0, job.m))) * scale
    pencil = np.nan_to_num(np.vstack([rows * target, outputs / np.abs(outputs).sum(1, keepdims=True)]))
    zeros = eigvals(pencil, np.diag(1.0 * (np.arange(len(scale)) < n)))
    return _LEAK / target if ((np.abs(zeros) < _SLOW) & (zeros.real < 0)).any() else 0.0


def grid(box: Matrix, shares: Vector) -> Matrix:
    """These shares of the way along each side that has a length."""
    sides = [low + (high - low) * shares if low < high else np.array([low]) for low, high in box.T]
    return np.stack(np.meshgrid(*sides, indexing="ij"), -1).reshape(-1, len(sides)) if sides else np.zeros((1, 0))


def places_of(job: Job, set_points: Matrix) -> Matrix:
    """The lower and upper ends of the schedule."""
    return np.hstack([set_points, job.constants[:, job.plant.measured_constants]])


def extended(job: Job, starts: Matrix) -> Matrix:
    """The range of the set points, widened toward these outputs as far as the plant can rest within its limits."""
    wanted = np.array([np.minimum(job.set_points[0], starts.min(0)), np.maximum(job.set_points[1], starts.max(0))])
    found = job.set_points.copy()
    for side in range(2):
        for share in _SHARES if (wanted[side] != found[side]).any() else ():
            trial = found.copy()
            trial[side] += share * (wanted[side] - found[side])
            points = steady(job, grid(places_of(job, trial), np.linspace(0, 1, 5)))
            values, spare = points @ job.rows.T, 0.01 * np.abs(job.rows) @ job.scale
            if ((values >= job.sides[0] - spare) & (values <= job.sides[1] + spare)).all() and _is_tame(job, points):
                found = trial
                break
    return found


def _is_tame(job: Job, points: Matrix) -> bool:
    """Whether the slopes stay alike enough for polynomials, which they do not at the bottom of a square root."""
    constants = np.tile(job.constants.mean(0), (len(points), 1))
    slopes = job.field(job.variables(points, constants))[1][..., : job.n + len(job.tap_inputs)]
    slopes = np.abs(slopes) * np.r_[job.scale[: job.n], job.scale[job.n + job.tap_inputs]]
    sizes = slopes.sum(2)
    inputs = slopes[..., job.n :].sum((1, 2))
    return bool((sizes.max(0) <= 30 * np.median(sizes, 0) + 1e-300).all() and inputs.min() >= 0.03 * np.median(inputs))


class Profile(NamedTuple):
    """A move over the distance 1, in `length` samples. Its speed rises for `blend` of them, and falls for `tail`."""

    length: int
    blend: int
    tail: int

    def weights(self) -> tuple[Matrix, Vector, Vector, Vector]:
        """With l the samples that are left of each phase, last first, and g whether the first one or two still last,
        `W @ (l, l², g) + b` gives the distance to go, the speed and the acceleration.

        Returns W, b, and the offsets and lengths of the phases.
        """
        speed = 1 / (self.length - (self.blend + self.tail) / 2)
        rise, fall = speed / self.blend, speed / self.tail
        acceleration = np.r_[np.zeros(6), rise, fall, -fall]
        W = [
            np.r_[0, speed, speed, fall / 2, 0, -rise / 2, 0, 0, 0],
            np.r_[fall, 0, -rise, np.zeros(6)] + acceleration / 2,
            acceleration,
        ]
        offsets = np.array([0.0, self.tail, self.length - self.blend])
        return np.array(W)[:, :-1], np.array(W)[:, -1], offsets, np.diff(np.r_[offsets, self.length])

    def at(self, steps: Vector) -> Matrix:
        """A row for each step, with the distance to go, the speed and the acceleration."""
        W, b, offsets, lengths = self.weights()
        left = np.clip((self.length - steps)[:, None] - offsets, 0, lengths)
        lasting = np.minimum(np.c_[left[:, 2], left[:, 1] + left[:, 2]], 1)
        return (np.hstack([left, left**2, lasting]) @ W.T + b) * (steps < self.length)[:, None]
