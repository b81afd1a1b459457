"""Ellipsoids around sums of generators: to keep the number of symbols down, and to show that one set lies in another.

For any positive weights w_i with the sum w, the sum of the sets `M_i · ball` lies in the ellipsoid with the matrix
`w Σ M_i M_iᵀ / w_i`. A generator is an M_i with one column. The best weights are the sizes of the M_i.
"""

import numpy as np

from .bounds import MAX_TERMS, SLACK, TINY, Array
from .forms import Form, Symbols, widened

_FAT = 2.0**-28  # of its diagonal is added to a matrix before it is factored, which is more than that can round off
_THIN = 1e-3  # likewise for the metric, so that directions in which the set has no width do not count
_LEAST = TINY**0.5


def _lengths(columns: Array) -> Array:
    return np.sqrt(np.einsum("bik,bik->bk", columns, columns))


def spread(ball: Array, generators: Array, metric: Array | None = None) -> Array:
    """An M with `ball · ball + generators · cube` inside `M · ball`, up to the rounding of each entry."""
    sizes = _lengths(generators if metric is None else metric @ generators) + _LEAST
    own = np.sqrt(np.square(_lengths(ball if metric is None else metric @ ball)).sum(1, keepdims=True)) + _LEAST
    total = (own + sizes.sum(1, keepdims=True)) * (1 + SLACK)
    return np.concatenate([ball * np.sqrt(total / own)[..., None], generators * np.sqrt(total / sizes)[:, None]], -1)


def _factored(M: Array, fat: float) -> Array:
    """An L with `L Lᵀ ⪰ M Mᵀ`, also for any M that is right to a few roundings in each entry. Else NaN."""
    Q, size = M @ M.swapaxes(1, 2), M.shape[1]
    scale = np.sqrt(np.einsum("bii->bi", Q)) + _LEAST
    unit = Q / (scale[:, None] * scale[..., None]) + fat * np.eye(size)
    usable = np.isfinite(unit).all((1, 2), keepdims=True)
    L = np.linalg.cholesky(np.where(usable, unit, np.eye(size)))
    miss = np.abs(L @ L.swapaxes(1, 2) - unit).max((1, 2), keepdims=True)
    rounding = (4 + M.shape[2] / MAX_TERMS) * SLACK  # a leap may bring more columns than one sum may have terms
    return np.where(size * (miss + rounding) <= fat, scale[..., None] * L, np.nan)


def split(v: Form, symbols: Symbols, first: int) -> tuple[Array, Array]:
    """The ball's columns, and all others from the symbol `first` on, with those for the errors."""
    generators = widened(v.generators, max(v.width, symbols.ball.stop))
    boxed = generators[..., first : symbols.pinned], generators[..., symbols.ball.stop :]
    return generators[..., symbols.ball], np.concatenate([*boxed, v.error[:, None] * np.eye(len(v))], -1)


class Reducer:
    """Between two samples, all that is remembered is one form. Its least generators go into the ball.

    The ball has a symbol for each entry. Generators are ranked and weighed in a metric, and any would be as sound.
    """

    def __init__(self, symbols: Symbols, most: int) -> None:
        self._symbols, self._most = symbols, most

    def reduced(self, v: Form, small: Array | None = None, metric: Array | None = None) -> Form:
        """`small` are further generators, which go into the ball whatever their size."""
        symbols = self._symbols
        ball, generators = split(v, symbols, symbols.pinned)
        small = generators[..., :0] if small is None else small
        if generators.shape[-1] > self._most or small.size:
            ball, generators = self._merged(ball, generators, small, metric)
        pinned = widened(v.generators[..., : symbols.pinned], symbols.pinned)
        columns = np.concatenate([pinned, ball, generators], -1)
        symbols.count = columns.shape[-1]
        symbols.sample += 1
        return Form(v.centre, columns, 0 * v.error, v.bounds, np.abs(v.centre) + symbols.radius(columns))

    def _merged(self, ball: Array, generators: Array, small: Array, metric: Array | None) -> tuple[Array, Array]:
        return self._with_ball(ball, generators, small, metric, 3 * self._most // 5)

    def _with_ball(
        self, ball: Array, generators: Array, small: Array, metric: Array | None, kept: int
    ) -> tuple[Array, Array]:
        metric = _rounding(ball, generators) if metric is None else metric
        order = np.argsort(_lengths(metric @ generators), axis=1)
        ranked = generators.swapaxes(1, 2)[np.arange(len(order))[:, None], order].swapaxes(1, 2)
        dropped = max(ranked.shape[-1] - kept, 0)
        merged = spread(ball, np.concatenate([ranked[..., :dropped], small], -1), metric)
        return _factored(merged, _FAT), ranked[..., dropped:]


def _rounding(ball: Array, generators: Array) -> Array:
    """A metric in which the set is about round."""
    identity = np.eye(ball.shape[1])
    metric = identity / (np.abs(generators).sum(-1) + np.abs(ball).sum(-1) + _LEAST)[..., None]
    root = _factored(spread(ball, generators, metric), _THIN)
    root = np.where(np.isfinite(root).all((1, 2), keepdims=True), root, identity)
    sizes = np.abs(root).max(-1)  # which may differ by so much that pivoting would go astray
    return np.linalg.inv(root / sizes[..., None]) / sizes[:, None]


def gauge(v: Form, symbols: Symbols, root: Array, inverse: Array) -> Array:
    """For each member, a number t such that all values of v lie in `t · root · ball`.

    `inverse` need only be near that of `root`: with `‖I − inverse root‖ <= δ < 1`, `‖root⁻¹ v‖` is at most
    `‖inverse v‖ / (1 − δ)`. The norm of a sum is bounded by one ellipsoid around it, and by the norms of its terms.
    """
    slip = np.abs(np.eye(len(v)) - inverse @ root) + SLACK * np.abs(inverse) @ np.abs(root)
    slip = slip.sum((1, 2)) * (1 + SLACK)
    white = symbols.affine(inverse, 0.0, v)
    ball, generators = split(white, symbols, 0)
    centre = white.centre[..., None]
    whole = _norm(spread(ball, np.concatenate([generators, centre], -1)))
    by_terms = _norm(ball) + _norm(spread(ball[..., :0], generators)) + _lengths(centre)[:, 0]
    return np.minimum(whole, by_terms) * (1 + 4 * SLACK) / np.where(slip < 0.5, 1 - slip, np.nan)


def _norm(M: Array) -> Array:
    """An upper bound on the largest singular value, also for any M that is right to a few roundings in each entry.

    The eigenvalue λ is only a guess. If `I − M Mᵀ / λ` is within δ of some `L Lᵀ`, then `M Mᵀ ⪯ (1 + δ) λ I`.
    """
    Q, identity = M @ M.swapaxes(1, 2), np.eye(M.shape[1])
    usable = np.isfinite(Q).all((1, 2), keepdims=True)
    Q = np.where(usable, Q, 0.0)
    top = np.abs(np.linalg.eigvalsh(Q)[:, -1:, None]) * (1 + _FAT) + TINY
    rest = identity - Q / top
    L = np.linalg.cholesky(rest)
    miss = np.abs(L @ L.swapaxes(1, 2) - rest).max((1, 2), keepdims=True)
    sure = usable & (miss <= _FAT)
    return np.sqrt(top * np.where(sure, 1 + len(identity) * (miss + 4 * SLACK), np.nan))[:, 0, 0]
