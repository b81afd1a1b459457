"""The witnesses of the proof: rest sets that hold what the cases bring, and the figures that follow from them.

The checker's own cases are followed, and the sets are widened until a whole pass leaves them as they are.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._progress import advance
from polyjax._schedule.job import Job
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.cases import Cases, Moment, RestSets
from polyjax._trusted.follow.ellipsoids import split, spread
from polyjax._trusted.follow.forms import widened
from polyjax._trusted.follow.resting import distance, rest_level
from polyjax._types import Matrix, Stack, Table, Vector

_PASSES = 6
_WIDER = 1.12  # than what has been seen
_NEAR = 0.995  # a level or a bound must keep this share inside, so that every machine agrees
_THIN = 1e-4  # of its diagonal is added to an ellipsoid's matrix


class Unproved(Exception):
    """`phase` is "start", "move" or "rest". `limit` is None if the sets grew without bound."""

    def __init__(self, phase: str, step: int, limit: str | None = None, value: float = 0.0, side: float = 0.0) -> None:
        self.phase, self.step, self.limit, self.value, self.side = phase, step, limit, value, side

    def __str__(self) -> str:
        when = {"start": "from the start", "move": "in a move between set points", "rest": "at rest"}[self.phase]
        if self.limit is None:
            return f"the bounds on the loop did not close {when}"
        return f"{self.limit} was bounded only by {self.value:.4g} {when}, and its limit is {self.side:.4g}"


class Figures(NamedTuple):
    """How near the loop is once all stands still: after `arrived` samples within `band`, and in the end `final`."""

    arrived: int
    band: Vector
    steps: int
    final: Vector


class Seen:
    """For each cell, an ellipsoid and bounds around all that was added."""

    def __init__(self, cases: Cases) -> None:
        self._cases, self.sets = cases, None  # type: Cases, Any
        self._pending: list[tuple[np.ndarray, Matrix, Stack, Stack, Matrix]] = []
        self._bounds: Any = None
        self.stretch = np.ones(cases.count)  # for what the checker's own ellipsoids need beyond ours

    def bound(self, moment: Moment) -> None:
        found = self._cases.bounded(moment)
        found = Bounds(*(side + np.zeros((len(moment.cells), 1)) for side in found))
        if self._bounds is None:
            shape = self._cases.count, found.lower.shape[1]
            self._bounds = Bounds(np.full(shape, np.inf), np.full(shape, -np.inf))
        np.minimum.at(self._bounds.lower, moment.cells, found.lower)
        np.maximum.at(self._bounds.upper, moment.cells, found.upper)

    def centre(self, moment: Moment) -> None:
        """The sets are centred on this sample, which should be a late one."""
        v, keys, count = moment.loop.packed(moment.state), moment.keys, self._cases.count
        if self.sets is None:
            size = len(v)
            self.sets = RestSets(
                np.zeros((count, size)),
                np.zeros((count, size, len(keys))),
                np.zeros((count, size, size)),
                *self._bounds,
            )
        half = np.einsum("bii->bi", keys.generators[..., : len(keys)])
        slopes = np.where(
            half[:, None] > 1e-20, widened(v.generators, max(v.width, len(keys)))[..., : len(keys)] / half[:, None], 0
        )
        self.sets.slopes[moment.cells] = slopes
        self.sets.centre[moment.cells] = v.centre - (slopes @ keys.centre[..., None])[..., 0]

    def keep(self, moment: Moment, metric: Stack | None) -> None:
        """Its ellipsoid, to be added once the centres are known."""
        v, symbols, count = moment.loop.packed(moment.state), moment.loop.symbols, len(moment.keys)
        ball, generators = split(v, symbols, count)
        M = _tight(ball, generators) if metric is None else spread(ball, generators, metric[moment.cells])
        batch = np.zeros((len(moment.cells), 1))
        keys = np.stack([moment.keys.centre + batch, np.einsum("bii->bi", moment.keys.generators[..., :count]) + batch])
        self._pending.append(
            (
                moment.cells,
                v.centre + batch,
                v.generators[..., :count] + batch[..., None],
                _root(M @ M.mT) + batch[..., None],
                keys,
            )
        )

    def rest_sets(self) -> RestSets:
        sets = self.sets
        cells, centre, along, root = (np.concatenate(part) for part in list(zip(*self._pending))[:4])
        middle, half = np.concatenate([part[4] for part in self._pending], 1)
        own = sets.of(cells)
        off = centre - own.centre - (own.slopes @ middle[..., None])[..., 0]
        generators = np.concatenate([off[..., None], along - own.slopes * half[:, None]], -1)
        M = _tight(root, generators)
        Q = M @ M.mT
        roots = np.array([_around(Q[cells == cell]) for cell in range(self._cases.count)]) * self.stretch[:, None, None]
        lower, upper = self._bounds
        whole = (lower == np.round(lower)) & (upper == np.round(upper))
        spare = np.where(whole, 0, 0.03 * (upper - lower) + 1e-6 * np.maximum(-lower, upper))
        return RestSets(
            _short(sets.centre, 12), _short(sets.slopes, 12), _short(_WIDER * roots, 9), lower - spare, upper + spare
        )


def _short(values: Stack, digits: int) -> Stack:
    return np.array([float(f"{value:.{digits}g}") for value in values.ravel()]).reshape(values.shape)


def _root(Q: Stack) -> Stack:
    scale = np.sqrt(np.einsum("...ii->...i", Q)) + 1e-30
    return scale[..., None] * np.linalg.cholesky(
        Q / scale[..., None] / scale[..., None, :] + _THIN * np.eye(Q.shape[-1])
    )


def _tight(ball: Stack, generators: Stack) -> Stack:
    """The ellipsoid around both, with weights in its own metric."""
    metric = np.eye(ball.shape[1]) / (np.abs(generators).sum(-1) + np.abs(ball).sum(-1) + 1e-30)[..., None]
    for _ in range(2):
        M = spread(ball, generators, metric)
        metric = np.linalg.inv(_root(M @ M.mT))
    return spread(ball, generators, metric)


def _around(Q: Stack) -> Matrix:
    """The root of an ellipsoid that holds all of these: it is stretched to the worst, again and again."""
    root = _root(Q.mean(0))
    for _ in range(4 * len(root) + 8):
        inverse = np.linalg.inv(root)
        white = inverse @ Q @ inverse.T
        sizes = np.linalg.eigvalsh(white)[:, -1]
        if sizes.max() <= 1.02:
            break
        values, vectors = np.linalg.eigh(white[sizes.argmax()])
        root = np.linalg.cholesky(root @ (vectors * np.maximum(values, 1)) @ vectors.T @ root.T)
    return root * np.sqrt(max(sizes.max(), 1.0))


class Prover:
    def __init__(self, job: Job, program: Table, proof: dict[str, Any], deadline: Deadline) -> None:
        def tick() -> None:
            deadline.check()
            advance()

        self.job, self.proof = job, proof
        self.cases = Cases(job.problem, program, proof, tick)
        self._seen = Seen(self.cases)
        self._grew = False

    def rest_sets(self) -> tuple[RestSets, Vector]:
        """Also how far the loop can be from its goal at rest. Raises Unproved."""
        cases, proof = self.cases, self.proof
        self._follow(cases.starts(), "start", proof["first"], None)
        rests = self._seen.rest_sets()
        for _ in range(_PASSES):
            self._grew, self._levels = False, np.zeros(cases.count)
            spreads = [distance(cases, moment).max(0) for moment in self._checked(cases.rests(rests), "rest", 0, rests)]
            if not self._grew and cases.latches:
                self._follow(cases.moves(rests), "move", proof["move"], rests)
            if not self._grew:
                return rests, np.max(spreads, axis=0)
            self._seen.stretch *= np.where(self._levels > 0.97, 1.06, 1)
            rests = self._seen.rest_sets()
        raise Unproved("rest", 0)

    def _follow(self, moments: Iterable[Moment], phase: str, length: int, rests: RestSets | None) -> None:
        for _ in self._checked(moments, phase, length, rests):
            pass

    def _checked(self, moments: Iterable[Moment], phase: str, length: int, rests: RestSets | None) -> Iterator[Moment]:
        horizon, seen = self.proof["horizon"], self._seen
        kept = {*np.round(np.linspace(0, 1, 14) ** 2 * horizon).astype(int).tolist()}
        inverse = None if rests is None else np.linalg.inv(rests.root)
        for moment in moments:
            _require_limits(moment, phase)
            if (since := moment.step - length) >= 0:
                seen.bound(moment)
                if rests is None and since == horizon:
                    seen.centre(moment)
                if since in kept:
                    seen.keep(moment, inverse)
                if rests is not None:
                    own = rests.of(moment.cells)
                    self._grew |= not self.cases.bounded(moment).within(Bounds(own.lower, own.upper)).all()
                    if since in kept:
                        levels = rest_level(moment, own, inverse[moment.cells])  # type: ignore[index]
                        self._grew |= not (levels <= 0.97).all()
                        np.maximum.at(self._levels, moment.cells, levels)
            yield moment

    def figures(self, rests: RestSets, cuts: list[int], steps: int) -> Figures:
        found = np.zeros((steps + 1, len(self.job.band)))
        for moment in self.cases.stills(rests, cuts, steps):
            found[moment.step] = np.maximum(found[moment.step], distance(self.cases, moment).max(0))
        if not np.isfinite(found).all():
            raise Unproved("rest", 0)
        found = found / _NEAR + 1e-30
        last = max(int((found / np.minimum(self.job.band, 1e300)).max(1).argmin()), 1)
        band = np.where(np.isfinite(self.job.band), np.maximum(self.job.band, 1.3 * found[last]), found.max(0))
        band = np.where(band > self.job.band, _short(band * 1.01, 3), band)
        return Figures(max(int((found <= band).all(1).argmax()), 1), band, last, _short(found[last] * 1.01, 3))


def _require_limits(moment: Moment, phase: str) -> None:
    limits = moment.loop.limits(moment.state, moment.call)
    if not np.isfinite(moment.loop.packed(moment.state).size).all() or not np.isfinite(limits.values).all():
        raise Unproved(phase, moment.step)
    if not (kept := limits.kept.all(0)).all():
        k = int(kept.argmin())
        low, high = limits.values.lower[:, k].min(), limits.values.upper[:, k].max()
        sides = limits.allowed.lower[0, k], limits.allowed.upper[0, k]
        raise Unproved(phase, moment.step, limits.names[k], *((low, sides[0]) if low < sides[0] else (high, sides[1])))
