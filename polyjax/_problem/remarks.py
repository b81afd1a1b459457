"""Warnings about a problem that was read in one way, and may have been meant in another."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from polyjax._errors import InputWarning
from polyjax._problem.spec import Spec
from polyjax._trusted.plant.equations.syntax import Node, nodes_of, parse
from polyjax._types import Table


def warn_of_doubts(tables: Table, spec: Spec) -> None:
    """`tables` are the user's own."""
    for message in (*_of_equations(spec), *_of_state_space_objects(tables, spec)):
        warnings.warn(message, InputWarning, stacklevel=1)


def warn_of_file(outputs: Table, spec: Spec) -> None:
    """`outputs` has any C and D of `system.file`. A C that another table takes is no oversight."""
    taken = [table.C.ravel() for table in (spec.output, spec.tracking) if table]
    if "C" in outputs and any(np.array_equal(outputs["C"].ravel(), C) for C in taken):
        outputs = {"D": outputs.get("D", 0)}
    for message in _of_outputs([outputs], spec, "system.file", "this file"):
        warnings.warn(message, InputWarning, stacklevel=1)


def _of_equations(spec: Spec) -> Iterator[str]:
    if (written := spec.system.equations) is None:
        return
    names = {*spec.state.labels.names, *spec.input.labels.names, *written.get("constants", ())}
    used = set()
    for k, text in enumerate(written["equations"]):
        nodes = list(nodes_of(parse(text, names, k, written.get("tables", ()))))
        used |= {node.parts[0] for node in nodes if node.kind in ("name", "table")}
        if tower := next((node for node in nodes if _is_tower(node, text)), None):
            yield (
                f"system.equations[{k}]: {text[tower.place.start : tower.place.end]!r:.60} is read from the right, as "
                "a^(b^c); MATLAB reads (a^b)^c, so write the brackets"
            )
    for key in ("constants", "tables"):
        if unused := [name for name in written.get(key, ()) if name not in used]:
            yield f"system.{key}: no equation uses {', '.join(unused):.200}"


def _is_tower(node: Node, text: str) -> bool:
    """Whether it is `a^b^c` without brackets. `**` is not MATLAB's, and so leaves no doubt."""
    if node.kind != "^":
        return False
    base, exponent = node.parts
    while exponent.kind in ("+", "-") and len(exponent.parts) == 1:
        exponent = exponent.parts[0]
    between = text[base.place.end : exponent.place.start]
    return exponent.kind == "^" and "^" in between and "(" not in between


def _of_state_space_objects(tables: Table, spec: Spec) -> Iterator[str]:
    system = tables["system"]
    given = system.get("models") if isinstance(system, Mapping) else system
    models: list[Any] = list(given) if isinstance(given, list | tuple) else [given]
    models = [model for model in models if hasattr(model, "C")]
    outputs = [{"C": model.C, "D": getattr(model, "D", 0)} for model in models]
    return _of_outputs(outputs, spec, "system", "a state-space object")


def _of_outputs(outputs: Sequence[Table], spec: Spec, key: str, owner: str) -> Iterator[str]:
    identity = np.eye(len(spec.state.origin))
    has_sensor = spec.sensing is not None and spec.sensing.sensor is not None
    if not has_sensor and any(not np.array_equal(np.atleast_2d(one.get("C", identity)), identity) for one in outputs):
        yield (
            f"{key}: the C of {owner} is not read, so the law is given the whole state, and [state] "
            "limits the states; give sensor.C for what is measured, or A and B alone if that is the state"
        )
    has_direct_term = spec.output is not None and spec.output.D.any()
    if not has_direct_term and any(np.any(one.get("D", 0)) for one in outputs):
        yield (
            f"{key}: the D of {owner} is not read, so no reading or set point has a direct term; only "
            "limits can have one, as output.D"
        )
