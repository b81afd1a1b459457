"""A scheduled law keeps all limits for ever, and arrives. `_trusted/follow/cases.py` has the cases.

By induction on time. A move that begins at t has had `dwell` resting samples before it, so `moves` covers it, up to
`horizon` samples after its end. Any later resting sample has had `horizon` resting samples before it, so `rests` covers
it. For the same reason, what `stills` finds after some samples holds at all later ones.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np

from polyjax._trusted.follow.bounds import Array, Bounds
from polyjax._trusted.follow.cases import Cases, Moment, RestSets
from polyjax._trusted.follow.forms import Form
from polyjax._trusted.follow.listing import Call
from polyjax._trusted.follow.loop import Loop
from polyjax._trusted.follow.resting import distance, rest_level
from polyjax._trusted.listing import operands_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .case import Case

_KEYS = {"start", "first", "horizon", "parts", "generators", "held", "cuts", "rests", "spread", "still"}
_LONGEST = 10**6
_FAR = 1e14
_NEARLY = 1e-4  # of its size: by so much a reading may contradict the start and still be accepted


def scheduled(case: Case) -> None:
    certificate = case.certificate
    proof = certificate["proof"]
    with np.errstate(all="ignore"):
        cases = Cases(certificate["problem"], certificate["program"], proof, case.tick)
        _check_entries(certificate, cases)
        check_start(certificate, cases.loop())
        _check_latch(cases)
        rests = RestSets(*(np.array(proof["rests"][name], float) for name in RestSets._fields))
        size = sum(cases.loop().moving.values())
        shapes = (cases.count, size), (cases.count, size, cases.keys), (cases.count, size, size)
        if tuple(part.shape for part in rests[:3]) != shapes or not all(np.isfinite(part).all() for part in rests):
            raise Rejected("the rest sets do not fit the loop")
        try:
            inverse = np.linalg.inv(rests.root)
        except np.linalg.LinAlgError:
            raise Rejected("a rest set is flat") from None
        for moment in cases.rests(rests):
            _check_limits(moment, "at rest")
            _check_rest(cases, moment, rests, inverse, "at rest")
            _check_ready(cases, moment, True)
            _require_near(distance(cases, moment), proof["spread"], "proof.spread")
        _check_moves(cases, cases.starts(), proof["first"], rests, inverse, "from the start")
        if cases.latches:
            _check_moves(cases, cases.moves(rests), proof["move"], rests, inverse, "in a move")
        _check_arrival(certificate, cases, rests)


def _check_entries(certificate: Table, cases: Cases) -> None:
    proof, tracks = certificate["proof"], len(cases.plant.tracked) > 0
    keys = {"steps", "band"} if tracks else {"steps", "band", "final_distance"}
    if (
        set(proof) != _KEYS | ({"move", "dwell"} if cases.latches else set())
        or set(certificate["settling"]) != keys
        or set(certificate.get("tracking") or ()) != ({"offset"} if tracks else set())
        or any(value is not None for value in certificate["set"].values())
        or (cases.latches and not tracks)
        or certificate["weights"]
        or certificate["hidden"]
    ):
        raise Rejected("the certificate does not fit its problem or its kind")
    counts = [proof[key] for key in ("first", "horizon", "move", "dwell") if key in proof]
    counts += [certificate["settling"]["steps"], proof["still"]["arrived"], proof["still"]["steps"]]
    if not all(type(count) is int and 1 <= count <= _LONGEST for count in counts):
        raise Rejected("a count of samples is malformed")
    if proof.get("dwell", 0) > proof["horizon"] or proof["still"]["arrived"] > proof["still"]["steps"]:
        raise Rejected("the proof's counts of samples are out of order")


def check_start(certificate: Table, loop: Loop) -> None:
    """The boxes hold the starts, and the code refuses a reading or an input that none of them allows."""
    problem, proof = certificate["problem"], certificate["proof"]
    plant, n = loop.plant, loop.plant.states
    boxes = Bounds(*(np.array([box[side] for box in proof["start"]], float) for side in ("lower", "upper")))
    start = problem.get("start", {"points": [plant.state_origin]})
    sides = [start["points"]] * 2 if "points" in start else [[start["lower"]], [start["upper"]]]
    written = Bounds(*(np.array(side, float).reshape(-1, 1, n) for side in sides))
    if not written.within(boxes.part(slice(n))).all(-1).any(-1).all():
        raise Rejected("the proof does not cover all of the starts")
    inputs = np.array(boxes.part(slice(n, None)))
    if (inputs.astype(certificate["program"]["dtype"]) != inputs).any():
        raise Rejected("the inputs before the start are not numbers of the code's type")
    hull = Bounds(boxes.lower.min(0, keepdims=True), boxes.upper.max(0, keepdims=True))
    read = hull.part(slice(n)).mapped(plant.sensor, np.zeros(len(plant.sensor))).widened(plant.noise.size)
    others = plant.readings - len(plant.sensor)
    lower, upper = (np.r_[a[0], np.full(others, np.nan), b[0, n:]] for a, b in zip(read, hull))
    scale = np.r_[hull.size[0, :n] @ np.abs(plant.sensor.T) + read.size[0], np.zeros(others), hull.size[0, n:]]
    spare = _NEARLY * scale + 1e-15
    places = [*range(len(plant.sensor)), *(range(plant.readings, len(lower)) if plant.history else ())]
    beyond = np.tile(np.array([-_FAR, _FAR])[:, None, None], (1, 2 * len(places), len(lower)))
    for row, k in enumerate(places):
        beyond[1, 2 * row, k] = lower[k] - spare[k]
        beyond[0, 2 * row + 1, k] = upper[k] + spare[k]
    given = Form.within(Bounds(*beyond))
    call = Call(loop.code["start"], {"x": given[: plant.readings], "u": given[plant.readings :]})
    if call.result("covered").maybe.any():
        raise Rejected("the code accepts a reading that contradicts the start")


def _check_latch(cases: Cases) -> None:
    """A move begins exactly when the code is `ready` and the set point differs from the target."""
    steps, marks = cases.program["update"]["steps"], cases.marks
    raw: set[int] = set()  # the steps that depend on the set point other than through its clamped value
    for k, step in enumerate(steps):
        clamped = cases.latches and k == marks["asked"]
        if step == ["given", "r"] or (not clamped and any(step[place] in raw for place in operands_of(step))):
            raw.add(k)
    if raw & set(cases.program["update"]["results"].values()):
        raise Rejected("the code reads the set point elsewhere than the proof takes it to")
    if not cases.latches:
        return

    def expanded(k: Any, depth: int) -> Any:
        step = steps[k]
        if step[0] in ("given", "constant") or not depth:
            return step if step[0] in ("given", "constant") else k
        return [step[0], *(expanded(part, depth - 1) for part in step[1:])]

    change = ["-", expanded(marks["asked"], 0), ["given", "target"]]
    begin = steps[marks["begin"]]
    if begin[:2] != ["&&", marks["ready"]] or expanded(begin[2], 3) != [
        "<",
        ["constant", [0]],
        ["times", change, change],
    ]:
        raise Rejected("the code does not begin its moves as the proof takes it to")
    r, (lower, upper) = ["given", "r"], (["constant", side[0].tolist()] for side in cases.set_points)
    known = ["?", ["||", ["<=", r, upper], ["<=", lower, r]], r, ["given", "target"]]
    if expanded(marks["asked"], 5) != ["min", ["max", known, lower], upper]:
        raise Rejected("the code does not clamp the set point as the proof takes it to")


def _check_moves(
    cases: Cases, moments: Iterable[Moment], length: int, rests: RestSets, inverse: Array, when: str
) -> None:
    starting = when == "from the start"
    for moment in moments:
        _check_limits(moment, when)
        if moment.step >= length:
            _check_rest(cases, moment, rests, inverse, when)
        if moment.step or starting:
            _check_ready(cases, moment, moment.step >= length + cases.proof.get("dwell", 0))


def _check_ready(cases: Cases, moment: Moment, ready: bool) -> None:
    if cases.latches:
        test = moment.call.value(cases.marks["ready"])
        if not (test.surely.all() if ready else not test.maybe.any()):
            raise Rejected("the code does not wait between its moves as long as the proof says")


def _check_limits(moment: Moment, when: str) -> None:
    limits = moment.loop.limits(moment.state, moment.call)
    if not (kept := limits.kept.all(0)).all():
        raise Rejected(f"the limit on {limits.names[kept.argmin()]} is not shown to hold {when}")


def _check_rest(cases: Cases, moment: Moment, rests: RestSets, inverse: Array, when: str) -> None:
    own = rests.of(moment.cells)
    bounded = cases.bounded(moment).within(Bounds(own.lower, own.upper))
    if not (bounded.all() and (rest_level(moment, own, inverse[moment.cells]) <= 1).all()):
        raise Rejected(f"the loop is not shown to be in its rest set {when}")


def _check_arrival(certificate: Table, cases: Cases, rests: RestSets) -> None:
    """A set point waits for the move that is under way, and for its dwell. Then comes its own move."""
    proof, settling, still = cases.proof, certificate["settling"], cases.proof["still"]
    wait = max(proof["first"], proof["move"]) + proof["dwell"] + proof["move"] if cases.latches else proof["first"]
    if settling["steps"] < wait + still["arrived"]:
        raise Rejected(f"the time to arrive is {wait + still['arrived']} samples, and {settling['steps']} are claimed")
    final = certificate["tracking"]["offset"] if len(cases.plant.tracked) else settling["final_distance"]
    for moment in cases.stills(rests, still["cuts"], still["steps"]):
        if moment.step == still["arrived"]:
            _require_near(distance(cases, moment), settling["band"], "settling.band")
        if moment.step == still["steps"]:
            _require_near(distance(cases, moment), final, "the final distance")


def _require_near(found: Array, claimed: list[float], name: str) -> None:
    if np.shape(claimed) != found.shape[1:] or not (found <= np.array(claimed, float)).all():
        raise Rejected(f"{name} is not shown")
