"""The rule on a grid, on the law of `test_leaps`, whose true figures are known in closed form."""

import re

import numpy as np
import pytest
from rules import changed, rejection, released, times
from test_leaps import HIGHEST, OFFSET, SPREAD, certificate, law

from polyjax._verify import Rejected, check_certificate

SAVED = "format_8/grid"
FINAL = OFFSET + 0.01 / 0.74
NODES = 3 * 2
RATE = "problem.system.constants.k.rate"


def on_a_grid(nodes=NODES):
    """At rest, u is near the target. The one sum of atoms is `k u`, and the state is x and the rest of the source."""
    tables = certificate()
    tables["problem"]["input"] |= {"lower": [-3.0], "upper": [3.0]}
    targets = np.repeat([-1.0, 0.0, 1.0], nodes // 3)[:, None]
    rests = {f"{name}_{side}": (targets + way).tolist() for name in ("factors", "clips") for side, way in SIDES}
    rests |= {"offsets": [[0.0]] * nodes, "amplitudes": [[1e-6, 4e-4, 1e-5, 1e-9]] * nodes}
    tables["proof"] = {
        "rule": "grid",
        "start": tables["proof"]["start"],
        **{"first": 6, "move": 6, "dwell": 6, "horizon": 14, "leaps": {"first": [1, 2, 3], "move": [1, 2, 3]}},
        **{"parts": 1, "generators": 20, "held": ["target", "source"], "clocks": ["age", "clock"]},
        "clips": [law(12)["update"]["results"]["u"]],
        "envelope": {"lower": [-2.0, -1.0], "upper": [2.0, 1.0]},
        "nodes": {"set_points": [[-1.0, 0.0, 1.0]], "constants": [[0.48, 0.52]], "start": [0]},
        "rests": rests | {"box": [[1e-4, 1e-4]] * nodes, "basis": [[1.0, 0.0], [0.0, 1.0]]},
        "spread": [1.05 * SPREAD],
        "still": {"cells": [1, 1], "finer": [4, 2], "leaps": [2, 2, 6], "arrived": 2, "steps": 10},
    }
    claims = {"settling": {"steps": 26, "band": [0.045]}, "tracking": {"offset": [1.02 * FINAL]}}
    return tables | {"program": law(12)} | claims


SIDES = ("lower", -0.05), ("upper", 0.05)
ROOMY = {"proof.spread": [0.08], "settling.band": [0.06], "problem.state.upper": [1.1], "problem.state.lower": [-1.1]}


def verdict(changes, nodes=NODES):
    return rejection("format_4/scheduled", on_a_grid(nodes) | changes)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"proof.leaps": {"first": [1] * 6, "move": [1, 5]}, "proof.nodes.start": [2], "proof.generators": 2},
        {"problem.state.upper": [HIGHEST + 1e-3]},
        ROOMY | {RATE: 0.001, "proof.rests.amplitudes": [[1e-6, 6e-4, 2e-4, 1e-9]] * NODES},
    ],
)
def test_it_accepts(changes):
    assert verdict(changes) is None


def test_a_constant_without_nodes_may_jump():
    jumping = ROOMY | {RATE: 1, "proof.nodes.constants": [[]], "proof.rests.amplitudes": [[1e-6, 1e-3, 1e-5, 1e-9]] * 3}
    wider = {f"proof.rests.factors_{side}": lambda rows, k=k: [[*row, k] for row in rows] for side, k in ENDS}
    assert verdict(jumping | wider, 3) is None


ENDS = ("lower", 0.48), ("upper", 0.52)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.state.upper": [HIGHEST - 1e-5]}, "the limit on x"),
        ({"problem.state.G": [[-2.0]], "problem.state.g": [2 * HIGHEST - 1e-5]}, "row 1 of state.G"),
        ({"problem.output": {"C": [[0.0]], "D": [[1.0]], "lower": [-3.0], "upper": [1.9]}}, "output 1 .* in a move"),
        ({"problem.input.lower": [-2.4]}, "the limits of its inputs"),
        ({"problem.input.rate": [1.0]}, "."),
        ({"problem.start.upper": [0.06]}, "does not cover all of the starts"),
        ({"problem.disturbance.upper": [0.03]}, "the limit on x"),
        ({"problem.system.equations": ["x/2 + k*u + 0*log(x + 0.5)"]}, "."),
        ({RATE: 0.02}, "all that its lines miss at rest"),
        ({"proof.spread": [SPREAD - 1e-5]}, "proof.spread is not shown"),
        ({"tracking.offset": [FINAL - 1e-5]}, "the final distance is not shown"),
        ({"settling.band": [0.04]}, "settling.band is not shown"),
        ({"settling.steps": 25}, "the time to arrive is 26"),
        ({"proof.rests.amplitudes": [[1e-6, 1e-4, 1e-5, 1e-9]] * NODES}, "all that its lines miss at rest"),
        ({"proof.rests.amplitudes": [[1e-6, 4e-4, 1e-9, 1e-9]] * NODES}, "all that its lines miss at rest"),
        ({"proof.rests.offsets": [[0.001]] * NODES}, "all that its lines miss at rest"),
        ({"proof.rests.box": times(0.01)}, "in its rest set"),
        ({"proof.horizon": 7, "problem.system.equations": ["x*1.3 + k*u"]}, "."),
        ({"proof.move": 2, "proof.leaps.move": [1, 1]}, "does not wait"),
        ({"proof.dwell": 7}, "does not wait"),
        ({"proof.dwell": 5}, "does not wait"),
        ({"proof.envelope.upper.0": 1.0}, "the limit on the envelope"),
        ({"proof.clips": [], "proof.envelope.upper.0": 9.0}, "."),
    ],
)
def test_it_rejects_a_claim_that_is_false_or_not_shown(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(changes))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proof.nodes.set_points": [[-1.0, 0.0, 0.9]]}, "do not span"),
        ({"proof.nodes.set_points": [[-1.0, 1.5, 1.0]]}, "do not span"),
        ({"proof.nodes.set_points": [[]]}, "do not span"),
        ({"proof.nodes.constants": [[0.49, 0.52]]}, "do not span"),
        ({"proof.nodes.start": [-1]}, "counts of cells"),
        ({"proof.still.finer": [4, 2.5]}, "counts of cells"),
        ({"problem.system.constants.k": {"lower": 0.48, "upper": 0.52}}, "a constant that may jump"),
        ({"proof.rests.box.0.0": -1e-4}, "does not fit"),
        ({"proof.rests.offsets.0.0": float("nan")}, "does not fit"),
        ({"proof.rests.basis": [[1.0, 1.0], [1.0, 1.0]]}, "rest set"),
        ({"proof.held": ["target"]}, "target and source"),
        ({"proof.clips": [0]}, "no clip"),
        ({"proof.leaps.move": [2, 1, 3]}, "does not wait"),
        ({"proof.first": 7}, "do not add up"),
        ({"proof.horizon": 6}, "malformed"),
        ({"problem.state.norm": 2.0}, "no round limit"),
        ({"proof.tight": True}, "does not fit"),
    ],
)
def test_it_rejects_a_proof_that_is_malformed(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(changes))


@pytest.mark.parametrize(
    "results",
    [
        {"target": lambda m, given, after: after["target"] * 0.999},
        {"source": lambda m, given, after: given["x"]},
    ],
)
def test_the_code_must_keep_its_target_and_source(results):
    program = law(12, **results)
    assert "keep its target" in verdict({"program": program, "proof.clips": [program["update"]["results"]["u"]]})


def test_an_older_format_has_no_such_proof():
    with pytest.raises(Rejected, match="format 7 has no proof on a grid"):
        check_certificate(changed(released(SAVED)[0], {"format": 7}), lambda *_: [])
