"""Writing a law down as a listing: a straight-line program that the certificate holds. docs/claims.md has its form."""

import json
from collections.abc import Callable, Mapping, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from polyjax._law.operations import Constant, Faces, Machine, Operand, Operation, Product, Value
from polyjax._model.network import Network
from polyjax._trusted.listing import ENTRIES, check_listing, operands_of, readable
from polyjax._trusted.polytopic.constants import Rows
from polyjax._types import Matrix, Table, Vector

Body = Callable[[Machine, Mapping[str, Value]], Mapping[str, Operand]]


def record(dtype: str, sizes: Mapping[str, int], memory: Sequence[tuple[str, int]], *bodies: Body) -> Table:
    """The certificate's `program`, from its start, its update and any filter.

    Constants go to the nearest number of the type, so round limits inward first.

    >>> def update(m, given):
    ...     return {"u": m.clip("u", -2 * given["x"], -1, np.inf)}
    >>> def start(m, given):
    ...     return {"covered": m.bounded(given["x"], 3)}
    >>> record("float32", {"x": 1, "u": 1}, [], start, update)["update"]["steps"]
    [['given', 'x'], ['constant', [-2.0]], ['*', 1, 0], ['constant', [-1.0]], ['max', 2, 3]]
    """
    program: dict[str, Any] = {
        "dtype": dtype,
        "sizes": {name: int(sizes.get(name, 0)) for name in "xur"},
        "memory": [[name, int(size)] for name, size in memory],
    }
    for entry, body in zip(ENTRIES, bodies):
        m = Recorder(dtype)
        given = {name: m.given(name, size) for name, size in readable(program, entry).items()}
        program[entry] = m.function(body(m, given))
    check_listing(program)
    return program


class Recorder(Machine):
    """A value's data are the number of its step. A step that is repeated is written once."""

    def __init__(self, dtype: str) -> None:
        self._dtype = dtype
        self._steps: list[list[Any]] = []
        self._numbers: dict[str, int] = {}
        self._marks: dict[str, int] = {}
        self._notes: list[tuple[int, str]] = []

    def function(self, results: Mapping[str, Operand]) -> Table:
        """Only the steps that lead to a result or a mark."""
        written = {name: self._value(v).data for name, v in results.items()}
        live = {*written.values(), *self._marks.values()}
        for k in reversed(range(len(self._steps))):
            if k in live:
                live.update(self._steps[k][place] for place in operands_of(self._steps[k]))
        renumbered = {old: new for new, old in enumerate(sorted(live))}
        steps = [
            [renumbered[part] if place in operands_of(step) else part for place, part in enumerate(step)]
            for step in (self._steps[k] for k in renumbered)
        ]
        notes = {sum(k < first for k in live): text for first, text in self._notes}
        function = {
            "steps": steps,
            "results": {name: renumbered[k] for name, k in written.items()},
            "marks": {name: renumbered[k] for name, k in self._marks.items()},
        }
        return function | ({"notes": [list(note) for note in notes.items()]} if notes else {})

    def given(self, name: str, size: int) -> Value:
        return Value(self, self._step("given", name), size)

    def constant(self, values: Constant) -> Value:
        numbers = self._rounded(np.reshape(values, -1))
        return Value(self, self._step("constant", numbers), len(numbers))

    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> int:
        if operation in ("max", "min"):
            for v, bound in (operands, operands[::-1]):
                if not isinstance(bound, Value) and np.isinf(bound).any():
                    return self._where_finite(operation, self._value(v), np.broadcast_to(bound, size)).data
        return self._step(operation, *(self._value(v).data for v in operands))

    def part(self, v: Value, places: range) -> int:
        assert places.step == 1, "a part is a run of entries"
        match self._steps[v.data]:
            case ["constant", numbers]:
                return self._step("constant", numbers[places.start : places.stop])
            case ["part", whole, first, _]:
                return self._step("part", whole, first + places.start, first + places.stop)
        return self._step("part", v.data, places.start, places.stop)

    def join(self, *parts: Operand | None) -> Value:
        return super().join(*(self._value(part) for part in parts if part is not None))

    def joined(self, parts: Sequence[Value]) -> int:
        return self._step("join", *(part.data for part in parts))

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        bias = None if b is None else self._rounded(b)
        return Value(self, self._step("affine", self._rounded(W), bias, v.data), len(W))

    def times(self, M: Value, v: Value) -> Value:
        return Value(self, self._step("times", self._value(M).data, self._value(v).data), M.size // v.size)

    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        for k, (W, b) in enumerate(network.layers):
            v = self.affine(name, W, b, self.larger(v, 0) if k else v)
        return v

    def bounded(self, v: Value, far: float) -> Value:
        return self.times(v, v) <= far**2

    def over_rows(
        self,
        name: str,
        keep: Any,
        start: Operand,
        tables: dict[str, Rows],
        products: Sequence[Product],
        function: Callable[..., Value],
    ) -> Value:
        rows = np.vstack([part for both, single in tables.values() for part in (both, -both, single)])
        found = self._value(start)
        if len(rows):
            sums = [self.affine(name, rows[:, first : first + len(v)], None, v) for v, first in products]
            found = self.join(function(*sums), found)
        while half := len(found) // 2:
            best = self.apply(keep, found[:half], found[half : 2 * half])
            found = self.join(best, found[2 * half :])
        return found

    def project(self, faces: Faces, v: Value) -> Value:
        raise NotImplementedError("a listing has no projection onto a polytope")

    def mark(self, name: str, v: Value) -> Value:
        assert self._marks.setdefault(name, v.data) == v.data, f"two steps are marked {name}"
        return v

    def note(self, text: str) -> None:
        self._notes.append((len(self._steps), text))

    def _where_finite(self, operation: Operation, v: Value, bound: Vector) -> Value:
        """An infinite bound leaves its entry as it is."""
        absent = -np.inf if operation == "max" else np.inf
        v = self.join(*[v] * (len(bound) // len(v)))
        parts = []
        for is_open, run in groupby(range(len(v)), lambda k: bound[k] == absent):
            places = list(run)
            span = slice(places[0], places[-1] + 1)
            parts.append(v[span] if is_open else self.apply(operation, v[span], self.constant(bound[span])))
        return self.join(*parts)

    def _value(self, v: Operand) -> Value:
        return v if isinstance(v, Value) else self.constant(v)

    def _rounded(self, values: Constant) -> list[Any]:
        with np.errstate(over="ignore"):
            return (np.asarray(values, float).astype(self._dtype).astype(float) + 0.0).tolist()

    def _step(self, *step: Any) -> int:
        number = self._numbers.setdefault(json.dumps(step), len(self._steps))
        if number == len(self._steps):
            self._steps.append(list(step))
        return number
