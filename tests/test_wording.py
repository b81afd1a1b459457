"""The words say all that is assumed, and no more than is proved."""

import json
import re

import numpy as np
import pytest
from scipy.optimize import linprog
from support import QUIET, ROOT

import polyjax
from polyjax._certificate.codec import problem_of
from polyjax._deliver.bundle import open_record
from polyjax._verify.figures import QUOTE, figure, filled
from polyjax._verify.promise import Promise, aligned, guarantee, header_remark
from polyjax._verify.promise.limits import open_sides, own_sides
from polyjax._verify.statement import unchecked
from polyjax._wording.cost import cost_lines
from polyjax._wording.numbers import span_inside
from polyjax._wording.response import response_lines, simulated_settling
from polyjax._wording.summary import summary

SAVED = ROOT / "tests/data/format_3"


def saved(name):
    return json.loads((SAVED / name / "certificate.json").read_text())


def words(certificate):
    promise = Promise(certificate)
    return "\n".join(aligned(promise.verdict(), promise.lines()))


def header(certificate):
    return " ".join(filled(text, certificate) for text in guarantee(certificate))


@pytest.mark.parametrize("name", sorted(path.parent.name for path in SAVED.glob("*/certificate.json")))
def test_an_old_header_is_told_from_an_edited_one(name):
    certificate = saved(name)
    assert "earlier release" in header_remark(certificate)
    assert not header_remark(certificate | {"guarantee": guarantee(certificate)})
    for templates in (certificate["guarantee"], guarantee(certificate)):
        for edited in ([*templates, "It tolerates any delay."], templates[:-1]):
            assert "words differ" in header_remark(certificate | {"guarantee": edited})
    assert "words differ" in header_remark(certificate | {"format": 4})


def test_open_sides_are_those_that_a_linear_program_finds():
    rng = np.random.default_rng(0)
    found = 0
    for count in [*range(1, 7)] * 5:
        G = rng.integers(-2, 3, (count, 3)).astype(float)
        sides = [(k, sign) for k in range(3) for sign in (-1, 1)]
        far = [-linprog(-sign * np.eye(3)[k], G, np.ones(count), bounds=(-1e6, 1e6)).fun > 1e4 for k, sign in sides]
        expected = [side for side, is_open in zip(sides, far) if is_open]
        assert open_sides({"state": {"G": G.tolist(), "g": [1.0] * count}}, None) == expected
        found += len(expected)
    assert 30 < found < 170


def test_outputs_close_a_side_and_a_far_limit_does_not():
    problem = {"state": {"lower": [-1, "-inf"], "upper": [1e6, "inf"]}}
    assert open_sides(problem, [2, 2]) == [(0, 1), (1, -1), (1, 1)]
    problem["output"] = {"C": [[0, 2]], "lower": ["-inf"], "upper": [3]}
    assert open_sides(problem, [1e5, 2]) == [(1, -1)]


def test_a_filter_names_the_side_that_it_adds(tmp_path):
    problem = polyjax.Problem(
        system={"A": np.eye(2) / 2, "B": np.eye(2)},
        state={"names": ["speed", "gap"], "lower": [-3, -5], "upper": [3, np.inf], "G": [[1.8, -1]], "g": [4]},
        input={"lower": -1, "upper": 1},
        certificate={"kind": "shield"},
        shield={"converge": False},
        set={"F": [[0.5, 0], [-0.5, 0], [0, 0.025], [0, -0.5], [0.45, -0.25]], "contraction": 0.9},
    )
    result = polyjax.certify(problem.replace(QUIET), [(np.zeros((2, 2)), None)])
    text = result.summary()
    assert "also bounds gap from above," in text and re.search(r"gap <= (40|39\.9\d*),", text)
    assert re.search(r"speed .* -3 to 3\n", text) and re.search(
        r"gap .* -5 to inf\n", text
    )  # not where G cuts the axes
    comment = " ".join((result.save(tmp_path) / "controller.h").read_text().replace("\n *", "").split())
    assert "also bounds x[1] from above," in comment and "also bounds" not in words(saved("shield"))


def test_a_box_that_only_adds_a_margin_is_not_quoted():
    certificate = saved("equations")
    box, state = certificate["problem"]["system"]["embedding"]["box"], certificate["problem"]["state"]
    lower, upper = own_sides(certificate["problem"], "state")
    n = len(lower)
    box["lower"][:n], box["upper"][:n] = (lower - 3e-5).tolist(), (upper + 3e-5).tolist()
    del state["lower"], state["upper"]
    state |= {"G": [*np.eye(n).tolist(), *(-np.eye(n)).tolist(), [1.0] * n], "g": [*upper, *-lower, 99.0]}
    assert "all over the limits" in words(certificate)
    box["upper"][0] = upper[0] / 3
    shown = float(re.search(r"encloses the equations for \S+ from \S+ to ([\d.]*\d)", words(certificate))[1])
    assert 0 <= upper[0] / 3 - shown < 1e-5 * shown


def test_ranges_are_rounded_inward():
    assert span_inside(np.array([0.0712, 34283.1])) == "0.08 to 34280"
    values = {"a": 0.12345678, "b": -2.9999999999999997e-05}
    assert [figure(values, "a", style) for style in ("least", "most", "near")] == ["0.123457", "0.123456", "0.123457"]
    assert [figure(values, "b", style) for style in ("least", "most")] == ["-2.99999e-05", "-3e-05"]


@pytest.mark.parametrize(("offset", "warned"), [(0.24, False), (0.25, True), (1.6, True)])
def test_a_band_that_covers_half_of_the_set_points_is_warned_of(offset, warned):
    certificate = saved("governed")
    tracking = certificate["problem"]["tracking"]
    distance = [offset * (tracking["upper"][0] - tracking["lower"][0])]
    certificate["tracking"]["offset"] = certificate["settling"]["band"] = distance
    assert words(certificate).split("\n")[2].startswith("  Warning") == warned
    assert ("says little" in header(certificate)) == warned
    assert any(simulated_settling(certificate)) != warned  # within such a band, a jump may take no time


@pytest.mark.parametrize(("level", "warned"), [(0.1, False), (0.6, True)])
def test_a_regulator_that_hardly_shrinks_its_set_is_warned_of(level, warned):
    certificate = saved("funnel")
    certificate["settling"]["final_level"] = level
    assert ("says little" in words(certificate)) == warned


def test_transfer_functions_are_shown_start_at_rest_and_stay_as_they_are():
    record = open_record(SAVED / "transfer_function")
    text = "\n".join(summary(record, problem_of(record)[0]))
    assert "2 / (s + 1)" in text and "From rest at output = 0," in text and "every start" not in text
    certificate = saved("transfer_function")
    assert "cannot test" in words(certificate) and "refuses a first reading" in words(certificate | {"format": 4})
    system = certificate["problem"]["system"]
    for key in ("A", "B", "transfer_functions"):
        system[key] *= 2
    for text in (words(certificate), header(certificate)):
        assert "fixed plant in" in text and "coefficients do not change" in text and "plant stand" not in text


def test_the_resting_input_and_the_timing_are_stated():
    certificate = saved("equations")
    certificate["problem"]["input"]["operating_point"] = [1.3500001]
    for text in (words(certificate), header(certificate)):
        assert re.search(r"resting input, at the \w[\w ]*, is \S+ = 1.35\b(?!0)", text) and "acts at once" in text
    assert "acts exactly its delay after" in header(saved("observer"))


@pytest.fixture
def scheduled():
    """Only the words are under test, so its figures are made up."""
    problem = polyjax.Problem(
        system={
            "time": "continuous",
            "sampling_time": 0.1,
            "latency": 0.02,
            "equations": ["speed", "(force - sign(speed))/mass - drag*speed"],
            "constants": {
                "mass": {"lower": 1, "upper": 2, "rate": 0},
                "drag": {"lower": 1, "upper": 3, "rate": 0.5, "measured": True},
            },
        },
        state={"names": ["place", "speed"], "units": ["m", "m/s"], "lower": -4, "upper": 4},
        input={"names": ["force"], "lower": -9, "upper": 9},
        sensor={"C": [1, 0], "noise": 0.01},
        tracking={"C": [1, 0], "lower": -2, "upper": 2, "speed": 0.5},
        start={"lower": [-1, 0], "upper": [1, 0]},
        response={"settling": 3},
    )
    boxes = [{"lower": [-1, 0, -2], "upper": [0, 0, 1]}, {"lower": [0, 0, -1], "upper": [1, 0, 2]}]
    return {
        **{"format": 4, "status": "certified", "kind": "scheduled", "notes": [], "program": {}},
        "problem": problem.to_dict(),
        "deployed": {"dtype": "float32"},
        "proof": {"start": boxes, "move": 20, "dwell": 5, "spread": [0.04321]},
        "settling": {"steps": 60, "band": [0.08]},
        "tracking": {"offset": [1e-5]},
    }


def test_the_words_of_a_scheduled_law(scheduled):
    text = words(scheduled)
    for said in (
        "to within 0.0433 m in place. Once the set point and the constants stand still, and without noise, that falls",
        "place from -1 to 1 m and speed = 0 m/s. The input before the start is force from -1 to 1.",
        "takes 2 s (20 steps), and the next begins 0.5 s (5 steps) after",
        "Neither the law nor the proof uses tracking.speed. A set point that keeps moving is followed move by move",
        "At most 6 s (60 steps), until it stays within 0.08 m in place",
        "and then drag, without error",
        "mass never changes and drag changes by at most 0.5 per s",
        "applied at most 0.02 s after its reading",
        "cannot confirm them",
    ):
        assert said in text
    assert "at once" not in text and "exact" not in Promise(scheduled).proof()
    assert "A measured constant outside its range is clamped" in header(scheduled)


def test_a_scheduled_law_covers_points_one_by_one(scheduled):
    problem = scheduled["problem"] | {"start": {"points": [[-1, 0], [1, 0]]}}
    assert "Each of the 2 points of [start] is covered, but not what" in words(scheduled | {"problem": problem})


def test_the_header_of_a_scheduled_law_quotes_only_checked_figures(scheduled):
    templates = guarantee(scheduled)
    assert [text[:6] for text in Promise(scheduled, quoting=True).paragraphs() if text not in templates] == ["Plant:"]
    doubted = tuple(f"{path}." for path in unchecked(scheduled | {"response": {"met": True}}))
    assert "response." in doubted and "problem.response." in doubted
    assert not any(f"{path}.".startswith(doubted) for text in templates for path, _ in QUOTE.findall(text))


def test_a_response_is_worded_as_simulated(scheduled):
    response = {"times": {"start": 0.1 * 3, "step": 2.5}, "band": [0.08], "met": True, "corners": 4}
    response |= {"every_corner": True, "bandwidth": 2.3456, "gain_margin": [0.25, None], "phase_margin": 61.23}
    lines = list(response_lines(scheduled | {"response": response}))
    text = " ".join(line.text for line in lines)
    assert {(line.label, line.source) for line in lines} == {("Response", "response")} and "prove" not in text
    assert text.startswith("Simulated") and "in 0.3 s from the start and in 2.5 s after a step" in text
    assert "meets [response], which asks for 3 s" in text and "2.35 rad/s, a phase margin of 61.2 degrees" in text
    nyquist = {"bandwidth": np.pi / scheduled["problem"]["system"]["sampling_time"]}
    assert "up to the Nyquist" in list(response_lines(scheduled | {"response": response | nyquist}))[-1].text
    response |= {"times": {"start": 1.0, "step": None}, "horizon": 12.0, "miss": [0.5], "met": False}
    response["obstacle"] = {"cause": "input", "name": "upper limit of force"}
    lines = list(response_lines(scheduled | {"response": response}))
    text = " ".join(line.text for line in lines)
    assert (
        lines[0].label == "Warning"
        and "after 12 s it is off by up to 0.5 m" in text
        and "is the upper limit of force" in text
    )


def test_the_cost_on_the_true_plant_is_the_only_one_and_none_is_made_up(scheduled):
    certificate = saved("equations")
    certificate["cost"]["corner_ratio"] = 7.25
    (true,) = (line.text for line in cost_lines(certificate))
    assert true.startswith("Simulated on the equations") and "7.250" in true
    certificate["cost"]["corner_ratio"] = None
    assert "on the mean linear model and not the equations" in next(cost_lines(certificate)).text
    (line,) = cost_lines(scheduled | {"cost": {"ratio": None, "law": 12.5, "least": None, "on": "written"}})
    assert "costs 12.5" in line.text and "times" not in line.text
