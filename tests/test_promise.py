"""One promise: `settling` is checked, and the summary, the header and `verify` quote the same figures."""

import json
import re
import shutil

import numpy as np
import pytest
from msgspec import structs
from support import QUIET, edit, scalar_problem

import polyjax
from polyjax._certificate.codec import read_record
from polyjax._cli.outcome import folded
from polyjax._deadline import NEVER
from polyjax._design.advice import after_run
from polyjax._model.model import model_of
from polyjax._problem.problem import spec_of


@pytest.fixture(scope="module")
def pushed(tmp_path_factory):
    """x+ = 0.8 x + d with |d| <= 0.2 and |x| <= 10 ends within 1."""
    state = {"lower": 290, "upper": 310, "operating_point": 300, "names": ["oven"], "units": ["K"]}
    changes = {"disturbance.E": 1, "disturbance.lower": -0.2, "disturbance.upper": 0.2, "system.sampling_time": 0.5}
    problem = scalar_problem(A=0.8, state=state).replace(changes | {"certificate.kind": "closed-loop"})
    return polyjax.certify(problem, [([[0.0]], [0.0])]).save(tmp_path_factory.mktemp("pushed"))


@pytest.fixture
def copy(request, tmp_path):
    return shutil.copytree(request.getfixturevalue(request.param), tmp_path / "copy")


def first_comment(folder):
    return " ".join((folder / "controller.h").read_text().partition("*/")[0].replace("\n *", " ").split())


def reworded(folder, in_header, in_template):
    header = folder / "controller.h"
    text = header.read_text()
    header.write_text(first_comment(folder).replace(*in_header) + " */" + text.partition("*/")[2])
    return edit(folder, lambda it: it.update(guarantee=[text.replace(*in_template) for text in it["guarantee"]]))


def test_a_law_that_remembers_its_input_covers_the_starts_with_it_at_rest(combined):
    words = "All of [start] is covered, with the input at rest"
    assert words in polyjax.verify(combined).message and words in first_comment(combined)


def test_all_quote_the_same_figures(pushed):
    result = polyjax.export(pushed)
    verdict, steps = polyjax.verify(pushed).message.splitlines(), result.certificate.settling.steps
    assert result.summary().startswith(f"Certified. {verdict[0]}\n")
    time = re.search(rf"At most [\d.]+ s \({steps:,} steps\)", result.summary())[0]
    distance = re.search(r"within ([\d.]+) K in oven", verdict[0])[1]
    assert time in "".join(verdict) and time in first_comment(pushed) and f"{distance} in x[0]" in first_comment(pushed)


@pytest.mark.parametrize("copy", ["pushed", "trained", "following"], indirect=True)
def test_a_flattering_figure_is_rejected(copy):
    honest = (copy / "certificate.json").read_text()
    for key, value in json.loads(honest)["settling"].items():
        if key not in ("simulated", "jump", "legs"):
            less = [0.4 * entry for entry in value] if isinstance(value, list) else type(value)(0.4 * value)
            verdict = edit(copy, lambda it, change={key: less}: it["settling"].update(change))
            assert not verdict and "settl" in verdict.message, key
            (copy / "certificate.json").write_text(honest)


@pytest.mark.parametrize("copy", ["pushed"], indirect=True)
def test_a_header_with_other_words_still_verifies(copy):
    assert "words differ" not in polyjax.verify(copy).message
    assert (verdict := reworded(copy, *[("At most", "No more than")] * 2)) and "words differ" in verdict.message


@pytest.mark.parametrize("copy", ["pushed"], indirect=True)
@pytest.mark.parametrize(
    ("in_header", "in_template"),
    [
        (("Settling: At most ", "Settling: At most 0."), ("", "")),
        (("keeps", "breaks"), ("", "")),
        (("Settling: At most ", "Settling: At most 0."), ("Settling: At most ", "Settling: At most 0.")),
        (("Settling:", "Settling: 2 steps."), ("Settling:", "Settling: 2 steps.")),
        (("Settling:", "Settling: 1"), ("Settling:", "Settling: {problem.certifier.workers:given}")),
    ],
)
def test_a_header_with_other_figures_does_not(copy, in_header, in_template):
    assert "controller.h is not the certified law" in reworded(copy, in_header, in_template).message


def test_with_several_set_points_the_starts_are_those_that_the_code_accepts():
    problem = polyjax.Problem(
        system={"A": np.eye(2) * 0.9, "B": np.eye(2) / 2},
        state={"lower": -1, "upper": 1},
        input={"lower": -1, "upper": 1},
        tracking={"C": np.eye(2), "lower": -0.3, "upper": 0.3},
    )
    result = polyjax.synthesize(problem.replace(QUIET))
    ends = np.array(re.findall(r"state \d +(\S+) to (\S+) +-1 to 1", result.summary()), float)
    assert ends.shape == (2, 2) and np.abs(ends).min() > 0.29 and "that controller_start accepts" in result.summary()
    assert result.law.start(ends.T, np.zeros((2, 2))).covered.all()


def test_the_shield_is_named_where_it_would_help():
    def names_it(result):
        return bool(re.search(r'Try +certificate.kind = "shield"', result.summary()))

    unstable = scalar_problem().replace({"certificate.kind": "closed-loop"})
    assert names_it(polyjax.certify(unstable, [([[0.0]], [0.0])]))
    assert not names_it(polyjax.certify(unstable, [([[-1.5]], [0.0])]))


def test_a_funnel_that_pays_for_its_weights_names_the_shield():
    """x+ = 2 x + u with |u| <= 1 can be held for |x| < 1."""
    problem = scalar_problem(cost={"Q": 5}, network={"hidden": []}).replace({"set.contraction": None})
    record = read_record(polyjax.synthesize(problem).certificate.to_dict())
    model, options = model_of(spec_of(problem)), spec_of(problem).options
    assert not after_run(record, model, options, NEVER)
    small = structs.replace(record, set=structs.replace(record.set, F=[[10.0], [-10.0]]))
    assert 8 <= float(re.search(r"holds (\S+) times", after_run(small, model, options, NEVER)[0])[1]) <= 10
    dear = structs.replace(record, cost=structs.replace(record.cost, ratio=1.3))
    assert not after_run(dear, model, options, NEVER)  # that a filter would cost less has not been tried


def test_a_terminal_gets_long_lines_folded_under_their_text():
    text = "Certified.\n\n  Set points  one two three four five\n" + " " * 16 + "a row   of a table   stays"
    assert folded(text, 32).split("\n")[2:] == [
        "  Set points  one two three four",
        " " * 14 + "five",
        text.split("\n")[-1],
    ]
