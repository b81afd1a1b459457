"""The plant as seen from its steady state at the applied set point σ. Its state S is x, and then the past inputs."""

import numpy as np

from polyjax._errors import UndecidedError
from polyjax._loop.plant import box_corners
from polyjax._schedule.curve import grid, places_of, powers_of, steady
from polyjax._schedule.job import Job
from polyjax._schedule.starts import Starts, approach_of
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.exponential import integral
from polyjax._trusted.follow.flow import tangent
from polyjax._trusted.follow.listing import TYPES
from polyjax._trusted.motion.generator import bounds_of
from polyjax._types import Matrix, Stack, Vector

_MOST_CORNERS = 8
_MOST_CELLS = 128
_FINE = 0.01  # a cell in which a constant changes the model by no more than this share is not cut again
_STRAIGHT = 2e-3  # of its scale: a polynomial that is so near the steady input needs no higher degree


class Frame:
    """`rest @ (1, σ)` is the steady (x, u). `bend` adds the monomials `powers` of the scaled σ to that input.

    The models are the middle one and then those at some corners: `S⁺ = A S + B u + E loads + G (bias @ (1, σ) + ρ)`,
    in deviations, where ρ is at most `rough @ (1, d)` while (x, u) deviates by `swing + d`. Time is in samples.
    """

    def __init__(self, job: Job, starts: Starts) -> None:
        self.job, self.starts = job, starts
        plant, n = job.plant, job.n
        self.size = n + job.depth * job.m
        self.span = np.ptp(job.set_points, axis=0)
        self.unit = np.where(self.span > 0, self.span, 0.1 * np.abs(plant.tracked) @ job.scale[:n])
        speed, acceleration = bounds_of(job.problem, plant)
        self.speed = np.fmin(np.minimum(speed, self.span), np.sqrt(acceleration * self.span))
        self.acceleration = np.minimum(acceleration, 2 * self.speed)
        self.first = plant.tracked @ np.c_[starts.centre[:n], starts.gain[:n]]  # σ, from 1 and the first innovation
        self.begins = self._begins()
        self.reach = np.sort(np.vstack([job.set_points, self.begins]), 0)[[0, -1]]
        self.grain = TYPES[job.dtype].unit * (np.abs(self.reach).max(0) + self.unit) + 1e-10 * self.unit
        self.off_curve = approach_of(job, starts)[1] > 1
        self._fit_rests()
        self.places = grid(job.set_points, np.linspace(0, 1, max(9 // job.p, 2)))
        self.points = self.points_at(self.places)
        self.typical = np.zeros(n)
        self._linearise()
        self.typical = np.minimum(np.abs(self.series[0][:n]) @ self.speed, job.scale[:n])
        self._linearise()

    def _begins(self) -> Matrix:
        """The least and the most that the code can make of the tracked outputs at the start."""
        job, starts = self.job, self.starts
        slopes, middles = self.first[:, 1:] @ starts.sight, starts.boxes.mean(1)
        centres = self.first[:, 0] + (middles - starts.centre) @ slopes.T
        widths = np.ptp(starts.boxes, axis=1) / 2 @ np.abs(slopes.T) + np.abs(self.first[:, 1 : -job.m]) @ job.noise
        return np.array([(centres - widths).min(0), (centres + widths).max(0)])

    def _fit_rests(self) -> None:
        job, n = self.job, self.job.n
        self.middle, self.half = self.reach.mean(0), np.maximum(np.ptp(self.reach, axis=0), 0.01 * self.unit) / 2
        places = grid(self.middle + np.outer([-1, 1], self.half), np.linspace(0, 1, max(24 // job.p**2, 3)))
        measured = places_of(job, job.set_points).mean(0)[job.p :]
        points = steady(job, np.hstack([places, np.tile(measured, (len(places), 1))]))
        found = np.isfinite(points).all(1)
        if found.mean() < 0.8:
            raise UndecidedError("no steady state was found for some of the set points")
        places, points = places[found], points[found]
        fit = np.linalg.lstsq(np.c_[np.ones(len(places)), (places - self.middle) / self.half], points, rcond=None)[0]
        fit[np.abs(fit) < 1e-9 * job.scale] = 0
        self.rest = np.c_[fit[0] - self.middle / self.half @ fit[1:], fit[1:].T / self.half]
        self.powers, self.bend = np.zeros((0, job.p), int), np.zeros((job.m, 0))
        missed = points[:, n:] - self.points_at(places)[:, n:]
        for degree in range(2, max(7 - job.p, 3) + 1):
            if (np.abs(points - self.points_at(places))[:, n:] <= _STRAIGHT * job.scale[n:]).all():
                break
            self.powers = powers_of(job.p, degree)
            self.bend = np.linalg.lstsq(self._monomials(places), missed, rcond=1e-9)[0].T

    def _monomials(self, places: Matrix) -> Matrix:
        return (((places - self.middle) / self.half)[:, None] ** self.powers).prod(2)

    def points_at(self, places: Matrix) -> Matrix:
        bent = np.pad(self._monomials(places) @ self.bend.T, ((0, 0), (self.job.n, 0)))
        return self.rest[:, 0] + places @ self.rest[:, 1:].T + bent

    def of_state(self, rows: Matrix) -> Matrix:
        """From rows for (x, u) to rows for S, where that input has always been sent."""
        return np.vstack([rows[: self.job.n], *[rows[self.job.n :]] * self.job.depth])

    def cuts(self, most: float = _MOST_CELLS) -> list[int]:
        """The proof's cells, for each constant. Those that change the model most are cut most."""
        job = self.job
        points, count = self.points[[0, -1]], len(job.middle)
        scale = np.r_[job.scale[: job.n], job.scale[job.n + job.tap_inputs]]
        constants = job.middle + np.eye(count + 1, count, -1) * np.ptp(job.constants, axis=0) / 2
        values, slopes = job.field(job.variables(np.tile(points, (count + 1, 1)), constants.repeat(2, 0)))
        terms = np.concatenate([values[..., None], slopes[..., : len(scale)] * scale], 2).reshape(
            count + 1, 2, job.n, -1
        )
        effects = np.abs(terms[1:] - terms[0]).sum(-1) / (np.abs(terms[0]).sum(-1) + 1e-300)
        effects = np.nan_to_num(effects).max((1, 2)) * (job.plant.drift == 0)
        cuts = np.ones(len(effects), int)
        while (effects / cuts).max(initial=0) > _FINE:
            k = (effects / cuts).argmax()
            if cuts.prod() / cuts[k] * (cuts[k] + 1) > min(most, _MOST_CELLS):
                break
            cuts[k] += 1
        return cuts.tolist()

    def _secants(self, swing: Vector) -> tuple[Stack, Stack, Matrix]:
        """For each model, while (x, u) is so far from rest: the slopes, the values at each place, and the remainder."""
        job, plant, n = self.job, self.job.plant, self.job.n
        fixed, count = plant.drift == 0, len(self.places)
        ends = np.where(fixed, job.constants, job.middle)
        constants = np.vstack([job.middle, box_corners(ends, _MOST_CORNERS)] if fixed.any() else [job.middle])
        swings = np.clip(np.minimum(self.points - job.box[0], job.box[1] - self.points), 0, swing + 1e-6 * job.scale)
        middles = job.variables(np.tile(self.points, (len(constants), 1)), constants.repeat(count, 0))
        others = np.r_[np.ptp(job.loads, axis=0), np.ptp(job.constants, axis=0) / self.cuts()] / 2
        halves = np.c_[swings[:, :n], swings[:, n + job.tap_inputs], np.tile(others, (count, 1))]
        halves = np.tile(halves, (len(constants), 1))
        line = tangent(plant, Bounds.given(middles - halves, middles + halves))
        slopes = line.slopes + np.zeros((len(middles), 1, 1))
        values = line.centre + (slopes @ (middles - line.middle)[..., None])[..., 0]
        values = (values if plant.discretization else values - middles[:, :n]).reshape(-1, count, n)
        slopes = slopes.reshape(-1, count, *slopes.shape[1:])
        mean = slopes.mean(1, keepdims=True)
        # An input that comes late counts as a load, and so does a constant that may change.
        loading = np.r_[np.zeros(n), np.full(len(job.tap_inputs), plant.latency / plant.period), 0 * job.load, ~fixed]
        strays = (np.abs(slopes - mean) + np.abs(mean) * loading) * halves.reshape(len(slopes), count, 1, -1)
        return mean[:, 0], values, (line.error + np.abs(line.shared).sum(-1)).reshape(values.shape) + strays.sum(-1)

    def _linearise(self) -> None:
        """By secants over the speeds that are to be expected, so that dry friction counts as a load."""
        job, plant, n, m = self.job, self.job.plant, self.job.n, self.job.m
        self.swing = np.r_[self.typical, np.zeros(m)]
        slopes, values, rough = self._secants(self.swing)
        if not (np.isfinite(slopes).all() and np.isfinite(rough).all()):
            raise UndecidedError("the equations cannot be bounded about their steady states")
        widths = np.maximum(self.swing, 0.1 * job.scale)
        wider = np.stack([(self._secants(self.swing + own)[2] - rough).max(1) for own in np.diag(widths)], 2)
        features = np.c_[np.ones(len(self.places)), self.places]
        self.bias = (np.linalg.pinv(features) @ values).mT
        rough = (rough + np.abs(values - features @ self.bias.mT)).max(1)
        self.rough = np.concatenate([rough[..., None], np.fmax(wider / widths, 0)], 2)
        taps = slice(n, n + len(job.tap_inputs))
        loads = slice(taps.stop, taps.stop + len(job.load))
        G: Stack = np.eye(n) * (plant.period if plant.discretization else 1.0) + 0 * slopes[..., :n]
        if plant.discretization == "zoh":
            G, _, sway = integral(slopes[..., :n], plant.period)
            self.rough += np.abs(np.linalg.pinv(G)) @ sway @ self.rough  # since it may vary within a sample
        moved, queue = G @ slopes, self.size - n
        aged = job.by_age(moved[..., taps])
        whole = np.zeros((len(G), self.size, self.size + m))  # on x, the input, and the past inputs
        whole[:, :n] = np.concatenate([moved[..., :n] + np.eye(n) * bool(plant.discretization), aged], 2)
        whole[:, n:, n : self.size] = np.eye(queue)
        self.A, self.B = np.delete(whole, slice(n, n + m), 2), whole[..., n : n + m]
        self.E, self.G = (np.pad(own, ((0, 0), (0, queue), (0, 0))) for own in (moved[..., loads], G))
        self.series = self._series()

    def _series(self) -> tuple[Matrix, Matrix, Matrix]:
        """The (S, u) that keep the outputs on σ, for each unit of its speed, its acceleration, and a measured load."""
        job, size = self.job, self.size
        scale = np.r_[self.of_state(job.scale[:, None])[:, 0], job.scale[job.n :]]
        outputs = np.pad(job.plant.tracked, ((0, 0), (0, size + job.m - job.n)))
        J = np.vstack([np.hstack([self.A[0] - np.eye(size), self.B[0]]), outputs]) * scale
        unit = np.abs(J).sum(1, keepdims=True) + 1e-300
        inverse = (scale[:, None] * np.linalg.pinv(J / unit, 1e-11) / unit.T)[:, :size]
        along = self.of_state(self.rest[:, 1:])
        speed = inverse @ along
        return speed, inverse @ (along + speed[:size]), -inverse @ self.E[0][:, job.plant.measured_loads]
