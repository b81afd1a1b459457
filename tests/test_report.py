import math
import re
from fractions import Fraction
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec import structs
from support import CLOSED_LOOP, case, scalar_problem, vertices

import polyjax
from polyjax._certificate.codec import problem_of
from polyjax._certificate.schema import Claim, Core, Funnel
from polyjax._certify.claims.settling import settling_of
from polyjax._deliver.bundle import open_record
from polyjax._report.plots import Plots
from polyjax._simulate.on_set import SetLoop
from polyjax._verify import figures
from polyjax._verify.statement import VERTICES_ONLY
from polyjax._wording import numbers as wording
from polyjax._wording.summary import summary

NUMBER = r"(-?[\d.]+(?:e-?\d+)?)"


def opened(folder):
    record = open_record(folder)
    return record, problem_of(record)[0]


def read_page(folder):
    page, tags, texts = (folder / "report.html").read_text(encoding="utf-8"), [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), texts.append
    parser.feed(page)
    assert "Not drawn" not in page and set(re.findall(r'(?:src|href)="(.{14})', page)) == {"data:image/png"}
    return tags, texts


def test_the_summary_leads_with_the_strongest_claim(trained):
    record, model = opened(trained)
    lines = summary(record, model)
    assert record.radius > 0 and "converges to the origin" in lines[0] and "exponentially stable" in lines[0]
    assert "every plant" in lines[0] and f"2 states, 1 input and {len(model.plant.A)} models" in lines[2]
    assert not re.search(r"e-[123]\d|times the set", "\n".join(lines))
    assert re.search(r"\d bytes of constants", "\n".join(lines))
    corners, F = vertices(record.set.F), np.array(record.set.F)
    for k, row in enumerate(lines[5:7]):
        shown = np.reshape(re.findall(f"{NUMBER} to {NUMBER}", row), (3, 2)).astype(float)
        exact = np.array([[1 / F[:, k].min(), 1 / F[:, k].max()], [corners[:, k].min(), corners[:, k].max()]])
        assert shown[:2] == pytest.approx(exact, rel=2e-3) and (np.abs(shown[:2]) <= np.abs(exact)).all()


def test_the_time_to_settle_and_the_final_distance_are_in_units():
    state = {"lower": 290, "upper": 310, "operating_point": 300, "names": ["oven"], "units": ["K"]}
    problem = scalar_problem(A=0.8, state=state).replace({"system.sampling_time": 0.5} | CLOSED_LOOP)
    calm = polyjax.certify(problem, [([[0.0]], [0.0])]).summary()
    steps = math.ceil(math.log(0.05) / math.log(0.8))
    assert f"At most {steps / 2:g} s ({steps} steps)" in calm and "converges to the operating point" in calm
    assert re.search(r"oven \(K\) +290.001 to 309.999 +290 to 310", calm)
    assert "every plant" not in calm and "1 state, 1 input and 1 model" in calm
    pushed = problem.replace({"disturbance.E": 1, "disturbance.lower": -0.2, "disturbance.upper": 0.2})
    distance = re.search(f"within {NUMBER} K in oven", polyjax.certify(pushed, [([[0.0]], [0.0])]).summary())[1]
    assert 0.2 / (1 - 0.8) <= float(distance) < 1.1


def test_a_funnel_adds_its_steps_to_those_of_its_core(trained):
    record, model = opened(trained)
    core = Core(0.5, 0.0, (2.5 * np.array(record.set.F)).tolist())
    record = structs.replace(record, rate=0.999, radius=1.0, sharper=[], deployed=None, funnel=Funnel(7, core, []))
    assert settling_of(record, model).steps == 11  # 0.4 / 2**3 is 5 %, and rounded up
    assert settling_of(structs.replace(record, sharper=[Claim(0.2, 0.01)]), model).steps == 2


def test_warnings(trained):
    record, model = opened(trained)
    assert not any("Warning" in line for line in summary(record, model))
    assert "vertex models only" in summary(structs.replace(record, notes=[f"{VERTICES_ONLY}."]), model)[2]
    small = structs.replace(record.set, F=(100 * np.array(record.set.F)).tolist())
    assert "1 % of the range of state 2" in summary(structs.replace(record, set=small), model)[2]


@settings(derandomize=True, deadline=None)
@given(st.floats(-1e12, 1e12), st.floats(1e-12, 1e12), st.integers(0, 10**9))
def test_printed_bounds_hold(lower, width, steps):
    upper = lower + width
    if lower < upper:
        shown = [float(end) for end in wording.span_inside(np.array([lower, upper])).split(" to ")]
        assert lower <= shown[0] <= shown[1] <= upper and shown[1] - shown[0] > 0.99 * (upper - lower)
    assert width <= float(figures.up(width)) <= 1.011 * width
    assert Fraction(figures.duration(steps, {"sampling_time": width}).split()[0]) >= steps * Fraction(repr(width))


def test_the_report_is_whole(trained):
    tags, texts = read_page(trained)
    assert texts.index(summary(*opened(trained))[0]) < texts.index("Responses") and "not checked by verify" in texts
    assert {"state 1", "state 2", "input 1", "The set", "The error", "Convergence", "Phase at input 1"} <= set(texts)
    assert tags.count("img") == 9 + ("The rounds" in texts) and "MPC" not in texts


def test_names_stay_text_and_set_points_are_drawn(following):
    tags, texts = read_page(following)
    assert "b" not in tags and {"<b>室 $T_{$ (°C)", "MPC", "set point"} <= set(texts)
    lines = summary(*opened(following))
    assert all(line.isprintable() for line in lines) and any("from 12 to 28" in line for line in lines)
    offset = float(re.search(f"within {NUMBER}", lines[0])[1])
    assert 1 <= offset / open_record(following).tracking.offset[0] < 1.011


def test_paths_stay_in_the_projected_set_whatever_the_callers_style(tmp_path):
    problem, layers, _ = case("three_states", {"export.report": True} | CLOSED_LOOP)
    with matplotlib.rc_context({"text.usetex": True}):
        polyjax.certify(problem, layers).save(tmp_path)
    read_page(tmp_path)
    plots = Plots(loop := SetLoop(*opened(tmp_path)), loop.spec, [])
    corners, directions = vertices(plots.F), np.random.default_rng(0).normal(size=(2, 50))
    assert plots.pairs == [[0, 1], [1, 2]]
    for pair, outline in zip(plots.pairs, plots.outlines):
        assert (outline[:, pair] @ directions).max(0) == pytest.approx((corners[:, pair] @ directions).max(0), rel=0.01)


def test_a_failed_result_gets_its_report_too(tmp_path):
    polyjax.certify(*case("two_inputs", {"export.report": True})[:2]).save(tmp_path)
    texts = " ".join(read_page(tmp_path)[1])
    assert "Not certified" in texts and "The set that was tried" in texts and "At most" not in texts


def test_the_report_shows_the_problem_and_stretches_a_fast_transient(tmp_path):
    problem = polyjax.Problem(
        system={"A": [[0.995, 0], [0, 0.3]], "B": [0.0125, 0]},
        state={"lower": -1, "upper": 1},
        input={"lower": -1, "upper": 1},
        cost={"Q": [3.5, 0.25]},
        certifier={"workers": 1},
        network={"hidden": []},
        name="p",
    )
    polyjax.synthesize(problem, out=tmp_path)
    texts = read_page(tmp_path)[1]
    assert "Certified control law for the problem p" in texts and any("is stretched" in text for text in texts)
    assert {"0.995", "0.0125", "3.5", "Q, the weight of the state", "R, the weight of the input (by default)"} <= set(
        texts
    )
