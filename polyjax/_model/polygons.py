"""Polygons around terms that move along a curve, such as v and 1/v. The box around it has corners that no plant has."""

from itertools import combinations

import numpy as np

from polyjax._types import Matrix, Table, Vector

_SIDES = 4  # as many as the box has, so the vertex models become no more
_WORTH = 0.85  # of the box's area: a larger polygon is not used
_DIRECTIONS = 64
_BEYOND = 1.02  # of the box: how far out a corner may lie


def polygons_around(theta: Matrix, lower: Vector, upper: Vector) -> list[Table]:
    """For pairs of rows of `theta`, which are samples within these bounds. The pairs that gain most go first."""
    middle = (upper + lower) / 2
    radius = (upper - lower) / 2
    points = (theta - middle[:, None]) / radius[:, None]
    slack = 1 - np.abs(points).max(1)  # what the bounds leave for the checker's intervals
    pairs = [list(pair) for pair in combinations(range(len(theta)), 2)]
    fits = [(*_around(points[pair].T, slack[pair]), pair) for pair in pairs]
    found = list[Table]()
    for area, normals, bounds, pair in sorted(fits, key=lambda fit: fit[0]):
        if area < _WORTH * 4 and not any(set(pair) & set(other["pair"]) for other in found):
            normals = normals / radius[pair]
            bounds = bounds + normals @ middle[pair]
            found.append({"pair": pair, "normals": normals.tolist(), "bounds": bounds.tolist()})
    return found


def _around(points: Matrix, slack: Vector) -> tuple[float, Matrix, Vector]:
    """The area and the sides of a polygon within the square [-1, 1]². The side that adds least area goes, in turn."""
    from scipy.spatial import ConvexHull

    edges = ConvexHull(points, qhull_options="QJ").simplices
    longest = np.diff(points[edges], axis=1)[:, 0]
    longest = longest[np.hypot(*longest.T).argmax()]  # a curve's chord
    chord = np.arctan2(longest[0], -longest[1]) + np.array([0, np.pi])
    angles = np.unique(np.round(np.r_[np.arange(_DIRECTIONS) / _DIRECTIONS, chord / (2 * np.pi) % 1], 6) % 1)
    normals = np.column_stack([np.cos(2 * np.pi * angles), np.sin(2 * np.pi * angles)])
    bounds = (points @ normals.T).max(0) + np.abs(normals) @ slack
    area = np.inf
    while len(bounds) > _SIDES:
        choices = np.array([np.delete(np.arange(len(bounds)), k) for k in range(len(bounds))])
        areas = _areas(normals[choices], bounds[choices])
        area, kept = areas.min(), choices[areas.argmin()]
        if np.isinf(area):
            break
        normals, bounds = normals[kept], bounds[kept]
    return area, normals, bounds


def _areas(normals: np.ndarray, bounds: Matrix) -> Vector:
    """Of a stack of polygons. It is infinite for one that is open, or leaves the square."""
    a, b = np.moveaxis(normals, -1, 0)
    c, d, following = (np.roll(part, -1, axis=1) for part in (a, b, bounds))
    turn = np.maximum(a * d - b * c, 1e-12)
    x = (bounds * d - b * following) / turn
    y = (a * following - bounds * c) / turn
    fits = (turn > 1e-12) & (np.maximum(np.abs(x), np.abs(y)) <= _BEYOND)
    return np.where(fits.all(1), (x * np.roll(y, -1, axis=1) - y * np.roll(x, -1, axis=1)).sum(1) / 2, np.inf)
