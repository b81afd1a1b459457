"""Checking that `controller.c` and `controller.h` are the certified law, and nothing more."""

import re
from collections.abc import Callable
from typing import Any

from polyjax._trusted import c_guards
from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from ..figures import QUOTE, filled, has_loose_figures
from ..promise import is_own_wording
from ..statement import unchecked
from .account import Account, EntryPoint
from .c_format_1 import check_source_1
from .c_format_2 import guarantee_2
from .c_reader import Reader
from .c_tokens import Tokens, tokens
from .program import Program

_LENGTHS = {"x": "{}_STATES", "u": "{}_INPUTS", "wanted": "{}_INPUTS", "r": ""}


def _names(program: Account) -> tuple[str, str]:
    prefix = program.certificate["problem"]["export"]["prefix"]
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", prefix):
        raise Rejected("its prefix is not a name")
    return prefix, "float" if program.dtype == "float32" else "double"


def _array(program: Account, name: str) -> str:
    prefix, real = _names(program)
    length = program.length(name) if name in program.memory else _LENGTHS[name]
    return f"{real} {name}[{length.format(prefix.upper())}]"


def _prototype(program: Account, entry: EntryPoint) -> str:
    prefix = _names(program)[0]
    parameters = [f"{prefix}_memory *memory"] if program.memory else []
    parameters += [f"const {_array(program, name)}" for name in entry.reads]
    parameters += [] if entry.tests else [_array(program, "u")]
    return f"{'int' if entry.tests else 'void'} {prefix}_{entry.name}({', '.join(parameters)})"


def check_header(text: str, program: Account) -> None:
    """Apart from comments it has one possible text, and the figures in its first comment are the certificate's."""
    prefix, certificate = _names(program)[0], program.certificate
    macro, counts = prefix.upper(), {"STATES": "x", "INPUTS": "u", "SET_POINTS": "r"}
    lines = [f"#ifndef {macro}_H", f"#define {macro}_H"]
    lines += [f"#define {macro}_{name} {count}" for name, key in counts.items() if (count := len(program.given[key]))]
    lines += ["#ifdef __cplusplus", 'extern "C" {', "#endif"]
    if program.memory:
        fields = (f"{_array(program, name)};" for name in program.memory)
        lines += ["typedef struct {", *fields, f"}} {prefix}_memory;"]
    lines += [f"{_prototype(program, entry)};" for entry in program.entry_points]
    lines += ["#ifdef __cplusplus", "}", "#endif", "#endif"]
    Tokens(text).expect(*tokens("\n".join(lines)), "")
    said = " ".join(text[: text.index("*/")].replace("\n *", " ").split())
    if format_of(certificate).is_parsed:
        stated = said == " ".join(["/*", *_guarantee(certificate)])
    else:
        deployed = certificate["deployed"]
        claim = f"Psi(next x) <= {deployed['rate']!r} * max(Psi(x), {deployed['radius']!r}). So the state"
        stated = claim in said and f"by at most {max(deployed['input_error']) * 1.01:.3g}. Nothing" in said
    if not stated:
        raise Rejected("its first comment does not state the certificate's guarantee")


def _guarantee(certificate: Table) -> list[str]:
    """The words are those that the result was written with. Each figure must be quoted from a checked entry."""
    if not format_of(certificate).has_templates:
        return guarantee_2(certificate)
    templates, doubted = certificate["guarantee"], tuple(f"{path}." for path in unchecked(certificate))
    paths = [re.sub(r"\.\d+", "", path) for template in templates for path, _ in QUOTE.findall(template)]
    if not paths and not is_own_wording(certificate):
        raise Rejected("its first comment quotes no figure, and is not in polyjax's own words")
    if any(map(has_loose_figures, templates)) or any(f"{path}.".startswith(doubted) for path in paths):
        raise Rejected("its first comment has figures that are not checked")
    return [filled(template, certificate) for template in templates]


def check_source(text: str, program: Account, tick: Callable[[], None]) -> None:
    (prefix, real), given = _names(program), program.given
    style = format_of(program.certificate)
    if not style.is_parsed and isinstance(program, Program):
        return check_source_1(tokens(text), program, prefix, real)
    words = Tokens(text)
    words.expect(*tokens(c_guards.arithmetic(prefix, program.dtype, style)))
    refuses_avr = style.probes_the_build and words.takes(*tokens(c_guards.AVR))
    qualifiers = [f"{prefix.upper()}_FLASH"] if words.takes(*tokens(c_guards.flash(prefix))) else []
    reader = Reader(words, program.terms, program.dtype, tick)
    entries = reader.statics(prefix, [f"{prefix}_{entry.name}" for entry in program.entry_points], qualifiers)
    if style.probes_the_build and refuses_avr != (entries * (4 if real == "float" else 8) > c_guards.AVR_BYTES):
        raise Rejected("it must refuse an AVR exactly if its tables are too large for one")
    for entry in program.entry_points:
        words.expect(*tokens(_prototype(program, entry)))
        wanted = {f"memory->{name}" if name in program.memory else name: row for name, row in entry.wanted().items()}
        written: dict[str, list[Any]] = {
            f"memory->{name}": [None] * count if entry.tests else given[name] for name, count in program.memory.items()
        }
        written |= {} if entry.tests else {"u": [None] * len(given["u"])}
        if reader.function({name: given[name] for name in entry.reads}, written, entry.tests) != wanted:
            raise Rejected(f"{prefix}_{entry.name} computes something else")
    return reader.end()
