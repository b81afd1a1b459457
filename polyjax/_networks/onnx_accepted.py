"""The ONNX operations and attributes that are read. All others are refused, on constants too.

ONNX's own evaluator gives the reader its constants and its linear maps, and also checks the reading, so a fault of
that evaluator would pass unseen. Everything here is therefore tested against ONNX Runtime, in each opset, and
`_fault` names what differs.
"""

import math
from typing import Any

import numpy as np
from onnx import NodeProto

from polyjax._errors import InputError
from polyjax._networks.symbols import NOT_AFFINE
from polyjax._types import Table

MAX_ENTRIES = 2**24  # of a tensor that a few numbers can ask for
_WINDOW = "auto_pad dilations kernel_shape pads strides"
_ATTRIBUTES = {
    "Identity Neg Relu Abs PRelu Add Sub Mul Div Sum Mean Max Min MatMul Where Expand Tile Size Range NonZero": "",
    "Exp Log Sqrt Pow Reciprocal Tanh Sigmoid Softplus Erf Sin Cos Tan Atan Sign Floor Ceil Round IsNaN": "",
    "Greater GreaterOrEqual Less LessOrEqual Equal And Or Xor Not": "",
    "GlobalAveragePool GlobalMaxPool ArrayFeatureExtractor": "",
    "ReduceSum ReduceMean ReduceMax ReduceMin": "axes keepdims noop_with_empty_axes",
    "ReduceProd ReduceL1 ReduceL2 ReduceSumSquare": "axes keepdims noop_with_empty_axes",
    "Compress Concat Flatten Gather GatherElements Softmax QuantizeLinear DequantizeLinear": "axis",
    "Squeeze Unsqueeze": "axes",
    "AveragePool": f"{_WINDOW} ceil_mode count_include_pad",
    "BatchNormalization": "epsilon momentum spatial training_mode",
    "Cast": "to saturate",
    "CastLike": "saturate",
    "Clip": "min max",
    "Constant": "value value_float value_floats value_int value_ints",
    "ConstantOfShape": "value",
    "Conv": f"{_WINDOW} group",
    "ConvTranspose": f"{_WINDOW} group output_padding",
    "CumSum": "exclusive reverse",
    "DepthToSpace": "blocksize mode",
    "Dropout": "ratio seed",
    "Einsum": "equation",
    "EyeLike": "dtype k",
    "GatherND": "batch_dims",
    "Gemm": "alpha beta transA transB",
    "HardSigmoid": "alpha beta",
    "If": "then_branch else_branch",
    "LeakyRelu": "alpha",
    "LinearRegressor": "coefficients intercepts post_transform targets",
    "MaxPool": f"{_WINDOW} ceil_mode storage_order",
    "Mod": "fmod",
    "Pad": "mode pads value",
    "Reshape": "allowzero",
    "Scaler": "offset scale",
    "ScatterElements": "axis reduction",
    "ScatterND": "reduction",
    "Shape": "start end",
    "Slice": "axes starts ends",
    "SpaceToDepth": "blocksize",
    "Split": "axis split num_outputs",
    "Transpose": "perm",
    "Trilu": "upper",
}
ACCEPTED = {op: frozenset(names.split()) for ops, names in _ATTRIBUTES.items() for op in ops.split()}


def require_accepted(node: NodeProto, options: Table, operands: list[Any], opset: int) -> None:
    """Operands are arrays, or anything else with a shape. The caller names the operation."""
    op = node.op_type
    if node.domain not in ("", "ai.onnx.ml") or op not in ACCEPTED:
        raise InputError(NOT_AFFINE)
    if unknown := options.keys() - ACCEPTED[op]:
        raise InputError(f"with the attribute {min(unknown)} is not supported")
    if options.get("training_mode") or (op == "Dropout" and any(operands[2:])):
        raise InputError("is in training mode; export the model for inference")
    if any(node.output[1:]) and op in ("BatchNormalization", "MaxPool"):
        raise InputError("with more than one output is not supported")
    if fault := _fault(op, options, operands, opset):
        raise InputError(f"with {fault} is not supported, since ONNX's evaluator and ONNX Runtime can differ on it")
    if _asked_entries(op, operands) > MAX_ENTRIES:
        raise InputError(f"makes a tensor of more than {MAX_ENTRIES} numbers")


def _fault(op: str, options: Table, operands: list[Any], opset: int) -> str | None:
    if op in ("AveragePool", "MaxPool", "Conv", "ConvTranspose"):
        return _window_fault(op, options)
    if op in ("Squeeze", "Unsqueeze") and len(axes := options.get("axes", [])) > 1:
        return "negative or unsorted axes" if min(axes) < 0 or axes != sorted(axes) else None
    if op == "Softmax" and opset < 13 and options.get("axis", 1) not in (-1, len(operands[0].shape) - 1):
        return "an inner axis before opset 13"
    if op == "Scaler" and len(operands[0].shape) > 2 and max(map(len, options.values())) > 1:
        return "more than two axes"
    if op == "Slice" and len(operands) > 4 and all(isinstance(part, np.ndarray | None) for part in operands[1:]):
        starts, ends, axes, steps = operands[1:]
        sizes = np.array(operands[0].shape)[np.arange(len(starts)) if axes is None else axes]
        if steps is not None and ((steps < 0) & ((starts < -sizes) | (ends >= sizes))).any():
            return "a backward step whose ends lie beyond the tensor"
    return None


def _window_fault(op: str, options: Table) -> str | None:
    strided, dilated = (max(options.get(name, [1])) > 1 for name in ("strides", "dilations"))
    padding = options.get("auto_pad", b"").decode()
    if padding.startswith("SAME") and (dilated or op in ("MaxPool", "ConvTranspose")):
        return f"auto_pad = {padding}" + (" and dilations" if dilated else "")
    if options.get("ceil_mode"):
        return "ceil_mode"
    if op == "ConvTranspose" and options.get("group", 1) != 1:
        return "groups"
    if op == "MaxPool" and any(options.get("pads", ())) and not (strided or dilated):
        return "pads and a stride of 1"
    return None


def _asked_entries(op: str, operands: list[Any]) -> float:
    """At least this many, for the operations whose result can be far larger than the file."""
    if op == "Range" and all(isinstance(end, np.ndarray) for end in operands):
        start, limit, delta = (float(end.item()) for end in operands)
        return (limit - start) / delta
    if op in ("ConstantOfShape", "Expand", "Tile") and isinstance(sizes := operands[-1], np.ndarray):
        return math.prod(map(float, sizes.ravel())) * (operands[0].size if op == "Tile" else 1)
    return 0
