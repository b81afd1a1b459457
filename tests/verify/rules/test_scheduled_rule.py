"""The rule of kind scheduled, on a saved certificate that it must accept and on changes that it must not."""

import re

import pytest
from rules import rejection, times

SAVED = "format_4/scheduled"


def fewer(count):
    return count - 1


def shifted(amount):
    return lambda rows: [[row[0] + amount, *row[1:]] for row in rows]


def test_it_accepts_a_weaker_claim():
    assert rejection(SAVED, {"problem.state.upper": [2.0], "settling.steps": 500}) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.state.upper": [1.005]}, "the limit on x is not shown to hold"),
        ({"problem.input.lower": [-0.75]}, "the limit on u is not shown to hold"),
        ({"problem.input.rate": [0.1]}, "the limit on the rate of u"),
        ({"problem.state.norm": 1.005}, "the limit on state.norm"),
        ({"problem.input.norm": 0.75}, "the limit on input.norm"),
        ({"problem.noise.upper": [0.2]}, "does not accept all of the starts|at rest"),
        ({"problem.disturbance.upper": [0.2]}, "at rest"),
        ({"problem.system.equations": ["0.8*x + 0.05*sin(x) + k*u"]}, "at rest"),
        ({"problem.system.constants.k.lower": 0.3}, "cells do not cover a range"),
        ({"problem.system.constants.k.rate": 0.1}, "rest sets do not fit"),
        ({"problem.tracking.upper": [1.1]}, "cells do not cover a range"),
        ({"problem.start.upper": [0.06]}, "does not cover all of the starts"),
        ({"problem.start.upper": [0.0], "proof.start.0.upper.0": 0.0}, "accepts a reading that contradicts"),
        ({"proof.start.0.upper.0": 0.5}, "does not accept all of the starts"),
        ({"proof.dwell": fewer}, "does not wait between its moves as long as the proof says"),
        ({"proof.dwell": lambda count: count + 1}, "does not wait between its moves as long as the proof says"),
        ({"proof.move": 2}, "in a move"),
        ({"proof.first": 2}, "from the start"),
        ({"proof.horizon": 1}, "out of order"),
        ({"proof.horizon": 0}, "malformed"),
        ({"proof.rests.root": times(0.1)}, "not shown to be in its rest set"),
        ({"proof.rests.root": times(0.0)}, "a rest set is flat"),
        ({"proof.rests.centre": shifted(0.5)}, "not shown to be in its rest set"),
        ({"proof.rests.centre.0.0": float("nan")}, "rest sets do not fit"),
        ({"proof.rests.lower": shifted(0.3)}, "not shown|empty"),
        ({"proof.rests.centre": lambda cells: cells[1:]}, "rest sets do not fit"),
        ({"proof.cuts.set_points.0": lambda edges: edges[1:]}, "cells do not cover a range"),
        ({"proof.held": lambda names: [name for name in names if name != "target"]}, "does not hold the code's target"),
        ({"program.update.marks": lambda marks: marks | {"begin": marks["ready"]}}, "does not begin its moves"),
        ({"proof.spread": times(0.5)}, "proof.spread is not shown"),
        ({"settling.steps": fewer}, "the time to arrive is"),
        ({"proof.still.arrived": 1}, "settling.band is not shown"),
        ({"tracking.offset": times(0.5)}, "the final distance is not shown"),
        ({"tracking.error": [0.1]}, "does not fit its problem or its kind"),
    ],
)
def test_it_rejects(changes, message):
    assert re.search(f"^scheduled: .*({message})", rejection(SAVED, changes))
