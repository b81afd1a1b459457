"""The rule for an invariant set on cells, on certificates that it must accept and on changes that it must not."""

import copy
import re

import pytest
from rules import changed, times
from varying import designed, heated, jumping, sweeping

from polyjax._verify import Rejected, check_certificate

LEAVES = "not shown to be invariant"


def rejection(family, changes):
    try:
        check_certificate(changed(copy.deepcopy(designed(family)[2]), changes), lambda *_: [])
    except Rejected as error:
        return str(error)
    return None


def with_step(name, replace):
    """Changes the step of a function of the listing that has this mark, or gives this result."""

    def edited(function):
        k = (function["results"] | function["marks"])[name]
        function["steps"][k] = replace(function["steps"][k], function["steps"])
        return function

    return edited


def lenient(function):
    """The test of a start also passes if a level is huge."""
    steps, results = function["steps"], function["results"]
    level = steps[steps[results["covered"]][2]][1]
    k = len(steps)
    steps += [["constant", [2.0**60]], ["<", k, level], ["||", results["covered"], k + 1]]
    return function | {"results": results | {"covered": k + 2}}


def faster(constant):
    return constant | {"rate": 1e3}


def test_it_accepts_a_weaker_claim():
    assert rejection(heated, {"problem.state.upper": [2.0], "settling.steps": 10**6}) is None


@pytest.mark.parametrize(
    ("family", "changes", "message"),
    [
        (jumping, {"problem.state.upper": [3.0, 10.0]}, "the limit on state 1"),
        (jumping, {"problem.input.upper": [3.9]}, "the limit on input 1"),
        (jumping, {"problem.state.G": [[1.0, 1.0]], "problem.state.g": [5.0]}, "the limit on row 1"),
        (jumping, {"problem.system.B": times(0.8)}, LEAVES),
        (jumping, {"proof.cuts": []}, LEAVES),
        (jumping, {"proof.box.upper.1": times(0.9)}, "a start is not shown"),
        (jumping, {"proof.invariant.rows": lambda rows: [rows[0][:1]]}, f"a start is not shown|{LEAVES}"),
        (jumping, {"proof.gated": False}, "does not accept all of the starts"),
        (jumping, {"problem.noise": {"lower": [-0.1, -0.1], "upper": [0.1, 0.1]}}, "cannot stand for the starts"),
        (jumping, {"problem.system.parameters.0.upper": 3.0}, "do not cover a range"),
        (
            jumping,
            {"program.start": with_step("levels", lambda step, _: [step[0], times(0.5)(step[1]), *step[2:]])},
            "a start is not shown",
        ),
        (
            jumping,
            {"program.start": with_step("covered", lambda step, _: ["&&", step[1], step[1]])},
            "accepts a start that fails its test",
        ),
        (jumping, {"program.start": lenient}, "accepts a"),
        (jumping, {"proof.cuts.0.axes": lambda axes: axes + [-1]}, "cuts are malformed"),
        (jumping, {"proof.cuts.0.at.0": float("nan")}, "cuts are malformed"),
        (jumping, {"proof.arrival.level": 0.9}, "begin below its level"),
        (jumping, {"proof.arrival.stages.0.rate": 0.3}, "gauge is not shown to fall"),
        (jumping, {"proof.arrival.stages.0.rate": 1.0}, "malformed"),
        (jumping, {"proof.arrival.stages.0.floor": 1e-9}, "gauge is not shown to fall"),
        (jumping, {"settling.steps": lambda count: count - 1}, "the time to arrive is"),
        (jumping, {"proof.gauge.rows": times(float("nan"))}, "does not fit the loop"),
        (sweeping, {"problem.system.constants.v": faster}, LEAVES),
        (sweeping, {"problem.input.rate": [0.05]}, "the limit on the rate of u"),
        (sweeping, {"problem.disturbance.E": times(8)}, LEAVES),
        (sweeping, {"proof.invariant.rows": times(1.5)}, "a start is not shown"),
        (sweeping, {"proof.invariant.rows.3.0.3": 0.1}, "may vary only with the slabs"),
        (sweeping, {"proof.invariant.edges.0": lambda edges: [edges[0], *edges[-2:0:-1], edges[-1]]}, "out of order"),
        (sweeping, {"problem.start.upper": [0.0, 0.5]}, "does not cover all of the starts"),
        (sweeping, {"proof.held": lambda names: [*names, "previous"], "problem.input.rate": [0.05]}, "rate of u"),
        (heated, {"problem.sensor.noise": [0.5]}, "starts|invariant set"),
        (heated, {"proof.held": lambda names: [*names, "integral"]}, "malformed|does not fit"),
        (heated, {"program.update": with_step("queue", lambda step, _: ["join", step[2], step[1]])}, "queue is not"),
        (heated, {"program.update": with_step("asked", lambda step, _: ["max", *step[1:]])}, "does not clamp"),
        (heated, {"proof.arrival.stages.1.steps": 1}, "is not shown"),
        (heated, {"settling.band": times(0.9)}, "settling.band is not shown"),
        (heated, {"tracking.offset": times(0.9)}, "the final distance is not shown"),
        (heated, {"tracking.error": [0.1]}, "does not fit its problem or its kind"),
    ],
)
def test_it_rejects(family, changes, message):
    assert re.search(message, rejection(family, changes) or "accepted")
