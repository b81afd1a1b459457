"""Turning what people write into numbers and arrays, with errors that name the key."""

import difflib
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import matlab
from polyjax._problem.sheet import Sheet
from polyjax._types import Matrix, Stack, Vector

_LARGEST = 1e100  # products of a few such numbers still fit in a float


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of an error message about an unknown word."""
    spelling = {name.lower(): name for name in known}
    longer = [name for name in spelling if len(word) > 2 and name.startswith(word.lower())]
    close = longer if len(longer) == 1 else difflib.get_close_matches(word[:100].lower(), spelling, n=1)
    return f"did you mean '{spelling[close[0]]}'?" if close else f"choose from {', '.join(spelling.values()):.500}"


def table(key: str, value: Any, known: Iterable[str]) -> dict[str, Any]:
    """A table with only known keys. None stands for a key left out."""
    if value is None:
        return {}
    if not isinstance(value, Mapping):
        raise InputError(f"{key}: expected a table of keys and values, got {value!r:.60}")
    for name in value:
        if name not in known:
            raise InputError(f"{key}.{name}: unknown key; {suggestion(str(name), known)}")
    return {name: entry for name, entry in value.items() if entry is not None}


def required(key: str, entries: Mapping[str, Any]) -> Any:
    name = key.rpartition(".")[2]
    if name not in entries:
        raise InputError(f"{key}: missing")
    return entries[name]


def number(key: str, value: Any) -> float:
    if isinstance(value, np.ndarray):
        value = matlab.as_number(value)
    if isinstance(value, bool | str) or np.ndim(np.asarray(value, object)) or math.isnan(_float(value)):
        raise InputError(f"{key}: expected a number, got {value!r:.60}")
    return float(value)


def _float(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def integer(key: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole or number(key, value).is_integer()) or not least <= value <= most:
        raise InputError(f"{key}: expected a whole number from {least} to {most}, got {value!r}")
    return int(value)


def positive(key: str, value: Any) -> float:
    if not 0 < (found := number(key, value)) < math.inf:
        raise InputError(f"{key}: must be positive and finite, got {found:g}")
    return found


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{key}: expected true or false, got {value!r:.60}")
    return bool(value)


def choice(key: str, value: Any, known: Iterable[str]) -> str:
    if str(value) not in known:
        raise InputError(f"{key}: unknown value {value!r:.60}; {suggestion(str(value), known)}")
    return str(value)


def array(key: str, value: Any, *, infinite: bool = False) -> np.ndarray:
    """A real array of any shape, which shares no memory with the argument. A string is in MATLAB's syntax."""
    value = _parsed(key, value)
    try:
        raw = np.asarray(value)
        if raw.dtype.kind in "bc" or (raw.dtype.kind not in "fiu" and not infinite and raw.dtype != object):
            raise TypeError
        result = np.array(raw, dtype=float)  # JSON spells an open limit "inf"
    except (TypeError, ValueError, OverflowError):
        if isinstance(value, str):
            raise InputError(
                f'{key}: expected real numbers without quotes, a matrix such as "[1 0.1; 0 1]", or, in a problem file, '
                f"the name of a .mat, .npz, .npy, .json, .csv or .txt file; got {value!r:.60}"
            ) from None
        raise InputError(f"{key}: expected real numbers without quotes, in rows of equal length") from None
    if not result.size:
        raise InputError(f"{key}: is empty")
    if np.isnan(result).any():
        raise InputError(f"{key}: contains NaN")
    if not infinite and np.isinf(result).any():
        raise InputError(f"{key}: contains an infinite entry")
    if (np.isfinite(result) & (np.abs(result) > _LARGEST)).any():
        cure = "; write inf for an open limit" if infinite else ""
        raise InputError(f"{key}: has an entry beyond {_LARGEST:g}{cure}")
    return result


def _parsed(key: str, value: Any) -> Any:
    try:
        if isinstance(value, list | tuple) and any(map(matlab.is_literal, value)):  # one for each vertex
            return [np.atleast_2d(matlab.parse_literal(text)) if matlab.is_literal(text) else text for text in value]
        return matlab.parse_literal(value) if matlab.is_literal(value) else value
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def vector(key: str, value: Any, size: int, what: str, *, infinite: bool = False) -> Vector:
    """A row, a column, or one number for all entries."""
    result = array(key, value, infinite=infinite)
    if result.ndim == 0:
        return np.full(size, float(result))
    if result.size != size or result.size != max(result.shape):
        raise InputError(
            f"{key}: expected one entry for each {what} ({size}), got {_shape(result)}{_header_cure(value)}"
        )
    return result.ravel()


def matrix(key: str, value: Any, rows: int | None, columns: int) -> Matrix:
    """A matrix with any number of rows if `rows` is None. A flat list serves for one row or one column."""
    given = result = array(key, value)
    if result.ndim < 2:
        result = result.reshape((-1, 1) if columns == 1 else (1, -1))
    if result.ndim != 2 or result.shape[1] != columns or rows not in (None, len(result)):
        wanted = f"rows of length {columns}" if rows is None else f"a {rows} x {columns} matrix"
        raise InputError(f"{key}: expected {wanted}, got {_shape(given)}{_header_cure(value)}")
    return result


def square_stack(key: str, value: Any) -> Stack:
    """One square matrix or a list of them."""
    given = result = array(key, value)
    if result.ndim < 2:
        result = result.reshape(-1, 1, 1) if result.size == 1 else result
    elif result.ndim == 2:
        result = result[None]
    if result.ndim != 3 or result.shape[1] != result.shape[2]:
        raise InputError(f"{key}: expected a square matrix or a list of them, got {_shape(given)}{_header_cure(value)}")
    return result


def tall_stack(key: str, value: Any, n: int, models: int) -> Stack:
    """One matrix with a row for each state, or a list of them. A flat list is one column.

    A list of flat lists looks like a matrix with the wrong number of rows. So it stands for vertices only if it has
    one for each of the `models` that are known from elsewhere, and is not in a form that has only matrices.
    """
    given = result = array(key, value)
    if result.ndim < 2:
        result = result.reshape((1, 1, -1) if n == 1 else (1, -1, 1))
    elif result.ndim == 2:
        listed = not isinstance(value, Sheet) and not matlab.is_literal(value)
        columns = len(result) != n and len(result) in (1, models if listed else 1)
        result = result[:, :, None] if columns else result[None]
    if result.ndim != 3 or result.shape[1] != n:
        cure = _header_cure(value)
        if not cure and given.ndim == 2 and given.shape[1] == n:
            cure = "; transpose it, or if each row is a vertex model's one column, write each entry in brackets too"
        raise InputError(f"{key}: expected matrices with one row for each state ({n}), got {_shape(given)}{cure}")
    return result


def _header_cure(value: Any) -> str:
    if isinstance(value, Sheet) and value.numbered:
        return "; if its first row is the heads that pandas gives, save it with header=False"
    return ""


def _shape(value: np.ndarray) -> str:
    return "shape " + " x ".join(map(str, value.shape)) if value.ndim else "one number"
