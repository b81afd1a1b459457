"""The shipped code, read as an affine map with clips, for each sample.

The code is run on forms over the *envelope*, which is a box that the loop's state must keep to. Each variable has a
symbol, and so has the result of each clip that the proof names. All else that is not affine, and all rounding, becomes
an error. The clocks are known for each sample, so the weights may vary with time.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..follow.bounds import SLACK, Array, Bounds, joined_bounds
from ..follow.clocks import Clocks
from ..follow.forms import Form, Symbols, joined, widened
from ..follow.listing import Call, Test
from ..follow.loop import Loop, State, Surroundings
from ..follow.written import WrittenPlant
from ..listing import Shape
from ..numbers import Rejected
from ..plant.tables import Table

_MOST_GENERATORS = 3000


class Map(NamedTuple):
    """For each sample, the rows are within `error` of `constant + weights @ variables`. Those have these `sizes`."""

    constant: Array
    weights: Array
    error: Array
    sizes: Array

    def during(self, samples: slice | Array) -> "Map":
        return Map(self.constant[samples], self.weights[samples], self.error[samples], self.sizes)


class Law:
    """Its variables are the state, the *signals* and the clips. Its rows are the clips' arguments, the input, and the
    next state but for the plant's.

    The signals are the target, the source, the noise, the loads and the constants, at the places `at`. Any other part
    of the memory that the proof holds may be anything.

    The state is the loop's, and then a *rest of the source*: the code's source is its signal plus that. So what the
    first readings put into it keeps its symbols. It is zero from the dwell on.
    """

    def __init__(
        self, plant: WrittenPlant, program: Table, shapes: Mapping[str, Sequence[Shape]], proof: Table
    ) -> None:
        self._plant, self._program, self._shapes = plant, program, shapes
        memory, self.marks = dict(program["memory"]), program["update"]["marks"]
        self.latches = "target" in memory
        decided = [self.marks["begin"]] if self.latches else []
        self.clocks = Clocks(program["update"], shapes["update"], program["dtype"], sorted(proof["clocks"]), decided)
        self._held = [*proof["held"], *self.clocks.names]
        self._kept = [name for name in ("target", "source") if name in memory]
        if not set(self._kept) <= set(proof["held"]) <= set(memory) or len(set(self._held)) < len(self._held):
            raise Rejected("the proof does not hold the code's target and source")
        if (self.latches and "source" not in memory) or any(memory[name] != len(plant.tracked) for name in self._kept):
            raise Rejected("the code's target and source are not set points")
        self._moving = sum(self.loop(0).moving.values())
        self.size = self._moving + len(plant.tracked)
        self.set_points = Bounds(*(side.astype(program["dtype"]).astype(float) for side in plant.set_points))
        box = Bounds(*(np.array([proof["envelope"][side]], float) for side in ("lower", "upper")))
        if not np.isfinite(box).all() or np.shape(box) != (2, 1, self.size):
            raise Rejected("the proof's envelope is malformed")
        box = Bounds.given(*box)
        self.sources = sources = box.part(slice(self._moving, None)).hull(self.set_points)
        self.envelope = joined_bounds([box.part(slice(self._moving)), sources])
        signals = {"target": Bounds.given(*self.set_points), "source": Bounds.given(*sources)}
        signals |= {"noise": plant.noise, "loads": plant.loads, "constants": plant.constants}
        ends = np.cumsum([0, *(own.lower.shape[1] for own in signals.values())]).tolist()
        self.at = {name: slice(first, end) for name, first, end in zip(signals, ends, ends[1:])}
        self.signals = joined_bounds(list(signals.values()))
        self._read_clips(proof["clips"])

    def loop(self, pinned: int) -> Loop:
        return Loop(self._plant, self._program, self._shapes, pinned, 1, _MOST_GENERATORS, self._held)

    def _read_clips(self, named: list[int]) -> None:
        """Each is `min(max(argument, lower), upper)` with constant limits, or one half of that."""
        steps, self._clips, limits = self._program["update"]["steps"], {}, [np.zeros((2, 0))]
        if not all(type(k) is int and 0 <= k < len(steps) for k in named) or named != sorted(set(named)):
            raise Rejected("the proof's clips are malformed")
        for clip in named:
            k, own = clip, np.outer([-np.inf, np.inf], np.ones(self._shapes["update"][clip].size))
            for side, kind in ((1, "min"), (0, "max")):
                if steps[k][0] == kind and steps[steps[k][2]][0] == "constant" and (k == clip or k not in named):
                    k, own[side] = steps[k][1], steps[steps[k][2]][1]
            if k == clip or self._shapes["update"][k].size != own.shape[1] or (own[0] > own[1]).any():
                raise Rejected("a step that the proof names is no clip")
            self._clips[clip] = k
            limits.append(own)
        self.limits = Bounds(*np.hstack(limits))

    def started(self, box: Bounds) -> tuple[Map, Bounds]:
        """The first state and source, as a map of (x, u, signals); and the first clocks."""
        n, m, every = self._plant.states, self._plant.inputs, joined_bounds([box, self.signals])
        loop = self.loop(every.lower.shape[1])
        variables = loop.symbols.pin(every, 0)
        state, call = loop.start(variables[:n], variables[n : n + m], self._surroundings(variables[n + m :]))
        if not call.result("covered").surely.all():
            raise Rejected("the code does not accept all of the starts")
        source = state.get("source", Form.within(self.set_points))
        found, allowed = joined([loop.packed(state), source]), [self.envelope.part(slice(self._moving)), self.sources]
        if not (found.bounds.within(joined_bounds(allowed)).all() and self._is_allowed(state)):
            raise Rejected("the start is beyond the limits, or beyond the proof's envelope")
        return _read(loop.symbols, found, variables), joined_bounds([state[name].bounds for name in self.clocks.names])

    def _is_allowed(self, state: State) -> bool:
        inputs = joined_bounds([self._plant.input_box] * max(self._plant.history, 1))
        within = "u" not in state or state["u"].bounds.within(inputs).all()
        return bool(within and state["x"].bounds.within(self._plant.state_box).all())

    def read(self, clocks: Bounds, phase: str) -> tuple[Map, Array]:
        """For each row of the clocks. Also, which entries of the state the code itself keeps within the envelope.

        The phase is "first" for the first sample of all, "begin" for that of any other move, "move" or "rest".
        """
        own = self.envelope.part(slice(self._moving))
        box = joined_bounds([own, self.signals])
        loop, state, call, _ = self._called(box, clocks, phase, False)
        self._require_inputs(loop, state, call)
        kept = self._following(loop, state, call).bounds.within(own.part(slice(self._plant.states, None)))
        results = [call.value(k).bounds for k in self._clips]
        results = [Bounds.given(own.lower.min(0, keepdims=True), own.upper.max(0, keepdims=True)) for own in results]
        loop, state, call, variables = self._called(joined_bounds([box, *results]), clocks, phase, True)
        rows = [*map(call.value, self._clips.values()), call.result("u"), self._following(loop, state, call)]
        found, count = _read(loop.symbols, joined(rows), variables), len(self.limits.lower)
        if np.triu(found.weights[:, :count, box.lower.shape[1] :]).any() or not np.isfinite(found.error).all():
            raise Rejected("the code is not shown to be affine between its clips")
        found = self._with_source(found, phase in ("first", "move"))
        kept = np.r_[np.zeros(self._plant.states, bool), kept.all(0), np.ones(self.size - self._moving, bool)]
        return found.during(np.arange(len(clocks.lower)) % len(found.error)), kept

    def _with_source(self, found: Map, stays: bool) -> Map:
        """With columns and rows for the rest of the source. If that does not stay, it is not read either."""
        first, count = self._moving, self.size - self._moving
        columns = stays * found.weights[..., first:][..., self.at["source"]]
        weights = np.concatenate([found.weights[..., :first], columns, found.weights[..., first:]], 2)
        rows = np.broadcast_to(stays * np.eye(count, weights.shape[2], first), (len(weights), count, weights.shape[2]))
        constant, error = (np.pad(own, ((0, 0), (0, count))) for own in (found.constant, found.error))
        sizes = np.r_[found.sizes[:first], self.envelope.size[0, first:], found.sizes[first:]]
        return Map(constant, np.concatenate([weights, rows], 1), error, sizes)

    def _called(self, box: Bounds, clocks: Bounds, phase: str, cut: bool) -> tuple[Loop, State, Call, Form]:
        """If `cut`, the box ends with the results of the clips."""
        loop = self.loop(box.lower.shape[1])
        variables, end = loop.symbols.pin(box, 0), self._moving + self.signals.lower.shape[1]
        signals, state = variables[self._moving : end], loop.unpacked(variables[: self._moving])
        target, source = signals[self.at["target"]], signals[self.at["source"]]
        state |= {name: Form.unknown(size) for name, size in loop.held.items()}
        state |= {name: Form.within(clocks.part([k])) for k, name in enumerate(self.clocks.names)}
        known = {"first": {"source": source}, "begin": {"target": source.known(self.set_points)}}
        known |= {"move": {"target": target, "source": source}, "rest": {"target": target}}
        state |= {name: v for name, v in known[phase].items() if name in self._kept}
        outcome = np.array([[phase == "begin"]])
        forced: dict[int, Form | Test] = dict.fromkeys(self.clocks.decided, Test(outcome, outcome))
        for k in self._clips if cut else ():
            result = variables[end : (end := end + self._shapes["update"][k].size)]
            forced[k] = result.blurred(2 * loop.code["update"].type.least + 0 * result.error)
        asked = target if phase in ("first", "begin") else Form.within(self.set_points)
        call = loop.call(state, self._surroundings(signals), asked, forced)
        wanted = {"target": target, "source": state.get("target" if phase == "begin" else "source")}
        if any(call.result(name) is not wanted[name] for name in self._kept):
            raise Rejected("the code does not keep its target and source as the proof takes it to")
        return loop, state, call, variables

    def _surroundings(self, signals: Form) -> Surroundings:
        return Surroundings(*(signals[self.at[name]] for name in Surroundings._fields))

    def _following(self, loop: Loop, state: State, call: Call) -> Form:
        after = {name: call.result(name) for name in loop.moving if name in loop.memory}
        if "u" in state:
            after["u"] = joined([call.result("u"), state["u"]])[: len(state["u"])]
        return joined([state["x"][:0], *(after[name] for name in loop.moving if name != "x")])

    def _require_inputs(self, loop: Loop, state: State, call: Call) -> None:
        """The code must keep their limits and rates anywhere in the envelope."""
        plant = self._plant
        if not call.result("u").bounds.within(plant.input_box).all():
            raise Rejected("the code is not shown to keep the limits of its inputs")
        rates = Bounds(-plant.rate, plant.rate)
        if np.isfinite(plant.rate).any() and not loop.input_change(state, call).within(rates).all():
            raise Rejected("the code is not shown to keep the rates of its inputs")


def _read(symbols: Symbols, rows: Form, variables: Form) -> Map:
    """The variables are the pinned symbols."""
    rows = symbols.pinned_only(rows)
    weights = widened(rows.generators, len(variables)) / variables.generators[0].diagonal()
    error = rows.error + SLACK * (rows.size + np.abs(weights) @ variables.size[0])
    parts = np.broadcast_arrays((rows.centre - weights @ variables.centre[0])[..., None], weights, error[..., None])
    return Map(parts[0][..., 0], parts[1], parts[2][..., 0], variables.size[0])
