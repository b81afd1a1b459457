"""The rule in leaps, on a small law whose true figures are known in closed form.

The plant is `x+ = x/2 + k u + d`, and the law is `u = 1.5 target − y/2`. So x tends to `3 k target / (1 + k)`, with the
pole `(1 − k)/2`, and the load and the noise add at most `(0.01 + 0.002 k) / (1 − pole)`.
"""

import re

import numpy as np
import pytest
from rules import rejection, times

from polyjax._law.machines.recorder import record

HIGHEST = 3 * 0.52 / 1.52 + 0.01104 / 0.76
OFFSET = 1 - 3 * 0.48 / 1.48
SPREAD = OFFSET + 0.01096 / 0.74
LARGEST_INPUT = 1.5 + (HIGHEST + 0.004) / 2


def law(wait=8, first=None, ready=None, **results):
    """A move may begin `wait` samples after the last. `results` replace those of the same names."""

    def start(m, given):
        covered = (given["x"] >= -0.054001) & (given["x"] <= 0.054001)
        return {"target": first(given) if first else 0, "source": 0, "clock": wait, "age": 0, "covered": covered}

    def update(m, given):
        r, target = given["r"], given["target"]
        asked = m.mark("asked", m.clip("", m.where((r <= 1) | (r >= -1), r, target), -1, 1))
        test = m.mark("ready", ready(m, given) if ready else given["clock"] < 0.5)
        begins = m.mark("begin", test & (m.times(asked - target, asked - target) > 0))
        begin = begins[len(begins) - 1] if len(begins) > 1 else begins
        after = {
            "target": m.where((given["age"] < 0.5) | begin, asked, target),
            "source": m.where(begin, target, given["source"]),
            "clock": m.where(begin, wait - 1, m.larger(given["clock"] - 1, 0)),
            "age": m.smaller(given["age"] + 1, 1),
        }
        after["u"] = m.clip("", m.mark("watch", 1.5 * after["target"] - 0.5 * given["x"]), -3, 3)
        return after | {name: change(m, given, after) for name, change in results.items()}

    memory = [(name, 1) for name in ("target", "source", "clock", "age")]
    return record("float32", {"x": 1, "u": 1, "r": 1}, memory, start, update)


def certificate():
    problem = {
        "system": {"equations": ["x/2 + k*u"], "constants": {"k": {"lower": 0.48, "upper": 0.52, "rate": 0}}},
        "state": {"names": ["x"], "lower": [-1.05], "upper": [1.05]},
        "input": {"names": ["u"], "lower": [-2.05], "upper": [2.05]},
        "disturbance": {"E": [[[1.0]]], "lower": [-0.01], "upper": [0.01]},
        "noise": {"lower": [-0.004], "upper": [0.004]},
        "tracking": {"C": [[1.0]], "lower": [-1.0], "upper": [1.0]},
        "start": {"lower": [-0.05], "upper": [0.05]},
    }
    rests = {"centre": [[0.0]], "slopes": [[[1.0, 0.0]]], "root": [[[0.05]]]}
    proof = {
        "rule": "leaps",
        "start": [{"lower": [-0.05, 0.0], "upper": [0.05, 0.0]}],
        **{"first": 6, "move": 6, "dwell": 2, "horizon": 5},
        "leaps": {"first": [1, 2, 3], "move": [1, 2, 3], "dwell": [2], "horizon": [2, 3]},
        **{"parts": 1, "generators": 20, "held": ["target", "source"]},
        "spare": 0.05,
        "clocks": {"age": [1, 1], "clock": [0, 2]},
        "cuts": {"start": [1, 1], "set_points": [[-1.0, 1.0]], "constants": [[0.48, 0.52]]},
        "rests": rests | {"lower": [[-1.05, -1.05]], "upper": [[1.05, 1.05]]},
        "spread": [1.1 * SPREAD],
        "still": {"cuts": [2, 2, 2], "leaps": [2, 6], "arrived": 2, "steps": 8},
    }
    claims = {"settling": {"steps": 16, "band": [0.05]}, "tracking": {"offset": [1.1 * (OFFSET + 0.01 / 0.74)]}}
    return {"problem": problem, "program": law(), "proof": proof} | claims


def verdict(changes):
    return rejection("format_4/scheduled", certificate() | changes)


RATE = "problem.system.constants.k.rate"
JUMPING = {RATE: 1, "proof.cuts.constants": [[]], "proof.rests.slopes": [[[1.0]]]}
ROOMY = {"problem.state": {"names": ["x"]}, "problem.input": {"names": ["u"]}, "proof.spread": [0.06]}
ROOMY |= {"proof.rests.root": times(1.4), "proof.rests.lower": times(1.1), "proof.rests.upper": times(1.1)}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"proof.leaps": {"first": [1] * 6, "move": [1, 5], "dwell": [1, 1], "horizon": [1, 1, 3]}},
        {"proof.dwell": 5, "proof.leaps.dwell": [5], "proof.leaps.horizon": [5], "settling.steps": 19}
        | {"program": law(11), "proof.clocks.clock": [0, 5]},
        ROOMY | {RATE: 0.001},
        ROOMY | JUMPING,
    ],
)
def test_it_accepts(changes):
    assert verdict(changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.state.upper": [HIGHEST - 1e-4]}, "the limit on x"),
        ({"problem.state.norm": HIGHEST - 1e-4}, "the limit on state.norm"),
        ({"problem.state.G": [[-2.0]], "problem.state.g": [2 * HIGHEST - 1e-4]}, "row 1 of state.G"),
        ({"problem.input.lower": [1e-4 - LARGEST_INPUT]}, "the limit on u is not shown to hold in a move"),
        ({"problem.disturbance.upper": [0.03]}, "at rest"),
        ({"problem.system.equations": ["x/2 + k*u + 0*log(x + 0.5)"]}, "at rest"),
        ({"proof.spread": [SPREAD - 1e-4]}, "proof.spread is not shown"),
        ({"tracking.offset": [OFFSET + 0.01 / 0.74 - 1e-4]}, "the final distance is not shown"),
        ({"settling.band": [0.04]}, "settling.band is not shown"),
        ({"settling.steps": 15}, "the time to arrive is 16"),
        ({"proof.rests.root": [[[SPREAD - 1e-4]]]}, "its rest set"),
        ({"proof.rests.slopes": times(0.9)}, "at rest"),
        ({"proof.rests.upper.0.0": HIGHEST - 1e-4}, "its rest set"),
        ({"proof.rests.upper.0.1": 1.0}, "its rest set"),
        ({"proof.rests.lower": [[0.1, 0.1]], "proof.rests.upper": [[-0.1, -0.1]]}, "the rest sets do not fit"),
        ({"proof.clocks.clock": [0, 1]}, "its rest set from the start"),
        ({"proof.clocks.clock": [2, 0]}, "its rest set"),
        ({"proof.move": 2, "proof.leaps.move": [1, 1]}, "in a move"),
        ({"proof.first": 2, "proof.leaps.first": [1, 1]}, "from the start"),
        (ROOMY | JUMPING | {"problem.system.constants.k.upper": 0.6}, "at rest"),
        (ROOMY | {RATE: 0.04, "proof.rests.slopes": [[[1.0, 3.0]]], "proof.rests.centre": [[-1.5]]}, "at rest"),
    ],
)
def test_it_rejects_a_claim_that_is_false(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(changes))


def reading(m, given, _):
    return given["x"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"program": law(7)}, "does not wait between its moves"),
        ({"program": law(9), "proof.clocks.clock": [0, 3]}, "does not wait between its moves"),
        ({"program": law(11), "proof.clocks.clock": [0, 5], "proof.leaps.horizon": [5]}, "past the end of the dwell"),
        ({"program": law(ready=lambda m, given: given["clock"] + 0 * given["x"] < 0.5)}, "more than the time"),
        ({"program": law(ready=lambda m, given: given["clock"] < np.full(2, 0.5))}, "does not begin its moves"),
        ({"program": law(first=lambda given: given["x"] / 0)}, "does not start with a constant"),
        ({"program": law(age=reading)}, "a clock of the code depends on more than the time"),
        ({"program": law(source=reading)}, "changes what the proof holds"),
        ({"program": law(source=lambda m, given, _: given["target"])}, "changes what the proof holds"),
        ({"program": law(target=lambda m, given, _: given["target"])}, "does not take the set point as its target"),
        ({"program": law(u=lambda m, given, after: after["u"] + 0 * given["r"])}, "reads the set point elsewhere"),
        ({"program": law(u=lambda m, given, after: after["u"] + 0 * given["source"])}, "at rest"),
    ],
)
def test_it_rejects_code_that_behaves_otherwise(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proof.leaps.horizon": [2, 2]}, "do not add up"),
        ({"proof.leaps.horizon": [2, 0, 3]}, "leaps are malformed"),
        ({"proof.leaps.horizon": [2.0, 3]}, "leaps are malformed"),
        ({"proof.leaps.dwell": []}, "leaps are malformed"),
        ({"proof.leaps.move": [2, 4]}, "does not take the set point as its target"),
        ({"proof.still.leaps": [3, 5]}, "the leaps of the stills are malformed"),
        ({"proof.still.leaps": [2, 5]}, "the leaps of the stills are malformed"),
        ({"proof.clocks": {"age": 1, "clock": 2}}, "clocks are malformed"),
        ({"proof.clocks.age": [1, float("nan")]}, "clocks are malformed"),
        ({"proof.clocks": {"age": [1, 1], "hour": [0, 1]}}, "depends on more than the time"),
        ({"proof.held": ["target", "source", "age"]}, "names a part of the code twice"),
        ({"proof.held": ["target", "x"]}, "the code's memory does not have"),
        ({"proof.held": ["source"]}, "does not hold the code's target"),
        ({"proof.cuts.constants": [[]]}, "cells do not cover a range"),
        ({"proof.cuts.set_points": [[-1.0, 0.0, 1.0]]}, "rest sets do not fit"),
        ({"proof.rests.root": times(0.0)}, "a rest set is flat"),
        ({"proof.rests.root": times(float("nan"))}, "rest sets do not fit"),
        ({"proof.rests.lower": [[-2.0]], "proof.rests.upper": [[2.0]]}, "rest sets do not fit"),
        ({"program.update.marks": lambda marks: marks | {"watchit": marks["ready"]}}, "is not a number"),
    ],
)
def test_it_rejects_a_malformed_proof(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(changes))
