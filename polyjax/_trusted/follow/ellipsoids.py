"""Ellipsoids around sums of generators: to keep the number of symbols down, and to show that one set lies in another.

For any positive weights w_i with the sum w, the sum of the sets `M_i · ball` lies in the ellipsoid with the matrix
`w Σ M_i M_iᵀ / w_i`. A generator is an M_i with one column. The best weights are the sizes of the M_i.
"""

import numpy as np

from .bounds import SLACK, TINY, Array
from .forms import Form, Symbols, widened

_SQUARINGS = 7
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
    return np.where(size * (miss + 4 * SLACK) <= fat, scale[..., None] * L, np.nan)


def split(v: Form, symbols: Symbols, first: int) -> tuple[Array, Array]:
    """The ball's columns, and all others from the symbol `first` on, with those for the errors."""
    generators = widened(v.generators, max(v.width, symbols.ball.stop))
    boxed = generators[..., first : symbols.pinned], generators[..., symbols.ball.stop :]
    return generators[..., symbols.ball], np.concatenate([*boxed, v.error[:, None] * np.eye(len(v))], -1)


class Reducer:
    """Between two samples, all that is remembered is one form. Its least generators go into the ball.

    The ball has a symbol for each entry. The metric only ranks and weighs generators, so it need not be right.
    """

    def __init__(self, symbols: Symbols, most: int) -> None:
        self._symbols, self._most = symbols, most
        self._metric: Array | None = None

    def reduced(self, v: Form) -> Form:
        symbols = self._symbols
        ball, generators = split(v, symbols, symbols.pinned)
        if generators.shape[-1] > self._most:
            ball, generators = self._merged(ball, generators)
        pinned = widened(v.generators[..., : symbols.pinned], symbols.pinned)
        columns = np.concatenate([pinned, ball, generators], -1)
        symbols.count = columns.shape[-1]
        symbols.sample += 1
        return Form(v.centre, columns, 0 * v.error, v.bounds, np.abs(v.centre) + symbols.radius(columns))

    def _merged(self, ball: Array, generators: Array) -> tuple[Array, Array]:
        if self._metric is None or len(self._metric) != len(ball):
            radius = np.abs(generators).sum(-1) + np.abs(ball).sum(-1) + _LEAST
            self._metric = np.eye(ball.shape[1]) / radius[..., None]
        root = _factored(spread(ball, generators, self._metric), _THIN)
        self._metric = np.linalg.inv(
            np.where(np.isfinite(root).all((1, 2), keepdims=True), root, np.eye(ball.shape[1]))
        )
        order = np.argsort(_lengths(self._metric @ generators), axis=1)
        ranked = generators.swapaxes(1, 2)[np.arange(len(order))[:, None], order].swapaxes(1, 2)
        dropped = ranked.shape[-1] - 3 * self._most // 5
        return _factored(spread(ball, ranked[..., :dropped], self._metric), _FAT), ranked[..., dropped:]


def gauge(v: Form, symbols: Symbols, root: Array, inverse: Array) -> Array:
    """For each member, a number t such that all values of v lie in `t · root · ball`.

    `inverse` need only be near that of `root`: if `‖I − inverse root‖ <= δ < 1`, then `‖root⁻¹ v‖ <= ‖inverse v‖ / (1 − δ)`.
    """
    slip = np.abs(np.eye(len(v)) - inverse @ root) + SLACK * np.abs(inverse) @ np.abs(root)
    slip = slip.sum((1, 2)) * (1 + SLACK)
    white = symbols.affine(inverse, 0.0, v)
    ball, generators = split(white, symbols, 0)
    M = spread(ball, np.concatenate([generators, white.centre[..., None]], -1))
    Q = M @ M.swapaxes(1, 2)
    return np.sqrt(_largest_eigenvalue(Q)) * (1 + 4 * SLACK) / np.where(slip < 0.5, 1 - slip, np.nan)


def _largest_eigenvalue(Q: Array) -> Array:
    """An upper bound, by `‖Q‖² <= ‖Q Qᵀ‖` again and again. Q is right to SLACK times its trace."""
    trace = np.einsum("bii->b", Q)
    norms, power = [], Q
    for _ in range(_SQUARINGS):
        norms.append(np.sqrt(np.einsum("bij,bij->b", power, power)) * (1 + SLACK) + TINY)
        power = power / norms[-1][:, None, None]
        power = power @ power.swapaxes(1, 2)
    bound = np.sqrt(np.einsum("bij,bij->b", power, power))
    for norm in reversed(norms):
        bound = norm * np.sqrt(bound + 8 * SLACK) * (1 + SLACK)
    return bound + 8 * SLACK * trace
