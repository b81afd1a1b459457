"""The set that the loop stays in while its target stands still. It has one model for all time, with fixed amplitudes.

A node's state is its centre, plus the sum of `P_j N w` over the last `horizon − 1` samples, plus `P_t b` for some t and
some b in its *box*. The first sum stays in its set if the dust has room for the term that leaves it, and the second
if `P_horizon` maps the box into itself.

A run arrives by taking this model for a whole dwell. What it had before is then in the box, and the rest is such a sum.
The run may have further sides in front, along which the model is the same. The interpolation along those is one node.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds
from ..numbers import Rejected
from ..plant.tables import Table
from .law import Map
from .leap import Leap, examined, with_shape
from .model import Guess, Layout, Modeller, Signals, with_drifts
from .responses import Responses, knots_of
from .zonotopes import Zonotopes, merged

_NAMES = "factors_lower", "factors_upper", "clips_lower", "clips_upper", "offsets", "amplitudes", "box"
_BLOCKS = 8
_KNOTS_AT_ONCE = 8


class RestSet(NamedTuple):
    """What the certificate holds, for each node."""

    guess: Guess
    amplitudes: Array
    box: Array

    def as_table(self) -> Table:
        parts = *self.guess.factors, *self.guess.clips, self.guess.offsets, self.amplitudes, self.box
        return {name: part.tolist() for name, part in zip(_NAMES, parts)}

    @staticmethod
    def read(table: Table, layout: Layout) -> "RestSet":
        widths = [len(layout.moving)] * 2 + [layout.clips] * 2 + [layout.sums, layout.lines + layout.law.size, layout.law.size]
        parts = [np.array(table[name], float) for name in _NAMES]
        fits = len(table) == len(_NAMES) and [part.shape for part in parts] == [(layout.grid.count, k) for k in widths]
        if not (fits and all(np.isfinite(part).all() for part in parts) and min(parts[5].min(), parts[6].min()) > 0):
            raise Rejected("the rest set does not fit the loop")
        return RestSet(Guess(Bounds(*parts[:2]), Bounds(*parts[2:4]), parts[4]), *parts[5:])


class Rest:
    def __init__(
        self, layout: Layout, signals: Signals, maps: Map, guess: Guess, horizon: int, tick: Callable[[], None]
    ) -> None:
        self.layout, self._horizon, self._tick = layout, horizon, tick
        model, state = Modeller(layout, signals, maps).model(guess), layout.at["state"]
        A, forcing = model.C[:, state], model.forcing[:, 0, state]
        self.centre = _steady(A, forcing)
        model = with_drifts(layout, model, self.centre)
        self.model = with_shape(layout, model, self._shape(A, model.D[:, state, : layout.known]), 0 * guess.factors.lower)
        rows = (self.model.C @ self.centre[..., None])[..., 0] + self.model.forcing[:, 0]
        self._miss = np.abs(rows[:, state] - self.centre) * (1 + SLACK)
        point = Zonotopes.of(layout.grid, self.centre, A[..., :0])
        self.responses = Responses(layout, self.model, point, horizon, 1, tick, rows)

    def _shape(self, A: Array, N: Array) -> Array:
        ages = np.diff(knots_of(A, self._horizon)).tolist()
        powers, columns = {age: np.linalg.matrix_power(A, age) for age in set(ages)}, [N]
        for age in ages:
            columns.append(powers[age] @ columns[-1])
        return np.concatenate([own * age for own, age in zip(columns, [1, *ages])], 2)

    def resting(self, amplitudes: Array, box: Array) -> Leap:
        """Its demands are those for staying in the set."""
        layout, responses = self.layout, self.responses
        found = examined(layout, self.model, responses, amplitudes, box)
        every = np.hstack([np.ones((len(box), layout.known)), amplitudes[:, layout.kinds]])
        leaving = (np.abs(responses.before @ responses.N) @ every[..., None])[..., 0] + SLACK * found.seen.sizes
        needed = found.demands.amplitudes.copy()
        needed[:, layout.lines :] = (needed[:, layout.lines :] + leaving + self._miss) * (1 + SLACK)
        return found._replace(demands=found.demands._replace(amplitudes=needed))

    def returned(self, box: Array) -> Array:
        """The box after the horizon."""
        return (np.abs(self.responses.power) @ box[..., None])[..., 0] * (1 + SLACK)

    def arrival(self, layout: Layout, sets: Zonotopes, dwell: int) -> "Arrival":
        """`layout` is this one, on the run's grid."""
        places = np.arange(layout.grid.count) % self.layout.grid.count
        model = _taken(self.model, places)
        responses = Responses(layout, model, sets, dwell, min(dwell, _BLOCKS), self._tick)
        left = np.abs(responses.centre - self.centre[places]) + np.abs(responses.power @ sets.generators).sum(2)
        return Arrival(layout, model, responses, places, left * (1 + SLACK) + SLACK * layout.sizes)

    def sets(self, amplitudes: Array, box: Array, most: int) -> Zonotopes:
        """They hold the rest set, for a run to begin in."""
        grid = self.layout.grid
        fresh, lost = self.responses.fresh(amplitudes)
        found = Zonotopes.of(grid, self.centre, fresh[0][..., :0])
        for first in range(0, len(fresh), _KNOTS_AT_ONCE):
            found, rest = merged(grid, found.plus(np.concatenate(fresh[first : first + _KNOTS_AT_ONCE], 2)), most)
            lost = lost + rest
        old = (self.responses.peak @ box[..., None])[..., 0]
        return found.boxed((lost + old) * (1 + SLACK * self._horizon) + 4 * SLACK * self.layout.sizes)


class Arrival(NamedTuple):
    """`places` are the rest set's nodes for those of the run. `left` is the box of what the run had before the dwell."""

    layout: Layout
    model: Any
    responses: Responses
    places: Array
    left: Array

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
