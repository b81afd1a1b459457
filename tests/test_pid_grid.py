"""The bounds of a proof on a grid hold the true loop at each sample, also between the nodes and where a clip acts."""

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from support import QUIET

import polyjax
from polyjax._deadline import NEVER
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._pid.design import Search
from polyjax._pid.draft import drafted
from polyjax._pid.nodes import Nodes
from polyjax._pid.prover import Prover
from polyjax._problem.problem import spec_of
from polyjax._schedule.job import THOROUGH, Job

RUNS, PERIOD, PARTS = 600, 0.2, 6
TABLES = {
    "system": {
        "time": "continuous",
        "sampling_time": PERIOD,
        "delay": 1,
        "equations": ["(supply*valve - x*(0.6 + 0.4*abs(x))/(1 + 0.2*exp(-x)))/size", "(command - valve)/0.3"],
        "constants": {
            "supply": {"lower": 1.7, "upper": 2.1, "rate": 0.01},
            "size": {"lower": 0.9, "upper": 1.2, "rate": 0},
        },
    },
    "state": {"names": ["x", "valve"], "lower": [-0.5, 0], "upper": [1.6, 1], "operating_point": [0, 0]},
    "input": {"names": ["command"], "lower": 0, "upper": 1, "rate": 0.08, "operating_point": [0]},
    "sensor": {"C": [1, 0], "noise": 0.002},
    "disturbance": {"E": [1, 0], "lower": -0.02, "upper": 0.02},
    "tracking": {"C": [1, 0], "lower": 0.4, "upper": 0.9},
    "start": {"lower": [-0.1, 0], "upper": [0.1, 0]},
    "response": {"settling": 10, "band": 0.02},
}


def field(x, valve, command, supply, size, load):
    flow = x * (0.6 + 0.4 * np.abs(x)) / (1 + 0.2 * np.exp(-x))
    return np.array([(supply * valve - flow) / size + load, (command - valve) / 0.3])


class Loops:
    """A third of each signal is at either end of its range. Loads and noise switch at paces of their own."""

    def __init__(self, law):
        self.rng, self.law = np.random.default_rng(0), law
        self.start, self.target, self.supply, self.size = map(self.drawn, [-0.1, 0.4, 1.7, 0.9], [0.1, 0.9, 2.1, 1.2])
        self.x, self.sent = np.array([self.start, 0 * self.start]), np.zeros(RUNS)
        self.signs, self.paces = self.rng.choice([-1, 1], (3, RUNS)), self.rng.choice([0, 0.05, 0.3], (3, RUNS))
        self.memory, self.steps = law.start(self.readings(), self.sent[:, None]), 0

    def drawn(self, lower, upper):
        return lower + (upper - lower) * self.rng.uniform(-1, 2, RUNS).clip(0, 1)

    def readings(self):
        return (self.x[0] + 0.002 * self.signs[0])[:, None]

    def step(self):
        """The supply is the one of this sample."""
        if self.steps:
            self.supply = np.clip(self.supply + 0.01 * PERIOD * self.signs[2], 1.7, 2.1)
        u, self.memory = self.law.update(self.memory, self.readings(), self.target[:, None])
        held, h = (self.sent, self.supply, self.size, 0.02 * self.signs[1]), PERIOD / PARTS
        for _ in range(PARTS):
            a = field(*self.x, *held)
            b = field(*(self.x + h / 2 * a), *held)
            c = field(*(self.x + h / 2 * b), *held)
            self.x = self.x + h / 6 * (a + 2 * b + 2 * c + field(*(self.x + h * c), *held))
        self.sent, self.steps = u[:, 0], self.steps + 1
        self.signs = np.where(self.rng.random(self.signs.shape) < self.paces, -self.signs, self.signs)


def use_of(leap, loops, further):
    """How far each loop's state is from the middle of its interpolated bounds: 1 at their ends."""
    grid, first = leap.layout.grid, leap.layout.at["state"].start
    ends = grid.shaped(np.stack(leap.seen.rows, 2)[:, first : first + 2])
    points = np.c_[*further, loops.target, loops.supply, loops.size]
    nodes = [side.nodes for side in grid.sides]
    points = points.clip([own[0] for own in nodes], [own[-1] for own in nodes])  # the targets are in float32
    lower, upper = RegularGridInterpolator(nodes, ends)(points).T
    return np.abs(loops.x - (lower + upper) / 2) / ((upper - lower) / 2 + 1e-6)


def uses_of(runs, run, name, loops, further):
    first, found, clipped = loops.steps, [], False
    for step, leap in runs.followed(run, name):
        clipped |= leap.amplitudes[:, : leap.layout.clips].max() > 1e-3
        while loops.steps < first + step:
            loops.step()
            found.append(use_of(leap, loops, further).max())
    return np.array(found), clipped


@pytest.fixture(scope="module")
def untuned():
    spec = spec_of(polyjax.Problem(**TABLES, certificate={"kind": "scheduled"}).replace(QUIET))
    with np.errstate(all="ignore"):
        search = Search(Job(spec, THOROUGH), NEVER, False)
        genes = np.zeros(search.judge.genes.count)
        genes[search.judge.genes.places["gain"]] = -1
        return search, search.judge.examined(genes)


@pytest.mark.parametrize("cells", [[2, 1, 1, 1], [2, 2, 2, 1]])
def test_the_true_loop_is_within_the_interpolated_bounds(untuned, cells):
    search, examined = untuned
    with np.errstate(all="ignore"):
        law, times = search.law(examined)
        nodes = Nodes((*(np.linspace(0, 1, count + 1) ** 1.3 for count in cells), np.zeros(0)))
        proof = drafted(law, law.listing(), times, examined.points, 16, 50)
        prover = Prover(law.job, law.listing(), proof, search.judge.gridder, nodes, NEVER)
        runs, closed = prover.runs, prover.closed()
        loops = Loops(RunningLaw(Listed(law.listing(), np.zeros(1))))
        starting, clipped = uses_of(runs, next(runs.starts()), "first", loops, [loops.start])
        resting, rests = closed.rest.resting(closed.amplitudes, closed.leftovers, closed.box), []
        for k in range(times.dwell + 60):
            loops.step()
            rests += [use_of(resting, loops, []).max()] * (k >= times.dwell)
        sources, loops.target = loops.target, loops.drawn(0.41, 0.89)
        moving, _ = uses_of(runs, runs.move(closed.sets(50)), "move", loops, [sources])
    assert clipped
    assert 0.6 < starting.max() <= 1 and 0.4 < max(rests) <= 1 and 0.5 < moving.max() <= 1
