"""The runs into which the proof cuts all time.

    starts   from [start], through the first move, and through the dwell into the rest set
    moves    from the rest set of any target, through a move to any other, and through the dwell into the rest set
    stills   from the rest set, with loads and constants that stand still and no noise

The rest set's grid has a side for each target, and for each constant that has nodes. A run has further sides before
those. The other constants, and the loads, may jump.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds, joined_bounds
from ..follow.cells import box_of, set_point_slip
from ..follow.clocks import Timetable
from ..follow.flow import confined
from ..follow.loop import Limits
from ..follow.monomials import Monomials
from ..follow.runs import are_counts
from ..follow.written import WrittenPlant
from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table
from .atoms import Atoms
from .grid import Grid, Side, side_of
from .law import Law, Map
from .leap import Leap, Run
from .model import Guess, Layout, Signals
from .rest import Arrival, Rest, RestSet
from .zonotopes import Zonotopes

ENVELOPE = "the envelope"  # as the name of a limit
_HALVINGS = 2
_MOST_PARTS, _MOST_GENERATORS, _LONGEST = 32, 1000, 200_000


class Lost(Rejected):
    """No amplitudes were found for a leap."""


class Script(NamedTuple):
    """The law's maps: for the first sample of a move, and for the others until its dwell."""

    first: Map
    later: Map


class Runs:
    """`kept` says which entries of the state the code itself keeps within the envelope."""

    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        self.plant = plant = WrittenPlant(problem, powers=True)
        self.program, self.proof, self.tick = program, proof, tick
        self.shapes = check_listing(program)
        if not suits_a_grid(plant):
            raise Rejected("a proof on a grid needs set points, and takes no latency and no round limit")
        counts = [proof["parts"], proof["generators"], proof["dwell"], proof["horizon"]]
        if not (are_counts(counts[:2]) and counts[0] <= _MOST_PARTS and counts[1] <= _MOST_GENERATORS):
            raise Rejected("the counts of parts and generators are malformed")
        lengths = [*counts[2:], *map(sum, proof["leaps"].values())]
        fits = all(type(length) is int and 1 <= length <= _LONGEST for length in lengths) and counts[2] < counts[3]
        if not (fits and all(map(are_counts, proof["leaps"].values()))):
            raise Rejected("the proof's leaps are malformed")
        self.atoms, self.law = Atoms(plant.field), Law(plant, program, self.shapes, proof)
        self.latches, self.marks, self.set_points = self.law.latches, self.law.marks, self.law.set_points
        if not self.latches and (self.set_points.lower != self.set_points.upper).any():
            raise Rejected("the code has no target")
        self.sides = self._sides(proof["nodes"]["set_points"], "target")
        self.sides |= self._sides(proof["nodes"]["constants"], "constants", plant.drift)
        if not set(range(len(plant.tracked))) <= set(self.sides):
            raise Rejected("the proof's nodes do not span a range")
        self.boxes = [box_of(box, plant.states + plant.inputs) for box in proof["start"]]
        self._read_scripts()

    def _sides(self, nodes: Sequence[Sequence[float]], name: str, drifts: Array | None = None) -> dict[int, Side]:
        """By the place of their signal. One without nodes may jump."""
        place, found = self.law.at[name], {}
        ranges = zip(nodes, *(side[0] for side in self.law.signals.part(place)), strict=True)
        for k, (own, lower, upper) in enumerate(ranges):
            if len(own):
                found[place.start + k] = side_of(own, lower, upper, 0.0 if drifts is None else float(drifts[k]))
        if not all(np.isfinite(side.drift) for side in found.values()):
            raise Rejected("the proof has nodes for a constant that may jump")
        return found

    def _read_scripts(self) -> None:
        """No move may begin before the dwell ends. From then on one may, and the clocks stand still."""
        law, leaps = self.law, self.proof["leaps"]
        self.firsts, clocks = zip(*map(law.started, self.boxes))
        self.scripts, kept, dwells, now = dict[str, Script](), [], [], clocks[0]
        if set(leaps) != {"first", "move"} - (set() if self.latches else {"move"}) or np.ptp(clocks, axis=0).any():
            raise Rejected("the proof's leaps do not fit the code")
        for name in sorted(leaps):
            first = law.clocks.table(now, 1, name == "move")
            later = law.clocks.table(first.after, max(sum(leaps[name]) - 1, 1), False)
            dwell = law.clocks.table(later.after, self.proof["dwell"], False)
            idle = law.clocks.table(dwell.after, 1, False)
            waits = [later, dwell] if name == "move" else [first, later, dwell]
            steady = np.array_equal(idle.after, dwell.after) and (name == "first" or np.array_equal(idle.after, now))
            if leaps[name][0] > 1 or len(leaps[name]) < 2 or not steady or not self._waits(waits, idle):
                raise Rejected("the code does not wait between its moves as long as the proof says")
            found = [law.read(now, "begin" if name == "move" else name), law.read(later.readings, "move")]
            self.scripts[name] = Script(found[0][0], found[1][0])
            kept += [own for _, own in found]
            dwells += [dwell.during, idle.during]
            now = idle.after
        self.resting, own = law.read(Bounds(np.min(dwells, (0, 1)), np.max(dwells, (0, 1))), "rest")
        self.kept = np.all([*kept, own], 0)

    def _waits(self, waits: list[Timetable], idle: Timetable) -> bool:
        if not self.latches:
            return True
        if self.marks["ready"] not in idle:
            return False
        *early, late = (table.value(self.marks["ready"], Monomials(0)) for table in (*waits, idle))
        return bool(late.surely.all() and not any(test.maybe.any() for test in early))

    def _placed(self, sides: Sequence[tuple[int | None, Side]]) -> tuple[Grid, Signals]:
        """Each side with the place of its signal, if it has one. There is no source but by a side."""
        grid, ranges = Grid([side for _, side in sides]), self.law.signals
        centre, radius = (np.tile(own, (grid.count, 1)) for own in (ranges.middle, ranges.around(ranges.middle)))
        radius[:, self.law.at["source"]] = 0
        for (place, _), values in zip(sides, grid.values().T):
            if place is not None:
                centre[:, place], radius[:, place] = values, 0
        return grid, Signals(centre, radius, 0 * radius[:, self.law.at["source"]])

    def _layout(self, grid: Grid, signals: Signals) -> Layout:
        return Layout(self.plant, self.atoms, self.law, grid, signals, self.proof["parts"])

    def _run(self, grid: Grid, signals: Signals, sets: Zonotopes) -> Run:
        return Run(self._layout(grid, signals), signals, sets, self.proof["generators"], self.tick)

    def read_rests(self, table: Table) -> RestSet:
        return RestSet.read(table, self._layout(*self._placed(list(self.sides.items()))))

    def rest(self, guess: Guess, likely: Array) -> Rest:
        grid, signals = self._placed(list(self.sides.items()))
        return Rest(self._layout(grid, signals), signals, self.resting, guess, likely, self.proof["horizon"], self.tick)

    def starts(self) -> Iterator[Run]:
        """A state has a side if the proof gives it a count of cells. A constant may have drifted since it was read."""
        law, counts = self.law, self.proof["nodes"]["start"]
        if len(counts) != self.plant.states or not are_counts([count + 1 for count in counts]):
            raise Rejected("the proof's counts of cells are malformed")
        for box, first in zip(self.boxes, self.firsts):
            cut = [k for k, count in enumerate(counts) if count and box.lower[0, k] < box.upper[0, k]]
            sides = [Side(_even(box.lower[0, k], box.upper[0, k], counts[k])) for k in cut]
            grid, signals = self._placed([*((None, side) for side in sides), *self.sides.items()])
            centre, radius = (np.tile(own, (grid.count, 1)) for own in (box.middle, box.around(box.middle)))
            centre[:, cut], radius[:, cut] = grid.values()[:, : len(cut)], 0
            drifts = [self.sides[k].drift if k in self.sides else 0 for k in range(signals.radius.shape[1])]
            centre, radius = np.hstack([centre, signals.centre]), np.hstack([radius, signals.radius + drifts])
            middle = first.constant + centre @ first.weights[0].T
            generators = (first.weights * radius[:, None])[..., (first.weights[0].any(0) & radius.any(0))]
            error = first.error + SLACK * (
                np.abs(first.constant) + np.abs(first.weights[0]) @ (first.sizes + radius.max(0))
            )
            error = np.tile(error, (grid.count, 1))
            source, rests = signals.centre[:, law.at["source"]], slice(-len(self.plant.tracked), None)
            source[...] = _by_start(grid, middle[:, rests], len(cut))
            middle[:, rests] -= source
            sets = Zonotopes.of(grid, middle, generators).boxed(error)
            signals.rests[...] = (np.abs(middle) + sets.box)[:, rests].max(0) * (1 + SLACK)
            yield self._run(grid, signals, sets)

    def move(self, resting: Zonotopes) -> Run:
        """From these sets, on the rest set's grid."""
        count, first = len(self.plant.tracked), self.law.at["source"].start
        grid, signals = self._placed([*((first + k, self.sides[k]) for k in range(count)), *self.sides.items()])
        own = [*range(count), *range(2 * count, len(grid.sides))]
        return self._run(grid, signals, _spread(grid, resting, own))

    def still(self, resting: Zonotopes, cells: Sequence[int]) -> Run:
        """With a count of cells for each load and constant. It is for those that have no side yet."""
        ranges, first = self.law.signals, self.law.at["loads"].start
        if len(cells) != ranges.lower.shape[1] - first or not are_counts([1, *cells]):
            raise Rejected("the proof's counts of cells are malformed")
        sides = [Side(_even(ranges.lower[0, k], ranges.upper[0, k], cells[k - first])) for k in self._jumping]
        grid, signals = self._stilled([*sides, *(Side(side.nodes) for side in self.sides.values())])
        return self._run(grid, signals, _spread(grid, resting, range(len(sides), len(grid.sides))))

    def finer(self, still: Run, pieces: int) -> Run:
        """With each cell of a still cut into so many along each side. Its sets become boxes."""
        if not are_counts([pieces]):
            raise Rejected("the proof's counts of cells are malformed")
        before, sets = still.layout.grid, still.sets
        cut = [[own.nodes, *(_even(a, b, pieces) for a, b in pairwise(own.nodes))] for own in before.sides]
        grid, signals = self._stilled([Side(np.unique(np.concatenate(own))) for own in cut])
        centre, box = (
            before.sampled(own, grid) for own in (sets.centre, sets.box + SLACK * np.abs(sets.centre).max(0))
        )
        sets = Zonotopes.of(grid, centre, np.zeros((*centre.shape, 0))).boxed(box + SLACK * box.max(0))
        return self._run(grid, signals, sets)

    @property
    def _jumping(self) -> list[int]:
        return [k for k in range(self.law.at["loads"].start, self.law.at["constants"].stop) if k not in self.sides]

    def _stilled(self, sides: list[Side]) -> tuple[Grid, Signals]:
        grid, signals = self._placed(list(zip([*self._jumping, *self.sides], sides, strict=True)))
        signals.centre[:, self.law.at["noise"]] = signals.radius[:, self.law.at["noise"]] = 0
        return grid, signals

    def followed(self, run: Run, name: str) -> Iterator[tuple[int, Leap]]:
        """Through the first move or another, with the count of samples after each leap. Raises Lost."""
        script, ends = self.scripts[name], np.cumsum(self.proof["leaps"][name]).tolist()
        yield from _leaps(run, script.first, 0)
        for first, end in zip(ends, ends[1:]):
            yield from _leaps(run, script.later.during(slice(first - 1, end - 1)), first)

    def rested(self, run: Run, count: int) -> None:
        """So many samples of a still."""
        list(_leaps(run, self.resting.during(np.zeros(count, int)), 0))

    def arrival(self, rest: Rest, run: Run) -> Arrival:
        return rest.arrival(self._layout(run.layout.grid, rest.model.signals), run.sets, self.proof["dwell"])

    def limits(self, leap: Leap) -> Limits:
        """Of the state after each sample of the leap, and of the rows at each. They rest on the limits before it."""
        plant, layout, n = self.plant, leap.layout, self.plant.states
        every = _hull(leap.seen.rows)
        state, tube = every.part(layout.at["state"]), _hull(leap.demands.tube)
        x, ranges = (
            state.part(slice(n)),
            plant.input_box.part([j for j, _ in plant.taps]).meet(tube.part(slice(n, None))),
        )
        near = np.array([tube.lower[:, :n] < plant.state_box.lower, tube.upper[:, :n] > plant.state_box.upper])
        if layout.flows and not x.within(plant.state_box).all():
            held = joined_bounds([ranges, plant.loads, plant.constants])
            x = x.meet(
                confined(plant, tube.part(slice(n)), near & (plant.state_box.lower < plant.state_box.upper), held)
            )
        loose, times = np.flatnonzero(~self.kept), len(layout.acting)
        values = joined_bounds([x, every.part(layout.at["limits"]), state.part(loose)])
        allowed = joined_bounds([plant.state_box, *[plant.rows.bounds] * times, self.law.envelope.part(loose)])
        return Limits(values, allowed, plant.state_names + plant.rows.names * times + [ENVELOPE] * len(loose))

    def distance(self, outputs: Bounds, signals: Signals) -> Array:
        """Of the tracked outputs from the set point, from their bounds at each node."""
        slip = set_point_slip(self.plant, self.program["dtype"])
        return (outputs.around(signals.centre[:, self.law.at["target"]]).max(0, keepdims=True) + slip) * (1 + SLACK)

    def distance_now(self, run: Run) -> Array:
        rows, sets, n = self.plant.tracked, run.sets, self.plant.states
        middle, rounding = sets.centre[:, :n] @ rows.T, SLACK * (np.abs(sets.centre) + sets.box)[:, :n] @ np.abs(rows).T
        radius = np.abs(rows @ sets.generators[:, :n]).sum(2) + 2 * rounding
        return self.distance(Bounds(middle, middle).widened(radius), run.signals)


def suits_a_grid(plant: WrittenPlant) -> bool:
    return len(plant.tracked) > 0 and not plant.latency and plant.state_norm == plant.input_norm == np.inf


def longest_wait(proof: Table) -> int:
    """Until the loop is in the rest set of a set point: a move that is under way, its own, and the dwell of each."""
    own = proof["move"] + proof["dwell"] if "move" in proof else 0
    return max(proof["first"], proof.get("move", 0)) + proof["dwell"] + own


def _leaps(run: Run, maps: Map, first: int, halvings: int = _HALVINGS) -> Iterator[tuple[int, Leap]]:
    """One, or a few shorter ones."""
    count = len(maps.error)
    if leap := run.leap(maps):
        yield first + count, leap
    elif count > 1 and halvings:
        yield from _leaps(run, maps.during(slice(count // 2)), first, halvings - 1)
        yield from _leaps(run, maps.during(slice(count // 2, None)), first + count // 2, halvings - 1)
    else:
        raise Lost("the bounds on the loop do not close")


def _by_start(grid: Grid, values: Array, sides: int) -> Array:
    """As at the first node of all sides but so many."""
    return np.repeat(values[:: (step := int(np.prod(grid.shape[sides:])))], step, 0)


def _even(lower: float, upper: float, cells: int) -> Array:
    return np.unique(np.r_[lower, np.linspace(lower, upper, cells + 1).clip(lower, upper), upper])


def _spread(grid: Grid, sets: Zonotopes, sides: Sequence[int]) -> Zonotopes:
    """From a grid that has only these sides."""
    places = grid.places_in(sides)
    play = np.zeros((len(grid.axes), grid.count, sets.play.shape[2]))
    play[np.isin(grid.axes, sides)] = sets.play[:, places]
    return Zonotopes(sets.centre[places], sets.generators[places], play)


def _hull(bounds: Bounds) -> Bounds:
    return Bounds(bounds.lower.min(0, keepdims=True), bounds.upper.max(0, keepdims=True))
