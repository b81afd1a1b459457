"""Running the program on a batch, with NumPy or JAX. Both compute in the type of the states."""

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from polyjax._geometry.piecewise import Piecewise
from polyjax._law.operations import Constant, Faces, Machine, Operand, Operation, Product, Value
from polyjax._model.network import Network
from polyjax._trusted.polytopic.constants import Rows
from polyjax._types import AnyArray, Matrix, Namespace, Vector

_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "negative": "neg"}
_OPERATORS |= {"<": "lt", "<=": "le", "&&": "and_", "||": "or_"}
_FUNCTIONS = {"?": "where", "max": "maximum", "min": "minimum"}


def run(xp: Namespace, entry: Callable[..., Any], law: Any, given: Mapping[str, AnyArray]) -> dict[str, AnyArray]:
    """An entry point of the program, on arrays of one type and of the shapes (*batch, some)."""
    m = Arrays(xp, given["x"])
    with np.errstate(all="ignore"):  # as in C, what overflows is not used
        written = entry(m, law, {name: m.given(array) for name, array in given.items()})
    return {name: v.data for name, v in written.items()}


class Arrays(Machine):
    def __init__(self, xp: Namespace, like: AnyArray) -> None:
        self._xp = xp
        self._like = like
        self._dtype = like.dtype
        self._axes = like.ndim

    def given(self, array: AnyArray) -> Value:
        return Value(self, array, array.shape[-1])

    def _computed(self, function: Callable[..., AnyArray], *operands: Any) -> Any:
        """Every operation on arrays goes through here, so that a `Tape` can keep it."""
        return function(*operands)

    def _value(self, size: int, function: Callable[..., AnyArray], *operands: Any) -> Value:
        return Value(self, self._computed(function, *operands), size)

    def constant(self, values: Constant) -> Value:
        size = (row := self._row(values)).shape[-1]
        return self._value(size, lambda like: self._xp.broadcast_to(row, (*like.shape[:-1], size)), self._like)

    def _row(self, values: Constant) -> np.ndarray:
        """With the batch's number of axes, which JAX can be told to demand."""
        return np.array(values, self._dtype, ndmin=self._axes)

    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> Any:
        arrays = [v.data if isinstance(v, Value) else self._row(v) for v in operands]
        if operation in _FUNCTIONS:
            return self._computed(getattr(self._xp, _FUNCTIONS[operation]), *arrays)
        return self._computed(getattr(operator, _OPERATORS[operation]), *arrays)

    def part(self, v: Value, places: range) -> Any:
        return self._computed(operator.itemgetter((..., slice(places.start, places.stop))), v.data)

    def joined(self, parts: Sequence[Value]) -> Any:
        return self._computed(lambda *arrays: self._xp.concatenate(arrays, axis=-1), *(part.data for part in parts))

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        sums = self._value(len(W), operator.matmul, v.data, np.asarray(W.T, self._dtype))
        return sums if b is None else self._value(len(W), operator.add, sums.data, self._row(b))

    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        return self._value(len(network.weights[-1]), lambda array: network(self._xp, array), v.data)

    def bounded(self, v: Value, far: float) -> Value:
        def within(array: AnyArray) -> AnyArray:
            wide = array if self._dtype.itemsize >= 4 else array.astype("float32")
            return (wide * wide).sum(-1, keepdims=True) <= self._xp.asarray(far**2, wide.dtype)

        return self._value(1, within, v.data)

    def used_if(self, test: Value, v: Value, harmless: float = 0.0) -> Value:
        return self.where(test, v, harmless)

    def over_rows(
        self,
        name: str,
        keep: str,
        start: Operand,
        tables: dict[str, Rows],
        products: Sequence[Product],
        function: Callable[..., Value],
    ) -> Value:
        rows = np.concatenate([part for both, single in tables.values() for part in (both, -both, single)])
        found = [start if isinstance(start, Value) else self.constant(start)]
        if len(rows):
            sums = [self.affine(name, rows[:, first : first + len(v)], None, v) for v, first in products]
            found.append(function(*sums))
        return self._value(1, operator.methodcaller(keep, -1, keepdims=True), self.join(*found).data)

    def project(self, faces: Faces, v: Value) -> Value:
        projection = Piecewise.of(*zip(*faces))
        return self._value(len(v), lambda array: projection(self._xp, array), v.data)
