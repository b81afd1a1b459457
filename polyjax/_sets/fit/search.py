"""The search for a gain and its set: a first answer, other gains, tuning, and last the resolution of the set."""

from collections.abc import Iterator
from itertools import chain, islice, tee
from typing import NamedTuple

import numpy as np

from polyjax._sets.fit.closure import Resolution, TooManyFacets, Tree, close
from polyjax._sets.fit.cost import rivals
from polyjax._sets.fit.paths import path_gains
from polyjax._sets.fit.rating import Rated, rated
from polyjax._sets.fit.seeds import firmer_gains, in_float32, riccati_gains, robust_gains
from polyjax._sets.fit.task import Clipping, Meter, Task
from polyjax._sets.fit.tuning import proposal
from polyjax._sets.gains.decay import slowest_decay
from polyjax._types import Matrix

# Efforts, in the units of `Meter`. Each stage ends at its mark, counted from the first answer.
_ONE_SET, _FIRST_ANSWER = 1.2, 8.0
_OTHER_GAINS, _TUNING, _POLISHING = 1.5, 6.5, 8.5
_MAX_SATURATING = 3  # each one doubles the linear programs
_SETTLED = 0.004  # a step of the gain that promises less of the volume is not taken
_NEARLY_HELD = 0.7  # with a smaller share of the starts, no finer set can hold them
_OVERDRAFTS = (1.6, 4.0)  # a gain that is changed just to meet the budget loses most of its volume
_TABLE = 2400  # a shield reads its set in every step, so by default volume buys no more entries than this
_FLOAT32 = 2.0**-24


class Style(NamedTuple):
    """Of the room between the gain's own decay and the ceiling, cuts take the share `cut`, and λ `kept` of that."""

    cut: float
    kept: float
    bend: float

    def scaled(self, cut: float = 1.0, kept: float = 1.0, bend: float = 1.0) -> "Style":
        return Style(min(self.cut * cut, 0.85), min(self.kept * kept, 0.9), min(self.bend * bend, 0.2))


_USUAL = Style(0.08, 0.3, 0.008)


def _with_fewer_facets(style: Style, clipping: Clipping) -> Style:
    """A wider gap saves the cuts that nearly repeat others. Single paths among many states have none such, and
    only get longer."""
    return style.scaled(0.5 if clipping.branches == 1 and clipping.task.size > 4 else 2.6, 0.35, 2.6)


class Entry(NamedTuple):
    found: Rated
    style: Style

    @property
    def score(self) -> float:
        return self.found.score


class GainSearch:
    """Sets have up to `max_facets` facets; or, if the first gain's needs more, up to `most_facets`."""

    def __init__(self, task: Task, max_facets: int, meter: Meter, most_facets: int = 0) -> None:
        self.task, self.max_facets, self.most_facets, self.meter = task, max_facets, max(most_facets, max_facets), meter
        self.crowded = False  # whether a set has had too many facets
        self._robust = robust_gains(task, meter)
        self.rivals = rivals(task)
        self.goal_unit = 1.0  # with starts, the least that a gain costs from them
        self.best: Entry | None = None
        self.entries: list[Entry] = []
        self.simplest = Clipping(task, task.one_sided)
        self.clippings = [self.simplest]
        if task.one_sided.sum() < task.clippable.sum() <= _MAX_SATURATING:
            quick = task.clippable.sum() * task.size <= 12
            self.clippings.insert(0 if quick else 1, Clipping(task, task.clippable))

    def stages(self) -> Iterator[None]:
        """Pauses whenever `best` is worth a look."""
        gains = riccati_gains(self.task)
        along = self._path_gains()
        if not (self.first(gains) or self._from_paths(along) or self._crowded_first() or self._by_continuation()):
            return
        yield
        if self._from_paths(along):
            yield
        if self.best and self.best.found.held and not self.task.prices.cost and self.most_facets > self.max_facets:
            enough = max(_TABLE // self.task.size, int(1.25 * len(self.best.found.tree.F)))
            self.max_facets = min(self.max_facets, enough)
        start = self.meter.spent
        self._others(gains, start + _OTHER_GAINS)
        for entry in self._leaders():
            self.tuned(entry, start + _TUNING)
        yield
        if self.best and self.best.found.share > _NEARLY_HELD:
            self._polish(max(start + _POLISHING, self.meter.spent + _POLISHING - _TUNING))
        yield

    def first(self, gains: Iterator[Matrix]) -> Entry | None:
        """The first of these gains, or else of the robust ones, that has a set. It stops at too many facets."""
        end, small = self.meter.spent + _FIRST_ANSWER, self.task.size <= 4
        for K in chain(gains, self._robust_gains()):
            for clipping in self.clippings[: self.clippings.index(self.simplest) + 1]:
                self.crowded = False
                if entry := self.attempt(clipping, K, _USUAL, tries=3, coarsen=small or clipping is self.simplest):
                    return entry
                if not self.crowded:
                    break
            if self.crowded or self.meter.spent > end:
                break
        return None

    def _path_gains(self) -> list[tuple[Clipping, Matrix]]:
        """Those that the paths from the starts suggest, the cheapest first. Saturation is allowed if it pays."""
        if not self.task.trials:
            return []
        found = [(self.simplest, gain) for gain in path_gains(self.simplest, self.rivals, self.meter)]
        for clipping in self.clippings if found else ():
            if clipping is not self.simplest:
                plain, others = found[0][1], path_gains(clipping, self.rivals, self.meter)
                found += [(clipping, gain) for gain in others if plain.use > 1 or gain.cost < 0.99 * plain.cost]
        found.sort(key=lambda entry: (max(entry[1].use, 1.0), entry[1].cost))
        self.goal_unit = found[0][1].cost if found else 1.0
        return [(clipping, gain.K) for clipping, gain in found if gain.use < 1 / _NEARLY_HELD]

    def _from_paths(self, gains: list[tuple[Clipping, Matrix]]) -> Entry | None:
        """Tries each gain, and takes it off the list. Until the starts are held, a plain set gets the most facets."""
        crowded, usual, found = self.crowded, self.max_facets, None
        while gains:
            (clipping, K), held = gains.pop(0), self.best and self.best.found.held
            coarsen = clipping.branches > 1 or self.task.size <= 4  # see _with_fewer_facets
            for budget in dict.fromkeys(
                [usual] if held or clipping is not self.simplest else [usual, self.most_facets][not coarsen :]
            ):
                self.max_facets, self.crowded = budget, False
                if (entry := self.attempt(clipping, K, _USUAL, tries=2, coarsen=coarsen)) or not self.crowded:
                    break
            found = entry or found
        needed = len(self.best.found.tree.F) if self.best else 0
        self.crowded, self.max_facets = crowded, max(usual, min(int(1.1 * needed), self.most_facets) * (needed > usual))
        return found

    def _crowded_first(self) -> Entry | None:
        """A faster gain needs fewer facets, so bisect for the slowest that fits. Allow more facets, in two steps."""
        if not self.crowded:
            return None
        task, style = self.task, _with_fewer_facets(_with_fewer_facets(_USUAL, self.simplest), self.simplest)
        gains = [*firmer_gains(task), *(self._robust_gains() if len(task.plant.A) > 1 else ())]
        decays = np.array([slowest_decay(task.plant, K) for K in gains])
        gains = [gains[k] for k in np.argsort(-decays) if decays[k] < task.ceiling]
        for self.max_facets in sorted({min(int(share * self.max_facets), self.most_facets) for share in _OVERDRAFTS}):
            low, high = 0, len(gains)
            while low < high:
                middle = (low + high) // 2 if self.best else (low + 3 * high) // 4
                fits = self.attempt(self.simplest, gains[middle], style, tries=1)
                low, high = (low, middle) if fits else (middle + 1, high)
            if self.best:
                break
        return self.best

    def _robust_gains(self) -> Iterator[Matrix]:
        """Each is computed once, when it is first needed."""
        self._robust, copy = tee(self._robust)
        return copy

    def _by_continuation(self) -> Entry | None:
        """Where no gain withstands the disturbance, tune one against ever more of it."""
        plant, share, step = self.task.plant, 0.0, 0.5
        entry, end = None, self.meter.spent + _FIRST_ANSWER
        while (plant.disturbed or plant.noise.any()) and step > 0.01 and self.meter.spent < end:
            tried = min(share + step, 1.0)
            milder = (
                self if tried == 1 else GainSearch(self.task.with_disturbance_times(tried), self.max_facets, self.meter)
            )
            gains = riccati_gains(milder.task) if entry is None else iter([entry.found.tree.K])
            if (found := milder.first(gains)) is None:
                step /= 2 if entry else 4
            elif milder is self:
                return found
            else:
                entry, share = milder.tuned(found, self.meter.spent + _ONE_SET), tried
        return None

    def _others(self, gains: Iterator[Matrix], end: float) -> None:
        assert self.best is not None
        first = self.best
        for clipping in self.clippings:
            if clipping is not first.found.tree.clipping and clipping is not self.simplest:
                style = _with_fewer_facets(first.style, clipping) if self.crowded else first.style
                self.attempt(clipping, first.found.tree.K, style, tries=2)
        robust = islice(self._robust_gains(), int(len(self.task.plant.A) > 1))
        for K in chain(islice(gains, 1), robust, islice(gains, 2 if first.found.held else 6)):
            self.attempt(self.best.found.tree.clipping, K, self.best.style, tries=2)
            if self.meter.spent > end:
                break

    def _leaders(self) -> list[Entry]:
        """The best entry, then the cheapest and the largest: tuning may lead them to another optimum."""
        best = max(self.entries, key=lambda entry: entry.score)
        cheapest = min(self.entries, key=lambda entry: entry.found.goal_cost if self.task.trials else entry.found.cost)
        largest = max(self.entries, key=lambda entry: entry.found.spread.log_volume)
        return list(dict.fromkeys((best, cheapest, largest)))

    def tuned(self, entry: Entry, end: float) -> Entry:
        """Steps within a radius that grows while the prediction holds."""
        radius, idle = 0.3, 0
        while self.meter.spent < end and radius > 0.01 and idle < 3:
            K, promised = proposal(entry.found, radius, self.meter)
            if promised < _SETTLED:
                break
            other = self.attempt(entry.found.tree.clipping, K, entry.style, tries=2)
            gained = -np.inf if other is None else other.score - entry.score
            if other is not None and gained > 0:
                entry = other
            idle = 0 if gained > 2 * _SETTLED else idle + (gained > 0 or promised < 5 * _SETTLED)
            radius = min(2 * radius, 2.0) if gained > promised / 2 else radius / (1 if gained > promised / 5 else 2.5)
        return entry

    def _polish(self, end: float) -> None:
        """One way after another, go on while the score rises."""
        ways = [(0.4, 1, 1), (2, 1, 1), (1, 1, 0.3), (1, 1, 2.5), (1, 2, 1), (1, 0.3, 1), (0.4, 1, 0.3)]
        tried, failures = set(), 0
        while failures < len(ways) and self.meter.spent < end:
            assert self.best is not None
            before, tree = self.best, self.best.found.tree
            tried.add(before.style)
            style = before.style.scaled(*ways[0])
            style = style._replace(kept=before.style.kept) if self.task.fixed else style
            if style not in tried:
                tried.add(style)
                self.attempt(tree.clipping, tree.K, style, tries=1)
            gained = self.best.score - before.score > _SETTLED / 2
            ways, failures = (ways, 0) if gained else (ways[1:] + ways[:1], failures + 1)

    def attempt(self, clipping: Clipping, K: Matrix, style: Style, tries: int, coarsen: bool = True) -> Entry | None:
        """The gain's set: in a coarser style if it has too many facets, and in a finer one if it vanishes."""
        K = in_float32(K * ~self.task.idle[:, None])
        self.meter.charge(100, 3e4 * self.task.size**2 * (len(self.task.plant.A) > 1))
        decay, way = slowest_decay(self.task.plant, K), 0
        for _ in range(tries if decay < self.task.ceiling else 0):
            try:
                tree = self._with_room(clipping, K, decay, style)
            except TooManyFacets:
                self.crowded = True
                if way < 0 or not coarsen:
                    break
                style, way = _with_fewer_facets(style, clipping), 1
                continue
            if tree is not None:
                entry = Entry(rated(tree, self.rivals, self.goal_unit, self.meter), style)
                self.entries.append(entry)
                self.best = entry if self.best is None or entry.score > self.best.score else self.best
                return entry
            if way > 0:
                break
            style, way = style.scaled(0.2, 1.0, 0.2), -1
        return None

    def _with_room(self, clipping: Clipping, K: Matrix, decay: float, style: Style) -> Tree | None:
        """A set whose λ leaves room for the model's gap, and if possible for rounding."""
        task, ceiling, usable = self.task, self.task.ceiling, None
        effort = _ONE_SET * max(1.0, self.max_facets / 400) * max(1.0, task.size / 8) ** 2
        for _ in range(3):
            cut = style.cut * (ceiling - decay)
            resolution = Resolution(ceiling - cut * style.kept * (not task.fixed), ceiling - cut, style.bend)
            try:
                tree = close(clipping, K, resolution, self.max_facets, self.meter, effort)
            except TooManyFacets:
                if usable is None:
                    raise
                break
            if tree is None:
                break
            (gap, rounding), spare = _allowances(tree), task.ceiling - tree.attained
            if task.fixed or 1.3 * gap + rounding < spare:
                return tree
            usable = tree if gap < spare else usable
            if (ceiling := task.ceiling - 1.5 * (gap + rounding)) <= decay:
                break
        return usable


def _allowances(tree: Tree) -> tuple[float, float]:
    """About what the model's gap adds to λ, and what the rounding of the law in float32 adds."""
    task, n = tree.clipping.task, tree.clipping.task.plant.states
    F, reach = tree.F, np.abs(tree.outline).max(0)
    limit = np.abs(task.plant.input.axis_crossings()).max(0)
    inputs = np.minimum(np.abs(tree.outline[:, :n] @ tree.K.T).max(0), task.span * limit)
    if task.to_rest and task.saturates and not task.plant.disturbed:  # near the origin, no clip limits the input
        inputs = np.abs(tree.K) @ reach
    rows = F[:, :n] / (1 - np.abs(F[:, n:]).sum(1, keepdims=True))
    terms = np.abs(tree.K) @ (reach[:n] + 3 * np.abs(task.steady[:n]).sum(1)) + np.abs(task.steady[n:]).sum(1)
    rounding = np.abs(rows @ task.plant.B) @ terms * 2 * (2 * task.size + 8) * _FLOAT32
    return float((np.abs(rows) @ task.gap @ np.r_[reach, inputs, 1.0]).max()), float(rounding.max())
