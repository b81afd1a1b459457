"""Tight leaps, and a limit on the input's rate that is shown through a command, on the small law of `test_leaps`."""

import re

import numpy as np
import pytest
from rules import rejection, released
from test_leaps import HIGHEST, JUMPING, LARGEST_INPUT, OFFSET, RATE, ROOMY, SPREAD, verdict

from polyjax._law.machines.recorder import record
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.monomials import Monomials
from polyjax._trusted.follow.octagons import _Paired

TIGHT = {"proof.tight": True}
DRIFTING = ROOMY | {RATE: 0.001}


@pytest.mark.parametrize("changes", [{}, DRIFTING, ROOMY | JUMPING])
def test_it_accepts_tight_leaps(changes):
    assert verdict(TIGHT | changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"proof.tight": 1}, "proof.tight is malformed"),
        ({"problem.state.upper": [HIGHEST - 1e-4]}, "the limit on x"),
        ({"problem.input.lower": [1e-4 - LARGEST_INPUT]}, "the limit on u"),
        ({"proof.spread": [SPREAD - 1e-4]}, "proof.spread is not shown"),
        ({"tracking.offset": [OFFSET + 0.01 / 0.74 - 1e-4]}, "the final distance is not shown"),
        (DRIFTING | {"problem.state": {"names": ["x"], "upper": [HIGHEST - 1e-4]}}, "the limit on x"),
        (DRIFTING | {"proof.spread": [SPREAD - 1e-4]}, "proof.spread is not shown"),
        (ROOMY | {RATE: 0.04, "proof.rests.slopes": [[[1.0, 3.0]]], "proof.rests.centre": [[-1.5]]}, "at rest"),
    ],
)
def test_tight_leaps_reject_a_claim_that_is_false(changes, message):
    assert re.search(f"^scheduled: .*({message})", verdict(TIGHT | changes))


@pytest.mark.parametrize("most", [0.7, 0.8, 0.9, 1.3])
def test_a_product_keeps_its_monomial_where_an_octagon_decides_its_remainder(most):
    """The factors are p + 0.3 ε and q + 0.3 η, within `most`. With ε = η = 0, their product is p q."""
    like = Monomials(2, ((0, 1),))
    symbols = _Paired(like, np.eye(2)[None] / 2, np.array([[[0.5, 0.01], [0.01, 0.5]]]))
    generators = np.hstack([np.eye(2, like.pinned), 0.3 * np.eye(2)])[None]
    zero = np.zeros((1, 2))
    v = symbols.form(zero, generators, zero).known(Bounds(zero - most, zero + most))
    found, p = symbols.product(v[:1], v[1:]), min(most, 1)
    assert abs(p * p - found.centre - found.generators[0, 0, :3] @ [p, p, p * p]) <= found.error


def commanded(first=lambda given: given["u"], limit=2, last=lambda m, v: v):
    """The command goes half of its way to 0.8 in each sample. So from zero, its largest change is 0.4."""

    def start(m, given):
        covered = (given["x"] >= -0.05001) & (given["x"] <= 0.05001) & (given["u"] >= 0) & (given["u"] <= 0)
        return {"command": first(given), "age": 0, "covered": covered}

    def update(m, given):
        command = given["command"] + 0.5 * (0.8 - given["command"])
        u = last(m, m.smaller(m.larger(command, limit - 4), limit))
        return {"command": command, "age": m.smaller(given["age"] + 1, 1), "u": u}

    return record("float32", {"x": 1, "u": 1}, [("command", 1), ("age", 1)], start, update)


def rated(program, rate):
    """The verdict on `x+ = x/2 + u/100`, whose state stays small whatever the input is."""
    problem = {
        "system": {"equations": ["x/2 + u/100"]},
        "state": {"names": ["x"]},
        "input": {"names": ["u"], "lower": [-9.0], "upper": [9.0], "rate": [rate]},
        "start": {"lower": [-0.05], "upper": [0.05]},
    }
    rests = {"centre": [[0.0, 0.0, 0.8]], "slopes": [[[], [], []]], "root": [np.diag([0.5, 8, 0.1]).tolist()]}
    proof = {
        "rule": "leaps",
        "start": [{"lower": [-0.05, 0.0], "upper": [0.05, 0.0]}],
        **{"first": 5, "horizon": 2, "leaps": {"first": [1, 4], "horizon": [2]}},
        **{"parts": 1, "generators": 20, "held": [], "spare": 0.05, "clocks": {"age": [1, 1]}},
        "cuts": {"start": [1, 1], "set_points": [], "constants": []},
        "rests": rests | {"lower": [[-9.0] * 3], "upper": [[9.0] * 3]},
        "spread": [1.0],
        "still": {"cuts": [], "leaps": [1], "arrived": 1, "steps": 1},
    }
    claims = {"settling": {"steps": 6, "band": [1.0], "final_distance": [1.0]}, "tracking": None}
    return rejection("format_4/scheduled", {"problem": problem, "program": program, "proof": proof} | claims)


@pytest.mark.parametrize("limit", [2, 0.5])
def test_a_command_keeps_the_rate(limit):
    assert rated(commanded(limit=limit), 0.42) is None


@pytest.mark.parametrize(
    ("program", "rate"),
    [
        (commanded(), 0.399),
        (commanded(first=lambda _: 0.8), 0.42),  # it stands still, but the input jumps to it
        (commanded(limit=5), 0.9),  # the first input is the lower limit, 1
        (commanded(limit=-1), 0.9),
        (commanded(last=lambda m, v: 2 * v), 0.79),
        (commanded(last=lambda m, v: m.larger(v, 3 * v)), 1.19),
    ],
)
def test_a_command_does_not_hide_a_fast_input(program, rate):
    assert re.search("the rate of u|first command", rated(program, rate))


def filtered(sent):
    """Two fields fade, from the input before the start and from 0.9. The safe input is a clip of the first."""

    def start(m, given):
        covered = (given["x"] >= -0.05001) & (given["x"] <= 0.05001) & (given["u"] >= 0) & (given["u"] <= 0)
        return {"command": given["u"], "other": 0.9, "share": 0, "covered": covered}

    def update(m, given):
        after = {"command": 0.9 * given["command"], "other": 0.9 * given["other"], "share": given["share"]}
        return after | {"u": m.clip("", after["command"], -2, 2)}

    def filter_(m, given):
        after, tried = update(m, given), m.mark("tried", given["wanted"])
        passed = m.mark("passed", (tried >= -1) & (tried <= 1))
        return after | {"u": m.where(passed, m.clip("", after[sent], -3, 3), after["u"])}

    memory = [("command", 1), ("other", 1), ("share", 1)]
    return record("float32", {"x": 1, "u": 1}, memory, start, update, filter_)


def test_a_filter_may_not_send_a_clip_of_another_command():
    """An accepted input would jump from 0 to 0.81."""
    problem = {
        "system": {"equations": ["x/2 + u/100"]},
        "state": {"names": ["x"]},
        "input": {"names": ["u"], "lower": [-9.0], "upper": [9.0], "rate": [0.2]},
        "start": {"lower": [-0.05], "upper": [0.05]},
    }
    cube = {"rows": [np.vstack([np.eye(4, 5), -np.eye(4, 5)]).tolist()], "round": False, "edges": []}
    proof = {
        "rule": released("format_6/scheduled_filter")[0]["proof"]["rule"],
        "start": [{"lower": [-0.05, 0.0], "upper": [0.05, 0.0]}],
        **{"gated": False, "parts": 1, "held": ["share"], "cuts": [], "filter": {"cuts": []}},
        **{"box": {"lower": [-1.1] * 4, "upper": [1.1] * 4}, "invariant": cube, "gauge": cube},
        "arrival": {"level": 1.1, "arrived": 1, "stages": [{"rate": 0.95, "floor": 0.1, "steps": 1, "cuts": []}]},
    }
    claims = {"settling": {"steps": 1, "band": [2.0], "final_distance": [2.0]}}
    changes = {"problem": problem, "program": filtered("other"), "proof": proof} | claims
    assert "does not keep the memory" in (rejection("format_6/scheduled_filter", changes) or "accepted")
