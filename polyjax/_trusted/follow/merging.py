"""Fewer generators for a zonotope, with little loss: one that lies between two others is merged into them.

If `g = a h + b k + r`, then g, h and k together span no more than `(1 + |a|) h`, `(1 + |b|) k` and the rest r. The
generators of a loop lie on a few curves, one for each source of error, so the rest is small. Any a and b are sound.
"""

import numpy as np

from .bounds import SLACK, TINY, Array
from .ellipsoids import Reducer
from .recursion import total

_KEPT = 0.7  # of the most generators, so that not every leap must merge
_NEGLIGIBLE = 2e-4  # of the sum of their lengths
_REST = 1.6  # what a rest costs, for its length


class MergingReducer(Reducer):
    """Only the rests go into the ball."""

    def _merged(self, ball: Array, generators: Array, small: Array, metric: Array | None) -> tuple[Array, Array]:
        if metric is not None and generators.shape[2] > self._most:
            generators, rests = merged(generators, metric, int(_KEPT * self._most))
            small = np.concatenate([small, rests], 2)
        return self._with_ball(ball, generators, small, metric, self._most)


def merged(generators: Array, metric: Array, count: int) -> tuple[Array, Array]:
    """At most so many generators, and the rests. Together they span all that the given ones do."""
    members, rows = np.arange(len(generators))[:, None], generators.mT
    ways = np.nan_to_num(rows @ metric.mT, posinf=0, neginf=0)
    lengths = np.sqrt(np.einsum("bki,bki->bk", ways, ways)) + TINY
    order = np.argsort(-lengths, axis=1, kind="stable")
    rows, ways, lengths = (part[members, order] for part in (rows, ways / lengths[..., None], lengths))
    worth = max(int((lengths > _NEGLIGIBLE * lengths.sum(1, keepdims=True)).sum(1).max()), 1)
    if worth <= count:
        return rows[:, :worth].mT, rows[:, worth:].mT
    tiny, ways, lengths = rows[:, worth:], ways[:, :worth], lengths[:, :worth]
    longer = np.tri(worth, k=-1)
    nearest = np.array([np.abs(own @ own.T * longer).max(1) for own in ways])
    order = np.argsort(-lengths * np.sqrt(np.maximum(1 - nearest**2, 0)), axis=1, kind="stable")
    rows, ways, lengths = (part[members, order] for part in (rows, ways, lengths))
    weights = np.array([_weights(own[count:], own[:count]) for own in ways])
    weights *= lengths[:, count:, None] / lengths[:, None, :count]
    kept, dropped = rows[:, :count], rows[:, count:]
    rests = dropped - weights @ kept
    kept = kept * ((1 + np.abs(weights).sum(1)) * (1 + SLACK))[..., None]
    rounding = SLACK * (total(kept.mT) + total(dropped.mT))
    return kept.mT, np.concatenate([rests.mT, tiny.mT, rounding[..., None] * np.eye(rows.shape[2])], 2)


def _weights(dropped: Array, kept: Array) -> Array:
    """For each dropped direction, those of the nearest kept one and of the one that best completes it."""
    each, cosines = np.arange(len(dropped)), dropped @ kept.T
    first = np.abs(cosines).argmax(1)
    along, between = cosines[each, first, None], kept[first] @ kept.T
    sines = np.maximum(1 - between * between, 1e-9)
    b = (cosines - between * along) / sines
    a = along - between * b
    costs = np.abs(a) + np.abs(b) + _REST * np.sqrt(np.abs(1 - along * along - b * b * sines))
    second = costs.argmin(1)
    pays = costs[each, second] < _REST
    weights = np.zeros_like(cosines)
    weights[each, first] = a[each, second] * pays
    weights[each, second] += b[each, second] * pays
    return weights
