"""Uniform points in a bounded polytope `{F x <= 1}`, in any number of dimensions."""

import numpy as np

from polyjax._geometry.polytope import batches, extent, gauge, on_boundary
from polyjax._types import Matrix, States

_TRIES = 16  # for each point, by rejection or by weighted rays
_SWEEPS = 16  # from weighted rays, enough for the moments of a simplex in twenty dimensions
_CACHE = 16  # tables this many times smaller than usual stay in the cache while they are walked


def uniform_states(F: Matrix, count: int, rng: np.random.Generator, shape: Matrix | None = None) -> States:
    """By rejection where that works, and otherwise by hit-and-run. `shape` maps a ball to about the polytope."""
    shape = shape_of(F, rng) if shape is None else shape
    F, n = F @ shape, F.shape[1]
    x = rng.uniform(*extent(F), (_TRIES * count, n))
    if len(inside := x[gauge(F, x) <= 1]) >= count:
        return inside[:count] @ shape.T
    rays = rng.normal(size=x.shape)
    rays /= gauge(F, rays)[:, None]
    cones = np.linalg.norm(rays, axis=1) ** n
    x = rays[rng.choice(len(rays), count, p=cones / cones.sum())] * rng.random((count, 1)) ** (1 / n)
    return np.vstack([_walked(F, x[part], rng) for part in batches(count, _CACHE * len(F))]) @ shape.T


def shape_of(F: Matrix, rng: np.random.Generator) -> Matrix:
    """Maps the unit ball to about the polytope, however skewed that is."""
    shape = np.linalg.inv(np.linalg.qr(F, "r"))
    for _ in range(3):
        points = on_boundary(F @ shape, np.eye(len(shape)), 1000, rng)
        shape = shape @ np.linalg.cholesky(points.T @ points * len(shape) / len(points))
    return shape


def _walked(F: Matrix, x: States, rng: np.random.Generator) -> States:
    """Each point moves to a uniform place on its chord, along each axis of a random frame in turn."""
    for _ in range(_SWEEPS):
        slack = 1 - F @ x.T
        for direction in np.linalg.qr(rng.normal(size=(F.shape[1],) * 2))[0]:
            rise = (F @ direction)[:, None]
            nearness = rise / np.maximum(slack, np.finfo(float).eps)
            move = rng.uniform(1 / nearness.min(0), 1 / nearness.max(0))
            x, slack = x + move[:, None] * direction, slack - rise * move
    return x
