"""The rule of kind region, on a certificate that it must accept and on changes that it must not."""

import copy

import numpy as np
import pytest
from regions import pendulum
from rules import changed, times

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.region.membership import membership
from polyjax._verify import Rejected, check_certificate


def checked(changes):
    check_certificate(changed(copy.deepcopy(pendulum().certificate.to_dict()), changes), list)


def accepting(lower, upper):
    """A proof and a code that agree on this one rectangle."""
    table = membership(Bounds(np.array([lower], float), np.array([upper], float)))
    return {"proof.start": [{"lower": lower, "upper": upper}], "program.start": table, "set.volume": 0.0}


def test_it_accepts_the_certificate_and_a_smaller_table():
    checked(accepting([0.875, -0.125], [1.125, 0.125]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (accepting([2.5, 3.0], [2.75, 3.5]), "accepts a start that is not proved"),
        (accepting([-1.0, 3.5], [-0.875, 4.0]), "accepts a start that is not proved"),
        ({"proof.start": lambda boxes: boxes[1:]}, "not that of the proof's rectangles"),
        ({"problem.start.upper": [2.9, 3.9]}, r"not all of \[start\]"),
        ({"set.volume": times(1.001)}, "set.volume"),
        ({"settling.steps": lambda steps: steps - 1}, "later than settling.steps"),
        ({"settling.band": times(0.9)}, "settling.band"),
        ({"settling.final_distance": times(0.5)}, "settling.band"),
        ({"proof.core.0.steps": 1}, "box 1 of the core"),
        ({"proof.target.end": lambda end: [end[0] + 1, end[1]]}, "target's cells"),
        ({"proof.cubes.time": lambda all_times: [1] * len(all_times)}, "cells that arrive sooner"),
        ({"proof.cubes.steps": lambda steps: [min(count, 1) for count in steps]}, "cells that arrive sooner"),
        ({"proof.cubes.steps.0": -1}, "malformed"),
        ({"proof.cubes.stays": lambda stays: [0] * len(stays)}, "leaves its batch before"),
        ({"proof.cubes.batches": lambda sizes: sizes[:-1]}, "differ in length"),
        ({"proof.cubes.time": lambda all_times: all_times[1:]}, "differ in length"),
        ({"proof.grid.depth": 20}, "too many"),
        ({"problem.state.upper.1": 2.0}, "limits of speed"),
        ({"problem.output.upper": [1.8]}, "limits of output 1"),
        ({"problem.input.upper": [1.0]}, "limits of torque"),
        ({"problem.system.constants.k": [2.0, 3.1]}, "not shown"),
        ({"problem.disturbance.upper": [0.5]}, "not shown"),
        ({"problem.noise.upper": [0.2, 0.01]}, "not shown"),
        ({"problem.system.delay": 1}, "acts at once"),
        ({"weights.W0": times(2)}, "weights are not those of the program"),
    ],
)
def test_it_rejects(changes, message):
    with pytest.raises(Rejected, match=message):
        checked(changes)
