"""The runs into which the proof of a scheduled law cuts all time, each followed in leaps.

The code latches a set point as its `target`, moves there, and rests until its test `begin` holds. For each cell the
proof gives a *rest set*: a parallelotope whose centre is affine in the keys and the drifting constants, with bounds
on the state and on the watched steps. The claim is that the loop is in its rest set, with its clocks within their
bounds, at every sample from the end of a move to the next `begin`. Of the other held parts nothing is claimed.

    starts   from [start], through the first move and `horizon` more samples
    moves    from a rest set, for `dwell` samples; then through a move to any cell, and `horizon` more samples
    rests    from a rest set, for `horizon` samples, and one of which nothing is assumed
    stills   from a rest set, with loads and constants that stand still and no noise

A run from a rest set describes samples that the claim already covers, so it may use the bounds at each of them.
A drifting constant is in one of its cells when a run begins, and is then a part of the state.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, combinations

import numpy as np

from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import MAX_TERMS, SLACK, Array, Bounds, joined_bounds
from .cells import Cells, RestSets, chunks, distance, rows_of
from .clocks import Clocks
from .forms import Form, Symbols, joined
from .leap import Leap, Run, Scene
from .loop import Loop, Surroundings
from .monomials import Monomials

_ENTRIES = 400_000  # of the rows of one batch in its longest leap
_MOST_MEMBERS = 160
_MOST_PAIRS = 24
_HALVINGS = 2
_NARROW = 1e-5  # of its size: a range that is narrower gets no products
_STILL_GENERATORS = 60  # few are needed where nothing jumps
Sets = Callable[[Array], RestSets]


@dataclass(frozen=True, eq=False)
class Stretch:
    """One leap of a batch. `step` is its first sample, from the beginning of the move, and `run` is at its end.

    Where the loop should be in the rest sets `own`, `levels` bound its coordinates in their cubes.
    """

    step: int
    count: int
    cells: Array
    pinned: Form
    run: Run
    leap: Leap
    own: RestSets | None = None
    levels: Bounds | None = None


class Runs(Cells):
    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        powers = proof.get("powers", False)
        if type(powers) is not bool:
            raise Rejected("proof.powers is malformed")
        super().__init__(problem, program, proof, tick, powers)
        names = sorted(proof["clocks"])
        decided = [self.marks["begin"]] if self.latches else []
        self.clocks = Clocks(program["update"], self.shapes["update"], program["dtype"], names, decided)
        resting = np.array([proof["clocks"][name] for name in names], float)
        if resting.shape != (len(names), 2) or not np.isfinite(resting).all():
            raise Rejected("the bounds of the proof's clocks are malformed")
        self.resting = Bounds.given(*resting.T[:, None])
        self.leaps = proof["leaps"]
        if not (type(proof["spare"]) is float and 0 < proof["spare"] <= 1):
            raise Rejected("the share that the proof's guesses have to spare is malformed")
        self.size = sum(self.loop(0).moving.values())
        watched = sum(self.shapes["update"][k].size for k in self.watched) + len(self.plant.field.slabs)
        self.bounded = self.size + watched
        self.pins = self.keys + len(self.drifting)
        if not all(map(are_counts, self.leaps.values())):
            raise Rejected("the proof's leaps are malformed")
        self._tight = proof.get("tight", False)
        if type(self._tight) is not bool:
            raise Rejected("proof.tight is malformed")
        if set(names) & set(self.held) or len(set(self.watched)) < len(self.watched):
            raise Rejected("the proof names a part of the code twice")

    def loop(self, pinned: int, symbols: Symbols | None = None) -> Loop:
        held, proof = [*self.held, *self.clocks.names], self.proof
        return Loop(self.plant, self.program, self.shapes, pinned, proof["parts"], proof["generators"], held, symbols)

    def starts(self, sets: Sets) -> Iterator[Stretch]:
        plant, n, boxes = self.plant, self.plant.states, self.start_boxes()
        for cells, drifts, chosen in self.batches(len(boxes.lower), self._most()):
            run, pinned = self._run(cells, drifts, rows_of(boxes, chosen), plant.noise)
            loop, end = self.loop(run.symbols.pinned), self.pins + n + plant.inputs
            drifting = pinned[self.keys : self.pins]
            now = self._surroundings(loop, pinned)(drifting)._replace(noise=pinned[end:])  # the code remembers it
            state, call = loop.start(pinned[self.pins : self.pins + n], pinned[self.pins + n : end], now)
            if not call.result("covered").surely.all():
                raise Rejected("the code does not accept all of the starts")
            if "u" in state and not state["u"].bounds.within(joined_bounds([plant.input_box] * plant.history)).all():
                raise Rejected("an input before the start is beyond its limits")
            clocks = joined_bounds([state[name].bounds for name in self.clocks.names])
            clocks = Bounds(clocks.lower.min(0, keepdims=True), clocks.upper.max(0, keepdims=True))
            run.begin(joined([loop.packed(state), drifting]), {name: state[name] for name in self.held}, clocks)
            yield from self._moved(run, cells, pinned, sets, self.leaps["first"], False)

    def moves(self, sets: Sets, chosen: Callable[[Array, Array], Array] | None = None) -> Iterator[Stretch]:
        """`chosen` may pick some pairs of cells, for a trial."""
        batches = self.batches(len(self.targets.lower), self._most()) if self.latches else []
        if chosen and batches:
            every = np.hstack(batches)
            every = every[:, chosen(every[0], every[2])]
            batches = [tuple(every[:, part]) for part in chunks(every.shape[1], self._most())]
        for cells, drifts, sources in batches:
            run, pinned = self._run(cells, drifts, rows_of(self.targets, sources))
            keys = joined([pinned[self.pins :], pinned[self.tracked : self.pins]])
            scene = self._entered(run, sets(self.beside(cells, sources)), keys, self._surroundings(run.loop, pinned))
            for count in self.leaps["dwell"]:
                list(self._quiet(run, count, scene))
            yield from self._moved(run, cells, pinned, sets, self.leaps["move"], True)

    def rests(self, sets: Sets) -> Iterator[tuple[Stretch, Array]]:
        """Only the last sample, with its distance."""
        for cells, drifts, _ in self.batches(1, self._most()):
            run, pinned = self._run(cells, drifts)
            scene = self._entered(run, own := sets(cells), pinned, self._surroundings(run.loop, pinned))
            for count in self.leaps["horizon"]:
                list(self._quiet(run, count, scene))
            distance = self._distance(run)
            ((_, leap, levels),) = self._watched(run, [1], scene._replace(known=None), own, pinned)
            yield Stretch(0, 1, cells, pinned, run, leap, own, levels), distance

    def stills(self, sets: Sets, counts: Sequence[int], leaps: Sequence[int]) -> Iterator[tuple[int, Array]]:
        """The distances after each leap, with the count of samples."""
        every, constants = self.still_boxes(counts), self.plant.constants.lower.shape[1]
        generators = min(self.proof["generators"], _STILL_GENERATORS)
        for chosen in chunks(len(every.lower), self._most(leaps)):
            pinned, loop = self._pinned(rows_of(every, chosen), constants)
            run = Run(loop, self.clocks, self.watched, [], generators, self.proof["spare"], self._tight)
            end, calm = self.tracked + constants, Form.exactly(np.zeros(len(self.plant.sensor)))
            now = Surroundings(pinned[end:], pinned[self.tracked : end][self.order], calm)
            own = sets(chosen // (len(every.lower) // self.count))
            scene = self._entered(run, own, pinned[: self.pins], lambda _, now=now: now)  # type: ignore[misc]
            for step, count in zip(np.cumsum(leaps).tolist(), leaps):
                list(self._quiet(run, count, scene))
                yield step, self._distance(run)

    def _most(self, leaps: Sequence[int] = ()) -> int:
        longest = max(leaps or [max(counts) for counts in self.leaps.values()])
        return min(_ENTRIES // (self.size * longest), _MOST_MEMBERS)

    def box(self, cells: Array, drifts: Array, *others: Bounds) -> Bounds:
        """Of what a batch pins: the keys, the drifting constants at first, and the others."""
        return joined_bounds([self.cell(cells), rows_of(self.drifts, drifts), *others])

    def _run(self, cells: Array, drifts: Array, *others: Bounds) -> tuple[Run, Form]:
        pinned, loop = self._pinned(self.box(cells, drifts, *others), self.pins - self.tracked)
        effort = self.proof["generators"], self.proof["spare"], self._tight, self.keys
        return Run(loop, self.clocks, self.watched, self.drifting.tolist(), *effort), pinned

    def _pinned(self, box: Bounds, constants: int) -> tuple[Form, Loop]:
        """With the loop for their leaps. Each of so many constants has symbols for its products with the others."""
        wide = np.flatnonzero((box.upper - box.lower > _NARROW * box.size).any(0)).tolist()
        own = range(self.tracked, self.tracked + constants * self.plant.field.bent.any())
        pairs = tuple(pair for pair in combinations(wide, 2) if pair[0] in own or pair[1] in own)
        return Symbols().pin(box, 0), self.loop(0, Monomials(box.lower.shape[1], pairs[:_MOST_PAIRS]))

    def _surroundings(self, loop: Loop, pinned: Form) -> Callable[[Form], Surroundings]:
        plant, fixed = self.plant, pinned[self.tracked : self.keys]

        def surroundings(drifting: Form) -> Surroundings:
            constants = joined([fixed, drifting, loop.varying(plant.constants.part(self.jumping))])
            return Surroundings(loop.varying(plant.loads), constants[self.order], loop.varying(plant.noise))

        return surroundings

    def _entered(self, run: Run, own: RestSets, keys: Form, surroundings: Callable[[Form], Surroundings]) -> Scene:
        """Begin in these rest sets. `keys` end with the drifting constants."""
        symbols, ones = Symbols(run.symbols.pinned), np.ones((1, self.size))
        coordinates = joined([keys, symbols.fresh(Bounds(-ones, ones))])
        inside = symbols.affine(np.concatenate([own.slopes, own.root], 2), own.centre, coordinates)
        held = {name: Form.unknown(run.loop.memory[name]) for name in self.held}
        held |= {"target": keys[: self.tracked]} if self.latches else {}
        drifting = keys[self.keys :][: run.symbols.ball.stop - run.symbols.pinned - self.size]
        run.begin(joined([inside, drifting]), held, self.resting)
        return Scene(surroundings, Form.within(self.set_points), known=Bounds.given(own.lower, own.upper))

    def _moved(
        self, run: Run, cells: Array, pinned: Form, sets: Sets, leaps: list[int], begins: bool
    ) -> Iterator[Stretch]:
        scene = Scene(self._surroundings(run.loop, pinned), Form.within(self.set_points))
        step, target = 0, pinned[: self.tracked]
        if self.latches:
            leap = run.leap(1, scene._replace(set_point=target, begins=begins))
            if not leap or run.held["target"] is not target or leaps[0] > 1:
                raise Rejected("the code does not take the set point as its target")
            yield Stretch(0, 1, cells, pinned, run, leap)
            step, leaps = 1, leaps[1:]
        for count, leap in chain.from_iterable(self._quiet(run, count, scene) for count in leaps):
            yield Stretch(step, count, cells, pinned, run, leap)
            step += count
        own = sets(cells)
        for count, leap, levels in self._watched(run, self.leaps["horizon"], scene, own, pinned):
            yield Stretch(step, count, cells, pinned, run, leap, own, levels)
            step += count

    def _quiet(self, run: Run, count: int, scene: Scene, halvings: int = _HALVINGS) -> Iterator[tuple[int, Leap]]:
        """Samples at which no move begins, whatever the set point is. They take one leap, or a few shorter ones."""
        self.tick()
        target = run.held.get("target")
        if not (leap := run.leap(count, scene, count == 1 or not halvings)):
            for part in (count // 2, count - count // 2):
                yield from self._quiet(run, part, scene, halvings - 1)
        elif run.held.get("target") is target:
            yield count, leap
        else:
            raise Rejected("the code's target can change while no move begins")

    def _watched(
        self, run: Run, leaps: list[int], scene: Scene, own: RestSets, pinned: Form
    ) -> Iterator[tuple[int, Leap, Bounds]]:
        """With the coordinates ε in the cube. For any W, `ε = W root ε + (I − W root) ε`."""
        symbols, inverse = run.loop.symbols, np.linalg.pinv(own.root / (unit := _sizes(own.root))) / unit.mT

        def observed(state: Form) -> Form:
            keys = joined([pinned[: self.keys], state[self.size :]])
            middle = symbols.affine(own.slopes, own.centre, keys) if len(keys) else Form.exactly(own.centre)
            return symbols.affine(inverse, 0.0, symbols.add(state[: self.size], -middle))

        slip = np.abs(np.eye(self.size) - inverse @ own.root) + SLACK * np.abs(inverse) @ np.abs(own.root)
        slip = slip.sum((1, 2))[:, None] * (1 + SLACK)
        slip, scene = np.where(slip < 0.25, 2 * slip, np.nan), scene._replace(observed=observed)
        for count, leap in chain.from_iterable(self._quiet(run, count, scene) for count in leaps):
            yield count, leap, leap.observed.widened(slip * leap.observed.size.max(1, keepdims=True))

    def _distance(self, run: Run) -> Array:
        return distance(self, run.symbols, run.state[: self.plant.states], run.held.get("target"))


def are_counts(counts: Sequence[int]) -> bool:
    return len(counts) > 0 and all(type(count) is int and 1 <= count < MAX_TERMS for count in counts)


def _sizes(root: Array) -> Array:
    return np.abs(root).sum(2, keepdims=True)
