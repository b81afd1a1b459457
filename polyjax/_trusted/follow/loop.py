"""The closed loop on sets, sample by sample: the code reads the plant, and the plant follows the code's input."""

from collections.abc import Callable, Container, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..listing import Shape
from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import Array, Bounds, joined_bounds
from .ellipsoids import Reducer
from .flow import Flow
from .forms import Form, Symbols, joined
from .listing import Call, Code, Value
from .written import WrittenPlant

# The parts of the loop's state: those of the code's memory, the plant's "x", and the past inputs "u", the latest first.
State = dict[str, Form]


class Surroundings(NamedTuple):
    """What acts in one sample, beside the code."""

    loads: Form
    constants: Form
    noise: Form


class Limits(NamedTuple):
    """The values that are limited, and their limits. Each column has a name."""

    values: Bounds
    allowed: Bounds
    names: list[str]

    @property
    def kept(self) -> Array:
        return self.values.within(self.allowed)


def require_kept(limits: Limits, when: str) -> None:
    if not (kept := limits.kept.all(0)).all():
        raise Rejected(f"the limit on {limits.names[kept.argmin()]} is not shown to hold {when}")


class Loop:
    """One run of a batch. The parts of the state that are `moving` keep their symbols from sample to sample.

    The others keep only the pinned ones. A part of the memory that is always the last input is that part of "u".
    One of which the input is always a clip between constants is its *command*.
    """

    def __init__(
        self,
        plant: WrittenPlant,
        program: Table,
        shapes: Mapping[str, Sequence[Shape]],
        pinned: int,
        parts: int,
        generators: int,
        held: Sequence[str] = (),
        symbols: Symbols | None = None,
    ) -> None:
        sizes, results = program["sizes"], program["update"]["results"]
        if sizes != {"x": plant.readings, "u": plant.inputs, "r": len(plant.tracked)}:
            raise Rejected("the program's arguments are not the problem's signals")
        if not (type(parts) is type(generators) is int and 1 <= parts <= 4096 and 4 <= generators <= 3000):
            raise Rejected("the counts of parts and generators are malformed")
        self.plant = plant
        self.memory = dict(program["memory"])
        self.copies = [name for name in self.memory if plant.history and results[name] == results["u"]]
        self.held = {name: self.memory[name] for name in held}
        self.moving = {"x": plant.states, "u": plant.history * plant.inputs} | self.memory
        self.moving = {name: size for name, size in self.moving.items() if size and name not in (*held, *self.copies)}
        self.symbols = symbols or Symbols(pinned, sum(self.moving.values()))
        self.code = {entry: Code(program[entry], shapes[entry], program["dtype"], self.symbols) for entry in shapes}
        self.command = self._read_command() if np.isfinite(plant.rate).any() and not self.copies else None
        self.flow = Flow(plant, parts, self.symbols)
        self._reducer = Reducer(self.symbols, generators)
        self._seen = np.hstack([plant.sensor, np.eye(len(plant.sensor))])

    def _read_command(self) -> tuple[str, Bounds] | None:
        """Its name, and bounds within which the clip changes nothing."""
        code = self.code["update"]
        k, (lower, upper) = code.results["u"], np.outer([-np.inf, np.inf], np.ones(self.plant.inputs))
        while code.steps[k][0] in ("max", "min") and code.steps[code.steps[k][2]][0] == "constant":
            kind, k, limit = code.steps[k]
            limit = np.array(code.steps[limit][1], float)
            lower, upper = (np.maximum(lower, limit), upper) if kind == "max" else (lower, np.minimum(upper, limit))
            for name in sorted(self.moving.keys() & self.memory.keys()):
                if code.results[name] == k and self.memory[name] == self.plant.inputs:
                    return name, Bounds(lower[None], upper[None])
        return None

    def varying(self, bounds: Bounds) -> Form:
        """Any value within the bounds, chosen anew."""
        return self.symbols.fresh(bounds) if (bounds.lower < bounds.upper).any() else Form.within(bounds)

    def passed(self, v: Form) -> Form:
        """As the code gets it: rounded to its type."""
        return v.blurred(self.code["update"].type.rounding(v.bounds.size))

    def readings(self, x: Form, now: Surroundings) -> Form:
        plant = self.plant
        read = [self.symbols.affine(self._seen, 0.0, joined([x, now.noise]))]
        for v, measured in ((now.loads, plant.measured_loads), (now.constants, plant.measured_constants)):
            if len(measured):
                read.append(v[measured])
        return self.passed(joined(read))

    def start(self, x: Form, u: Form, now: Surroundings) -> tuple[State, Call]:
        """The input u has been applied for as long as the plant remembers, and is a number of the code's type.

        As after `following`, the surroundings are then spent, unless they have only pinned symbols.
        """
        u = self.code["start"].type.flushed(u)
        call = Call(self.code["start"], {"x": self.readings(x, now), "u": u})
        if any(call.result(name) is not u for name in self.copies):
            raise Rejected("the code does not start from the input that it is given")
        if self.command and not (call.result(self.command[0]) is u and u.bounds.within(self.command[1]).all()):
            raise Rejected("the code's first command is not the input that it is given")
        call.result("covered")  # while its symbols still have their meanings
        state = {"x": x} | ({"u": joined([u] * self.plant.history)} if self.plant.history else {})
        return self._remembered(state | {name: call.result(name) for name in self.memory}), call

    def call(
        self,
        state: State,
        now: Surroundings,
        r: Form | None = None,
        forced: Mapping[int, Value] | None = None,
        known: Mapping[int, Bounds] | None = None,
    ) -> Call:
        return Call(self.code["update"], self.given(state, now, r), forced, known)

    def given(self, state: State, now: Surroundings, r: Form | None) -> State:
        """The arguments of the code."""
        given = state | {name: state["u"][: self.plant.inputs] for name in self.copies}
        given = {name: given[name] for name in self.memory if name in given}
        return given | {"x": self.readings(state["x"], now)} | ({} if r is None else {"r": r})

    def following(self, state: State, call: Call, now: Surroundings) -> State:
        """The next state. No form of this sample may be used afterwards, unless it has only pinned symbols."""
        return self._remembered(self.advanced(state, call, now, self.moving | self.held))

    def advanced(
        self, state: State, call: Call, now: Surroundings, wanted: Container[str], sums: Bounds | None = None
    ) -> State:
        """The plant's next state, and the wanted parts of the memory, with all symbols of this sample.

        `sums` may bound the `slabs`.
        """
        plant, sent = self.plant, self._sent(state, call)
        before = self._held(sent, now, 1) if plant.latency else None
        after = {name: call.result(name) for name in self.memory if name in wanted}
        x = self.flow.step(state["x"], self._held(sent, now, 0), before, sums)
        return after | {"x": x, "u": sent[: plant.history * plant.inputs]}

    def slabs(self, state: State, call: Call, now: Surroundings) -> Form:
        """The sums of several variables that enter the plant's products and functions."""
        variables = joined([state["x"], self._held(self._sent(state, call), now, 0)])
        return self.symbols.affine(self.plant.field.slabs, 0.0, variables)

    def _sent(self, state: State, call: Call) -> Form:
        return joined([call.result("u"), state["u"]]) if self.plant.history else call.result("u")

    def _held(self, sent: Form, now: Surroundings, earlier: int) -> Form:
        taps = np.array([(delay + earlier) * self.plant.inputs + j for j, delay in self.plant.taps])
        return joined([sent[taps], now.loads, now.constants])

    def packed(self, state: State) -> Form:
        return joined([state[name] for name in self.moving])

    def unpacked(self, v: Form) -> State:
        ends = np.cumsum([0, *self.moving.values()]).tolist()
        return {name: v[first:end] for name, first, end in zip(self.moving, ends, ends[1:])}

    def _remembered(self, state: State) -> State:
        held = {name: self.symbols.pinned_only(state[name]) for name in self.held}
        return held | self.unpacked(self._reducer.reduced(self.packed(state)))

    def limited_rows(self, state: State, call: Call) -> list[Form]:
        """An output's direct term is on the input as it is sent, and as it arrives.

        With latency, the input before that one may still act.
        """
        matrix = self.plant.rows.matrix
        pairs = [joined([state["x"], u]) for u in self._acting(state, call.result("u"))] if len(matrix) else []
        return [self.symbols.affine(matrix, 0.0, v).known(_mapped(matrix, v.bounds)) for v in pairs]

    def limits(self, state: State, call: Call, bounds_of: Callable[[Form], Bounds] = lambda v: v.bounds) -> Limits:
        """All limits at this sample. `bounds_of` may know more of the limited rows than their own bounds."""
        plant, x, u = self.plant, state["x"], call.result("u")
        values, allowed = [x.bounds, u.bounds], [plant.state_box, plant.input_box]
        names = plant.state_names + plant.input_names
        if found := self.limited_rows(state, call):
            values.append(bounds_of(rows := joined(found)).meet(rows.bounds))
            allowed += [plant.rows.bounds] * len(found)
            names = names + plant.rows.names * len(found)
        for name, v, most in (("state", x, plant.state_norm), ("input", u, plant.input_norm)):
            if most < np.inf:
                norm = self.symbols.length(v)
                values.append(Bounds(0 * norm, norm))
                allowed.append(Bounds(np.array([[-most]]), np.array([[most]])))
                names = [*names, f"{name}.norm"]
        if np.isfinite(plant.rate).any():
            values.append(self.input_change(state, call))
            allowed.append(Bounds(-plant.rate[None], plant.rate[None]))
            names = names + [f"the rate of {name}" for name in plant.input_names]
        return Limits(joined_bounds(values), joined_bounds(allowed), names)

    def _acting(self, state: State, u: Form) -> list[Form]:
        plant, m = self.plant, self.plant.inputs
        if not (plant.history and plant.rows.matrix[:, plant.states :].any()):
            return [u]
        sent = joined([u, state["u"]])
        first = np.array([min(delay for i, delay in plant.taps if i == j) * m + j for j in range(m)])
        found = [u, sent[first]] if first.max() >= m else [u]
        if plant.latency:  # each input arrives at a time of its own
            found.append(Form.within(sent[first].bounds.hull(sent[first + m].bounds)))
        return found

    def input_change(self, state: State, call: Call) -> Bounds:
        """A clip does not turn a change of its argument round, nor make it larger."""
        if not self.command:
            return self._change(call, call.code.results["u"], state["u"][: self.plant.inputs], self.copies)
        name = self.command[0]
        lower, upper = self._change(call, call.code.results[name], state[name], [name])
        return Bounds(np.minimum(lower, 0), np.maximum(upper, 0)).widened(4 * call.code.type.least + 0 * lower)

    def _change(self, call: Call, k: int, last: Form, names: list[str]) -> Bounds:
        """Bounds on a step's value less `last`, which the code is given under these names.

        A form forgets what a clip did, so this reads the steps.
        """
        step: Any = call.code.steps[k]
        found = self.symbols.gap(call.value(k), last)
        if step[0] == "+" and call.code.steps[step[1]] in (["given", name] for name in names):
            error = call.code.type.rounding(call.value(k).bounds.size, 2)
            return found.meet(call.value(step[2]).bounds.widened(error))
        if step[0] in ("max", "min"):
            first, second = self._change(call, step[1], last, names), self.symbols.gap(call.value(step[2]), last)
            choose = np.maximum if step[0] == "max" else np.minimum
            return found.meet(Bounds(choose(first.lower, second.lower), choose(first.upper, second.upper)))
        return found


def _mapped(matrix: Array, bounds: Bounds) -> Bounds:
    """Exact for a row that only picks an entry, so that an output may sit on its limit as a state may."""
    found, picks = bounds.mapped(matrix, np.zeros(len(matrix))), np.abs(matrix).argmax(1)
    plain = (matrix == np.eye(matrix.shape[1])[picks]).all(1)
    return Bounds(*(np.where(plain, own[:, picks], other) for own, other in zip(bounds, found)))
