"""Kind region: its compiled C against plants that are written out here, and what it refuses."""

import re

import numpy as np
import pytest
from regions import GAIN, PENDULUM, coarse, pendulum, problem
from support import ROOT, compiled

import polyjax
from polyjax._certificate.codec import network_of, read_record
from polyjax._region.arena import Arena
from polyjax._region.table import rectangles
from polyjax._region.training import Lessons, Student
from polyjax._report.canvas import drawing
from polyjax._report.html import Page
from polyjax._report.region import region_section
from polyjax._simulate.subject import Subject
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.grid import Grid, pieces

# x+ = 1.5 x + u with |u| <= 1 can be held exactly where |x| < 2.
SCALAR = {
    "system": {"A": [[1.5]], "B": [[1.0]]},
    "state": {"lower": [-3], "upper": [3]},
    "input": {"lower": [-1], "upper": [1]},
    "certificate": {"kind": "region"},
    "export": {"report": False},
}
WAVY = SCALAR | {
    "system": {"equations": ["0.3*x + 2*sin(2*x) + u"]},
    "state": {"names": ["x"], "lower": [-3], "upper": [3]},
    "input": {"names": ["u"], "lower": [-3], "upper": [3]},
}


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    coarse(monkeypatch)


def swung(x, u, k, load):
    """One sample of the pendulum, by Runge and Kutta."""

    def field(x):
        return np.column_stack([x[:, 1], 4 * np.sin(x[:, 0] - 1) - 0.5 * x[:, 1] + k * u[:, 0] + load])

    for h in [0.025] * 4:
        a = field(x)
        b = field(x + h / 2 * a)
        c = field(x + h / 2 * b)
        x = x + h / 6 * (a + 2 * b + 2 * c + field(x + h * c))
    return x


def test_the_c_code_brings_every_accepted_start_home(tmp_path):
    folder = pendulum().save(tmp_path / "result")
    assert "From every start that controller_in_set accepts" in polyjax.verify(folder).message
    run, certificate = compiled(folder, tmp_path), pendulum().certificate.to_dict()
    rng, noise, settling = np.random.default_rng(0), np.array([0.002, 0.01]), certificate["settling"]
    readings = rng.uniform([-1.5, -5], [3.5, 5], (20_000, 2))
    assert 50 * run(readings)[1].mean() == pytest.approx(certificate["set"]["volume"], rel=0.04)
    assert certificate["set"]["volume"] > 8
    assert not run(np.array([[np.nan, 0], [1, np.inf]]))[1].any() and not run(np.array([[np.nan, 0]]))[0].any()
    boxes = np.array([[box["lower"], box["upper"]] for box in certificate["proof"]["start"]])
    corners = np.vstack([np.column_stack([boxes[:, i, 0], boxes[:, j, 1]]) for i in (0, 1) for j in (0, 1)])
    assert run(corners)[1].all() and run(np.array([[0.8, -0.2], [1.2, 0.2], [1, 0]]))[1].all()
    readings = np.vstack([np.tile(corners, (16, 1)), readings[run(readings)[1]][:1000]])
    signs = rng.choice([-1, 1], (len(readings), 4))
    x = readings - signs[:, :2] * noise
    for step in range(settling["steps"] + 100):
        assert (np.abs(x - [1, 0]) <= [2, 4]).all() and (x @ [1, 0.5] <= 2.2).all()
        assert step < settling["steps"] or (np.abs(x - [1, 0]) <= settling["band"]).all()
        u = run(x + signs[:, :2] * noise)[0]
        assert (np.abs(u) <= 1.1).all()
        x = swung(x, u, 3 + 0.1 * signs[:, 2], 0.05 * signs[:, 3])
        signs[::2] = rng.choice([-1, 1], signs[::2].shape)  # the other runs stay at one corner
    assert (np.abs(x - [1, 0]) <= settling["final_distance"]).all()


def test_a_run_holds_nearly_all_that_anything_could(tmp_path, monkeypatch):
    monkeypatch.setattr("polyjax._region.proving._ENOUGH", 1.0)
    monkeypatch.setattr("polyjax._region.training._STEPS", 1500)
    monkeypatch.setattr("polyjax._region.training._SAMPLES", 2**11)
    result = polyjax.synthesize(problem(SCALAR, network__hidden=[6]))
    assert result.status == "certified" and result.history[-1]["passed"]
    assert 3.85 < result.certificate.set.volume < 4
    x = np.linspace(-3, 3, 601)[:, None]
    run = compiled(result.save(tmp_path / "result"), tmp_path)
    x = x[run(x)[1]]
    assert 1.9 < x.max() < 2 and -2 < x.min() < -1.9
    for _ in range(result.certificate.settling.steps + 50):
        x = 1.5 * x + run(x)[0]
    assert np.abs(x).max() <= result.certificate.settling.final_distance[0] < 1e-3


def test_the_boxes_that_fail_teach_the_next_round(monkeypatch):
    """The first lessons are all near the origin, and no simulation adds any. Only the proof shows the rest."""
    first = Student.__init__

    def knowing_little(student, *arguments):
        first(student, *arguments)
        usual = vars(student)["_usual"]
        vars(student)["_usual"] = Lessons(*(part[np.abs(usual.z[:, 0]) < 0.8] for part in usual))

    monkeypatch.setattr(Student, "__init__", knowing_little)
    monkeypatch.setattr("polyjax._region.design._REHEARSED", 0.0)
    monkeypatch.setattr("polyjax._region.training._STEPS", 1500)
    monkeypatch.setattr("polyjax._region.training._SAMPLES", 2**11)
    result = polyjax.synthesize(problem(WAVY, network__hidden=[16]))
    assert result.history[0]["value"] > 0.2 and result.certificate.set.volume > 5.4  # of 6


def test_a_network_that_loses_the_operating_point_is_shown_less_of_the_far_states(monkeypatch):
    """A gain cannot follow the teacher's waves, and the best line through them all is too flat to hold the origin."""
    monkeypatch.setattr("polyjax._region.training._STEPS", 1500)
    monkeypatch.setattr("polyjax._region.training._SAMPLES", 2**11)
    result = polyjax.synthesize(problem(WAVY, network__hidden=[], training__rounds=1))
    assert result.status == "certified" and result.certificate.hidden == []
    assert abs(4.3 + result.certificate.weights["W0"][0][0]) < 1


def test_examine_gives_the_boxes_that_a_better_network_would_hold():
    certifier = polyjax.Certifier(problem(SCALAR))
    gives_up = [([[1.0], [-1.0], [1.0]], [0, 0, -1.0]), ([[-1.0, 1.0, 2.0]], [0.0])]  # beyond 1, u = x − 2
    found = certifier.examine(gives_up, count=1000)
    assert not found.passed and found.value > found.threshold
    assert (found.boxes[:, 0] < found.boxes[:, 1]).all() and (found.counterexamples == found.boxes.mean(1)).all()
    assert found.value == pytest.approx(1 / 6, abs=0.15) and ((found.counterexamples > 4 / 3 - 0.05).any())
    assert (np.abs(found.counterexamples) > 1).all() and (np.abs(found.counterexamples) < 2.05).all()
    assert certifier.certify(gives_up).certificate.set.volume < 2 + 4 / 3  # 1.5 x + x − 2 rests at 4/3
    with pytest.raises(polyjax.InputError, match="needs an invariant polytope"):
        certifier.rate(np.zeros(1), np.zeros(1))


def test_what_is_not_proved_is_undecided():
    idle = polyjax.certify(problem(SCALAR), [([[0.0]], [0.0])])
    assert idle.status == "unknown" and "no box around the operating point" in idle.summary()
    far = polyjax.certify(problem(SCALAR, start={"lower": [0.0], "upper": [2.5]}), [([[-1.0]], [0.0])])
    assert far.status == "unknown" and "79." in far.certificate.reason and "[start]" in far.certificate.reason
    assert re.search(r"the rest has state 1 from 1\.9\d* to 2\.5; .* 6[56] % were proved", far.certificate.reason)
    assert "rectangle" not in far.summary()


def test_the_time_limit_gives_undecided():
    result = polyjax.certify(problem(SCALAR, certifier__time_limit=1e-9), [([[-1.0]], [0.0])])
    assert result.status == "unknown" and "time_limit" in result.certificate.reason


def test_starts_are_drawn_evenly_though_the_rectangles_overlap():
    x = polyjax.sample_set(pendulum(), 4000)
    near = (np.abs(x - [1, 0]) <= 0.2).all(1).mean()
    assert near == pytest.approx(0.16 / pendulum().certificate.set.volume, rel=0.4)


def test_the_report_draws_the_region():
    with drawing() as canvas:
        text = "".join(region_section(Page(Subject(read_record(pendulum().certificate.to_dict())), (), canvas)))
    assert text.count("<img") == 2 and "Not drawn" not in text


def test_without_a_proof_the_report_draws_what_arrives_in_simulation():
    far = polyjax.certify(problem(SCALAR, start={"lower": [0.0], "upper": [2.5]}), [([[-1.0]], [0.0])])
    subject = Subject(read_record(far.certificate.to_dict()))
    with drawing() as canvas:
        text = "".join(region_section(Page(subject, (), canvas)))
    assert text.count("<img") == 2 and "Not drawn" not in text and "Nothing here is proved" in text
    arena = Arena(subject.spec)  # 1.5 goes to 1.25, 0.875, 0.4375, 0.21875, 0.109375 and 0.0546875
    steps = arena.arrival_steps(network_of(subject.record), np.array([[0.0], [1.5], [2.1]]), arena.goal)
    assert steps.tolist() == [0, 6, np.inf]


def test_a_smaller_table_accepts_less_and_only_proved_cells():
    grid = Grid(np.full(2, -1.0), np.ones(2), 6)
    middles = (np.indices(grid.shape) + 0.5) / 32 - 1
    ring = np.abs(np.hypot(*middles) - 0.6) < 0.3
    areas = []
    for most in (4, 30):
        table = rectangles(grid, ring, np.zeros((2, 2)), [], most, "float32")
        assert len(table.lower) == most and all(ring[cells].all() for cells in grid.around(table)[0].slices())
        areas.append(grid.volume(table))
    assert areas[0] < 0.8 * areas[1] and 0.9 < areas[1] / (4 * ring.mean()) < 1


def test_the_cells_around_a_box_hold_it():
    grid, rng = Grid(np.array([299.3, -1e-3]), np.array([301.7, 7e-3]), 5), np.random.default_rng(0)
    edges = grid.frame.lower + rng.integers(0, 33, (2, 4000, 2)) * grid.width
    boxes = Bounds(*np.sort(edges + rng.normal(size=edges.shape) * grid.tolerance, 0))
    cells, inside = grid.around(boxes)
    assert 0.8 < inside.mean() < 1 and (boxes.within(grid.bounds(cells)).all(1) == inside).all()
    cut = pieces(grid.frame, 3)
    assert (cut.upper - cut.lower).prod(1).sum() == pytest.approx(2.4 * 8e-3) and cut.within(grid.frame).all()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": {**PENDULUM["state"], "upper": [3, "inf"]}}, "speed needs a lower and an upper one"),
        ({"input": {**PENDULUM["input"], "upper": "inf"}}, "torque needs one on each side"),
        ({"input__rate": 1.0}, "input.rate: cannot be combined"),
        ({"certificate__kind": "funnel"}, "set.rectangles: cannot be combined"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(polyjax.InputError, match=message):
        polyjax.certify(problem(**changes), GAIN)


def test_four_states_are_refused_at_once():
    with pytest.raises(polyjax.InputError, match="up to 3 states, and this plant has 4. Kinds 'funnel'"):
        polyjax.load_problem(ROOT / "configs/pole_on_cart.toml", {"certificate.kind": "region"})
