import pickle

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import onnx
import onnxruntime
import pytest
import safetensors.numpy
from flax import nnx
from onnx import TensorProto, helper, numpy_helper
from support import CLOSED_LOOP, case, forward, scalar_problem, states_in

import polyjax
from polyjax._model.model import model_of
from polyjax._networks.sources import as_network
from polyjax._problem.problem import spec_of

pytestmark = pytest.mark.usefixtures("unoptimised", "plain_settling", "no_estimates")

PROBLEM, LAYERS, EXPECTED = case("small")


class Graph:
    """A chain of ONNX nodes; `...` stands for the previous output."""

    def __init__(self, shape=("batch", 2), opset=13):
        self.nodes, self.constants, self.last, self.shape, self.opset = [], [], "x", shape, opset

    def add(self, op, *inputs, **options):
        names = []
        for value in inputs or [...]:
            names.append(self.last if value is ... else value if isinstance(value, str) else f"c{len(self.constants)}")
            if value is not ... and not isinstance(value, str):
                self.constants.append(numpy_helper.from_array(np.asarray(value), names[-1]))
        self.last = f"t{len(self.nodes)}"
        self.nodes.append(helper.make_node(op, names, [self.last], **options))
        return self

    def layers(self, linear, layers=LAYERS):
        for k, (W, b) in enumerate(layers):
            linear(self.add("Relu") if k else self, W, b)
        return self

    def save(self, folder):
        ends = [
            helper.make_tensor_value_info(name, TensorProto.DOUBLE, shape)
            for name, shape in (("x", self.shape), (self.last, None))
        ]
        graph = helper.make_graph(self.nodes, "g", ends[:1], ends[1:], self.constants)
        onnx.save(
            helper.make_model(graph, opset_imports=[helper.make_opsetid("", self.opset)], ir_version=8),
            folder / "n.onnx",
        )
        return folder / "n.onnx"


def gemm(graph, W, b):
    return graph.add("Gemm", ..., W, b, transB=1)


def dynamic_reshape():
    graph = Graph(("batch", 1, 2)).add("Shape").add("Gather", ..., 0).add("Unsqueeze", ..., [0])
    return graph.add("Concat", ..., [-1], axis=0).add("Reshape", "x", ...).layers(gemm)


MEAN, SPREAD = np.array([0.3, -1.0]), np.array([2.0, 0.7])
NORMALISED = [
    (LAYERS[0][0] * SPREAD, LAYERS[0][1] + LAYERS[0][0] @ MEAN),
    LAYERS[1],
    (LAYERS[2][0] / 3, LAYERS[2][1] / 3),
]
FORMS = {
    "gemm": lambda: Graph().layers(gemm),
    "alpha and beta": lambda: Graph().layers(lambda g, W, b: g.add("Gemm", ..., W.T / 2, b / 4, alpha=2.0, beta=4.0)),
    "transA": lambda: Graph().layers(lambda g, W, b: g.add("Transpose").add("Gemm", ..., W, b, transA=1, transB=1)),
    "columns": lambda: Graph((2, 1)).layers(lambda g, W, b: g.add("Gemm", W.T, ..., b[:, None], transA=1)),
    "matmul": lambda: Graph((2,)).layers(lambda g, W, b: g.add("MatMul", ..., W.T).add("Add", b, ...)),
    "flatten": lambda: Graph((1, 2, 1)).add("Flatten").add("Identity").add("Cast", to=TensorProto.DOUBLE).layers(gemm),
    "fixed batch": lambda: Graph((8, 1, 2)).add("Reshape", ..., [8, -1]).layers(gemm).add("Reshape", ..., [0, -1]),
    "dynamic reshape": dynamic_reshape,
    "scaling": lambda: (
        Graph().add("Sub", ..., MEAN).add("Div", ..., SPREAD).layers(gemm, NORMALISED).add("Mul", 3.0, ...)
    ),
    "clip": lambda: Graph().layers(gemm).add("Clip", ..., -1.0, 1.0).add("Squeeze", ..., [1]),
    "clip, then scale": lambda: (
        Graph().layers(gemm, [*LAYERS[:2], NORMALISED[2]]).add("Clip", ..., -1 / 3, 1 / 3).add("Mul", ..., 3.0)
    ),
    "old clip": lambda: Graph(opset=9).layers(gemm).add("Clip", min=-1.0, max=1.0),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_onnx_form_certifies_like_its_npz(form, tmp_path):
    certificate = polyjax.certify(PROBLEM, FORMS[form]().save(tmp_path)).certificate
    assert certificate.hidden == [4, 3] or form == "clip, then scale"
    assert certificate.status == "certified" and certificate.error.upper == pytest.approx(
        EXPECTED["error_inf"], rel=1e-7
    )


@pytest.mark.parametrize("limits", [(-0.5, 0.25), (0.1, 0.6), (-0.7, -0.2), ("", 0.3), (-0.3, "")])
def test_a_tighter_clip_is_part_of_the_network(limits, tmp_path, x64):
    path = Graph().layers(gemm).add("Clip", ..., *limits).save(tmp_path)
    x = states_in(PROBLEM.to_dict()["set"]["F"], 500)
    expected = onnxruntime.InferenceSession(path).run(None, {"x": x})[0].clip(-1, 1)
    np.testing.assert_allclose(polyjax.certify(PROBLEM, path).law(x), expected, atol=1e-12)


def test_a_scaled_clip_keeps_the_origin_exactly_at_rest(tmp_path):
    path = Graph((1, 1)).add("MatMul", ..., [[-1.7]]).add("Clip", ..., -1.09, 1.09).add("Div", ..., 1.1).save(tmp_path)
    assert polyjax.certify(scalar_problem().replace(CLOSED_LOOP), path).certificate.radius == 0


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (Graph().layers(gemm).add("Tanh"), "the operation Tanh is not supported"),
        (Graph().add("Cast", to=TensorProto.INT32).layers(gemm), "Cast to INT32"),
        (Graph().add("Mul", ..., ...).layers(gemm), "Mul between two computed tensors"),
        (Graph().add("Div", 1.0, ...).layers(gemm), "Div is not supported"),
        (Graph((1, 3)).layers(gemm), "takes 3 numbers"),
    ],
)
def test_unsupported_graphs_are_refused_by_name(graph, message, tmp_path):
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.certify(PROBLEM, graph.save(tmp_path))


def state_dict(names, layers=LAYERS):
    return {
        f"{name}.{part}": np.ascontiguousarray(array)
        for name, layer in zip(names, layers)
        for part, array in zip(("weight", "bias"), layer)
    }


@pytest.mark.parametrize("names", [("0", "2", "4"), ("net.8", "net.10", "net.12"), ("input", "hidden", "output")])
def test_pytorch_names(names, tmp_path):
    np.savez(tmp_path / "n.npz", **state_dict(names))
    safetensors.numpy.save_file(state_dict(names), tmp_path / "n.safetensors")
    for name in ("n.npz", "n.safetensors"):
        assert (
            polyjax.certify(PROBLEM, tmp_path / name).certificate.weights
            == polyjax.certify(PROBLEM, LAYERS).certificate.weights
        )


def test_what_is_ambiguous_or_foreign_is_refused():
    square = [(np.eye(2), np.zeros(2))] * 2 + [(np.ones((1, 2)), np.zeros(1))]
    with pytest.raises(polyjax.InputError, match="several ways"):
        polyjax.certify(PROBLEM, state_dict(("first", "other", "top"), square))
    with pytest.raises(polyjax.InputError, match="'bn.running_mean' is not supported"):
        polyjax.certify(PROBLEM, state_dict("012") | {"bn.running_mean": np.zeros(3)})


class Trap:
    def __reduce__(self):
        return pytest.fail, ("it was unpickled",)


def test_nothing_is_unpickled_and_damaged_files_are_named(tmp_path):
    np.savez(tmp_path / "objects.npz", W0=np.array([Trap()]), b0=np.zeros(1))
    for name in ("n.pt", "n.npz", "n.onnx", "n.safetensors"):
        (tmp_path / name).write_bytes(pickle.dumps(Trap()))
    for path in tmp_path.iterdir():
        with pytest.raises(polyjax.InputError, match=path.name):
            polyjax.certify(PROBLEM, path)


class FlaxNetwork(nnx.Module):
    def __init__(self, observe=lambda x: x):
        self.stem, self.head = nnx.Linear(2, 5, rngs=nnx.Rngs(0)), nnx.Linear(5, 1, rngs=nnx.Rngs(1))
        self.observe = observe

    def __call__(self, x):
        return self.head(nnx.relu(self.stem(self.observe(x))))


def test_equinox_and_flax_modules(trained):
    x, law = states_in(PROBLEM.to_dict()["set"]["F"], 100).astype(np.float32), polyjax.load(trained)
    for module in (eqx.nn.MLP(2, 1, 4, 2, key=jax.random.key(0)), FlaxNetwork(), law.to_equinox(), law.to_flax()):
        np.testing.assert_allclose(polyjax.certify(PROBLEM, module).law(x), jax.vmap(module)(x).clip(-1, 1), atol=1e-4)
    for module in (eqx.nn.MLP(2, 1, 4, 2, jnp.tanh, key=jax.random.key(0)), FlaxNetwork(jnp.tanh)):
        with pytest.raises(polyjax.InputError, match="the operation tanh is not supported"):
            polyjax.certify(PROBLEM, module)


@pytest.mark.parametrize("shifts_itself", [False, True])
def test_a_module_is_absolute_around_an_operating_point(shifts_itself):
    x0, u0 = np.array([2.0, -1.0]), 0.25
    model = model_of(spec_of(PROBLEM.replace({"state.operating_point": x0, "input.operating_point": u0})))
    module = mlp = eqx.nn.MLP(2, 1, 4, 1, key=jax.random.key(0))
    if shifts_itself:
        before, after = eqx.nn.Lambda(lambda x: x - x0.astype("f")), eqx.nn.Lambda(lambda u: u + u0)
        module = eqx.nn.Sequential([before, mlp, after])
    x = np.random.default_rng(0).uniform(-5, 5, (20, 2)).astype("f")
    found = forward(as_network(module, model, []).layers, x - x0) + u0
    np.testing.assert_allclose(found, jax.vmap(module)(x), atol=1e-5)


def test_our_own_onnx_reads_back_to_the_same_weights(trained):
    result = polyjax.load(trained, backend="numpy").certificate
    again = as_network(trained / "network.onnx", model_of(spec_of(polyjax.Problem(**result.problem.to_dict()))), [])
    assert {name: array.tolist() for name, array in again.as_arrays().items()} == result.weights.to_dict()


def test_a_result_says_when_its_activations_were_assumed(tmp_path, trained):
    def assumed(source, problem=PROBLEM):
        return "ReLU was assumed" in " ".join(polyjax.certify(problem, source).summary().split())

    linen = {"params": {f"Dense_{k}": {"kernel": W.T, "bias": b} for k, (W, b) in enumerate(LAYERS)}}
    np.savez(tmp_path / "n.npz", **state_dict("024"))
    safetensors.numpy.save_file(state_dict("024"), tmp_path / "n.safetensors")
    assert all(map(assumed, (LAYERS, tmp_path / "n.npz", tmp_path / "n.safetensors")))
    result = polyjax.certify(PROBLEM, linen)
    assert "params.Dense_0, params.Dense_1, params.Dense_2, in this order" in " ".join(result.certificate.notes)
    folder = result.save(tmp_path / "result")
    assert assumed(result) and assumed(folder)
    assert polyjax.export(folder).certificate.notes == result.certificate.notes
    assert not assumed(Graph().layers(gemm).save(tmp_path)) and not assumed(trained)


@pytest.mark.parametrize("width", [1, 3])
def test_layers_that_are_numbered_out_of_order_are_refused_with_the_cure(width):
    parameters = {"Dense_0": {"kernel": np.ones((width, 1))}, "Dense_1": {"kernel": np.ones((2, width))}}
    with pytest.raises(polyjax.InputError, match="do not chain .* model.apply"):
        polyjax.certify(PROBLEM, parameters)
