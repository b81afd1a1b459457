"""Rolling runs of alike C statements into loops, whose constants go into a table."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

import numpy as np

from polyjax._types import Matrix

NUMBER = re.compile(r"(-?0x[0-9a-f.]+p[+-]\d+)f?")
_INDEX = re.compile(r"(?<=\[)\d+(?=\])")
# Written out, an operand takes about three times the bytes that it does in a table, but no time for the loop.
_FEWEST_PASSES, _FEWEST_OPERANDS = 3, 64


def rolled(statements: Sequence[str], store: Callable[[Matrix], str]) -> list[str]:
    """The same statements in the same order. `store` keeps a table, and gives its name."""
    lines = []
    for _, alike in groupby(statements, lambda statement: _INDEX.sub("", NUMBER.sub("#", statement))):
        for run in _evenly_spaced(list(alike)):
            operands = len(run) * (len(_INDEX.findall(run[0])) + len(NUMBER.findall(run[0])))
            lines += _loop(run, store) if len(run) >= _FEWEST_PASSES and operands >= _FEWEST_OPERANDS else run
    return lines


def _indices(statement: str) -> np.ndarray:
    return np.array(_INDEX.findall(statement), int)


def _evenly_spaced(statements: list[str]) -> Iterator[list[str]]:
    """Runs in which each index rises by its own fixed stride, or stands still."""
    indices = np.array([_indices(statement) for statement in statements])
    strides = np.diff(indices, axis=0)
    first = 0
    while first < len(statements):
        last = first
        while last < len(strides) and (strides[last] >= 0).all() and (strides[last] == strides[first]).all():
            last += 1
        last = last if last - first + 1 >= _FEWEST_PASSES else first
        yield statements[first : last + 1]
        first = last + 1


def _loop(run: list[str], store: Callable[[Matrix], str]) -> list[str]:
    strides = iter(_indices(run[1]) - _indices(run[0]))
    columns = list(zip(*([float.fromhex(word) for word in NUMBER.findall(statement)] for statement in run)))
    varying = list(dict.fromkeys(column for column in columns if len(set(column)) > 1))
    table = store(np.array(varying).T) if varying else ""
    waiting = iter(columns)

    def number(found: re.Match[str]) -> str:
        column = next(waiting)
        return f"{table}[{_index(len(varying), varying.index(column))}]" if column in varying else found[0]

    body = _INDEX.sub(lambda found: _index(next(strides), int(found[0])), run[0])
    return [f"for (int i = 0; i < {len(run)}; ++i) {{", f"    {NUMBER.sub(number, body)}", "}"]


def _index(stride: int, first: int) -> str:
    if not stride:
        return str(first)
    moving = "i" if stride == 1 else f"{stride} * i"
    return f"{moving} + {first}" if first else moving
