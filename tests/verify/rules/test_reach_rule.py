"""The rule of kind reach: a certificate that is changed to claim more is rejected."""

import numpy as np
import pytest
from reach_questions import CIRCLE, IDLE, asked, pendulum
from rules import changed, times

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.reach import cells_of
from polyjax._verify import Rejected, check_certificate


def check(result, changes):
    check_certificate(changed(result.certificate.to_dict(), changes), list)


def with_step(operation, place, change):
    """For the first step of this kind."""

    def edited(steps):
        step = next(step for step in steps if step[0] == operation)
        step[place] = change(step[place])
        return steps

    return edited


def test_it_accepts_the_truth_and_what_follows_from_it():
    check(pendulum(), {"problem.state.upper": times(2), "problem.reach.goals.0.first": 11})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.reach.goals.0.upper.0": 0.95}, "angle in goal 1 are not shown to hold at sample 10"),
        ({"problem.reach.goals.0.first": 8}, "angle in goal 1 are not shown to hold at sample 8"),
        ({"problem.reach.goals.0.last": 13}, "beyond the horizon"),
        ({"problem.reach.steps": 13}, "a box for each sample"),
        ({"problem.state.upper.0": 1.42}, "limits of angle are not shown to hold after sample 0"),
        ({"problem.input.lower": [-4.0]}, "limits of u are not shown"),
        ({"problem.start.upper.0": 1.5}, "not shown"),
        ({"problem.start.upper.0": 1.3}, "accepts states outside"),
        ({"problem.noise.lower.0": -0.003}, "accepts states outside"),
        ({"problem.disturbance.upper": [0.5]}, "not shown"),
        ({"problem.system.constants.g.upper": 3.0}, "not shown"),
        ({"problem.system.constants.drag": [0.1, 2.0]}, "not shown"),
        ({"problem.system.sampling_time": 0.05}, "not shown"),
        ({"problem.system.delay": 1}, "no delay"),
        ({"problem.input.rate": [0.1]}, "rate"),
        ({"program.update.steps": with_step("affine", 1, times(0.25))}, "not shown"),
        ({"program.start.steps": with_step("constant", 1, times(2))}, "accepts states outside"),
        ({"program.start.steps": with_step("&&", 0, lambda _: "||")}, "no test of a box"),
        ({"proof.splits": [-1]}, "not shown"),
        ({"proof.splits": lambda splits: splits[:-1]}, "leaves some of the starts out"),
        ({"proof.splits": lambda splits: [*splits, -1]}, "malformed"),
        ({"proof.splits": []}, "leaves some of the starts out"),
        ({"proof.splits.0": 3}, "malformed"),
        ({"proof.parts": 0}, "malformed"),
        ({"proof.states.upper.12.0": 0.7}, "proof.states is not shown"),
        ({"proof.between.upper.0.0": 1.41}, "proof.between is not shown"),
        ({"proof.inputs.lower.0.0": -4.0}, "proof.inputs is not shown"),
        ({"proof.start": []}, "other entries"),
        ({"settling": {"steps": 1, "band": [0.0, 0.0]}}, "no settling"),
    ],
)
def test_it_rejects(changes, message):
    with pytest.raises(Rejected, match=message):
        check(pendulum(), changes)


def test_a_goal_holds_between_its_samples():
    result = asked(CIRCLE, {"reach.goals": [{"lower": [-0.1, 0.8], "upper": [0.1, 1.1]}]}, IDLE)
    with pytest.raises(Rejected, match="after sample 1"):
        check(result, {"problem.reach.goals.0.first": 1})


def test_the_cells_of_a_tree():
    cells = cells_of(Bounds(np.array([[0.0, 0.0]]), np.array([[4.0, 2.0]])), [0, -1, 1, 0, -1, -1, -1])
    assert np.hstack(cells).tolist() == [[0, 0, 2, 2], [2, 0, 3, 1], [3, 0, 4, 1], [2, 1, 4, 2]]
