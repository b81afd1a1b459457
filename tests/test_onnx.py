"""ONNX graphs as exporters write them, against ONNX Runtime."""

from fractions import Fraction

import ml_dtypes
import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper
from support import forward

import polyjax
from polyjax._model.model import model_of
from polyjax._networks import onnx_operations
from polyjax._networks.sources import as_network
from polyjax._problem.problem import spec_of

TABLES = {
    "system": {"A": [[0.5, 0.1], [0, 0.5]], "B": [0, 1]},
    "state": {"lower": -5, "upper": 5},
    "input": {"lower": -1000, "upper": 1000},
    "set": {"contraction": 0.9},
    "certificate": {"kind": "closed-loop"},
}
PROBLEM = polyjax.Problem(**TABLES)
MODEL = model_of(spec_of(PROBLEM))
STATES = np.random.default_rng(1).uniform(-5, 5, (40, 2)).astype(np.float32)


class Graph:
    """`g.Add(a, b)` adds a node and returns its output's name. Arrays become initializers."""

    def __init__(self, shape=("batch", 2), opset=13, dtype=np.float32):
        self.nodes, self.constants, self.rng = [], [], np.random.default_rng(0)
        self.shape, self.opset, self.dtype = shape, opset, dtype

    def __getattr__(self, op):
        def add(*inputs, outputs=1, **options):
            names = [f"t{len(self.nodes)}_{k}" for k in range(outputs)]
            self.nodes.append(helper.make_node(op, list(map(self.name, inputs)), names, **options))
            return names[0] if outputs == 1 else names

        return add

    def name(self, value):
        if isinstance(value, str):
            return value
        array = np.asarray(value)
        array = array.astype(self.dtype) if array.dtype.kind == "f" else array
        self.constants.append(numpy_helper.from_array(array, f"c{len(self.constants)}"))
        return self.constants[-1].name

    def random(self, *shape):
        return self.rng.normal(size=shape).astype(self.dtype).astype(float)

    def dense(self, x, inputs, outputs):
        return self.Gemm(x, self.random(outputs, inputs), self.random(outputs), transB=1)

    def hidden(self, x="x", inputs=2):
        return self.Relu(self.dense(x, inputs, 4))

    def head(self, x, inputs=4):
        return self.dense(x, inputs, 1)

    def save(self, folder, *outputs):
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(self.dtype))
        ends = [helper.make_tensor_value_info(name, kind, None) for name in outputs]
        state = helper.make_tensor_value_info("x", kind, self.shape)
        graph = helper.make_graph(self.nodes, "g", [state], ends, self.constants)
        opsets = [helper.make_opsetid("", self.opset), helper.make_opsetid("ai.onnx.ml", 1)]
        onnx.save(helper.make_model(graph, opset_imports=opsets, ir_version=8), folder / "n.onnx")
        return folder / "n.onnx"


def assert_read_rightly(path, shape=("batch", 2), model=MODEL):
    settings = onnxruntime.SessionOptions()
    settings.intra_op_num_threads, settings.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(path, settings)
    name, x = session.get_inputs()[0].name, (STATES + model.origin).astype(np.float32)
    expected = np.array([session.run(None, {name: state.reshape(1, *shape[1:])})[0].ravel() for state in x])
    network = as_network(path, model, [])
    found = forward(network.layers, x - model.origin) + model.input_origin
    np.testing.assert_allclose(found, expected, atol=2e-5 * np.abs(expected).max())
    return network


def convolutions(g):
    first = g.Conv(g.Sub("x", g.random(1, 1, 1, 2)), g.random(4, 1, 1, 2), g.random(4))
    return g.Flatten(g.Conv(g.Relu(first), g.random(1, 4, 1, 1), g.random(1)))


def residual_blocks(g):
    h = g.hidden()
    for _ in range(3):
        h = g.Add(h, g.dense(g.hidden(h, 4), 4, 4))
    return g.Add(g.head(h), g.head("x", 2))


def normalised(g):
    return g.head(g.Relu(g.BatchNormalization(g.dense("x", 2, 4), *g.random(3, 4), g.random(4) ** 2)))


def shape_arithmetic(g):
    batch = g.Slice(g.Shape("x"), [0], [1])
    width = g.Unsqueeze(g.Div(g.Size("x"), g.Squeeze(batch)), [0])
    ones = g.ConstantOfShape(g.Concat(batch, width, axis=0), value=numpy_helper.from_array(np.ones(1, np.float32)))
    return g.head(g.hidden(g.Add(g.Reshape("x", g.Shape(ones)), ones)))


def decided_branch(g):
    h = g.hidden()
    branches = {
        name: helper.make_graph(
            [helper.make_node(op, [h], [name])],
            name,
            [],
            [helper.make_tensor_value_info(name, TensorProto.FLOAT, None)],
        )
        for name, op in (("then_branch", "Neg"), ("else_branch", "Tanh"))
    }
    return g.head(g.If(g.Equal(g.Gather(g.Shape("x"), 1), 2), **branches))


def switched(g):
    h = g.dense("x", 2, 4)
    return g.head(g.Where(g.GreaterOrEqual(h, 0.0), h, g.Mul(h, 0.1)))


def pooled(g):
    h = g.MaxPool(g.Reshape(g.dense("x", 2, 5), [-1, 1, 5]), kernel_shape=[3], strides=[2], pads=[1, 1])
    return g.head(g.Flatten(h), 3)


FORMS = {
    "conv": convolutions,
    "neg": lambda g: g.Neg(g.head(g.hidden())),
    "abs": lambda g: g.head(g.Abs(g.dense("x", 2, 4))),
    "leaky, twice": lambda g: g.head(g.LeakyRelu(g.dense(g.LeakyRelu(g.dense("x", 2, 4), alpha=0.2), 4, 4))),
    "prelu": lambda g: g.head(g.PRelu(g.dense("x", 2, 4), g.random(4))),
    "hard sigmoid": lambda g: g.head(g.HardSigmoid(g.dense("x", 2, 4))),
    "relu6": lambda g: g.head(g.Clip(g.dense("x", 2, 4), 0.0, 6.0)),
    "where": switched,
    "residual": residual_blocks,
    "branches": lambda g: g.head(g.Concat(g.hidden(g.hidden(), 4), "x", g.hidden(), axis=1), 10),
    "max of branches": lambda g: g.Min(g.Max(g.head(g.hidden()), g.head("x", 2), 0.5), g.head(g.hidden())),
    "max of higher rank": lambda g: g.MatMul(g.Max(g.dense("x", 2, 4), np.zeros((1, 1, 4))), g.random(4, 1)),
    "maxout": lambda g: g.ReduceMin(g.dense("x", 2, 5), axes=[1]),
    "pool": pooled,
    "split": lambda g: g.head(g.Sub(*g.Split(g.hidden(), outputs=2, axis=1)), 2),
    "one of many": lambda g: g.Gather(g.dense(g.hidden(), 4, 3), 1, axis=1),
    "sums": lambda g: g.ReduceSum(g.Mean(g.Pad("x", [0, 1, 0, 1], 0.7), g.hidden(), g.random(4)), [1]),
    "einsum": lambda g: g.Einsum(g.Dropout(g.hidden()), g.random(4, 1), equation="bi,ij->bj"),
    "gemm onto the state": lambda g: g.head(g.Gemm(g.random(1, 3), g.random(3, 2), "x", beta=0.5), 2),
    "scaler": lambda g: g.head(g.hidden(g.Scaler("x", offset=[1.0, -2.0], scale=[0.5, 3.0], domain="ai.onnx.ml"))),
    "regressor": lambda g: g.LinearRegressor("x", coefficients=[0.3, -2.0], intercepts=[0.1], domain="ai.onnx.ml"),
    "batch norm": normalised,
    "constant subgraph": lambda g: g.MatMul(g.hidden(), g.Transpose(g.Tanh(g.Sqrt(g.Exp(g.random(1, 4)))))),
    "shape arithmetic": shape_arithmetic,
    "if": decided_branch,
    "unused nodes": lambda g: (g.Exp(g.Tanh("x")), g.head(g.hidden()))[1],
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_read_as_onnx_runtime_runs_it(form, tmp_path):
    g = Graph((1, 1, 1, 2) if form == "conv" else ("batch", 2))
    assert_read_rightly(g.save(tmp_path, FORMS[form](g)), g.shape)


STEPS = [
    lambda g, a, b: g.dense(a, 2, 2),
    lambda g, a, b: g.Relu(g.dense(a, 2, 2)),
    lambda g, a, b: g.Abs(a),
    lambda g, a, b: g.PRelu(a, g.random(2)),
    lambda g, a, b: g.Clip(a, *np.sort(g.random(2))),
    lambda g, a, b: g.Add(a, g.random(2)),
    lambda g, a, b: g.Sub(a, g.Mul(b, 0.3)),
    lambda g, a, b: g.Max(a, b),
    lambda g, a, b: g.Min(g.random(2), a, b),
    lambda g, a, b: g.Gather(g.Concat(a, b, axis=1), [3, 0], axis=1),
]


@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.lists(st.tuples(st.sampled_from(STEPS), st.integers(0, 9)), min_size=3, max_size=8))
def test_random_graphs(tmp_path_factory, steps):
    g, tensors = Graph(), ["x"]
    for step, other in steps:
        tensors.append(step(g, tensors[-1], tensors[other % len(tensors)]))
    assert_read_rightly(g.save(tmp_path_factory.mktemp("graph"), g.head(tensors[-1], 2)))


def test_a_linear_path_is_one_opposite_pair(tmp_path):
    g = Graph()
    path = g.save(tmp_path, g.Add(g.MatMul("x", [[0.1], [-0.3]]), g.head(g.hidden())))
    (W, b), (O, _) = as_network(path, MODEL, []).layers
    assert len(W) == 6 and np.array_equal(W[4], -W[5]) and not b[4:].any() and O[0, 4] == -O[0, 5]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_network_less_its_value_at_zero_rests_exactly(dtype, tmp_path):
    g = Graph(dtype=dtype)
    layers = [(g.random(4, 2), g.random(4)), (g.random(4, 4), g.random(4)), (g.random(1, 4), g.random(1))]

    def law(x):
        for k, (W, b) in enumerate(layers):
            x = g.Gemm(g.Relu(x) if k else x, W, b, transB=1)
        return x

    network = as_network(g.save(tmp_path, g.Sub(law("x"), law(np.zeros((1, 2))))), MODEL, [])
    exact = np.vectorize(Fraction, otypes=[object])
    assert forward([(exact(W), exact(b)) for W, b in network.layers], exact(np.zeros(2))) == 0
    np.testing.assert_allclose(forward(network.layers, STATES), forward(layers, STATES) - forward(layers, [0, 0]))


def test_further_outputs_are_named_and_can_be_chosen(tmp_path):
    g = Graph()
    outputs = g.MatMul("x", [[0.0], [-0.25]]), g.MatMul("x", [[0.0], [-0.5]]), g.Tanh("x")
    path = g.save(tmp_path, *outputs)
    first, second = (polyjax.certify(PROBLEM, source).certificate for source in (path, f"{path}:{outputs[1]}"))
    assert f"n.onnx:{outputs[1]}" in " ".join(first.notes) and "n.onnx" not in " ".join(second.notes)
    assert (first.weights["W0"], second.weights["W0"]) == ([[0, -0.25]], [[0, -0.5]])
    with pytest.raises(polyjax.InputError, match="has no output 'value'"):
        polyjax.certify(PROBLEM, f"{path}:value")


@pytest.mark.parametrize("dtype", [ml_dtypes.bfloat16, np.float16])
@pytest.mark.parametrize("throughout", [False, True])
def test_weights_in_half_precision(dtype, throughout, tmp_path):
    g, W = Graph(dtype=dtype if throughout else np.float32), np.array([[-1.5, 0.3125], [2.0**-9, 96.0]])
    g.constants.append(numpy_helper.from_array(W.astype(dtype), "W"))
    hidden = g.Relu(g.MatMul("x", "W" if throughout else g.Cast("W", to=TensorProto.FLOAT)))
    network = as_network(g.save(tmp_path, g.MatMul(hidden, [[1.0], [-0.5]])), MODEL, [])
    assert np.array_equal(network.weights[0], W.T)


def test_a_graph_is_absolute_around_an_operating_point(tmp_path):
    x0, u0 = np.array([300.1, -0.7]), 20.3
    state = {"lower": x0 - 5, "upper": x0 + 5, "operating_point": x0}
    inputs = {"lower": -900.1, "upper": 900.1, "operating_point": u0}
    model, g = model_of(spec_of(polyjax.Problem(**TABLES | {"state": state, "input": inputs}))), Graph()
    W, b, O, c = g.random(4, 2), g.random(4), g.random(1, 4), g.random(1)
    change = g.Gemm(g.Relu(g.Gemm(g.Sub("x", x0), W, b, transB=1)), O, c, transB=1)
    network = assert_read_rightly(g.save(tmp_path, g.Clip(g.Add(change, u0), -900.1, 900.1)), model=model)
    assert all(map(np.array_equal, (*network.weights, *network.biases), (W, O, b, c)))
    assert_read_rightly(g.save(tmp_path, g.Max(g.head(g.hidden()), 3.0)), model=model)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda g: g.head(g.Tanh("x"), 2), "the operation Tanh is not supported"),
        (lambda g: g.head(g.ThresholdedRelu("x"), 2), "the operation ThresholdedRelu is not supported"),
        (lambda g: g.head(g.Where(g.Greater("x", 1.0), "x", 0.0), 2), "Where jumps"),
        (lambda g: g.head(g.PRelu("x", "x"), 2), "PRelu is not supported"),
        (lambda g: g.head(g.Add("x", g.RandomNormal(shape=[2])), 2), "RandomNormal is not supported"),
        (lambda g: g.head(g.Dropout("x", 0.5, True), 2), "training mode"),
        (lambda g: g.head(g.Add("x", "absent"), 2), "Add cannot be read"),
        (lambda g: g.head("x", 3), "Gemm cannot be read"),
        (lambda g: g.hidden(), "maps 2 numbers to 4"),
        (lambda g: g.Relu([1.0]), "does not depend on the input"),
    ],
)
def test_a_refusal_names_the_operation(build, message, tmp_path):
    g = Graph()
    with pytest.raises(polyjax.InputError, match=message):
        as_network(g.save(tmp_path, build(g)), MODEL, [])


def test_a_wrong_reading_is_caught(tmp_path, monkeypatch):
    monkeypatch.setattr(onnx_operations, "_SELECTING", {"Floor"})
    g = Graph()
    with pytest.raises(polyjax.InputError, match="was not understood: at the state"):
        as_network(g.save(tmp_path, g.head(g.Floor("x"), 2)), MODEL, [])


@pytest.mark.filterwarnings("ignore")
def test_an_export_from_scikit_learn(tmp_path):
    from skl2onnx import to_onnx
    from sklearn.neural_network import MLPRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    regressor = MLPRegressor(hidden_layer_sizes=(5, 3), max_iter=20, random_state=0)
    pipeline = make_pipeline(StandardScaler(), regressor).fit(STATES, STATES @ [-0.1, -0.4])
    onnx.save(to_onnx(pipeline, STATES[:1]), tmp_path / "n.onnx")
    network = as_network(tmp_path / "n.onnx", MODEL, [])
    assert network.hidden == [5, 3]
    np.testing.assert_allclose(forward(network.layers, STATES)[:, 0], pipeline.predict(STATES), atol=1e-5)


def test_an_old_opset_with_its_own_broadcasting(tmp_path):
    g = Graph((1, 2), opset=6)
    layers = [(g.random(3, 2), g.random(3)), (g.random(1, 3), g.random(1))]
    hidden = g.Relu(g.Gemm("x", *layers[0], transB=1, broadcast=1))
    path = g.save(tmp_path, g.Add(g.MatMul(hidden, layers[1][0].T), layers[1][1], broadcast=1))
    np.testing.assert_allclose(forward(as_network(path, MODEL, []).layers, STATES), forward(layers, STATES))
