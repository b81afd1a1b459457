"""The rule for a safety filter around a scheduled law, on changes that it must accept and must not."""

import numpy as np
import pytest
from rules import changed, rejection, released, times
from support import ROOT

import polyjax
from polyjax._law.machines.recorder import record
from polyjax._verify import Rejected, check_certificate, check_files, seal
from polyjax._verify.promise import guarantee
from polyjax._verify.rules.case import Case
from polyjax._verify.rules.scheduled_filter import scheduled_filter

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


def test_the_header_does_not_promise_that_any_wanted_input_gets_through():
    """A filter whose test always fails keeps every claim."""
    changes = {"program.filter": with_constant(0.98, -1000)}
    assert rejection(SAVED, changes) is None
    assert "How near it gets is not proved" in " ".join(guarantee(changed(released(SAVED)[0], changes)))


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


def check_clamp(lowest):
    """For `x+ = x/2 + u/10` on [−1, 1], whose input is the set point. `lowest` gives the filter's lower limit on it."""
    box = {"lower": -1, "upper": 1}
    tables = {"state": box, "input": box, "tracking": {"C": [[1]], "lower": 0, "upper": 0.125}}
    problem = polyjax.Problem(system={"A": [[0.5]], "B": [[0.1]]}, certificate={"kind": "scheduled"}, **tables)

    def clamped(m, given, lower):
        r = m.where((given["r"] <= 0.125) | (given["r"] >= lower), given["r"], given["target"])
        return m.clip("asked", r, lower, 0.125)

    def start(m, given):
        return {"target": np.zeros(1), "share": np.ones(1), "covered": (given["x"] <= 1e-20) & (given["x"] >= -1e-20)}

    def update(m, given):
        asked = m.mark("asked", clamped(m, given, 0))
        return {"u": asked, "target": asked, "share": np.ones(1)}

    def filter_(m, given):
        tried = m.mark("tried", given["wanted"] + 0.5)
        passed = m.mark("passed", (tried >= -9) & (tried <= 9))
        asked = m.mark("asked", clamped(m, given, lowest(given)))
        sent = m.where(passed, asked, clamped(m, given, 0))
        return {"u": sent, "target": asked if asked.data == clamped(m, given, 0).data else sent, "share": np.ones(1)}

    interval = {"rows": [[[1, 0, 0], [-1, 0, 0]]], "round": False, "edges": [[0, 0.125]]}
    proof = {"rule": "filter", "filter": {"cuts": []}, "cuts": [], "parts": 1, "held": ["target", "share"]}
    proof |= {"start": [{"lower": [0, 0], "upper": [0, 0]}], "gated": False}
    proof |= {"box": {"lower": [-1], "upper": [1]}, "invariant": interval, "gauge": interval}
    proof["arrival"] = {"level": 1.01, "arrived": 1, "stages": [{"rate": 0.6, "floor": 1, "steps": 1, "cuts": []}]}
    program = record("float32", dict.fromkeys("xur", 1), [("target", 1), ("share", 1)], start, update, filter_)
    certificate = {"problem": problem.to_dict(), "program": program, "proof": proof, "weights": {}, "hidden": []}
    certificate |= {"set": {}, "settling": {"steps": 1, "band": [2]}, "tracking": {"offset": [2]}}
    scheduled_filter(Case(certificate, lambda *_: [], lambda: None))


def test_the_wanted_input_is_no_limit_of_the_set_point():
    """In place of the lower limit 0, it would let a set point of −5 through as the input."""
    check_clamp(lambda given: 0)
    with pytest.raises(Rejected, match="does not clamp the set point as the safe law does"):
        check_clamp(lambda given: given["wanted"])


def test_the_c_sends_the_very_input_that_it_has_tested():
    """Here a NaN reaches a minimum. Written in two ways, it is 1.5 where it is tested, and a NaN where it is sent."""
    certificate = released(SAVED)[0]
    files = {name: (ROOT / "tests/data" / SAVED / name).read_text() for name in ("controller.c", "controller.h")}
    sealed = seal(certificate)
    steps = certificate["program"]["filter"]["steps"]
    wanted, tried = steps.index(["given", "wanted"]), steps[certificate["program"]["filter"]["marks"]["tried"]]
    upper = steps.index(["constant", [1.5]])
    steps[tried[3]] = ["min", wanted, upper]
    files = {name: text.replace(sealed, seal(certificate)) for name, text in files.items()}
    once = files["controller.c"].replace("0x1.c6bf52p+49f", "(wanted[0] < 0x1.8p+0f ? wanted[0] : 0x1.8p+0f)")
    again = once.split("const float tried_106 = ")[1].split(";")[0]
    again = again.replace("< 0x1.8p+0f ? wanted[0] : 0x1.8p+0f", "> 0x1.8p+0f ? 0x1.8p+0f : wanted[0]")
    twice = once.replace("test_314 ? tried_106", f"test_314 ? ({again})")
    check_files(certificate, {"controller.h": files["controller.h"].encode(), "controller.c": once.encode()})
    with pytest.raises(Rejected, match="computes twice"):
        check_files(certificate, {"controller.h": files["controller.h"].encode(), "controller.c": twice.encode()})
