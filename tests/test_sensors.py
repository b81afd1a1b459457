"""Laws with an observer: their compiled C against a plant that knows nothing of the proof."""

import jax
import numpy as np
import onnxruntime
import pytest
from scipy.signal import place_poles
from sensed import Bench, random_tables
from support import QUIET, plant

import polyjax
from polyjax import InputError, UndecidedError

INTEGRATOR = {
    "system": {"A": [[1, 0.5], [0, 1]], "B": [[0.125], [0.5]]},
    "state": {"lower": -5, "upper": 5, "names": ["place", "speed"]},
    "input": {"lower": -1, "upper": 1},
    "sensor": {"C": [1, 0], "noise": 0.01},
}
LAG = {"system": {"A": 0.8, "B": 0.4}, "state": {"lower": -5, "upper": 5}, "input": {"lower": -2, "upper": 2}}


def benched(problem, tmp_path):
    folder = tmp_path / "result"
    result = polyjax.synthesize(problem.replace(QUIET), out=folder)
    assert result.status == "certified", result.certificate.reason
    assert polyjax.verify(folder)
    return Bench(folder, tmp_path)


def assert_holds(bench, steps, wanted=None):
    """Returns the proved final distances, and the worst that were found."""
    attacked, certificate = bench.attack(steps, 4, wanted), bench.certificate
    assert attacked.covered.all() and attacked.limited.max() <= 0
    proved = certificate["tracking"]["offset"] if "tracking" in certificate else certificate["observer"]["final"]
    assert ((worst := bench.offsets(steps, noisy=True)) <= proved).all()
    return np.array(proved), worst


@pytest.fixture
def bench(sensing, tmp_path):
    return Bench(sensing, tmp_path)


def test_limits_hold_and_are_used(bench):
    proved, worst = assert_holds(bench, 200)
    assert (proved < 1.5 * worst).all()
    assert bench.attack(200).limited.max() > -0.02


def test_no_offset_is_left_without_noise(bench):
    assert bench.offsets(300, noisy=False) < 1e-5 * np.ptp(bench.range)


def test_nothing_winds_up(bench):
    """A load far beyond its box holds the input at its limit. How long that lasted makes no difference afterward."""
    drive = bench.calm(1300, 2)
    drive.load[:1000, 0, 0] = drive.load[900:1000, 1, 0] = -8
    path = bench.run(bench.starts(1).repeat(2, 0), drive)
    assert path.u[999].tolist() == [[3.0]] * 2
    np.testing.assert_allclose(path.x[1000:, 0], path.x[1000:, 1], atol=1e-3)
    np.testing.assert_allclose(path.x[-1] @ bench.tracked.T, drive.r[-1], atol=1e-4)


@pytest.mark.parametrize("broken", [np.nan, np.inf, -1e30])
def test_a_broken_reading_is_left_out(bench, broken):
    drive = bench.calm(200, 2)
    drive.load[:, :, 0] = -0.2
    drive.noise[150:170, 1] = broken
    path = bench.run(bench.starts(1).repeat(2, 0), drive)
    np.testing.assert_allclose(path.u[:, 1], path.u[:, 0], atol=1e-4)
    memory, covered = bench.code[0](np.array([[broken, 0.0]]), [1.0])
    assert not covered and np.isfinite(memory).all()


def test_a_measured_load_is_fed_forward(bench):
    """The input answers at once, before any reading can show the load."""
    drive = bench.calm(3, 3)
    drive.load[2, 1, 0] = drive.load[2, 2, 1] = -0.05
    calm, unseen, seen = bench.run(bench.starts(1).repeat(3, 0), drive).u[2, :, 0]
    assert unseen == calm and seen > calm + 0.003


@pytest.mark.usefixtures("unoptimised")
def test_every_format_computes_the_same(bench, sensing):
    rng, laws = np.random.default_rng(0), [polyjax.load(sensing), polyjax.load(sensing, backend="numpy")]
    x = (np.array([20, 0]) + rng.uniform(-0.1, 0.1, (12, 5, 2))).astype(np.float32)
    x[3, 1, 0], x[5, 2, 1], r = np.nan, np.inf, np.full((5, 1), 21.5, np.float32)
    memory, covered = bench.code[0](x[0], [1.0])
    others, row = [law.start(x[0]) for law in laws], memory.copy()
    np.testing.assert_allclose(np.hstack([part for part in others[1] if part.ndim > 1]), memory, atol=1e-5)
    assert covered.all() and all(np.all(one.covered) for one in others)
    session = onnxruntime.InferenceSession(sensing / "network.onnx")
    for readings in x:
        u, (by_onnx, row) = (
            bench.code[1](memory, readings, r),
            session.run(None, {"x": readings, "memory": row, "r": r}),
        )
        found, others = zip(*(law.update(one, readings, r) for law, one in zip(laws, others)))
        np.testing.assert_allclose(jax.device_get([by_onnx, *found]), [u] * 3, atol=1e-4)


def test_the_words(sensing):
    summary, header = polyjax.verify(sensing).message, (sensing / "controller.h").read_text()
    assert "At first heat is within [start]" in summary and "An input acts after 2 steps" in summary
    assert "accepts and that is as assumed below" in summary
    assert "At first state[0] is within" in header and "state[0]: heat" in header
    assert "x[0]: probe" in header and "x[1]: entry 2 of the disturbance" in header
    assert "Not drawn" not in (report := (sensing / "report.html").read_text()) and "the load steps" in report


@pytest.mark.usefixtures("unoptimised")
def test_simulate(sensing):
    starts = [[20, 20], [22, 20]]  # the second has more heat than is assumed
    study = polyjax.simulate(sensing, runs=16, starts=starts, uncertainty="worst")
    figures, response = study["controllers"]["network"], study["response"]
    assert figures["starts_outside"] == 8 and figures["state_violations"] == figures["rate_violations"] == 0
    assert 0.005 < figures["offset"][0] < polyjax.load(sensing).certificate.tracking.offset[0]
    assert response["load"][0] == [0, 0] and response["load"][-1] == [-0.2, -0.05]
    np.testing.assert_allclose(response["estimate"][-1][1], response["state"][-1][1], atol=0.02)


def test_export_keeps_the_observer(sensing, tmp_path):
    polyjax.export(sensing, prefix="other", dtype="float64", out=tmp_path / "again")
    assert polyjax.verify(tmp_path / "again")
    assert_holds(Bench(tmp_path / "again", tmp_path), 200)


@pytest.mark.parametrize("seed", [6, 9, 11, 30])
def test_random_combinations(seed, tmp_path):
    assert_holds(benched(polyjax.Problem(**random_tables(seed)), tmp_path), 150)


def test_a_long_delay_adds_nothing_to_the_set(tmp_path):
    bench = benched(plant("dead_time", {"system.delay": 50}), tmp_path)
    assert np.shape(bench.certificate["set"]["F"])[1] == 2
    assert_holds(bench, 700)
    assert bench.offsets(900, noisy=False) < 1e-4
    assert bench.code[0](np.array([[3.0], [6.9]]), [0.0])[1].tolist() == [True, False]


def test_a_gain_that_is_given_is_used(tmp_path):
    A, C = np.array(INTEGRATOR["system"]["A"]), np.array([[1.0, 0]])
    L = place_poles(A.T, C.T, [0.3, 0.5]).gain_matrix.T
    bench = benched(polyjax.Problem(**INTEGRATOR).replace({"sensor.gain": L}), tmp_path)
    np.testing.assert_allclose(np.array(bench.certificate["observer"]["update"])[:, -1:], L, rtol=1e-6)
    assert_holds(bench, 150)


def test_a_shield_behind_a_sensor(tmp_path):
    tables = LAG | {
        "system": {"A": 1.1, "B": 0.4},
        "sensor": {"C": 2, "noise": 0.02},
        "start": {"lower": -2, "upper": 2},
    }
    bench = benched(polyjax.Problem(**tables, certificate={"kind": "shield"}, network={"hidden": []}), tmp_path)
    assert_holds(bench, 300, lambda: bench.rng.choice([-9, 9, np.nan], (4 * len(bench.bounds), 1)))
    drive = bench.calm(3, 1)._replace(noise=np.array([0.02, -0.02, 0.02]).reshape(3, 1, 1))
    np.testing.assert_allclose(bench.run(np.ones((1, 1)), drive, lambda: [[-0.5]]).u, -0.5, atol=1e-6)


def test_equations_leave_no_offset(tmp_path):
    problem = polyjax.Problem(
        system={"equations": ["x - 0.3*sin(x) + gain*u"], "constants": {"gain": [0.38, 0.42]}},
        state={"names": ["x"], "lower": -1.5, "upper": 1.5},
        input={"names": ["u"], "lower": -2, "upper": 2},
        tracking={"C": 1, "lower": -1, "upper": 1, "offset_free": True},
    )
    bench = benched(problem, tmp_path)
    assert assert_holds(bench, 150)[0] < 1e-3
    assert bench.certificate["observer"]["derivatives"]["form"] == "derivatives"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensor.C": [0, 1], "certificate.kind": "funnel"}, "cannot be observed: a motion of place shows"),
        ({"sensor.C": [0, 0]}, "row 1 is zero"),
        ({"sensor.noise": -1}, "cannot be negative"),
        ({"sensor.gain": [0, 0]}, "sensor.gain: the estimate does not converge"),
        ({"system.delay": 1.5}, "system.delay"),
        ({"system.delay": 1000}, "system.delay"),
        ({"disturbance": {"lower": -0.1, "upper": 0.1, "measured": [True]}}, "each of the 2 entries"),
        ({"tracking": {"C": [1, 0], "lower": -1, "upper": 1, "offset_free": "yes"}}, "expected true or false"),
        ({"noise": {"lower": -0.1, "upper": 0.1}}, "noise: cannot be combined with .sensor."),
        ({"certificate.kind": "error"}, "sensor: cannot be combined with certificate.kind"),
        ({"certificate.radius": 0.5}, "certificate.radius: cannot be combined with sensor"),
        ({"input.enforce": "prove"}, "sensor: cannot be combined with input.enforce"),
        ({"input": {"upper": 1, "rate": 0.1}, "certificate.kind": "funnel"}, "a lower and an upper limit"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        polyjax.synthesize(polyjax.Problem(**INTEGRATOR).replace(changes))


def test_a_given_network_is_refused():
    with pytest.raises(InputError, match="sensor: needs an observer"):
        polyjax.certify(polyjax.Problem(**INTEGRATOR), [([[-0.2, -0.6]], None)])


def test_too_much_noise_names_the_limit():
    problem = polyjax.Problem(**LAG, sensor={"C": 1, "noise": 0.5}, start={"lower": 0, "upper": 4.9})
    with pytest.raises(UndecidedError, match="room at the upper limit of state 1"):
        polyjax.synthesize(problem.replace({"certificate.kind": "funnel"}))


def test_keys_that_ask_for_nothing_change_nothing():
    tracking = {"C": 1, "lower": -1, "upper": 1}
    plain = polyjax.Problem(**LAG, tracking=tracking)
    assert plain.replace({"system.delay": 0, "tracking.offset_free": False}).to_dict() == plain.to_dict()
    assert plain.replace({"sensor.C": 1}).to_dict()["tracking"]["offset_free"] is True
