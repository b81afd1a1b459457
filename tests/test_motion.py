"""Set points that move: the compiled C drives random plants, which the test integrates, and must keep each promise."""

import numpy as np
import pytest
from moving import PERIOD, PLANTS, coupled, drawn, sliding
from support import QUIET, ROOT, compiled

import polyjax
from polyjax._api import scheduled
from polyjax._deadline import NEVER
from polyjax._errors import UndecidedError
from polyjax._loop.plant import TruePlant
from polyjax._loop.response import trapezoid
from polyjax._motion.design import design_motion
from polyjax._problem.problem import spec_of
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.motion.generator import Generator, bounds_of
from polyjax._verify.promise import Promise

RUNS, PARTS = 96, 3


@pytest.fixture(scope="module", params=PLANTS)
def design(request, tmp_path_factory):
    plant, folder = drawn(request.param), tmp_path_factory.mktemp("motion")
    result = polyjax.synthesize(polyjax.Problem(**plant.tables).replace(QUIET), out=folder / "result")
    assert polyjax.verify(folder / "result")
    return plant, compiled(folder / "result", folder), result.certificate.to_dict()


class Rig:
    """A batch of runs of the C on the plant. It takes the signals and limits from the test's own tables."""

    def __init__(self, plant, code):
        self.tables, self.field = plant
        self.rng = np.random.default_rng(0)
        start, self.update = code
        tracking, system = self.tables["tracking"], self.tables["system"]
        states, inputs = (len(self.tables[signal]["names"]) for signal in ("state", "input"))
        self.tracked = np.atleast_2d(tracking["C"])
        self.sensor = np.atleast_2d(self.tables["sensor"]["C"]) if "sensor" in self.tables else np.eye(states)
        size = self.tables.get("sensor", {}).get("noise", 0)
        self.errors = self.tables.get("noise", {"lower": -size, "upper": size})
        (given,) = system.get("constants", {"": [0, 0]}).values()
        self.range = given if isinstance(given, dict) else dict(zip(("lower", "upper"), given))
        self.lower, self.upper = np.array(tracking["lower"], float), np.array(tracking["upper"], float)
        self.speed = np.minimum(np.array(tracking.get("speed", np.inf)) * PERIOD, self.upper - self.lower)
        self.most = np.minimum(tracking.get("acceleration", np.inf) * PERIOD**2, 2 * self.speed)
        self.restless = np.resize([0.5, 0.2, 0.05, 1.0, 0.02], (RUNS, 1))  # each run's chance of a change in a sample
        self.x = self.extremes(self.tables.get("start"), states)
        self.sent = [np.zeros((RUNS, inputs))] * 2
        self.load, self.constant = self.extremes(self.tables.get("disturbance")), self.extremes(self.range)
        self.noise = self.extremes(self.errors, len(self.sensor))
        self.r = self.rng.uniform(self.lower, self.upper, (RUNS, len(self.tracked)))
        self.asked, self.w, self.heading = self.r, 0 * self.r, 1 + 0 * self.r
        self.memory, self.covered = start(self.x @ self.sensor.T + self.noise, self.sent[0])
        self.memories = []

    def extremes(self, table, size=1):
        table = table or {"lower": 0.0, "upper": 0.0}
        return np.where(self.rng.random((RUNS, size)) < 0.5, table["lower"], table["upper"]).astype(float)

    def sometimes(self, new, old):
        return np.where(self.rng.random((RUNS, 1)) < self.restless, new, old)

    def upset(self):
        self.load = self.sometimes(self.extremes(self.tables.get("disturbance")), self.load)
        self.noise = self.sometimes(self.extremes(self.errors, len(self.sensor)), self.noise)
        if "rate" not in self.range:
            self.constant = self.sometimes(self.extremes(self.range), self.constant)

    def stoppable(self, way):
        """The most that may be gone in this sample, if braking from the next on is to end within the way."""
        counts = np.arange(1, 80)[:, None, None]
        return np.minimum((way / counts + self.most * (counts - 1) / 2).min(0), self.speed)

    def move(self):
        """As fast as it may, and braking at the last moment."""
        self.heading = self.sometimes(self.rng.choice([-1, 1], self.r.shape), self.heading)
        wanted = self.w + self.heading * self.most
        self.w = np.clip(wanted, -self.stoppable(self.r - self.lower), self.stoppable(self.upper - self.r))
        self.asked = self.r = self.r + self.w

    def misbehave(self):
        """Jumps, ramps that are too fast and run into the end of the range, and what is no number."""
        self.heading = self.sometimes(self.rng.choice([-1, 1], self.r.shape), self.heading)
        wild = self.rng.choice([np.nan, np.inf, -np.inf, 3e38, 0.6, 0.3, 7.0], self.r.shape)
        ramp = self.r + self.heading * self.speed * np.linspace(0.5, 3, RUNS)[:, None]
        self.asked = np.where(np.arange(RUNS)[:, None] % 2, ramp, self.sometimes(wild, self.r))
        self.r = np.clip(np.where(np.isnan(self.asked), self.r, self.asked), self.lower, self.upper)

    def hold(self):
        self.asked = self.r

    def run(self, steps, *events):
        """The errors at each sample. Every limit is checked."""
        errors, state, inputs = [], self.tables["state"], self.tables["input"]
        for _ in range(steps):
            for event in events:
                event()
            u = self.update(self.memory, self.x @ self.sensor.T + self.noise, self.asked)
            assert ((state["lower"] <= self.x) & (self.x <= state["upper"])).all()
            assert ((inputs["lower"] <= u) & (u <= inputs["upper"])).all()
            assert (np.abs(u - self.sent[0]) <= inputs.get("rate", np.inf)).all()
            errors.append(np.abs(self.x @ self.tracked.T - self.r))
            self.memories.append(self.memory.astype(float))
            self.sent = [u, self.sent[0]]
            self.integrate(self.sent[self.tables["system"].get("delay", 0)])
        return np.array(errors)

    def integrate(self, u):
        """By the classical Runge-Kutta method. Its steps are fixed, since dry friction would stall an adaptive one."""

        def slope(x):
            return np.array(self.field(x.T, u.T, self.load[:, 0], self.constant[:, 0])).T * (PERIOD / PARTS)

        for _ in range(PARTS):
            first = slope(self.x)
            second = slope(self.x + first / 2)
            third = slope(self.x + second / 2)
            self.x = self.x + (first + 2 * second + 2 * third + slope(self.x + third)) / 6

    def remembered(self, certificate, name):
        names, sizes = zip(*certificate["program"]["memory"])
        return np.split(np.array(self.memories), np.cumsum(sizes), axis=2)[names.index(name)]


def test_the_limits_hold_whatever_the_set_point_does_and_the_loop_then_catches_up_with_one_that_moves(design):
    plant, code, certificate = design
    rig, proof = Rig(plant, code), certificate["proof"]
    assert rig.covered.all()
    rig.run(proof["first"] + 150, rig.upset, rig.misbehave)
    errors = rig.run(proof["following"] + 100, rig.upset, rig.move)[proof["following"] :]
    assert (errors <= certificate["tracking"]["error"]).all()

    written = WrittenPlant(certificate["problem"])
    generator = Generator(proof["generator"], written, "float32")
    always, behind = generator.always(), generator.behind(*bounds_of(certificate["problem"], written))
    kept = "clock" if len(rig.tracked) == 1 else "speed"
    target, source, speed = (rig.remembered(certificate, name) for name in ("target", "source", kept))
    for motion, since in ((always, proof["first"]), (behind, proof["first"] + 150 + behind.steps)):
        assert ((motion.lower <= source[since:]) & (source[since:] <= motion.upper)).all()
        assert (np.abs(source - target)[since:] <= motion.lag).all()
        for found, proved in ((speed[since:], motion.speed), (np.diff(speed[since:], axis=0), motion.acceleration)):
            assert (0.8 * proved <= (found := np.abs(found).max((0, 1)))).all() and (found <= proved).all()


def test_the_proved_error_holds_after_a_rest_and_is_within_three_times_the_worst_run(design):
    plant, code, certificate = design
    rig, proved = Rig(plant, code), np.array(certificate["tracking"]["error"])
    rig.run(certificate["settling"]["steps"], rig.upset)
    worst = rig.run(300, rig.upset, rig.move).max((0, 1))
    assert (worst <= proved).all() and (proved <= 3 * worst).all()


def test_the_loop_settles_in_time_and_ends_within_its_offset(design):
    plant, code, certificate = design
    rig, settling, proof = Rig(plant, code), certificate["settling"], certificate["proof"]
    rig.run(proof["first"] + 40, rig.upset, rig.misbehave)
    rig.noise = 0 * rig.noise
    errors = rig.run(settling["steps"] + proof["stages"] * proof["horizon"] + 5, rig.hold)
    assert (errors[settling["steps"] :] <= settling["band"]).all()
    assert (errors[-5:] <= certificate["tracking"]["offset"]).all()


@pytest.mark.parametrize("broken", [np.nan, np.inf, 3e38])
def test_a_broken_reading_is_no_start_and_leaves_the_input_within_its_limits(design, broken):
    plant, (start, update), _ = design
    rig, inputs = Rig(plant, (start, update)), plant.tables["input"]
    readings = np.full((RUNS, len(rig.sensor)), broken)
    memory, covered = start(readings, rig.sent[0])
    for own in (memory, rig.memory) * 3:
        assert (np.abs(update(own, readings, rig.r)) <= inputs["upper"]).all()
    assert not covered.any() and np.isfinite([memory, rig.memory]).all()


def test_the_words_name_only_the_bounds_that_the_problem_gives(design):
    plant, _, certificate = design
    lines = {line.label: line.text for line in Promise(certificate).lines()}
    for key, words in (
        ("speed", "its speed"),
        ("acceleration", "its acceleration"),
        ("acceleration", "brakes in time"),
    ):
        assert (words in lines["Following"]) == (key in plant.tables["tracking"])
    assert ("ignores the set point" in lines["Set points"]) == bool(certificate["proof"]["first"])


def test_the_response_is_met_and_has_margins_also_with_dry_friction(design):
    response = design[2]["response"]
    assert response.get("met") is not False and response["stable"] and response["phase_margin"] > 20


@pytest.mark.parametrize(("speed", "reached"), [([0.6, 0], [1, 0]), ([0.001, 0.5], [0.49995, 1])])
def test_the_simulated_trapezoid_keeps_to_a_speed_that_is_zero_or_very_low(speed, reached):
    problem = polyjax.Problem(**drawn(coupled).tables).replace({"tracking.speed": speed})
    shares = trapezoid(TruePlant(spec_of(problem)))
    assert shares[-1] == pytest.approx(reached)
    assert (np.diff(shares, axis=0) * [2, 0.5] <= np.multiply(speed, PERIOD) + 1e-12).all()


def test_the_memory_has_the_fields_of_the_law_by_moves():
    """As release 0.4.0 wrote them for this file."""
    record = design_motion(spec_of(polyjax.load_problem(ROOT / "configs/arm.toml")), NEVER)
    fields = [["target", 1], ["source", 1], ["clock", 1], ["age", 1], ["estimate", 2], ["integral", 1]]
    assert record.program["memory"] == fields and record.tracking.error[0] <= 0.005


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"tracking.acceleration": 30}, "times the room at the limits of .*u"),
        ({"input.norm": 1}, "does not take input.norm"),
    ],
)
def test_where_no_following_error_is_proved_the_next_law_is_tried_and_the_reason_is_kept(monkeypatch, changes, reason):
    def next_law(*_):
        raise UndecidedError("the next law was tried")

    monkeypatch.setattr(scheduled, "LAWS", (scheduled.LAWS[0], scheduled.Law(next_law, lambda _: True, 1.0)))
    tables = drawn(sliding).tables | {"sensor": {"C": [1, 0], "noise": 0.02}}
    problem = polyjax.Problem(**tables).replace({"input.lower": -0.1, "input.upper": 0.1} | changes)
    with pytest.raises(UndecidedError, match=f"^no following error was proved: .*{reason}.*The next law was tried"):
        scheduled.design_some_law(spec_of(problem), NEVER)
