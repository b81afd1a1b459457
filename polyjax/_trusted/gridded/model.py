"""One sample of each node's affine loop. Its rows are `C z + forcing + D (amplitudes · signals)`, give or take a slack.

The *amplitudes* are those of what the lines miss: of each clip, of each sum of atoms, and of each entry of the next
state. That last is the *dust*, which takes the slack of the next state, and what drifting constants add to it.

Under a zero-order hold, a sample is cut into parts, as in `follow/flow.py`. Each has its own mean of each sum's signal.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds
from ..follow.exponential import integral
from ..follow.written import WrittenPlant
from .atoms import Atoms
from .gaps import clip_knots
from .grid import Grid
from .law import Law, Map
from .taylor import Expansion, Squares, expanded

_ROOM = 16.0  # times its envelope, a node's state may be
_ROUNDING = 8 * SLACK  # of the sizes of all terms, for all stages of a sample together


class Signals(NamedTuple):
    """The law's signals at each node. Within the radius, they may jump. `rests` bounds the true rest of the source."""

    centre: Array
    radius: Array
    rests: Array


class Guess(NamedTuple):
    """Of the ranges of the moving factors and of the clips' arguments, and of the middle of what each line misses."""

    factors: Bounds
    clips: Bounds
    offsets: Array


class Layout:
    """Where a model has its rows and its sources. `live` are the signals that have a radius.

    Each of the `points` of a sample has rows for the moving factors, for the lines of the `mixed` arguments, and for
    the plant's other states and taps.
    """

    def __init__(self, plant: WrittenPlant, atoms: Atoms, law: Law, grid: Grid, signals: Signals, parts: int) -> None:
        self.plant, self.atoms, self.law, self.grid = plant, atoms, law, grid
        live = np.asarray(signals.radius.any(0))
        self.live = np.flatnonzero(live)
        self.flows = plant.discretization == "zoh"
        self.parts = parts if self.flows else 1
        self.points = self.parts + self.flows
        self.own = plant.states + len(plant.taps)
        self.held = slice(law.at["loads"].start, law.at["constants"].stop)
        self.moving = np.flatnonzero(atoms.factors[:, np.r_[np.ones(self.own, bool), live[self.held]]].any(1))
        self.mixed = atoms.mixed(self.moving)
        self.clips, self.sums = len(law.limits.lower), len(atoms.sums)
        acting = [np.arange(plant.inputs)]
        if plant.history and plant.rows.matrix[:, plant.states :].any():  # as it is sent, and as it arrives
            acting.append(np.array([min(d for i, d in plant.taps if i == j) * plant.inputs + j for j in acting[0]]))
        self.acting = acting
        plain = atoms.factors[self.moving]
        plain = plain[(np.count_nonzero(plain, 1) == 1) & (plain.sum(1) == 1)]
        self.others = np.flatnonzero(~plain[:, : self.own].any(0))  # the states and taps that are no factors
        self.places = np.vstack([atoms.factors[self.moving], np.eye(len(atoms.linear.T))[self.others]])
        self.variables = (self.places[:, None] == np.eye(len(atoms.linear.T))[: self.own]).all(2).argmax(0)
        sizes = {"clips": self.clips, "factors": self.points * len(self.moving), "mixed": self.points * len(self.mixed)}
        sizes |= {
            "state": law.size,
            "others": self.points * len(self.others),
            "limits": len(acting) * len(plant.rows.matrix),
        }
        ends = np.cumsum([0, *sizes.values(), len(plant.tracked)]).tolist()
        self.at = {name: slice(first, end) for name, first, end in zip([*sizes, "tracked"], ends, ends[1:])}
        self.at["squares"] = slice(ends[-1], None)
        self.on_edges = [
            self.at["state" if axis in grid.drifting else "mixed"].stop for axis in grid.axes
        ]  # so many rows
        self.felt = slice(self.clips + len(self.moving))  # the rows of the clips, and of the factors at first
        self.known = len(self.live) + len(grid.drifting)
        self.lines = self.clips + self.sums
        sums = np.tile(np.arange(self.clips, self.lines), self.parts)
        self.kinds = np.r_[: self.clips, sums, self.lines : self.lines + law.size].astype(int)  # of the other sources
        self.sizes = _ROOM * law.envelope.size[0] + TINY


class Tube(NamedTuple):
    """The plant is within `sway @ |its line| + stray @ (1, amplitudes of sums)` of the chord of each part."""

    slopes: Array
    constant: Array
    sway: Array
    stray: Array


class Model(NamedTuple):
    """Each array has a row for each node. `forcing` has one for each sample, or one for all.

    The sources are the live signals, the drifts, the clips, the sums in each part, and the dust. `slack` weighs 1 and
    the amplitudes of the lines. The next state is its rows and the dust, less `drifts` times the point's moves.
    """

    C: Array
    forcing: Array
    D: Array
    slack: Array
    signals: Signals
    guess: Guess
    clip_lines: tuple[Array, Array]
    expansion: Expansion
    tube: Tube
    reach: Array  # the most that the states and taps may be within a sample
    drifts: Array
    squares: Squares


def centres(layout: Layout, model: Model, centre: Array, count: int) -> Iterator[Array]:
    """The rows at each sample, with all signals at zero."""
    for k in range(count):
        rows = (model.C @ centre[..., None])[..., 0] + model.forcing[:, k % model.forcing.shape[1]]
        centre = rows[:, layout.at["state"]]
        yield rows


def mixed_lines(layout: Layout, expansion: Expansion) -> Array:
    none = np.zeros((len(expansion.point), 0, len(layout.moving)))
    slopes = [term.slopes for step in expansion.steps for term in step.arguments]
    return np.concatenate([none, *slopes], 1)[:, layout.mixed]


def sources_of(layout: Layout, model: Model) -> Array:
    """What each adds to the next state."""
    grid, N = layout.grid, model.D[:, layout.at["state"]].copy()
    N[..., len(layout.live) : layout.known] = -model.drifts * [grid.sides[k].drift for k in grid.drifting]
    N[..., -layout.law.size :] = np.eye(layout.law.size)
    return N


def with_drifts(layout: Layout, model: Model, state: Array) -> Model:
    """The slopes of this state from end to end of each drifting side. Any that are level along it are sound."""
    grid, shaped = layout.grid, layout.grid.shaped(state)
    slopes = [(shaped.take([-1], k) - shaped.take([0], k)) / np.ptp(grid.sides[k].nodes) for k in grid.drifting]
    return model._replace(drifts=np.stack([grid.flat(own) for own in slopes], 2)) if slopes else model


def with_squares(layout: Layout, model: Model, squares: Squares) -> Model:
    """With their rows at each point."""

    def extended(values: Array, rows: Array) -> Array:
        factors = values[:, layout.at["factors"]].reshape(len(values), layout.points, -1, values.shape[2])
        return np.concatenate([values, (rows[:, None] @ factors).reshape(len(values), -1, values.shape[2])], 1)

    if not squares.rows.size:
        return model._replace(squares=squares)
    C, D, forcing = (extended(own, squares.rows) for own in (model.C, model.D, model.forcing.mT))
    slack = extended(model.slack, np.abs(squares.rows) * (1 + SLACK))
    return model._replace(C=C, D=D, forcing=forcing.mT, slack=slack, squares=squares)


class _Rows(NamedTuple):
    """Weights on the state, the law's offsets, 1 and the sources but for the dust; and the slack."""

    weights: Array
    slack: Array

    def mapped(self, W: Array) -> "_Rows":
        return _Rows(W @ self.weights, np.abs(W) @ self.slack)

    def __add__(self, other: "_Rows") -> "_Rows":  # type: ignore[override]
        return _Rows(self.weights + other.weights, self.slack + other.slack)

    def part(self, places: slice | Array) -> "_Rows":
        return _Rows(self.weights[:, places], self.slack[:, places])


def _stacked(parts: list[_Rows]) -> _Rows:
    return _Rows(*(np.concatenate(own, 1) for own in zip(*parts)))


class Modeller:
    """For one leap, whose samples have the law's maps.

    Every slack begins with a share of the sizes of the terms, and grows by the sizes of the weights. That covers the
    rounding of all the products that follow.
    """

    def __init__(self, layout: Layout, signals: Signals, maps: Map) -> None:
        self._layout, self._signals = layout, signals
        nodes, size = layout.grid.count, layout.law.size
        count, end = maps.constant.shape[1], size + signals.centre.shape[1]
        self._one = size + count
        self._first = self._one + 1 + layout.known  # the first clip's source
        self._width = self._first + layout.clips + layout.parts * layout.sums
        middle = maps.weights[len(maps.weights) // 2]
        self._by_clips = middle[:, end:]
        self._offsets = maps.constant + (maps.weights[..., size:end] @ signals.centre.T).transpose(2, 0, 1)
        change, own = np.abs(maps.weights - middle).max(0), np.abs(signals.centre) + signals.radius
        rows = self._blank(count)
        rows.weights[..., :size], rows.weights[..., size : self._one] = middle[:, :size], np.eye(count)
        rows.weights[..., self._one + 1 :][..., : len(layout.live)] = (middle[:, size:end] * signals.radius[:, None])[
            ..., layout.live
        ]
        largest = np.abs(maps.weights).max(0)
        terms = np.abs(maps.constant).max(0) + largest[:, :size] @ layout.sizes + own @ largest[:, size:end].T
        rows.slack[..., 0] = maps.error.max(0) + _ROUNDING * terms
        first = size - signals.rests.shape[1]
        rows.slack[..., 0] += change[:, :first] @ maps.sizes[:first] + signals.rests @ change[:, first:size].T
        rows.slack[..., 0] += signals.radius @ change[:, size:end].T + change[:, end:] @ maps.sizes[end:]
        self._law = rows
        self._state = self._blank(size)
        self._state.weights[..., :size], self._state.slack[..., 0] = np.eye(size), _ROUNDING * layout.sizes
        every = self._blank(end - size)
        every.weights[..., self._one], every.slack[..., 0] = signals.centre, _ROUNDING * own
        every.weights[:, layout.live, self._one + 1 + np.arange(len(layout.live))] = signals.radius[:, layout.live]
        self._held = every.part(layout.held)
        inputs = np.abs(maps.constant).max(0) + largest @ maps.sizes
        inputs = np.tile(_ROOM * inputs[[layout.clips + j for j, _ in layout.plant.taps]] + TINY, (nodes, 1))
        self._sizes = np.hstack([np.tile(layout.sizes[: layout.plant.states], (nodes, 1)), inputs, own[:, layout.held]])

    def _blank(self, count: int) -> _Rows:
        nodes = self._layout.grid.count
        return _Rows(np.zeros((nodes, count, self._width)), np.zeros((nodes, count, 1 + self._layout.lines)))

    def model(self, guess: Guess) -> Model:
        layout, plant, size = self._layout, self._layout.plant, self._layout.law.size
        n, m, clips = plant.states, plant.inputs, layout.clips
        lines = clip_lines(layout.law.limits, guess.clips)
        law, x = self._clipped(*lines), self._state.part(slice(n))
        sent = _stacked([law.part(slice(clips, clips + m)), self._state.part(slice(n, n + plant.history * m))])
        held = _stacked([sent.part(np.array([delay * m + j for j, delay in plant.taps])), self._held])
        factors = layout.atoms.factors
        point = self._signals.centre[:, layout.held] @ factors[:, layout.own :].T
        point[:, layout.moving] = guess.factors.middle
        expansion = expanded(layout.atoms, point, layout.moving, guess.factors.upper - point[:, layout.moving])
        passed, tube = self._passed(expansion, guess.offsets, x, held)
        points = [_stacked([own, held]).mapped(layout.places) for own in passed[: layout.points]]
        count = len(layout.moving)
        rows = [law.part(slice(clips)), *(own.part(slice(count)) for own in points)]
        rows += [own.part(slice(count)).mapped(mixed_lines(layout, expansion)) for own in points]
        rows += [passed[-1], law.part(slice(clips + m, None)), *(own.part(slice(count, None)) for own in points)]
        rows += [_stacked([x, sent.part(own)]).mapped(plant.rows.matrix) for own in layout.acting]
        weights, slack = _stacked([*rows, x.mapped(plant.tracked)])
        forcing = self._offsets @ weights[..., size : self._one].mT + weights[:, None, :, self._one]
        D = np.concatenate([weights[..., self._one + 1 :], np.zeros((*weights.shape[:2], size))], 2)
        nodes, reach = len(D), self._sizes[:, : layout.own]
        none = Squares(np.zeros((nodes, 0, count)), np.zeros((nodes, layout.sums, 0)), expansion.bends)
        C, slack, drifts = weights[..., :size].copy(), slack * (1 + _ROUNDING) + TINY, np.zeros((nodes, size, 0))
        return Model(C, forcing, D, slack, self._signals, guess, lines, expansion, tube, reach, drifts, none)

    def _clipped(self, slopes: Array, offsets: Array) -> _Rows:
        """The law's rows, with a line and a source for each clip. Its argument has only the earlier ones."""
        rows = self._law
        for k in range(self._layout.clips):
            own = rows.part(slice(k, k + 1)).mapped(slopes[:, k, None, None])
            own.weights[:, 0, self._one] += offsets[:, k]
            own.weights[:, 0, self._first + k] = 1
            own.slack[:, 0, 0] += _ROUNDING * np.abs(offsets[:, k])
            own.slack[:, 0, 1 + k] += _ROUNDING
            by = self._by_clips[:, k, None]
            rows = rows + _Rows(by * own.weights, np.abs(by) * own.slack)
        return rows

    def _passed(self, expansion: Expansion, offsets: Array, x: _Rows, held: _Rows) -> tuple[list[_Rows], Tube]:
        """The plant's state at the beginning of the sample, and at the end of each part."""
        layout, plant, atoms = self._layout, self._layout.plant, self._layout.atoms
        n, E, factors, point = plant.states, atoms.directions, atoms.factors[layout.moving], expansion.point
        by_factors, point = E @ expansion.slopes, point[:, layout.moving, None]
        slopes, steep = atoms.linear + by_factors @ factors, np.abs(E) @ np.abs(expansion.slopes)
        constant = atoms.constant + (expansion.value + offsets) @ E.T - (by_factors @ point)[..., 0]
        terms = np.abs(atoms.constant) + (np.abs(expansion.value) + np.abs(offsets)) @ np.abs(E).T
        terms = terms[..., None] + steep @ np.abs(point)
        terms += (np.abs(atoms.linear) + steep @ np.abs(factors)) @ self._sizes[..., None]
        span = plant.period / layout.parts if plant.discretization else 1.0
        if layout.flows:
            flow, error, sway = integral(slopes[..., :n], span)
        else:
            flow = np.broadcast_to(span * np.eye(n), slopes[..., :n].shape)
            error = sway = 0 * flow
        error = error + _ROUNDING * (np.abs(flow) + error + sway)
        lost = np.concatenate([error @ terms, (sway + error) @ np.abs(E)], 2)
        W = flow @ slopes + bool(plant.discretization) * np.eye(*slopes.shape[1:])
        added, passed = held.mapped(W[..., n:]), [x]
        added.weights[..., self._one] += (flow @ constant[..., None])[..., 0]
        added.slack[..., np.r_[0, 1 + layout.clips : 1 + layout.lines]] += lost
        added.slack[..., 0] += _ROUNDING * layout.sizes[:n]
        for first in range(self._first + layout.clips, self._width, layout.sums) if layout.sums else [0] * layout.parts:
            passed.append(passed[-1].mapped(W[..., :n]) + added)
            passed[-1].weights[..., first : first + layout.sums] += flow @ E
        stray = 2 * lost + np.concatenate([0 * terms, np.abs(flow) @ np.abs(E) / 2], 2)
        return passed, Tube(slopes, constant, sway / 2, stray * layout.flows)


def clip_lines(limits: Bounds, x: Bounds) -> tuple[Array, Array]:
    """The slope and the offset of a line that suits each clip on these ranges."""
    x = x.widened(1e-9 * x.size + TINY)
    knots = clip_knots(limits, x)
    heights = np.clip(knots, *limits)
    slopes = (heights[2] - heights[1]) / np.maximum(knots[2] - knots[0], knots[3] - knots[1]).clip(TINY)
    misses = heights - slopes * knots
    return slopes, (misses.min(0) + misses.max(0)) / 2
