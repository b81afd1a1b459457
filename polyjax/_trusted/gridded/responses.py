"""The bounds of each node's affine loop over many samples, and of the differences between neighbours.

With P_j the powers of A as they are computed, a node's state is its centre, plus `P_j G ξ`, plus the sum of `P_i N w`
over the ages i of the signals w. That obeys the loop up to a rounding, which the dust takes. So a row is bounded by
sums of absolute values, which the worst signals attain. They are taken in float32, with a bound on its rounding.

The sums are linear in the amplitudes, which may be chosen afterwards. Each sample counts the *likely* ones. What the
chosen ones have beyond those counts as at the last sample, where its sums are largest.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds
from .intervals import applied
from .model import Layout, Model, centres, sources_of
from .zonotopes import Zonotopes

_REAL, _UNIT, _LEAST = np.float32, 2.0**-23, 2.0**-120
_UNLIKELY, _NONE = 0.01, 1e-15  # of the largest, any amplitude is taken to be at least; and a largest that is none
_SAMPLED, _CROOKED, _LONGEST = 6, 0.015, 100  # nodes; what a chord may miss of a mode; and its samples
_ENTRIES = 150_000  # of one product, which then stays near the processor


class Seen(NamedTuple):
    """Bounds on the rows at each node, and for each axis on the differences of the first rows along its edges.

    `sizes` bounds the sum of the sizes of all terms of a state.
    """

    rows: Bounds
    edges: list[Bounds]
    sizes: Array


class More(NamedTuple):
    """Bounds on the size of a further term of the state, in each of those."""

    rows: Array
    edges: list[Array]
    sizes: Array


class _Sums:
    """For some rows: the sums for each source so far, and the hull of their bounds."""

    def __init__(self, direct: Array) -> None:
        self.summed = np.abs(direct)
        self.lower, self.upper = np.full(direct.shape[:-1], np.inf), np.full(direct.shape[:-1], -np.inf)

    def take(self, middle: Array, radius: Array) -> None:
        np.minimum(self.lower, middle - radius, out=self.lower)
        np.maximum(self.upper, middle + radius, out=self.upper)


class Responses:
    """`power` is the last P, after `before`. A centre that is taken to stand still has the rows `steady`."""

    def __init__(
        self,
        layout: Layout,
        model: Model,
        start: Zonotopes,
        count: int,
        likely: Array,
        tick: Callable[[], None],
        steady: Array | None = None,
    ) -> None:
        self._layout, self._model, self._box, self.count = layout, model, start.box, count
        grid, likely = layout.grid, self.of_sources(np.nan_to_num(likely, posinf=0))
        counted = likely.max(0) > _NONE
        counted[layout.known :][: layout.clips] = False
        self._units, self._counted = (
            np.where(counted, np.maximum(likely, _UNLIKELY * likely.max(0)), 1),
            counted.astype(_REAL),
        )
        self.A, self.N = np.ascontiguousarray(model.C[:, layout.at["state"]]), sources_of(layout, model)
        C, self._G = model.C.astype(_REAL), start.generators.astype(_REAL)
        self._N, direct = ((own * self._units[:, None]).astype(_REAL) for own in (self.N, model.D))
        self._play = np.ascontiguousarray(start.play.transpose(1, 2, 0), _REAL)
        self._excess = np.float64(1 + _UNIT * (count + 2 * self._G.shape[2] + self.N.shape[2] + 8))
        self._rows = _Sums(direct)
        self._edges = [_Sums(grid.along(direct[:, :end], axis)) for axis, end in zip(grid.axes, layout.on_edges)]
        self.power = self.before = np.tile(np.eye(layout.law.size), (grid.count, 1, 1))
        self._peak, self._total, self._far = 0 * self.power, 0 * self.power, np.abs(start.centre)
        for k, rows in enumerate(centres(layout, model, start.centre, count) if steady is None else [steady] * count):
            if not k % 16:
                tick()
            R, self.centre = C @ self.power.astype(_REAL), rows[:, layout.at["state"]]
            self._sample(R, rows)
            self._advance(R, k + 1 < count)
        np.maximum(self._peak, np.abs(self.power), out=self._peak)

    def of_sources(self, amplitudes: Array) -> Array:
        """Those of the signals and drifts are in the model."""
        return np.hstack([np.ones((len(amplitudes), self._layout.known)), amplitudes[:, self._layout.kinds]])

    def _sample(self, R: Array, centre: Array) -> None:
        grid, G, ends = self._layout.grid, self._G, self._layout.on_edges
        radius, reaches = (
            _weighed(self._rows.summed, self._counted),
            [_weighed(own.summed, self._counted) for own in self._edges],
        )
        if G.shape[2]:
            first, ones = max(ends, default=0), np.ones(G.shape[2], _REAL)
            X = R[:, :first] @ G
            for reach, axis, end in zip(reaches, grid.axes, ends):
                reach += _weighed(_absolute(grid.along(X[:, :end], axis)), ones)
            radius[:, :first] += _weighed(_absolute(X), ones)
            play, step = X @ self._play, max(_ENTRIES // (R.shape[1] * G.shape[2]), 1)
            for k, (reach, axis, end) in enumerate(zip(reaches, grid.axes, ends)):
                reach += grid.ends(play[:, :end, k], axis)[0]
            for k in range(0, len(R), step):
                radius[k : k + step, first:] += _weighed(_absolute(R[k : k + step, first:] @ G[k : k + step]), ones)
        self._rows.take(centre, radius * self._excess)
        for own, reach, axis, end in zip(self._edges, reaches, grid.axes, ends):
            own.take(grid.along(centre[:, :end], axis), reach * self._excess)

    def _advance(self, R: Array, further: bool) -> None:
        sizes, layout = np.abs(self.power), self._layout
        self._total += sizes
        np.maximum(self._peak, sizes, out=self._peak)
        np.maximum(self._far, np.abs(self.centre), out=self._far)
        self.before, self.power = self.power, self.A @ self.power
        if further:
            T = R @ self._N
            for own, axis, end in zip(self._edges, layout.grid.axes, layout.on_edges):
                own.summed += _absolute(layout.grid.along(T[:, :end], axis))
            self._rows.summed += _absolute(T)

    def seen(self, amplitudes: Array, more: More | None = None) -> Seen:
        layout, model, grid, every = self._layout, self._model, self._layout.grid, self.of_sources(amplitudes)
        shares, summed = every / self._units, self._rows.summed
        terms = applied(self._peak, self._box) + applied(self._total, applied(np.abs(self.N), every))
        slack = self.slack(amplitudes) + _UNIT * (2 * layout.law.size + 12) * applied(np.abs(model.C), terms)
        slack += _UNIT * applied(np.abs(model.D), every) + self._underflow(every + shares)
        more = more or More(0 * slack, [0 * own.lower for own in self._edges], 0 * terms)
        beyond, edges = np.maximum(shares * (1 + SLACK) - self._counted, 0), []
        for own, further, axis, end in zip(self._edges, more.edges, grid.axes, layout.on_edges):
            change = np.abs(grid.along(shares, axis)) + SLACK * sum(grid.ends(shares, axis))
            radius = applied(own.summed, grid.ends(beyond, axis)[1]) + applied(
                grid.ends(summed[:, :end], axis)[0], change
            )
            radius = radius * self._excess + sum(grid.ends(slack[:, :end], axis)) + further
            edges.append(Bounds(own.lower, own.upper).widened(radius))
        rows = Bounds(self._rows.lower, self._rows.upper).widened(
            applied(summed, beyond) * self._excess + slack + more.rows
        )
        return Seen(rows, edges, self._far + terms + more.sizes)

    @property
    def gains(self) -> Array:
        """From each source to each row, at the last sample."""
        return self._rows.summed / self._units[:, None]

    def slack(self, amplitudes: Array) -> Array:
        slack = self._model.slack
        return slack[..., 0] + applied(slack[..., 1:], amplitudes[:, : self._layout.lines])

    def _underflow(self, amplitudes: Array) -> Array:
        """Each entry of each factor, product and sum may lose the least float32, times all that it is multiplied by."""
        parts = self._model.C, self._peak, self._N, self._box, amplitudes
        C, P, N, G, a = (1 + np.abs(own).reshape(len(own), -1).sum(1, dtype=float) for own in parts)
        counts = self.count * (self._layout.law.size + self.N.shape[2] + self._G.shape[2]) ** 2
        return (_LEAST * counts * C * P * (N + G) * a)[:, None]

    def fresh(self, amplitudes: Array) -> tuple[list[Array], Array]:
        """What the signals add to the last state: generators for some ages, which are the knots, and a box.

        At any other age, a source's generator is a mean of those at the two nearest knots, and a small rest.
        """
        N = self.N * self.of_sources(amplitudes)[:, None]
        power, found, weights, lost = np.eye(N.shape[1]), [N], [1.0], 0 * N
        for first, last in pairwise(knots_of(self.A, self.count)):
            between = []
            for _ in range(first, last):
                power = self.A @ power
                between.append(power @ N)
            rise = between[-1] - found[-1]
            for k, own in enumerate(between[:-1], 1):
                own -= found[-1] + k / (last - first) * rise
                lost += _absolute(own)
            weights[-1] += (last - first - 1) / 2
            weights.append((last - first + 1) / 2)
            found.append(between[-1])
        return [own * weight for own, weight in zip(found, weights)], lost.sum(2) * (1 + SLACK * self.count)


def knots_of(A: Array, count: int) -> list[int]:
    """Ages between which the modes that are left are about straight. Any would be sound."""
    some = np.nan_to_num(A[np.arange(_SAMPLED) * (len(A) - 1) // (_SAMPLED - 1)], posinf=0, neginf=0)
    rates, knots = np.log(np.linalg.eigvals(some).ravel() + (1e-9 + 0j)), [0]
    while (age := knots[-1]) < count - 1:
        bend = (np.exp(np.minimum(rates.real, 0) * age) * np.square(np.abs(rates).clip(0, 3))).max()
        longest = min(1 + age, _LONGEST, count - 1 - age)
        knots.append(age + int(np.clip(np.sqrt(8 * _CROOKED / (bend + 1e-12)), 1, longest)))
    return knots


def _absolute(values: Array) -> Array:
    return np.abs(values, out=values)


def _weighed(values: Array, weights: Array) -> Array:
    """Along the last axis."""
    return (values.reshape(-1, len(weights)) @ weights).reshape(values.shape[:-1])
