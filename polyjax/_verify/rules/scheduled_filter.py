"""Whatever input is wanted, the safety filter of a scheduled law keeps that law's invariant set, and so the limits.

In each sample the code does what `update` does, for which the rule `one_step` holds, or else it accepts an input that
has passed its test. From each cell of the set, every such input keeps the limits and ends in the set.

With a `ceiling`, the loop also arrives. The memory's `age` counts the samples up to `last`. From the age `ages[s]` on,
an accepted input takes the gauge from below the level of stage s to below the next level. Safe inputs do that within
the stage's steps, and then keep it there. So if the conditions stand still, the last level is reached within `last`
samples in which the age does not start again. It starts again only from `last`, and never from below that level. That
can happen once, so the loop has arrived for good after twice as many samples.
"""

from typing import Any

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.filtered import Accepted, shared_results, without_filter
from polyjax._trusted.follow.forms import Form
from polyjax._trusted.follow.loop import Surroundings
from polyjax._trusted.follow.one_step import OneStep, Stage, fallen
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .case import Case
from .one_step import check_invariance, check_memory, check_safe_law, check_stage

_OLDEST = 2**22  # the code counts so far without rounding


def scheduled_filter(case: Case) -> None:
    certificate = case.certificate
    program = certificate["program"]
    proof = {key: value for key, value in certificate["proof"].items() if key != "filter"}
    own = certificate["proof"]["filter"]
    if set(own) - {"ceiling"} != {"cuts"} or "share" not in proof["held"]:
        raise Rejected("the certificate does not fit its problem or its kind")
    with np.errstate(all="ignore"):
        safe = check_safe_law({**certificate, "program": without_filter(program), "proof": proof}, case.tick)
        accepted = Accepted(certificate["problem"], program, proof, case.tick)
        if accepted.loop().copies != safe.loop().copies or ("asked" in accepted.marks) != ("asked" in safe.marks):
            raise Rejected("the filter does not keep the memory as the safe law does")
        if accepted.loop().command or safe.loop().command:  # the last input may have been the other's
            raise Rejected("the filter does not keep the memory of its last input")
        if "asked" in safe.marks and "target" not in shared_results(program):  # `wanted` reads as a constant below
            raise Rejected("the filter does not clamp the set point as the safe law does")
        check_memory(accepted)
        if "ceiling" in own:
            _check_age(certificate, safe)
            accepted.age = _between(0, own["ceiling"]["last"])
        check_invariance(accepted, own["cuts"])
        if "ceiling" in own:
            _check_ceiling(certificate, accepted)


def _check_age(certificate: Table, safe: OneStep) -> None:
    """It begins at zero, and counts up to `last`. It stays there while the state is within the band."""
    program = certificate["program"]
    last = certificate["proof"]["filter"]["ceiling"]["last"]
    steps = program["update"]["steps"]
    calm = safe.marks["calm"]

    def expanded(k: Any, depth: int) -> Any:
        step = steps[k]
        if step[0] in ("given", "constant"):
            return step
        return [step[0], *(expanded(part, depth - 1) for part in step[1:])] if depth and k != calm else k

    age = ["given", "age"]
    zero, one, end = (["constant", [count]] for count in (0, 1, last))
    counted = ["?", ["||", ["<", age, end], calm], ["min", ["+", age, one], end], zero]
    if not (
        type(last) is int
        and 1 <= last <= _OLDEST
        and safe.loop().held.get("age") == 1
        and "age" in shared_results(program)
        and program["start"]["steps"][program["start"]["results"]["age"]] == zero
        and expanded(program["update"]["results"]["age"], 3) == counted
    ):
        raise Rejected("the code does not count its age as the proof takes it to")
    plant = safe.plant
    loop = safe.loop()
    near = Bounds.given(*[plant.state_origin[None]] * 2).widened(np.array([certificate["settling"]["band"]], float))
    state = {name: Form.unknown(size) for name, size in (loop.moving | loop.held).items()} | {"x": Form.within(near)}
    now = Surroundings(Form.within(plant.loads), Form.within(plant.constants), Form.exactly(0 * plant.noise.size))
    if len(plant.tracked) or not loop.call(state, now).value(calm).surely.all():
        raise Rejected("the ceiling can start again within the band")


def _check_ceiling(certificate: Table, accepted: Accepted) -> None:
    assert accepted.gauge
    arrival = certificate["proof"]["arrival"]
    ceiling = certificate["proof"]["filter"]["ceiling"]
    if set(ceiling) != {"last", "ages", "cuts"} or arrival["arrived"] != len(arrival["stages"]):
        raise Rejected("the ceiling does not fit the stages of the arrival")
    level = float(arrival["level"])
    needed = 0
    for table, age, cuts in zip(arrival["stages"], ceiling["ages"], ceiling["cuts"], strict=True):
        if type(age) is not int or not 0 <= age <= ceiling["last"]:
            raise Rejected("a count of samples is malformed")
        lower = fallen(Stage(level, float(table["rate"]), float(table["floor"])), table["steps"], accepted.gauge.round)
        accepted.age = _between(age, ceiling["last"])
        check_stage(accepted, Stage(level, 0.0, lower), cuts)
        level = lower
        needed = max(needed, age) + table["steps"]
    if needed > ceiling["last"] or certificate["settling"]["steps"] < 2 * ceiling["last"]:
        raise Rejected(f"the time to arrive behind the filter is {2 * max(needed, ceiling['last'])} samples")


def _between(first: int, last: int) -> Bounds:
    return Bounds(np.array([[first]], float), np.array([[last]], float))
