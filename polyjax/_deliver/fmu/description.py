"""The variables of the FMU, as `modelDescription.xml` for the tool and as `fmu_law.h` for the wrapper."""

import math
import re
from typing import NamedTuple
from xml.etree import ElementTree

from polyjax._deliver.interface import Interface, Signal
from polyjax._deliver.timing import allowed_lag, covered_lag

SOURCES = ("fmu.c", "controller.c")
_STEPS = 100  # co-simulation steps in a sample, by default; one step is the lag of u
_LAG = "In co-simulation, u lags by one communication step, unless the tool steps the controller before the plant."
_INPUT = {"causality": "input", "variability": "continuous"}
_PARAMETER = {"causality": "parameter", "variability": "fixed"}
_OUTPUT = {"causality": "output", "variability": "discrete"}


class _Real(NamedTuple):
    """Its value reference is its place in the list."""

    array: str
    name: str
    kind: dict[str, str]
    signal: Signal


def _reals(interface: Interface) -> list[_Real]:
    x, u, r = (interface.signals[name] for name in "xur")
    wanted = [signal._replace(title=f"{signal.title}, as wanted; read only with filter") for signal in u]
    before = [signal._replace(title=f"{signal.title}, as applied before the start") for signal in u]
    arrays = [
        ("x", _INPUT, x),
        ("r", _INPUT, r),
        ("wanted", _INPUT, wanted if "filter" in interface.functions else []),
        ("before", _PARAMETER, before if interface.has_memory else []),
    ]
    seconds = interface.sampling_time
    title = "the time between samples, which the proof fixes" if seconds else "the time between samples"
    period = Signal("", "s", title, seconds or 1.0)
    return [
        *(real for array in arrays for real in _named(*array)),
        _Real("period", "sampling_time", _PARAMETER, period),  # OpenModelica drops the value of a constant
        *_named("u", _OUTPUT, u),
    ]


def _named(array: str, kind: dict[str, str], signals: list[Signal]) -> list[_Real]:
    """With names that every tool takes: the user's where those stay distinct, or else numbers."""
    words = [re.sub(r"\W+", "_", signal.name, flags=re.ASCII).strip("_") for signal in signals]
    distinct = all(words) and len(set(words)) == len(words)
    names = [f"{array}_{word}" if distinct else f"{array}{k + 1}" for k, word in enumerate(words)]
    return [_Real(array, name, kind, signal) for name, signal in zip(names, signals)]


def model_description(interface: Interface, guid: str, about: str) -> bytes:
    def add(parent: ElementTree.Element, tag: str, **attributes: object) -> ElementTree.Element:
        return ElementTree.SubElement(parent, tag, {key: _legal(str(value)) for key, value in attributes.items()})

    reals, prefix = _reals(interface), interface.prefix
    about = f"{about} {_LAG} {covered_lag(interface)}"
    head = {"fmiVersion": "2.0", "modelName": prefix, "guid": guid, "description": _legal(about)}
    root = ElementTree.Element("fmiModelDescription", head, generationTool="polyjax", numberOfEventIndicators="0")
    for mode, own in (("ModelExchange", []), ("CoSimulation", ["canHandleVariableCommunicationStepSize"])):
        abilities = dict.fromkeys([*own, "canNotUseMemoryManagementFunctions", "canGetAndSetFMUstate"], "true")
        files = add(add(root, mode, modelIdentifier=prefix, **abilities), "SourceFiles")
        for name in SOURCES:
            add(files, "File", name=name)
    units = add(root, "UnitDefinitions")
    for unit in sorted({_legal(real.signal.unit) for real in reals} - {""}):
        add(units, "Unit", name=unit)
    categories = add(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        add(categories, "Category", name=name)
    seconds = interface.sampling_time or 1.0
    steps = max(_STEPS, math.ceil(1 / allowed_lag(interface)))
    add(root, "DefaultExperiment", startTime=0.0, stopTime=200 * seconds, stepSize=seconds / steps)
    variables = add(root, "ModelVariables")
    for k, (_, name, kind, signal) in enumerate(reals):
        variable = add(variables, "ScalarVariable", name=name, valueReference=k, description=signal.title, **kind)
        start = {} if kind is _OUTPUT else {"start": signal.resting}
        add(variable, "Real", **start, **({"unit": signal.unit} if signal.unit else {}))
    meaning = "whether the proof covers the " + ("start" if interface.has_memory else "state at the last sample")
    meaning += ", and no sample has been passed over"
    add(add(variables, "ScalarVariable", name="covered", valueReference=0, description=meaning, **_OUTPUT), "Boolean")
    if "filter" in interface.functions:
        meaning = "whether the shield takes the wanted input in place of the network's"
        switch = add(variables, "ScalarVariable", name="filter", valueReference=1, description=meaning, **_PARAMETER)
        add(switch, "Boolean", start="false")
    structure = add(root, "ModelStructure")
    for part in (add(structure, "Outputs"), add(structure, "InitialUnknowns")):
        for index, variable in enumerate(variables, 1):
            if variable.get("causality") == "output":
                add(part, "Unknown", index=index)
    ElementTree.indent(root)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True)


def _legal(text: str) -> str:
    """Without the characters that XML cannot hold."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)


def law_header(interface: Interface, guid: str) -> bytes:
    reals = _reals(interface)
    first = {real.array: k for k, real in reversed(list(enumerate(reals)))}
    places = {"memory": "memory", "r": "NULL"} | {array: f"values + {k}" for array, k in first.items()}
    if interface.has_memory:
        lines = [f"if (first) *covered = {interface.call('start', places | {'u': places['before']})};"]
        if "filter" in interface.functions:
            lines += [f"if (filters) {interface.call('filter', places)};", f"else {interface.call('update', places)};"]
        else:
            lines += ["(void)filters;", f"{interface.call('update', places)};"]
    else:
        lines = ["(void)memory, (void)first, (void)filters;", f"*covered = {interface.call('in_set', places)};"]
        lines.append(f"{interface.call('step', places)};")
    body = "".join(f"    {line}\n" for line in lines)
    return f"""/* What fmu.c needs to know of this law. A variable's value reference is its place in `values`. */
#include "controller.h"

#define LAW_FUNCTION_PREFIX {interface.prefix}_

typedef {interface.real} Real;
typedef {f"{interface.prefix}_memory" if interface.has_memory else "char"} Memory;

enum {{
    PERIOD = {first["period"]},
    TIMED = {int(bool(interface.sampling_time))},
    OUTPUTS = {first["u"]},
    REALS = {len(reals)},
    BOOLEANS = {1 + ("filter" in interface.functions)}
}};
static const char lawGuid[] = "{guid}";
static const double allowedLag = {float(allowed_lag(interface))!r}; /* in sampling times */
static const char lagWarning[] = "The step is long. {_LAG} "
    "{covered_lag(interface)}";
static const double defaults[REALS] = {{{", ".join(repr(float(real.signal.resting)) for real in reals)}}};

static void runLaw(Memory *memory, int first, int filters, Real values[], int *covered)
{{
{body}}}
""".encode()
