"""Reading ReLU networks as exporters write them.

Reading runs the graph on symbols: each tensor is an affine function of the latest hidden layer, so
scalings, transpositions and reshapes all fold into the neighbouring weights.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from polyjax._errors import InputError
from polyjax._model.network import Limiter, Network
from polyjax._problem.files import read_bytes

_SAME_LIMIT = 2.0**-22  # a limit stored as float32 stands for the problem's own


class _Symbol(NamedTuple):
    """`clip(Σ terms[k] * h[k] + terms[-1], lower, upper)`, where h is the output of `depth` hidden layers."""

    terms: np.ndarray
    depth: int
    lower: Any = -np.inf
    upper: Any = np.inf

    def limits(self) -> list[np.ndarray]:
        return [
            np.broadcast_to(np.asarray(side, float), self.terms.shape[1:]).ravel() for side in (self.lower, self.upper)
        ]

    def layer(self) -> tuple[np.ndarray, np.ndarray]:
        flat = self.terms.reshape(len(self.terms), -1)
        return flat[:-1].T, flat[-1]


def read_onnx(path: Path, n: int, limiter: Limiter) -> Network:
    read_bytes(path)
    try:
        graph = onnx.load(path).graph
        tensors: dict[str, Any] = {entry.name: numpy_helper.to_array(entry) for entry in graph.initializer}
    except Exception as error:  # protobuf and onnx each have their own
        raise InputError(f"{path}: is not a readable ONNX file: {error}") from None
    inputs = [entry for entry in graph.input if entry.name not in tensors]
    if len(inputs) != 1 or len(graph.output) != 1:
        raise InputError(f"{path}: has {len(inputs)} inputs and {len(graph.output)} outputs; expected one of each")
    shape = [size.dim_value if size.dim_value > 0 else 1 for size in inputs[0].type.tensor_type.shape.dim] or [1, n]
    batch = 1
    if np.prod(shape) != n and len(shape) > 1:
        batch, shape[0] = shape[0], 1
    if np.prod(shape) != n:
        raise InputError(f"{path}: takes {np.prod(shape)} numbers, but the plant has {n} states")
    reader = _Reader(batch)
    tensors[inputs[0].name] = _Symbol(np.eye(n + 1, n).reshape(n + 1, *shape), 0)
    for node in graph.node:
        try:
            if node.domain not in ("", "ai.onnx"):
                raise InputError("is not supported")
            options = {entry.name: helper.get_attribute_value(entry) for entry in node.attribute}
            with np.errstate(all="ignore"):
                tensors[node.output[0]] = reader.run(
                    node.op_type, [tensors[k] if k else None for k in node.input], options
                )
        except (ValueError, LookupError, TypeError) as error:
            cause = error if isinstance(error, InputError) else f"cannot be read ({type(error).__name__}: {error})"
            raise InputError(f"{path}: the operation {node.op_type} {cause}") from None
    output = tensors.get(graph.output[0].name)
    if not isinstance(output, _Symbol):
        raise InputError(f"{path}: the output does not depend on the input")
    lower, upper = output.limits()
    if lower.shape == limiter.lower.shape:  # a final clip that the law's own makes redundant is dropped
        covered = (lower <= limiter.lower * (1 - _SAME_LIMIT)).all() and (
            upper >= limiter.upper * (1 - _SAME_LIMIT)
        ).all()
        output = _Symbol(output.terms, output.depth) if covered else output
    last = reader.affine(output).layer()
    return Network.checked([*reader.layers, last])


class _Reader:
    def __init__(self, batch: int) -> None:
        """A graph made for a fixed batch size is read as if that were 1."""
        self._batch = batch
        self.layers: list[tuple[np.ndarray, np.ndarray]] = []

    def run(self, op: str, inputs: list[Any], options: dict[str, Any]) -> Any:
        first, second = (inputs + [None] * 2)[:2]
        symbolic = any(isinstance(value, _Symbol) for value in inputs)
        if op == "Constant":
            (value,) = options.values()
            return numpy_helper.to_array(value) if isinstance(value, TensorProto) else np.array(value)
        if op == "Identity":
            return first
        if op == "Cast":
            if symbolic and options["to"] not in (TensorProto.FLOAT, TensorProto.DOUBLE):
                raise InputError(f"to {TensorProto.DataType.Name(options['to'])} is not supported")
            return first if symbolic else first.astype(helper.tensor_dtype_to_np_dtype(options["to"]))
        if op == "Shape":
            return np.array((first.terms[0] if symbolic else first).shape)[options.get("start") : options.get("end")]
        if op in ("Gather", "Concat") and not symbolic:
            axis = options.get("axis", 0)
            return np.take(first, second, axis) if op == "Gather" else np.concatenate(inputs, axis)
        if op in ("Relu", "Clip", "Max", "Min") and symbolic:
            return self._clip(op, inputs, options)
        if op in ("Flatten", "Reshape", "Squeeze", "Unsqueeze", "Transpose"):
            if not symbolic:
                return _rearranged(op, first, second, options)
            if op == "Reshape" and second[0] == self._batch:
                second = np.r_[1, second[1:]]
            sides = (side.reshape(first.terms.shape[1:]) for side in first.limits())
            *terms, lower, upper = (_rearranged(op, value, second, options) for value in (*first.terms, *sides))
            return _Symbol(np.array(terms), first.depth, lower, upper)
        if op == "Gemm":
            A, B = (
                self._linear(lambda v, _: v.T, value, None) if options.get(f"trans{name}") else value
                for name, value in zip("AB", inputs)
            )
            product = self._linear(lambda a, b: options.get("alpha", 1.0) * (a @ _real(b)), A, B)
            bias = inputs[2] if len(inputs) > 2 else None
            return (
                product
                if bias is None
                else self._sum(product, self._linear(np.multiply, bias, options.get("beta", 1.0)))
            )
        if op in ("Add", "Sub"):
            return self._sum(first, second if op == "Add" else self._linear(np.multiply, second, -1.0))
        if op in ("MatMul", "Mul") or (op == "Div" and not isinstance(second, _Symbol)):
            operation = {"MatMul": np.matmul, "Mul": np.multiply, "Div": np.divide}[op]
            return self._linear(lambda a, b: operation(_real(a), _real(b)), first, second)
        raise InputError("is not supported; only networks of linear layers and ReLUs can be certified")

    def affine(self, symbol: _Symbol) -> _Symbol:
        """The same tensor with no clip pending: the clip becomes a hidden layer."""
        if symbol.depth != len(self.layers):
            raise InputError("uses a skip connection or a branch, which is not supported")
        (lower, upper), (W, b) = symbol.limits(), symbol.layer()
        low, high = np.isfinite(lower), np.isfinite(upper)
        if not (low.any() or high.any()):
            return symbol
        # Each output is its value nearest zero plus ReLUs that are off at z = 0, so that no constants cancel:
        # its part above zero, less what exceeds the upper limit, and the same below.
        start, unit = np.clip(0.0, lower, upper), np.eye(len(b))
        hinges = [
            (upper > start, 1.0, start, 1.0),
            (high & (upper > start), 1.0, upper, -1.0),
            (lower < start, -1.0, start, -1.0),
            (low & (lower < start), -1.0, lower, 1.0),
        ]
        weights = np.vstack([way * W[used] for used, way, _, _ in hinges])
        self.layers.append((weights, np.concatenate([way * (b - at)[used] for used, way, at, _ in hinges])))
        terms = np.vstack([*(sign * unit[used] for used, _, _, sign in hinges), start])
        return _Symbol(terms.reshape(len(terms), *symbol.terms.shape[1:]), len(self.layers))

    def _clip(self, op: str, inputs: list[Any], options: dict[str, Any]) -> _Symbol:
        if op in ("Max", "Min"):
            inputs = sorted(inputs, key=lambda value: not isinstance(value, _Symbol))
        symbol, *sides = inputs
        if any(isinstance(side, _Symbol) for side in sides) or (op != "Clip" and len(sides) > 1):
            raise InputError("between two computed tensors is not supported")
        if op in ("Relu", "Min"):
            sides = [0.0] if op == "Relu" else [None, *sides]
        sides = sides or [options.get("min"), options.get("max")]
        lower, upper = (np.nan if side is None else _real(side) for side in (*sides, None)[:2])
        # Exporters write the largest float for a side that is open.
        lower, upper = np.where(lower > -1e38, lower, -np.inf), np.where(upper < 1e38, upper, np.inf)
        return symbol._replace(lower=np.clip(symbol.lower, lower, upper), upper=np.clip(symbol.upper, lower, upper))

    def _linear(self, operation: Callable[[Any, Any], np.ndarray], first: Any, second: Any) -> Any:
        """An operation that is linear in whichever argument is a symbol."""
        if isinstance(first, _Symbol) and isinstance(second, _Symbol):
            raise InputError("between two computed tensors is not supported")
        if isinstance(second, _Symbol):
            return self._linear(lambda b, a: operation(a, b), second, first)
        if not isinstance(first, _Symbol):
            return operation(first, second)
        symbol = self.affine(first)
        return _Symbol(np.array([operation(term, second) for term in symbol.terms]), symbol.depth)

    def _sum(self, first: Any, second: Any) -> Any:
        if not isinstance(first, _Symbol):
            return self._sum(second, first) if isinstance(second, _Symbol) else _real(first) + second
        if isinstance(second, _Symbol):
            raise InputError("between two computed tensors (a skip connection) is not supported")
        symbol = self._linear(lambda term, other: term + 0 * other, first, _real(second))
        symbol.terms[-1] += second
        return symbol


def _real(value: Any) -> np.ndarray:
    return np.asarray(value, float)


def _rearranged(op: str, value: np.ndarray, argument: Any, options: dict[str, Any]) -> np.ndarray:
    if op == "Flatten":
        return value.reshape(int(np.prod(value.shape[: options.get("axis", 1)])), -1)
    if op == "Reshape":
        return value.reshape([size or value.shape[k] for k, size in enumerate(argument.tolist())])
    if op == "Transpose":
        return value.transpose(options.get("perm"))
    axes = options.get("axes") if argument is None else argument.ravel().tolist()
    return np.squeeze(value, axes and tuple(axes)) if op == "Squeeze" else np.expand_dims(value, tuple(axes))  # type: ignore[arg-type]
