"""From every start, the code keeps the limits and meets the goals over the horizon, and it accepts no other start."""

from fractions import Fraction
from typing import Any

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.reach import Question, Reached, Run, cells_of

from .case import Case

_Fact = tuple[int, int, float]  # sign * x[entry] <= sign * bound, as (entry, sign, bound)


def reach(case: Case) -> None:
    certificate, proof = case.certificate, case.certificate["proof"]
    if any(certificate.get(name) for name in ("weights", "hidden", "settling", "tracking")):
        raise Rejected("kind reach has no weights beside its listing, and claims no settling")
    question = Question(certificate["problem"], certificate["program"])
    stated = _stated_sets(question, proof)
    _check_test_of_start(question)
    with np.errstate(all="ignore"):
        for cells in question.batches(cells_of(question.whole, proof["splits"]), proof["generators"]):
            for reached in Run(question, cells, proof["parts"], proof["generators"]):
                case.tick()
                _check_sample(reached, stated)


def _stated_sets(question: Question, proof: Table) -> dict[str, Bounds]:
    plant, steps = question.plant, question.steps
    shapes = {"states": (steps + 1, plant.states), "inputs": (steps + 1, plant.inputs)}
    if question.is_continuous:
        shapes["between"] = (steps, plant.states)
    if set(proof) != {"splits", "parts", "generators", *shapes}:
        raise Rejected("the proof has other entries than kind reach reads")
    stated = {name: Bounds(*np.array([proof[name]["lower"], proof[name]["upper"]], float)) for name in shapes}
    if any(stated[name].lower.shape != shape or len(proof[name]) != 2 for name, shape in shapes.items()):
        raise Rejected("the reachable sets do not have a box for each sample")
    return stated


def _check_sample(reached: Reached, stated: dict[str, Bounds]) -> None:
    step = reached.step
    for limits, when in ((reached.limits, "at"), (reached.between, "after")):
        if limits and not (kept := limits.kept.all(0)).all():
            raise Rejected(f"the limits of {limits.names[kept.argmin()]} are not shown to hold {when} sample {step}")
    for name, found in reached.sets.items():
        if not found.within(Bounds(stated[name].lower[step], stated[name].upper[step])).all():
            raise Rejected(f"proof.{name} is not shown to hold all that is reached at sample {step}")


def _check_test_of_start(question: Question) -> None:
    """Where `covered` holds, the reading less any noise is in [start]."""
    start, noise = question.start, question.plant.noise
    (facts,) = _implied(question.program["start"], question.plant.states)
    for sign, ends, errors in ((-1, start.lower[0], noise.upper[0]), (1, start.upper[0], noise.lower[0])):
        for k, (end, error) in enumerate(zip(ends, errors)):
            bounds = [Fraction(bound) for entry, side, bound in facts if (entry, side) == (k, sign)]
            if not any(sign * (bound - Fraction(error)) <= sign * Fraction(end) for bound in bounds):
                raise Rejected("the code's test of a start accepts states outside [start]")


def _implied(function: Table, states: int) -> list[set[_Fact]]:
    """For each entry of `covered`, what it says of x. It must be made of comparisons of x with constants."""
    steps = function["steps"]
    values: list[Any] = []
    for step in steps:
        match step:
            case ["given", "x"] | ["constant", _]:
                values.append(None)
            case ["<=", a, b] if {steps[a][0], steps[b][0]} == {"given", "constant"}:
                sign, constant = (1, steps[b]) if steps[a][0] == "given" else (-1, steps[a])
                values.append([{(k, sign, bound)} for k, bound in zip(range(states), constant[1], strict=True)])
            case ["&&", a, b]:
                values.append([left | right for left, right in zip(values[a], values[b], strict=True)])
            case ["part", a, first, end] if values[a]:
                values.append(values[a][first:end])
            case _:
                raise Rejected("the code's test of a start is no test of a box")
    return values[function["results"]["covered"]]
