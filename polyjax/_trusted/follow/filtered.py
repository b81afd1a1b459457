"""A listing's safety filter, in the samples in which it accepts an input.

The entry point `filter` works out an input that it has `tried`, and tests it. Unless the test has `passed`, each result
is that of `update`. How the input is found is no part of the proof: it is one more side of each cell, and each
comparison of the test confines the cell further.
"""

import json
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from ..listing import Shape, check_listing, operands_of
from ..numbers import Rejected
from ..plant.tables import Table
from .bounds import SLACK, Bounds
from .forms import Form
from .listing import Call, Code, Value
from .maxima import Domain, Slab
from .one_step import OneStep

_WANTED = ["given", "wanted"]


class Accepted(OneStep):
    """Its `program` has those samples as its `update`. The memory's `age` is unknown, unless bounds on it are set."""

    def __init__(self, problem: Table, program: Table, proof: Table, tick: Callable[[], None]) -> None:
        shapes = check_listing(program)["filter"]
        function = program["filter"]
        steps = function["steps"]
        self.tried = function["marks"]["tried"]
        self.age: Bounds | None = None
        if shapes[self.tried].type != "r":
            raise Rejected("the filter's input is not a vector of numbers")
        comparisons = [steps[k] for k in _comparisons(steps, shapes, function["marks"]["passed"])]
        sides = [[steps[k][1] for k in _bounds(comparisons, steps, self.tried, place)] for place in (1, 2)]
        if [np.shape(side) for side in sides] != [(1, shapes[self.tried].size)] * 2:
            raise Rejected("the filter does not test that its input is within bounds")
        self._tests = [own[1:] for own in comparisons if self.tried not in own[1:]]
        self._wanted = {k: Form.unknown(shapes[k].size) for k, step in enumerate(steps) if step == _WANTED}
        blanked = [["constant", [0] * shapes[k].size] if k in self._wanted else own for k, own in enumerate(steps)]
        accepted = {
            "steps": [*blanked, ["given", "share"]],
            "results": _if_passed(program) | {"share": len(steps)},
            "marks": function["marks"],
        }
        derived = without_filter(program) | {"update": accepted}
        super().__init__(problem, derived, proof, tick, Bounds.given(*(np.array(side, float) for side in sides)))
        if not (self.free.lower <= self.free.upper).all() or {self.tried, *self._wanted} & set(self.watched):
            raise Rejected("the filter's input is malformed")

    def _forced(self, free: Form, code: Code) -> dict[int, Value]:
        forced = self._wanted | {self.tried: code.type.flushed(free)}
        if self.age:
            forced |= {k: Form.within(self.age) for k, step in enumerate(code.steps) if step == ["given", "age"]}
        return forced

    def _confine_to_tests(self, domain: Domain, call: Call) -> None:
        symbols = domain.symbols
        for left, right in self._tests:
            step = call.code.steps[left]
            if step[0] == "times" and step[1] == step[2]:
                v = call.value(step[1])
                most = call.value(right).bounds.size.max()
                radius = np.sqrt(most + call.code.type.rounding(most, 2 * len(v))) * (1 + SLACK)
                domain.balls.append(symbols.pinned_only(symbols.affine(np.eye(len(v)) / radius, 0.0, v)))
            else:
                excess = symbols.pinned_only(symbols.add(call.value(left), -call.value(right)))
                domain.slabs.append(Slab(excess, -np.inf, 0.0))


def without_filter(program: Table) -> dict[str, Any]:
    return {key: value for key, value in program.items() if key != "filter"}


def shared_results(program: Table) -> set[str]:
    """Those that `filter` computes as `update` does."""
    own, safe = _terms(program)
    results = program["update"]["results"]
    return {name for name, k in program["filter"]["results"].items() if own[k] == safe[results[name]]}


def _if_passed(program: Table) -> dict[str, int]:
    """The step of each result. Only `share`, which nothing may depend on, is free to differ where the test fails."""
    function = program["filter"]
    own, safe = _terms(program)
    results = dict(function["results"])
    for name in results.keys() - shared_results(program) - {"share"}:
        step = function["steps"][results[name]]
        if step[:2] != ["?", function["marks"]["passed"]] or own[step[3]] != safe[program["update"]["results"][name]]:
            raise Rejected("the filter does not fall back on the safe law")
        results[name] = step[2]
    return results


def _terms(program: Table) -> tuple[list[int], list[int]]:
    """A number for each step of `filter` and of `update`, which is equal where the computations are."""
    known: dict[str, int] = {}
    found: tuple[list[int], list[int]] = [], []
    for terms, entry in zip(found, ("filter", "update")):
        for step in program[entry]["steps"]:
            spelt = [terms[part] if place in operands_of(step) else part for place, part in enumerate(step)]
            terms.append(known.setdefault(json.dumps(spelt), len(known)))
    return found


def _comparisons(steps: list[list[Any]], shapes: list[Shape], passed: int) -> list[int]:
    """The steps `a <= b` that hold in each entry if this test does. Then neither side is a NaN."""
    if shapes[passed] != Shape("t", 1):
        raise Rejected("the filter's test is not one test")
    holding = [np.zeros(shape.size, bool) for shape in shapes]
    holding[passed][0] = True
    for k in range(passed, -1, -1):
        match steps[k]:
            case ["&&", *operands]:
                for operand in operands:
                    holding[operand] |= holding[k] if shapes[operand] == shapes[k] else holding[k].any()
            case ["part", whole, first, end]:
                holding[whole][first:end] |= holding[k]
            case ["join", *operands]:
                parts = np.split(holding[k], np.cumsum([shapes[operand].size for operand in operands[:-1]]))
                for operand, part in zip(operands, parts):
                    holding[operand] |= part
    return [k for k, step in enumerate(steps) if step[0] == "<=" and holding[k].all()]


def _bounds(comparisons: list[list[Any]], steps: list[list[Any]], tried: int, place: int) -> Iterator[int]:
    """The constants that are compared with the input from this side."""
    return (own[place] for own in comparisons if own[3 - place] == tried and steps[own[place]][0] == "constant")
