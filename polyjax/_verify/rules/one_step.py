"""A scheduled law keeps an invariant set, and arrives. `_trusted/follow/one_step.py` has the cells.

The loop begins in the set, and from each cell of the set it keeps the limits and is in the set one sample later. So it
always is. Once the conditions stand still, their gauge is at most `arrival.level`, and each stage lowers that bound.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.forms import Form
from polyjax._trusted.follow.listing import Call
from polyjax._trusted.follow.one_step import ACCEPTED, OneStep, Stage, fallen
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .case import Case
from .scheduled import check_start, require_near

_KEYS = {"rule", "start", "gated", "parts", "held", "box", "invariant", "cuts", "gauge", "arrival"}
_LONGEST = 10**9
_FAR = 1e14
_BEYOND = 1e-3  # of its size: `check_start` shows that the code accepts no state so far beyond the box of starts


def one_step(case: Case) -> None:
    with np.errstate(all="ignore"):
        check_safe_law(case.certificate, case.tick)


def check_safe_law(certificate: Table, tick: Callable[[], None]) -> OneStep:
    """All claims about `start` and `update`."""
    proof = certificate["proof"]
    if set(proof) != _KEYS:
        raise Rejected("the certificate does not fit its problem or its kind")
    step = OneStep(certificate["problem"], certificate["program"], proof, tick)
    _check_entries(certificate, step)
    check_memory(step)
    check_start(certificate, step.loop())
    _check_first_state(certificate["problem"], step)
    check_invariance(step, proof["cuts"])
    _check_arrival(certificate, step)
    return step


def check_invariance(step: OneStep, cuts: list[Table]) -> None:
    for cells in step.leaves(step.roots(False), cuts):
        sample = step.sample(cells, limits=True)
        assert sample.limits
        if not (kept := sample.limits.kept[~sample.empty].all(0)).all():
            raise Rejected(f"the limit on {sample.limits.names[kept.argmin()]} is not shown to hold")
        if not (step.excess(sample).bound <= 0).all():
            raise Rejected("the set is not shown to be invariant")


def check_stage(step: OneStep, stage: Stage, cuts: list[Table]) -> None:
    for cells in step.leaves(step.roots(True), cuts):
        if not (step.excess(step.sample(cells, stage.level), stage).bound <= 0).all():
            raise Rejected("the gauge is not shown to fall")


def _check_entries(certificate: Table, step: OneStep) -> None:
    tracks = len(step.plant.tracked) > 0
    if (
        set(certificate["settling"]) != ({"steps", "band"} if tracks else {"steps", "band", "final_distance"})
        or set(certificate.get("tracking") or ()) != ({"offset"} if tracks else set())
        or any(value is not None for key, value in certificate["set"].items() if key != "volume")
        or type(step.proof["gated"]) is not bool
        or certificate["weights"]
        or certificate["hidden"]
    ):
        raise Rejected("the certificate does not fit its problem or its kind")


def check_memory(step: OneStep) -> None:
    """The code's queue is the plant's, and the step `asked` is the set point, or else within its range."""
    update, start, plant = step.program["update"], step.program["start"], step.plant
    steps, results = update["steps"], update["results"]

    def expanded(k: Any, depth: int) -> Any:
        own = steps[k]
        if own[0] in ("given", "constant") or not depth:
            return own if own[0] in ("given", "constant") else k
        return [own[0], *(expanded(part, depth - 1) for part in own[1:])]

    if size := step.loop().held.get("queue"):
        shifted = steps[results["queue"]]
        older = steps[shifted[2]] if shifted[:2] == ["join", results["u"]] and len(shifted) == 3 else [None]
        moved = older[0] == "part" and steps[older[1]] == ["given", "queue"] and older[2:] == [0, size - plant.inputs]
        if not (moved and size <= plant.history * plant.inputs):
            raise Rejected("the code's queue is not that of the past inputs")
    if "asked" in step.marks:
        r, (lower, upper) = ["given", "r"], (["constant", side[0].tolist()] for side in step.set_points)
        known = ["?", ["||", ["<=", r, upper], ["<=", lower, r]], r, ["given", "target"]]
        clamps = steps[step.marks["asked"]][0] == "min" and step.marks["asked"] not in step.watched
        kept = (
            results.get("target") == step.marks["asked"] and start["steps"][start["results"]["target"]][0] == "constant"
        )
        kept = kept and dict(step.program["memory"])["target"] == len(plant.tracked)
        if not (clamps and kept and expanded(step.marks["asked"], 5) == ["min", ["max", known, lower], upper]):
            raise Rejected("the code does not clamp the set point as the proof takes it to")


def _check_first_state(problem: Table, step: OneStep) -> None:
    gated, n = step.proof["gated"], step.plant.states
    if gated:
        _check_gate(problem, step)
    boxes = np.array([[box["lower"], box["upper"]] for box in step.proof["start"]], float)
    if not (np.isfinite(boxes).all() and (boxes[:, 0] <= boxes[:, 1]).all()):
        raise Rejected("a box of starts is malformed")
    if gated:
        boxes[..., :n] += np.array([[-1], [1]]) * (_BEYOND * np.abs(boxes[..., :n]).max(1, keepdims=True) + 1e-14)
    for box in boxes:
        if not step.start_excess(Bounds.given(*box[:, None]), gated) <= 0:
            raise Rejected("a start is not shown to lie in the invariant set")


def _check_gate(problem: Table, step: OneStep) -> None:
    """The code accepts no start at which an entry of its `levels`, or the sum of their squares, is beyond 1."""
    plant, start = step.plant, step.program["start"]
    if problem.keys() & {"start", "sensor", "noise", "tracking"} or len(step.proof["start"]) != 1:
        raise Rejected("the code's test cannot stand for the starts of this problem")
    marks, code = start["marks"], step.loop().code["start"]
    tested = marks.get("square", marks["levels"])
    if "square" in marks and start["steps"][tested] != ["times", marks["levels"], marks["levels"]]:
        raise Rejected("the code does not test the start as the proof takes it to")
    count = code.shapes[tested].size
    beyond = Form.within(Bounds(np.where(np.eye(count), ACCEPTED, -np.inf), np.full((count, count), np.inf)))
    anything = Form.within(Bounds(*np.full((2, 1, plant.readings + plant.inputs), np.inf) * [[[-1]], [[1]]]))
    given = {"x": anything[: plant.readings], "u": anything[plant.readings :]}
    if Call(code, given, {tested: beyond}).result("covered").maybe.any():
        raise Rejected("the code accepts a start that fails its test")


def _check_arrival(certificate: Table, step: OneStep) -> None:
    assert step.gauge
    arrival, settling = step.proof["arrival"], certificate["settling"]
    level, stages = float(arrival["level"]), arrival["stages"]
    counts = [arrival["arrived"], settling["steps"], *(stage["steps"] for stage in stages)]
    if not all(type(count) is int and 1 <= count <= _LONGEST for count in counts) or arrival["arrived"] > len(stages):
        raise Rejected("a count of samples is malformed")
    if settling["steps"] < (steps := sum(stage["steps"] for stage in stages[: arrival["arrived"]])):
        raise Rejected(f"the time to arrive is {steps} samples, and {settling['steps']} are claimed")
    if not (0 < level < _FAR and step.highest_gauge(level) <= 1):
        raise Rejected("the gauge is not shown to begin below its level")
    for count, table in enumerate(stages, 1):
        stage = Stage(level, float(table["rate"]), float(table["floor"]))
        if not (0 <= stage.rate < 1 and 1 / _FAR < stage.floor < level):
            raise Rejected("a stage of the arrival is malformed")
        check_stage(step, stage, table["cuts"])
        level = fallen(stage, table["steps"], step.gauge.round)
        if count == arrival["arrived"]:
            require_near(step.distance(level)[None], settling["band"], "settling.band")
    final = certificate["tracking"]["offset"] if len(step.plant.tracked) else settling["final_distance"]
    require_near(step.distance(level)[None], final, "the final distance")
