"""The witnesses of the proof: rest sets that hold what the runs bring, and the figures that follow from them.

The checker's own runs are followed, and the sets are widened until a whole pass leaves them as they are.
"""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._schedule.frames import frame_of
from polyjax._schedule.job import Job
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.cells import RestSets, chunks
from polyjax._trusted.follow.runs import Runs, Stretch
from polyjax._types import Flags, Indices, Stack, Table, Vector

_log = logging.getLogger(__name__)
_PASSES = 7, 9  # of a proof, and of a tight one
_WIDER = 1.1  # than what has been seen
_FULL = 0.98  # of a cube may be used, and
_NEAR = 0.99  # of a figure, so that every machine agrees
_CREEPING, _AHEAD = 0.05, 5.0  # a bound that grows by less than this share would go on so for as many passes
_LASTING = 0.97  # at most so much of a coordinate is taken to outlast a run


class Unproved(Exception):
    """`phase` is "start", "move" or "rest". `limit` is None if the sets grew without bound."""

    def __init__(self, phase: str, step: int, limit: str | None = None, value: float = 0.0, side: float = 0.0) -> None:
        self.phase, self.step, self.limit, self.value, self.side = phase, step, limit, value, side
        self.early = False  # whether the way from the start is to blame

    def __str__(self) -> str:
        when = {"start": "from the start", "move": "in a move between set points", "rest": "at rest"}[self.phase]
        if self.limit is None:
            return f"the bounds on the loop did not close {when}"
        return f"{self.limit} was bounded only by {self.value:.4g} {when}, and its limit is {self.side + 0.0:.4g}"


class Figures(NamedTuple):
    """With all still, the loop is within `band` after `arrived` samples, and within `final` after the `leaps`."""

    arrived: int
    band: Vector
    leaps: list[int]
    final: Vector


class SomeRuns(Runs):
    """Only those of the cells that are `wanted`, if that is set."""

    wanted: Flags | None = None

    def batches(self, count: int, most: int) -> list[tuple[Indices, ...]]:
        found = super().batches(count, most)
        if self.wanted is None or self.wanted.all():
            return found
        every = np.hstack(found)
        every = every[:, self.wanted[every[0]]]
        return [tuple(every[:, part]) for part in chunks(every.shape[1], most)]


class Prover:
    def __init__(
        self, job: Job, program: Table, proof: dict[str, Any], deadline: Deadline, kind: type[SomeRuns] = SomeRuns
    ) -> None:
        def tick() -> None:
            deadline.check()
            advance()

        self.job, self.proof = job, proof
        self.runs = runs = kind(job.problem, program, proof, tick)
        count, size, bounded = runs.count, runs.size, runs.bounded
        self._bounds = Bounds(np.full((count, bounded), np.inf), np.full((count, bounded), -np.inf))
        self._levels = Bounds(np.full((count, size), np.inf), np.full((count, size), -np.inf))
        self._rates = np.zeros((count, size))  # the share of each coordinate that outlasts a sample
        centre, slopes, root = (np.zeros((count, size, *more)) for more in ((), (runs.pins,), (size,)))
        self.sets = RestSets(centre, slopes, root, self._bounds.lower, self._bounds.upper)
        self._latest: Stretch
        self._states: Any = None, None  # before and after it

    def started(self) -> None:
        """The first rest sets, which hold what the starts bring. Raises Unproved, as do the other methods."""
        self._follow(self.runs.starts(self._framed), "start")
        self._widen(first=True)

    def closed(self, whole: bool) -> Vector:
        """How far the loop can be from its goal at rest. Unless `whole`, moves begin only at the ends of the range."""
        if (spread := self.widened(_PASSES[self.job.method.tight], whole)) is None:
            raise Unproved("rest", 0)
        return spread

    def widened(self, passes: int, whole: bool) -> Vector | None:
        """Likewise, or None if the sets still grow after so many passes."""
        runs = self.runs
        lower, upper = runs.targets
        ends = ((lower == lower[0]) | (upper == upper[-1])).all(1)
        chosen = None if whole else lambda _, sources: ends[sources]
        runs.wanted, spreads = np.ones(runs.count, bool), np.zeros((runs.count, len(self.job.band)))
        for _ in range(passes):
            stretches, distances = zip(*runs.rests(self.sets.of))
            spreads[runs.wanted] = 0
            np.maximum.at(spreads, np.concatenate([own.cells for own in stretches]), np.vstack(distances))
            self._follow(stretches, "rest")
            if not self._grown().any() or not whole:
                self._follow(runs.moves(self.sets.of, chosen), "move")
            if not (grown := self._grown()).any():
                return spreads.max(0) / _NEAR
            _log.debug("%d of %d rest sets grow", grown.sum(), runs.count)
            if self.job.method.tight and not whole:  # a move keeps its constants, so the other cells are done
                runs.wanted = np.resize(grown.reshape(len(lower), -1).any(0), runs.count)
            self._widen(first=False)
        return None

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

    def _grown(self) -> Flags:
        inside = self._bounds.within(Bounds(self.sets.lower, self.sets.upper)).all(1)
        return np.asarray(~(inside & (self._levels.size <= _FULL).all(1)))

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
        done = np.zeros(len(lower), bool) if self.runs.wanted is None else ~self.runs.wanted
        lower[done], upper[done] = -1, 1
        middle, half = (lower + upper) / 2, (upper - lower) / 2
        self._levels = Bounds(*(np.array(self._levels) - middle) / half)
        centre, root = sets.centre + (sets.root @ middle[..., None])[..., 0], sets.root * half[:, None]
        lower, upper = self._bounds
        spare = 0.03 * (upper - lower) + 1e-6 * self._bounds.size
        if not first:  # the bounds lag behind the slow edges
            slow = (half - 1) * 2 * self._rates ** self.proof["horizon"]
            growth = np.maximum(np.maximum(sets.lower - lower, upper - sets.upper), 0)
            creeping = (growth < _CREEPING * (upper - lower)) & self.job.method.tight
            spare = spare + np.where(creeping, _AHEAD, 0.4) * growth
            spare[:, : self.runs.size] += (np.abs(sets.root) @ slow[..., None])[..., 0]
        spare[done] = 0
        lower, upper = np.minimum(lower - spare, sets.lower), np.maximum(upper + spare, sets.upper)
        self.sets = RestSets(*map(rounded, (centre, sets.slopes, root, lower, upper), (12, 12, 9, 9, 9)))

    def _framed(self, cells: Indices) -> RestSets:
        """A cell gets its frame from the first runs that arrive in it."""
        for cell in np.unique(cells[~self.sets.root[cells].any((1, 2))]):
            try:
                frame = frame_of(self.runs, self._latest, self._states[0], cells == cell)
            except (np.linalg.LinAlgError, ValueError):  # the loop has not come to rest
                raise Unproved("start", self.proof["first"]) from None
            self.sets.centre[cell], self.sets.slopes[cell], self.sets.root[cell], self._rates[cell] = frame
        return self.sets.of(cells)

    def figures(self, cuts: list[int], leaps: list[int]) -> Figures:
        steps, band = np.cumsum(leaps).tolist(), self.job.band
        found = np.zeros((len(leaps), len(band)))
        for step, distance in self.runs.stills(self.sets.of, cuts, leaps):
            found[steps.index(step)] = np.maximum(found[steps.index(step)], distance.max(0))
        return still_figures(band, leaps, found)


def still_figures(band: Vector, leaps: list[int], distances: Stack) -> Figures:
    """From the distances after the first of these leaps."""
    found = distances[np.isfinite(distances).all(1)] / _NEAR + 1e-30
    if not len(found):
        raise Unproved("rest", 0)
    worst = (found / np.minimum(band, 1e300)).max(1)
    last = int((worst <= 1.05 * worst.min()).argmax())
    proved = np.where(np.isfinite(band), np.maximum(band, 1.3 * found[last]), found.max(0))
    proved = np.where(proved > band, rounded(proved * 1.01, 3), proved)
    arrived = sum(leaps[: int((found <= proved).all(1).argmax()) + 1])
    return Figures(arrived, proved, leaps[: last + 1], rounded(found[last] * 1.01, 3))


def rounded(values: Stack, digits: int) -> Stack:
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
