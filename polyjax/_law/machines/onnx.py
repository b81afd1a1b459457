"""Printing the program as an ONNX graph."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from onnx import helper, numpy_helper

from polyjax._errors import InputError
from polyjax._law.calls import entry_points, law_of
from polyjax._law.listing import Listed
from polyjax._law.operations import Constant, Faces, Machine, Operand, Operation, Product, Value
from polyjax._model.network import Network
from polyjax._trusted.polytopic.constants import Rows
from polyjax._types import Matrix, Table, Vector
from polyjax._verify import seal

_NODES = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div", "negative": "Neg", "<": "Less", "<=": "LessOrEqual"}
_NODES |= {"&&": "And", "||": "Or", "?": "Where", "max": "Max", "min": "Min"}


def onnx_bytes(certificate: Table) -> bytes:
    """A graph from `x` of shape (batch, n) to `u` of shape (batch, m).

    A law with memory also takes `memory`, and with set points `r`, and also gives `next_memory`.
    """
    law = law_of(certificate)
    memory = law.memory
    m = (_ListedGraph if isinstance(law, Listed) else _Graph if memory or law.joint else _PlainGraph)(law.dtype)
    sizes = {"x": law.sizes["x"], "memory": sum(memory.values()), "r": law.sizes["r"]}
    inputs = {name: Value(m, name, size) for name, size in sizes.items() if size}
    ends = np.cumsum([0, *memory.values()]).tolist()
    parts = {name: inputs["memory"][a:b] for name, a, b in zip(memory, ends, ends[1:])}
    written = entry_points(law).update(m, law, inputs | parts)
    outputs = {"u": written["u"]}
    if memory:
        outputs["next_memory"] = Value(m, m.joined([written[name] for name in memory]), ends[-1])
    body = m.graph(inputs, outputs)
    model = helper.make_model(body, producer_name="polyjax", opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, {"polyjax.seal": seal(certificate)})
    return model.SerializeToString()


class _Graph(Machine):
    """Tensors go by their names. All but the constants have the shape (batch, some)."""

    def __init__(self, dtype: str) -> None:
        self._dtype, self._nodes, self._constants = dtype, list[Any](), dict[str, np.ndarray]()

    def graph(self, inputs: dict[str, Value], outputs: dict[str, Value]) -> Any:
        """With only the nodes that the outputs need."""
        renamed, needed, nodes = {v.data: name for name, v in outputs.items()}, set(outputs), []
        for operation, operands, output, options in reversed(self._nodes):
            if (output := renamed.get(output, output)) in needed:
                needed.update(operands := [renamed.get(name, name) for name in operands])
                nodes.append(helper.make_node(operation, operands, [output], **options))
        element = helper.np_dtype_to_tensor_dtype(np.dtype(self._dtype))
        given, written = (
            [helper.make_tensor_value_info(name, element, ["batch", len(v)]) for name, v in side.items()]
            for side in (inputs, outputs)
        )
        constants = [numpy_helper.from_array(array, name) for name, array in self._constants.items() if name in needed]
        return helper.make_graph(nodes[::-1], "controller", given, written, constants)

    def each(self, operation: Operation, operands: Sequence[Operand], size: int) -> str:
        return self._node(_NODES[operation], *operands)

    def part(self, v: Value, places: range) -> str:
        return self._node("Gather", v, self._constant(np.array(places, np.int64), cast=False), axis=1)

    def joined(self, parts: Sequence[Value]) -> str:
        return self._node("Concat", *parts, axis=1)

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        return Value(self, self._node("Gemm", v, W, *([] if b is None else [b]), transB=1), len(W))

    def network(self, name: str, network: Network, v: Value, label: str = "") -> Value:
        z = v.data
        for k, (W, b) in enumerate(network.layers):
            weights = self._constant(W, f"{label}W{k}"), self._constant(b, f"{label}b{k}")
            z = self._node("Gemm", self._node("Relu", z) if k else z, *weights, transB=1)
        return Value(self, z, len(network.biases[-1]))

    def bounded(self, v: Value, far: float) -> Value:
        return Value(self, self._node("ReduceSumSquare", v, axes=[1]), 1) <= far**2

    def clip(self, name: str, v: Value, lower: Operand, upper: Operand) -> Value:
        sides = [] if isinstance(lower, Value) or isinstance(upper, Value) else [np.unique(lower), np.unique(upper)]
        if sides and all(len(side) == 1 and np.isfinite(side[0]) for side in sides):  # Clip takes only one pair
            return Value(self, self._node("Clip", v, *(side[0] for side in sides)), len(v))
        return super().clip(name, v, lower, upper)

    def over_rows(
        self,
        name: str,
        keep: Any,
        start: Operand,
        tables: dict[str, Rows],
        products: Sequence[Product],
        function: Callable[..., Value],
    ) -> Value:
        found = list[Value]()
        for table in tables.values():
            for k, rows in enumerate(table):
                if len(rows):
                    sums = [self.affine(name, rows[:, first : first + len(v)], None, v) for v, first in products]
                    own = function(*sums)
                    found.append(own if k else self.apply(keep, own, function(*(-v for v in sums))))
        if not isinstance(start, Value):  # a constant has no batch to be joined along
            start, found[0] = self.apply(keep, found[0][0], start), found[0][1:]
        return Value(self, self._node(f"Reduce{_NODES[keep]}", self.join(start, *found), axes=[1]), 1)

    def project(self, faces: Faces, v: Value) -> Value:
        raise InputError(
            "ONNX has no operation for the projection onto a polytope; use the C code, or enforce = 'prove'"
        )

    def _node(self, operation: str, *operands: Operand | str, **options: Any) -> str:
        names = [v if isinstance(v, str) else v.data if isinstance(v, Value) else self._constant(v) for v in operands]
        self._nodes.append((operation, names, f"t{len(self._nodes)}", options))
        return self._nodes[-1][2]

    def _constant(self, values: Any, name: str = "", cast: bool = True) -> str:
        name = name or f"c{len(self._constants)}"
        self._constants[name] = np.asarray(values, self._dtype if cast else None)
        return name


class _ListedGraph(_Graph):
    """A listing may have a constant anywhere. Its data are its numbers, until an operation needs it for a batch."""

    def constant(self, values: Constant) -> Value:
        return Value(self, np.reshape(values, -1), np.size(values))

    def graph(self, inputs: dict[str, Value], outputs: dict[str, Value]) -> Any:
        copies = {name: Value(self, self.joined([v]), len(v)) for name, v in outputs.items()}  # one may be an input
        return super().graph(inputs, copies)

    def each(self, operation: Operation, operands: Sequence[Any], size: int) -> str:
        data = [v.data for v in operands]
        if not any(isinstance(part, str) for part in data):
            data[0] = self._batched(operands[0])
        return self._node(_NODES[operation], *data)

    def part(self, v: Value, places: range) -> Any:
        return super().part(v, places) if isinstance(v.data, str) else v.data[places.start : places.stop]

    def joined(self, parts: Sequence[Value]) -> str:
        return self._node("Concat", *map(self._batched, parts), axis=1)

    def affine(self, name: str, W: Matrix, b: Vector | None, v: Value) -> Value:
        return super().affine(name, W, b, Value(self, self._batched(v), len(v)))

    def _batched(self, v: Value) -> str:
        """A choice between a constant and itself has the batch of its test."""
        if isinstance(v.data, str):
            return v.data
        first = self._node("Gather", "x", self._constant(np.zeros(1, np.int64), cast=False), axis=1)
        both = self._constant(v.data)
        return self._node("Where", self._node("Less", first, first), both, both)


class _PlainGraph(_Graph):
    """A law without memory has only what every ONNX tool knows, so a state that is not a number is not caught."""

    def where(self, test: Value, yes: Operand, no: Operand) -> Value:
        assert isinstance(yes, Value)
        return yes
