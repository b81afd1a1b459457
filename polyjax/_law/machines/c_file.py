"""The law as `controller.c`: C99, with no heap and no library. The checker reads it back, and bounds its rounding."""

import re
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from polyjax._law import program
from polyjax._law.calls import AnyLaw, functions_of, law_of
from polyjax._law.listing import Listed
from polyjax._law.machines.c import Function, Unit
from polyjax._law.machines.c_listing import ListedFunction
from polyjax._law.machines.c_loops import NUMBER
from polyjax._law.machines.c_pruning import pruned
from polyjax._law.shipped import Shipped
from polyjax._law.stages.entry import Entry
from polyjax._trusted import c_guards
from polyjax._trusted.formats import format_of
from polyjax._types import Table
from polyjax._verify import seal

_FEW = 16  # constants in a statement that are also given in decimals


class CodeSize(NamedTuple):
    """Bytes of constants, for a step and for the set's table, and the multiply-adds of a step with its governor."""

    step_bytes: int
    set_bytes: int
    multiply_adds: int


def c_source(certificate: Table) -> tuple[str, CodeSize]:
    """For a certificate with a deployed claim."""
    law, prefix = law_of(certificate), certificate["problem"]["export"]["prefix"]
    written = format_of(certificate)
    unit = Unit(prefix, law.dtype, fold=written.folds)
    bodies = {head: _body(unit, law, head, entry) for head, entry in _entries(law, prefix, unit.real).items()}
    tables, flash = [], f"{prefix.upper()}_FLASH"
    for name, array in unit.tables.items():
        numbers = [unit.number(value) + "," for value in array.ravel().tolist()]
        lines = "".join(f"    {' '.join(numbers[k : k + 4])}\n" for k in range(0, len(numbers), 4))
        tables.append(f"static const {flash} {unit.real} {prefix}_{name}[{array.size}] = {{\n{lines}}};\n")
    functions = [*unit.helpers.values(), *((head, body.lines) for head, body in bodies.items())]
    width = np.dtype(law.dtype).itemsize
    stored = sum(table.size for table in unit.tables.values())
    opening = [
        "/* See controller.h for the guarantee. Any edit voids it. */\n",
        f"/* Seal: {seal(certificate)} */\n",
        c_guards.arithmetic(prefix, law.dtype, written),
        c_guards.AVR if written.probes_the_build and width * stored > c_guards.AVR_BYTES else "",
        c_guards.flash(prefix),
    ]
    text = "\n".join(["".join(opening), *tables, *(_function(*function) for function in functions)])
    step = next(body for head, body in bodies.items() if head.startswith("void"))
    if isinstance(law, Listed):
        step = [*bodies.values()][-1]  # a filter has all that an update has
        unit.set_tables = {name for name in unit.tables if f"_{name}[" not in "".join(step.lines)}
    of_set = sum(unit.tables[name].size for name in unit.set_tables)
    inline = sum(len(set(map(abs, _numbers(line))) - {0} if "?" in line else _numbers(line)) for line in step.lines)
    return text, CodeSize(width * (inline + stored - of_set), width * of_set, step.products)


def _entries(law: AnyLaw, prefix: str, real: str) -> dict[str, str]:
    """Each function's head, and the entry point that it runs."""
    inputs = f"{prefix.upper()}_INPUTS"
    lengths = {"x": f"{prefix.upper()}_STATES", "r": "", "u": inputs, "wanted": inputs}
    memory = [f"{prefix}_memory *memory"] if law.memory else []
    entries = {}
    for name, reads in functions_of(law).items():
        parameters = ", ".join([*memory, *(f"const {real} {array}[{lengths[array]}]" for array in reads)])
        if name in ("start", "in_set"):
            entries[f"int {prefix}_{name}({parameters})"] = "start"
        else:
            entries[f"void {prefix}_{name}({parameters}, {real} u[{inputs}])"] = "update"
    return entries


def _body(unit: Unit, law: AnyLaw, head: str, entry: str) -> Function | ListedFunction:
    passed = re.findall(r"(\w+)\[", head)
    sizes = law.sizes | law.memory
    places = {name: (name, sizes[name]) for name in passed if sizes[name]}
    places |= {name: (f"memory->{name}", size) for name, size in law.memory.items()}
    if isinstance(law, Listed):
        function = law.program["filter" if "wanted" in passed else entry]
        body: Function | ListedFunction = ListedFunction(unit, function, places)
    else:
        body = _staged(unit, law, getattr(program, entry), places)
    code = re.sub(r"/\*.*", "", "\n".join(body.lines))
    body.lines[:0] = [f"(void){name};" for name in passed if not re.search(rf"\b{name}\[", code)]
    return body


def _staged(unit: Unit, law: Shipped, entry: Entry, places: dict[str, tuple[str, int]]) -> Function:
    m = Function(unit)
    written = entry(m, law, {name: m.given(*place) for name, place in places.items()})
    covered = written.pop("covered", None)
    m.lines += [""] if written else []
    for name, v in written.items():
        m.write(places[name][0], v)
    m.lines += [] if covered is None else [m.returning(covered)]
    m.lines = pruned(m.lines)
    return m


def _numbers(line: str) -> list[float]:
    return [float.fromhex(word) for word in NUMBER.findall(line)]


def _function(head: str, lines: Sequence[str]) -> str:
    wrapped = []
    for line in lines:
        indent = " " * (4 + len(line) - len(line.lstrip()))
        numbers = list(dict.fromkeys(_numbers(line))) if "?" in line else _numbers(line)
        decimals = f"/* {', '.join(f'{value:.6g}' for value in numbers)} */" * (0 < len(numbers) <= _FEW)
        parts = re.sub(r" (?![+:&|])", "\0", line.strip())  # a line breaks only before these operators
        parts += f" {decimals.replace(' ', chr(0))}" if decimals else ""
        wrapped += textwrap.wrap(
            parts, 110, initial_indent=indent, subsequent_indent=indent + "    ", break_long_words=False,
            break_on_hyphens=False,
        ) or [""]  # fmt: skip
    return "\n".join([head, "{", *wrapped, "}\n"]).replace("\0", " ")
