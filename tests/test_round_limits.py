"""Circles and polytopes of inputs in the polytopic kinds: the compiled C around an independent plant."""

from fractions import Fraction

import numpy as np
import onnxruntime
import pytest
from rules import released
from support import QUIET, compiled

import polyjax
from polyjax._trusted.plant.round_limits import NORMALS, SHARE
from polyjax._verify.promise import Promise

A, B = np.array([[0.9, 0.1], [-0.1, 0.9]]), 0.2 * np.eye(2)
TRIANGLE = {"D": [[1, 1], [-1, 1], [0, -2]], "c": [1, 1, 2]}


def drive(**tables):
    return polyjax.Problem(**{"system": {"A": A, "B": B}, "state": {"norm": 2}, "input": {"norm": 1}} | tables)


def use_of(limits, u):
    return np.hypot(*u.T) if "norm" in limits else (u @ np.transpose(limits["D"]) / limits["c"]).max(1)


def wild(rng, shape):
    """Readings of every size."""
    return rng.normal(size=shape) * 10 ** rng.choice([0, 0.5, 1, 3, 10, 30], (shape[0], 1))


def test_the_polygon_is_inside_the_circle():
    for (a, b), (c, d) in zip(*(np.vectorize(Fraction)(part) for part in (NORMALS, np.roll(NORMALS, -1, 0)))):
        turn = a * d - b * c
        assert turn > 0 and 0.998 < Fraction(SHARE) ** 2 * ((d - b) ** 2 + (a - c) ** 2) / turn**2 < 0.999


@pytest.mark.parametrize("limits", [{"norm": 1}, TRIANGLE], ids=["circle", "triangle"])
def test_the_filter_keeps_the_limits_and_uses_them(limits, tmp_path):
    problem = drive(input=limits, certificate={"kind": "shield"}, shield={"converge": False}).replace(QUIET)
    result = polyjax.certify(problem, [(-np.eye(2), None)])
    assert (
        polyjax.verify(result.save(tmp_path / "out"))
        and "also in runs that the proof does not cover" in result.summary()
    )
    assert "leaves open" not in result.summary()
    start, update = compiled(tmp_path / "out", tmp_path)
    x = np.zeros((64, 2))
    memory, covered = start(x, 0 * x)
    turn = np.linspace(0, 2 * np.pi, 64)
    use = []
    for step in range(60):
        u = update(memory, x, x[:, :0], 5 * np.c_[np.cos(turn + 0.1 * step), np.sin(turn + 0.1 * step)])
        x = x @ A.T + u @ B.T
        use.append(use_of(limits, u))
        assert np.hypot(*x.T).max() <= 2
    assert covered.all() and np.min(use[0]) > 0.97 and np.max(use) <= 1
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert use_of(limits, update(memory, wild(rng, x.shape), x[:, :0], wild(rng, x.shape))).max() <= 1


@pytest.mark.parametrize(
    "limits",
    [{"norm": 1}, {"norm": 1, "operating_point": [0.3, -0.2]}, TRIANGLE | {"enforce": "keep"}],
    ids=["circle", "off centre", "triangle"],
)
def test_a_law_without_memory_keeps_the_limits_far_outside_its_set(limits, tmp_path):
    square = {"F": 3 * np.vstack([np.eye(2), -np.eye(2)])}
    problem = drive(input=limits, certificate={"kind": "funnel"}, set=square).replace(QUIET)
    folder = polyjax.certify(problem, [(-np.eye(2), None)]).save(tmp_path / "out")
    assert polyjax.verify(folder)
    x = wild(np.random.default_rng(0), (4000, 2)).astype(np.float32)
    u, inside = compiled(folder, tmp_path)(x)
    resting, use = limits.get("operating_point", 0), use_of(limits, u)
    sizes = np.abs(x).max(1)
    assert use.max() <= 1 and use[(sizes > 3) & (sizes < 1e12)].min() > 0.97
    assert inside.any() and u[inside] == pytest.approx(resting - x[inside], abs=1e-6)
    graph = onnxruntime.InferenceSession(folder / "network.onnx").run(None, {"x": x})[0]
    assert graph == pytest.approx(u, abs=1e-5)
    assert polyjax.load(folder, backend="numpy")(x) == pytest.approx(u, abs=2e-4)
    again = polyjax.certify(problem, folder / "network.onnx")
    assert again.status == "certified" and "read without the last stage" in again.summary()
    assert polyjax.load(again.save(tmp_path / "again"), backend="numpy")(x) == pytest.approx(u, abs=2e-4)


@pytest.mark.parametrize(("offset_free", "rate"), [(False, 0.5), (True, None)])
def test_set_points_jump_within_the_circles(offset_free, rate, tmp_path):
    tracking = {"C": np.eye(2), "lower": -0.7, "upper": 0.7, "offset_free": offset_free}
    problem = drive(tracking=tracking, start={"points": [[0, 0]]}, cost={"R": [0.01, 0.01]}).replace(QUIET)
    problem = problem.replace({"input.rate": rate})
    assert problem.to_dict()["certificate"]["kind"] == "scheduled"
    folder = polyjax.synthesize(problem.replace({"certificate.kind": "funnel"})).save(tmp_path / "out")
    assert polyjax.verify(folder)
    start, update = compiled(folder, tmp_path)
    x, rng, most = np.zeros((16, 2)), np.random.default_rng(0), 0.0
    r = x
    memory, covered = start(x, 0 * x)
    for step in range(200):
        r = rng.choice([-0.7, 0.7], x.shape) if step < 100 and step % 20 == 0 else r
        u = update(memory, x, r)
        x, most = x @ A.T + u @ B.T, max(most, np.hypot(*u.T).max())
    assert covered.all() and 0.9 < most <= 1 and np.abs(x - r).max() < 1e-3
    most = 0.0
    for step in range(100):
        x = wild(rng, x.shape) if step % 10 == 0 else x
        u, last = update(memory, x, r), u
        most = max(most, np.hypot(*u.T).max())
        assert np.abs(u - last).max() <= (rate or 2)
    assert 0.97 < most <= 1


def test_a_row_that_is_not_clipped_to_is_warned_of_with_one_input_too():
    certificate = released("format_4/funnel")[0]
    certificate["problem"]["input"] = {"D": [[2.0], [-2.0]], "c": [1.0, 1.0], "enforce": "keep"}
    assert any("may be broken in others" in line.text for line in Promise(certificate).lines())


def test_a_start_between_the_polygon_and_the_circle_is_not_called_hopeless():
    problem = drive(start={"points": [[1.99, 0]]}, certificate={"kind": "funnel"}).replace(QUIET)
    assert polyjax.certify(problem, [(-0.2 * np.eye(2), None)]).status == "unknown"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"system.A": 0.5 * np.eye(3), "system.B": np.eye(3)[:, :2]}, "state.norm: .* at most two states"),
        ({"input.enforce": "clip"}, "input.norm: .*leave input.enforce out"),
        ({"input.enforce": "keep", "certificate.kind": "scheduled"}, "input.enforce: 'keep' cannot"),
    ],
)
def test_what_stays_out_is_named(changes, message):
    with pytest.raises(polyjax.InputError, match=message):
        drive(certificate={"kind": "funnel"}).replace(changes)
