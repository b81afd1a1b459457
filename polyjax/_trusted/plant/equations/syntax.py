"""The grammar of an equation. Its text is parsed, and never run.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = ("+" | "-") signed | primary [("^" | "**") signed]
    primary = number | name | (function | table) "(" sum {"," sum} ")" | "(" sum ")"

A number stands for the nearest float64, as everywhere else in a problem. `min` and `max` take two or more arguments,
and all else one. `sign(0)` is anything from −1 to 1. A table is straight between its points, and level beyond them.
"""

import math
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from ...numbers import Rejected

FUNCTIONS = (
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *("exp", "log", "sqrt", "abs", "sign", "min", "max"),
)
MAX_LENGTH = 4000
MAX_DEPTH = 40
NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})|\*\*|\S")


class Place(NamedTuple):
    """Some characters of an equation."""

    equation: int
    start: int
    end: int


class Node(NamedTuple):
    """`kind` is "number" or "name", with that as its one part; or "+", "*", "^", "-", "/" or a function, of nodes.

    "-" and "/" have one part, and give its negative and its reciprocal. "table" has its name, and then a node.
    """

    kind: str
    parts: tuple[Any, ...]
    place: Place


class Faulty(Rejected):
    """What is wrong with an equation, and where. `wanted` is "name" or "function" if one is unknown."""

    def __init__(self, problem: str, place: Place, wanted: str | None = None) -> None:
        super().__init__(f"equation {place.equation + 1}, column {place.start + 1}: {problem}")
        self.problem = problem
        self.place = place
        self.wanted = wanted


def parse(text: str, names: Collection[str], equation: int = 0, tables: Collection[str] = ()) -> Node:
    if len(text) > MAX_LENGTH:
        raise Faulty(f"is too long, with over {MAX_LENGTH} characters", Place(equation, MAX_LENGTH, MAX_LENGTH + 1))
    parser = _Parser(text, names, equation, tables)
    node = parser.chain("+-", 0)
    parser.expect("", "an operator such as *")
    return node


def nodes_of(node: Node) -> Iterator[Node]:
    """The node and all that it is made of."""
    yield node
    for part in node.parts:
        if isinstance(part, Node):
            yield from nodes_of(part)


class _Parser:
    def __init__(self, text: str, names: Collection[str], equation: int, tables: Collection[str]) -> None:
        self.names = names
        self.tables = tables
        self.end = 0
        found = [(token.lastgroup, token[0], Place(equation, *token.span())) for token in _TOKEN.finditer(text)]
        self.waiting = [(None, "", Place(equation, len(text), len(text) + 1)), *reversed(found)]

    def take(self, *wanted: str) -> str | None:
        if self.waiting[-1][1] not in wanted:
            return None
        _, text, place = self.waiting.pop()
        self.end = place.end
        return text

    def expect(self, wanted: str, what: str) -> None:
        if self.take(wanted) is None:
            raise self.unexpected(what)

    def unexpected(self, what: str) -> Faulty:
        _, text, place = self.waiting[-1]
        return Faulty(f"expected {what}, but " + (f"found {text!r:.30}" if text else "the equation ends"), place)

    def since(self, first: Place) -> Place:
        return first._replace(end=self.end)

    def chain(self, signs: str, depth: int) -> Node:
        """A sum or a product. The second of its `signs` inverts the part that follows."""
        first = self.waiting[-1][2]
        parts = list[Node]()
        while sign := self.take(*signs) if parts else signs[0]:
            start = self.waiting[-1][2]
            part = self.chain("*/", depth) if signs == "+-" else self.signed(depth)
            parts.append(part if sign == signs[0] else Node(sign, (part,), self.since(start)))
        return Node(signs[0], tuple(parts), self.since(first)) if len(parts) > 1 else parts[0]

    def signed(self, depth: int) -> Node:
        first = self.waiting[-1][2]
        if depth > MAX_DEPTH:
            raise Faulty(f"is too deep, with over {MAX_DEPTH} levels", first)
        if sign := self.take("+", "-"):
            return Node(sign, (self.signed(depth + 1),), self.since(first))
        base = self.primary(depth)
        return Node("^", (base, self.signed(depth + 1)), self.since(first)) if self.take("^", "**") else base

    def primary(self, depth: int) -> Node:
        kind, text, place = self.waiting[-1]
        if kind is None and text != "(":
            raise self.unexpected("a number, a name or '('")
        self.take(text)
        if kind == "number":
            if not math.isfinite(float(text)):
                raise Faulty("this number is too large", place)
            return Node(kind, (float(text),), place)
        if kind is None:
            inner = self.chain("+-", depth + 1)
            self.expect(")", "')'")
            return inner
        called = self.waiting[-1][1] == "("
        if (text in FUNCTIONS or text in self.tables) and (called or text not in self.names):
            return self.call(text, place, depth)
        if text not in self.names and text != "pi":
            wanted = "function" if called else "name"
            raise Faulty(f"unknown {wanted} {text!r:.40}", place, wanted)
        return Node(kind, (text,), place) if text in self.names else Node("number", (math.pi,), place)

    def call(self, name: str, first: Place, depth: int) -> Node:
        self.expect("(", f"'(' after {name}")
        arguments = [self.chain("+-", depth + 1)]
        while self.take(","):
            arguments.append(self.chain("+-", depth + 1))
        self.expect(")", "')'")
        several = name in ("min", "max")
        if several != (len(arguments) > 1):
            raise Faulty(
                f"{name:.40} takes {'two or more arguments' if several else 'one argument'}", self.since(first)
            )
        if name in FUNCTIONS:
            return Node(name, tuple(arguments), self.since(first))
        return Node("table", (name, *arguments), self.since(first))
