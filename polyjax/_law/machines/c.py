"""Printing the program as C99 statements. Values stay expressions until a stage gives them a name."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from polyjax._law.operations import Constant, Faces, Machine, Operand, Operation, Product, Value
from polyjax._model.network import Network
from polyjax._trusted.polytopic.constants import Rows
from polyjax._trusted.polytopic.law import Layer, folded
from polyjax._types import Matrix, Vector

UNROLLED = 96  # products in a layer; written out, each takes about three times the bytes that it does in a table
_CHOICE, _LOGIC, _TEST, _SUM, _PRODUCT, _SIGNED, _ATOM = range(7)  # how tightly an expression binds
_BINDING = {"||": _LOGIC, "&&": _LOGIC, "<": _TEST, "<=": _TEST, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}


class Text(NamedTuple):
    """An expression, with the places that it reads and how often each had been written."""

    text: str
    binding: int = _ATOM
    reads: frozenset[tuple[str, int]] = frozenset()
    operation: str = ""
    value: float | None = None

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


class Unit:
    """What the functions of one file share."""

    def __init__(self, prefix: str, dtype: str, fold: bool) -> None:
        self.prefix, self.dtype, self.fold, self.real = prefix, dtype, fold, "float" if dtype == "float32" else "double"
        self.tables, self.set_tables = dict[str, np.ndarray](), set[str]()
        self.helpers = dict[str, tuple[str, list[str]]]()  # the head and the body of each

    def number(self, value: float) -> str:
        """Hexadecimal, which every compiler reads exactly."""
        return re.sub(r"\.?0*p", "p", float(value + 0.0).hex()) + "f" * (self.real == "float")


class Function(Machine):
    """The body of one function. A value's data are its entries, as expressions."""

    def __init__(self, unit: Unit) -> None:
        self.lines, self.products = list[str](), 0
        self._unit, self._declared, self._written = unit, dict[str, int](), Counter[str]()
        self._copies = set[tuple[str, int, Text]]()  # what each entry of an array was given, to do that only once

    def given(self, name: str, size: int) -> Value:
        """An array that is there already. One of size 0 is a plain number."""
        self._declared[name] = size
        places = [f"{name}[{k}]" for k in range(size)] or [name]
        return Value(self, [Text(p, reads=frozenset([(p, self._written[p])])) for p in places], len(places))

    def write(self, name: str, v: Value) -> Value:
        """To a place that is declared."""
        size = self._declared[name]
        for place, entry in zip(self.given(name, size).data, v.data, strict=True):
            if self.text(entry) != place.text and (place.text, self._written[place.text], entry) not in self._copies:
                self.lines.append(f"{place.text} = {entry.text};")
                self._written[place.text] += 1
                self._copies.update([(place.text, self._written[place.text], entry)] * bool(size))
        return self.given(name, size)

    def text(self, entry: Text, binding: int = _CHOICE) -> str:
        stale = [place for place, count in entry.reads if self._written[place] != count]
        assert not stale, f"a stage uses a value after it has given {stale} to another"
        return entry.within(binding)

    def vector(self, name: str, v: Value) -> Value:
        self._declare(name, len(v))
        return self.write(name, v)

    def scalar(self, name: str, v: Value) -> Value:
        if name in self._declared:
            return self.write(name, v)
        (entry,) = v.data
        kind = "const int" if entry.binding in (_LOGIC, _TEST) else self._unit.real
        self.lines.append(f"{kind} {name} = {self.text(entry)};")
        return self.given(name, 0)

    def note(self, text: str) -> None:
        self.lines += ["", f"/* {text} */"] if self.lines else [f"/* {text} */"]

    def constant(self, values: Constant) -> Value:
        entries = [literal(self._unit, value) for value in np.reshape(values, -1).tolist()]
        return Value(self, entries, len(entries))

    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> list[Text]:
        values = [v if isinstance(v, Value) else self.constant(v) for v in operands]
        return [expression(operation, *entries) for entries in zip(*(v.data * (size // len(v)) for v in values))]

    def part(self, v: Value, places: range) -> list[Text]:
        return v.data[places.start : places.stop]

    def joined(self, parts: Sequence[Value]) -> list[Text]:
        return [entry for part in parts for entry in part.data]

    def bounded(self, v: Value, far: float) -> Value:
        self.products += len(v)
        return sum((v[k] * v[k] for k in range(1, len(v))), v[0] * v[0]) <= far**2

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        table = re.sub(r"_(?=\d)", "", f"map_{name}")
        return self._layer(name, table, W, np.zeros(len(W)) if b is None else b, [False] * len(W), v)

    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        layers = [Layer(W, b, [0] * len(b), [None] * len(b)) for W, b in network.layers]  # type: ignore[list-item]
        for k, (W, b, lower, _) in enumerate(folded(layers) if self._unit.fold else layers):
            hidden = k + 1 < len(layers)
            unit, table = (f"{label}_{k}", f"{label}_layer{k}") if label else (f"h{k}", f"layer{k}")
            v = self._layer(unit if hidden else name, table, W, b, [hidden and side is not None for side in lower], v)
        return v

    def over_rows(
        self,
        name: str,
        keep: Any,
        start: Operand,
        tables: dict[str, Rows],
        products: Sequence[Product],
        function: Callable[..., Value],
    ) -> Value:
        best = self.scalar(name, start if isinstance(start, Value) else self.constant(start))
        for table, parts in tables.items():
            for rows, ending in zip(parts, ("_pairs", "")):
                if not len(rows):
                    continue
                self._unit.set_tables.add(table + ending)
                with self._loop(len(rows)):
                    row, sums = self._table(table + ending, rows), []
                    for letter, (v, first) in zip("abc", products):
                        sums.append(self.scalar(letter, self._dot(row[first : first + len(v)], v, len(rows))))
                    found = self._atom("e", function(*sums))
                    if ending:
                        opposite = self._atom("f", function(*(-v for v in sums)))
                        found = self.scalar("e", self.apply(keep, found, opposite))
                    best = self.scalar(name, self.apply(keep, best, found))
        return best

    def project(self, faces: Faces, v: Value) -> Value:
        conditions, images = (np.roll(np.vstack(part), 1, axis=1) for part in zip(*faces))
        count, m, largest = len(conditions) // len(faces), len(v), float(np.finfo(self._unit.dtype).max)
        y, least = self.vector("y", self.constant(np.zeros(m, int))), self.scalar("least", self.constant(largest))
        with self._loop(len(faces)):
            worst = self.scalar("worst", self.constant(-largest))
            with self._loop(count, "j"):
                row = self._table("conditions", conditions, f"({count} * i + j)")
                excess = self.scalar("a", self._dot(row[1:], v, len(conditions), row[0]))
                worst = self.scalar("worst", self.larger(worst, excess))
            with self._loop(m, "j"):
                row = self._table("images", images, f"({m} * i + j)")
                self.lines.append(f"y[j] = worst < least ? {self._dot(row[1:], v, m, row[0]).data[0].text} : y[j];")
            self.scalar("least", self.smaller(least, worst))
        return y

    def call(self, name: str, function: Callable[..., Value], **arguments: Operand) -> Value:
        unit, name = self._unit, f"{self._unit.prefix}_{name}"
        values = [v if isinstance(v, Value) else self.constant(v) for v in arguments.values()]
        arrays = [self._array(v) for v in values]
        if name not in unit.helpers:
            body, sizes = Function(unit), [len(v) * bool(array) for v, array in zip(values, arrays)]
            result = function(body, **{key: body.given(key, size) for key, size in zip(arguments, sizes)})
            parameters = ", ".join(f"const {unit.real} {key}{'[]' * bool(size)}" for key, size in zip(arguments, sizes))
            unit.helpers[name] = f"static {unit.real} {name}({parameters})", [*body.lines, body.returning(result)]
        passed = ", ".join(array or v.data[0].text for v, array in zip(values, arrays))
        reads = frozenset().union(*(entry.reads for v in values for entry in v.data))
        return Value(self, [Text(f"{name}({passed})", reads=reads, operation="call")], 1)

    def returning(self, v: Value) -> str:
        return f"return {self.text(v.data[0])};"

    def _array(self, v: Value) -> str:
        """The name of the array that v is, if it is one."""
        name = v.data[0].text.removesuffix("[0]")
        whole = [entry.text for entry in v.data] == [f"{name}[{k}]" for k in range(self._declared.get(name, 0))]
        assert whole or len(v) == 1, "a vector needs a name before it is passed"
        return name * whole

    def _atom(self, name: str, v: Value) -> Value:
        return v if v.data[0].operation in ("", "negative") else self.scalar(name, v)

    def _declare(self, name: str, size: int) -> None:
        if name not in self._declared:
            self.lines.append(f"{self._unit.real} {name}[{size}];")
        assert self._declared.setdefault(name, size) == size, f"{name} has two lengths"

    @contextmanager
    def _loop(self, end: int, index: str = "i", first: int = 0) -> Iterator[None]:
        outside, declared, self.lines = self.lines, dict(self._declared), []
        yield
        head = f"for (int {index} = {first}; {index} < {end}; ++{index}) {{"
        self.lines, self._declared = [*outside, head, *(f"    {line}" for line in self.lines), "}"], declared

    def _table(self, name: str, rows: Matrix, row: str = "i") -> list[str | None]:
        """Store the columns that are not all zero. Returns how to read each."""
        used = np.array(rows.any(0))
        assert np.array_equal(self._unit.tables.setdefault(name, rows[:, used]), rows[:, used]), f"two of {name}"
        name, places = f"{self._unit.prefix}_{name}", np.cumsum(used) - 1
        return [f"{name}[{used.sum()} * {row} + {place}]" if kept else None for place, kept in zip(places, used)]

    def _dot(self, row: Sequence[str | None], v: Value, times: int = 1, bias: str | None = None) -> Value:
        """With the entries of a row as text. `times` is how often the loops around it run."""
        terms = [f"{weight} * {self.text(entry, _SIGNED)}" for weight, entry in zip(row, v.data, strict=True) if weight]
        self.products += times * len(terms)
        terms = terms or [f"{self._unit.number(0)} * {self.text(v.data[0], _SIGNED)}"]
        return Value(self, [Text(" + ".join([bias, *terms] if bias else terms), _SUM, operation="+")], 1)

    def _layer(self, name: str, table: str, W: Matrix, b: Vector, bent: Sequence[bool], v: Value) -> Value:
        assert not any(place.startswith(f"{name}[") for entry in v.data for place, _ in entry.reads), name
        self._declare(name, len(W))
        self._written.update(f"{name}[{k}]" for k in range(len(W)))
        products, number = int(np.count_nonzero(W)), self._unit.number
        if products <= UNROLLED or len(W) <= 2 or 3 * products <= W.size:
            for k, (row, bias, relu) in enumerate(zip(W, b, bent)):
                weights, unit = [number(weight) if weight else None for weight in row], f"{name}[{k}]"
                self.lines.append(f"{unit} = {self._dot(weights, v, 1, number(bias) if bias else None).data[0].text};")
                self.lines += [f"{unit} = {unit} > 0 ? {unit} : 0;"] * relu
            return self.given(name, len(W))
        with self._loop(len(W)):
            entries = self._table(table, np.column_stack([b, W]))
            self.scalar("a", self._dot(entries[1:], v, len(W), entries[0]))
            self.lines.append(f"{name}[i] = {'a > 0 ? a : 0' if all(bent) else 'a'};")
        for relu, run in groupby(range(len(W)), bent.__getitem__):
            if relu and not all(bent):
                units = list(run)
                with self._loop(units[-1] + 1, first=units[0]):
                    self.lines.append(f"{name}[i] = {name}[i] > 0 ? {name}[i] : 0;")
        return self.given(name, len(W))


def literal(unit: Unit, value: float) -> Text:
    text = str(value) if type(value) is int else unit.number(value)
    return Text(text, _SIGNED if value < 0 else _ATOM, value=value)


def sum_of_products(bias: Text | None, pairs: Iterable[tuple[Text, Text]]) -> Text:
    terms = [f"{a.within(_SIGNED)} * {b.within(_SIGNED)}" for a, b in pairs]
    return Text(" + ".join([bias.text, *terms] if bias else terms), _SUM, operation="+")


def expression(operation: Operation, *operands: Text) -> Text:
    a, b = operands[0], operands[-1]
    if operation in ("+", "-") and b.value == 0:
        return a
    if operation in ("max", "min"):
        if b.value == (-np.inf if operation == "max" else np.inf):
            return a
        sign, first, second = "<" if operation == "max" else ">", a.within(_SUM), b.within(_SUM)
        text, binding = f"{first} {sign} {second} ? {second} : {first}", _CHOICE
    elif operation == "?":
        text, binding = f"{a.within(_LOGIC)} ? {operands[1].within(_LOGIC)} : {b.text}", _CHOICE
    elif operation == "negative":
        text, binding = f"-{a.within(_ATOM)}", _SIGNED
    else:
        binding = _BINDING[operation]
        left = a.within(binding + (binding == _LOGIC and a.operation != operation))
        text = f"{left} {operation} {b.within(binding + 1)}"
        if binding == _TEST and a.value is not None:
            text = f"{b.within(_SUM)} {operation.replace('<', '>')} {left}"
    return Text(text, binding, frozenset().union(*(operand.reads for operand in operands)), operation)
