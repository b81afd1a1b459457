"""One sample of the loop behind a reference generator, as a linear model and a bounded remainder.

The constants that never change are cut into cells, and each cell has a model. Its state z is that of the plant and the
code, less an *anchor* that is affine in the applied set point σ. Its channels are the speed of σ, the noise, the loads
and the constants. Its outputs are the distance from σ, the linear part of the input that the code wants, and how far
each of the code's limits is from that input. While those limits are clear, the code is smooth, and the remainder small.

The model is only a guess. The remainder is what the code and the written plant differ from it by, so it holds for any.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds, joined_bounds
from ..follow.cells import box_of, divided, rows_of
from ..follow.forms import Form, Symbols, joined, widened
from ..follow.listing import Call
from ..follow.loop import Limits, Loop, State, Surroundings, require_kept
from ..follow.written import WrittenPlant
from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table
from .generator import Generator, Motion, speed_field

_FOLLOWED = ("source", "previous", "estimate", "queue", "integral")  # the input depends on these and on the speed
_GENERATORS = 120  # in the lead-in
_MOST_MEMBERS = 20_000


class Remainder(NamedTuple):
    """For each cell. That of the next z is `basis @ state`, give or take `slip`."""

    state: Bounds
    slip: Array
    outputs: Bounds
    limits: Limits


class Model:
    """`matrix` has rows for the next z and the outputs, and columns for z and the channels."""

    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        self.plant = plant = WrittenPlant(problem)
        self.program, self.proof, self.tick = program, proof, tick
        self.generator = Generator(proof["generator"], plant, program["dtype"])
        self._shapes = check_listing(program)
        self.marks = program["update"]["marks"]
        self._speed = speed_field(dict(program["memory"]))
        self.fixed = plant.drift == 0
        if any(count != 1 for count, fixed in zip(proof["cuts"], self.fixed, strict=True) if not fixed):
            raise Rejected("the proof cuts the range of a constant that may change")
        self.cells = divided(plant.constants, proof["cuts"])
        self.parts = {name: size for name, size in self.loop(0).moving.items() if name != "source"}
        self.size = sum(self.parts.values())
        self.anchor = np.array(proof["anchor"], float)
        if self.anchor.shape != (len(self.cells.lower), self.size, 1 + len(plant.tracked)):
            raise Rejected("the proof's anchors do not fit the loop")
        self.clips = self._clips()
        self.wanted = slice(first := self.size + len(plant.tracked), first + plant.inputs)
        self._through: Array | None = None
        self.matrix, self.basis, self.drift = self._fitted()

    def loop(self, pinned: int, generators: int = 3000) -> Loop:
        held = [name for name, _ in self.program["memory"] if name not in (*_FOLLOWED, self._speed)]
        return Loop(self.plant, self.program, self._shapes, pinned, self.proof["parts"], generators, held)

    def _clips(self) -> list[tuple[str, int]]:
        """From the input back to the wanted one: each "max" or "min", and the step that is its limit."""
        steps, k = self.program["update"]["steps"], self.program["update"]["results"]["u"]
        found = []
        while k != self.marks["wanted"]:
            if steps[k][0] not in ("max", "min"):
                raise Rejected("the code does not limit its input as the proof takes it to")
            found.append((steps[k][0], steps[k][2]))
            k = steps[k][1]
        if self._shapes["update"][k].size != self.plant.inputs:
            raise Rejected("the code does not limit its input as the proof takes it to")
        return found

    def channels(self, motion: Motion, noisy: bool) -> Bounds:
        plant, speed = self.plant, Bounds(-motion.speed[None], motion.speed[None])
        noise = plant.noise if noisy else Bounds(0 * plant.noise.lower, 0 * plant.noise.upper)
        return joined_bounds([speed, noise, plant.loads, self.cells])

    def started(self) -> tuple[Form, Symbols]:
        """From [start] through the lead-in, in which the code ignores the set point. Then z, for each cell and box."""
        plant, proof, n = self.plant, self.proof, self.plant.states
        boxes = Bounds(*map(np.vstack, zip(*(box_of(box, n + plant.inputs) for box in proof["start"]))))
        cells, starts = np.divmod(np.arange(len(self.anchor) * len(boxes.lower)), len(boxes.lower))
        own = joined_bounds([rows_of(boxes, starts), rows_of(self.cells, cells)])
        loop, size = self.loop(own.lower.shape[1] + len(plant.sensor), _GENERATORS), n + plant.inputs
        pinned = loop.symbols.pin(joined_bounds([own, plant.noise]), 0)
        constants = pinned[size : own.lower.shape[1]]

        def surroundings(noise: Form) -> Surroundings:
            both = joined([constants, loop.varying(plant.constants.part(~self.fixed))])
            places = np.where(self.fixed, np.arange(len(constants)), len(constants) + np.cumsum(~self.fixed) - 1)
            return Surroundings(loop.varying(plant.loads), both[places], noise)

        noise = pinned[own.lower.shape[1] :]  # the code remembers its first reading
        state, call = loop.start(pinned[:n], pinned[n:size], surroundings(noise))
        if not (call.result("covered").surely.all() and boxes.part(slice(n, None)).within(plant.input_box).all()):
            raise Rejected("the code does not accept all of the starts")
        if not state["target"].bounds.within(Bounds(*self.generator.range)).all():
            raise Rejected("the code's first set point is not in its range")
        for _ in range(proof["first"]):
            self.tick()
            now = surroundings(loop.varying(plant.noise))
            call = loop.call(state, now, Form.unknown(len(plant.tracked)))
            require_kept(loop.limits(state, call), "from the start")
            state = loop.following(state, call, now)
        self._check_handover(state)
        return self._anchored(loop, state, state["source"], cells), loop.symbols

    def _check_handover(self, state: State) -> None:
        generator = self.generator
        if not (
            state["source"].bounds.within(Bounds(generator.lower, generator.upper)).all()
            and (state[self._speed].bounds.size <= generator.error).all()
            and (np.array(state["age"].bounds) == self.proof["first"]).all()
        ):
            raise Rejected("the reference generator is not shown to begin at rest and in its range")

    def _anchored(self, loop: Loop, state: State, source: Form, cells: Array) -> Form:
        anchor, state = self.anchor[cells], self._bent(loop, state, source, -1)
        W = np.concatenate([np.tile(np.eye(self.size), (len(cells), 1, 1)), -anchor[..., 1:]], 2)
        return loop.symbols.affine(W, -anchor[..., 0], joined([*(state[name] for name in self.parts), source]))

    def _bent(self, loop: Loop, state: State, source: Form, sign: int) -> State:
        """The anchor of the past inputs also has what the code marks as "bend", which may depend on σ alone."""
        if not ("bend" in self.marks and self.plant.history):
            return state
        given = {name: Form.unknown(size) for name, size in (self.program["sizes"] | loop.memory).items()}
        code = loop.code["update"]
        bend = Call(code, given, {code.results["source"]: source}).value(self.marks["bend"])
        bends = joined([bend if sign > 0 else -bend] * self.plant.history)
        return state | {"u": loop.symbols.shared(loop.symbols.add(state["u"], bends), negligible=0)}

    def _sample(self, z: Bounds, wanted: Bounds | None, motion: Motion, noisy: bool) -> tuple[Loop, Form, Form, Limits]:
        """The model's rows and columns, for each cell and each slice of the range of σ.

        The plant gets an input with symbols of its own. A multiple of its difference from the code's, which is zero,
        is then added. Thus a gain that varies meets the bounds of the input, and not the far wider ones of its terms.
        """
        self.tick()
        plant, p, m = self.plant, len(self.plant.tracked), self.plant.inputs
        slices = divided(Bounds(motion.lower[None], motion.upper[None]), self.proof["slices"])
        if (count := len(self.anchor) * len(slices.lower)) > _MOST_MEMBERS:
            raise Rejected("the proof has too many cases")
        cells, places = np.divmod(np.arange(count), len(slices.lower))
        columns = rows_of(joined_bounds([z, self.channels(motion, noisy)]), cells)
        box = Bounds.given(*joined_bounds([columns, rows_of(slices, places)]))
        loop = self.loop((first := box.lower.shape[1]) + m)
        symbols, pinned = loop.symbols, loop.symbols.pin(box, 0)
        ends = np.cumsum([0, self.size, p, len(plant.sensor), plant.loads.lower.shape[1], len(self.fixed), p]).tolist()
        error, speed, noise, loads, constants, source = (pinned[a:b] for a, b in zip(ends, ends[1:]))
        now, anchor = Surroundings(loads, constants, noise), self.anchor[cells]
        whole = symbols.add(error, symbols.affine(anchor[..., 1:], anchor[..., 0], source))
        ends = np.cumsum([0, *self.parts.values()]).tolist()
        state = {name: Form.unknown(size) for name, size in loop.held.items()}
        state |= {name: whole[a:b] for name, a, b in zip(self.parts, ends, ends[1:])}
        state |= {"source": source, "age": Form.exactly(np.full(loop.held["age"], self.proof["first"]))}
        state = self._bent(loop, state, source, 1)
        if plant.history:
            state["u"] = state["u"].known(Bounds(*(np.tile(side, plant.history) for side in plant.input_box)))
        applied = symbols.add(source, speed, self.generator.slip)
        forced = {self.marks["source"]: applied, self.marks["speed"]: speed}
        call = loop.call(state, now, Form.unknown(p), forced)
        self._check_generated(call)
        u = call.value(self.marks["wanted"])
        outputs = [symbols.affine(np.hstack([plant.tracked, -np.eye(p)]), 0.0, joined([state["x"], applied])), u]
        outputs += [symbols.add(call.value(limit), -u) for _, limit in self.clips]
        outputs = [symbols.pinned_only(v) for v in outputs]
        if wanted is None:
            own = symbols.pin(Bounds(u.centre, u.centre), first)
        else:
            linear = symbols.affine(self.matrix[cells, self.wanted], 0.0, pinned[: first - p])
            rest, known = symbols.add(u, -linear).bounds, rows_of(wanted, cells)
            own = symbols.pin(u.bounds.meet(Bounds.outward(rest.lower + known.lower, rest.upper + known.upper)), first)
        u, results = u.known(own.bounds), call.code.results
        call = loop.call(state, now, Form.unknown(p), forced | {self.marks["wanted"]: u, results["u"]: u})
        limits = loop.limits(state, call)
        sent = {results[name]: call.result(name) for name in loop.memory} | {results["u"]: own}
        after = self._anchored(loop, loop.following(state, Call(call.code, {}, sent), now), applied, cells)
        if self._through is None:
            self._through = self._slopes(after, own, first)
            self._open = self._slopes(after, error, 0)[:, : plant.states, : plant.states]
        through = self._through[cells]
        W = np.concatenate([np.tile(np.eye(self.size), (count, 1, 1)), through, -through], 2)
        after = symbols.affine(W, 0.0, joined([after, outputs[1], own]))
        return loop, joined([after, *outputs]), pinned[: first - p], limits

    def _check_generated(self, call: Call) -> None:
        """After the lead-in, the generator's results are those that the code keeps, and its age stands still."""
        for name, field in (("source", "source"), ("speed", self._speed)):
            step = call.code.steps[k := call.code.results[field]]
            if step[0] == "?" and not call.value(step[1]).maybe.any():
                k = step[3]
            if k != self.marks[name]:
                raise Rejected("the code does not keep the results of its reference generator")
        if not (np.array(call.result("age").bounds) == self.proof["first"]).all():
            raise Rejected("the code's lead-in is not as long as the proof says")

    def _slopes(self, rows: Form, columns: Form, first: int) -> Array:
        """By these pinned values, whose symbols begin at `first`. It is the mean over the slices."""
        own = slice(first, first + len(columns))
        slopes = widened(rows.generators, max(rows.width, own.stop))[..., own]
        slopes = slopes / columns.generators[..., own].diagonal(0, 1, 2)[:, None]
        return slopes.reshape(len(self.anchor), -1, *slopes.shape[1:]).mean(1)

    def _fitted(self) -> tuple[Array, Array, Array]:
        """The basis is about how a steady push on the equations moves the plant in a sample.

        The drift is about the z that follows z = 0, for each cell and slice.
        """
        n = self.plant.states
        typical = np.pad(np.abs(np.array([self.proof["typical"]], float)), ((0, 0), (0, self.size - n)))
        _, rows, columns, _ = self._sample(Bounds(-typical, typical), None, self.generator.always(), True)
        basis = np.tile(np.eye(self.size), (len(self.anchor), 1, 1))
        if self.plant.discretization == "zoh":
            basis[:, :n, :n] = (np.eye(n) + self._open) / 2
        matrix = self._slopes(rows, columns, 0)
        if not (np.isfinite(matrix).all() and np.isfinite(basis).all()):
            raise Rejected("the plant cannot be followed over the range of the set points")
        return matrix, basis, rows.centre[:, : self.size]

    def remainder(self, z: Bounds, wanted: Bounds, motion: Motion, noisy: bool) -> Remainder:
        """That of the outputs needs only the bounds on z. The rest also needs those on the input, and clear limits."""
        loop, rows, columns, limits = self._sample(z, wanted, motion, noisy)
        each, size = len(rows.centre) // len(self.anchor), self.size
        identity = np.tile(np.eye(len(rows)), (len(rows.centre), 1, 1))
        W = np.concatenate([identity, -self.matrix.repeat(each, 0)], 2)
        rest = loop.symbols.affine(W, 0.0, joined([rows, columns]))
        inverse = np.linalg.pinv(self.basis, 1e-14)
        miss = np.abs(np.eye(size) - self.basis @ inverse) + SLACK * np.abs(self.basis) @ np.abs(inverse)
        pushes = hull(loop.symbols.affine(inverse.repeat(each, 0), 0.0, rest[:size]).bounds, each)
        slip = (miss @ hull(rest[:size].bounds, each).size[..., None])[..., 0] * (1 + SLACK)
        outputs = hull(rest.bounds, each)
        outputs.lower[:, self.wanted] = outputs.upper[:, self.wanted] = 0
        return Remainder(pushes, slip, outputs.part(slice(size, None)), limits)


def hull(bounds: Bounds, each: int) -> Bounds:
    """Of each group of so many members."""
    lower, upper = (side.reshape(-1, each, *side.shape[1:]) for side in bounds)
    return Bounds(lower.min(1), upper.max(1))
