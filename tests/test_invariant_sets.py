"""Laws with an invariant set: their compiled C drives random plants whose constants move as fast as they may."""

from pathlib import Path

import numpy as np
import pytest
from support import ROOT, compiled
from varying import PLANTS, designed, heated, jumping, sweeping

import polyjax
from polyjax._deadline import NEVER
from polyjax._invariant.design import comes_first, comes_last
from polyjax._invariant.scheduled import candidates
from polyjax._problem.problem import spec_of
from polyjax._schedule.job import Job

RUNS = 96


@pytest.fixture(scope="module")
def codes(tmp_path_factory):
    return {family: compiled(Path(designed(family)[1].name), tmp_path_factory.mktemp("c")) for family in PLANTS}


class Rig:
    """A batch of runs. Without [start], they begin at the edge of what the code accepts."""

    def __init__(self, family, codes):
        self.plant, _, self.certificate = designed(family)
        self.tables = self.plant.tables
        self.start, self.update = codes[family]
        self.rng = np.random.default_rng(0)
        self.restless = np.resize([1.0, 0.3, 0.1, 0.03], RUNS)  # each run's chance of a change in a sample
        size = self.tables.get("sensor", {}).get("noise", 0)
        self.ranges = {"noise": {"lower": -size, "upper": size}, "goal": self.plant.constant}
        self.ranges |= {name: self.tables.get(name, {"lower": 0, "upper": 0}) for name in ("disturbance", "tracking")}
        self.now = {name: self.ends(table) for name, table in self.ranges.items()}
        self.constant = self.rng.uniform(self.plant.constant["lower"], self.plant.constant["upper"], RUNS)
        self.sent = [np.zeros(RUNS)] * 3
        if start := self.tables.get("start"):
            sides = np.broadcast_arrays(np.atleast_1d(start["lower"]), start["upper"])
            self.x = np.array([self.ends({"lower": low, "upper": high}) for low, high in zip(*sides)])
        else:
            self.x = self.edge(self.rng.normal(size=(2, RUNS)))
        self.memory, covered = self.start(self.readings(self.x), self.sent[0][:, None])
        assert covered.all()

    def ends(self, table):
        return np.where(self.rng.random(RUNS) < 0.5, table["lower"], table["upper"]).astype(float)

    def edge(self, ways):
        inner = np.zeros(RUNS)
        for step in 64 * 0.5 ** np.arange(24):
            inner += step * (self.start(self.readings(ways * (inner + step)), self.sent[0][:, None])[1] != 0)
        return ways * inner

    def readings(self, x):
        parts = [*(x + self.now["noise"])]
        parts += [self.now["disturbance"]] * self.ranges["disturbance"].get("measured", False)
        return np.array(parts + [self.constant] * self.plant.constant.get("measured", False)).T

    def upset(self):
        for name, table in self.ranges.items():
            self.now[name] = np.where(self.rng.random(RUNS) < self.restless, self.ends(table), self.now[name])
        self.constant += np.clip(self.now["goal"] - self.constant, -self.plant.drift, self.plant.drift)

    def send(self, readings):
        r = self.now["tracking"][:, None] if "tracking" in self.tables else None
        u, limits = self.update(self.memory, readings, r)[:, 0].astype(float), self.tables["input"]
        assert ((u >= limits["lower"]) & (u <= limits["upper"])).all()
        assert (np.abs(u - self.sent[0]) <= limits.get("rate", np.inf)).all()
        self.sent = [u, *self.sent[:-1]]

    def run(self, steps, stormy):
        """Checks all limits, and gives the largest distances from the goal at each sample."""
        found, limits = [], self.tables["state"]
        for _ in range(steps):
            assert ((self.x >= limits["lower"]) & (self.x <= limits["upper"])).all()
            found.append(np.abs(self.x - self.now["tracking"]).max(1))
            self.send(self.readings(self.x))
            u = self.sent[self.tables["system"].get("delay", 0)]
            self.x = self.plant.following(self.x, u, self.now["disturbance"], self.constant)
            if stormy:
                self.upset()
        return np.array(found)


@pytest.mark.parametrize("stormy", [0, 150])
@pytest.mark.parametrize("family", PLANTS)
def test_the_limits_hold_and_the_loop_arrives_in_time(family, stormy, codes):
    rig = Rig(family, codes)
    rig.run(stormy, True)
    rig.now["noise"] *= 0
    settling, stages = rig.certificate["settling"], rig.certificate["proof"]["arrival"]["stages"]
    distances = rig.run(sum(stage["steps"] for stage in stages) + 5, False)
    final = rig.certificate["tracking"]["offset"] if family is heated else settling["final_distance"]
    assert (distances[settling["steps"] :] <= settling["band"]).all() and (distances[-5:] <= final).all()
    assert max(final) < 0.4 * rig.tables["state"]["upper"]


def test_the_input_does_saturate_in_those_runs(codes):
    for family in (jumping, heated):
        rig, sent = Rig(family, codes), []
        for _ in range(40):
            rig.run(1, True)
            sent.append(rig.sent[0])
        assert np.min(sent) == rig.tables["input"]["lower"]


def test_the_volume_is_that_of_the_starts_that_the_code_accepts(codes):
    rig = Rig(jumping, codes)
    grid = np.stack(np.meshgrid(*[np.linspace(-10, 10, 400)] * 2, [0.0]), -1).reshape(-1, 3)
    area = rig.start(grid, grid[:, 2:])[1].mean() * 400 * (400 / 399) ** 2
    assert area == pytest.approx(rig.certificate["set"]["volume"], rel=0.005)


def test_the_set_of_a_plant_that_no_single_gain_holds_is_near_the_largest():
    """That has an area of 70.9."""
    job = Job(spec_of(polyjax.load_problem(ROOT / "configs/measured_parameter.toml")))
    with np.errstate(all="ignore"):
        assert 65 < next(candidates(job, NEVER)).volume < 70.9


@pytest.mark.parametrize("family", [jumping, sweeping])
def test_a_constant_is_clamped_and_one_that_is_not_a_number_keeps_the_last(family, codes):
    rigs = [Rig(family, codes) for _ in range(3)]
    upper = rigs[0].plant.constant["upper"]
    for rig, given in zip(rigs, [(upper, upper), (upper + 5, 3e38), (upper, np.nan)]):
        for value in given:
            rig.send(np.c_[rig.readings(rig.x / 10)[:, :-1], np.full(RUNS, value)])
    assert np.abs(rigs[0].sent[0]).max() > 0.01
    assert rigs[1].sent[0] == pytest.approx(rigs[0].sent[0], abs=1e-4) and (rigs[2].sent[0] == rigs[0].sent[0]).all()


@pytest.mark.parametrize("broken", [np.nan, np.inf, -3e38])
@pytest.mark.parametrize("family", PLANTS)
def test_a_broken_reading_is_no_start_and_leaves_the_input_within_its_limits(family, broken, codes):
    rig = Rig(family, codes)
    readings = rig.readings(rig.x)
    assert not rig.start(np.full_like(readings, broken), rig.sent[0][:, None])[1].any()
    for _ in range(5):
        rig.send(np.where(rig.rng.random(readings.shape) < 0.7, broken, readings))
    assert np.isfinite(rig.memory).all()


def test_a_regulator_keeps_the_memory_that_the_proof_by_cases_gives_it():
    memories = [designed(family)[2]["program"]["memory"] for family in (jumping, sweeping)]
    assert memories[0] == [["age", 1], ["constants", 1]]
    assert memories[1] == [["age", 1], ["offset", 1], ["constants", 1], ["previous", 1], ["queue", 1]]


@pytest.mark.parametrize(
    ("family", "changes", "order"),
    [
        (jumping, {}, (True, False)),
        (sweeping, {}, (True, True)),
        (sweeping, {"noise": {"lower": -0.01, "upper": 0.01}}, (False, True)),
        (sweeping, {"system.latency": 0.01}, (False, False)),
        (heated, {}, (False, True)),
        (heated, {"system.delay": 20}, (False, False)),
    ],
)
def test_when_it_is_tried(family, changes, order):
    spec = spec_of(polyjax.Problem(**family(1, 1, 1).tables).replace(changes))
    assert (comes_first(spec), comes_last(spec)) == order
