"""A listing of the shipped code, run on affine forms with the rounding of its type.

The bounds hold whether or not a product is fused into a sum, for any order within `affine` and `times`, and if the
processor flushes tiny numbers to zero. A step is run only if a result needs it: as in C, what `?` does not choose may
be anything.
"""

import operator
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..listing import Shape, operands_of
from ..numbers import Rejected
from .bounds import MAX_TERMS, SLACK, Array, Bounds
from .forms import Form, Symbols, joined

_WHOLE = 2.0**23  # whole numbers up to this size are added without rounding


class Type(NamedTuple):
    """One operation is off by at most `unit` times its result, plus `least`. Below `most` nothing overflows."""

    unit: float
    least: float
    most: float

    def rounding(self, size: Array, operations: Array | int = 1) -> Array:
        """Of so many operations in a row, whose terms sum to this size. NaN if one may overflow."""
        error = (operations * self.unit * (1 + 2**-10)) * size + 2 * operations * self.least
        return np.where(size < self.most, error, np.nan)

    def flushed(self, v: Form) -> Form:
        """The value, or zero if it is tiny. Whatever the code has computed allows for that already."""
        lower, upper = v.bounds
        lower = np.where((lower > 0) & (lower < self.least), 0.0, lower)
        upper = np.where((upper < 0) & (upper > -self.least), 0.0, upper)
        moved = np.where((lower < self.least) & (upper > -self.least) & (lower < upper), self.least, 0.0)
        error = (v.error + moved) * (1 + SLACK)
        return Form(v.centre, v.generators, error, Bounds(lower, upper), v.size + moved)


TYPES = {"float32": Type(2.0**-24, 2.0**-126, 2.0**120), "float64": Type(2.0**-53, 2.0**-1000, 2.0**300)}


class Test(NamedTuple):
    surely: Array
    maybe: Array


Value = Any  # a Form or a Test


class Code:
    """One function of a listing that has passed `check_listing`, for one run of the loop."""

    def __init__(self, function: Mapping[str, Any], shapes: Sequence[Shape], dtype: str, symbols: Symbols) -> None:
        self.steps, self.results, self.marks = function["steps"], function["results"], function["marks"]
        self.type, self.symbols, self.shapes = TYPES[dtype], symbols, shapes
        self.operands = [[step[place] for place in operands_of(step)] for step in self.steps]
        self.tables = {k: _table(step) for k, step in enumerate(self.steps) if step[0] == "affine"}
        self.reused = self._reused()
        self.unshared = symbols.pinned  # the error of a value with no more symbols gets none of its own
        self.products = self._products()
        self.earlier: dict[int, tuple[list[Value], Value]] = {}  # steps whose values hold no passing symbol

    def _products(self) -> set[int]:
        """The steps that may end in a product. One use of it may be fused into a sum, while another gets it rounded."""
        found: set[int] = set()
        for k, step in enumerate(self.steps):
            passes_on = step[0] in ("part", "join", "negative", "?") and found & set(self.operands[k])
            if step[0] in ("*", "affine", "times") or passes_on:
                found.add(k)
        return found

    def _reused(self) -> dict[int, Array]:
        """Which entries of which steps are used more than once. This only decides what is worth a symbol."""
        uses = [np.zeros(shape.size) for shape in self.shapes]
        for name, k in self.results.items():
            uses[k] += 2 if name == "u" else 1
        for k, step in reversed(list(enumerate(self.steps))):
            first = 0
            for operand in self.operands[k]:
                size = len(uses[operand])
                if step[0] == "part":
                    uses[operand][step[2] : step[3]] += uses[k]
                elif step[0] == "join":
                    uses[operand] += uses[k][first : first + size]
                elif step[0] == "affine":
                    uses[operand] += np.count_nonzero(self.tables[k][0], 0)
                else:
                    uses[operand] += len(uses[k]) if step[0] == "times" and first else max(len(uses[k]) // size, 1)
                first += size
        own = (k for k, step in enumerate(self.steps) if step[0] not in ("part", "join"))
        return {k: uses[k] > 1 for k in own if uses[k].max() > 1}


def _table(step: Sequence[Any]) -> tuple[Array, Array]:
    W = np.array(step[1], float)
    return W, np.zeros(len(W)) if step[2] is None else np.array(step[2], float)


class Call:
    """One call of the code. It assumes the values of the `forced` steps, and the bounds of the `known` ones."""

    def __init__(
        self,
        code: Code,
        given: Mapping[str, Form],
        forced: Mapping[int, Value] | None = None,
        known: Mapping[int, Bounds] | None = None,
    ) -> None:
        self.code, self._given, self._values, self._known = code, given, dict(forced or {}), known or {}
        self._sample = code.symbols.sample

    def result(self, name: str) -> Value:
        return self.value(self.code.results[name])

    def value(self, k: int) -> Value:
        if k not in self._values:
            found = self._computed(k)
            self._values[k] = found.known(self._known[k]) if k in self._known else found
        return self._values[k]

    def _computed(self, k: int) -> Value:
        code, step = self.code, self.code.steps[k]
        if code.symbols.sample != self._sample:
            raise RuntimeError("a step is asked for after its sample has ended")
        if step[0] == "given":
            return self._given[step[1]]
        if step[0] == "?":
            test = self.value(step[1])
            chosen = step[2] if test.surely.all() else None if test.maybe.any() else step[3]
            if chosen is not None and code.shapes[chosen].size == code.shapes[k].size:
                return self._shared(k, self.value(chosen))
        operands = [self.value(operand) for operand in code.operands[k]]
        if k in code.earlier and all(map(operator.is_, operands, code.earlier[k][0])):
            return code.earlier[k][1]
        found = self._shared(k, self._operation(k, step, operands))
        if not isinstance(found, Form) or found.width <= code.symbols.pinned:
            code.earlier[k] = operands, found
        return found

    def _shared(self, k: int, v: Value) -> Value:
        code = self.code
        if k in code.reused and isinstance(v, Form) and v.width > code.unshared:
            return code.symbols.shared(v, code.reused[k])
        return v

    def _operation(self, k: int, step: Sequence[Any], operands: list[Value]) -> Value:
        symbols, rounding = self.code.symbols, self.code.type.rounding
        if step[0] in ("affine", "times") and len(operands[-1]) > MAX_TERMS:
            raise Rejected(f"the program has a sum of more than {MAX_TERMS} terms")
        match step[0], *operands:
            case ("constant",):
                return self.code.type.flushed(Form.exactly(step[1]))
            case "part", Test(surely, maybe):
                return Test(surely[:, step[2] : step[3]], maybe[:, step[2] : step[3]])
            case "part", a:
                return a[step[2] : step[3]]
            case "join", Test(), *_:
                return _joined_tests(operands)
            case "join", *_:
                return joined(operands)
            case "negative", a:
                return -a
            case "+", a, b:
                return self._sum(k, a, b)
            case "-", a, b:
                return self._sum(k, a, -b)
            case "*", a, b:
                return self._product(a, b)
            case "/", a, b:
                return self._product(a, symbols.function("reciprocal", self.code.type.flushed(b)))
            case "max", a, b:
                return symbols.larger(a, b)
            case "min", a, b:
                return symbols.smaller(a, b)
            case "affine", v:
                W, b = self.code.tables[k]
                size = v.bounds.size @ np.abs(W).T + np.abs(b)
                error = rounding(size, np.count_nonzero(W, 1) + 1)
                error = error + self.code.type.least * (np.abs(W).sum(1) + v.bounds.size.sum(1, keepdims=True))
                return symbols.affine(W, b, v, error)
            case "times", M, v:
                sizes = M.bounds.size.reshape(len(M.size), len(v), -1)
                error = rounding((v.bounds.size[:, None] @ sizes)[:, 0], len(v))
                error = error + self.code.type.least * (sizes.sum(1) + v.bounds.size.sum(1, keepdims=True))
                found = symbols.times(M, v, error)
                if step[1] == step[2]:
                    squares = v.bounds.squared().mapped(np.ones((1, len(v))), np.zeros(1))
                    squares = squares.meet(Bounds.outward(0 * error, np.square(symbols.length(v))))
                    return found.known(squares.widened(error))
                return found
            case "<", a, b:
                gap = symbols.gap(b, a)
                return Test(gap.lower > 0, ~(gap.upper <= 0))
            case "<=", a, b:
                gap = symbols.gap(b, a)
                return Test(gap.lower >= 0, ~(gap.upper < 0))
            case "&&", a, b:
                return Test(a.surely & b.surely, a.maybe & b.maybe)
            case "||", a, b:
                return Test(a.surely | b.surely, a.maybe | b.maybe)
            case "?", test, Form() as yes, Form() as no:
                return symbols.either(test.surely, test.maybe, yes, no)
        raise ValueError(f"the step {step[0]!r:.40} cannot be followed")

    def _sum(self, k: int, a: Form, b: Form) -> Form:
        plain = Bounds(a.bounds.lower + b.bounds.lower, a.bounds.upper + b.bounds.upper)
        if not (a.width or b.width) and _whole(a.bounds, b.bounds):  # rounding cannot cross a whole number
            return Form.within(plain)
        size = plain.size
        fused = sum(v.bounds.size for v, step in zip((a, b), self.code.operands[k]) if step in self.code.products)
        error = self.code.type.rounding(size + fused) + self.code.type.least
        bounds = plain.widened(error + SLACK * size)
        return self.code.symbols.add(a, b, error).known(bounds) if a.width or b.width else Form.within(bounds)

    def _product(self, a: Form, b: Form) -> Form:
        sizes = a.bounds.size, b.bounds.size
        error = self.code.type.rounding(sizes[0] * sizes[1]) + self.code.type.least * (sizes[0] + sizes[1])
        bounds = a.bounds.times(b.bounds).widened(error)
        return self.code.symbols.product(a, b, error).known(bounds) if a.width or b.width else Form.within(bounds)


def _whole(a: Bounds, b: Bounds) -> bool:
    ends = np.concatenate([*a, *b], None)
    return bool(((np.rint(ends) == ends) & (np.abs(ends) < _WHOLE)).all())


def _joined_tests(tests: list[Test]) -> Test:
    batch = max(len(test.surely) for test in tests)
    sides = ([np.broadcast_to(side, (batch, side.shape[1])) for side in column] for column in zip(*tests))
    return Test(*map(np.hstack, sides))
