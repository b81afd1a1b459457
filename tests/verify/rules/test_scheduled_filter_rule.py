"""The rule for a safety filter around a scheduled law, on changes that it must accept and must not."""

import pytest
from rules import changed, rejection, released, times

from polyjax._verify import Rejected, check_certificate

SAVED = "format_6/scheduled_filter"
LEAVES = "not shown to be invariant"
FALLS = "the gauge is not shown to fall"


def with_constant(old, new):
    def edited(function):
        (step,) = (step for step in function["steps"] if step[0] == "constant" and step[1] == pytest.approx([old]))
        step[1] = [new]
        return function

    return edited


def lenient(function):
    """The input that is tried may be far beyond its limit."""
    steps = function["steps"]
    test = next(step for step in steps if step[:2] == ["<=", function["marks"]["tried"]])
    test[2] = steps.index(["constant", [32]])
    return function


def either(function):
    """One half of the test is enough."""
    function["steps"][function["marks"]["passed"]][0] = "||"
    return function


def untested(function):
    """The input that is sent is the wanted one, and not the one that was tested."""
    steps = function["steps"]
    steps[function["results"]["u"]][2] = steps.index(["given", "wanted"])
    return function


def always_tried(function):
    function["steps"][function["results"]["u"]][3] = function["marks"]["tried"]
    return function


def never_older(program):
    for function in (program["update"], program["filter"]):
        function["results"]["age"] = function["steps"].index(["given", "age"])
    return program


def restless(program):
    """Each state starts the ceiling again, unless it is at rest."""
    for function in (program["update"], program["filter"]):
        steps = function["steps"]
        near = next(step for step in steps if step[0] == "constant" and step[1] == pytest.approx([0.43] * 2, rel=0.03))
        near[1] = [2.0**-10] * 2
    return program


def lowest_top(function):
    steps = function["steps"]
    tops = [step for step in steps if step[0] == "constant" and len(step[1]) == 1 and 0.05 < step[1][0] < 0.15]
    tops[-1][1] = [0.25]
    return function


def test_it_accepts_a_weaker_claim():
    assert rejection(SAVED, {"settling.steps": 10**6, "program.filter": with_constant(0.98, 0.5)}) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"program.filter": with_constant(0.98, 1.015625)}, LEAVES),
        ({"program.filter": lenient}, "the limit on u"),
        ({"program.filter": either}, "does not test that its input is within bounds"),
        ({"program.filter": untested}, "not shown"),
        ({"program.filter": always_tried}, "does not fall back on the safe law"),
        ({"program.filter": lowest_top}, FALLS),
        ({"program": never_older}, "does not count its age"),
        ({"program": restless}, "can start again within the band"),
        ({"proof.filter.ceiling.ages": [0, 64]}, FALLS),
        ({"proof.filter.ceiling.ages": [32, 90]}, "the time to arrive behind the filter is 244"),
        ({"settling.steps": 191}, "the time to arrive behind the filter is 192"),
        ({"settling.band": times(0.9)}, "settling.band is not shown"),
    ],
)
def test_it_rejects(changes, message):
    assert message in rejection(SAVED, changes)


@pytest.mark.parametrize("changes", [{"kind": "scheduled"}, {"proof.rule": "invariant"}, {"proof.rule": "leaps"}])
def test_no_other_rule_passes_a_listing_with_a_filter(changes):
    with pytest.raises(Rejected, match="does not fit its problem or its kind"):
        check_certificate(changed(released(SAVED)[0], changes), lambda *_: [])
