"""The rule for a set point that moves, on a certificate that it must accept and on changes that it must not."""

import copy
import re

import pytest
from moving import drawn, hanging, sliding
from rules import changed, times

import polyjax
from polyjax._certificate.codec import as_table
from polyjax._deadline import NEVER
from polyjax._motion.design import design_motion
from polyjax._problem.problem import spec_of
from polyjax._verify import Rejected, check_certificate

UNBOUNDED = "not shown to stay within the proof's bounds"


@pytest.fixture(scope="module")
def rejection():
    specs = {family: spec_of(polyjax.Problem(**drawn(family).tables)) for family in (sliding, hanging)}
    certificates = {family: as_table(design_motion(spec, NEVER)) for family, spec in specs.items()}

    def found(family, changes):
        try:
            check_certificate(changed(copy.deepcopy(certificates[family]), changes), lambda *_: [])
        except Rejected as error:
            return str(error)
        return None

    return found


def fewer(count):
    return count - 1


def with_step(find, replace):
    """Changes the last step of a function of the listing that `find` accepts."""

    def edited(function):
        k = max(k for k, step in enumerate(function["steps"]) if find(step))
        function["steps"][k] = replace(function["steps"][k], function)
        return function

    return edited


def from_the_set_point(step, function):
    return [step[0], step[1], function["steps"].index(["given", "r"])]


def keeping(name, mark):
    return lambda function: function | {"results": function["results"] | {name: function["marks"][mark]}}


def at_half_the_pace(start):
    pace = start["steps"][start["results"]["clock"]]
    pace[1:3] = times(0.5)(pace[1:3])
    return start


def accepting_huge_readings(start):
    steps, k = start["steps"], len(start["steps"])
    steps += [
        ["constant", [2.0**60]],
        ["<", k, steps.index(["given", "x"])],
        ["||", start["results"]["covered"], k + 1],
    ]
    start["results"]["covered"] = k + 2
    return start


def test_bounds_that_hold_nothing_do_not_prove_an_unstable_loop(rejection):
    """Their negative size would make every sum empty, and so within them."""

    def emptied(bounds):
        return [[[side, *cell[1:]] for cell in cells] for side, cells in zip((1e16, -1e16), bounds)]

    unstable = {"problem.system.equations.1": "-k*u", "proof.horizon": 80, "proof.stages": 1}
    patient = {"proof.following": 10**5, "settling.steps": 10**5}
    assert "bounds do not fit" in rejection(sliding, unstable | patient | {"proof.bounds": emptied})


def test_it_accepts_a_weaker_claim(rejection):
    milder = {"problem.tracking.speed": times(0.9), "problem.state.upper": times(2), "tracking.error": times(2)}
    assert rejection(sliding, milder | {"proof.following": 10**5}) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tracking.error": times(0.97)}, "tracking.error is not shown"),
        ({"tracking.offset": times(0.97)}, "tracking.offset is not shown"),
        ({"settling.band": times(0.97)}, "settling.band is not shown"),
        ({"settling.steps": fewer}, "the time to catch up"),
        ({"proof.following": fewer}, "the time to catch up"),
        ({"problem.tracking.speed": times(1.04)}, "the time to catch up|to catch up with|to keep up"),
        ({"problem.tracking.speed": times(30)}, "not shown to keep up"),
        ({"problem.tracking.acceleration": times(1.2)}, "not shown to keep up"),
        ({"problem.tracking.acceleration": [-1.0]}, "motion are malformed"),
        ({"problem.tracking.upper": [1.05]}, "generator is malformed"),
        ({"problem.tracking.upper": [0.5]}, "generator is not the one of the proof"),
        ({"problem.state.upper": [1.001, 2]}, "the limit on p is not shown"),
        ({"problem.state.lower": [-1.1, -0.8]}, "the limit on v is not shown"),
        ({"problem.sensor.noise": times(0.5)}, "accepts a reading that contradicts"),
        ({"problem.system.equations.1": "k*u - v - 0.2*sign(v)"}, UNBOUNDED),
        ({"problem.system.constants.k.lower": 5.0}, UNBOUNDED),
        ({"problem.system.constants.k.rate": 0.1}, "cuts the range of a constant that may change"),
        ({"problem.start.upper": [1.0, 0.1]}, "does not cover all of the starts"),
        ({"problem.start.upper": [1.0, 0.5], "proof.start.0.upper.1": 0.5}, UNBOUNDED),
        ({"proof.bounds": times(0.9)}, UNBOUNDED),
        ({"proof.bounds.0.0.0": float("nan")}, "bounds do not fit"),
        ({"proof.anchor": times(0.9)}, UNBOUNDED),
        ({"proof.anchor": lambda cells: cells[1:]}, "anchors do not fit"),
        ({"proof.horizon": 2}, UNBOUNDED),
        ({"proof.horizon": 900_000}, "sums are too long"),
        ({"proof.stages": 0}, "malformed"),
        ({"settling.steps": float("nan")}, "count of samples is malformed"),
        ({"proof.start.0.lower.2": 1.0, "proof.start.0.upper.2": -1.0}, "box of starts is malformed"),
        ({"program.start": accepting_huge_readings}, "accepts a reading that contradicts"),
        ({"proof.first": 1}, "lead-in is not as long as the proof says"),
        ({"proof.generator.change": times(0.5)}, "not shown to brake in time"),
        ({"proof.generator.change": times(2.0)}, "generator is not the one of the proof"),
        ({"proof.generator.chase.1": times(2.0)}, "generator is malformed"),
        ({"proof.rule": "other"}, "not known to this checker"),
        ({"program.update": keeping("clock", "target")}, "does not keep the results of its reference generator"),
        ({"program.update": keeping("u", "speed")}, "does not limit its input as the proof"),
        ({"program.update": with_step(lambda step: step[0] == "+", from_the_set_point)}, "cannot be followed"),
        (
            {
                "program.update": with_step(
                    lambda step: step == ["constant", [1.1999999284744263]], lambda *_: ["constant", [0.25]]
                )
            },
            f"{UNBOUNDED}|clear",
        ),
    ],
)
def test_it_rejects(rejection, changes, message):
    assert re.search(message, rejection(sliding, changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.state.lower": [-0.04, -3]}, "the limit on p is not shown to hold from the start"),
        ({"proof.first": fewer}, "lead-in is not as long|does not keep the results"),
        ({"proof.first": 0}, "lead-in is not as long|does not keep the results"),
        ({"problem.disturbance.upper": [0.3]}, UNBOUNDED),
        ({"problem.noise.lower": [-0.001, -0.05]}, "does not accept all of the starts"),
        ({"proof.slices": [1]}, UNBOUNDED),
        ({"program.start": at_half_the_pace}, "begin at rest and in its range"),
    ],
)
def test_it_rejects_with_a_lead_in(rejection, changes, message):
    assert re.search(message, rejection(hanging, changes))
