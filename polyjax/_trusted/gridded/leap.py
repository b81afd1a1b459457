"""Many samples on one model. It is guessed, its bounds are summed, and amplitudes are sought that meet its demands.

If they do, the true loop is the interpolation of the nodes' loops all through the leap: by induction on the samples,
within a sample on the clips, and within a part by continuity, since the plant's tube is strictly inside its ranges.
A guess can only make a proof fail.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, TINY, Array, Bounds
from .demands import Demands, demands
from .law import Map
from .model import Guess, Layout, Model, Modeller, Signals, centres, clip_lines, with_drifts, with_squares
from .responses import More, Responses, Seen
from .taylor import squares_of
from .zonotopes import Zonotopes, merged

_GUESSES, _ATTEMPTS = 4, 9
_NEAR = 0.25, 0.1  # a guess is kept if each factor is within this share of its width, and each clip's slope within this
_SPARE = 0.02
_LIKELY = 0.9  # of the last leap's demands


class Leap(NamedTuple):
    """Its `amplitudes` meet its demands."""

    layout: Layout
    model: Model
    responses: Responses
    amplitudes: Array
    seen: Seen
    demands: Demands


def examined(layout: Layout, model: Model, responses: Responses, amplitudes: Array, more: More | None = None) -> Leap:
    """Whether or not these amplitudes meet the demands."""
    seen = responses.seen(amplitudes, more)
    found = demands(layout, model, seen, amplitudes, responses.slack(amplitudes))
    return Leap(layout, model, responses, amplitudes, seen, found)


def with_shape(layout: Layout, model: Model, generators: Array, motion: Array) -> Model:
    """With squares that suit the factors at the beginning of a sample, which also move by so much."""
    if not (layout.sums and len(layout.moving)):
        return model
    rows = slice(layout.at["factors"].start, layout.at["factors"].start + len(layout.moving))
    columns = np.concatenate([model.C[:, rows] @ generators, model.D[:, rows, : layout.known], motion[..., None]], 2)
    unit = np.abs(columns).sum(2, keepdims=True) + TINY**0.5
    lengths = np.sqrt(np.square(columns / unit).sum(1, keepdims=True)) + TINY**0.5
    return with_squares(layout, model, squares_of(model.expansion.bends, (columns / lengths) @ columns.mT))


class Run:
    """The nodes' states, from leap to leap."""

    def __init__(self, layout: Layout, signals: Signals, sets: Zonotopes, most: int, tick: Callable[[], None]) -> None:
        self.layout, self.signals, self.sets, self._most, self._tick = layout, signals, sets, most, tick
        self._last: Leap | None = None

    def leap(self, maps: Map) -> Leap | None:
        """None if no amplitudes are found. Then nothing has changed."""
        layout, count = self.layout, len(maps.error)
        modeller = Modeller(layout, self.signals, maps)
        model = self._guessed(modeller, count)
        found = self._closed(model, count)
        if found and not self._last:  # now the offsets are known
            model = self._guessed(modeller, count, found)
            found = self._closed(model, count) or found
        if found:
            fresh, lost = found.responses.fresh(found.amplitudes)
            old = Zonotopes(found.responses.centre, found.responses.power @ self.sets.generators, self.sets.play)
            sets, rest = merged(
                layout.grid, old.plus(np.concatenate(fresh, 2)), self._most, found.model.C[:, layout.felt]
            )
            self.sets, self._last = sets.boxed(lost + rest + 4 * SLACK * found.seen.sizes), found
        return found

    def _guessed(self, modeller: Modeller, count: int, last: Leap | None = None) -> Model:
        layout, last = self.layout, last or self._last
        rows, guess = slice(layout.at["factors"].stop), self._first_guess(last)
        for attempt in range(_GUESSES):
            model = modeller.model(guess)
            path = np.array(list(centres(layout, model, self.sets.centre, count)))
            radius = np.abs(model.C[:, rows] @ self.sets.generators).sum(2)
            radius += np.abs(model.D[:, rows, : layout.known]).sum(2)
            found = Bounds(path[..., rows].min(0) - radius, path[..., rows].max(0) + radius)
            shape = len(radius), layout.points, len(layout.moving)
            lower, upper = (side.reshape(shape) for side in found.part(layout.at["factors"]))
            factors, clips = Bounds(lower.min(1), upper.max(1)), found.part(layout.at["clips"])
            miss = np.abs(np.subtract(factors, guess.factors)) - _NEAR[0] * (factors.upper - factors.lower)
            turn = np.abs(clip_lines(layout.law.limits, clips)[0] - model.clip_lines[0])
            if attempt and not (miss > 1e-6 * factors.size).any() and not (turn > _NEAR[1]).any():
                break
            guess = Guess(factors, clips if attempt < 2 else clips.hull(guess.clips), guess.offsets)
        ends = path[[0, -1]][..., layout.at["factors"]].reshape(2, *shape)
        model = with_drifts(layout, model, path[count // 2][:, layout.at["state"]])
        return with_shape(layout, model, self.sets.generators, (ends[1, :, -1] - ends[0, :, 0]) / 2)

    def _first_guess(self, last: Leap | None) -> Guess:
        layout, nodes = self.layout, self.layout.grid.count
        if last:
            return Guess(last.demands.factors, last.seen.rows.part(layout.at["clips"]), last.demands.sums.middle)
        plant, limits = layout.plant, layout.law.limits
        inputs = np.tile(plant.input_origin[[j for j, _ in plant.taps]], (nodes, 1))
        variables = np.hstack([self.sets.centre[:, : plant.states], inputs, self.signals.centre[:, layout.held]])
        factors = variables @ layout.atoms.factors[layout.moving].T
        clips = Bounds(*(np.tile(side.clip(-1e15, 1e15), (nodes, 1)) for side in limits))
        return Guess(Bounds(factors, factors), clips, np.zeros((nodes, layout.sums)))

    def _closed(self, model: Model, count: int) -> Leap | None:
        layout = self.layout
        amplitudes = np.zeros((layout.grid.count, layout.lines + layout.law.size))
        if self._last:
            amplitudes[:, layout.clips :] = self._last.demands.amplitudes[:, layout.clips :]
        responses = Responses(layout, model, self.sets, count, _LIKELY * amplitudes, self._tick)
        for attempt in range(_ATTEMPTS):
            found = examined(layout, model, responses, amplitudes)
            needed = found.demands.amplitudes
            if not np.isfinite(needed).all():
                break
            if attempt and (needed <= amplitudes).all():
                return found
            grown = needed * (1 + _SPARE * (1 + attempt)) + 0.4 * attempt * np.maximum(needed - amplitudes, 0)
            amplitudes = np.maximum(grown, amplitudes) if attempt else grown
        return None
