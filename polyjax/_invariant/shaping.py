"""Quadratic functions for a given law, fitted to the points of the true loop at which they do worst.

What a function does at a point is linear in its matrix. So each round solves a small program within a trust region,
and a population of points climbs toward the faults of the result. None of this proves anything.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._invariant.law import ClippedLaw
from polyjax._invariant.lmi import Affine, Program, block
from polyjax._invariant.models import Frame
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import box_corners
from polyjax._schedule.starts import input_limits
from polyjax._types import Matrix, Stack, Vector

_CLIMBERS = 400
_FRESH = 1600
_CLIMBS = 5
_MOST_STARTS = 64
_EARLIER = 1000  # climbers that have retired are tried again
_STEADY = 0.1  # the price of a change, which keeps the matrix from changing where that gains little
_KEPT = 1400  # points in a program
_TRUST = np.geomspace(0.5, 0.02, 32)  # by what share the matrix may change in each round
_DEPTH = 0.04  # how far within the ellipsoids the starts lie, at least
_CLEAR = 0.005  # and how far beyond them the limits
_MOST_PIECES = 3
_NUDGE = 1e-4
_MENDING = 14  # rounds
_HELD = 40
_CREASE = 0.03
_ENOUGH = 0.25  # a margin, in samples of the pace
_NEARLY = 0.7  # of the decay that is asked for: the rounds go on until a gauge has that
_NEAREST = 0.01


class TrueLoop:
    """On the scaled z. The *surroundings* are the constants, the loads, the set point and the noise, in their units."""

    def __init__(self, frame: Frame, law: ClippedLaw) -> None:
        job = frame.job
        self.frame = frame
        self.law = law
        self._law = RunningLaw(Listed(law.listing(), job.origin[job.n :]))
        self.ranges = np.hstack([job.constants, job.loads, job.set_points, np.vstack(job.plant.noise)])
        self._ends = np.cumsum([len(job.middle), len(job.load), job.p])
        self.limits = np.hstack([job.box[:, : job.n], np.tile(input_limits(job), job.depth), law.integrals])
        self.box = (self.limits - frame.middle) / frame.scale
        x, u = np.split(np.vstack([box_corners(box, _MOST_STARTS) for box in law.starts.boxes]), [job.n], 1)
        readings = np.pad(x @ job.plant.sensor.T, ((0, 0), (0, job.plant.readings - len(job.noise))))
        integrals = self._law.start(readings, u).get("integral", u[:, :0])
        self.starts = (np.hstack([x, np.tile(u, job.depth), integrals]) - frame.middle) / frame.scale

    def following(self, z: Matrix, surroundings: Matrix) -> Matrix:
        return self._stepped(z, surroundings)[0]

    def inputs(self, z: Matrix, surroundings: Matrix) -> Matrix:
        return self._stepped(z, surroundings)[1]

    def _stepped(self, z: Matrix, surroundings: Matrix) -> tuple[Matrix, Matrix]:
        """Noise that is left off is none."""
        surroundings = np.pad(surroundings, ((0, 0), (0, self.ranges.shape[1] - surroundings.shape[1])))
        frame, job = self.frame, self.frame.job
        x, queue, integrals = np.split(frame.middle + z * frame.scale, [job.n, job.n + frame.queue], 1)
        constants, loads, r, noise = np.split(surroundings, self._ends, 1)
        instance = job.true.instance(constants, latency=0.0)
        memory = {name: np.zeros((len(z), size)) for name, size in self.law.memory.items()}
        known = {"previous": queue[:, : job.m], "queue": queue, "integral": integrals}
        memory |= {name: part for name, part in known.items() if name in memory}
        u, memory = self._law.update(memory, job.true.readings(np, x, noise, loads, instance), r if job.p else None)
        sent = np.hstack([u, queue])
        x = job.true.following(np, x, sent.reshape(len(z), -1, job.m), loads, instance)
        after = np.hstack([x, sent[:, : frame.queue], memory.get("integral", integrals)])
        return (after - frame.middle) / frame.scale, u

    def corners(self, count: int, rng: np.random.Generator) -> Matrix:
        return np.where(rng.random((count, self.ranges.shape[1])) < 0.5, *self.ranges)


def _with_one(z: Matrix) -> Matrix:
    return np.hstack([z, np.ones((len(z), 1))])


def _values(P: Matrix, v: Matrix) -> Vector:
    return ((v @ P) * v).sum(1)


def _at(P: Affine, v: Matrix) -> Affine:
    return Affine(np.einsum("tij,pi,pj->tp", P.terms, v, v, optimize=True)[..., None])


def _climbed(
    climbers: Matrix, fresh: Matrix, moved: Callable[[Matrix], Matrix], judged: Callable[[Matrix], Vector]
) -> tuple[Matrix, Matrix, float]:
    """The climbers, which each go their own way; the worst points that were seen; and the highest score.

    `judged` may move the points into their domain.
    """
    points = np.vstack([climbers, fresh])
    seen = judged(points)
    older = np.arange(len(climbers))[_CLIMBERS // 3 :]
    best = np.r_[older, len(climbers) + np.argsort(-seen[len(climbers) :])[: 4 * (_CLIMBERS - len(older)) : 4]]
    climbers, scores = points[best], seen[best]
    for _ in range(_CLIMBS):
        tried = moved(climbers)
        own = judged(tried)
        better = own > scores
        climbers[better], scores[better] = tried[better], own[better]
    others = np.argsort(-seen)[: _KEPT - len(scores)]
    return climbers, np.vstack([climbers, points[others]])[np.isfinite(np.r_[scores, seen[others]])], scores.max()


def _strides(count: int, rng: np.random.Generator) -> Matrix:
    return 10 ** rng.uniform(-1.7, -0.2, (count, 1))


class Ellipsoid(NamedTuple):
    W: Matrix
    centre: Vector

    def white(self, z: Matrix) -> Matrix:
        """The coordinates in which it is the unit ball, and a 1."""
        return _with_one((z - self.centre) @ self.W.T)

    def level(self, z: Matrix) -> Vector:
        return np.square((z - self.centre) @ self.W.T).sum(1)

    def drawn(self, count: int, rng: np.random.Generator) -> Matrix:
        """Deviations of about its size."""
        return rng.normal(size=(count, len(self.W))) @ np.linalg.inv(self.W).T / len(self.W) ** 0.5

    def rows(self, faces: Matrix) -> Matrix:
        """From rows on (z, 1) to rows on those coordinates."""
        return np.c_[faces[:, :-1] @ np.linalg.inv(self.W), faces @ np.r_[self.centre, 1]]

    def use(self, faces: Matrix) -> Vector:
        """Below 1 if it keeps the face."""
        rows = self.rows(faces)
        return np.linalg.norm(rows[:, :-1], axis=1) / np.maximum(-rows[:, -1], 1e-9)

    def room(self, z: Matrix, ways: Matrix) -> Vector:
        """How many times each way leads from its z to the edge."""
        inner, ways = (z - self.centre) @ self.W.T, ways @ self.W.T
        along, square = (inner * ways).sum(1), np.square(ways).sum(1)
        return (np.sqrt(along**2 + square * (1 - self.level(z))) - along) / square

    def changed(self, P: Matrix) -> "Ellipsoid":
        """The one on which the quadratic form P of those coordinates is 1."""
        shift = -np.linalg.solve(P[:-1, :-1], P[:-1, -1])
        root = np.linalg.cholesky(P[:-1, :-1] / (1 - P[-1, -1] - P[-1, :-1] @ shift)).T
        return Ellipsoid(root @ self.W, self.centre + np.linalg.solve(self.W, shift))


def levels(pieces: Sequence[Ellipsoid], z: Matrix) -> Matrix:
    return np.array([piece.level(z) for piece in pieces])


def beyond(pieces: Sequence[Ellipsoid], anchor: Vector, z: Matrix) -> Matrix:
    """The levels, as scaled to be −1 at the anchor and 0 at the edge. So a huge ellipsoid gains nothing by its size."""
    return (levels(pieces, z) - 1) / (1 - levels(pieces, anchor[None]))


def metric(pieces: Sequence[Ellipsoid], centre: Vector) -> Ellipsoid:
    """An ellipsoid of about the shape of their intersection."""
    return Ellipsoid(np.linalg.cholesky(np.mean([piece.W.T @ piece.W for piece in pieces], 0)).T, centre)


class Fit(NamedTuple):
    """A sample after the loop is in all of the pieces, it is so far within each."""

    pieces: list[Ellipsoid]
    margin: float


class Shaper:
    """Finds ellipsoids whose intersection the loop does not leave.

    None need keep the limits of the past inputs, nor those that the plant cannot cross.
    """

    def __init__(self, loop: TrueLoop, pace: float, deadline: Deadline) -> None:
        self._loop = loop
        self._pace = pace
        self._deadline = deadline
        self._rng = np.random.default_rng(0)
        self._reached = _reached(loop, int(pace) + 1, self._rng)
        self._faces = _faces(loop, self._reached, self._rng)
        self._anchor = self._reached.mean(0)
        self._earlier = np.zeros((0, loop.frame.size + 1 + loop.ranges.shape[1]))

    def found(self) -> Fit:
        """If one ellipsoid does not serve, each of the nearest limits gets its own."""
        reached = self._reached
        if (_with_one(reached) @ self._faces.T > 0).any():
            return Fit([], -np.inf)
        W = np.linalg.inv(np.linalg.cholesky(np.cov(reached.T) + np.diag(0.2 * reached.var(0) + 1e-4)))
        first = Ellipsoid(W, (reached.min(0) + reached.max(0)) / 2)
        first = first._replace(W=W / first.level(reached).max() ** 0.5)
        self._faces = self._faces[np.argsort(-first.use(self._faces))]
        one = self._fitted([first], _TRUST, self._earlier[:0])
        if one.margin >= _ENOUGH / self._pace or len(self._faces) < 2:
            return one
        trusts = np.r_[_TRUST[:20].repeat(2), _TRUST[20:]]
        several = self._fitted([first] * min(len(self._faces), _MOST_PIECES), trusts, self._earlier[:0])
        return max(one, several, key=lambda fit: fit.margin)

    def mended(self, fit: Fit, boxes: Stack) -> Fit:
        """With points of these boxes of z, in which the proof has failed."""
        z = self._rng.uniform(*self._rng.choice(boxes, _CLIMBERS).swapaxes(0, 1))
        seeds = np.c_[z, np.ones(len(z)), self._loop.corners(len(z), self._rng)]
        return self._fitted(fit.pieces, _TRUST[-_MENDING:], seeds)

    def _fitted(self, pieces: list[Ellipsoid], trusts: Vector, seeds: Matrix) -> Fit:
        """The first faces go to the pieces in turn, and each other to the piece that keeps it best."""
        loop, rng, faces, anchor = self._loop, self._rng, self._faces, self._anchor
        size = loop.frame.size
        climbers = seeds
        best = Fit(pieces, -np.inf)
        for trust in trusts:
            shape = metric(pieces, anchor)
            fresh = np.c_[anchor + shape.drawn(_FRESH, rng), rng.uniform(0.5, 3, _FRESH), loop.corners(_FRESH, rng)]
            fresh = np.vstack([fresh, seeds, self._earlier])
            climbers, points, worst = _climbed(
                climbers, fresh, partial(self._moved, shape), partial(self._judged, pieces)
            )
            self._earlier = np.vstack([rng.permutation(self._earlier)[:_EARLIER], climbers[: _CLIMBERS // 3]])
            uses = np.array([piece.use(faces) for piece in pieces])
            fits = (uses.min(0) < 1).all() and beyond(pieces, anchor, loop.starts).max() < -_DEPTH / 2
            if fits and -worst > best.margin - 0.2 * abs(best.margin):  # a later one has been searched better
                best = Fit(pieces, -worst)
            owners = np.r_[np.arange(len(pieces)), uses.argmin(0)[len(pieces) :]][: len(faces)]
            kept = [faces[(owners == k) & (use > 1 / 3)] for k, use in enumerate(uses)]
            outermost = np.argsort(-levels(pieces, self._reached))[:, :_HELD].ravel()
            held = np.vstack([loop.starts, self._reached[outermost]])
            faults = _faults(loop, pieces, anchor, points[:, :size], points[:, size + 1 :])
            if (found := _improved(pieces, anchor, kept, held, faults, trust, self._pace, self._deadline)) is None:
                break
            pieces = found
        return best

    def _judged(self, pieces: list[Ellipsoid], points: Matrix) -> Vector:
        """A point has a z for its direction, how far toward the edge it lies, and the surroundings."""
        loop, anchor, size = self._loop, self._anchor, len(self._anchor)
        queued = np.isin(np.arange(size), loop.frame.job.n + np.arange(loop.frame.queue)) & np.isfinite(loop.box).all(0)
        W = metric(pieces, anchor).W
        z, share, surroundings = np.split(points, [size, size + 1], 1)
        z = np.where(queued, np.clip(z, *loop.box), z)
        inner = (z - anchor) * queued
        inner[:, ~queued] = -inner @ (np.linalg.pinv(W[:, ~queued]) @ W).T
        inner += anchor
        room = np.min([piece.room(inner, z - inner) for piece in pieces], 0)[:, None]
        z = points[:, :size] = np.clip(inner + np.nan_to_num(np.minimum(share, 1) * room) * (z - inner), *loop.box)
        after = beyond(pieces, anchor, loop.following(z, surroundings)).max(0)
        return np.where((beyond(pieces, anchor, z).max(0) < 1e-4) & np.isfinite(after), after, -np.inf)

    def _moved(self, shape: Ellipsoid, points: Matrix) -> Matrix:
        rng, count, size = self._rng, len(points), len(self._anchor)
        steps = np.c_[shape.drawn(count, rng), 0.3 * rng.normal(size=count)] * _strides(count, rng)
        changed = rng.random((count, self._loop.ranges.shape[1])) < 0.1
        surroundings = np.where(changed, self._loop.corners(count, rng), points[:, size + 1 :])
        return np.hstack([points[:, : size + 1] + steps, surroundings])


class Faults(NamedTuple):
    """Points before and after a sample. `prices[k]` has, for each point and piece, what the level of piece k afterwards
    gains if that piece lets the point move out. Those are the multipliers of the search for the worst point.
    """

    before: Matrix
    after: Matrix
    prices: Stack


def _faults(loop: TrueLoop, pieces: list[Ellipsoid], anchor: Vector, z: Matrix, surroundings: Matrix) -> Faults:
    count, size = z.shape
    W = metric(pieces, anchor).W
    nudges = _NUDGE / np.linalg.norm(W, axis=0)
    nudged = np.vstack(z + np.vstack([0 * nudges, np.diag(nudges)])[:, None])
    after = loop.following(nudged, np.tile(surroundings, (size + 1, 1)))
    first, second = (beyond(pieces, anchor, own).reshape(len(pieces), size + 1, count).T for own in (nudged, after))
    free = ((z > loop.box[0]) & (z < loop.box[1]))[..., None]
    normals, slopes = ((own[:, 1:] - own[:, :1]) / nudges[:, None] * free for own in (first, second))
    weights = np.linalg.inv(np.where(free & free.mT, W.T @ W, np.eye(size)))
    prices = []
    for slope in np.nan_to_num(slopes).T:
        on = first[:, :1] > -_CREASE
        for _ in pieces:  # least squares, without the pieces whose price would be negative
            along = (normals * on).mT @ weights
            own = np.linalg.solve(along @ (normals * on) + 1e-6 * np.eye(len(pieces)), along @ slope.T[..., None])
            on = on & (own.mT > 0)
        prices.append(own[..., 0].clip(0, 3))
    return Faults(z, after[:count], np.array(prices))


def _improved(
    pieces: list[Ellipsoid],
    anchor: Vector,
    faces: list[Matrix],
    held: Matrix,
    faults: Faults,
    trust: float,
    pace: float,
    deadline: Deadline,
) -> list[Ellipsoid] | None:
    """Each changes in the coordinates in which it is the unit ball, and keeps its level at the anchor."""
    size = len(anchor) + 1
    program = Program()
    ball = np.diag(np.arange(size) < size - 1) * 1.0
    last = np.eye(size) - ball
    free = [program.symmetric(size) * (trust * (ball + 1 - np.eye(size))) for _ in pieces]
    squares = np.full(len(free[-1].terms) - 1, _STEADY * trust)
    changes = [own - _at(own, piece.white(anchor[None])) * last for own, piece in zip(free, pieces)]
    depths = 1 - levels(pieces, anchor[None])[:, 0]
    forms = [ball + change * depth for change, depth in zip(changes, depths)]
    margin, missed = program.unknown(1), program.unknown(1)
    program.not_negative(block([[missed], [pace - margin]]))
    moves = [_at(change, piece.white(faults.before)) for change, piece in zip(changes, pieces)]
    for k, (piece, level) in enumerate(zip(pieces, beyond(pieces, anchor, faults.after))):
        program.semidefinite(trust * np.eye(size) - free[k])
        program.semidefinite(trust * np.eye(size) + free[k])
        followed = sum(move * price[:, None] for move, price in zip(moves, faults.prices[k].T))
        left = followed - level[:, None] - _at(changes[k], piece.white(faults.after))
        program.not_negative(left[level > -trust - _CREASE, :] * pace - margin)
        program.not_negative(missed - _DEPTH + (1 - _at(forms[k], piece.white(held))) * (1 / depths[k]))
        for face in piece.rows(faces[k]):
            outward = np.outer(face / np.linalg.norm(face), last[-1])
            weight = program.unknown(1)
            program.not_negative(weight)
            program.semidefinite(forms[k] + ((missed - _CLEAR) * depths[k] - 1) * last - weight * (outward + outward.T))
    solution = program.minimised(missed * (3.0 * pace) - margin, deadline, squares)
    return None if solution is None else [piece.changed(form.at(solution)) for piece, form in zip(pieces, forms)]


def _reached(loop: TrueLoop, pace: int, rng: np.random.Generator) -> Matrix:
    """Some states of runs whose surroundings jump, some often and some seldom."""
    z = rng.choice(loop.starts, 64)
    often = 10 ** rng.uniform(-0.7, 1, (len(z), 1)) / pace
    surroundings, found = loop.corners(len(z), rng), [loop.starts]
    for _ in range(min(8 * pace, 1500)):
        surroundings = np.where(rng.random(surroundings.shape) < often, loop.corners(len(z), rng), surroundings)
        found.append(z := loop.following(z, surroundings))
    reached = np.vstack(found)
    return reached[np.isfinite(reached).all(1)]


def _faces(loop: TrueLoop, reached: Matrix, rng: np.random.Generator) -> Matrix:
    """Rows on (z, 1) that must not be positive: the limits on the state that the plant may cross."""
    frame, job = loop.frame, loop.frame.job
    on_z, on_u, room = frame.limits()
    wide = np.clip(reached.mean(0) + np.outer([-1, 1], np.ptp(reached, axis=0)), *loop.box)
    limited = np.isfinite(loop.box).all(0) & (np.arange(frame.size) < frame.size - job.p)
    wide = np.where(limited, loop.box, wide)
    faces = []
    for k, side in np.ndindex(len(on_z), 2):
        if on_u[k].any() or not np.isfinite(room[side, k]):
            continue
        face = np.r_[(2 * side - 1) * on_z[k], -room[side, k]]
        if k < job.n:
            z = rng.uniform(wide[0], wide[1], (_FRESH, frame.size))
            z[:, k] = loop.box[side, k]
            if (_with_one(loop.following(z, loop.corners(_FRESH, rng))) @ face < 0).all():
                continue
        faces.append(face)
    return np.reshape(faces, (-1, frame.size + 1))


def falling_gauge(
    loop: TrueLoop,
    pieces: list[Ellipsoid],
    conditions: Matrix,
    centres: Matrix,
    boxes: Stack,
    enough: float,
    deadline: Deadline,
) -> tuple[Matrix, float]:
    """A W, and the share by which `‖W (z − centre)‖²` falls in a sample, for z in all of the pieces.

    There is a centre for each row of conditions. W strays from the pieces' shape only until it falls by `enough`.
    Some of the points are drawn from the `boxes`.
    """
    rng, size = np.random.default_rng(0), loop.frame.size
    shape = metric(pieces, centres.mean(0))
    gauge = shape._replace(centre=np.zeros(size))
    climbers = np.zeros((0, size + 1))
    pairs = np.zeros((2, 0, size))  # of deviations, before and after

    def stepped(points: Matrix) -> Matrix:
        own = points[:, -1].astype(int)
        return loop.following(centres[own] + points[:, :-1], conditions[own]) - centres[own]

    def judged(points: Matrix) -> Vector:
        """A point is a deviation, and the number of its centre."""
        centre = centres[points[:, -1].astype(int)]
        points[:, :-1] = np.clip(centre + points[:, :-1], *loop.box) - centre
        scores = gauge.level(stepped(points)) / gauge.level(points[:, :-1]) - 1
        counts = (levels(pieces, centre + points[:, :-1]).max(0) <= 1) & (gauge.level(points[:, :-1]) > _NEAREST**2)
        return np.where(counts & np.isfinite(scores), scores, -np.inf)

    def moved(points: Matrix) -> Matrix:
        strides = _strides(len(points), rng) * gauge.level(points[:, :-1])[:, None] ** 0.5
        others = np.where(rng.random(len(points)) < 0.2, rng.integers(len(centres), size=len(points)), points[:, -1])
        return np.c_[points[:, :-1] + strides * gauge.drawn(len(points), rng), others]

    found = []
    first = _TRUST[::2].repeat(1 + bool(len(boxes)))
    for trust in np.r_[first, _TRUST[len(_TRUST) // 4 :], _TRUST[len(_TRUST) // 3 :]]:
        own = rng.integers(len(centres), size=_FRESH)
        ways = shape.drawn(_FRESH, rng)
        edge = shape.centre + ways * np.min([piece.room(shape.centre + 0 * ways, ways) for piece in pieces], 0)[:, None]
        if len(boxes):
            edge[::4] = rng.uniform(*rng.choice(boxes, len(edge[::4])).swapaxes(0, 1))
        ways = (edge - centres[own]) * np.minimum(rng.uniform(0, 2, (_FRESH, 1)), 0.999)
        ways[1::4] = gauge.drawn(len(ways[1::4]), rng) * rng.random((len(ways[1::4]), 1))
        climbers, points, _ = _climbed(climbers, np.c_[ways, own], moved, judged)
        pairs = np.concatenate([pairs, [points[:, :-1], stepped(points)]], 1)
        found.append(gauge)
        ratios = gauge.level(pairs[1]) / gauge.level(pairs[0])
        if len(found) >= len(first) and 1 - ratios.max() > _NEARLY * enough:
            break
        chosen = np.r_[np.argsort(-ratios)[: _KEPT // 2], rng.integers(len(ratios), size=_KEPT)]
        program = Program()
        change, margin = program.symmetric(size), program.unknown(1)
        program.semidefinite(np.eye(size) - change)
        program.semidefinite(np.eye(size) + change)
        white = pairs[:, chosen] @ gauge.W.T / gauge.level(pairs[0, chosen])[:, None] ** 0.5
        ratios = ratios[chosen, None]
        program.not_negative(
            (_at(change, white[0]) * ratios - _at(change, white[1])) * trust + 1 - ratios - margin * 0.01
        )
        program.not_negative(120 * enough - margin)
        if (
            solution := program.minimised(margin * -1.0, deadline, np.full(len(change.terms) - 1, _STEADY * trust))
        ) is None:
            break
        W = np.linalg.cholesky(np.eye(size) + trust * change.at(solution)).T @ gauge.W
        gauge = gauge._replace(W=W / np.linalg.norm(W @ np.linalg.inv(shape.W), 2))
    decays = [1 - (own.level(pairs[1]) / own.level(pairs[0])).max() for own in found]
    best = int(np.argmax(np.minimum(decays, enough)))
    return found[best].W, decays[best]
