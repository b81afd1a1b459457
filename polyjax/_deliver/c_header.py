"""`controller.h`: the guarantee, whose figures the checker compares, and the interface."""

import textwrap
from collections.abc import Iterator

from polyjax._certificate.schema import ADVICE
from polyjax._deliver.interface import Interface, for_comment, plain
from polyjax._law.machines.c_file import CodeSize
from polyjax._types import Table
from polyjax._verify import seal
from polyjax._verify.figures import filled
from polyjax._verify.promise import Promise
from polyjax._verify.promise.words import labels
from polyjax._verify.statement import assumptions

# The memory of the laws that are built from stages: each field's meaning, and the macro for its length if it has one.
_FIELDS = {
    "previous": "the last input",
    "applied": "what the reference governor lets through, less the operating point",
    "asked": "the last set point, likewise",
    "ceiling": "what the safety filter keeps the state's level under",
    "share": "of the way from the safe input to the wanted one; below 1, the filter stepped in",
    "nominal": "the state of the nominal system, less its operating point",
    "estimate": "of the plant's state less the nominal one, and then of the loads",
    "queue": "what was last added to the nominal inputs, the oldest first",
    "awaited": "the nominal readings during the delay",
    "sent": "the last input, as the plant got it",
}
_LENGTHS = {"previous": "INPUTS", "applied": "SET_POINTS", "asked": "SET_POINTS"}
_MACROS = {"x": "STATES", "u": "INPUTS", "r": "SET_POINTS"}


def c_header(certificate: Table, interface: Interface, size: CodeSize) -> str:
    macro = interface.prefix.upper()
    promised = _comment(*(filled(text, certificate) for text in certificate["guarantee"]))
    signals = interface.signals
    counts = "".join(f"#define {macro}_{name} {len(signals[x])}\n" for x, name in _MACROS.items() if signals[x])
    declared = _with_memory(certificate, interface) if interface.has_memory else _without_memory(certificate, interface)
    return f"""{promised}{_comment(*_about(certificate, interface, size))}#ifndef {macro}_H
#define {macro}_H

{counts}
#ifdef __cplusplus
extern "C" {{
#endif

{declared}

#ifdef __cplusplus
}}
#endif

#endif
"""


def _about(certificate: Table, interface: Interface, size: CodeSize) -> Iterator[str]:
    """The paragraphs of the second comment."""
    problem = certificate["problem"]
    yield "polyjax verify checks the figures above, and all of the code. It does not check this comment."
    yield f"Written by polyjax for the problem: {problem['name'] or 'unnamed'}"
    often = f" Call it every {interface.sampling_time:g} s." if interface.sampling_time else ""
    yield f"All values are absolute, in the units of the problem.{often}"
    titles = {array: [signal.title for signal in signals] for array, signals in interface.signals.items()}
    if "sensor" in problem:
        titles["state"] = [name if unit in ("", "1") else f"{name} ({unit})" for name, unit in labels(problem, "state")]
    for array, entries in titles.items():
        if entries:
            yield "\n".join(f"{array}[{k}]: {plain(title)}" for k, title in enumerate(entries))
    for text in Promise(certificate, quoting=True).paragraphs():
        if text not in certificate["guarantee"]:
            yield filled(text, certificate)
    yield from (note for note in certificate["notes"] if not note.startswith((*ADVICE, *assumptions(problem))))
    more = "The test of a start" if "program" in certificate else "The invariant set"
    yield (
        f"Cost of a step: {size.multiply_adds} multiply-adds, and {size.step_bytes} bytes of constants. "
        f"{more} has {size.set_bytes} more bytes of constants."
    )
    yield f"Seal: {seal(certificate)}"


def _prototype(interface: Interface, function: str) -> str:
    prefix, real = interface.prefix, interface.real
    lengths = {"x": f"{prefix.upper()}_STATES", "r": ""} | dict.fromkeys(("u", "wanted"), f"{prefix.upper()}_INPUTS")
    parameters = [f"{prefix}_memory *memory"] if interface.has_memory else []
    parameters += [f"const {real} {array}[{lengths[array]}]" for array in interface.functions[function]]
    if function in ("start", "in_set"):
        return f"int {prefix}_{function}({', '.join(parameters)});"
    return f"void {prefix}_{function}({', '.join(parameters)}, {real} u[{lengths['u']}]);"


def _members(certificate: Table, interface: Interface) -> Iterator[str]:
    for name, length in interface.memory.items():
        if "program" in certificate:
            yield f"    {interface.real} {name}[{length}];\n"
        else:
            count = f"{interface.prefix.upper()}_{_LENGTHS[name]}" if name in _LENGTHS else length
            yield f"    {interface.real} {name}[{count}]; /* {_FIELDS[name]} */\n"


def _with_memory(certificate: Table, interface: Interface) -> str:
    set_point = " and the set point r" if interface.signals["r"] else ", and does not read r"
    text = f"""/* One for each loop. Only these functions may write to it. */
typedef struct {{
{"".join(_members(certificate, interface))}}} {interface.prefix}_memory;

/* Call this first, with the x of the first update. u is the input now applied.
 * Returns 1 if the proof covers this start, given what the guarantee assumes. */
{_prototype(interface, "start")}

/* Call this once a step. It writes the input for x{set_point}. */
{_prototype(interface, "update")}"""
    if "filter" not in interface.functions:
        return text
    whose = "safe law" if "program" in certificate else "network"
    return f"""{text}

/* As {interface.prefix}_update, with your own wanted input in place of the {whose}'s. A NaN gives the safe input. */
{_prototype(interface, "filter")}"""


def _without_memory(certificate: Table, interface: Interface) -> str:
    problem = certificate["problem"]
    augmented = problem["input"]["enforce"] == "augment"
    state = "the plant's state, followed by the previous input" if augmented else "the state"
    noisy = any(any(side) for side in problem.get("noise", {}).values())
    doubt = "the sensor's error" if noisy else "rounding error"
    return f"""/* Writes the input for x, {state}. */
{_prototype(interface, "step")}

/* 1 if x is in the set. 0 if it is outside, not a number, or within {doubt} of the boundary. */
{_prototype(interface, "in_set")}"""


def _comment(*paragraphs: str) -> str:
    lines = []
    for paragraph in paragraphs:
        for part in paragraph.split("\n"):
            lines += textwrap.wrap(for_comment(part), 96, break_long_words=False, break_on_hyphens=False)
        lines.append("")
    return "/*\n" + "".join(f" * {line}".rstrip() + "\n" for line in lines[:-1]) + " */\n"
