"""One sample of the closed loop from each of many cells, and whether it ends in a given set.

The loop's state z is the plant's, its past inputs, and the code's memory that is not `held`. The *conditions* are the
constants, the loads and the set point. A cell bounds z, the conditions, the noise, and the steps that the code marks as
`watch...`, which are what it clips. On a small cell the next z is nearly affine in all of those.

A set is `V <= 1`, where V is the length or the largest entry of `rows @ (z, conditions, 1)`: an ellipsoid or polytope.
The invariant set lies in a box too. It has its own rows for each *slab* of one constant, and the claim is that z keeps
to those of every slab that holds the constant. While the conditions stand still, the `gauge` of their cell falls.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import SLACK, Array, Bounds, joined_bounds
from .forms import Form, Symbols, joined, widened
from .listing import Call, Code, Value
from .loop import Limits, Loop, Surroundings
from .maxima import Domain, Highest, Slab
from .written import WrittenPlant

_MOST_CELLS = 200_000
_BATCH = 400
_THINNEST = 2e-3  # of its range: a thinner slab of a watched step would be hard to weigh
_GENERATORS = 3000  # so many that none is merged
_SQUARES = 1 + 1e-4  # a vector is no longer, if the code finds the sum of its squares to be at most `ACCEPTED`
ACCEPTED = 1 + 1e-6


class Sets(NamedTuple):
    """One for each cell of the grid with these edges, which has a side for each condition."""

    rows: Array
    round: bool
    edges: list[Array]

    def at(self, conditions: Array) -> Array:
        """The numbers of the grid's cells."""
        places = np.zeros(len(conditions), int)
        for edges, values in zip(self.edges, conditions.T, strict=True):
            places = places * (len(edges) - 1) + np.searchsorted(edges[1:-1], values, "right")
        return places


class Stage(NamedTuple):
    """Where the gauge V is at most `level`, `V^p − floor^p` falls to `rate` times itself in a sample.

    The power p is 2 for ellipsoids, and 1 for polytopes.
    """

    level: float
    rate: float
    floor: float


class Cells(NamedTuple):
    """Each lies in one `slab`, and has one `gauge`."""

    lower: Array
    upper: Array
    slab: Array
    gauge: Array

    def of(self, chosen: Array) -> "Cells":
        return Cells(*(part[chosen] for part in self))

    def halved(self, axes: Array, at: Array) -> "Cells":
        """Two for each, which cover it wherever it is cut."""
        halves = self.of(np.arange(len(axes)).repeat(2))
        halves.upper[2 * np.arange(len(axes)), axes] = at
        halves.lower[2 * np.arange(len(axes)) + 1, axes] = at
        return halves

    def batches(self) -> Iterator["Cells"]:
        for first in range(0, len(self.slab), _BATCH):
            yield self.of(np.arange(first, min(first + _BATCH, len(self.slab))))


class Sample(NamedTuple):
    """`before` is (z, conditions), and `after` the next z. `cells` are narrowed to what their domains allow."""

    cells: Cells
    empty: Array
    domain: Domain
    before: Form
    after: Form
    limits: Limits | None


class OneStep:
    """The sets may be given later, and `sample` then goes by the cells alone.

    `free` bounds further sides of a cell, which follow the noise. A subclass says what they stand for.
    """

    def __init__(
        self, problem: Table, program: Table, proof: Table, tick: Callable[[], None], free: Bounds | None = None
    ) -> None:
        self.plant = plant = WrittenPlant(problem)
        self.program = program
        self.proof = proof
        self._tick = tick
        self._shapes = check_listing(program)
        self.marks = program["update"]["marks"]
        self.watched = sorted({k for name, k in self.marks.items() if name.startswith("watch")})
        self.size = sum(self.loop().moving.values())
        self.set_points = plant.set_points
        if "asked" in self.marks:
            self.set_points = Bounds.given(*(side.astype(program["dtype"]).astype(float) for side in plant.set_points))
        self.conditions = joined_bounds([plant.constants, plant.loads, self.set_points])
        self.known = self.size + self.conditions.lower.shape[1]
        self.free = free or Bounds(*np.zeros((2, 1, 0)))
        self.first_free = self.known + len(plant.sensor)
        self.first_mark = self.first_free + self.free.lower.shape[1]
        self.axes = self.first_mark + sum(self._shapes["update"][k].size for k in self.watched)
        self.box = Bounds.given(*(np.array([proof["box"][side]], float) for side in Bounds._fields))
        fits = self.box.lower.shape == self.box.upper.shape == (1, self.size)
        if not (fits and (np.isfinite(self.box) & (self.box.lower <= self.box.upper)).all()):
            raise Rejected("the box around the invariant set is malformed")
        self.invariant = self._sets(proof["invariant"]) if "invariant" in proof else None
        self.gauge = self._sets(proof["gauge"]) if "gauge" in proof else None
        if self.gauge and self.gauge.round and self.gauge.rows.shape[1] != self.size:
            raise Rejected("a gauge does not fit the loop")
        self._slab_axis = 0
        if self.invariant:
            cut = [k for k, edges in enumerate(self.invariant.edges) if len(edges) > 2]
            if (
                len(cut) > 1
                or max(cut, default=-1) >= len(plant.drift)
                or self.invariant.rows[..., self.size : -1].any()
            ):
                raise Rejected("the invariant set may vary only with the slabs of one constant")
            self._slab_axis = sum(cut)

    def loop(self, pinned: int = 0) -> Loop:
        return Loop(
            self.plant, self.program, self._shapes, pinned, self.proof["parts"], _GENERATORS, self.proof["held"]
        )

    def _sets(self, table: Table) -> Sets:
        sets = Sets(np.array(table["rows"], float), table["round"], [np.array(own, float) for own in table["edges"]])
        for edges, low, high in zip(sets.edges, self.conditions.lower[0], self.conditions.upper[0], strict=True):
            if edges.ndim != 1 or len(edges) < 2 or (edges[0], edges[-1]) != (low, high):
                raise Rejected("the proof's cells do not cover a range")
            if len(edges) > 2 and not (np.diff(edges) > 1e-9 * max(abs(low), abs(high)) + 1e-50).all():
                raise Rejected("the proof's cells are out of order")
        count = np.prod([len(edges) - 1 for edges in sets.edges], dtype=object)
        fits = sets.rows.ndim == 3 and sets.rows.shape[::2] == (count, self.known + 1) and sets.rows.size
        if not (fits and type(sets.round) is bool and np.isfinite(sets.rows).all()):
            raise Rejected("a set does not fit the loop")
        return sets

    def roots(self, still: bool) -> Cells:
        """They cover all. If the conditions stand `still`, there is no noise, and each cell has one gauge."""
        assert self.invariant
        sides = self.invariant.edges
        if still:
            assert self.gauge
            sides = [a if a[0] == a[-1] else np.union1d(a, b) for a, b in zip(sides, self.gauge.edges)]
        if np.prod([len(edges) - 1 for edges in sides], dtype=object) > _MOST_CELLS:
            raise Rejected("the proof has too many cells")
        ends = [list(product(*(edges[part] for edges in sides))) for part in (slice(-1), slice(1, None))]
        conditions = Bounds(*(np.array(side, float).reshape(len(side), len(sides)) for side in ends))
        noise = Bounds(*(0 * side if still else side for side in self.plant.noise))
        far = np.full((1, self.axes - self.first_mark), np.inf)
        slabs = self.invariant.at(conditions.lower)
        gauges = self.gauge.at(conditions.lower) if still and self.gauge else 0 * slabs
        return Cells(*joined_bounds([self.box, conditions, noise, self.free, Bounds(-far, far)]), slabs, gauges)

    def leaves(self, cells: Cells, cuts: Sequence[Table]) -> Iterator[Cells]:
        """Each round of cuts has an axis for each cell, or −1 to leave it whole, and a place for each that is cut."""
        count = 0
        for cut in cuts:
            axes = np.array(cut["axes"])
            at = np.array(cut["at"], float)
            count += len(axes)
            fits = axes.shape == cells.slab.shape and axes.dtype.kind == "i" and at.shape == ((axes >= 0).sum(),)
            if not (fits and count <= _MOST_CELLS and (axes < self.axes).all() and np.isfinite(at).all()):
                raise Rejected("the proof's cuts are malformed")
            yield from cells.of(axes < 0).batches()
            cells = cells.of(axes >= 0).halved(axes[axes >= 0], at)
        yield from cells.batches()

    def sample(self, cells: Cells, level: float | None = None, limits: bool = False) -> Sample:
        """From what each cell shares with the invariant set, and with this level of its gauge."""
        self._tick()
        plant = self.plant
        box, empty = self._narrowed(cells, level)
        wide = (box.lower < box.upper).any(0) | (np.arange(self.first_mark) < self.size)
        core = int(wide.sum()) + bool(level and self.gauge and not self.gauge.round)  # that one stands for V
        loop = self.loop(core + self.axes - self.first_mark)
        symbols = loop.symbols
        v = _pinned(symbols, box, wide)
        domain = self._domain(symbols, core, v, cells, level)
        ends = np.cumsum([self.size, len(plant.drift), plant.loads.lower.shape[1], len(plant.tracked)]).tolist()
        now = Surroundings(v[ends[1] : ends[2]], v[ends[0] : ends[1]], v[self.known : self.first_free])
        state = {name: Form.unknown(size) for name, size in loop.held.items()} | loop.unpacked(v[: self.size])
        if "queue" in loop.held:
            state["queue"] = state["u"][: loop.held["queue"]]
        r = Form.unknown(len(plant.tracked))
        forced = self._forced(v[self.first_free :], loop.code["update"])
        forced |= {self.marks["asked"]: v[ends[2] : ends[3]]} if "asked" in self.marks else {}
        self._confine_to_tests(domain, loop.call(state, now, r, forced))
        marked = v[:0]  # what the symbols after the core stand for

        def substituted(form: Form) -> Form:
            generators = widened(form.generators, max(form.width, symbols.pinned)).copy()
            slopes = generators[..., core : core + len(marked)].copy()
            generators[..., core : core + len(marked)] = 0
            own = symbols.form(form.centre, generators, form.error, form.size)
            return symbols.add(own, symbols.affine(slopes, 0.0, marked)).known(form.bounds)

        def bounds_of(form: Form) -> Bounds:
            return domain.bounds(substituted(form), self.size)

        # A watched step gets symbols of its own, so that what follows it sees only the cell's part of its range.
        for k in self.watched:
            value = symbols.pinned_only(substituted(loop.call(state, now, r, forced).value(k)))
            first = self.first_mark + len(marked)
            own = Bounds(cells.lower, cells.upper).part(slice(first, first + len(value)))
            found = domain.bounds(value, self.size)
            empty = _occupied(found.meet(own), own, empty)[1]
            found = found.widened(_THINNEST * (value.bounds.upper - value.bounds.lower)).meet(value.bounds)
            own = _occupied(found.meet(own), value.bounds, empty)[0]
            forced[k] = symbols.pin(own, core + len(marked))
            half = forced[k].generators[..., core + len(marked) :].diagonal(0, 1, 2)
            scaled = symbols.affine(np.eye(len(value)) / half[..., None], -forced[k].centre / half, value)
            domain.slabs.append(Slab(scaled, -1.0, 1.0))
            marked = joined([marked, scaled])
            box = joined_bounds([box, own])
        call = loop.call(state, now, r, forced)
        kept = loop.limits(state, call, bounds_of) if limits else None
        after = loop.packed(loop.following(state, call, now))
        marked = symbols.shared(marked, negligible=0.0)
        return Sample(Cells(*box, cells.slab, cells.gauge), empty, domain, v[: self.known], substituted(after), kept)

    def _forced(self, free: Form, code: Code) -> dict[int, Value]:
        """The steps whose values are not worked out."""
        return {}

    def _confine_to_tests(self, domain: Domain, call: Call) -> None:
        """Adds what is known to hold in this call."""

    def excess(self, sample: Sample, stage: Stage | None = None, aim: float = 0.0) -> Highest:
        """For each cell, a bound that is not positive if it keeps the stage's claim, or else the invariant set's.

        It is only worked out until it is clear on which side of `aim` it lies. So NaN asks for the least.
        """
        if stage:
            found = self._rise(sample, stage, aim)
        else:
            assert sample.limits
            found = self._outside(sample.domain, sample.after, *self._next_slabs(sample.cells), aim)
            found.bound[~sample.limits.kept.all(1)] = np.inf
        return found._replace(bound=np.where(sample.empty, 0.0, found.bound))

    def _rise(self, sample: Sample, stage: Stage, aim: float) -> Highest:
        assert self.gauge
        domain, symbols = sample.domain, sample.domain.symbols
        rows = self.gauge.rows[sample.cells.gauge] / stage.level
        before = _values(symbols, rows, sample.before)
        after = _values(symbols, rows, joined([sample.after, sample.before[self.size :]]))
        goal = (1 - stage.rate) * (stage.floor / stage.level) * (1 - SLACK)
        if self.gauge.round:
            goal *= stage.floor / stage.level
            found = domain.longest(after, goal + aim, before, stage.rate)
        else:
            gauge = symbols.pin(Bounds(np.zeros((1, 1)), np.ones((1, 1))), domain.core - 1)[[0] * len(before)]
            slabs = [*domain.slabs, Slab(symbols.add(before, -gauge), -np.inf, 0.0)]
            lowered = symbols.affine(-stage.rate * np.eye(len(gauge)), 0.0, gauge)
            found = Domain(symbols, domain.core, domain.count, domain.balls, slabs).largest(symbols.add(after, lowered))
        return found._replace(bound=found.bound - goal)

    def highest_gauge(self, level: float, goal: float = 1.0) -> float:
        """On the invariant set, as a share of this level, and squared if the gauge is round."""
        assert self.gauge
        found = []
        for cells in self.roots(True).batches():
            domain, v, empty = self._entered(cells, None)
            values = _values(domain.symbols, self.gauge.rows[cells.gauge] / level, v)
            most = domain.longest(values, goal) if self.gauge.round else domain.largest(values)
            found.append(np.where(empty, 0.0, most.bound).max())
        return float(np.max(found))

    def distance(self, level: float) -> Array:
        """Up to this level, of each tracked output from the set point, or of each state from the operating point."""
        plant, count = self.plant, len(self.plant.tracked)
        rows = widened(plant.tracked if count else np.eye(plant.states), self.known)
        rows = rows - np.eye(len(rows), self.known, self.known - count)
        found = []
        for cells in self.roots(True).batches():
            domain, v, empty = self._entered(cells, level)
            miss = domain.symbols.affine(rows, 0.0 if count else -plant.state_origin, v)
            found.append(np.where(empty[:, None], 0.0, domain.bounds(miss, self.size).size).max(0))
        slip = self.loop().code["update"].type.rounding(plant.set_points.size[0], 2) if count else 0.0
        return (np.max(found, axis=0) + slip) * (1 + SLACK)

    def start_excess(self, starts: Bounds, gated: bool) -> float:
        """Not positive if the loop begins in the invariant set, from this box of states and inputs before the start.

        If `gated`, only those count at which the code's `levels` pass its test, and else the code must accept all.
        """
        assert self.invariant
        plant = self.plant
        box = joined_bounds([starts, plant.noise])
        wide = (box.lower < box.upper)[0] | (np.arange(box.lower.shape[1]) == 0)
        loop = self.loop(int(wide.sum()))
        v = _pinned(loop.symbols, box, wide)
        size = plant.states + plant.inputs
        now = Surroundings(Form.within(plant.loads), Form.within(plant.constants), v[size:])
        domain = Domain(loop.symbols, loop.symbols.pinned, 1)
        if gated:
            given = {"x": loop.readings(v[: plant.states], now), "u": v[plant.states : size]}
            given["u"] = loop.code["start"].type.flushed(given["u"])
            marks = self.program["start"]["marks"]
            levels = loop.symbols.pinned_only(Call(loop.code["start"], given).value(marks["levels"]))
            if "square" in marks:
                domain.balls.append(loop.symbols.affine(np.eye(len(levels)) / _SQUARES, 0.0, levels))
            else:
                domain.slabs.append(Slab(levels, -np.inf, ACCEPTED))
        state, call = loop.start(v[: plant.states], v[plant.states : size], now)
        if "queue" in loop.held and not _repeats_the_input(call):
            raise Rejected("the code does not start from the input that it is given")
        if not (gated or call.result("covered").surely.all()):
            raise Rejected("the code does not accept all of the starts")
        slabs = np.arange(len(self.invariant.rows))
        return float(self._outside(domain, loop.packed(state), 0 * slabs, slabs).bound[0])

    def _next_slabs(self, cells: Cells) -> tuple[Array, Array]:
        """Pairs of a cell and a slab that its constant may be in at the next sample."""
        assert self.invariant
        k = self._slab_axis
        if len(self.invariant.rows) == 1 or not self.plant.drift[k]:
            return np.arange(len(cells.slab)), cells.slab
        edges = self.invariant.edges[k]
        reach = Bounds(cells.lower, cells.upper).part([self.size + k]).widened(self.plant.drift[k])
        members, slabs = np.nonzero(~((reach.lower > edges[1:]) | (reach.upper < edges[:-1])))
        return members, slabs

    def _outside(self, domain: Domain, z: Form, members: Array, slabs: Array, aim: float = 0.0) -> Highest:
        """For each member, by how much z may leave the invariant set of any slab that is paired with it."""
        assert self.invariant
        pairs, z = domain.members(members), z.members(members)
        rows = self.invariant.rows[slabs]
        values = _values(domain.symbols, rows, z)
        if self.invariant.round:
            each = [pairs.longest(piece, 1 + aim) for piece in _pieces(values, self.size)]
        else:
            each = [pairs.largest(values)]
        # Whatever passes lies within the rows, and so within their own bounds.
        around = Bounds(*(np.broadcast_to(side, (len(slabs), self.size)) for side in z.bounds.hull(self.box)))
        symbols = Symbols(self.size)
        again = symbols.pin(around, 0)
        inside = Domain(symbols, self.size, len(slabs))
        self._confine(inside, _values(symbols, rows, again), self.invariant.round)
        boxed = np.tile(inside.bounds(again, self.size).meet(z.bounds).within(self.box).all(1), len(each))
        found = Highest(*map(np.concatenate, zip(*each)))
        excess = np.where((boxed & (found.bound <= 1)) | (found.bound > 1), found.bound - 1, np.inf)
        members = np.tile(members, len(each))
        worst = np.lexsort((excess, members))[np.bincount(members, minlength=domain.count).cumsum() - 1]
        if (members[worst] != np.arange(domain.count)).any():
            raise Rejected("a cell lies in no slab")
        return Highest(excess[worst], found.remainders[worst], found.widths[worst])

    def _confine(self, domain: Domain, values: Form, round_: bool) -> None:
        if round_:
            domain.balls += _pieces(values, self.size)
        else:
            domain.slabs.append(Slab(values, -np.inf, 1.0))

    def _domain(self, symbols: Symbols, core: int, v: Form, cells: Cells, level: float | None) -> Domain:
        domain = Domain(symbols, core, len(cells.slab))
        if self.invariant:
            self._confine(
                domain, _values(symbols, self.invariant.rows[cells.slab], v[: self.size]), self.invariant.round
            )
        if self.gauge and level:
            self._confine(
                domain, _values(symbols, self.gauge.rows[cells.gauge] / level, v[: self.known]), self.gauge.round
            )
        return domain

    def _narrowed(self, cells: Cells, level: float | None) -> tuple[Bounds, Array]:
        """The bounds on all but the marks, and which cells are empty."""
        box = Bounds.given(cells.lower, cells.upper).part(slice(self.first_mark))
        symbols = Symbols(self.known)
        v = symbols.pin(box.part(slice(self.known)), 0)
        z = self._domain(symbols, self.known, v, cells, level).bounds(v[: self.size], self.size)
        narrowed = joined_bounds([z, box.part(slice(self.size, None))])
        return _occupied(narrowed, box, np.zeros(len(cells.slab), bool))

    def _entered(self, cells: Cells, level: float | None) -> tuple[Domain, Form, Array]:
        self._tick()
        box, empty = self._narrowed(cells, level)
        symbols = Symbols(self.known)
        v = symbols.pin(box.part(slice(self.known)), 0)
        return self._domain(symbols, self.known, v, cells, level), v, empty


def fallen(stage: Stage, steps: int, round_: bool) -> float:
    """The most that the gauge is after so many samples of a stage."""
    share, square = 1.0, stage.rate
    while steps:
        share *= square * (1 + SLACK) if steps % 2 else 1.0
        square *= square * (1 + SLACK)
        steps //= 2
    floor = stage.floor / stage.level
    floor *= floor if round_ else 1.0
    left = floor + share * (1 - floor) + SLACK
    return stage.level * float(np.sqrt(left) if round_ else left) * (1 + SLACK)


def _values(symbols: Symbols, rows: Array, v: Form) -> Form:
    """The columns between those of v and the last are zero."""
    return symbols.affine(rows[..., : len(v)], rows[..., -1], v)


def _pieces(values: Form, size: int) -> list[Form]:
    return [values[first : first + size] for first in range(0, len(values), size)]


def _pinned(symbols: Symbols, box: Bounds, wide: Array) -> Form:
    """Only the `wide` sides get a symbol."""
    both = joined([symbols.pin(box.part(wide), 0), Form.within(box.part(~wide))])
    return both[np.argsort(np.r_[np.flatnonzero(wide), np.flatnonzero(~wide)])]


def _occupied(bounds: Bounds, around: Bounds, empty: Array) -> tuple[Bounds, Array]:
    """An empty cell goes on as a point, of which nothing is claimed."""
    empty = empty | (bounds.lower > bounds.upper).any(1)
    return Bounds.given(*(np.where(empty[:, None], around.middle, side) for side in bounds)), empty


def _repeats_the_input(call: Call) -> bool:
    step: Any = call.code.steps[call.code.results["queue"]]
    given = call.value(call.code.steps.index(["given", "u"]))
    return step[0] == "join" and all(call.value(k) is given for k in step[1:])
