"""The sums of atoms at each node: a line, and bounds on what it misses.

With d the deviation of the moving factors from a point, each atom is `value + slopes @ d + d @ bends @ d + rest`. The
slopes and bends come from a guess of the factors' ranges, and any would be sound. What the line misses is bounded in
three ways, which are intersected: atom by atom; and as the rest and the quadratic form, on a box or in squares.
"""

from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds
from ..follow.elementary import points_of
from .atoms import Atoms, Layer
from .derivatives import Tables, values
from .intervals import Interval, applied

_LEAST = 1e-5  # of its size, an argument is taken to move
_THIN = 1e-4  # of its diagonal is added to the shape of the factors
_NEGLIGIBLE = 1e-5  # of the largest square of a sum


class Term(NamedTuple):
    """Of an argument."""

    value: Array
    slopes: Array


class Step(NamedTuple):
    """Of a layer. A function is near `value + slope δ + bend δ²`, where δ is its argument's deviation."""

    arguments: tuple[Term, ...]
    value: Array
    slope: Array
    bend: Array


class Expansion(NamedTuple):
    """Each array has a row for each node. `point` has all factors, and the last three fields are of the sums."""

    point: Array
    steps: tuple[Step, ...]
    value: Array
    slopes: Array
    bends: Array


class Squares(NamedTuple):
    """The form of sum k is `weights[k] @ (rows @ d)²`, and the one of `others[k]`."""

    rows: Array
    weights: Array
    others: Array


class Argument(NamedTuple):
    """It is `value + moved`, and within `known`. `moved = line + missed`, and `missed` is a quadratic form and `rest`.

    `size` bounds the sum of the sizes of all terms from which its value, its line and that form were computed.
    """

    value: Array
    slopes: Array
    size: Array
    span: Array  # that of the line alone
    line: Interval
    missed: Interval
    rest: Interval
    known: Bounds
    moved: Interval


class Missed(NamedTuple):
    """Each sum less its line is within `sums`. With the arguments of all layers in turn."""

    sums: Bounds
    arguments: list[Argument]


def expanded(atoms: Atoms, point: Array, moving: Array, reach: Array) -> Expansion:
    """The factors at the places `moving` are guessed to be within `reach` of the point."""
    nodes, count = reach.shape
    value, slopes = np.zeros((nodes, atoms.count)), np.zeros((atoms.count, nodes, count))
    bends, steps = np.zeros((atoms.count, nodes, count, count)), []
    value[:, : point.shape[1]], slopes[moving] = point, np.eye(count)[:, None]

    def mapped(W: Array, b: Array | float) -> tuple[Array, Array, Array]:
        used = np.flatnonzero(W.any(0))
        return value @ W.T + b, np.tensordot(W[:, used], slopes[used], 1), np.tensordot(W[:, used], bends[used], 1)

    for layer in atoms.layers:
        parts = [mapped(one.W, one.b) for one in layer.arguments]
        (v, L, Q), (other, M, R) = parts[0], parts[-1]
        if len(parts) == 2:
            own, slope, bend = v * other, other, 0 * v
            a, b = other.T[..., None], v.T[..., None]
            found = a * L + b * M, a[..., None] * Q + b[..., None] * R + L[..., None] * M[:, :, None]
        else:
            half = (np.abs(L) * reach).sum(2).T + _LEAST * np.abs(v) + TINY**0.25
            own, slope, bend = _fitted(layer.function, v, half, atoms.tables)
            a, b = slope.T[..., None], bend.T[..., None]
            found = a * L, a[..., None] * Q + (b * L)[..., None] * L[:, :, None]
        value[:, layer.places], slopes[layer.places], bends[layer.places] = own, *found
        terms = tuple(Term(v, np.ascontiguousarray(L.swapaxes(0, 1))) for v, L, _ in parts)
        steps.append(Step(terms, own, slope, bend))
    v, L, Q = mapped(atoms.sums, 0.0)
    return Expansion(point, tuple(steps), v, L.swapaxes(0, 1), (Q + Q.mT).swapaxes(0, 1) / 2)


def _fitted(name: str, v: Array, half: Array, tables: Tables) -> tuple[Array, Array, Array]:
    """A parabola through three points, which are closer if the function has no value at one."""
    if name == "sign":
        return 0 * v, 0 * v, 0 * v
    for _ in range(8):
        points = np.concatenate([v - half, v, v + half])
        below, value, above = np.split(values(name, Bounds(points, points), tables).middle, 3)
        if (known := np.isfinite(below + above)).all():
            break
        half = np.where(known, half, half / 2)
    bend = ((above + below) / 2 - value) / (half * half)
    return value, (above - below) / (2 * half), 0 * v if name in ("abs", "ramp", *tables) else bend


def squares_of(bends: Array, shape: Array) -> Squares:
    """The rows are orthogonal where the ellipsoid with the matrix `shape` is round. Any would be sound."""
    nodes, sums, count = bends.shape[:3]
    rows, weights = [np.zeros((nodes, 0, count))], [np.zeros((nodes, sums, 0))]
    if not np.isfinite(bends).all() or not np.isfinite(shape).all():
        return Squares(rows[0], weights[0], bends)
    scale = np.sqrt(np.einsum("nii->ni", shape)) + TINY**0.25
    for k in range(sums):
        if len(own := np.flatnonzero(bends[:, k].any((0, 1)))) > 1:
            unit = scale[:, own, None] * scale[:, None, own]
            root = np.linalg.cholesky(shape[:, own[:, None], own] / unit + _THIN * np.eye(len(own)))
            sizes, ways = np.linalg.eigh(root.mT @ (bends[:, k, own[:, None], own] * unit) @ root)
            order = np.argsort(-np.abs(sizes), 1)
            sizes, ways = np.take_along_axis(sizes, order, 1), np.take_along_axis(ways, order[:, None], 2)
            rank = int((np.abs(sizes) > _NEGLIGIBLE * np.abs(sizes[:, :1])).any(0).sum())
            rows.append(np.zeros((nodes, rank, count)))
            rows[-1][..., own] = np.linalg.solve(root.mT, ways[..., :rank]).mT / scale[:, None, own]
            weights.append(np.eye(sums)[k, :, None] * sizes[:, None, :rank])
    every, weight = np.concatenate(rows, 1), np.concatenate(weights, 2)
    return Squares(every, weight, bends - (every.mT[:, None] * weight[:, :, None]) @ every[:, None])


def remainders(
    atoms: Atoms,
    expansion: Expansion,
    moving: Array,
    factors: Bounds,
    squares: Squares,
    along: Bounds,
    lines: dict[int, Bounds],
) -> Missed:
    """`factors` bounds all of those, and `along` bounds `squares.rows @ moving factors`.

    `lines` bounds `slopes @ d` for some of the arguments of all layers in turn.
    """
    point, nodes = expansion.point, len(expansion.point)
    deviations = Interval.of(Bounds.outward(factors.lower - point, factors.upper - point))
    d = deviations[moving]
    ranges, sizes = atoms.with_room(factors), np.zeros((nodes, atoms.count))
    missed, rest = Interval.zeros(nodes, atoms.count), Interval.zeros(nodes, atoms.count)
    sizes[:, : point.shape[1]] = np.abs(point) + deviations.size
    missed.radius[:, : point.shape[1]] = rest.radius[:, : point.shape[1]] = deviations.size
    missed.radius[:, moving] = rest.radius[:, moving] = 0
    arguments, first = list[Argument](), 0
    for layer, step in zip(atoms.layers, expansion.steps):
        parts = []
        for one, term in zip(layer.arguments, step.arguments):
            size, line = sizes @ np.abs(one.W).T + np.abs(one.b), d.mapped(term.slopes)
            for k in range(first, first := first + len(one.b)):
                if k in lines:
                    place = k - first + len(one.b)
                    line[place] = Interval.of(line[place].bounds.meet(lines[k]))
            own, later = (part.mapped(one.W).widened(SLACK * size) for part in (missed, rest))
            known = one.on_bounds(ranges).meet((Interval(term.value, 0 * size) + line + own).bounds)
            moved = Interval.of(Bounds.outward(known.lower - term.value, known.upper - term.value))
            span = applied(np.abs(term.slopes), d.size)
            parts.append(Argument(*term, size, span, line, own, later, known, moved))
        arguments += parts
        found = _product(*parts) if len(parts) == 2 else _function(layer, step, parts[0], atoms.tables)
        ranges.lower[:, layer.places], ranges.upper[:, layer.places] = found.known
        sizes[:, layer.places] = found.size
        missed[layer.places], rest[layer.places] = (part.widened(SLACK * found.size) for part in found[2:])
    rounding = SLACK * sizes @ np.abs(atoms.sums).T + 0 * sizes.sum(1, keepdims=True)
    later, centre = rest.mapped(atoms.sums).widened(rounding), Interval(point[:, moving], 0 * d.radius)
    spans = Interval.of(along) + centre.mapped(-squares.rows)
    lengths = np.square(applied(np.abs(squares.rows), d.size))
    rounding = SLACK * applied(np.abs(squares.weights), lengths)
    by_squares = spans.squared().mapped(squares.weights).widened(rounding) + _form(squares.others, d)
    sums = (later + by_squares).bounds.meet((later + _form(expansion.bends, d)).bounds)
    sums = sums.meet(missed.mapped(atoms.sums).widened(SLACK * sizes @ np.abs(atoms.sums).T).bounds)
    return Missed(sums, arguments)


class _Atom(NamedTuple):
    known: Bounds
    size: Array
    missed: Interval
    rest: Interval


def _product(a: Argument, b: Argument) -> _Atom:
    missed = a.missed.scaled(b.value) + b.missed.scaled(a.value) + a.moved * b.moved
    rest = a.rest.scaled(b.value) + b.rest.scaled(a.value) + a.line * b.missed + a.missed * b.moved
    size = np.abs(b.value) * a.size + np.abs(a.value) * b.size + 2 * a.span * b.span
    return _Atom(a.known.times(b.known), size, missed, rest)


def _function(layer: Layer, step: Step, a: Argument, tables: Tables) -> _Atom:
    """Between two points, the function is within `sag` of its chord, and `δ²` within a quarter of their squared gap."""
    known = values(layer.function, a.known, tables)
    size = np.abs(step.value) + known.size + np.abs(step.slope) * a.size + np.abs(step.bend) * a.span * a.span
    if layer.function == "sign":
        return _Atom(known, size, Interval.of(known), Interval.of(known))
    if layer.function == "square":
        beyond = a.moved.scaled(2 * a.value - step.slope).widened(np.abs(a.value * a.value - step.value))
        square = a.moved.squared()
        own, third = beyond + square, beyond + square.scaled(1 - step.bend)
    else:
        points, heights, error, sag = points_of(layer.function, a.known, tables)
        moved = points - a.value
        heights, square = heights - step.value - step.slope * moved, step.bend * moved * moved
        error = error + SLACK * (size + np.abs(step.slope * moved) + np.abs(square))
        own = _between(heights, error, sag)
        third = _between(heights - square, error, sag + np.abs(step.bend) * np.square(np.diff(points, axis=0)) * 0.26)
    crossed = (a.missed * (a.line + a.moved)).scaled(step.bend)
    return _Atom(known, size, a.missed.scaled(step.slope) + own, a.rest.scaled(step.slope) + crossed + third)


def _between(heights: Array, error: Array, sag: Array | float) -> Interval:
    low, high = heights - error, heights + error
    least, most = (np.minimum(low[:-1], low[1:]) - sag).min(0), (np.maximum(high[:-1], high[1:]) + sag).max(0)
    return Interval.of(Bounds.outward(least, most))


def _form(bends: Array, d: Interval) -> Interval:
    """On the box, for a matrix for each node and sum."""
    size, diagonal = d.size, np.einsum("nkii->nki", bends)
    products = size[:, :, None] * size[:, None] * (1 + SLACK - np.eye(size.shape[1]))
    return d.squared().mapped(diagonal).widened(np.einsum("nkij,nij->nk", np.abs(bends), products))
