"""The bounds of each node's affine loop over many samples, and of the differences between neighbours.

With P_j the powers of A as they are computed, a node's state is its centre, plus `P_j G ξ`, plus the sum of `P_i N w`
over the ages i of the signals w. That obeys the loop up to a rounding, which the dust takes. So a row is bounded by sums
of absolute values, which the worst signals attain. Those are linear in the amplitudes, which may be chosen afterwards.

The sums are taken in float32, with a bound on its rounding.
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
_SAMPLED, _CROOKED, _LONGEST = 6, 0.015, 100  # nodes; what a chord may miss of a mode; and its samples
_ENTRIES = 150_000  # of one product, which then stays near the processor


class Seen(NamedTuple):
    """Bounds on the rows at each node, and for each axis on the differences of the first rows along its edges.

    `sizes` bounds the sum of the sizes of all terms of a state.
    """

    rows: Bounds
    edges: list[Bounds]
    sizes: Array


class _Edges:
    """Of one axis, for its first `count` rows."""

    def __init__(self, axis: int, count: int, direct: Array) -> None:
        self.axis, self.count = axis, count
        self.summed = np.abs(direct)
        self.lower, self.upper = np.full(direct.shape[:-1], np.inf), np.full(direct.shape[:-1], -np.inf)


class Responses:
    """The samples are taken in `blocks`, each with the sums over the amplitudes that it ends with.

    `power` is the last P, `before` the one before it, and `peak` the largest sizes of their entries.
    """

    def __init__(
        self,
        layout: Layout,
        model: Model,
        start: Zonotopes,
        count: int,
        blocks: int,
        tick: Callable[[], None],
        steady: Array | None = None,
    ) -> None:
        """A centre that is taken to stand still has the rows `steady`."""
        self._layout, self._model, self._start, self.count = layout, model, start, count
        self._box = start.box
        self.N, grid, size = sources_of(layout, model), layout.grid, layout.law.size
        self.A = np.ascontiguousarray(model.C[:, layout.at["state"]])
        C, self._G, self._N = (own.astype(_REAL) for own in (model.C, start.generators, self.N))
        self._play = np.ascontiguousarray(start.play.transpose(1, 2, 0), _REAL)
        self._known = (np.arange(self.N.shape[2]) < layout.known).astype(_REAL)
        self._excess = 1 + _UNIT * (count + 2 * self._G.shape[2] + self.N.shape[2] + 8)
        direct = model.D.astype(_REAL)
        ends = [layout.at["state" if axis in grid.drifting else "mixed"].stop for axis in grid.axes]
        self._edges = [_Edges(axis, end, grid.along(direct[:, :end], axis)) for axis, end in zip(grid.axes, ends)]
        self._summed, self._blocks = np.abs(direct), list[tuple[Array, Array, Array]]()
        self.power = self.before = np.tile(np.eye(size), (grid.count, 1, 1))
        self.peak, self._total, self._far = 0 * self.power, 0 * self.power, np.abs(start.centre)
        lower = upper = None
        for k, rows in enumerate(centres(layout, model, start.centre, count) if steady is None else [steady] * count):
            if not k % 16:
                tick()
            R = C @ self.power.astype(_REAL)
            radius = self._sample(R, rows)
            lower = rows - radius if lower is None else np.minimum(lower, rows - radius)
            upper = rows + radius if upper is None else np.maximum(upper, rows + radius)
            if (k + 1) * blocks // count > k * blocks // count:
                self._blocks.append((lower, upper, self._summed[..., layout.known :].astype(float)))
                lower = upper = None
            self.centre = rows[:, layout.at["state"]]
            self._advance(R, k + 1 < count)

    def _sample(self, R: Array, centre: Array) -> Array:
        """The radius of each row, but for the sources with amplitudes."""
        grid, G, first = self._layout.grid, self._G, max((own.count for own in self._edges), default=0)
        radius = _weighed(self._summed, self._known)
        if G.shape[2]:
            X, ones = R[:, :first] @ G, np.ones(G.shape[2], _REAL)
            olds = [_weighed(_absolute(grid.along(X[:, : own.count], own.axis)), ones) for own in self._edges]
            radius[:, :first] += _weighed(_absolute(X), ones)
            play, step = X @ self._play, max(_ENTRIES // (R.shape[1] * G.shape[2]), 1)
            for k in range(0, len(R), step):
                radius[k : k + step, first:] += _weighed(_absolute(R[k : k + step, first:] @ G[k : k + step]), ones)
        for k, own in enumerate(self._edges):
            reach = _weighed(own.summed, self._known)
            if G.shape[2]:
                reach += olds[k] + grid.ends(play[:, : own.count, k], own.axis)[0]
            middle, reach = grid.along(centre[:, : own.count], own.axis), reach * self._excess
            np.minimum(own.lower, middle - reach, out=own.lower)
            np.maximum(own.upper, middle + reach, out=own.upper)
        return radius * self._excess

    def _advance(self, R: Array, further: bool) -> None:
        sizes = np.abs(self.power)
        self._total += sizes
        np.maximum(self.peak, sizes, out=self.peak)
        np.maximum(self._far, np.abs(self.centre), out=self._far)
        self.before, self.power = self.power, self.A @ self.power
        if further:
            T = R @ self._N
            for own in self._edges:
                own.summed += _absolute(self._layout.grid.along(T[:, : own.count], own.axis))
            self._summed += _absolute(T)

    def seen(self, amplitudes: Array, more: tuple[Array, Array] | None = None) -> Seen:
        """`more` bounds a further term at each node: in the rows, and in the sizes."""
        layout, model, grid = self._layout, self._model, self._layout.grid
        own = amplitudes[:, layout.kinds]
        every = np.hstack([np.ones((grid.count, layout.known)), own])
        first = self._box
        terms = applied(np.maximum(self.peak, np.abs(self.power)), first) + applied(self._total, applied(np.abs(self.N), every))
        slack = self.slack(amplitudes) + _UNIT * (3 * layout.law.size + 12) * applied(np.abs(model.C), terms)
        slack += _UNIT * applied(np.abs(model.D), every) + _LEAST * self._underflow(first, every)
        if more:
            slack, terms = slack + more[0], terms + more[1]
        radii = [applied(summed, own) * self._excess + slack for _, _, summed in self._blocks]
        lower = np.min([block[0] - radius for block, radius in zip(self._blocks, radii)], 0)
        upper = np.max([block[1] + radius for block, radius in zip(self._blocks, radii)], 0)
        edges = []
        for one in self._edges:
            before, after = grid.ends(own, one.axis)
            summed = grid.ends(self.gains[:, : one.count], one.axis)[0]
            radius = applied(one.summed[..., layout.known :], after) + applied(summed, np.abs(after - before))
            radius = radius * self._excess + sum(grid.ends(slack[:, : one.count], one.axis))
            edges.append(Bounds(one.lower, one.upper).widened(radius))
        return Seen(Bounds.outward(lower, upper), edges, self._far + terms)

    @property
    def gains(self) -> Array:
        """From each source with an amplitude to each row, at the last sample."""
        return self._blocks[-1][2]

    def slack(self, amplitudes: Array) -> Array:
        slack = self._model.slack
        return slack[..., 0] + applied(slack[..., 1:], amplitudes[:, : self._layout.lines])

    def _underflow(self, box: Array, amplitudes: Array) -> Array:
        """Each entry of each factor, product and sum may lose the least float32, times all that it is multiplied by."""
        sizes = [np.abs(own).sum(tuple(range(1, own.ndim))) for own in (self._model.C, self.peak, self.N, box, amplitudes)]
        counts = self.count * (self._layout.law.size + self.N.shape[2] + self._G.shape[2]) ** 2
        return counts * ((1 + sizes[0]) * (1 + sizes[1]) * (1 + sizes[2] + sizes[3]) * (1 + sizes[4]))[:, None]

    def fresh(self, amplitudes: Array) -> tuple[list[Array], Array]:
        """What the signals add to the last state: generators for each of the `knots`, and a box.

        At any other age, a source's generator is a mean of those at the two nearest knots, and a small rest.
        """
        layout = self._layout
        column = self.N * np.hstack([np.ones((len(amplitudes), layout.known)), amplitudes[:, layout.kinds]])[:, None]
        N, power, found, weights, lost = column, np.eye(column.shape[1]), [column], [1.0], 0 * column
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
    rates = np.log(np.linalg.eigvals(some).ravel() + (1e-9 + 0j))
    knots = [0]
    while (age := knots[-1]) < count - 1:
        bend = (np.exp(np.minimum(rates.real, 0) * age) * np.square(np.abs(rates).clip(0, 3))).max()
        knots.append(min(age + int(np.clip(np.sqrt(8 * _CROOKED / (bend + 1e-12)), 1, min(1 + age, _LONGEST))), count - 1))
    return knots


def _absolute(values: Array) -> Array:
    return np.abs(values, out=values)


def _weighed(values: Array, weights: Array) -> Array:
    """Along the last axis."""
    return (values.reshape(-1, len(weights)) @ weights).reshape(values.shape[:-1])
