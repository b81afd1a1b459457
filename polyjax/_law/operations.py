"""All that a stage may do. A value is a short vector, of real numbers or of tests; one of length 1 broadcasts.

Every operation rounds as IEEE 754 does, in the order written, which is what the checker's bounds are about.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from polyjax._model.network import Network
from polyjax._trusted.polytopic.constants import Rows
from polyjax._types import Matrix, Vector

Operation = Literal["+", "-", "*", "/", "negative", "<", "<=", "&&", "||", "?", "max", "min"]
Constant = float | np.ndarray
Faces = Sequence[tuple[Matrix, Matrix]]  # of a projection: where `conditions @ (v, 1) <= 0`, it is `image @ (v, 1)`


def _operator(operation: Operation, swapped: bool = False) -> Callable[["Value", "Value | Constant"], "Value"]:
    adds = operation in ("+", "-") and not swapped

    def apply(self: "Value", other: "Value | Constant") -> "Value":
        if adds and not isinstance(other, Value) and not np.count_nonzero(other) and np.size(other) <= self.size:
            return self
        return self.machine.apply(operation, *((other, self) if swapped else (self, other)))

    return apply


@dataclass(eq=False, slots=True)  # a simulation makes millions, and frozen ones take longer
class Value:
    """`data` is whatever the machine needs to find the value again."""

    machine: "Machine"
    data: Any
    size: int

    __array_ufunc__ = None  # so that `array - value` comes here
    __add__, __radd__ = _operator("+"), _operator("+", swapped=True)
    __sub__, __rsub__ = _operator("-"), _operator("-", swapped=True)
    __mul__, __rmul__ = _operator("*"), _operator("*", swapped=True)
    __lt__, __gt__ = _operator("<"), _operator("<", swapped=True)
    __le__, __ge__ = _operator("<="), _operator("<=", swapped=True)
    __truediv__, __rtruediv__ = _operator("/"), _operator("/", swapped=True)
    __and__, __or__ = _operator("&&"), _operator("||")

    def __neg__(self) -> "Value":
        return self.machine.apply("negative", self)

    def __getitem__(self, part: int | slice) -> "Value":
        places = range(self.size)[part if isinstance(part, slice) else slice(part, part + 1 or None)]
        return self if len(places) == self.size else Value(self.machine, self.machine.part(self, places), len(places))

    def __len__(self) -> int:
        return self.size

    def __bool__(self) -> bool:
        raise TypeError("a stage chooses between values with `where`")


Operand = Value | Constant
Product = tuple[Value, int]  # a vector, and the column of a table's row from which on the two are multiplied


class Machine(ABC):
    """Names and notes shape the C, and change no value. Naming a value again puts it in place of the old one."""

    @abstractmethod
    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> Any:
        """The data of an operation on each entry."""

    @abstractmethod
    def part(self, v: Value, places: range) -> Any:
        """The data of these entries."""

    @abstractmethod
    def joined(self, parts: Sequence[Value]) -> Any:
        """The data of these vectors, end to end."""

    @abstractmethod
    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        """`b + W v`, summed from left to right."""

    @abstractmethod
    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        """A second network in one law needs a `label`, a word that keeps its tables apart."""

    @abstractmethod
    def bounded(self, v: Value, far: float) -> Value:
        """Whether the sum of the squares is at most that of `far`. A NaN fails."""

    @abstractmethod
    def over_rows(
        self,
        name: str,
        keep: Literal["max", "min"],
        start: Operand,
        tables: dict[str, Rows],
        products: Sequence[Product],
        function: Callable[..., Value],
    ) -> Value:
        """The largest or least of `start` and, for each row of the tables, `function` of its products.

        A mirrored row counts again with its products negated.
        """

    @abstractmethod
    def project(self, faces: Faces, v: Value) -> Value:
        """By the face whose conditions are violated least."""

    def constant(self, values: Constant) -> Value:
        """Only needed where a constant is itself a result; elsewhere an array serves."""
        raise NotImplementedError

    def apply(self, operation: Operation, *operands: Operand) -> Value:
        sizes = {getattr(v, "size", 1) for v in operands}
        assert len(sizes - {1}) <= 1, f"{operation} of vectors with the lengths {sizes}"
        return Value(self, self.each(operation, operands, max(sizes)), max(sizes))

    def join(self, *parts: Value | None) -> Value:
        kept = [part for part in parts if part is not None and len(part)]
        return kept[0] if len(kept) == 1 else Value(self, self.joined(kept), sum(map(len, kept)))

    def times(self, M: Value, v: Value) -> Value:
        """The product of a matrix, which M holds column by column, with v. It is summed from left to right."""
        rows = len(M) // len(v)
        total = M[:rows] * v[0]
        for k in range(1, len(v)):
            total = total + M[k * rows : (k + 1) * rows] * v[k]
        return total

    def where(self, test: Value, yes: Operand, no: Operand) -> Value:
        return self.apply("?", test, yes, no)

    def larger(self, a: Operand, b: Operand) -> Value:
        """What becomes of a NaN here differs between machines, so no result may depend on that."""
        return self.apply("max", a, b)

    def smaller(self, a: Operand, b: Operand) -> Value:
        return self.apply("min", a, b)

    def clip(self, name: str, v: Value, lower: Operand, upper: Operand) -> Value:
        v = self.vector(name, v)
        for side, limit in ((self.larger, lower), (self.smaller, upper)):
            if isinstance(limit, Value) or np.isfinite(limit).any():
                v = self.vector(name, side(v, limit))
        return v

    def used_if(self, test: Value, v: Value, harmless: float = 0.0) -> Value:
        """v, from which no result is taken unless the test holds. Gradients need a `harmless` number in its place."""
        return v

    def vector(self, name: str, v: Value) -> Value:
        return v

    def scalar(self, name: str, v: Value) -> Value:
        """A number or a test."""
        return v

    def mark(self, name: str, v: Value) -> Value:
        """Name a step of a listing, for its proof."""
        return v

    def note(self, text: str) -> None:  # noqa: B027
        """A comment on what follows."""

    def call(self, name: str, function: Callable[..., Value], **arguments: Operand) -> Value:
        """`function(machine, **arguments)`, a number. C has it once. A vector that is passed must have a name."""
        return function(self, **arguments)
