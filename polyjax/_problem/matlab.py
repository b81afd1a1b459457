"""Matrices in MATLAB's syntax."""

import re
from typing import Any

import numpy as np

NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)", re.IGNORECASE | re.ASCII)
_MATRIX = re.compile(r"\[(?P<rows>[^\[\]]*)\](?P<transposed>\.?')?")


def to_float(text: str) -> float:
    """Of a text that matches `NUMBER`. Fortran and MATLAB also mark the exponent with a D."""
    return float(text.lower().replace("d", "e"))


def is_literal(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip().startswith(("[", "{"))


def parse_literal(text: str) -> Any:
    """`[1 0.1; 0 1]`, or a list of them in braces. A 1 x 1 matrix is a number, as in MATLAB."""
    text = _without_comments(text)
    if match := _MATRIX.fullmatch(text):
        return as_number(_matrix(match))
    if text[0] + text[-1] == "{}" and not _MATRIX.sub("", text[1:-1]).strip(",; \t\n"):
        return [_matrix(match) for match in _MATRIX.finditer(text)]
    raise ValueError(f'expected one pair of brackets, as in "[1 0.1; 0 1]", got {text!r:.60}; a list has no quotes')


def is_cell(value: Any) -> bool:
    return isinstance(value, str) and value.lstrip().startswith("{")


def parse_cell(text: str) -> list[list[np.ndarray]]:
    """The rows of `{[1 2], 3; 4, [5 6]}`, each a list of matrices."""
    text = _without_comments(text)
    tokens = re.findall(r"\[[^\[\]]*\](?:\.?')?|[;\n]|[^\s,;\[]+|\[", text[1:].removesuffix("}"))
    rows: list[list[np.ndarray]] = [[]]
    for token in tokens:
        if token in (";", "\n"):
            rows.append([])
        elif match := _MATRIX.fullmatch(token if token.startswith("[") else f"[{token}]"):
            rows[-1].append(_matrix(match))
        else:
            raise ValueError(f"has brackets that do not match, in {text!r:.60}")
    rows = [row for row in rows if row]
    if not text.endswith("}") or len({len(row) for row in rows}) != 1:
        raise ValueError(f'expected a cell with rows of equal length, such as "{{[1 2], 3; 4, 5}}", got {text!r:.60}')
    return rows


def _without_comments(text: str) -> str:
    return re.sub(r"%.*|\.\.\..*\n", " ", re.sub("\r\n?", "\n", text)).replace("\u2212", "-").strip().rstrip("; ")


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
