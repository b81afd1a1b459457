"""Reading an ONNX file as a plain ReLU network, and making sure that it was understood."""

import contextlib
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnx.inliner
from onnx import GraphProto, ModelProto, TensorProto, ValueInfoProto, helper

from polyjax._errors import InputError
from polyjax._model.network import Network
from polyjax._networks.onnx_operations import FLOATS, Interpreter, evaluator, needed_nodes
from polyjax._networks.ports import Ports
from polyjax._networks.symbols import Circuit, Symbol, cancelled
from polyjax._problem import values
from polyjax._problem.formats import read_bytes
from polyjax._tolerances import SAME_LIMIT, SAME_OUTPUT
from polyjax._types import States

_TRIALS = 128
_OLDEST_OPSET = 7  # earlier ones have rules of their own for broadcasting


def read_onnx(path: Path, output: str | None, ports: Ports, remarks: list[str]) -> Network:
    """The network, in deviations, that gives the output of this name, or the first."""
    read_bytes(path)
    try:
        model = _loaded(path)
        names = [str(end.name) for end in model.graph.output]
        if output is not None and output not in names:
            raise InputError(f"has no output '{output}'; {values.suggestion(output, names)}")
        network = _network(_reduced(model, output or names[0]), ports)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (ValueError, TypeError, KeyError) as error:  # such as a constant with too few numbers for its shape
        raise InputError(f"{path}: is not a readable ONNX file: {error}") from None
    if output is None and len(names) > 1:
        remarks.append(
            f"{path.name} has the outputs {', '.join(names)}. The first was taken as the law; "
            f"write {path.name}:{names[1]} to choose another."
        )
    return network


def _loaded(path: Path) -> ModelProto:
    try:
        model = onnx.load(path)
        model = onnx.inliner.inline_local_functions(model) if model.functions else model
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
    graph, n, m = model.graph, len(ports.state_origin), len(ports.input_origin)
    circuit, (shape, batch) = Circuit(n), _shape(graph.input[0], n)
    interpreter = Interpreter(circuit, {entry.domain: entry.version for entry in model.opset_import}, batch)
    state = {graph.input[0].name: circuit.state(ports.state_origin, shape)}
    (output,) = interpreter.run(graph, [graph.output[0].name], state)
    if not isinstance(output, Symbol):
        raise InputError("the output is not a real function of the input")
    if output.size != m:
        raise InputError(f"maps {n} numbers to {output.size}; the problem needs {n} to {m}")
    network = Network.checked(circuit.layers(_deviation(output.flat(), ports)))
    x, theirs = _evaluated(model, np.vstack([ports.state_origin, ports.trial_states(_TRIALS - 1)]), shape, batch)
    _compare(network, x, theirs, ports, _agreement(graph))
    return _at_rest(network, ports) if interpreter.has_constant_kinks else network


def _deviation(output: Symbol, ports: Ports) -> Symbol:
    """From the resting input, and without a final clip that the law's own makes redundant."""
    origin = ports.input_origin
    lower, upper = ports.limiter.lower + origin, ports.limiter.upper + origin
    with np.errstate(invalid="ignore"):
        below = (output.lower <= lower) | (np.isfinite(lower) & (output.lower <= lower + SAME_LIMIT * np.abs(lower)))
        above = (output.upper >= upper) | (np.isfinite(upper) & (output.upper >= upper - SAME_LIMIT * np.abs(upper)))
    sides = (-np.inf, np.inf) if (below & above).all() else (output.lower - origin, output.upper - origin)
    return replace(output, shift=cancelled(output.shift, -origin), lower=sides[0], upper=sides[1])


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


def _compare(network: Network, x: States, theirs: np.ndarray, ports: Ports, agreement: float) -> None:
    finite = np.isfinite(x).all(1) & np.isfinite(theirs).all(1)  # a narrow type overflows far from the origin
    if finite.mean() < 0.25 or theirs.shape[1] != len(ports.input_origin):
        raise InputError("ONNX's own evaluator gives no finite input for most states within the limits")
    x, theirs = x[finite], theirs[finite]
    box = ports.limiter.lower, ports.limiter.upper
    ours = np.clip(network(np, x - ports.state_origin), *box) + ports.input_origin
    theirs = np.clip(theirs - ports.input_origin, *box) + ports.input_origin
    # The graph may add and subtract constants that the reading has merged, so the outputs' typical size counts too.
    allowed = agreement * (ports.summed_sizes(network, x) + np.abs(theirs).mean(0)) + SAME_LIMIT * np.abs(theirs)
    if (wrong := ~(np.abs(ours - theirs) <= allowed).all(1)).any():
        k = wrong.argmax()
        raise InputError(
            f"was not understood: at the state {x[k].tolist()} ONNX's own evaluator gives {theirs[k].tolist()}, "
            f"and the network that was read {ours[k].tolist()}"
        )


def _at_rest(network: Network, ports: Ports) -> Network:
    """In a graph `f(x) - f(0)`, rounding the constant f(0) to a float would move the law off zero. This undoes that."""
    exact: Any = np.frompyfunc(Fraction, 1, 1)
    rest = exact(network.biases[0])
    for W, b in network.layers[1:]:
        rest = exact(W) @ np.maximum(rest, 0) + exact(b)
    noise = SAME_OUTPUT["float64"] * ports.summed_sizes(network, ports.state_origin)
    if not network.hidden or not rest.any() or (np.abs(rest) > noise).any():
        return network
    *layers, (inner, inner_bias), (W, b) = network.layers
    rest, parts = exact(b) - rest, list[np.ndarray]()
    while (part := rest.astype(float)).any():  # the exact bias as a sum of floats; a constant neuron adds each further
        rest, parts = rest - exact(part), [*parts, part]
    b, *more = parts or [np.zeros_like(b)]
    constant = np.vstack([inner, np.zeros((len(more), inner.shape[1]))]), np.r_[inner_bias, np.ones(len(more))]
    return Network.checked([*layers, constant, (np.column_stack([W, *more]), b)])
