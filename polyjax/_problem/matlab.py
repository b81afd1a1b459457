"""Matrices as MATLAB has them: its syntax in a string, and MAT-files."""

import io
import re
from typing import Any

import numpy as np

from polyjax._types import Table

NUMBER = re.compile(r"[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)", re.IGNORECASE | re.ASCII)
_MATRIX = re.compile(r"\[(?P<rows>[^\[\]]*)\](?P<transposed>\.?')?")


class Unreadable(str):
    """Stands for a variable that holds no numbers, and says what it is. It matters only if it is asked for."""


def to_float(text: str) -> float:
    """Of a text that matches `NUMBER`. Fortran and MATLAB also mark the exponent with a D."""
    return float(text.lower().replace("d", "e"))


def is_literal(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("[", "{"))


def parse_literal(text: str) -> Any:
    """`[1 0.1; 0 1]`, or a list of them in braces. A 1 x 1 matrix is a number, as in MATLAB."""
    text = re.sub(r"%.*|\.\.\..*\n", " ", re.sub("\r\n?", "\n", text)).replace("\u2212", "-").strip().rstrip("; ")
    if match := _MATRIX.fullmatch(text):
        return as_number(_matrix(match))
    if text[0] + text[-1] == "{}" and not _MATRIX.sub("", text[1:-1]).strip(",; \t\n"):
        return [_matrix(match) for match in _MATRIX.finditer(text)]
    raise ValueError(f'expected one pair of brackets, as in "[1 0.1; 0 1]", got {text!r:.60}; a list has no quotes')


def _matrix(match: re.Match[str]) -> np.ndarray:
    rows = [re.split(r"\s*,\s*|\s+", row.strip().removesuffix(",").strip()) for row in re.split("[;\n]", match["rows"])]
    rows = [row for row in rows if row != [""]]
    for row in rows:
        if wrong := [entry for entry in row if not NUMBER.fullmatch(entry)]:
            raise ValueError(f"{wrong[0]!r:.40} is not a number; expressions and variables are not evaluated")
        if len(row) != len(rows[0]):
            raise ValueError(f"has rows of {len(rows[0])} and of {len(row)} entries; a comma separates entries")
    matrix = np.array([[to_float(entry) for entry in row] for row in rows])
    return matrix.T if match["transposed"] else matrix


def as_number(value: Any) -> Any:
    """For formats that have only matrices: a 1 x 1 one as a number, and anything else as it is."""
    return value.item() if isinstance(value, np.ndarray) and value.shape == (1, 1) else value


def read_mat(data: bytes) -> Table:
    """Structs become tables. Cell arrays, struct arrays and 3-D arrays get the vertex first."""
    from scipy.io import loadmat

    try:
        content = loadmat(io.BytesIO(data))
    except NotImplementedError:
        raise ValueError("is a version 7.3 MAT-file; save it with save(..., '-v7')") from None
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise ValueError(f"is not a readable MAT-file: {error}") from None
    return {name: _converted(value) for name, value in content.items() if not name.startswith("__")}


def _converted(value: Any) -> Any:
    from scipy.io.matlab import MatlabFunction, MatlabOpaque
    from scipy.sparse import issparse

    if issparse(value):
        return value.toarray()
    if isinstance(value, MatlabOpaque | MatlabFunction):
        return Unreadable("a MATLAB object; save its matrices instead, from [A, B] = ssdata(sys)")
    if not isinstance(value, np.ndarray) or not value.size:
        return Unreadable("empty")
    if value.dtype.kind in "US":
        return Unreadable("text")
    entries = value.ravel(order="F")
    if value.dtype.names:
        fields = {name: [_converted(entry[name]) for entry in entries] for name in value.dtype.names}
        return {name: found[0] if len(found) == 1 else _listed(found) for name, found in fields.items()}
    if value.dtype == object:
        return _listed([_converted(cell) for cell in entries])
    return np.moveaxis(value, -1, 0) if value.ndim == 3 else value


def _listed(entries: list[Any]) -> Any:
    return next((entry for entry in entries if isinstance(entry, Unreadable)), entries)
