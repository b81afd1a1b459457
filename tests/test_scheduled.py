"""Kind scheduled: its compiled C drives random nonlinear plants, which SciPy integrates, and must keep each promise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import QUIET, compiled

import polyjax
from polyjax._api import scheduled
from polyjax._schedule.cuts import still_cuts
from polyjax._wording.law import listing_lines

PERIOD = 0.1
RUNS = 48
PRECISION = 1e-9  # of the integrator


class Plant(NamedTuple):
    """`field(x, u, load, constant)` says again what the equations say, with a column for each run."""

    tables: dict
    field: Callable


def continuous(*equations, **keys):
    return {"time": "continuous", "sampling_time": PERIOD, "equations": list(equations), **keys}


def probed(a, b, c):
    """A hardening lag, seen through a noisy probe, behind a delay."""
    tables = {
        "system": continuous(f"-{3 * a}*heat - {c / 2}*heat^3 + {3 * b}*u", "8*(heat - probe)", delay=1),
        "state": {"names": ["heat", "probe"], "lower": -1.5, "upper": 1.5},
        "input": {"names": ["u"], "lower": -2.1, "upper": 2.1},
        "sensor": {"C": [0, 1], "noise": 0.005},
        "disturbance": {"E": [[1], [0]], "lower": -0.05, "upper": 0.1},
        "tracking": {"C": [0, 1], "lower": -0.5, "upper": 1},
        "start": {"lower": -0.05, "upper": 0.05},
        "response": {"settling": 2.5},
    }
    return Plant(tables, lambda x, u, d, _: [-3 * a * x[0] - c / 2 * x[0] ** 3 + 3 * b * u[0] + d, 8 * (x[0] - x[1])])


def sluggish(a, b, c):
    """An unknown gain that never changes, a rate limit, and a time to compute."""
    gain = {"lower": 2.7 * b, "upper": 3.3 * b, "rate": 0}
    tables = {
        "system": continuous(f"-{2 * a}*x + {c / 2}*sin(x) + k*u", constants={"k": gain}, latency=0.02),
        "state": {"names": ["x"], "lower": -1.3, "upper": 1.3},
        "input": {"names": ["u"], "lower": -1.3, "upper": 1.3, "rate": 0.3},
        "noise": {"lower": -0.004, "upper": 0.002},
        "tracking": {"C": [1], "lower": -1, "upper": 1},
        "response": {"settling": 2.5},
    }
    return Plant(tables, lambda x, u, _, k: [-2 * a * x[0] + c / 2 * np.sin(x[0]) + k * u[0]])


def drifting(a, b, c):
    """A measured constant, which takes the plant from stable to unstable."""
    speed = {"lower": -1, "upper": 1, "rate": 1, "measured": True}
    tables = {
        "system": continuous(f"{a}*v*x - {c / 4}*x^2 + {4 * b}*u", constants={"v": speed}),
        "state": {"names": ["x"], "lower": -0.3, "upper": 1.3},
        "input": {"names": ["u"], "lower": -1, "upper": 1},
        "disturbance": {"E": [[1]], "lower": -0.1, "upper": 0.1},
        "tracking": {"C": [1], "lower": 0, "upper": 1},
        "response": {"settling": 2},
    }
    return Plant(tables, lambda x, u, d, v: [a * v * x[0] - c / 4 * x[0] ** 2 + 4 * b * u[0] + d])


def round_limit(a, b, c):
    """An unstable regulator that starts far from rest, and whose two inputs share one limit."""
    tables = {
        "system": continuous(f"{a / 2}*sin(p) + {c}*q + {2 * b}*u", f"-{c}*p - q + p*q/4 + {2 * b}*w"),
        "state": {"names": ["p", "q"], "lower": -1.5, "upper": 1.5},
        "input": {"names": ["u", "w"], "norm": 1},
        "disturbance": {"E": [[1], [0]], "lower": -0.03, "upper": 0.03},
        "start": {"lower": [0.8, -0.1], "upper": [1, 0.1]},
        "response": {"settling": 2},
    }

    def field(x, u, d, _):
        p, q = x
        return [a / 2 * np.sin(p) + c * q + 2 * b * u[0] + d, -c * p - q + p * q / 4 + 2 * b * u[1]]

    return Plant(tables, field)


def thorough(a, b, c):
    """For the thorough search: a product of state and input, a gain that drifts, and a valve that starts shut."""
    gain = {"lower": 2.7 * b, "upper": 3.3 * b, "rate": 0.1}
    tables = {
        "system": continuous(f"k*u*(1 - {c / 4}*x) - {2 * a}*x", constants={"k": gain}),
        "state": {"names": ["x"], "lower": -0.3, "upper": 1.3},
        "input": {"names": ["u"], "lower": 0, "upper": 1.2, "rate": 0.25},
        "sensor": {"C": [1], "noise": 0.004},
        "disturbance": {"E": [[1]], "lower": -0.08, "upper": 0.08},
        "tracking": {"C": [1], "lower": 0.07, "upper": 0.8},
        "response": {"settling": 2.5},
    }
    return Plant(tables, lambda x, u, d, k: [k * u[0] * (1 - c / 4 * x[0]) - 2 * a * x[0] + d])


def pid(a, b, c):
    """For the PID law: an outflow with a fractional power, a supply that is measured and drifts, a delay and a rate."""
    supply = {"lower": 2.8 * b, "upper": 3.2 * b, "rate": 0.05, "measured": True}
    tables = {
        "system": continuous(f"v*u - {2 * a}*((x + 1)^{0.7 * c:.2f} - 1)", constants={"v": supply}, delay=2),
        "state": {"names": ["x"], "lower": -0.3, "upper": 1.3},
        "input": {"names": ["u"], "lower": -0.2, "upper": 1, "rate": 0.25},
        "sensor": {"C": [1], "noise": 0.004},
        "disturbance": {"E": [[1]], "lower": -0.08, "upper": 0.08},
        "tracking": {"C": [1], "lower": 0.2, "upper": 0.8},
        "start": {"lower": -0.05, "upper": 0.05},
        "response": {"settling": 3.5},
    }
    return Plant(tables, lambda x, u, d, v: [v * u[0] - 2 * a * ((x[0] + 1) ** float(f"{0.7 * c:.2f}") - 1) + d])


def late_pid(a, b, c):
    """For the PID law, with a time to compute, which no grid takes."""
    tables = {
        "system": continuous(f"{3 * b}*u - {2 * a}*((x + 1)^{0.7 * c:.2f} - 1)", latency=0.03),
        "state": {"names": ["x"], "lower": -0.3, "upper": 1.3},
        "input": {"names": ["u"], "lower": -0.2, "upper": 1},
        "sensor": {"C": [1], "noise": 0.004},
        "tracking": {"C": [1], "lower": 0.2, "upper": 0.8},
        "response": {"settling": 2.5},
    }
    return Plant(tables, lambda x, u, *_: [3 * b * u[0] - 2 * a * ((x[0] + 1) ** float(f"{0.7 * c:.2f}") - 1)])


PLANTS = [probed, sluggish, drifting, round_limit, thorough, pid, late_pid]
TIGHT = {thorough: scheduled.design_thoroughly, pid: scheduled.design_pid, late_pid: scheduled.design_pid}


def drawn(family):
    return family(*np.random.default_rng(PLANTS.index(family)).uniform(0.8, 1.2, 3).round(3).tolist())


class Rig:
    """A batch of runs of the C on the plant. It takes the signals and limits from the test's own tables."""

    def __init__(self, plant, code):
        self.tables, self.field = plant
        self.rng = np.random.default_rng(0)
        start, self.update = code
        states, inputs = (len(self.tables[signal]["names"]) for signal in ("state", "input"))
        self.sensor = np.atleast_2d(self.tables["sensor"]["C"]) if "sensor" in self.tables else np.eye(states)
        size = self.tables.get("sensor", {}).get("noise", 0)
        self.errors = self.tables.get("noise", {"lower": -size, "upper": size})
        (self.range,) = self.tables["system"].get("constants", {"": {"lower": 0, "upper": 0, "rate": 0}}).values()
        self.x = self.extremes(self.tables.get("start"), states)
        self.sent = [np.zeros((RUNS, inputs))] * 3
        self.load = self.extremes(self.tables.get("disturbance"))
        self.constant = self.extremes(self.range)
        self.constant[::3] = self.rng.uniform(self.range["lower"], self.range["upper"], (RUNS // 3, 1))
        self.heading = np.ones((RUNS, 1))
        self.noise = self.extremes(self.errors, len(self.sensor))
        self.r = self.extremes(self.tables["tracking"]) if "tracking" in self.tables else None
        self.restless = np.resize([0.5, 0.2, 0.05, 1.0], (RUNS, 1))  # each run's chance of a change in a sample
        self.memory, self.covered = start(self.readings(), self.sent[0])

    def extremes(self, table, size=1):
        table = table or {"lower": 0.0, "upper": 0.0}
        return np.where(self.rng.random((RUNS, size)) < 0.5, table["lower"], table["upper"]).astype(float)

    def sometimes(self, new, old):
        return np.where(self.rng.random((RUNS, 1)) < self.restless, new, old)

    def readings(self):
        read = self.x @ self.sensor.T + self.noise
        return np.hstack([read, self.constant]) if self.range.get("measured") else read

    def upset(self):
        """Loads and noise jump between their ends, and a constant sweeps its range as fast as it may."""
        self.load = self.sometimes(self.extremes(self.tables.get("disturbance")), self.load)
        self.noise = self.sometimes(self.extremes(self.errors, len(self.sensor)), self.noise)
        lower, upper = self.range["lower"], self.range["upper"]
        self.heading[::2] = self.sometimes(-self.heading, self.heading)[::2]
        self.heading = np.where(self.constant >= upper, -1, np.where(self.constant <= lower, 1, self.heading))
        self.constant = np.clip(self.constant + self.heading * self.range["rate"] * PERIOD, lower, upper)

    def jump(self):
        """To an end of the range, into it, or beyond it."""
        if self.r is not None:
            ends = self.tables["tracking"]
            inside = self.rng.uniform(ends["lower"] - 0.1, ends["upper"] + 0.1, (RUNS, 1))
            self.r = self.sometimes(np.where(self.rng.random((RUNS, 1)) < 0.7, self.extremes(ends), inside), self.r)

    def check_input(self, u):
        limits = self.tables["input"]
        assert ((u >= limits.get("lower", -np.inf)) & (u <= limits.get("upper", np.inf))).all()
        assert (np.linalg.norm(u, axis=1) <= limits.get("norm", np.inf)).all()
        assert (np.abs(u - self.sent[0]) <= limits.get("rate", np.inf)).all()
        self.sent = [u, *self.sent[:-1]]

    def step(self):
        """Checks all limits, and gives the largest distance from the goal at this sample."""
        limits, system = self.tables["state"], self.tables["system"]
        assert ((self.x >= limits["lower"]) & (self.x <= limits["upper"])).all()
        miss = self.x
        if tracking := self.tables.get("tracking"):
            miss = self.x @ np.atleast_2d(tracking["C"]).T - np.clip(self.r, tracking["lower"], tracking["upper"])
        self.check_input(self.update(self.memory, self.readings(), self.r))
        delay, latency = system.get("delay", 0), system.get("latency", 0)
        if latency:
            self.flow(self.sometimes(self.sent[delay], self.sent[delay + 1]), latency)
        self.flow(self.sent[delay], PERIOD - latency)
        return np.abs(miss).max(0)

    def flow(self, u, time):
        def slope(_, x):
            return np.ravel(self.field(x.reshape(-1, RUNS), u.T, self.load[:, 0], self.constant[:, 0]))

        path = solve_ivp(slope, (0, time), self.x.T.ravel(), "DOP853", first_step=time, rtol=1e-11, atol=1e-12)
        self.x = path.y[:, -1].reshape(-1, RUNS).T

    def run(self, steps, *changes):
        found = []
        for _ in range(steps):
            found.append(self.step())
            for change in changes:
                change()
        return np.array(found)


@pytest.fixture(scope="module", params=PLANTS, ids=lambda family: family.__name__)
def design(request, tmp_path_factory):
    """The offset is proved on few cells, which saves most of the time."""
    plant, folder = drawn(request.param), tmp_path_factory.mktemp("scheduled")
    problem = polyjax.Problem(**plant.tables, certificate={"kind": "scheduled"}).replace(QUIET)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("polyjax._schedule.proving.still_cuts", lambda *given: np.minimum(still_cuts(*given), 5).tolist())
        patch.setattr("polyjax._api.finish.add_figures", lambda *_: None)
        if request.param in TIGHT:
            patch.setattr(scheduled, "LAWS", [law for law in scheduled.LAWS if law.design is TIGHT[request.param]])
            patch.setattr("polyjax._schedule.evolution._ROUNDS", 3)
            patch.setattr("polyjax._schedule.proving._RUNGS", (0.15, 0.6, 2.0))
            patch.setattr("polyjax._pid.tuning._ROUNDS", 3)
            patch.setattr("polyjax._pid.proving._EFFORTS", (0.3, 2.0))
            patch.setattr("polyjax._pid.issuing._FINER_SECONDS", 3.0)
        result = polyjax.synthesize(problem, out=folder)
    assert result.status == "certified"
    proof = result.certificate.to_dict()["proof"]
    assert (proof["rule"], "tight" in proof) == (
        ("grid", False) if request.param is pid else ("leaps", request.param in TIGHT)
    )
    return plant, compiled(folder, tmp_path_factory.mktemp("compiled")), result.certificate.to_dict()


def test_the_limits_hold_and_the_loop_stays_within_its_spread(design):
    plant, code, certificate = design
    rig, arrived = Rig(plant, code), certificate["settling"]["steps"] + certificate["proof"]["horizon"]
    assert rig.covered.all()
    rig.run(150, rig.upset, rig.jump)
    distances = rig.run(arrived + 100, rig.upset)[arrived:]
    assert (distances <= certificate["proof"]["spread"]).all() and max(certificate["proof"]["spread"]) < 0.25


@pytest.mark.parametrize("stormy", [0, 1, 60])
def test_the_loop_settles_in_time_and_ends_within_its_offset(design, stormy):
    """After one stormy sample, a new set point has the longest wait."""
    plant, code, certificate = design
    rig, settling = Rig(plant, code), certificate["settling"]
    rig.run(stormy, rig.upset, rig.jump)
    rig.noise = 0 * rig.noise
    distances = rig.run(settling["steps"] + certificate["proof"]["still"]["steps"] + 10)
    final = settling["final_distance"] if rig.r is None else certificate["tracking"]["offset"]
    assert (distances[settling["steps"] :] <= settling["band"]).all()
    assert (distances[-10:] <= np.add(final, PRECISION)).all()


def test_a_set_point_that_is_not_a_number_keeps_the_last(design):
    """A regulator has none, and only repeats itself."""
    plant, code, certificate = design
    kept, lost = Rig(plant, code), Rig(plant, code)
    kept.step()
    lost.step()
    if lost.r is not None:
        lost.update = lambda memory, x, r: kept.update(memory, x, np.nan * r)
    steps = certificate["settling"]["steps"]
    assert (kept.run(steps) == lost.run(steps)).all() and (kept.memory == lost.memory).all()


@pytest.mark.parametrize("broken", [np.nan, np.inf, -np.inf, 3e38])
def test_a_broken_reading_is_no_start_and_leaves_the_input_within_its_limits(design, broken):
    plant, code, _ = design
    rig = Rig(plant, code)
    assert not code[0](np.full_like(rig.readings(), broken), rig.sent[0])[1].any()
    rig.run(5)
    for _ in range(5):
        readings = rig.readings()
        readings[rig.rng.random(readings.shape) < 0.7] = broken
        rig.check_input(rig.update(rig.memory, readings, rig.r))
    assert np.isfinite(rig.memory).all()


def test_certify_and_a_shield_refuse_by_name_what_only_this_kind_takes():
    problem, key = polyjax.Problem(**drawn(sluggish).tables), "system.latency"
    with pytest.raises(polyjax.InputError, match=f"^{key}: .*only `run`, with kind 'scheduled'"):
        polyjax.certify(problem, [([[-0.5]], None)])
    with pytest.raises(polyjax.InputError, match=f"^{key}: .*'shield'"):
        problem.replace({"certificate.kind": "shield"})


def test_certify_says_which_kind_takes_a_round_limit():
    with pytest.raises(polyjax.InputError, match=r"^input\.norm: .*name kind 'funnel'"):
        polyjax.certify(polyjax.Problem(**drawn(round_limit).tables), [([[-0.5]], None)])


def test_the_summary_names_only_the_stages_that_the_law_has(design):
    plant, _, certificate = design
    (line,) = listing_lines(certificate)
    if "^0." in plant.tables["system"]["equations"][0]:
        assert line.text.startswith("A PID controller, with fixed gains") and "Kalman" not in line.text
        return
    assert ("integral action" in line.text) == ("the set point" in line.text) == ("tracking" in plant.tables)
    assert ("Kalman" in line.text) == bool(plant.tables.keys() & {"sensor", "noise"})
    assert ("measured constants" in line.text) == ("v" in plant.tables["system"].get("constants", ()))
