"""Polytopes `{F x <= 1}`, which hold the origin in their interior."""

import contextlib
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from polyjax._deadline import NEVER, Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._geometry.cells import Cells, snap
from polyjax._geometry.lp import maximize
from polyjax._tolerances import ON_FACET, ON_PLANE
from polyjax._types import Indices, Matrix, States, Vector

MAX_VERTEX_STATES = 4  # above this, vertices are listed only where there is no other way
_TABLE_ENTRIES = 2_000_000
_MAX_HULL_ENTRIES = 2_000_000  # facets times dimensions
_NEXT_HULL = 3.0  # times as long as the one before
_FAR = 1e7  # a polytope that reaches this far, in units of its nearest facets, counts as unbounded


def batches(count: int, width: int) -> Iterator[slice]:
    """Slices of `range(count)` for which a table of this width stays small."""
    size = max(1, _TABLE_ENTRIES // max(width, 1))
    return (slice(start, start + size) for start in range(0, max(count, 1), size))


def gauge(F: Matrix, x: States) -> Vector:
    """Ψ(x) = max_j F_j x."""
    return np.concatenate([(x[part] @ F.T).max(1) for part in batches(len(x), len(F))])


def power_of_two(size: Vector) -> Vector:
    """The next power of two. Scaling by one is exact."""
    return np.exp2(np.ceil(np.log2(size)))


def distinct(points: Matrix) -> Indices:
    """The first of each group of points, of about size one, that are equal but for rounding."""
    # The odd shift keeps round numbers away from the edges of the grid's boxes.
    return np.sort(np.unique(np.floor(points / ON_FACET * 10 + 0.371), axis=0, return_index=True)[1])


def spread_out(points: Matrix) -> Matrix:
    """The points, of about size one, without those that nearly repeat an earlier one."""
    return points[distinct(np.round(300 * points / (np.abs(points).max(1, keepdims=True) + 0.1)))]  # finer near zero


def extent(F: Matrix) -> tuple[Vector, Vector]:
    """The bounding box, in any units; infinite where the polytope is unbounded."""
    lower, upper = _extent(np.asarray(F, float).tobytes(), F.shape[1])
    return lower.copy(), upper.copy()


@lru_cache(16)  # each step of a run asks for the same set's box
def _extent(entries: bytes, n: int) -> tuple[Vector, Vector]:
    F = np.frombuffer(entries).reshape(-1, n)
    largest = np.abs(F).max(0, initial=0.0)
    unit = 1 / np.where(largest > 0, largest, 1.0)
    far = np.full(n, _FAR)
    best = maximize(np.vstack([-np.eye(n), np.eye(n)]), F * unit, np.ones(len(F)), -far, far)
    reach = np.where(best.bound < _FAR / 2, best.bound, np.inf)
    if np.isfinite(reach).all():  # a tight box gives tight bounds
        reach = support(F * unit, np.vstack([-np.eye(n), np.eye(n)]), 2 * np.maximum(reach[:n], reach[n:]))
    return -reach[:n] * unit, reach[n:] * unit


def half_widths(F: Matrix) -> Vector:
    """The largest magnitude of each coordinate."""
    lower, upper = extent(F)
    return np.maximum(-lower, upper)


def support(F: Matrix, directions: Matrix, reach: Vector) -> Vector:
    """Upper bounds on `direction @ x` over the polytope, which lies within `|x| <= reach`."""
    box = np.ones(len(reach))
    return maximize(directions * reach, F * reach, np.ones(len(F)), -box, box).bound


def minimal(F: Matrix) -> Matrix:
    """A bounded polytope without the rows that cut off nothing, or less than ON_FACET. Order is kept."""
    scaled = F * half_widths(F)
    box = np.full(F.shape[1], 2.0)

    def redundant(rows: Indices, among: Indices) -> np.ndarray:
        limits = 1.0 + (rows[:, None] == among)
        return maximize(scaled[rows], scaled[among], limits, -box, box).bound <= 1 + ON_FACET

    kept = distinct(scaled)
    doubtful = np.concatenate([kept[part][redundant(kept[part], kept)] for part in batches(len(kept), len(kept))])
    kept = np.setdiff1d(kept, doubtful)
    # Two nearly equal rows each make the other look redundant, so some have to return.
    while len(doubtful := doubtful[~redundant(doubtful, kept)]):
        kept, doubtful = np.sort(np.r_[kept, doubtful[0]]), doubtful[1:]
    return F[kept]


def hull(points: Matrix, deadline: Deadline = NEVER) -> Any:
    """Qhull's convex hull; with joggled input if the points are too degenerate for it."""
    from scipy.spatial import ConvexHull, QhullError

    _require_tractable(points, deadline)
    for options in ("Qt Q12 Qx" if points.shape[1] > 4 else "Qt Q12", "QJ"):
        try:
            return ConvexHull(points, qhull_options=options)
        except QhullError:
            continue
    raise UndecidedError("the set is too thin or too degenerate for its vertices to be listed")


def _require_tractable(points: Matrix, deadline: Deadline) -> None:
    """Qhull cannot be interrupted. So where a hull can be huge, those of ever more of the points are tried first.

    Each can have about twice the facets of the one before.
    """
    from scipy.spatial import ConvexHull, QhullError

    count, n = points.shape
    # By the upper bound theorem, no hull has more facets than this.
    if count <= n or 2 * math.comb(count - n // 2, n // 2) * n <= _MAX_HULL_ENTRIES or n <= MAX_VERTEX_STATES:
        return
    points = np.random.default_rng(0).permutation(points)
    taken = n + 1
    while taken < count:
        began = time.monotonic()
        with contextlib.suppress(QhullError):
            entries = ConvexHull(points[:taken], qhull_options="QJ").simplices.size
            if entries > _MAX_HULL_ENTRIES:
                raise UndecidedError(f"a set in {n} dimensions has too many vertices to list")
            if taken > 4 * n and entries * (count / taken) ** (n // 2) <= _MAX_HULL_ENTRIES:
                return
        if not deadline.allows(_NEXT_HULL * (time.monotonic() - began)):
            raise OutOfTime("certifier.time_limit was reached")
        taken = max(taken + 1, int(taken * 2 ** (1 / (n // 2))))


def polar(points: Matrix, deadline: Deadline = NEVER) -> tuple[Matrix, Indices]:
    """The vertices of `{points @ x <= 1}`, and which points are extreme.

    By polarity, these vertices are also the rows F of the hull of the points.
    """
    if points.shape[1] == 1:
        extreme = np.array([points.argmin(), points.argmax()])
        return 1 / points[extreme], extreme
    unit = np.abs(points).max(0)
    found = hull(points / unit, deadline)
    corners = found.equations[:, :-1] / -found.equations[:, -1:]
    return corners[distinct(corners)] / unit, np.sort(found.vertices)


def hull_volume(points: Matrix) -> float:
    """The volume of the hull of the points; zero if they are flat."""
    centred = points - points.mean(0)
    unit = np.abs(centred).max(0)
    if len(points) <= points.shape[1] or not unit.all():
        return 0.0
    if points.shape[1] == 1:
        return float(np.ptp(points))
    rotated, spread, _ = np.linalg.svd(centred / unit, full_matrices=False)
    return float(hull(rotated).volume * spread.prod() * unit.prod()) if spread[-1] > ON_PLANE else 0.0


def volume(F: Matrix) -> float:
    """The volume: exact up to four states, and above that a seeded estimate along 200,000 rays."""
    from scipy.special import gamma

    n = F.shape[1]
    if n <= MAX_VERTEX_STATES:
        return hull_volume(polar(F)[0])
    rng = np.random.default_rng(0)
    shape = rounding(F, rng)
    rays = rng.normal(size=(200_000, n))
    lengths = np.linalg.norm(rays, axis=1) / gauge(F @ shape, rays)
    return float(np.pi ** (n / 2) / gamma(n / 2 + 1) * np.mean(lengths**n) * abs(np.linalg.det(shape)))


def rounding(F: Matrix, rng: np.random.Generator) -> Matrix:
    """A matrix that maps the unit ball to an ellipsoid of about the polytope's shape."""
    shape = np.diag(half_widths(F))
    for _ in range(4):
        points = on_boundary(F, shape, 2000, rng)
        shape = np.linalg.cholesky(points.T @ points * F.shape[1] / len(points))
    return shape


def on_boundary(F: Matrix, shape: Matrix, count: int, rng: np.random.Generator) -> States:
    """Points with Ψ = 1, in directions spread like the ellipsoid `shape`."""
    rays = rng.normal(size=(count, F.shape[1])) @ shape.T
    return rays / gauge(F, rays)[:, None]


def sectors(F: Matrix, deadline: Deadline = NEVER) -> Cells:
    """One cell a row, labelled with it: the part of the polytope where that row attains Ψ."""
    reach = 1.5 * half_widths(F)
    tolerance = ON_PLANE * 10 * (np.abs(F) @ reach).max()
    parts = []
    for part in batches(len(F), len(F) * 2 ** (F.shape[1] + 1)):
        rows = np.arange(len(F))[part]

        def excess(cells: Cells) -> Matrix:
            deadline.check()
            levels = cells.x @ F.T
            own = levels[np.arange(len(levels)), cells.label[cells.owner], None]
            return snap(np.hstack([levels - own, own - 1]), tolerance)

        parts.append(replace(Cells.boxes(-reach, reach, len(rows)), label=rows).intersect(excess)[0])
    cells = Cells.join(parts)
    cells = cells.take(np.argsort(cells.label))
    apex = (cells.x * F[cells.label[cells.owner]]).sum(1) < 0.5
    return replace(cells, points=np.where(apex[:, None], 0.0, cells.points))


def as_cell(F: Matrix) -> Cells:
    """A bounded polytope as one cell. A vertex on more facets than it needs appears several times."""
    if F.shape[1] == 1:
        return Cells.boxes(1 / F.min(0), 1 / F.max(0), 1)
    unit = np.abs(F).max(0)
    found = hull(F / unit)
    count, facets = len(found.simplices), found.simplices
    planes = np.zeros((count, len(F) // 64 + 1), np.uint64)
    np.bitwise_or.at(planes, (np.arange(count)[:, None], facets // 64), np.uint64(1) << (facets % 64).astype(np.uint64))
    corners = found.equations[:, :-1] / -found.equations[:, -1:] / unit
    return Cells(F.shape[1], corners, planes, np.array([count]), np.array([len(F)]), np.zeros(1, int))


def farthest(F: Matrix, rows: Matrix) -> Vector:
    """The most that each row gives on a bounded polytope."""
    if F.shape[1] > MAX_VERTEX_STATES:
        return support(F, rows, 2 * half_widths(F))
    return gauge(polar(F)[0], rows)


def farthest_points(F: Matrix, rows: Matrix) -> States:
    """For each row, a point of a bounded polytope at which it gives the most."""
    reach = 2 * half_widths(F)
    box = np.ones(len(reach))
    return maximize(rows * reach, F * reach, np.ones(len(F)), -box, box).point * reach
