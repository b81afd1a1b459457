"""The witnesses of the proof: rest sets that hold what the runs bring, and the figures that follow from them.

The checker's own runs are followed, and the sets are widened until a whole pass leaves them as they are. Each is a box
in coordinates in which the loop is triangular, the slowest mode first. So what a box has in excess dies out with its
own mode, and never feeds a slower one.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eig

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._schedule.gains import solved
from polyjax._schedule.job import Job
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.cells import RestSets
from polyjax._trusted.follow.ellipsoids import split, spread
from polyjax._trusted.follow.runs import Runs, Stretch
from polyjax._types import Indices, Matrix, Stack, Table, Vector

_PASSES = 7
_WIDER = 1.1  # than what has been seen
_FULL = 0.98  # of a cube may be used, and
_NEAR = 0.99  # of a figure, so that every machine agrees
_SLOW, _SKEW = 0.15, 1e4  # a mode of which so much outlasts the horizon is an edge, unless the edges get so skew
_LASTING = 0.97  # at most so much of a coordinate is taken to outlast a run
_APART = 1.5  # times its own rate: nor is a mode an edge if another is so near
_THIN = 1e-5  # of its diagonal is added to the matrix of a set's shape


class Unproved(Exception):
    """`phase` is "start", "move" or "rest". `limit` is None if the sets grew without bound."""

    def __init__(self, phase: str, step: int, limit: str | None = None, value: float = 0.0, side: float = 0.0) -> None:
        self.phase, self.step, self.limit, self.value, self.side = phase, step, limit, value, side
        self.early = False  # whether the first part of the way from the start is to blame

    def __str__(self) -> str:
        when = {"start": "from the start", "move": "in a move between set points", "rest": "at rest"}[self.phase]
        if self.limit is None:
            return f"the bounds on the loop did not close {when}"
        return f"{self.limit} was bounded only by {self.value:.4g} {when}, and its limit is {self.side:.4g}"


class Figures(NamedTuple):
    """How near the loop is once all stands still: after `arrived` samples within `band`, and after all `leaps`, `final`."""

    arrived: int
    band: Vector
    leaps: list[int]
    final: Vector


class Prover:
    def __init__(self, job: Job, program: Table, proof: dict[str, Any], deadline: Deadline) -> None:
        def tick() -> None:
            deadline.check()
            advance()

        self.job, self.proof = job, proof
        self.runs = runs = Runs(job.problem, program, proof, tick)
        count, size, bounded = runs.count, runs.size, runs.bounded
        self._bounds = Bounds(np.full((count, bounded), np.inf), np.full((count, bounded), -np.inf))
        self._levels = Bounds(np.full((count, size), np.inf), np.full((count, size), -np.inf))
        self._rates = np.zeros((count, size))  # the share of each coordinate that outlasts a sample
        shapes = (count, size), (count, size, runs.pins), (count, size, size)
        self.sets = RestSets(*map(np.zeros, shapes), *self._bounds)
        self._latest: Stretch
        self._states: Any = None, None  # before and after it

    def started(self) -> None:
        """The first rest sets, which hold what the starts bring. Raises Unproved, as do the other methods."""
        self._follow(self.runs.starts(self._framed), "start")
        self._widen(first=True)

    def closed(self, whole: bool) -> Vector:
        """How far the loop can be from its goal at rest. Unless `whole`, moves begin only at the ends of the range."""
        runs = self.runs
        ends = (
            (runs.targets.lower == runs.set_points.lower) | (runs.targets.upper == runs.set_points.upper)
            if runs.latches
            else None
        )
        chosen = None if whole or ends is None else lambda _, sources: ends.all(1)[sources]
        for _ in range(_PASSES):
            stretches, distances = zip(*runs.rests(self.sets.of))
            self._follow(stretches, "rest")
            if not self._have_grown() or not whole:
                self._follow(runs.moves(self.sets.of, chosen), "move")
            if not self._have_grown():
                return np.vstack(distances).max(0) / _NEAR
            self._widen(first=False)
        raise Unproved("rest", 0)

    def _follow(self, stretches: Iterable[Stretch], phase: str) -> None:
        """A share of each coordinate outlasts a run, and would be added again. So a cube needs more than is seen."""
        before = {"start": np.inf, "move": self.proof.get("dwell", 0), "rest": self.proof["horizon"]}[phase]
        for stretch in stretches:
            _require_limits(stretch, phase)
            self._latest = stretch
            self._states = self._states[1], stretch.run.state
            if stretch.levels:
                lasting = np.minimum(self._rates[stretch.cells] ** (before + stretch.step + stretch.count), _LASTING)
                needed = Bounds(*(stretch.levels - lasting * [[[-1]], [[1]]]) / (1 - lasting))
                for seen, found in ((self._bounds, stretch.leap.bounds), (self._levels, needed)):
                    np.minimum.at(seen.lower, stretch.cells, found.lower)
                    np.maximum.at(seen.upper, stretch.cells, found.upper)

    def _have_grown(self) -> bool:
        inside = self._bounds.within(Bounds(self.sets.lower, self.sets.upper)).all()
        return not (inside and (self._levels.size <= _FULL).all())

    def _widen(self, first: bool) -> None:
        sets, (lower, upper) = self.sets, self._levels
        if not np.isfinite(self._levels).all():
            raise Unproved("rest", 0)
        spare = (_WIDER - 1) * (upper - lower) / 2
        if first:
            spare = np.maximum(spare, 1e-6 * spare.max(1, keepdims=True))
            lower, upper = lower - spare, upper + spare
        else:
            lower, upper = np.minimum(lower - spare, -1), np.maximum(upper + spare, 1)
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        self._levels = Bounds(*(np.array(self._levels) - middle) / half)
        centre, root = sets.centre + (sets.root @ middle[..., None])[..., 0], sets.root * half[:, None]
        lower, upper = self._bounds
        spare = 0.03 * (upper - lower) + 1e-6 * self._bounds.size
        if not first:  # the bounds lag behind the slow edges
            slow = (half - 1) * 2 * self._rates ** self.proof["horizon"]
            spare = spare + 0.4 * np.maximum(np.maximum(sets.lower - lower, upper - sets.upper), 0)
            spare[:, : self.runs.size] += (np.abs(sets.root) @ slow[..., None])[..., 0]
        lower, upper = np.minimum(lower - spare, sets.lower), np.maximum(upper + spare, sets.upper)
        self.sets = RestSets(*map(_short, (centre, sets.slopes, root, lower, upper), (12, 12, 9, 9, 9)))

    def _framed(self, cells: Indices) -> RestSets:
        """A cell gets its coordinates from the first runs that arrive in it."""
        run, pinned, size, pins = self._latest.run, self._latest.pinned, self.runs.size, self.runs.pins
        state, batch = run.state[:size], np.zeros((len(cells), 1))
        half = np.einsum("bii->bi", pinned.generators)[:, None, :pins]
        slopes = np.where(half > 1e-20, state.generators[..., :pins] / half, 0)
        shape = spread(*split(state, run.symbols, pins))
        before, after = (np.dstack([v.centre, v.generators[..., : run.symbols.pinned]])[:, :size] for v in self._states)
        A = self._latest.leap.system.slopes[:, :size, :size]
        power = np.linalg.matrix_power(A, self._latest.count)
        left = power @ np.nan_to_num(solved(power - np.eye(size), after - before))  # of the way to the steady state
        for cell in np.unique(cells[~self.sets.root[cells].any((1, 2))]):
            own = cells == cell
            self.sets.slopes[cell] = slopes[own].mean(0)
            centres = (state.centre - (pinned.centre + batch)[:, :pins] @ self.sets.slopes[cell].T)[own]
            self.sets.centre[cell] = centres.mean(0)
            Q = (shape[own] @ shape[own].mT).mean(0) + np.cov(centres.T, bias=True)
            way = (left[own] @ left[own].mT).mean(0)
            self.sets.root[cell], self._rates[cell] = _frame(A[own].mean(0), Q, way, self.proof["horizon"])
        return self.sets.of(cells)

    def figures(self, cuts: list[int], leaps: list[int]) -> Figures:
        steps, band = np.cumsum(leaps).tolist(), self.job.band
        found = np.zeros((len(leaps), len(band)))
        for step, distance in self.runs.stills(self.sets.of, cuts, leaps):
            found[steps.index(step)] = np.maximum(found[steps.index(step)], distance.max(0))
        found = found[np.isfinite(found).all(1)] / _NEAR + 1e-30
        if not len(found):
            raise Unproved("rest", 0)
        worst = (found / np.minimum(band, 1e300)).max(1)
        last = int((worst <= 1.05 * worst.min()).argmax())
        proved = np.where(np.isfinite(band), np.maximum(band, 1.3 * found[last]), found.max(0))
        proved = np.where(proved > band, _short(proved * 1.01, 3), proved)
        arrived = steps[int((found <= proved).all(1).argmax())]
        return Figures(arrived, proved, leaps[: last + 1], _short(found[last] * 1.01, 3))


def _frame(A: Matrix, Q: Matrix, way: Matrix, horizon: int) -> tuple[Matrix, Vector]:
    """Edges, with the rate at which each coordinate fades.

    They are orthogonal in a metric in which the set Q, and the path from `way` to the steady state, are about round.
    """
    power = A
    for _ in range(int(horizon).bit_length() - 1):
        way, power = (way + power @ way @ power.T) / 2, power @ power
    Q = Q + 4 * way
    scale = np.sqrt(Q.diagonal()) + 1e-30
    A, root = A * scale / scale[:, None], np.linalg.cholesky(Q / scale / scale[:, None] + _THIN * np.eye(len(Q)))
    white = np.linalg.solve(root, A @ root)
    values, left, right = eig(white, left=True)
    order = np.argsort(-np.abs(values), kind="stable")
    left, right = (np.where(values.imag < 0, side.imag, side.real)[:, order] for side in (left, right))
    edges, rates = np.linalg.qr(left)[0], np.abs(values[order])
    gaps = np.abs(values[order, None] - values) / (1 - rates[:, None])
    apart = np.sort(np.c_[gaps, np.full(len(gaps), np.inf)], axis=1)[:, 1] > _APART
    modal = np.where((rates**horizon > _SLOW) & apart, right / np.linalg.norm(right, axis=0), edges)
    edges = modal if np.linalg.cond(modal) < _SKEW else edges
    return scale[:, None] * root @ edges, np.minimum(rates, 1 - 1e-9)


def _short(values: Stack, digits: int) -> Stack:
    return np.array([float(f"{value:.{digits}g}") for value in values.ravel()]).reshape(values.shape)


def _require_limits(stretch: Stretch, phase: str) -> None:
    limits = stretch.leap.limits
    if not np.isfinite(stretch.run.state.size).all() or not np.isfinite(limits.values).all():
        raise Unproved(phase, stretch.step)
    if not (kept := limits.kept.all(0)).all():
        k = int(kept.argmin())
        low, high = limits.values.lower[:, k].min(), limits.values.upper[:, k].max()
        sides = limits.allowed.lower[0, k], limits.allowed.upper[0, k]
        raise Unproved(phase, stretch.step, limits.names[k], *((low, sides[0]) if low < sides[0] else (high, sides[1])))
