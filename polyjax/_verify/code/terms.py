"""Floating-point computations as terms. Two computations are the same if their terms are equal.

`Terms` builds the law's own. `Reading` builds a file's, and lets it differ from the law in three ways. None changes
a number, but each can change what becomes of a NaN, so each is allowed only where the law has said that it may be:

- A maximum or minimum may be any operation that gives it for two numbers. The law says so with `larger`, `smaller`
  and `clip`, and promises that no operand is a NaN where the result is used. Its `where` is taken literally.
- A product with a zero weight may be kept or left out. The law says so by having that weight in that `dot`, and
  promises that the value is finite where the sum is used.
- A bound that is infinite may be applied or left out, where the law has it on a value that a test has let through.

Where the law cannot promise that, it names the `single` values that a file may compute only once, so all uses agree.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from polyjax._trusted.numbers import Rejected

Value = float | tuple[str, int]  # a term is its kind and its number
TESTS = ("<", "<=", "&&", "||", "!")
_SUMS = ("bias", "sum")


class Terms:
    """`values` and `products` count the law's work, which limits how much stack and time a file may take."""

    def __init__(self) -> None:
        self.known: dict[tuple[Any, ...], tuple[str, int]] = {}
        self.parts: list[tuple[Any, ...]] = []
        self.weightless: defaultdict[Value, set[Value]] = defaultdict(set)  # for a sum, the values of weight zero
        self.unbounded: set[Value] = set()
        self.idle: set[Value] = set()  # neurons that nothing reads; a file may still compute them
        self.single: set[Value] = set()  # choices and conjunctions
        self.values = self.products = 0
        self.empty = self.find("bias", 0.0)

    def find(self, kind: str, *parts: Any) -> Value:
        found = self.known.setdefault((kind, *parts), (kind, len(self.parts)))
        if found[1] == len(self.parts):
            self.parts.append(parts)
        return found

    def term(self, kind: str, *parts: Any) -> Value:
        self.values += 1
        return self.find(kind, *parts)

    def given(self, name: str, count: int) -> list[Value]:
        return [self.term("given", name, k) for k in range(count)]

    def dot(self, weights: Sequence[float], values: Sequence[Value], bias: float = 0.0) -> Value:
        """The bias, plus the products from left to right."""
        total, pairs = self.term("bias", bias), list(zip(weights, values, strict=True))
        for weight, value in pairs:
            total = self.find("sum", total, weight, value) if weight else total
        self.products += len(pairs)
        self.weightless[total].update(value for weight, value in pairs if not weight)
        return total

    def times(self, a: Value, b: Value) -> Value:
        return self.dot([a], [b]) if isinstance(a, float) else self.term("*", a, b)

    def plus(self, a: Value, b: Value) -> Value:
        self.values += 1
        if (total := self.longer_sum(a, b)) is None:
            return a if b == 0 else self.find("+", a, b)
        self.weightless[total] |= self.weightless[a] | self.weightless[b]
        return total

    def longer_sum(self, a: Value, b: Value) -> Value | None:
        """`a + b` as a `dot`, if a is a bias or a `dot`, and b at most one product."""
        if isinstance(b, tuple) and b[0] in _SUMS and (isinstance(a, float) or a[0] in _SUMS):
            total, (before, *product) = self.find("bias", a) if isinstance(a, float) else a, self.parts[b[1]]
            if self.empty in (b, before):
                return self.find("sum", total, *product) if product else total
        return None

    def minus(self, a: Value, b: Value) -> Value:
        return a if b == 0 else self.term("-", a, b)

    def negative(self, a: Value) -> Value:
        return -a if isinstance(a, float) else self.term("negative", a)

    def larger(self, a: Value, b: Value) -> Value:
        return self._unbounded(a) if b == -math.inf else self._either("max", a, b)

    def smaller(self, a: Value, b: Value) -> Value:
        return self._unbounded(a) if b == math.inf else self._either("min", a, b)

    def clip(self, a: Value, lower: Value, upper: Value) -> Value:
        return self.smaller(self.larger(a, lower), upper)

    def where(self, test: Value, yes: Value, no: Value) -> Value:
        return yes if isinstance(yes, float) and yes == no else self.term("?", test, yes, no)

    def squares(self, values: Sequence[Value]) -> Value:
        total = self.times(values[0], values[0])
        for value in values[1:]:
            total = self.plus(total, self.times(value, value))
        return total

    def _either(self, kind: str, a: Value, b: Value) -> Value:
        self.values += 1
        return a if a == b else self.find(kind, frozenset((a, b)))

    def _unbounded(self, value: Value) -> Value:
        self.unbounded.add(value)
        return value


class _Padded(NamedTuple):
    """A sum that may still grow, with the values that it has multiplied by zero."""

    total: Value
    weightless: tuple[Value, ...]


class Reading:
    """The operations of a file, to be run once the law's terms are built. The law catches a NaN in `outside`."""

    def __init__(self, terms: Terms, outside: Iterable[Value] = ()) -> None:
        self._terms, self._outside = terms, set(outside)
        self._computed: set[Value] = set()  # of the single values

    def settled(self, value: Any) -> Value:
        """A result, as it can be compared with the law's."""
        if not isinstance(value, _Padded):
            return value
        if not self._terms.weightless[value.total].issuperset(value.weightless):
            raise Rejected("it multiplies by zero where the law does not")
        return value.total

    def is_idle(self, value: Any) -> bool:
        return (value.total if isinstance(value, _Padded) else value) in self._terms.idle

    def term(self, kind: str, *operands: Any) -> Value:
        found = self._terms.find(kind, *map(self.settled, operands))
        if found in self._terms.single:
            if found in self._computed:
                raise Rejected("it computes twice what must have one value")
            self._computed.add(found)
        return found

    def dot(self, weights: Sequence[float], values: Sequence[Value], bias: float) -> Value:
        total, pairs = self._terms.find("bias", bias), list(zip(weights, values, strict=True))
        for weight, value in pairs:
            total = self._terms.find("sum", total, weight, value) if weight else total
        return self.settled(_Padded(total, tuple(value for weight, value in pairs if not weight)))

    def times(self, a: Any, b: Any) -> Any:
        if not isinstance(a, float):
            return self.term("*", a, b)
        return self.term("sum", self._terms.empty, a, b) if a else _Padded(self._terms.empty, (self.settled(b),))

    def plus(self, a: Any, b: Any) -> Any:
        left, right = (value if isinstance(value, _Padded) else _Padded(value, ()) for value in (a, b))
        if (total := self._terms.longer_sum(left.total, right.total)) is None:
            return a if b == 0 else self.term("+", a, b)
        return _Padded(total, zeros) if (zeros := left.weightless + right.weightless) else total

    def minus(self, a: Any, b: Any) -> Any:
        return a if b == 0 else self.term("-", a, b)

    def negative(self, a: Any) -> Value:
        return -a if isinstance(a, float) else self.term("negative", a)

    def larger(self, a: Any, b: Any) -> Value:
        return self._unbounded(a) if b == -math.inf else self._either("max", a, b)

    def smaller(self, a: Any, b: Any) -> Value:
        return self._unbounded(a) if b == math.inf else self._either("min", a, b)

    def where(self, test: tuple[str, int], yes: Any, no: Any) -> Value:
        yes, no = self.settled(yes), self.settled(no)
        if test[0] == "<" and ("?", test, yes, no) not in self._terms.known:
            for kind, compared in (("max", (no, yes)), ("min", (yes, no))):
                if self._terms.parts[test[1]] == compared:
                    return self._either(kind, yes, no)
        return yes if isinstance(yes, float) and yes == no else self.term("?", test, yes, no)

    def _either(self, kind: str, a: Any, b: Any) -> Value:
        a, b = self.settled(a), self.settled(b)
        return a if a == b else self._terms.find(kind, frozenset((a, b)))

    def _unbounded(self, operand: Any) -> Value:
        value = self.settled(operand)
        if value not in self._terms.unbounded or self._unguarded(value):
            raise Rejected("it applies an infinite bound to what may be a NaN")
        return value

    def _unguarded(self, value: Value) -> bool:
        """Whether something from outside reaches it, other than through a choice."""
        seen, waiting = set[Any](), [value]
        while waiting:
            if (part := waiting.pop()) not in seen:
                seen.add(part)
                if isinstance(part, frozenset):
                    waiting += part
                elif isinstance(part, tuple) and part[0] != "?":
                    waiting += self._terms.parts[part[1]]
        return not seen.isdisjoint(self._outside)


def is_test(value: Any) -> bool:
    return type(value) is tuple and value[0] in TESTS
