"""Closed loops around the compiled C, and laws with memory in every format."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import onnxruntime
import pytest
from scipy.linalg import expm
from support import compiled, plant, scalar_problem

import polyjax

BROKEN = [np.nan, np.inf, -np.inf, 1e300]


class Rig:
    """A result's plant, from the problem as written, around its C code. It fails if a limit is broken."""

    def __init__(self, folder, scratch, *flags):
        self.certificate = json.loads((folder / "certificate.json").read_text())
        self.problem = problem = self.certificate["problem"]
        self.F, self.rng = np.array(self.certificate["set"]["F"]), np.random.default_rng(0)
        self.dtype, (_, self.n, self.m) = self.certificate["deployed"]["dtype"], np.shape(problem["system"]["B"])
        self.x0, self.u0 = (np.array(problem[k].get("operating_point", 0.0)) for k in ("state", "input"))
        self.noise = np.array([problem.get("noise", {}).get(side, [0] * self.n) for side in ("lower", "upper")])
        self.kept = self.m * ("rate" in problem["input"] or "change" in problem.get("cost", {}))
        self.code = compiled(folder, scratch, *flags)

    def corners(self, table, count):
        return np.where(self.rng.random((count, len(table["lower"]))) < 0.5, table["lower"], table["upper"])

    def starts(self, count):
        """Those of [start], and others at all distances up to the state limits."""
        x = self.corners(self.problem["state"], count) - self.x0
        x = self.x0 + x * self.rng.random(x.shape) * np.geomspace(0.01, 1, count)[:, None]
        return np.vstack([self.corners(self.problem["start"], 8), x]) if "start" in self.problem else x

    def advance(self, x, u):
        """By a vertex model, or for a continuous plant one between them."""
        system, push = self.problem["system"], self.problem.get("disturbance")
        models = np.concatenate([system["A"], system["B"], *([push["E"]] if push else [])], axis=2)
        if "time" in system:
            models = np.array([*models, models.mean(0)]) * system["sampling_time"]
            models = expm(np.pad(models, ((0, 0), (0, models.shape[2] - self.n), (0, 0))))[:, : self.n]
        held = np.hstack([x - self.x0, u - self.u0, *([self.corners(push, len(x))] if push else [])])
        return self.x0 + np.einsum("kij,kj->ki", models[self.rng.integers(len(models), size=len(x))], held)

    def levels(self, x, memory):
        previous = memory[:, : self.kept] - (self.u0 if self.kept else 0)
        return np.hstack([x - self.x0, previous, memory[:, self.kept :]])[:, : self.F.shape[1]] @ self.F.T

    def seen(self, x, memory):
        """Every other run's noise hides how near the state is to the edge of the set."""
        error = self.corners({"lower": self.noise[0], "upper": self.noise[1]}, len(x))
        error[::2] = np.where(self.F[self.levels(x, memory).argmax(1), : self.n] > 0, *self.noise)[::2]
        return x + error

    def drive(self, jumping, settling, count=200):
        """Set points jump between the ends of their range, and then stay. Returns the last states and set points."""
        x, tracking, r = self.starts(count), self.problem.get("tracking"), None
        u = np.zeros((len(x), self.m), self.dtype).astype(float) + self.u0.astype(self.dtype)
        seen, remembers = (
            x + self.corners({"lower": self.noise[0], "upper": self.noise[1]}, len(x)),
            tracking or self.kept,
        )
        memory, covered = self.code[0](seen, u) if remembers else (x[:, :0], self.code(seen)[1])
        assert covered.sum() >= 8 and (covered[:8].all() or "start" not in self.problem)
        x, u, memory = x[covered], u[covered], memory[covered]
        period = self.rng.integers(1, np.geomspace(2, max(jumping / 2, 2), len(x)) + 1)
        for step in range(jumping + settling):
            if tracking and step < jumping:
                r = np.where((step % period == 0)[:, None], self.corners(tracking, len(x)), 0 if r is None else r)
            last, seen = u, self.seen(x, memory)
            assert self.levels(x, memory).max() <= 1
            u = self.code[1](memory, seen, r) if remembers else self.code(seen)[0]
            assert self.levels(x, np.hstack([last[:, : self.kept], memory[:, self.kept :]])).max() <= 1
            assert (np.abs(u - last) <= self.problem["input"].get("rate", np.inf)).all()
            for name, values in (("state", x), ("input", u), ("output", None)):
                if table := self.problem.get(name):
                    values = x @ np.transpose(table["C"]) + u @ np.transpose(table["D"]) if values is None else values
                    assert (values >= table["lower"]).all() and (values <= table["upper"]).all()
            x = self.advance(x, u)
        return x, r


@pytest.fixture(scope="module")
def slow(tmp_path_factory):
    problem = scalar_problem(1.0, 1.0, input={"lower": -0.7, "upper": 1.1, "rate": 0.1})
    folder = tmp_path_factory.mktemp("slow")
    layers = [(np.float32([[-0.03, -0.4]]), None)]
    problem = problem.replace({"set.contraction": None})
    return polyjax.certify(problem, layers).save(folder)


def test_everything_at_once(combined, tmp_path):
    assert "same law was read from controller.c, controller.h, network.onnx" in polyjax.verify(combined).message
    rig = Rig(combined, tmp_path)
    x, r = rig.drive(300, 150)
    assert (np.abs(x - r) <= rig.certificate["tracking"]["offset"]).all()


@pytest.mark.parametrize("name", ["aeroshield_tracking", "noisy_sensor"])
def test_the_compiled_loop_keeps_every_limit(name, tmp_path):
    folder = polyjax.synthesize(plant(name)).save(tmp_path / "out")
    assert polyjax.verify(folder)
    rig = Rig(folder, tmp_path)
    x, r = rig.drive(400, 600)
    if r is None:
        assert np.abs(x).max() < 0.2
    else:
        assert np.abs(x[:, :1] - r).max() < 1e-3 * (1.35 - 0.2)


def test_every_format_has_the_same_memory(combined, tmp_path):
    rig, law, plain = Rig(combined, tmp_path), polyjax.load(combined), polyjax.load(combined, backend="numpy")
    session, (start, update) = onnxruntime.InferenceSession(combined / "network.onnx"), rig.code
    x, u = rig.starts(50).astype(rig.dtype), np.full((58, 1), 20.5, rig.dtype)
    x[9], u[10] = np.nan, 99
    r = rig.rng.choice([294.3, 305.7, 301.0, 0, *BROKEN[:3]], (40, 58, 1)).astype(rig.dtype)
    xs = (x + rig.rng.normal(size=r.shape)).astype(rig.dtype)
    (memory, covered), own, expected = start(x, u), plain.start(x, u), []
    assert np.array_equal(own.covered, covered) and not covered[[9, 10]].any()
    packed = np.hstack(own[:3]).astype(rig.dtype)
    for state, goal in zip(xs, r):
        expected.append(update(memory, state, goal))
        ours, own = plain.update(own, state, goal)
        theirs, packed = session.run(None, {"x": state, "memory": packed, "r": goal})
        np.testing.assert_allclose([ours, theirs], [expected[-1]] * 2, atol=2e-2)
        np.testing.assert_allclose(packed, memory, atol=2e-2)

    def run(law, x, u, xs, r):
        return jax.lax.scan(lambda memory, given: law.update(memory, *given)[::-1], law.start(x, u), (xs, r))

    with jax.enable_x64(rig.dtype == "float64"), jax.numpy_rank_promotion("raise"):
        last, inputs = jax.jit(jax.vmap(run, (None, 0, 0, 1, 1), (0, 1)))(law, x, u, xs, r)
    np.testing.assert_allclose(inputs, expected, atol=2e-2)
    assert np.array_equal(last.covered, covered)


def test_the_governor_arrives_exactly_clamps_and_ignores_nan(following, tmp_path):
    rig = Rig(following, tmp_path)
    (start, update), x = rig.code, np.full((3, 1), 20.0)
    memory, _ = start(x, 3)
    for step in range(100):
        x = rig.advance(x, update(memory, x, np.full((3, 1), np.nan) if step else [[np.inf], [-5], [21.5]]))
    assert memory.tolist() == [[8, 8], [-8, -8], [1.5, 1.5]]
    np.testing.assert_allclose(x[:, 0], [28, 12, 21.5], atol=1e-4)
    assert (update(memory, np.c_[BROKEN[:3]], x[::-1]) == 3).all() and memory[:, 0].tolist() == [8, -8, 1.5]


def test_the_rate_holds_exactly_whatever_the_state(slow, tmp_path):
    rig, law = Rig(slow, tmp_path), polyjax.load(slow)
    (start, update), u = rig.code, rig.rng.uniform(-0.7, 1.1, (2000, 1)).astype(rig.dtype).astype(float)
    memory, own, ours = start(0 * u, u)[0], law.start(jnp.zeros(u.shape), u), u
    for step in range(40):
        x = rig.rng.choice([-1e3, 1e3, 0.1, *BROKEN[:3]] if step < 20 else BROKEN[:3], u.shape)
        last, before, u, (ours, own) = u, ours, update(memory, x), law.update(own, x)
        for new, old in ((u, last), (np.asarray(ours, float), np.asarray(before, float))):
            assert np.abs(new - old).max() <= 0.1 and new.min() >= -0.7 and new.max() <= 1.1
    assert not u.any() and not ours.any()
    assert np.abs(rig.drive(0, 400)[0]).max() < 1e-3


def test_a_start_with_a_bad_input_is_refused_and_leaves_a_sane_memory(slow, tmp_path):
    u = np.c_[[0.0, 2, -2, *BROKEN]]
    own = polyjax.load(slow, backend="numpy").start(0 * np.ones_like(u), u)
    for previous, covered in (compiled(slow, tmp_path)[0](np.zeros_like(u), u), (own.previous, own.covered)):
        assert covered.tolist() == [True] + [False] * 6
        np.testing.assert_allclose(previous[:, 0], [0, 1.1, -0.7, 0, 0, 0, 0], atol=1e-6)


def test_misuse_is_explained(following, trained):
    law = polyjax.load(following, backend="numpy")
    for misuse, message in (
        (lambda: law([20.0]), "has memory"),
        (lambda: law.update(law.start([20.0]), [20.0]), "follows a set point"),
        (lambda: law.update(law.start([20.0]), [20.0], [1, 2]), r"set points of shape \(1,\)"),
        (lambda: law.update([20.0], [20.0], 21), "what law.start"),
        (lambda: polyjax.load(trained).start([0.0, 0.0]), "has no memory"),
    ):
        with pytest.raises(polyjax.InputError, match=message):
            misuse()


def test_a_rate_limit_on_only_one_input(tmp_path):
    limits = {"lower": -1, "upper": 1, "rate": [0.2, np.inf]}
    problem = scalar_problem(0.5, [[1.0, 1.0]], input=limits).replace({"set.contraction": None})
    folder = polyjax.certify(problem, [([[-0.0625, -0.5, 0], [-0.125, 0, -1]], None)]).save(tmp_path / "out")
    assert polyjax.verify(folder)
    start, update = compiled(folder, tmp_path)
    np.testing.assert_allclose(update(start([[0]], 0)[0], [[-6]]), [[0.2, 0.75]], rtol=1e-5)
