"""Checking that `network.onnx` is the certified law. A field, operation or attribute that it does not know is rejected.

Every computed tensor has the shape (batch, some), and no operation here mixes its rows. So one row stands for all.
Every constant, and every column of every computed tensor, must be used on the way to an output. Only a listing
may have steps that change nothing, or of which it needs a part.
"""

import re
from functools import partial, reduce
from typing import Any

import numpy as np

from polyjax._trusted.numbers import Rejected

from .account import Account
from .terms import Reading, Value, is_test

# Protocol buffers: each field's number, name and type. A name that ends in "s" may repeat.
_DIMENSION = {1: ("size", int), 2: ("label", str)}
_TYPE = {1: ("tensor", {1: ("element", int), 2: ("shape", {1: ("dims", _DIMENSION)})})}
_PORT = {1: ("name", str), 2: ("type", _TYPE)}
_TENSOR = {1: ("dims", int), 2: ("element", int), 8: ("name", str), 9: ("data", bytes)}
_ATTRIBUTE = {1: ("name", str), 3: ("int", int), 8: ("ints", int), 20: ("type", int)}
_NODE = {1: ("inputs", str), 2: ("output", str), 4: ("operation", str), 5: ("attributes", _ATTRIBUTE)}
_GRAPH = {
    1: ("nodes", _NODE),
    2: ("name", str),
    5: ("constants", _TENSOR),
    11: ("inputs", _PORT),
    12: ("outputs", _PORT),
}
_MODEL = {
    1: ("version", int),
    2: ("producer", str),
    7: ("graph", _GRAPH),
    8: ("opset", {1: ("domain", str), 2: ("version", int)}),
    14: ("note", {1: ("key", str), 2: ("value", str)}),
}
_ELEMENTS, _INDEX = {"float32": 1, "float64": 11}, 7
_ALONG, _OVER = {"name": "axis", "int": 1, "ints": [], "type": 2}, {"name": "axes", "ints": [1], "type": 7}
_ATTRIBUTES = {
    "Gemm": [_ALONG | {"name": "transB"}],
    "Concat": [_ALONG],
    "Gather": [_ALONG],
    "ReduceMax": [_OVER],
    "ReduceMin": [_OVER],
    "ReduceSumSquare": [_OVER],
}


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for k in range(5):
        value |= (data[at + k] & 127) << 7 * k
        if data[at + k] < 128:
            return value, at + k + 1
    raise Rejected("it has a number that is too long")


def _text(data: bytes) -> str:
    if not re.fullmatch(rb"[\w.]*", data):
        raise Rejected("it has a name that is not plain")
    return data.decode()


def _message(data: bytes, fields: dict[int, Any]) -> Any:
    found: Any = {name: [] for name, _ in fields.values() if name.endswith("s")}
    at = 0
    while at < len(data):
        tag, at = _varint(data, at)
        value: Any
        value, at = _varint(data, at)
        name, kind = fields.get(tag >> 3, ("", None))
        if not name or tag & 7 != (0 if kind is int else 2) or (name in found and not name.endswith("s")):
            raise Rejected("it has a field that this checker does not know")
        if kind is not int:
            value, at = data[at : at + value], at + value
            value = value if kind is bytes else _text(value) if kind is str else _message(value, kind)
        found[name] = [*found[name], value] if name.endswith("s") else value
    if at != len(data):
        raise Rejected("it is cut short")
    return found


def check_onnx(data: bytes, program: Account) -> None:
    model, element = _message(data, _MODEL), _ELEMENTS[program.dtype]
    if model["version"] != 8 or model["opset"] != {"domain": "", "version": 13}:
        raise Rejected("it is not of the version that this checker knows")
    graph, (inputs, outputs) = model["graph"], program.ports()
    for ports, rows in ((graph["inputs"], inputs), (graph["outputs"], outputs)):
        shapes = ({"dims": [{"label": "batch"}, {"size": len(row)}]} for row in rows.values())
        types = ({"tensor": {"element": element, "shape": shape}} for shape in shapes)
        if not graph["name"] or ports != [{"name": name, "type": kind} for name, kind in zip(rows, types)]:
            raise Rejected("its inputs or outputs are not the law's")
    caught = [value for name, row in inputs.items() if name != "memory" for value in row]
    caught = caught if program.tests_the_state else []
    reading = Reading(program.terms, caught)
    strict = "program" not in program.certificate
    tensors, unused = dict[str, Any](inputs), dict[str, set[int]]()

    def define(name: str, value: Any) -> None:
        if not name or name in tensors:
            raise Rejected(f"it defines {name!r} twice")
        tensors[name], unused[name] = value, set(range(len(value) if isinstance(value, list) else 1))

    for tensor in graph["constants"]:
        kind = {element: np.dtype(program.dtype).newbyteorder("<"), _INDEX: np.dtype("<i8")}[tensor["element"]]
        if not tensor["data"]:
            raise Rejected("it has an empty constant")
        define(tensor["name"], np.frombuffer(tensor["data"], kind).reshape(tensor["dims"]))
    for node in graph["nodes"]:
        operation, operands = node["operation"], [tensors[name] for name in node["inputs"]]
        if node["attributes"] != _ATTRIBUTES.get(operation, []):
            raise Rejected(f"a {operation} has other attributes")
        run = _across if operation in _ATTRIBUTES else _entrywise
        define(node["output"], [reading.settled(value) for value in run(reading, operation, operands)])
        if (
            operation in ("Add", "Sub")
            and isinstance(operands[0], list)
            and operands[0] == tensors[node["output"]]
            and strict
        ):
            raise Rejected(f"{node['output']} only adds zero")
        for k, name in enumerate(node["inputs"]):
            columns = unused.get(name, set())
            columns -= set(operands[1].tolist() if operation == "Gather" and not k else columns)
    if not all(isinstance(tensors[name], list) and tensors[name] == row for name, row in outputs.items()):
        raise Rejected("it computes something else")
    for name, columns in unused.items():
        is_part = isinstance(tensors[name], list) and len(columns) < len(tensors[name])
        if columns and name not in outputs and (strict or not is_part):
            raise Rejected(f"{name} has no part in the result")


def _across(reading: Reading, operation: str, operands: list[Any]) -> list[Value]:
    """An operation across the columns. A computed tensor is a list, and a constant an array."""
    first, *rest = operands
    if isinstance(first, list):
        shapes = [(part.dtype.kind, part.ndim) if isinstance(part, np.ndarray) else is_test(part[0]) for part in rest]
        match operation, is_test(first[0]), shapes:
            case "Gather", _, [("i", 1)] if rest[0].min() >= 0:
                return [first[k] for k in rest[0].tolist()]
            case "Concat", tests, _ if all(shape is tests for shape in shapes):
                return [value for row in operands for value in row]
            case "Gemm", False, [("f", 2)] | [("f", 2), ("f", 1)]:
                biases = rest[1].tolist() if rest[1:] else [0.0] * len(rest[0])
                return [reading.dot(row, first, bias) for row, bias in zip(rest[0].tolist(), biases, strict=True)]
            case "ReduceMax" | "ReduceMin", False, []:
                return [reduce(reading.larger if operation == "ReduceMax" else reading.smaller, first)]
            case "ReduceSumSquare", False, []:
                return [reduce(reading.plus, [reading.times(value, value) for value in first])]
    raise Rejected(f"this checker does not know such a {operation}")


def _entrywise(reading: Reading, operation: str, operands: list[Any]) -> list[Value]:
    """The key of an operation spells its operands: r for reals, t for conditions."""
    known: dict[tuple[str, str], Any] = {
        ("Add", "rr"): reading.plus,
        ("Sub", "rr"): reading.minus,
        ("Mul", "rr"): reading.times,
        ("Div", "rr"): partial(reading.term, "/"),
        ("Neg", "r"): reading.negative,
        ("Max", "rr"): reading.larger,
        ("Min", "rr"): reading.smaller,
        ("Clip", "rrr"): lambda value, lower, upper: reading.smaller(reading.larger(value, lower), upper),
        ("Relu", "r"): lambda value: reading.larger(value, 0.0),
        ("Less", "rr"): partial(reading.term, "<"),
        ("LessOrEqual", "rr"): partial(reading.term, "<="),
        ("Greater", "rr"): lambda a, b: reading.term("<", b, a),
        ("GreaterOrEqual", "rr"): lambda a, b: reading.term("<=", b, a),
        ("And", "tt"): partial(reading.term, "&&"),
        ("Or", "tt"): partial(reading.term, "||"),
        ("Not", "t"): partial(reading.term, "!"),
        ("Where", "trr"): reading.where,
    }
    computed = [isinstance(part, list) for part in operands]
    key = operation, "".join("t" if row and is_test(part[0]) else "r" for part, row in zip(operands, computed))
    most = 0 if operation == "Clip" else 1
    odd = any(not row and (part.ndim > most or part.dtype.kind != "f") for part, row in zip(operands, computed))
    if odd or key not in known or not any(computed) or (operation == "Clip" and computed != [True, False, False]):
        raise Rejected(f"this checker does not know such a {operation}")
    rows = [part if row else part.ravel().tolist() for part, row in zip(operands, computed)]
    rows = [row * max(map(len, rows)) if len(row) == 1 else row for row in rows]
    return [known[key](*values) for values in zip(*rows, strict=True)]
