import subprocess
from html.parser import HTMLParser

import jax
import numpy as np
import onnxruntime
import pytest
from support import (
    CLOSED_LOOP,
    HEXAGON,
    brute_force_qp,
    case,
    compiled,
    forward,
    gauge,
    input_rows,
    layers_of,
    next_level,
    plant,
    scalar_problem,
    states_in,
)

import polyjax

pytestmark = pytest.mark.usefixtures("unoptimised")


def onnx_law(folder, x):
    return onnxruntime.InferenceSession(folder / "network.onnx").run(None, {"x": x})[0]


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_every_format_agrees_within_the_stated_bound(trained, tmp_path, dtype):
    folder = tmp_path / "out"
    certificate = polyjax.export(trained, dtype=dtype, prefix="motor_1", out=folder).certificate
    assert polyjax.verify(folder) and certificate.deployed.dtype == dtype
    x = states_in(certificate.set.F, 100_000)
    expected = np.clip(forward(layers_of(folder / "network.npz"), x.astype(np.longdouble)), -1, 1)
    with jax.enable_x64(dtype == "float64"):
        law, held = polyjax.load(folder), x.astype(dtype)
        outputs = [
            law(held),
            jax.jit(jax.vmap(lambda x: law(x)))(held),
            law.to_flax()(held),
            jax.vmap(law.to_equinox())(held),
        ]
    outputs += [compiled(folder, tmp_path)(x)[0], onnx_law(folder, held), polyjax.load(folder, backend="numpy")(x)]
    for u in outputs:
        assert (
            np.abs(np.asarray(u) - expected).max()
            <= certificate.deployed.input_error[0]
            < 1e3 * np.finfo(dtype).eps * 100
        )


def test_the_compiled_loop_stays_under_its_envelope_in_the_worst_case(trained, tmp_path):
    certificate, problem = polyjax.load(trained).certificate, plant("double_integrator")
    step, F, (rate, radius) = (
        compiled(trained, tmp_path),
        certificate.set.F,
        (certificate.deployed.rate, certificate.deployed.radius),
    )
    x = states_in(F, 300)
    envelope = gauge(F, x)
    for _ in range(2000):  # far into the subnormal numbers
        u = step(x)[0]
        successors = np.array([x @ A.T + u @ B.T for A, B in zip(problem.A, problem.B)])
        x, envelope = successors[gauge(F, successors).argmax(0), np.arange(len(x))], rate * np.maximum(envelope, radius)
        assert (np.abs(u) <= 1).all() and (gauge(F, x) <= envelope).all()
    assert envelope.max() < 1e-10


def test_the_set_test_errs_only_on_the_safe_side(trained, tmp_path):
    F = polyjax.load(trained).certificate.set.F
    x = states_in(F, 20_000)
    x = np.vstack([x * (1 + 2e-7), x * 0.9999, [[np.nan, 0]]]).astype(np.float32).astype(float)
    inside = compiled(trained, tmp_path)(x)[1]
    assert not inside[~(gauge(F, x) <= 1)].any() and inside[gauge(F, x) < 0.99995].all()


def test_limits_that_float32_cannot_hold_are_kept(tmp_path):
    problem = plant("third_order", CLOSED_LOOP | {"input.lower": [-1.7, -np.inf], "input.upper": [0.6, 1.1]})
    result = polyjax.synthesize(problem, out=tmp_path / "out")
    x, (D, c) = 3 * states_in(result.certificate.set.F, 2000).astype(np.float32), input_rows(problem)
    for u in (compiled(tmp_path / "out", tmp_path)(x)[0], onnx_law(tmp_path / "out", x), result.law(x)):
        assert -1e-6 < (np.asarray(u, float) @ D.T - c).max() <= 0
    again = polyjax.certify(problem, tmp_path / "out/network.onnx").certificate
    assert again.weights == result.certificate.weights


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_a_projection_in_c_and_its_refusal_in_onnx(tmp_path, dtype):
    problem, folder = plant("third_order", CLOSED_LOOP | {"input": HEXAGON, "export.dtype": dtype}), tmp_path / "out"
    certificate = polyjax.synthesize(problem, out=folder).certificate
    assert "no operation for the projection" in certificate.not_exported["network.onnx"] and polyjax.verify(folder)
    x, (D, c), F, deployed = (
        states_in(certificate.set.F, 20_000),
        input_rows(problem),
        certificate.set.F,
        certificate.deployed,
    )
    u, exact = compiled(folder, tmp_path)(x)[0], polyjax.load(folder, backend="numpy")(x)
    expected = [brute_force_qp(np.eye(2), -v, D, c) for v in forward(layers_of(folder / "network.npz"), x[:100])]
    np.testing.assert_allclose(exact[:100], expected, atol=1e-12)
    assert -1e-3 < (u @ D.T - c).max() <= 0 and (np.abs(u - exact) <= deployed.input_error).all()
    assert (next_level(problem, F, x, u) <= deployed.rate * np.maximum(gauge(F, x), deployed.radius)).all()


def test_rounding_to_float32_is_certified_again_and_loses_nothing(tmp_path):
    problem, layers, _ = case("medium")
    assert (
        polyjax.certify(problem, layers).save(tmp_path)
        and polyjax.load(tmp_path).certificate.deployed.dtype == "float64"
    )
    assert polyjax.export(tmp_path, dtype="float32").status == "certified" and polyjax.verify(tmp_path)
    assert np.array_equal(layers_of(tmp_path / "network.npz")[1][0], layers[1][0].astype(np.float32))
    assert np.array_equal(layers_of(tmp_path / "network.kept1.npz")[1][0], layers[1][0])


def test_no_code_ships_that_the_proof_does_not_cover(tmp_path):
    problem, ((W0, b0), (W1, b1), last), _ = case("no_bias", CLOSED_LOOP | {"export.dtype": "float32"})
    cancelling = [
        (np.vstack([W0, [[1, 0], [1, 0]]]), None),
        (np.hstack([W1, np.tile([2.0**14, -(2.0**14)], (8, 1))]), None),
        last,
    ]
    result = polyjax.certify(problem, cancelling)
    assert result.status == "certified" and result.certificate.deployed is None
    assert "would not cover it" in result.summary() and not (result.save(tmp_path) / "controller.c").exists()


def test_the_law_is_a_pytree_under_jit_and_grad(trained, x64):
    law, x = polyjax.load(trained), np.array([1.0, -0.7])
    np.testing.assert_allclose(jax.jit(lambda law, x: law(x))(law, x), law(x[None, None])[0, 0])
    np.testing.assert_allclose(
        [jax.jit(law)(x), jax.jit(polyjax.load(trained))(x), jax.vmap(law)(x[None])[0]], [law(x)] * 3
    )
    difference = (law(x + 1e-6 * np.eye(2)) - law(x))[:, 0] / 1e-6
    np.testing.assert_allclose(jax.grad(lambda x: law(x)[0])(x), difference, atol=1e-6)
    with pytest.raises(polyjax.InputError, match=r"shape \(..., 2\)"):
        law([1.0])


def test_users_text_stays_text(tmp_path):
    name = "<script>alert(1)</script> */ #error ??/\n\\ /* é"
    problem, layers, _ = case("small", {"name": name, "export.report": True})
    folder = polyjax.certify(problem, layers).save(tmp_path / "out")
    assert compiled(folder, tmp_path)(np.zeros((1, 2)))[1].all()
    page, tags, texts = (folder / "report.html").read_text(encoding="utf-8"), [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(page)
    assert "script" not in tags and name in texts


@pytest.fixture(scope="module")
def shifted(tmp_path_factory):
    """A noisy plant around an operating point, whose law has a ReLU that is off at rest."""
    problem = polyjax.Problem(
        system={"A": [[0.5, 0.1], [0, 0.5]], "B": [0, 1]},
        state={"lower": [295, -5], "upper": [305, 5], "operating_point": [300.1, -0.7], "units": ["°C", "µm"]},
        input={"lower": 19.1, "upper": 21.7, "operating_point": 20.3},
        noise={"lower": -0.01, "upper": 0.01},
        export={"report": False},
    )
    layers = [(np.array([[0.125, 4], [-0.125, -4], [1, 1]]), [0, 0, -2]), (np.array([[-1, 1, -1]]) / 16, [0])]
    return polyjax.certify(problem, layers).save(tmp_path_factory.mktemp("shifted"))


def test_every_format_is_absolute_and_the_set_test_allows_for_noise(shifted, tmp_path):
    law, origin = polyjax.load(shifted), np.array([300.1, -0.7])
    F, bound, z = law.certificate.set.F, law.certificate.deployed.input_error, states_in(law.certificate.set.F, 5000)
    expected, held = np.clip(forward(layers_of(shifted / "network.npz"), z) + 20.3, 19.1, 21.7), np.float32(z + origin)
    u, inside = compiled(shifted, tmp_path)(held)
    others = law(held), law.to_flax()(held), jax.vmap(law.to_equinox())(held), onnx_law(shifted, held)
    for each in (u, polyjax.load(shifted, backend="numpy")(z + origin), *others):
        assert np.abs(np.asarray(each) - expected).max() <= bound[0] < 1e-3
    worst = (z @ np.transpose(F) + 0.01 * np.abs(F).sum(1)).max(1)
    assert not inside[worst > 1].any() and inside[worst < 0.999].all()
    assert polyjax.verify(shifted) and "<U+00B5>m" in (shifted / "controller.h").read_text()


@pytest.mark.parametrize("flags", [["-O0"], ["-march=native", "-ffp-contract=fast"]])
def test_a_broken_state_gives_the_resting_input(shifted, tmp_path, flags):
    values = [np.nan, np.inf, -np.inf, 3e38, -3e38]
    x = np.array([pair for value in values for pair in ([value, 0], [300, value], [value, -value])], np.float32)
    u, inside = compiled(shifted, tmp_path, *flags)(x)
    assert not inside.any()
    for each in (u, polyjax.load(shifted)(x), polyjax.load(shifted, backend="numpy")(x)):
        np.testing.assert_allclose(each, 20.3, rtol=1e-7)


@pytest.mark.parametrize("flag", ["-ffast-math", "-ffinite-math-only", "-Ofast"])
def test_unsafe_arithmetic_stops_the_build(shifted, flag):
    done = subprocess.run(["cc", flag, "-fsyntax-only", shifted / "controller.c"], capture_output=True, text=True)
    assert done.returncode and "The proof needs IEEE 754" in done.stderr


def test_float64_is_chosen_where_it_is_needed_and_never_dropped_in_silence():
    for origin, dtype in ((0, "float32"), (1e6, "float64")):
        state = {"lower": origin - 1, "upper": origin + 1, "operating_point": origin}
        result = polyjax.certify(scalar_problem(1.0, state=state).replace(CLOSED_LOOP), [([[-0.5]], None)])
        assert result.certificate.deployed.dtype == dtype and result.certificate.deployed.radius < 1e-3
    with pytest.warns(UserWarning, match="proved only for float64"):
        result.law([1e6])
    with jax.enable_x64(True):
        assert result.law([1e6 + 0.01])[0] == pytest.approx(-0.005)


def test_a_neuron_that_is_off_at_rest_leaves_no_radius():
    layers = [([[1], [-1], [1]], [0, 0, -0.5]), ([[-0.5, 0.5, -0.125]], None)]
    assert polyjax.certify(scalar_problem(0.875).replace(CLOSED_LOOP), layers).certificate.deployed.radius < 1e-12
