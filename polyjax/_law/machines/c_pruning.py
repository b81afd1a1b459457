"""Dropping the statements of a C function that reach no result.

A stage writes whole vectors, and a sparse table may read only some of their entries.
"""

import re
from collections.abc import Sequence

_NAME = r"(?:memory->)?\b[a-z]\w*"
_PLACE = re.compile(rf"({_NAME})(\[\d+\])?")
_ASSIGNMENT = re.compile(rf"(?:const int |float |double )?({_NAME})(\[\d+\])? = (.*);")
_ARRAY = re.compile(r"(float|double) (\w+)\[\d+\];")


def pruned(lines: Sequence[str]) -> list[str]:
    """The statements in a loop all stay, and count as reading all that they name."""
    sizes = {found[2]: int(line[line.index("[") + 1 : -2]) for line in lines if (found := _ARRAY.fullmatch(line))}
    live: set[str] = set()
    kept: list[str] = []
    for line in reversed(lines):
        read = "" if line.startswith("/*") or _ARRAY.fullmatch(line) else line
        if found := _ASSIGNMENT.fullmatch(line):
            name, index, read = found.groups("")
            if name != "u" and not name.startswith("memory->") and name + index not in live:
                continue
            live.discard(name + index)
        for name, index in _PLACE.findall(read):
            live.update([name + index] if index or name not in sizes else (f"{name}[{k}]" for k in range(sizes[name])))
        kept.append(line)
    return _closed_up(kept[::-1], sizes)


def _closed_up(lines: list[str], sizes: dict[str, int]) -> list[str]:
    """Each array without the entries that nothing writes any more."""
    for name in sizes:
        declaration = next(line for line in lines if (found := _ARRAY.fullmatch(line)) and found[2] == name)
        code = "\n".join(line for line in lines if line != declaration and not line.startswith("/*"))
        indices = [index for other, index in _PLACE.findall(code) if other == name]
        if all(indices) and len(set(indices)) < sizes[name]:
            lines = _renumbered(lines, name, declaration, sorted({int(index[1:-1]) for index in indices}))
    return lines


def _renumbered(lines: list[str], name: str, declaration: str, used: list[int]) -> list[str]:
    entry, shorter = re.compile(rf"(?<![\w>]){name}\[(\d+)\]"), []
    for line in lines:
        if line == declaration:
            shorter += [f"{line[: line.index('[')]}[{len(used)}];"] if used else []
        else:
            shorter.append(entry.sub(lambda found: f"{name}[{used.index(int(found[1]))}]", line))
    return shorter
