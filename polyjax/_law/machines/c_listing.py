"""Printing a listing as C99 statements.

The steps are first split into single numbers, so that only those that reach a result are printed. One that is used
once stays an expression, and the others of a step share an array.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any

import numpy as np

from polyjax._law.machines.c import UNROLLED, Text, Unit, expression, literal, sum_of_products
from polyjax._law.machines.c_loops import rolled
from polyjax._types import Matrix, Table

_TESTS = ("<", "<=", "&&", "||")
_SUMS = ("affine", "times")
_LONGEST = 160  # characters in an expression that goes into another
_WIDE = 48  # products in a row of a flat matrix; so many are added one at a time, which can be a loop
_FLAT = 4  # rows


@dataclass(eq=False)
class _Number:
    """One entry of a step. In a sum, the operands are the bias or None, and then the factors in pairs."""

    step: int
    operation: str
    operands: Sequence[Any] = ()
    text: Text = field(default_factory=lambda: Text(""))

    @property
    def sources(self) -> list["_Number"]:
        return [operand for operand in self.operands if isinstance(operand, _Number)]


_Entry = _Number | float


class ListedFunction:
    """The body of one entry point. `places` has the C name and the length of each array that it reads."""

    def __init__(self, unit: Unit, function: Table, places: Mapping[str, tuple[str, int]]) -> None:
        self.lines: list[str] = []
        self.products = 0
        self._unit = unit
        self._function = function
        self._given = {
            name: [_Number(-1, "given", text=Text(f"{place}[{k}]")) for k in range(size)]
            for name, (place, size) in places.items()
        }
        self._numbers: list[_Number] = []
        self._vectors: list[list[_Entry]] = []
        for k, step in enumerate(function["steps"]):
            self._vectors.append(self._split(k, step))
        self._print(self._results())

    def _results(self) -> dict[str, _Entry]:
        """By the start of the statement that gives each. u comes last, since it may be the same array as x or r."""
        last, written = len(self._vectors), dict[str, _Entry]()
        for name, step in sorted(self._function["results"].items(), key=lambda result: result[0] in ("u", "covered")):
            for k, entry in enumerate(self._vectors[step]):
                place = f"u[{k}]" if name == "u" else f"memory->{name}[{k}]"
                if isinstance(entry, _Number) and entry.operation == "given":
                    if entry.text.text == place:
                        continue
                    entry = self._number(last, "copy", entry)  # another result may overwrite it first
                written["return" if name == "covered" else f"{place} ="] = entry
        return written

    def _split(self, k: int, step: list[Any]) -> list[_Entry]:
        match step:
            case ["given", name]:
                return list(self._given[name])
            case ["constant", numbers]:
                return [float(number) for number in numbers]
            case ["part", v, first, end]:
                return self._vectors[v][first:end]
            case ["affine", W, b, v]:
                return self._affine(k, np.array(W, float), b or [0.0] * len(W), self._vectors[v])
        operation, operands = step[0], [self._vectors[v] for v in step[1:]]
        if operation == "join":
            return [entry for part in operands for entry in part]
        if operation == "times":
            M, v = operands
            rows = (M[i :: len(M) // len(v)] for i in range(len(M) // len(v)))
            return [self._number(k, "times", None, *(part for pair in zip(row, v) for part in pair)) for row in rows]
        size = max(map(len, operands))
        return [self._each(k, operation, entries) for entries in zip(*(v * (size // len(v)) for v in operands))]

    def _each(self, k: int, operation: str, operands: tuple[_Entry, ...]) -> _Entry:
        """With the simplifications that the checker makes too. None changes a number."""
        match operation, operands:
            case "+" | "-", (a, 0.0):
                return a
            case "negative", (float(a),):
                return -a
            case "?", (_, float(yes), float(no)) if yes == no:
                return yes
            case "max" | "min", (a, b) if a == b:
                return a
        return self._number(k, operation, *operands)

    def _affine(self, k: int, W: Matrix, b: Sequence[float], v: list[_Entry]) -> list[_Entry]:
        """A large matrix keeps its few zeros, so that its rows are alike and make one loop."""
        used = W.any(0)
        padded = len(W) >= _FLAT and np.count_nonzero(W) > max(UNROLLED, len(W) * used.sum() / 3)
        sums: list[_Entry] = []
        for row, bias in zip(W, b):
            columns = np.flatnonzero(used if padded else row).tolist() or [int(used.argmax())]
            factors = (part for j in columns for part in (float(row[j]), v[j]))
            sums.append(self._number(k, "affine", float(bias) if bias or (padded and any(b)) else None, *factors))
        return sums

    def _number(self, step: int, operation: str, *operands: Any) -> _Number:
        self._numbers.append(_Number(step, operation, operands))
        return self._numbers[-1]

    def _print(self, results: dict[str, _Entry]) -> None:
        # A use counts twice if the value needs a name for it.
        uses = Counter({entry: 1 if head == "return" else 2 for head, entry in results.items()})
        for number in reversed(self._numbers):
            for source in number.sources if uses[number] else ():
                uses[source] += 2 if number.operation in ("max", "min", *_SUMS) else 1
        notes = dict(self._function.get("notes", ()))
        for step, numbers in groupby(filter(uses.__getitem__, self._numbers), lambda number: number.step):
            if statements := self._statements(step, [number for number in numbers if not self._inline(number, uses)]):
                due = [notes.pop(k) for k in sorted(notes) if k <= step]
                self.lines += [line for text in due[-1:] for line in ("", f"/* {_for_comment(text)} */")]
                self.lines += statements
        self.lines += ["", *rolled([f"{head} {self._text(v).text};" for head, v in results.items()], self._store)]
        self.lines = self.lines[not self.lines[0] :]

    def _inline(self, number: _Number, uses: Counter[Any]) -> bool:
        """Gives the number its expression, and says whether that will do without a name."""
        if number.operation in _SUMS:
            self.products += len(number.operands) // 2
            number.text = self._sum(number.operands)
            return False
        texts = [self._text(operand) for operand in number.operands]
        self.products += number.operation == "*"
        number.text = texts[0] if number.operation == "copy" else expression(number.operation, *texts)  # type: ignore[arg-type]
        return uses[number] == 1 and len(number.text.text) <= _LONGEST

    def _statements(self, step: int, numbers: list[_Number]) -> list[str]:
        """Those that give these numbers their names."""
        marks = (name for name, k in self._function["marks"].items() if k == step and re.fullmatch("[a-z]+", name))
        name = f"{next(marks, 'step')}_{step}"
        if not numbers:
            return []
        if numbers[0].operation in _TESTS:
            return [self._scalar("int", f"test_{self._numbers.index(number)}", number) for number in numbers]
        in_turn = [len(numbers) < _FLAT and len(number.operands) > 2 * _WIDE for number in numbers]
        if in_turn == [False]:
            return [self._scalar(self._unit.real, name, numbers[0])]
        statements: list[str] = []
        for k, number in enumerate(numbers):
            place = f"{name}[{k}]"
            statements += self._added_in_turn(place, number) if in_turn[k] else [f"{place} = {number.text.text};"]
            number.text = Text(place)
        return [f"{self._unit.real} {name}[{len(numbers)}];", *rolled(statements, self._store)]

    def _scalar(self, kind: str, name: str, number: _Number) -> str:
        statement = f"const {kind} {name} = {number.text.text};"
        number.text = Text(name)
        return statement

    def _added_in_turn(self, place: str, number: _Number) -> Iterator[str]:
        yield f"{place} = {self._sum(number.operands[:3]).text};"
        for k in range(3, len(number.operands), 2):
            yield f"{place} = {place} + {self._sum([None, *number.operands[k : k + 2]]).text};"

    def _sum(self, operands: Sequence[Any]) -> Text:
        bias, factors = operands[0], [self._text(factor) for factor in operands[1:]]
        return sum_of_products(None if bias is None else self._text(bias), zip(factors[::2], factors[1::2]))

    def _text(self, entry: _Entry) -> Text:
        return entry.text if isinstance(entry, _Number) else literal(self._unit, entry)

    def _store(self, table: Matrix) -> str:
        tables = self._unit.tables
        name = next((name for name in tables if np.array_equal(tables[name], table)), f"table{len(tables)}")
        tables[name] = table
        return f"{self._unit.prefix}_{name}"


def _for_comment(text: str) -> str:
    return re.sub(r"[^\w ,.:;'()=+-]", " ", text, flags=re.ASCII)
