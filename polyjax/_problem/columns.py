"""Matching the columns of a file, or of a data frame, to the states or inputs that they stand for."""

import numbers
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from polyjax._errors import InputError, InputWarning
from polyjax._problem.sheet import Sheet
from polyjax._types import Table

_STARTS = ("starts", "start.points")
_BOXES = [f"{table}.{side}" for table in ("start", "state", "noise") for side in ("lower", "upper")]
# The table that names a key's columns. Those of A and B are never moved, since their rows would have to move too.
_COLUMNS = {
    **dict.fromkeys((*_BOXES, "start.points", "state.G", "state.operating_point", "set.F", "system.A"), "state"),
    **dict.fromkeys(("output.C", "sensor.C", "tracking.C", "controller.vertices", "cost.Q"), "state"),
    **dict.fromkeys(("input.lower", "input.upper", "input.rate", "input.operating_point", "input.D"), "input"),
    **dict.fromkeys(("output.D", "controller.vertex_inputs", "system.B", "cost.R"), "input"),
}
_FIXED = ("system.A", "system.B", "cost.Q", "cost.R")
ANY_WIDTH = ("system.B", "disturbance.E")  # these say how many inputs and disturbances there are
# These may have any number of rows, unless one of the keys beside them has an entry for each.
_ANY_HEIGHT = {
    **dict.fromkeys((*_STARTS, "set.F", "controller.vertices"), ()),
    **dict.fromkeys(("output.C", "sensor.C", "tracking.C"), ("lower", "upper", "noise", "names", "units")),
    "state.G": ("g",),
    "input.D": ("c",),
}
_INDEX = re.compile(r"#|rows?(.?names?)?|index|idx|id|no\.?|nr\.?|number|run|case|start|unnamed: 0", re.IGNORECASE)
_UNIT = re.compile(r"\s*[(\[][^(\[]*[)\]]$")


def tables_in_order(tables: Table) -> Table:
    def ordered(key: str, value: Any, beside: Mapping[str, Any]) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(entry, Sheet) for entry in value):  # one for each vertex
            return [ordered(key, entry, beside) for entry in value]
        owner = tables.get(_COLUMNS.get(key, ""))
        names = owner.get("names", ()) if isinstance(owner, Mapping) else ()
        counted = any(not isinstance(beside.get(name), numbers.Real | None) for name in _ANY_HEIGHT.get(key, ()))
        return in_order(key, value, _texts(names), counted)

    return {
        section: {name: ordered(f"{section}.{name}", value, table) for name, value in table.items()}
        if isinstance(table, Mapping)
        else table
        for section, table in tables.items()
    }


def in_order(key: str, value: Any, names: Sequence[str], known_height: bool = False) -> Any:
    """The rows of a sheet or a data frame, with their columns in the order of `names`. Anything else is left alone."""
    if hasattr(value, "columns") and hasattr(value, "to_numpy") and (key in _COLUMNS or key in _STARTS):
        heads = list(value.columns)
        value = Sheet(value.to_numpy().tolist(), [heads] if all(isinstance(head, str) for head in heads) else [])
    if not isinstance(value, Sheet) or not len(value):
        return value
    _require_data_first(key, value, known_height)
    least = 1 if key in _STARTS else max(len(names), 1)  # names in a comment that make it the heads
    comments = [line for line in value.comments if len(_places(line, names)) >= least or _counting(line)]
    if not (lines := [*reversed(value.titles), *reversed(comments)]):
        return value
    heads = list(max(lines, key=lambda line: len(_places(line, names))))
    columns = list(range(len(heads)))[_has_index(key, value, heads, names) :]
    if order := _order(key, value.source, [heads[k] for k in columns], names):
        columns = [columns[k] for k in order]
    return Sheet([row[k] for k in columns] for row in value)


def _texts(names: Any) -> list[str]:
    """Names that are malformed are refused later."""
    names = [names] if isinstance(names, str) else names
    return [name for name in names if isinstance(name, str)] if isinstance(names, list | tuple | np.ndarray) else []


def _require_data_first(key: str, sheet: Sheet, known_height: bool) -> None:
    wide = len(sheet[0]) > 1
    unchecked = key in _ANY_HEIGHT and not known_height
    if sheet.numbered and ((unchecked and (wide or sheet.floats)) or (key in ANY_WIDTH and wide and sheet.floats)):
        raise InputError(
            f"{key}: {sheet.source} begins with the row {', '.join(f'{k:g}' for k in sheet[0])}, which may be numbers "
            "or the heads that pandas gives; save with header=False, or write its 0 as 0.0 to keep it"
        )


def _has_index(key: str, sheet: Sheet, heads: list[str], names: Sequence[str]) -> bool:
    if not sheet.counted or 0 in _places(heads, names).values() or _counting(heads):
        return False
    if _INDEX.fullmatch(heads[0]) or (names and len(_places(heads, names)) == len(names)):
        return True
    if key in ANY_WIDTH:
        raise InputError(
            f"{key}: the column {heads[0]!r:.40} of {sheet.source} counts the rows, like an index; save without it, "
            "or write its numbers with a decimal point to keep it"
        )
    return False


def _order(key: str, source: str, heads: list[str], names: Sequence[str]) -> list[int] | None:
    """The column of each name, and then the other columns. None if the file's order stands."""
    if key not in _COLUMNS and key not in _STARTS:
        return None
    places = _places(heads, names)
    owner = _COLUMNS.get(key, "state")
    shown = f"{key}: {source} has the columns {', '.join(heads):.200}"
    complete = bool(names) and sorted(places.values()) == list(range(len(names)))
    moved = any(k != column for k, column in places.items())
    if moved and (not complete or key in _FIXED):
        cure = "put them in that order" if key in _FIXED else "put them in that order, or head each with its name"
        raise InputError(f"{shown}, but {owner}.names is {', '.join(names)}; {cure}")
    if not places and (numbering := _counting(heads)) != sorted(numbering):
        raise InputError(f"{shown}, which are out of order; sort them, or give the same texts as {owner}.names")
    if key in _STARTS and not (complete and len(heads) == len(names)):
        rest = ", ".join(heads[len(names) :]) if complete else "they"
        why = f"not all state.names ({', '.join(names)})" if names and not complete else "not in state.names"
        message = f"{shown}; {rest} are {why}, so the file's order is used"
        warnings.warn(message, InputWarning, stacklevel=1)
    return [*(places[k] for k in range(len(names))), *range(len(names), len(heads))] if complete else None


def _places(heads: Sequence[str], names: Sequence[str]) -> dict[int, int]:
    """The column of each name that one head stands for: as it is, in another case, or followed by a unit."""
    places: dict[int, int] = {}
    for spelling in (str, lambda text: _UNIT.sub("", text), _words):
        spelt = [spelling(head) for head in heads]
        wanted = [spelling(name) for name in names]
        for k, name in enumerate(wanted):
            if k not in places and spelt.count(name) == wanted.count(name) == 1:
                places |= {} if spelt.index(name) in places.values() else {k: spelt.index(name)}
    for k in sorted(set(range(len(names))) - set(places), key=lambda k: -len(names[k])):
        free = [column for column in range(len(heads)) if column not in places.values()]
        found = [column for column in free if _words(heads[column]).startswith(_words(names[k]) + " ")]
        places |= {k: found[0]} if len(found) == 1 else {}
    return places


def _words(text: str) -> str:
    """Dots and primes stay, since they mark a derivative."""
    return " ".join(re.split(r"[\s_/,:-]+", _UNIT.sub("", text).casefold())).strip()


def _counting(heads: Sequence[str]) -> list[int]:
    """The numbers of heads such as x1, x2. Empty for other heads."""
    parts = [re.fullmatch(r"(\D+)(\d{1,3})", _UNIT.sub("", head)) for head in heads]
    found = [part for part in parts if part]
    return [int(part[2]) for part in found] if len(found) == len(heads) and len({p[1] for p in found}) == 1 else []
