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
        self._xp, self._dtype, self._batch = xp, like.dtype, like.shape[:-1]

    def given(self, array: AnyArray) -> Value:
        return Value(self, array, array.shape[-1])

    def constant(self, values: Constant) -> Value:
        row = self._row(values)
        return self.given(self._xp.broadcast_to(row, (*self._batch, row.shape[-1])))

    def _row(self, values: Constant) -> np.ndarray:
        """With the batch's number of axes, which JAX can be told to demand."""
        return np.array(values, self._dtype, ndmin=len(self._batch) + 1)

    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> AnyArray:
        arrays = [v.data if isinstance(v, Value) else self._row(v) for v in operands]
        if operation in _FUNCTIONS:
            return getattr(self._xp, _FUNCTIONS[operation])(*arrays)
        return getattr(operator, _OPERATORS[operation])(*arrays)

    def part(self, v: Value, places: range) -> AnyArray:
        return v.data[..., places.start : places.stop]

    def joined(self, parts: Sequence[Value]) -> AnyArray:
        return self._xp.concatenate([part.data for part in parts], axis=-1)

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        sums = v.data @ np.asarray(W.T, self._dtype)
        return self.given(sums if b is None else sums + self._row(b))

    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        return self.given(network(self._xp, v.data))

    def bounded(self, v: Value, far: float) -> Value:
        wide = v.data if self._dtype.itemsize >= 4 else v.data.astype("float32")
        return self.given((wide * wide).sum(-1, keepdims=True) <= self._xp.asarray(far**2, wide.dtype))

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
        return self.given(getattr(self.join(*found).data, keep)(-1, keepdims=True))

    def project(self, faces: Faces, v: Value) -> Value:
        return self.given(Piecewise.of(*zip(*faces))(self._xp, v.data))
