"""What the proofs of a scheduled law check alike: the entries, the starts, the latch, and a set point's wait."""

from typing import Any, Protocol

import numpy as np

from polyjax._trusted.follow.bounds import Array, Bounds
from polyjax._trusted.follow.cells import Cells, RestSets, longest_wait
from polyjax._trusted.follow.forms import Form
from polyjax._trusted.follow.listing import Call
from polyjax._trusted.follow.loop import Loop
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.listing import Shape, operands_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

_KEYS = {"start", "first", "horizon", "parts", "generators", "held", "cuts", "rests", "spread", "still"}
_LONGEST = 10**6
_NEARLY = 1e-4  # of its size: by so much a reading may contradict the start and still be accepted


class Latching(Protocol):
    """What the runs of any of these proofs know of the code."""

    plant: WrittenPlant
    program: Table
    shapes: dict[str, list[Shape]]
    marks: dict[str, int]
    latches: bool
    set_points: Bounds


def keys_of(cells: Cells) -> set[str]:
    """Those of any proof by cells."""
    return _KEYS | ({"move", "dwell"} if cells.latches else set())


def check_entries(certificate: Table, cells: Latching, own: set[str]) -> None:
    """`own` are the keys of this rule's proof."""
    proof, tracks = certificate["proof"], len(cells.plant.tracked) > 0
    keys = {"steps", "band"} if tracks else {"steps", "band", "final_distance"}
    if (
        set(proof) != own
        or set(certificate["settling"]) != keys
        or set(certificate.get("tracking") or ()) != ({"offset"} if tracks else set())
        or any(value is not None for value in certificate["set"].values())
        or (cells.latches and not tracks)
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
    beyond = np.tile(np.array([-np.inf, np.inf])[:, None, None], (1, 2 * len(places), len(lower)))
    for row, k in enumerate(places):
        beyond[1, 2 * row, k] = lower[k] - spare[k]
        beyond[0, 2 * row + 1, k] = upper[k] + spare[k]
    given = Form.within(Bounds(*beyond))
    call = Call(loop.code["start"], {"x": given[: plant.readings], "u": given[plant.readings :]})
    if call.result("covered").maybe.any():
        raise Rejected("the code accepts a reading that contradicts the start")


def check_latch(cells: Latching) -> None:
    """A move begins exactly when the code is `ready` and the set point differs from the target."""
    steps, marks = cells.program["update"]["steps"], cells.marks
    raw: set[int] = set()  # the steps that depend on the set point other than through its clamped value
    for k, step in enumerate(steps):
        clamped = cells.latches and k == marks["asked"]
        if step == ["given", "r"] or (not clamped and any(step[place] in raw for place in operands_of(step))):
            raw.add(k)
    if raw & set(cells.program["update"]["results"].values()):
        raise Rejected("the code reads the set point elsewhere than the proof takes it to")
    if not cells.latches:
        return

    def expanded(k: Any, depth: int) -> Any:
        step = steps[k]
        if step[0] in ("given", "constant") or not depth:
            return step if step[0] in ("given", "constant") else k
        return [step[0], *(expanded(part, depth - 1) for part in step[1:])]

    change = ["-", expanded(marks["asked"], 0), ["given", "target"]]
    begin = steps[marks["begin"]]
    differs = ["<", ["constant", [0]], ["times", change, change]]
    single = cells.shapes["update"][marks["begin"]].size == 1
    if not single or begin[:2] != ["&&", marks["ready"]] or expanded(begin[2], 3) != differs:
        raise Rejected("the code does not begin its moves as the proof takes it to")
    r, (lower, upper) = ["given", "r"], (["constant", side[0].tolist()] for side in cells.set_points)
    known = ["?", ["||", ["<=", r, upper], ["<=", lower, r]], r, ["given", "target"]]
    if expanded(marks["asked"], 5) != ["min", ["max", known, lower], upper]:
        raise Rejected("the code does not clamp the set point as the proof takes it to")
    start = cells.program["start"]
    if start["steps"][start["results"]["target"]][0] != "constant":  # it stands in for a first set point that is NaN
        raise Rejected("the code does not start with a constant as its target")


def read_rests(cells: Cells, size: int, keys: int) -> RestSets:
    rests = RestSets(*(np.array(cells.proof["rests"][name], float) for name in RestSets._fields))
    shapes = (cells.count, size), (cells.count, size, keys), (cells.count, size, size)
    fits = tuple(part.shape for part in rests[:3]) == shapes and rests.lower.shape == rests.upper.shape
    if (
        not (fits and rests.lower.ndim == 2 and all(np.isfinite(part).all() for part in rests))
        or (rests.lower > rests.upper).any()
    ):
        raise Rejected("the rest sets do not fit the loop")
    return rests


def check_wait(certificate: Table) -> None:
    needed = longest_wait(certificate["proof"]) + certificate["proof"]["still"]["arrived"]
    if (claimed := certificate["settling"]["steps"]) < needed:
        raise Rejected(f"the time to arrive is {needed} samples, and {claimed} are claimed")


def check_still(certificate: Table, step: int, distance: Array) -> None:
    """After so many samples in which all stood still."""
    settling, still = certificate["settling"], certificate["proof"]["still"]
    if step == still["arrived"]:
        require_near(distance, settling["band"], "settling.band")
    if step == still["steps"]:
        final = certificate["tracking"]["offset"] if certificate.get("tracking") else settling["final_distance"]
        require_near(distance, final, "the final distance")


def require_near(found: Array, claimed: list[float], name: str) -> None:
    if np.shape(claimed) != found.shape[1:] or not (found <= np.array(claimed, float)).all():
        raise Rejected(f"{name} is not shown")
