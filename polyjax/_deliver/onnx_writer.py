"""The law as an ONNX graph."""

from typing import Any

import numpy as np
from onnx import helper, numpy_helper

from polyjax._errors import InputError
from polyjax._model.network import Limiter, Network


def onnx_bytes(network: Network, limiter: Limiter, dtype: str, seal: str) -> bytes:
    """A graph from `x` of shape (batch, n) to `u` of shape (batch, m)."""
    if limiter.faces is not None:
        raise InputError(
            "ONNX has no operation for the projection onto a polytope; use the C code, or enforce = 'prove'"
        )
    constants = {name: array.astype(dtype) for name, array in network.as_arrays().items()}
    steps: list[tuple[str, list[str], dict[str, Any]]] = []
    for k in range(len(network.weights)):
        steps += [("Relu", [], {})] * bool(k) + [("Gemm", [f"W{k}", f"b{k}"], {"transB": 1})]
    lower, upper = limiter.rounded_inward(dtype)
    if np.isfinite([lower, upper]).all() and len(set(lower)) == len(set(upper)) == 1:
        constants |= {"lower": np.array(lower[0]), "upper": np.array(upper[0])}
        steps.append(("Clip", ["lower", "upper"], {}))
    elif np.isfinite([lower, upper]).any():  # Clip takes only one pair of limits
        constants |= {"lower": lower, "upper": upper}
        steps += [("Max", ["lower"], {}), ("Min", ["upper"], {})]
    names = ["x", *(f"t{k}" for k in range(len(steps) - 1)), "u"]
    nodes = [
        helper.make_node(op, [names[k], *more], [names[k + 1]], **options)
        for k, (op, more, options) in enumerate(steps)
    ]
    element = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
    x = helper.make_tensor_value_info("x", element, ["batch", network.weights[0].shape[1]])
    u = helper.make_tensor_value_info("u", element, ["batch", len(lower)])
    graph = helper.make_graph(
        nodes, "controller", [x], [u], [numpy_helper.from_array(v, k) for k, v in constants.items()]
    )
    model = helper.make_model(graph, producer_name="polyjax", opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    helper.set_model_props(model, {"polyjax.seal": seal})
    return model.SerializeToString()
