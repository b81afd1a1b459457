"""The labelled lines under a verdict."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..figures import printable

_LABELS = (
    *("Warning", "Plant", "Sensors", "Starts", "Goals", "Reaches", "Set points", "Following", "Cost", "Settling"),
    *("Response", "Observer", "Law", "Safety filter", "Code", "Error", "Rate", "Linear", "Lipschitz", "Assumes"),
    *("Note", "Try"),
)


class Line(NamedTuple):
    """`source` is the entry of the certificate that the line rests on, if `verify` does not check that."""

    label: str
    text: str
    source: str = ""
    table: Sequence[Sequence[str]] = ()


def in_order(lines: Iterable[Line]) -> list[Line]:
    return sorted(lines, key=lambda line: _LABELS.index(line.label))


def aligned(verdict: str, lines: Sequence[Line]) -> list[str]:
    """As plain text. A label that repeats is left out."""
    rows = [verdict, ""]
    width = max(len(line.label) for line in lines)
    for line, before in zip(lines, ["", *(line.label for line in lines)]):
        label = "" if line.label == before else line.label
        widths = [max(map(len, column)) for column in zip(*line.table)]
        rows.append(f"  {label:<{width}}  {line.text}")
        rows += [" " * (width + 6) + "   ".join(map(str.ljust, row, widths)).rstrip() for row in line.table]
    return [printable(row) for row in rows]
