"""`system.constants` and `system.tables`, and what is said of how a constant or a parameter changes."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._trusted.plant.equations.syntax import FUNCTIONS, NAME
from polyjax._types import Table

_MAX_CONSTANTS = 1000
_MAX_RANGES = 12  # each doubles the corners that are simulated
_MAX_TABLES = 32
_MAX_POINTS = 256


def read_constants(given: Any) -> Table:
    """Each is a number, a range, or a table that also has its `rate` or is `measured`."""
    if isinstance(given, Mapping) and len(given) > _MAX_CONSTANTS:
        raise InputError(f"system.constants: there are {len(given)}; the limit is {_MAX_CONSTANTS}")
    constants = {name: _constant(key, value) for key, name, value in _named_entries("system.constants", given)}
    count = sum(not isinstance(value, float) for value in constants.values())
    if count > _MAX_RANGES:
        raise InputError(f"system.constants: {count} have a range; the limit is {_MAX_RANGES}")
    return constants


def _constant(key: str, value: Any) -> Any:
    if isinstance(value, str) and not value.lstrip().startswith("["):
        raise InputError(
            f"{key}: expected a number without quotes, or a range, got {value!r:.60}; formulas go in the equations"
        )
    change: Table = {}
    if isinstance(value, Mapping):
        table = values.table(key, value, ("lower", "upper", "rate", "measured"))
        value = [values.number(side, values.required(side, table)) for side in (f"{key}.lower", f"{key}.upper")]
        change = read_change(key, table)
    ends = values.array(key, value)
    lower, upper = read_range(key, ends.repeat(2) if ends.size == 1 else ends).tolist()
    if lower == upper and "measured" not in change:
        return lower
    return {"lower": lower, "upper": upper, **change} if change else [lower, upper]


def read_change(key: str, table: Table) -> Table:
    """The keys `rate` and `measured`, unless they say what holds without them."""
    found: dict[str, Any] = {}
    rate = table.get("rate", np.inf)
    rate = np.inf if isinstance(rate, str) and rate == "inf" else values.number(f"{key}.rate", rate)
    if rate < 0:
        raise InputError(f"{key}.rate: is the most that it changes in a unit of time, and cannot be negative")
    if rate < np.inf:
        found["rate"] = rate
    if values.flag(f"{key}.measured", table.get("measured", False)):
        found["measured"] = True
    return found


def read_tables(given: Any) -> Table:
    """Lookup tables, by name."""
    if isinstance(given, Mapping) and len(given) > _MAX_TABLES:
        raise InputError(f"system.tables: there are {len(given)}; the limit is {_MAX_TABLES}")
    found = {}
    for key, name, value in _named_entries("system.tables", given):
        if name in FUNCTIONS:
            raise InputError(f"{key}: is the name of a function; rename the table")
        table = values.table(key, value, ("x", "y"))
        x = values.array(f"{key}.x", values.required(f"{key}.x", table))
        if not 2 <= x.size <= _MAX_POINTS or x.size != max(x.shape):
            raise InputError(f"{key}.x: expected a list of 2 to {_MAX_POINTS} numbers, got {x.size}")
        x = x.ravel()
        if (falling := np.diff(x) <= 0).any():
            k = int(falling.argmax())
            raise InputError(f"{key}.x: must rise from each entry to the next, but {x[k + 1]:g} follows {x[k]:g}")
        y = values.vector(f"{key}.y", values.required(f"{key}.y", table), len(x), "entry of x")
        found[name] = {"x": x.tolist(), "y": y.tolist()}
    return found


def entries_of(key: str, given: Any) -> Iterator[tuple[str, str, Any]]:
    """The full key, the name and the value of each entry of a table whose names are the user's."""
    if not isinstance(given, Mapping):
        raise InputError(f"{key}: expected a table of names and values, got {given!r:.60}")
    return ((f"{key}.{name}", str(name), value) for name, value in given.items() if value is not None)


def _named_entries(key: str, given: Any) -> Iterator[tuple[str, str, Any]]:
    for entry in entries_of(key, given):
        if not NAME.fullmatch(entry[1]):
            raise InputError(f"{entry[0]}: a name has letters, digits and _, and does not begin with a digit")
        yield entry


def read_range(key: str, given: np.ndarray) -> np.ndarray:
    if given.size != 2 or not given.flat[0] <= given.flat[1]:
        raise InputError(f"{key}: expected a range [lower, upper], got {given.tolist()!r:.60}")
    return given.ravel()
