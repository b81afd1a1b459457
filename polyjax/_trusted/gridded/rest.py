"""The set that the loop stays in while its target stands still. It has one model for all time, with fixed amplitudes.

A node's state is its centre, plus the sum of `P_j N w` over the last `horizon − 1` samples, plus `P_t T b` for some t
and some b in its *box*. The sum stays in its set if the dust has room for the term that leaves it. The last term does
if `P_horizon` maps the box into itself. The *basis* T is the same at all nodes. So the interpolation of any such b is
also that of one share of each box, and whenever t is zero, the nodes take those in place of their own.

A run arrives by taking this model for a whole dwell. What it had before is then in the box, and the rest is such a sum.
The run may have further sides in front, along which the model is the same. The interpolation along those is one node.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds
from ..numbers import Rejected
from ..plant.tables import Table
from .intervals import applied
from .law import Map
from .leap import Leap, examined, with_shape
from .model import Guess, Layout, Modeller, Signals, sources_of, with_drifts
from .responses import More, Responses, knots_of
from .zonotopes import Zonotopes, merged

_NAMES = "factors_lower", "factors_upper", "clips_lower", "clips_upper", "offsets", "amplitudes", "box", "basis"
_KNOTS_AT_ONCE = 8


class RestSet(NamedTuple):
    """What the certificate holds, for each node."""

    guess: Guess
    amplitudes: Array
    box: Array
    basis: Array  # for all of them

    def as_table(self) -> Table:
        parts = *self.guess.factors, *self.guess.clips, self.guess.offsets, self.amplitudes, self.box, self.basis
        return {name: part.tolist() for name, part in zip(_NAMES, parts)}

    @staticmethod
    def read(table: Table, layout: Layout) -> "RestSet":
        widths = (
            [len(layout.moving)] * 2
            + [layout.clips] * 2
            + [layout.sums, layout.lines + layout.law.size, layout.law.size]
        )
        parts = [np.array(table[name], float) for name in _NAMES]
        fits = len(table) == len(_NAMES) and [part.shape for part in parts] == [
            *((layout.grid.count, k) for k in widths),
            (layout.law.size,) * 2,
        ]
        if not (fits and all(np.isfinite(part).all() for part in parts) and min(parts[5].min(), parts[6].min()) > 0):
            raise Rejected("the rest set does not fit the loop")
        return RestSet(Guess(Bounds(*parts[:2]), Bounds(*parts[2:4]), parts[4]), *parts[5:])


class Leftovers:
    """Bounds on `P_t T` within the horizon: in the rows, in their differences, in the state, and in the basis."""

    def __init__(
        self, layout: Layout, C: Array, A: Array, basis: Array, horizon: int, tick: Callable[[], None]
    ) -> None:
        scale = np.abs(basis).sum(1)
        self.basis, self._inverse = basis, np.linalg.pinv(np.nan_to_num(basis / scale[:, None])) / scale
        slip = np.abs(np.eye(len(basis)) - self._inverse @ basis) + SLACK * np.abs(self._inverse) @ np.abs(basis)
        self._slip = 2 * slip.sum() if slip.sum() < 0.25 else np.nan
        both, own = np.concatenate([C, np.broadcast_to(self._inverse, A.shape)], 1), np.broadcast_to(basis, A.shape)
        peak, self.sizes = np.zeros(both.shape), np.abs(own)
        self._grid = grid = layout.grid
        self._edges = [0 * grid.along(C[:, :count], axis) for axis, count in zip(grid.axes, layout.on_edges)]
        for k in range(horizon):
            if not k % 64:
                tick()
            rows = both @ own
            for axis, count, edges in zip(grid.axes, layout.on_edges, self._edges):
                np.maximum(edges, np.abs(grid.along(rows[:, :count], axis)), out=edges)
            np.maximum(peak, np.abs(rows, out=rows), out=peak)
            own = A @ own
            np.maximum(self.sizes, np.abs(own), out=self.sizes)
        self._rounding = SLACK * np.abs(both) @ self.sizes
        peak += self._rounding
        self.rows, self._peak, self._last = peak[:, : C.shape[1]], peak[:, C.shape[1] :], own

    def seen(self, box: Array) -> More:
        grid, edges = self._grid, []
        for axis, own in zip(grid.axes, self._edges):
            (first, second), count = grid.ends(box, axis), own.shape[-2]
            found = applied(own + sum(grid.ends(self._rounding[:, :count], axis)), second)
            edges.append(
                (found + applied(grid.ends(self.rows[:, :count], axis)[0], np.abs(second - first))) * (1 + SLACK)
            )
        return More(applied(self.rows, box) * (1 + SLACK), edges, applied(self.sizes, box))

    def box_of(self, generators: Array, error: Array) -> Array:
        """In the basis, for the sum of some generators and a box. For any W, `b = W T b + (I − W T) b`."""
        error = error + SLACK * np.abs(generators).sum(2)
        return self._solved(np.abs(self._inverse @ generators).sum(2) + error @ np.abs(self._inverse).T)

    def _solved(self, box: Array) -> Array:
        return (box + self._slip * box.max(1, keepdims=True)) * (1 + 2 * SLACK)

    def returned(self, box: Array) -> Array:
        """After the horizon."""
        return self.box_of(self._last * box[:, None], 0 * box)

    def generators(self, box: Array) -> Array:
        """For any t. The nodes may take one share of each of their boxes, as in `Zonotopes.boxed`."""
        return self.basis * self._solved(applied(self._peak, box))[:, None]


class Rest:
    def __init__(
        self,
        layout: Layout,
        signals: Signals,
        maps: Map,
        guess: Guess,
        likely: Array,
        horizon: int,
        tick: Callable[[], None],
    ) -> None:
        self.layout, self._likely, self._horizon, self._tick = layout, likely, horizon, tick
        model, state = Modeller(layout, signals, maps).model(guess), layout.at["state"]
        A, forcing = model.C[:, state], model.forcing[:, 0, state]
        self.centre = _steady(A, forcing)
        model = with_drifts(layout, model, self.centre)
        self.shape = self._shape(A, sources_of(layout, model)[..., : layout.known])
        self.model = with_shape(layout, model, self.shape, 0 * guess.factors.lower)
        rows = (self.model.C @ self.centre[..., None])[..., 0] + self.model.forcing[:, 0]
        self._miss = np.abs(rows[:, state] - self.centre) * (1 + SLACK)
        point = Zonotopes.of(layout.grid, self.centre, A[..., :0])
        self.responses = Responses(layout, self.model, point, horizon, likely, tick, rows)

    def _shape(self, A: Array, N: Array) -> Array:
        """Generators for about the set, but for what the lines miss."""
        ages = np.diff(knots_of(A, self._horizon)).tolist()
        powers, columns = {age: np.linalg.matrix_power(A, age) for age in set(ages)}, [N]
        for age in ages:
            columns.append(powers[age] @ columns[-1])
        return np.concatenate([own * age for own, age in zip(columns, [1, *ages])], 2)

    def leftovers(self, basis: Array) -> Leftovers:
        return Leftovers(self.layout, self.model.C, self.responses.A, basis, self._horizon, self._tick)

    def resting(self, amplitudes: Array, leftovers: Leftovers, box: Array) -> Leap:
        """Its demands are those for staying in the set."""
        layout, responses = self.layout, self.responses
        found = examined(layout, self.model, responses, amplitudes, leftovers.seen(box))
        leaving = (
            applied(np.abs(responses.before @ responses.N), responses.of_sources(amplitudes)) + SLACK * found.seen.sizes
        )
        needed = found.demands.amplitudes.copy()
        needed[:, layout.lines :] = (needed[:, layout.lines :] + leaving + self._miss) * (1 + SLACK)
        return found._replace(demands=found.demands._replace(amplitudes=needed))

    def arrival(self, layout: Layout, sets: Zonotopes, dwell: int) -> "Arrival":
        """`layout` is this one, on the run's grid."""
        places = np.arange(layout.grid.count) % self.layout.grid.count
        model = _taken(self.model, places)
        responses = Responses(layout, model, sets, dwell, self._likely[places], self._tick)
        left = np.concatenate(
            [(responses.centre - self.centre[places])[..., None], responses.power @ sets.generators], 2
        )
        return Arrival(layout, model, responses, places, left)

    def sets(self, amplitudes: Array, leftovers: Leftovers, box: Array, most: int) -> Zonotopes:
        """They hold the rest set, for a run to begin in."""
        grid, rows = self.layout.grid, self.model.C[:, self.layout.felt]
        fresh, lost = self.responses.fresh(amplitudes)
        found = Zonotopes.of(grid, self.centre, fresh[0][..., :0])
        for first in range(0, len(fresh), _KNOTS_AT_ONCE):
            found, rest = merged(grid, found.plus(np.concatenate(fresh[first : first + _KNOTS_AT_ONCE], 2)), most, rows)
            lost = lost + rest
        lost = lost * (1 + SLACK * self._horizon) + 4 * SLACK * self.layout.sizes
        return found.plus(leftovers.generators(box)).boxed(lost)


class Arrival(NamedTuple):
    """`places` are the rest set's nodes for those of the run. `left` has generators for what the run had before."""

    layout: Layout
    model: Any
    responses: Responses
    places: Array
    left: Array

    def box(self, leftovers: Leftovers) -> Array:
        return leftovers.box_of(self.left, SLACK * self.layout.sizes)

    def leap(self, amplitudes: Array) -> Leap:
        return examined(self.layout, self.model, self.responses, amplitudes[self.places])


def _steady(A: Array, forcing: Array) -> Array:
    """Any point would be sound."""
    try:
        return np.linalg.solve(np.eye(A.shape[1]) - A, forcing[..., None])[..., 0]
    except np.linalg.LinAlgError:
        return forcing + np.nan


def _taken(tree: Any, places: Array) -> Any:
    """Of tuples of arrays, each with a row for each node."""
    if isinstance(tree, np.ndarray):
        return tree[places]
    parts = [_taken(part, places) for part in tree]
    return type(tree)(*parts) if hasattr(tree, "_fields") else tuple(parts)
