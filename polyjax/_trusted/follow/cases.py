"""The cases into which the proof of a scheduled law cuts all time, each followed as one batch.

The code latches a set point as its `target`, moves there, and rests until its test `begin` holds. The targets and the
constants that never change are cut into cells. For each cell the proof gives a *rest set*: an ellipsoid whose centre
is affine in those two, with bounds on the state, on the rest of the memory, and on the steps that the code marks as
`watch...`. The claim is that the loop is in its rest set at every sample from the end of a move to the next `begin`.

    starts   from [start], through the first move and `horizon` more samples
    moves    from a rest set, for `dwell` samples; then through a move to any cell, and `horizon` more samples
    rests    from a rest set, for `horizon` samples
    stills   from a rest set, with loads and constants that stand still and no noise

A run from a rest set describes samples that the claim already covers, so it may use the bounds at each of them. A
constant with a rate is cut into cells too: it is in its cell at one sample, and within reach of it at all others.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import Array, Bounds, joined_bounds
from .forms import Form, joined
from .listing import Call, Test
from .loop import Loop, State, Surroundings
from .written import WrittenPlant

_MOST_CASES = 200_000
_STILL_GENERATORS = 80  # few are needed where nothing jumps
_ENTRIES = 400_000  # of the generators of one batch, which then stay near the processor
_NO, _YES = (Test(np.array([[value]]), np.array([[value]])) for value in (False, True))


class RestSets(NamedTuple):
    """For each cell, the state is in `centre + slopes @ keys + root @ ball`, and what is bounded is within `bounds`."""

    centre: Array
    slopes: Array
    root: Array
    lower: Array
    upper: Array

    def of(self, cells: Array) -> "RestSets":
        return RestSets(*(part[cells] for part in self))


class Moment(NamedTuple):
    """One sample of a batch. `step` counts from the beginning of the move, and `cells` are those of the rest sets."""

    step: int
    cells: Array
    loop: Loop
    state: State
    call: Call
    keys: Form  # the target, and the constants that never change


class Cases:
    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        self.plant = plant = WrittenPlant(problem)
        self.program, self.proof, self._tick = program, proof, tick
        self._shapes = check_listing(program)
        self.marks = program["update"]["marks"]
        self.watched = [k for name, k in sorted(self.marks.items()) if name.startswith("watch")]
        self.latches = "target" in dict(program["memory"])
        self.held = list(proof["held"])
        self._fixed = np.flatnonzero(plant.drift == 0)
        self._free = np.flatnonzero(plant.drift != 0)
        rounded = Bounds(*(side.astype(program["dtype"]).astype(float) for side in plant.set_points))
        self.set_points = rounded
        self._targets = _grid(proof["cuts"]["set_points"], rounded if self.latches else rounded.part([]))
        edges = proof["cuts"]["constants"]
        self._constants = _grid([edges[k] for k in self._fixed], plant.constants.part(self._fixed))
        self._drifting = _grid([edges[k] for k in self._free], plant.constants.part(self._free))
        self.count = len(self._targets.lower) * len(self._constants.lower)
        self._tracked = self._targets.lower.shape[1]
        self.keys = self._tracked + len(self._fixed)
        if ("target" in self.held) != self.latches or len(set(self.held)) < len(self.held):
            raise Rejected("the proof does not hold the code's target")

    def loop(self, extra: int = 0, generators: int | None = None) -> Loop:
        generators = generators or self.proof["generators"]
        return Loop(
            self.plant, self.program, self._shapes, self.keys + extra, self.proof["parts"], generators, self.held
        )

    def bounded(self, moment: Moment) -> Bounds:
        """All that a rest set bounds, in its order."""
        parts = [moment.state[name] for name in (*moment.loop.moving, *self.held) if name != "target"]
        return joined_bounds([v.bounds for v in (*parts, *map(moment.call.value, self.watched))])

    def starts(self) -> Iterator[Moment]:
        n, size = self.plant.states, self.plant.states + self.plant.inputs
        boxes = [_box(box, size) for box in self.proof["start"]]
        boxes = [_divided(box, self.proof["cuts"]["start"]) for box in boxes]
        starts = Bounds(*map(np.vstack, zip(*boxes)))
        for cells, drifting, chosen in self._batches(len(starts.lower)):
            loop = self.loop(size + len(self.plant.sensor))
            keys, start = self._keys(loop, cells), loop.symbols.pin(_rows(starts, chosen), self.keys)
            noise = loop.symbols.pin(self.plant.noise, self.keys + size)  # the code remembers its first reading
            now = self._surroundings(loop, keys, drifting, 0)._replace(noise=noise)
            state, call = loop.start(start[:n], start[n:], now)
            if not call.result("covered").surely.all():
                raise Rejected("the code does not accept all of the starts")
            yield from self._moved(loop, state, cells, drifting, keys, self.proof["first"], _NO)

    def moves(self, rests: RestSets) -> Iterator[Moment]:
        constants = len(self._constants.lower)
        for cells, drifting, sources in self._batches(len(self._targets.lower)) if self.latches else ():
            loop = self.loop(self._tracked)
            keys = self._keys(loop, cells)
            target = loop.symbols.pin(_rows(self._targets, sources), self.keys)
            earlier = joined([target, keys[self._tracked :]])
            own = rests.of(sources * constants + cells % constants)
            state = self._entered(loop, own, earlier)
            for step in range(-self.proof["dwell"], 0):
                now = self._surroundings(loop, keys, drifting, step)
                state = loop.following(*self._resting(loop, state, own, now), now)
            yield from self._moved(loop, state, cells, drifting, keys, self.proof["move"], _YES)

    def rests(self, rests: RestSets) -> Iterator[Moment]:
        """Only the last sample, of which nothing is assumed."""
        for cells, drifting, _ in self._batches(1):
            loop, own = self.loop(), rests.of(cells)
            keys = self._keys(loop, cells)
            state = self._entered(loop, own, keys)
            for step in range(-self.proof["horizon"], 0):
                now = self._surroundings(loop, keys, drifting, step)
                state = loop.following(*self._resting(loop, state, own, now), now)
            call = self._quiet(loop, state, self._surroundings(loop, keys, drifting, 0))
            yield Moment(0, cells, loop, state, call, keys)

    def stills(self, rests: RestSets, counts: Sequence[int], steps: int) -> Iterator[Moment]:
        """Each cell is cut again, with a count for each key, each other constant and each load."""
        plant, others = self.plant, joined_bounds([self.plant.constants.part(self._free), self.plant.loads])
        boxes = [_divided(joined_bounds([self._cell(np.array([k])), others]), counts) for k in range(self.count)]
        every, each = Bounds(*map(np.vstack, zip(*boxes))), len(boxes[0].lower)
        generators = min(self.proof["generators"], _STILL_GENERATORS)
        for chosen in self._chunks(len(every.lower), generators):
            loop, cells = self.loop(others.lower.shape[1], generators), chosen // each
            pinned = loop.symbols.pin(_rows(every, chosen), 0)
            keys, own, end = pinned[: self.keys], rests.of(cells), self.keys + len(self._free)
            constants = pinned[self._tracked : end][np.argsort(np.r_[self._fixed, self._free])]
            now = Surroundings(pinned[end:], constants, Form.exactly(np.zeros(len(plant.sensor))))
            state = self._entered(loop, own, keys)
            for step in range(steps + 1):
                state, call = self._resting(loop, state, own, now)
                yield Moment(step, cells, loop, state, call, keys)
                state = loop.following(state, call, now)

    def _moved(
        self, loop: Loop, state: State, cells: Array, drifting: Array, keys: Form, length: int, begins: Test
    ) -> Iterator[Moment]:
        target = keys[: self._tracked] if self.latches else None
        for step in range(length + self.proof["horizon"] + 1):
            now = self._surroundings(loop, keys, drifting, step)
            if step or target is None:
                call = self._quiet(loop, state, now)
            else:
                call = loop.call(state, now, target, {self.marks["begin"]: begins})
                if call.result("target") is not target:
                    raise Rejected("the code does not take the set point as its target")
            yield Moment(step, cells, loop, state, call, keys)
            state = loop.following(state, call, now)

    def _quiet(self, loop: Loop, state: State, now: Surroundings, known: dict[int, Bounds] | None = None) -> Call:
        """A sample at which no move begins, whatever the set point is."""
        self._tick()
        forced = {self.marks["begin"]: _NO} if self.latches else None
        call = loop.call(state, now, Form.within(self.set_points), forced, known)
        if self.latches and call.result("target") is not state["target"]:
            raise Rejected("the code's target can change while no move begins")
        return call

    def _resting(self, loop: Loop, state: State, own: RestSets, now: Surroundings) -> tuple[State, Call]:
        known = self._known(loop, own)
        state = state | {name: state[name].known(known[name]) for name in loop.moving}
        return state, self._quiet(loop, state, now, {k: known[k] for k in self.watched})

    def _known(self, loop: Loop, own: RestSets) -> dict[Any, Bounds]:
        sizes: dict[Any, int] = {name: size for name, size in (loop.moving | loop.held).items() if name != "target"}
        sizes |= {k: self._shapes["update"][k].size for k in self.watched}
        ends, bounds = np.cumsum([0, *sizes.values()]).tolist(), Bounds.given(own.lower, own.upper)
        if ends[-1] != own.lower.shape[1] or len(set(self.watched)) < len(self.watched):
            raise Rejected("a rest set does not fit the loop")
        return {name: bounds.part(slice(first, end)) for name, first, end in zip(sizes, ends, ends[1:])}

    def _entered(self, loop: Loop, own: RestSets, keys: Form) -> State:
        symbols, known = loop.symbols, self._known(loop, own)
        generators = np.zeros((*own.centre.shape, symbols.ball.stop))
        generators[..., symbols.ball] = own.root
        inside = symbols.add(middle_of(loop, own, keys), symbols.form(0 * own.centre, generators, 0 * own.centre))
        held = {name: keys[: self._tracked] if name == "target" else Form.within(known[name]) for name in self.held}
        return held | loop.unpacked(inside)

    def _cell(self, cells: Array) -> Bounds:
        targets, constants = np.divmod(cells, len(self._constants.lower))
        return joined_bounds([_rows(self._targets, targets), _rows(self._constants, constants)])

    def _keys(self, loop: Loop, cells: Array) -> Form:
        return loop.symbols.pin(self._cell(cells), 0)

    def _surroundings(self, loop: Loop, keys: Form, drifting: Array, step: int) -> Surroundings:
        plant, free = self.plant, _rows(self._drifting, drifting)
        if step:
            free = free.widened(abs(step) * plant.drift[self._free]).meet(plant.constants.part(self._free))
        constants = joined([keys[self._tracked :], loop.varying(free)])[np.argsort(np.r_[self._fixed, self._free])]
        return Surroundings(loop.varying(plant.loads), constants, loop.varying(plant.noise))

    def _batches(self, count: int) -> Iterator[tuple[Array, ...]]:
        """Each cell, with each cell of the other constants, and each number below `count`."""
        shape = self.count, len(self._drifting.lower), count
        for chosen in self._chunks(int(np.prod(shape, dtype=object)), self.proof["generators"]):
            yield np.unravel_index(chosen, shape)

    def _chunks(self, count: int, generators: int) -> list[Array]:
        if count > _MOST_CASES:
            raise Rejected("the proof has too many cases")
        size = self.loop().symbols.ball.stop * (generators + 40)
        return np.array_split(np.arange(count), min(-(-count * size // _ENTRIES), count))


def middle_of(loop: Loop, own: RestSets, keys: Form) -> Form:
    """The centre of the rest set for these keys."""
    return loop.symbols.affine(own.slopes, own.centre, keys) if len(keys) else Form.exactly(own.centre)


def _rows(bounds: Bounds, chosen: Array) -> Bounds:
    return Bounds(bounds.lower[chosen], bounds.upper[chosen])


def _box(table: Table, size: int) -> Bounds:
    box = Bounds(*(np.array(table[side], float).reshape(1, size) for side in ("lower", "upper")))
    if not (np.isfinite(box) & (box.lower <= box.upper)).all():
        raise Rejected("a box of starts is malformed")
    return Bounds.given(*box)


def _divided(box: Bounds, counts: Sequence[int]) -> Bounds:
    """So many equal cells along each side."""
    if not all(type(count) is int and count >= 1 for count in counts) or np.prod(counts, dtype=object) > _MOST_CASES:
        raise Rejected("the proof's counts of cells are malformed")
    sides = zip(box.lower[0], box.upper[0], counts, strict=True)
    return _grid([np.clip(np.linspace(low, high, count + 1), low, high).tolist() for low, high, count in sides], box)


def _grid(edges: Sequence[Sequence[float]], box: Bounds) -> Bounds:
    """The cells between these edges, which must cover the box."""
    for own, low, high in zip(edges, box.lower[0], box.upper[0], strict=True):
        if len(own) < 2 or (own[0], own[-1]) != (low, high) or not (np.diff(own) >= 0).all():
            raise Rejected("the proof's cells do not cover a range")
    if np.prod([len(own) - 1 for own in edges], dtype=object) > _MOST_CASES:
        raise Rejected("the proof has too many cases")
    lower, upper = (list(product(*(own[part] for own in edges))) for part in (slice(-1), slice(1, None)))
    return Bounds.given(*(np.array(side, float).reshape(len(side), len(edges)) for side in (lower, upper)))
