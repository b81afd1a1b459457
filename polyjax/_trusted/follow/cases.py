"""The runs of a scheduled law's proof in format 4, which are followed sample by sample.

They are those of `runs.py`, but a rest set is an ellipsoid, with bounds on all of the memory. Every constant is cut
into cells. One with a rate is in its cell at one sample of a run, and within reach of it at all others.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Rejected
from .bounds import Array, Bounds, joined_bounds
from .cells import Cells, RestSets, chunks, rows_of
from .ellipsoids import gauge
from .forms import Form, joined
from .listing import Call, Test
from .loop import Loop, State, Surroundings

_STILL_GENERATORS = 80  # few are needed where nothing jumps
_ENTRIES = 400_000  # of the generators of one batch, which then stay near the processor
_NO, _YES = (Test(np.array([[value]]), np.array([[value]])) for value in (False, True))


class Moment(NamedTuple):
    """One sample of a batch. `step` counts from the beginning of the move, and `cells` are those of the rest sets."""

    step: int
    cells: Array
    loop: Loop
    state: State
    call: Call
    keys: Form  # the target, and the constants that never change


class Cases(Cells):
    def loop(self, extra: int = 0, generators: int | None = None) -> Loop:
        generators = generators or self.proof["generators"]
        return Loop(
            self.plant, self.program, self.shapes, self.keys + extra, self.proof["parts"], generators, self.held
        )

    def bounded(self, moment: Moment) -> Bounds:
        """All that a rest set bounds, in its order."""
        parts = [moment.state[name] for name in (*moment.loop.moving, *self.held) if name != "target"]
        return joined_bounds([v.bounds for v in (*parts, *map(moment.call.value, self.watched))])

    def starts(self) -> Iterator[Moment]:
        n, size = self.plant.states, self.plant.states + self.plant.inputs
        starts = self.start_boxes()
        for cells, drifting, chosen in self.batches(len(starts.lower), self._most(self.proof["generators"])):
            loop = self.loop(size + len(self.plant.sensor))
            keys, start = self._keys(loop, cells), loop.symbols.pin(rows_of(starts, chosen), self.keys)
            noise = loop.symbols.pin(self.plant.noise, self.keys + size)  # the code remembers its first reading
            now = self._surroundings(loop, keys, drifting, 0)._replace(noise=noise)
            state, call = loop.start(start[:n], start[n:], now)
            if not call.result("covered").surely.all():
                raise Rejected("the code does not accept all of the starts")
            yield from self._moved(loop, state, cells, drifting, keys, self.proof["first"], _NO)

    def moves(self, rests: RestSets) -> Iterator[Moment]:
        most = self._most(self.proof["generators"])
        for cells, drifting, sources in self.batches(len(self.targets.lower), most) if self.latches else ():
            loop = self.loop(self.tracked)
            keys = self._keys(loop, cells)
            target = loop.symbols.pin(rows_of(self.targets, sources), self.keys)
            earlier = joined([target, keys[self.tracked :]])
            own = rests.of(self.beside(cells, sources))
            state = self._entered(loop, own, earlier)
            for step in range(-self.proof["dwell"], 0):
                now = self._surroundings(loop, keys, drifting, step)
                state = loop.following(*self._resting(loop, state, own, now), now)
            yield from self._moved(loop, state, cells, drifting, keys, self.proof["move"], _YES)

    def rests(self, rests: RestSets) -> Iterator[Moment]:
        """Only the last sample, of which nothing is assumed."""
        for cells, drifting, _ in self.batches(1, self._most(self.proof["generators"])):
            loop, own = self.loop(), rests.of(cells)
            keys = self._keys(loop, cells)
            state = self._entered(loop, own, keys)
            for step in range(-self.proof["horizon"], 0):
                now = self._surroundings(loop, keys, drifting, step)
                state = loop.following(*self._resting(loop, state, own, now), now)
            call = self._quiet(loop, state, self._surroundings(loop, keys, drifting, 0))
            yield Moment(0, cells, loop, state, call, keys)

    def stills(self, rests: RestSets, counts: Sequence[int], steps: int) -> Iterator[Moment]:
        plant, every = self.plant, self.still_boxes(counts)
        generators = min(self.proof["generators"], _STILL_GENERATORS)
        for chosen in chunks(len(every.lower), self._most(generators)):
            loop = self.loop(every.lower.shape[1] - self.keys, generators)
            cells = chosen // (len(every.lower) // self.count)
            pinned = loop.symbols.pin(rows_of(every, chosen), 0)
            keys, own, end = pinned[: self.keys], rests.of(cells), self.keys + len(self.drifting)
            constants = pinned[self.tracked : end][self.order]
            now = Surroundings(pinned[end:], constants, Form.exactly(np.zeros(len(plant.sensor))))
            state = self._entered(loop, own, keys)
            for step in range(steps + 1):
                state, call = self._resting(loop, state, own, now)
                yield Moment(step, cells, loop, state, call, keys)
                state = loop.following(state, call, now)

    def _moved(
        self, loop: Loop, state: State, cells: Array, drifting: Array, keys: Form, length: int, begins: Test
    ) -> Iterator[Moment]:
        target = keys[: self.tracked] if self.latches else None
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
        self.tick()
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
        sizes |= {k: self.shapes["update"][k].size for k in self.watched}
        ends, bounds = np.cumsum([0, *sizes.values()]).tolist(), Bounds.given(own.lower, own.upper)
        if ends[-1] != own.lower.shape[1] or len(set(self.watched)) < len(self.watched):
            raise Rejected("a rest set does not fit the loop")
        return {name: bounds.part(slice(first, end)) for name, first, end in zip(sizes, ends, ends[1:])}

    def _entered(self, loop: Loop, own: RestSets, keys: Form) -> State:
        symbols, known = loop.symbols, self._known(loop, own)
        generators = np.zeros((*own.centre.shape, symbols.ball.stop))
        generators[..., symbols.ball] = own.root
        inside = symbols.add(middle_of(loop, own, keys), symbols.form(0 * own.centre, generators, 0 * own.centre))
        held = {name: keys[: self.tracked] if name == "target" else Form.within(known[name]) for name in self.held}
        return held | loop.unpacked(inside)

    def _keys(self, loop: Loop, cells: Array) -> Form:
        return loop.symbols.pin(self.cell(cells), 0)

    def _surroundings(self, loop: Loop, keys: Form, drifting: Array, step: int) -> Surroundings:
        plant, free = self.plant, rows_of(self.drifts, drifting)
        if step:
            free = free.widened(abs(step) * plant.drift[self.drifting]).meet(plant.constants.part(self.drifting))
        constants = joined([keys[self.tracked :], loop.varying(free)])[self.order]
        return Surroundings(loop.varying(plant.loads), constants, loop.varying(plant.noise))

    def _most(self, generators: int) -> int:
        return _ENTRIES // (self.loop().symbols.ball.stop * (generators + 40))


def middle_of(loop: Loop, own: RestSets, keys: Form) -> Form:
    """The centre of the rest set for these keys."""
    return loop.symbols.affine(own.slopes, own.centre, keys) if len(keys) else Form.exactly(own.centre)


def rest_level(moment: Moment, own: RestSets, inverse: Array) -> Array:
    """At most 1 if the state is in the ellipsoid."""
    loop = moment.loop
    offset = loop.symbols.add(loop.packed(moment.state), -middle_of(loop, own, moment.keys))
    return gauge(offset, loop.symbols, own.root, inverse)
