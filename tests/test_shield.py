"""The shield's compiled C around an independent plant, with wanted inputs that try to break it."""

import json
from functools import cache
from unittest.mock import patch

import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import pytest
from support import QUIET, compiled, gauge, scalar_problem, states_in
from test_combined import FEATURES, SLACK, Loop, drawn, tables_of

import polyjax
from polyjax._certify.claims.hints import Hints
from polyjax._trusted.numbers import Rejected
from polyjax._verify import check_certificate

WILD = [np.nan, np.inf, -np.inf, 3e38, -1e20, 1e-42, 0.0]
CASES = {
    "plain": ((), 2, 2, {}),
    "regulator": (set(FEATURES) - {"tracking"}, 1, 1, {}),
    "tracker": (FEATURES, 1, 1, {}),
    "limits_only": (("tracking", "vertices", "output"), 2, 1, {"shield.converge": False}),
}


def shielded(tables, overrides, rng):
    """Behind the shield is a random network, which wants nothing good."""
    m = len(tables["input"]["lower"])
    size = len(tables["state"]["lower"]) + m * ("rate" in tables["input"]) + ("tracking" in tables)
    layers = [(rng.normal(size=shape), rng.normal(size=shape[0])) for shape in ((40, size), (m, 40))]
    return polyjax.certify(
        polyjax.Problem(**tables).replace(QUIET | {"certificate.kind": "shield"} | overrides), layers
    )


@pytest.fixture(params=CASES)
def case(request, tmp_path_factory):
    return built(request.param, tmp_path_factory.getbasetemp() / f"shield_{request.param}")


@cache
def built(name, folder):
    features, n, m, overrides = CASES[name]
    tables = tables_of(features, 0, n, m)
    # Such a network never settles, so its simulated figures would take half a minute.
    skipped = {"add_figures": lambda *_: None, "with_runs": lambda _, plain, __: plain}
    with patch.multiple(
        "polyjax._api.finish", **skipped, **({} if name == "plain" else {"stepping_in": lambda _: None})
    ):
        result = shielded(tables, overrides, np.random.default_rng(0))
    assert result.status == "certified", result.certificate.reason
    return tables, result.certificate.to_dict(), result.save(folder)


class Hostile:
    """The C as a law. Some runs push to a corner and stay there, some want anything, and some use the network."""

    def __init__(self, folder, scratch, limits, rng, *flags):
        self.code, self.limits, self.rng = compiled(folder, scratch, *flags), limits, rng

    def start(self, x, u):
        memory, self.covered = self.code[0](x, u)
        self.corner = drawn(self.limits, (len(x),), self.rng)
        return [memory]

    def update(self, memory, x, r):
        rng, (count, m), own = self.rng, self.corner.shape, memory[0].copy()
        self.corner = np.where(rng.random((count, 1)) < 0.05, drawn(self.limits, (count,), rng), self.corner)
        wanted = np.where(rng.random((count, m)) < 0.1, rng.choice(WILD, (count, m)), self.corner)
        u = self.code[1](memory[0], x, r, wanted)
        u[::4], memory[0][::4] = self.code[1](own, x, r)[::4], own[::4]
        return u, memory


def begun(tables, certificate, law, rng):
    """Runs from the starts that the code accepts."""
    x0, u0, n = tables["state"]["operating_point"], tables["input"]["operating_point"], len(tables["state"]["lower"])
    if "tracking" in tables:
        x = x0 + (drawn(tables["state"], (100,), rng) - x0) * rng.random((100, 1))
    else:
        x = x0 + 0.98 * states_in(certificate["set"]["F"], 50)[:, :n]
    loop = Loop(tables, law, x, np.tile(u0, (len(x), 1)), rng)
    memory, kept = law.start(loop.seen(), loop.u)[0], law.covered
    assert kept.sum() > 20
    loop.x, loop.u, loop.memory, law.corner = x[kept], loop.u[kept], [memory[kept]], law.corner[kept]
    return loop


@pytest.mark.parametrize("flags", [(), ("-march=native", "-ffp-contract=fast")])
def test_no_wanted_input_breaks_a_limit_or_the_ceiling(case, tmp_path, flags):
    (tables, certificate, folder), rng = case, np.random.default_rng(len(flags))
    loop = begun(tables, certificate, Hostile(folder, tmp_path, tables["input"], rng, *flags), rng)
    core, tracking, shares = certificate["funnel"]["core"], tables.get("tracking"), []
    r, still, converges = tracking and drawn(tracking, loop.x.shape[:1], rng), 0, "ceiling" in certificate["shield"]
    for k in range(500):
        if tracking and k < 60:
            r = np.where(rng.random(r.shape) < 0.15, drawn(tracking, r.shape[:1], rng), r)
        before = loop.memory[0][:, loop.u.shape[1] * (loop.rate is not None) :][:, : int(bool(tracking))].copy()
        loop.step(core["F"] if k % 2 else certificate["set"]["F"], r)
        memory = loop.memory[0]
        v = memory[:, loop.u.shape[1] * (loop.rate is not None) :][:, : int(bool(tracking))]
        y, still = np.hstack([loop.z, v]), np.where((v == before).all(1), still + 1, 0)
        assert gauge(certificate["set"]["F"], y).max() <= 1 + SLACK
        if converges:
            assert (gauge(core["F"], y) <= memory[:, -2]).all()
            assert (memory[:, -2] <= np.maximum(core["rate"] ** still, core["radius"])).all()
        shares.append(memory[:, -1].copy())
    assert all(share.mean() > 0.005 for share in (np.equal(shares, 0), np.equal(shares, 1), np.mod(shares, 1) > 0))
    if tracking and converges:
        assert (np.abs(loop.x @ tracking["C"].T - r) <= np.array(certificate["tracking"]["offset"]) + SLACK).all()


def test_all_forms_agree_and_verify(case, tmp_path):
    (tables, certificate, folder), rng = case, np.random.default_rng(0)
    assert "read from controller.c, controller.h, network.onnx" in polyjax.verify(folder).message
    code, laws = (
        Hostile(folder, tmp_path, tables["input"], rng),
        (polyjax.load(folder), polyjax.load(folder, backend="numpy")),
    )
    loop, graph = begun(tables, certificate, code, rng), onnxruntime.InferenceSession(folder / "network.onnx")
    x, u = np.float32(loop.x), np.float32(loop.u)
    r = [np.float32(drawn(tables["tracking"], (len(x),), rng))] if "tracking" in tables else []
    wanted, span = (
        np.float32(drawn(tables["input"], (len(x),), rng)),
        tables["input"]["upper"] - tables["input"]["lower"],
    )
    memory = code.code[0](x, u)[0]
    theirs = graph.run(None, dict(zip(("x", "memory", "r"), (x, memory, *r))))
    filtered, updated = code.code[1](memory.copy(), x, *r, wanted=wanted), code.code[1](memory, x, *r)
    assert np.abs(theirs[0] - updated).max() < 1e-3 * span.min() and np.allclose(theirs[1], memory, atol=2e-3)
    for law in laws:
        assert (np.abs(law.update(law.start(x, u), x, *r)[0] - updated) < 2e-3 * span).all()
        assert (np.abs(law.filter(law.start(x, u), x, *r, wanted)[0] - filtered) < 2e-3 * span).all()


@pytest.mark.parametrize("case", ["plain", "tracker"], indirect=True)
def test_a_harmless_input_passes_untouched_and_has_a_gradient(case):
    tables, _, folder = case
    law, x, u = polyjax.load(folder), *(np.float32(tables[name]["operating_point"]) for name in ("state", "input"))
    x = x + np.float32(0.05 * (tables["state"]["upper"] - x))
    r = [np.float32(tables["tracking"]["C"] @ x)] if "tracking" in tables else []
    memory, wanted = law.start(x, u), u + np.float32(0.01 * (tables["input"]["upper"] - u))
    passed, after = law.filter(memory, x, *r, wanted)
    assert (passed == wanted).all() and after.share == 1
    slope = jax.jacobian(lambda x, wanted: law.filter(memory, x, *r, wanted)[0], (0, 1))
    assert (slope(x, wanted)[1] == jnp.eye(len(u))).all()
    assert all(jnp.isfinite(part).all() for wild in (1e30, np.nan) for part in slope(x, wanted + np.float32(wild)))
    assert law.filter(memory, x, *r, wanted * np.float32(np.nan))[1].share == 0


@pytest.mark.parametrize("case", ["plain"], indirect=True)
def test_a_study_runs_the_ceiling_and_counts_the_shield(case):
    _, certificate, folder = case
    found = polyjax.simulate(folder, runs=64, steps=600, controllers=["network"], uncertainty="worst")["controllers"]
    assert not any(count for name, count in found["network"].items() if name.endswith(("violations", "exits")))
    assert 0.1 < found["network"]["stepped_in"] <= 1 and 0.1 < certificate["stepped_in"] <= 1
    assert found["network"]["unsettled"] == 0


def test_only_the_shield_takes_a_network_of_any_size(tmp_path, no_estimates):
    problem, rng = scalar_problem().replace(QUIET | {"set.contraction": None}), np.random.default_rng(0)
    layers = [(rng.normal(size=(5000, 1)), None), (rng.normal(size=(1, 5000)) / 5000, None)]
    with pytest.raises(polyjax.InputError, match="5000 hidden neurons; the limit is 4096, except with kind 'shield'"):
        polyjax.certify(problem, layers)
    assert polyjax.verify(polyjax.certify(problem.replace({"certificate.kind": "shield"}), layers).save(tmp_path))


def test_each_number_of_the_shield_is_checked(case):
    _, certificate, _ = case
    edits = [(("room", name, k), 1e-3) for name, row in certificate["shield"]["room"].items() for k in (0, 1, -1)]
    edits += [(("models", 0, 0, 0), 0.01), (("models", -1, 0, -1), 0.01), (("weights", "b0", 0), 0.5)]
    if ceiling := certificate["shield"].get("ceiling"):
        edits += [(("ceiling", key), -ceiling[key] / 2) for key in ("fall", "slope", "offset")]
        edits.append((("ceiling", "floor"), -ceiling["floor"]))
        edits += [
            (("ceiling", "fall"), 1e-4),
            (("ceiling", "floor"), 1e-3),
            (("ceiling", "factor"), 1 - ceiling["factor"]),
        ]
        edits += [(("ceiling", "lift", 0), -0.99 * lift) for lift in ceiling["lift"]]
    for (*path, last), change in edits:
        forged = entry = json.loads(json.dumps(certificate))
        for key in ("shield", *path):
            entry = entry[key]
        entry[last] = float(np.float32(entry[last] + change))
        with pytest.raises(Rejected):
            check_certificate(forged, Hints(np.array(certificate["deployed"]["reach"]), lambda: None))
