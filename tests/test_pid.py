"""The design of the PID law: its sketches agree with the recorded law and with sums that are worked out here."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import QUIET

import polyjax
from polyjax._api import scheduled
from polyjax._deadline import NEVER
from polyjax._errors import UndecidedError
from polyjax._law.listing import Listed
from polyjax._law.running import RunningLaw
from polyjax._loop.response import measure_response
from polyjax._pid.design import Search, suits_a_pid
from polyjax._pid.field import Bends
from polyjax._pid.gains import Genes
from polyjax._pid.kernel import Blocks, Runs
from polyjax._pid.nodes import Harm
from polyjax._pid.rehearsal import Rehearsal
from polyjax._problem.problem import spec_of
from polyjax._schedule.assess import Assessor
from polyjax._schedule.candidates import Candidate
from polyjax._schedule.curve import extended
from polyjax._schedule.design import TooSlow
from polyjax._schedule.gains import first_genes
from polyjax._schedule.job import THOROUGH, Job
from polyjax._schedule.kernel import simulator
from polyjax._schedule.starts import starts_of
from polyjax._schedule.tables import tables_of
from polyjax._schedule.tuning import Tuned

TANK = {
    "system": {
        "time": "continuous",
        "sampling_time": 0.25,
        "delay": 1,
        "equations": ["k*opening - level - level^2/4", "(command - opening)/0.3"],
        "constants": {"k": {"lower": 1.8, "upper": 2.2, "rate": 0.001, "measured": True}},
    },
    "state": {"names": ["level", "opening"], "lower": [-0.1, 0], "upper": [1.5, 1]},
    "input": {"names": ["command"], "lower": 0, "upper": 1, "rate": 0.1},
    "sensor": {"C": [1, 0], "noise": 0.002},
    "disturbance": {"E": [1, 0], "lower": -0.04, "upper": 0.04},
    "tracking": {"C": [1, 0], "lower": 0.4, "upper": 1},
    "start": {"lower": [0, 0], "upper": [0.1, 0]},
    "response": {"settling": 14, "band": 0.01},
}
LAG = {
    "system": {"A": [[0.8]], "B": [[0.2]]},
    "state": {"lower": -2, "upper": 2},
    "input": {"lower": -9, "upper": 9},
    "sensor": {"C": [1], "noise": 0.01},
    "disturbance": {"E": [[1]], "lower": -0.02, "upper": 0.02},
    "tracking": {"C": [1], "lower": -1, "upper": 1},
    "response": {"settling": 56},
}


@pytest.fixture(autouse=True)
def no_warnings_of_numpy():
    with np.errstate(all="ignore"):
        yield


def spec(tables):
    return spec_of(polyjax.Problem(**tables, certificate={"kind": "scheduled"}).replace(QUIET))


def genes_of(tables):
    job = Job(spec(tables), THOROUGH)
    return job, Genes(job, starts_of(job, False), 56)


@pytest.fixture(scope="module")
def tank():
    with np.errstate(all="ignore"):
        search = Search(Job(spec(TANK), THOROUGH), NEVER, False)
        genes = np.zeros(search.judge.genes.count)
        genes[search.judge.genes.places["gain"]] = -0.5
        return search, search.judge.examined(genes)


def test_the_tuning_finds_about_the_time_that_the_recorded_law_takes(tank):
    search, examined = tank
    law = RunningLaw(Listed(search.law(examined)[0].listing(), np.zeros(1)))
    share = measure_response(law, search.judge.job.true).settling / 14
    assert share - 0.05 <= examined.scores.time[0] <= 1.25 * share


def test_a_broken_reading_is_ignored_and_a_measured_constant_is_clamped(tank):
    """At rest at an end of the set points, where a reading of the middle would give the law a large error."""
    search, examined = tank
    law = RunningLaw(Listed(search.law(examined)[0].listing(), np.zeros(1)))
    memory, level, opening = law.start(np.array([0.0, 2.2]), np.zeros(1)), 0.0, 0.0
    for _ in range(300):
        (u,), memory = law.update(memory, np.array([level, 2.2]), np.ones(1))
        level, opening = level + 0.25 * (2.2 * opening - level - level**2 / 4), opening + 0.5 * (u - opening)
    assert level == pytest.approx(1, abs=1e-4)
    for readings in ([np.nan, 2.2], [np.inf, 2.2], [level, np.nan], [level, 100.0]):
        later = memory
        for _ in range(50):
            (sent,), later = law.update(later, np.array(readings), np.ones(1))
        assert sent == pytest.approx(u, abs=1e-3)


def test_the_memory_has_the_fields_of_the_scheduled_law(tank):
    search, examined = tank
    job = Job(spec(TANK))
    starts = starts_of(job, False)
    assessor = Assessor(job, starts, extended(job, np.zeros((1, 1))), 56, False, 1.0, simulator(job))
    tuned = Tuned(genes := first_genes(job, assessor.layout), assessor.examined(genes), 0.0, 0.0)
    profiles = tuned.estimate.moves.profiles()
    other = Candidate(assessor, tuned, tables_of(assessor, tuned), None, *profiles, True)
    memory = search.law(examined)[0].listing()["memory"]
    assert memory == other.law()[0].listing()["memory"] and len(memory) == 10


def test_the_nodes_go_where_the_harm_is_and_span_their_ranges(tank, monkeypatch):
    """The sides are the set point, the constant, and the two states at the start."""
    gridder = tank[0].judge.gridder
    harm = Harm(tank[0].judge.job, gridder.first(), 10)
    harms = [
        np.array([[0.01, 0.04], [0.04, 0.3]]),
        np.array([[1e-4, 1e-4]]),
        np.array([[0.05, 0.05]]),
        np.zeros((0, 2)),
    ]
    monkeypatch.setattr(harm, "of_sides", lambda: harms)
    nodes = gridder.refined(harm, 200, 0.002)
    table = gridder.table(nodes)
    (targets,) = table["set_points"]
    assert gridder.work(nodes.cells) <= 200 and table["constants"] == [[1.8, 2.2]] and table["start"][1] == 0
    assert len(targets) > 4 and (targets[0], targets[-1]) == (np.float32(0.4), 1) and (np.diff(targets, 2) < 0).all()


def test_the_rehearsal_of_a_linear_loop_has_the_tube_of_its_impulse_responses():
    job, layout = genes_of(LAG)
    genes = np.zeros((1, layout.count))
    genes[0, layout.places["lead"]] = 0.5
    gains = layout.gains(genes)
    direct, lagged, smoothing, summed = (own.item() for own in (gains.direct, gains.lagged, *gains[4:6]))

    def response(load, noise):
        x = lag = integral = total = 0.0
        for _ in range(400):
            u = integral + direct * (x + noise) + lagged * lag
            lag, integral = lag + smoothing * (x + noise - lag), integral - summed * (x + noise)
            x, load, noise = 0.8 * x + 0.2 * u + load, 0.0, 0.0
            total += abs(x)
        return total

    runs = Runs(np.zeros((1, 1, 2)), np.zeros((1, 1, 2, 0)), *np.zeros((2, 1, 1, 2, 1)))
    blocks = Blocks(*np.zeros((2, 2, 40, 1, 1, 3)), np.zeros((2, 40, 1, 1)), np.zeros((2, 40, 1, 1, 1)))
    rehearsal = Rehearsal(job, layout.centre, np.zeros(0, bool), np.zeros(1), 56, [2] * 40)
    tubes = rehearsal.tubes(gains, layout.moves(genes), runs, blocks, 1.0)
    assert tubes.above[1, -1, 0, 0, 0] == pytest.approx(response(0.02, 0) + response(0, 0.01), 0.03)
    assert tubes.loss.max() < 1e-6


def test_the_differences_of_the_field_are_its_slopes_and_bends():
    equations = ["k*opening*level - (level + 1)^1.3 + 1.5", "(command - opening)/0.3"]
    bends = Bends(Job(spec(TANK | {"system": TANK["system"] | {"equations": equations}}), THOROUGH))
    slopes, found = bends.at(np.array([[0.5, 0.4, 0.3, 0.0, 2.0]]))
    assert slopes[0, 0] == pytest.approx([0.8 - 1.3 * 1.5**0.3, 1.0, 0, 1, 0.2], 1e-3)
    expected = {(0, 0): -0.195 * 1.5**-0.7, (1, 1): 0, (4, 4): 0, (0, 1): 2.0, (0, 4): 0.4, (1, 4): 0.5}
    assert dict(zip(map(tuple, bends.pairs.T.tolist()), found[0, 0])) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("A", "B", "C", "sign"),
    [
        ([[0.8]], [[0.2]], [1], 1),
        ([[0.8]], [[-0.2]], [1], -1),
        ([[1.0]], [[0.1]], [1], 1),
        ([[1.05]], [[0.1]], [1], 1),
        ([[0.95, 0], [0, 0.5]], [[0.05], [0.5]], [2, -1], 1),  # it first goes the wrong way
    ],
)
def test_the_integral_acts_the_way_in_which_the_plant_goes_in_the_end(A, B, C, sign):
    tables = {key: LAG[key] for key in ("state", "input", "response")}
    _, layout = genes_of(tables | {"system": {"A": A, "B": B}, "tracking": {"C": C, "lower": -1, "upper": 1}})
    assert np.sign(layout.gains(np.zeros((1, layout.count))).summed.item()) == sign


def test_it_needs_a_time_and_a_set_point_for_each_input_that_the_sensors_show():
    two = {"system": {"A": [[0.8]], "B": [[0.2, 0.1]]}}
    hidden = {
        "system": {"A": [[0.8, 0], [0.2, 0.8]], "B": [[0.2], [0]]},
        "sensor": {"C": [1, 0], "noise": 0.01},
        "disturbance": {"E": [[0], [1]], "lower": -0.1, "upper": 0.1},
        "tracking": {"C": [0, 1], "lower": -1, "upper": 1},
    }
    without = [{name: table for name, table in LAG.items() if name != key} for key in ("response", "tracking")]
    assert [suits_a_pid(spec(own)) for own in (LAG, *without, LAG | two, LAG | hidden)] == [True] + [False] * 4


@pytest.mark.parametrize(("quick", "thorough", "tried"), [("fails", True, 2), ("slow", True, 2), ("slow", False, 1)])
def test_it_follows_the_quick_search_and_covers_the_starts_of_a_slow_law(monkeypatch, quick, thorough, tried):
    calls = []

    def fails(*_):
        calls.append({})
        raise TooSlow(SimpleNamespace(notes=[]), False) if quick == "slow" else UndecidedError("none")

    def succeeds(*_, **keys):
        calls.append(keys)
        return SimpleNamespace(notes=[])

    designs = {scheduled.design_scheduled: fails, scheduled.design_pid: succeeds}
    laws = [law._replace(design=designs[law.design]) for law in scheduled.LAWS if law.design in designs]
    monkeypatch.setattr(scheduled, "LAWS", laws)
    assert not scheduled.design_some_law(spec(LAG), NEVER, thorough).notes
    assert calls == [{}, {"wide": False} if quick == "slow" else {}][:tried]
