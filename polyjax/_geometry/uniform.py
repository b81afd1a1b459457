"""Points spread evenly over a polytope `{F x <= 1}`, and a quick estimate of its volume."""

import math
from typing import NamedTuple

import numpy as np

from polyjax._geometry.polytope import gauge
from polyjax._types import Matrix, States

_ROUNDING_RAYS, _MAX_ROUNDINGS = 1000, 12


class Spread(NamedTuple):
    """Each point of `rim` lies on the boundary, and its cone from the origin holds an equal share of the volume."""

    log_volume: float
    rim: States
    inside: States


def spread(F: Matrix, shape: Matrix, count: int, rays: int) -> Spread:
    """`shape` maps the unit ball to a first guess at the polytope. The same seed serves every call, so that
    the estimates for two similar polytopes err alike."""
    rng, n = np.random.default_rng(0), F.shape[1]
    directions = rng.normal(size=(rays, n))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    for _ in range(_MAX_ROUNDINGS):
        lengths = 1 / gauge(F @ shape, directions[:_ROUNDING_RAYS])
        weights = (lengths / lengths.max()) ** min(n, 2)
        points = directions[:_ROUNDING_RAYS] * lengths[:, None]
        values, axes = np.linalg.eigh(n * (points.T * weights) @ points / weights.sum())
        shape = shape @ (axes * np.sqrt(np.maximum(values, 1e-6 * values[-1]))) @ axes.T
        if values[-1] < 1.5 * values[0]:
            break
    lengths = 1 / gauge(F @ shape, directions)
    shares = np.cumsum(lengths**n)
    chosen = np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1])
    rim = rng.permutation(directions[chosen] * lengths[chosen, None]) @ shape.T
    ball = n / 2 * math.log(math.pi) - math.lgamma(n / 2 + 1)
    log_volume = ball + math.log(shares[-1] / rays) + float(np.linalg.slogdet(shape)[1])
    return Spread(log_volume, rim, rim * rng.random((count, 1)) ** (1 / n))
