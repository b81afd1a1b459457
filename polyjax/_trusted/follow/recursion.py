"""An affine system that is followed for many samples at once:

    (x+, outputs) = slopes @ x + (fixed + timed @ τ) @ (1, p) + noise @ η, give or take `error`

The pinned symbols p stay, τ is known for each sample, and η is anything in [−1, 1] at each. The part that is linear
in (1, p) is simulated. The rest is bounded through the rows `L_j = C Aʲ`, which are rounded. Since
`C x_j = L_j x_0 + Σ L_i w_(j−1−i) + Σ (L_i A − L_(i+1)) x_(j−1−i)` for any L, that rounding adds at most
`Σ |L_i| slip`, where `slip` is a small share of `|A| |x|`. No power of |A| enters.
"""

import math
from typing import NamedTuple

import numpy as np

from .bounds import SLACK, TINY, Array

_BLOCK = 60_000  # entries of a product that stay near the processor
_AHEAD = 2  # doublings of the time for which an effect counts


class System(NamedTuple):
    """For each member. The first rows are those of the next state. It holds wherever |x| is at most `size`."""

    slopes: Array
    fixed: Array
    timed: Array
    noise: Array
    error: Array
    size: Array


class Start(NamedTuple):
    """`x = fixed @ (1, p) + ball @ β + generators @ ε`, give or take `error`."""

    fixed: Array
    ball: Array
    generators: Array
    error: Array


class Enclosure:
    """The state and then the outputs are within `radius` of `fixed @ (1, p)`. The sample is the first axis."""

    def __init__(self, system: System, start: Start, times: Array) -> None:
        self._system, self._start = system, start
        n, count = system.slopes.shape[2], len(times)
        A, C = np.ascontiguousarray(system.slopes[:, :n]), system.slopes[:, n:]
        forcing = system.fixed + at_times(system.timed, times)
        states = np.concatenate([start.fixed[None], forcing[:, :, :n]])
        rows = np.empty((len(A), count + 1, system.slopes.shape[1], n))
        rows[:, 0, :n], rows[:, 0, n:] = np.eye(n), C
        for j in range(count):
            states[j + 1] += A @ states[j]
            np.matmul(rows[:, j], A, out=rows[:, j + 1])
        self.fixed = np.concatenate([states[:-1], forcing[:, :, n:] + C @ states[:-1]], 2)
        self._last, self._rows, self._powers = states[-1], rows, rows[:, :, :n]
        largest = total(np.abs(states).max(0)) + system.size
        terms = (np.abs(system.slopes) @ largest[..., None])[..., 0]
        self._slip = SLACK * terms[:, :n, None]
        terms += total(system.fixed) + total(total(system.timed)) + total(system.noise)
        self._error = system.error + 4 * SLACK * terms + TINY
        self._first = start.error + 2 * SLACK * (total(start.ball) + total(start.generators))
        self.radius = self._radius(rows[:, :-1]) * (1 + 4 * SLACK)

    def _radius(self, rows: Array) -> Array:
        noise, start = self._system.noise, self._start
        batch, count, height, n = rows.shape
        rows = rows.reshape(batch, -1, n)
        columns = np.concatenate([start.generators, noise[:, :n]], 2)
        which = np.repeat(np.eye(2), [start.generators.shape[2], noise.shape[2]], 0)
        errors = np.stack([self._first, self._error[:, :n]], 2)
        sums = np.empty((batch, count * height, 2))
        members = max(_BLOCK // (rows.shape[1] * (columns.shape[2] + 1)), 1)
        for first in range(0, batch, members):
            part = slice(first, first + members)
            product, round_ = rows[part] @ columns[part], rows[part] @ start.ball[part]
            sums[part] = np.abs(product, out=product) @ which + np.abs(rows[part]) @ errors[part]
            sums[part, :, 0] += np.sqrt(np.square(round_, out=round_) @ np.ones(n) + TINY**2)
        old, new = np.ascontiguousarray(sums.reshape(batch, count, height, 2).transpose(3, 1, 0, 2))
        old[1:] += np.cumsum(new[:-1], 0)
        old[:, :, n:] += total(noise[:, n:]) + self._error[:, n:]
        return old

    def metric(self, sizes: Array | None = None) -> Array:
        """In which a generator is as long as its effect on all signals, each by its own radius, for some time on.

        The `sizes` of the state at the end keep a signal that has only begun to spread from outweighing all others.
        """
        batch, count, _, n = self._rows.shape
        unit = self.radius[-1] + 1e-6 * total(self.fixed[-1]) + TINY**0.3
        if sizes is not None:
            unit = np.maximum(
                unit, np.hstack([sizes, 0.05 * (np.abs(self._rows[:, 0, n:]) @ sizes[..., None])[..., 0]])
            )
        rows = (self._rows[:, :: count // 8 + 1] / unit[:, None, :, None] * unit[:, None, None, :n]).reshape(
            batch, -1, n
        )
        gram, power = rows.mT @ rows, self._powers[:, -1] / unit[:, :n, None] * unit[:, None, :n]
        for _ in range(_AHEAD):
            gram, power = gram + power.mT @ gram @ power, power @ power
        gram = gram / np.einsum("bii->b", gram)[:, None, None] + 1e-8 * np.eye(n)
        usable = np.isfinite(gram).all((1, 2), keepdims=True)
        return np.linalg.cholesky(np.where(usable, gram, np.eye(n))).mT / unit[:, None, :n]

    def end(self, exact: int, ratio: float) -> tuple[Start, Array]:
        """The state after the last sample, to which many small generators are still to be added.

        The noise keeps a generator at the first `exact` ages, and at later ones that grow by this ratio. At the
        others it is a mean of two of those, and a small rest.
        """
        start, (batch, _, n, _) = self._start, self._powers.shape
        power, powers = self._powers[:, -1], self._powers[:, :-1]
        sources = np.concatenate([self._system.noise[:, :n], self._error[:, :n, None] * np.eye(n)], 2)
        count = powers.shape[1]
        knots = np.r_[np.arange(exact), exact - 1 + np.round(ratio ** np.arange(28))]
        knots = np.unique(np.minimum(knots, count - 1)).astype(int)
        shares = np.array([np.interp(np.arange(count), knots, row) for row in np.eye(len(knots))]).T
        others = np.setdiff1d(np.arange(count), knots)
        flat = powers.reshape(batch, count, -1)
        kept = flat[:, knots] * shares.sum(0)[:, None]
        rests = flat[:, others] - shares[others] @ flat[:, knots]

        def columns(matrices: Array) -> Array:
            by_rows = matrices.reshape(batch, -1, n, n).swapaxes(1, 2).reshape(batch, -1, n)
            return (by_rows @ sources).reshape(batch, n, -1)

        sizes = (np.abs(flat).sum(1) + np.abs(kept).sum(1)).reshape(batch, n, n)
        error = np.abs(power) @ self._first[..., None] + sizes @ (self._slip + 4 * SLACK * total(sources)[..., None])
        generators = np.concatenate([power @ start.generators, columns(kept)], 2)
        return Start(self._last, power @ start.ball, generators, error[..., 0] * (1 + SLACK)), columns(rests)


def at_times(timed: Array, times: Array) -> Array:
    """`timed @ τ`, with the sample as the first axis."""
    return (times @ timed.reshape(-1, times.shape[1]).T).reshape(len(times), *timed.shape[:-1])


def total(generators: Array) -> Array:
    """The sum of the sizes along the last axis."""
    *shape, width = generators.shape
    return (np.abs(generators).reshape(math.prod(shape), width) @ np.ones(width)).reshape(shape)
