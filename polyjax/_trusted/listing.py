"""The form of a listing: a law as a straight-line program, which `certificate["program"]` holds.

Each step gives a short vector, of real numbers or of tests, and refers to earlier steps by their numbers:

    ["given", name]               x, u, r, the wanted input or a part of the memory
    ["constant", numbers]
    ["part", v, first, end]
    ["join", v, ...]
    [operation, v, ...]           on each entry; a vector of length 1 broadcasts
    ["affine", W, b or null, v]   b + W v
    ["times", M, v]               M[:, 0] v[0] + M[:, 1] v[1] + ..., where M holds a matrix column by column

A rule that runs a listing must show that `max`, `min`, `affine` and `times` get finite numbers wherever their result
is used. Files may differ in what these make of a NaN, and of a product with zero. It must also show that no divisor is
zero there, and allow for `affine` to be summed in any order, and for a product to be fused with a sum.
"""

import math
import re
from typing import Any, NamedTuple

import numpy as np

from .numbers import Rejected
from .plant.tables import Table

ENTRIES = ("start", "update", "filter")  # the last is for a safety filter only: `update`, given a wanted input
# The types of the operands and of the result: r for reals, t for tests.
OPERATIONS = {
    **dict.fromkeys(("+", "-", "*", "/", "max", "min"), ("rr", "r")),
    **dict.fromkeys(("<", "<="), ("rr", "t")),
    **dict.fromkeys(("&&", "||"), ("tt", "t")),
    "negative": ("r", "r"),
    "?": ("trr", "r"),
}
_LONGEST = 2**15 - 1  # the largest index that C promises
_NAME = re.compile(r"[a-z]+(_[a-z]+)*")
_TAKEN = re.compile(
    "x|u|r|wanted|covered|memory|auto|break|case|char|const|continue|default|do|double|else|enum|extern|float|for|goto|if"
    "|inline|int|long|register|restrict|return|short|signed|sizeof|static|struct|switch|typedef|union|unsigned|void"
    "|volatile|while|asm|typeof|bool|true|false|linux|unix"
)


class Shape(NamedTuple):
    """`type` is "r" for reals, and "t" for tests."""

    type: str
    size: int


def rule_of(certificate: Table) -> str | None:
    """`proof.rule` names the proof of each scheduled law but the first, and of a safety filter around one."""
    return (certificate.get("proof") or {}).get("rule") if certificate["kind"] in ("scheduled", "shield") else None


def readable(program: Table, entry: str) -> dict[str, int]:
    """What an entry point is given, with the lengths. Without memory, that is x alone."""
    sizes = program["sizes"]
    if not program["memory"]:
        return {"x": sizes["x"]}
    if entry == "start":
        return {"x": sizes["x"], "u": sizes["u"]}
    given = {name: size for name, size in (("x", sizes["x"]), ("r", sizes["r"]), *program["memory"]) if size}
    return given | {"wanted": sizes["u"]} if entry == "filter" else given


def operands_of(step: list[Any]) -> range:
    """The places in a step that refer to earlier ones."""
    fixed = {"given": range(0), "constant": range(0), "part": range(1, 2), "affine": range(3, 4)}
    return fixed.get(step[0], range(1, len(step)))


def check_listing(program: Table) -> dict[str, list[Shape]]:
    """The shape of each step of each entry point. Raises Rejected unless the listing is well formed."""
    if {*program, "filter"} != {"dtype", "sizes", "memory", *ENTRIES} or program["dtype"] not in ("float32", "float64"):
        raise Rejected("the program has other keys or another type than this checker knows")
    sizes, memory = program["sizes"], dict(program["memory"])
    if set(sizes) != {"x", "u", "r"} or not all(_is_count(sizes[name], int(name != "r")) for name in sizes):
        raise Rejected("the program's sizes are not those of x, u and r")
    if len(memory) < len(program["memory"]) or not all(_is_count(size, 1) for size in memory.values()):
        raise Rejected("the program's memory has a part twice, or an empty one")
    for name in memory:
        if not _NAME.fullmatch(name) or _TAKEN.fullmatch(name):
            raise Rejected(f"the program's memory cannot have a part named {name!r:.60}")
    if (sizes["r"] or "filter" in program) and not memory:
        raise Rejected("a program with set points or a filter needs a memory")
    kept = {name: Shape("r", size) for name, size in memory.items()}
    results = {"start": kept | {"covered": Shape("t", 1)}, "update": kept | {"u": Shape("r", sizes["u"])}}
    results["filter"] = results["update"]
    return {entry: _check_function(program, entry, results[entry]) for entry in ENTRIES if entry in program}


def _check_function(program: Table, entry: str, results: dict[str, Shape]) -> list[Shape]:
    function, given = program[entry], readable(program, entry)
    if set(function) - {"notes"} != {"steps", "results", "marks"}:
        raise Rejected(f"the program's {entry} has other keys than this checker knows")
    shapes: list[Shape] = []
    for k, step in enumerate(function["steps"]):
        shape = _shape(step, shapes, given, program["dtype"])
        if shape is None or not _is_count(shape.size, 1):
            raise Rejected(f"step {k} of the program's {entry} is not well formed: {step!r:.80}")
        shapes.append(shape)
    if not all(_is_step(k, shapes) for k in (*function["results"].values(), *function["marks"].values())):
        raise Rejected(f"the program's {entry} names a step that it does not have")
    if {name: shapes[k] for name, k in function["results"].items()} != results:
        raise Rejected(f"the program's {entry} must give {', '.join(results)}, each with its length")
    return shapes


def _shape(step: list[Any], earlier: list[Shape], given: dict[str, int], dtype: str) -> Shape | None:
    if not all(place < len(step) and _is_step(step[place], earlier) for place in operands_of(step)):
        return None
    operands = [earlier[step[place]] for place in operands_of(step)]
    types = "".join(shape.type for shape in operands)
    sizes = [shape.size for shape in operands]
    match step:
        case ["given", name] if name in given:
            return Shape("r", given[name])
        case ["constant", numbers] if _are_numbers(numbers, dtype):
            return Shape("r", len(numbers))
        case ["part", _, first, end] if _is_count(first, 0) and _is_count(end, 1) and end <= sizes[0]:
            return Shape(types, end - first)
        case ["join", *_] if len(set(types)) == 1:
            return Shape(types[0], sum(sizes))
        case ["affine", W, b, _] if types == "r" and all(_are_numbers(row, dtype, sizes[0]) for row in W):
            return Shape("r", len(W)) if b is None or _are_numbers(b, dtype, len(W)) else None
        case ["times", _, _] if types == "rr" and sizes[0] % sizes[1] == 0:
            return Shape("r", sizes[0] // sizes[1])
        case [operation, *_] if operation in OPERATIONS and types == OPERATIONS[operation][0]:
            return Shape(OPERATIONS[operation][1], max(sizes)) if set(sizes) <= {1, max(sizes)} else None
    return None


def _is_count(value: Any, least: int) -> bool:
    return type(value) is int and least <= value <= _LONGEST


def _is_step(value: Any, shapes: list[Shape]) -> bool:
    return type(value) is int and 0 <= value < len(shapes)


def _are_numbers(values: Any, dtype: str, count: int | None = None) -> bool:
    """Whether it is a list of finite numbers that the type holds exactly."""
    if not isinstance(values, list) or count not in (None, len(values)):
        return False
    if not all(type(value) in (int, float) and math.isfinite(value) for value in values):
        return False
    with np.errstate(over="ignore"):
        return np.array(values, float).astype(dtype).astype(float).tolist() == values
