"""Reading an ONNX file as a plain ReLU network, and making sure that it was understood."""

import contextlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnx.inliner
from onnx import GraphProto, ModelProto, NodeProto, TensorProto, ValueInfoProto, helper

from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.onnx_operations import FLOATS, Interpreter, evaluator, needed_nodes
from polyjax._networks.ports import Ports
from polyjax._networks.reading import at_rest, compare, plain_network
from polyjax._networks.symbols import Circuit
from polyjax._problem import values
from polyjax._problem.formats import read_bytes
from polyjax._tolerances import SAME_OUTPUT
from polyjax._types import States

_TRIALS = 128
MAX_NODES, MAX_DEPTH, MAX_BYTES = 10_000, 32, 2**28  # of a graph with its functions written out
_OLDEST_OPSET = 7  # earlier ones have rules of their own for broadcasting


def read_onnx(path: Path, output: str | None, ports: Ports, remarks: list[str]) -> Network:
    """The network, in deviations, that gives the output of this name, or the first."""
    read_bytes(path)
    try:
        model = _loaded(path)
        names = [str(end.name) for end in model.graph.output]
        if output is not None and output not in names:
            raise InputError(f"has no output '{output}'; {values.suggestion(output, names)}")
        unscaled = _before_scaling(model)
        network = _network(_reduced(model, unscaled or output or names[0]), ports)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, KeyError) as error:  # such as a constant with too few numbers for its shape
        raise InputError(f"{path}: is not a readable ONNX file: {error}") from None
    if unscaled:
        remarks.append(
            f"{path.name} is polyjax's own, and was read without the last stage, which scales an input back into a "
            "circle or a polytope. The code of this result has that stage if its problem asks for it."
        )
    if output is None and len(names) > 1:
        remarks.append(
            f"{path.name} has the outputs {', '.join(names)}. The first was taken as the law; "
            f"write {path.name}:{names[1]} to choose another."
        )
    return network


def _loaded(path: Path) -> ModelProto:
    try:
        model = onnx.load(path)
        _require_bounded(model)
        model = onnx.inliner.inline_local_functions(model) if model.functions else model
    except InputError:
        raise
    except Exception as error:  # protobuf and onnx each have their own
        raise InputError(f"is not a readable ONNX file: {error}") from None
    if not model.graph.output:
        raise InputError("is not a readable ONNX file: it has no graph with an output")
    for entry in (*model.opset_import, *model.graph.node):
        if entry.domain == "ai.onnx":
            entry.domain = ""
    if any(not entry.domain and entry.version < _OLDEST_OPSET for entry in model.opset_import):
        with contextlib.suppress(Exception):  # then it is read as it is, and the comparison decides
            model = onnx.version_converter.convert_version(model, _OLDEST_OPSET)
    return model


def _require_bounded(model: ModelProto) -> None:
    """Each function that calls the next one twice doubles the graph, so it is measured before it is written out."""
    functions = {(entry.domain, entry.name, entry.overload): entry for entry in model.functions}

    @cache
    def of_function(key: tuple[str, str, str], depth: int) -> np.ndarray:
        return of_nodes(functions[key].node, depth)

    def of_nodes(nodes: Iterable[NodeProto], depth: int) -> np.ndarray:
        """How many nodes they come to, and how many bytes."""
        if depth > MAX_DEPTH:
            raise InputError(f"nests its functions and branches more than {MAX_DEPTH} deep")
        size = np.zeros(2)
        for node in nodes:
            size += 1, node.ByteSize()
            if (key := (node.domain, node.op_type, node.overload)) in functions:
                given = (*node.attribute, *functions[key].attribute_proto)
                if any(entry.HasField("g") or entry.graphs for entry in given):
                    raise InputError(f"passes a graph to the function {node.op_type}, which is not supported")
                count, weight = of_function(key, depth + 1)
                size += count, weight + count * sum(entry.ByteSize() for entry in given)  # each may take a copy
            for entry in node.attribute:
                for branch in (*entry.graphs, *[entry.g] * entry.HasField("g")):
                    size += of_nodes(branch.node, depth + 1)
            if size[0] > MAX_NODES or size[1] > MAX_BYTES:
                excess = f"{MAX_NODES} operations" if size[0] > MAX_NODES else f"{MAX_BYTES >> 20} MiB of operations"
                when = " once its functions are written out" if functions else ""
                raise InputError(f"has more than {excess}{when}")
        return size

    of_nodes(model.graph.node, 0)


def _before_scaling(model: ModelProto) -> str | None:
    """In polyjax's own graph of a law without memory, the input before it is scaled back into its joint limits.

    That stage is not piecewise affine. Nor is the test for a state that is not a number, which is taken out here.
    """
    graph = model.graph
    if (
        len(graph.input) != 1
        or len(graph.output) != 1
        or all(own.key != "polyjax.seal" for own in model.metadata_props)
    ):
        return None
    choices = {name: list(node.input) for node in graph.node if node.op_type == "Where" for name in node.output}
    last = choices.get(graph.output[0].name, [])
    anchor = choices.get(last[2], []) if len(last) == 3 else []
    if len(anchor) != 3 or all(entry.name != anchor[2] for entry in graph.initializer):
        return None
    squares = {name for node in graph.node if node.op_type == "ReduceSumSquare" for name in node.output}
    sane = {name for node in graph.node if squares.intersection(node.input) for name in node.output}
    for node in needed_nodes(graph, [anchor[1]])[0]:
        if node.op_type == "Where" and sane.intersection(node.input[:1]):
            node.CopyFrom(helper.make_node("Identity", node.input[1:2], node.output))
    return str(anchor[1])


def _reduced(model: ModelProto, output: str) -> ModelProto:
    """With only this output, and what it depends on."""
    graph = model.graph
    nodes, names = needed_nodes(graph, [output])
    constants = {entry.name: entry for entry in graph.initializer if entry.name in names}
    inputs = [entry for entry in graph.input if entry.name in names and entry.name not in constants]
    if not inputs:
        raise InputError(f"the output '{output}' does not depend on the input")
    if len(inputs) > 1:
        raise InputError(f"needs the inputs {', '.join(entry.name for entry in inputs)}; expected one, the state")
    ends = [helper.make_empty_tensor_value_info(output)]
    reduced = helper.make_graph(nodes, "law", inputs, ends, list(constants.values()))
    return helper.make_model(reduced, opset_imports=model.opset_import)


def _shape(entry: ValueInfoProto, n: int) -> tuple[tuple[int, ...], int]:
    """The shape of one state, and the size of the batch if that is fixed."""
    if entry.type.tensor_type.elem_type not in FLOATS:
        raise InputError(f"the input '{entry.name}' is not a tensor of floats")
    given = [max(size.dim_value, 0) for size in entry.type.tensor_type.shape.dim] or [0, 0]
    shape, batch = [size or 1 for size in given], 1
    if np.prod(shape) != n and given[-1] == 0:
        shape[-1] = n
    if np.prod(shape) != n and len(shape) > 1:
        batch, shape[0] = shape[0], 1
    if np.prod(shape) != n:
        raise InputError(f"takes {np.prod(shape)} numbers, but the plant has {n} states")
    return tuple(shape), batch


def _network(model: ModelProto, ports: Ports) -> Network:
    graph, n = model.graph, len(ports.state_origin)
    circuit, (shape, batch) = Circuit(n), _shape(graph.input[0], n)
    interpreter = Interpreter(circuit, {entry.domain: entry.version for entry in model.opset_import}, batch)
    state = {graph.input[0].name: circuit.state(ports.state_origin, shape)}
    (output,) = interpreter.run(graph, [graph.output[0].name], state)
    network = plain_network(circuit, output, ports)
    x, theirs = _evaluated(model, ports.trial_states(_TRIALS), shape, batch)
    compare(network, x, theirs, ports, _agreement(graph), "ONNX's own evaluator")
    return at_rest(network, ports) if interpreter.has_constant_kinks else network


def _evaluated(model: ModelProto, x: States, shape: tuple[int, ...], batch: int) -> tuple[States, np.ndarray]:
    """The states as the graph's type holds them, and what ONNX's own evaluator makes of them."""
    entry = model.graph.input[0]
    try:
        with np.errstate(all="ignore"):
            held: Any = np.resize(x, (-(-len(x) // batch) * batch, x.shape[1]))
            held = held.astype(helper.tensor_dtype_to_np_dtype(entry.type.tensor_type.elem_type))
            run = evaluator(model).run
            u = [run(None, {entry.name: part})[0] for part in held.reshape(-1, batch * shape[0], *shape[1:])]  # type: ignore[index]
        return held.astype(float), np.array(u, float).reshape(len(held), -1)
    except Exception as error:  # the evaluator raises many kinds
        raise InputError(f"ONNX's own evaluator cannot run it, so the reading cannot be checked: {error}") from None


def _agreement(graph: GraphProto) -> float:
    """By the narrowest float in the graph."""
    kinds = {graph.input[0].type.tensor_type.elem_type, *(entry.data_type for entry in graph.initializer)}
    for node in graph.node:
        kinds |= {entry.i if entry.name == "to" else entry.t.data_type for entry in node.attribute}
        kinds |= {TensorProto.FLOAT} if node.domain or node.op_type in ("HardSigmoid", "BatchNormalization") else set()
    return max(SAME_OUTPUT[helper.tensor_dtype_to_np_dtype(kind).name] for kind in kinds.intersection(FLOATS))
