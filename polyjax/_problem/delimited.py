"""Rows of numbers as spreadsheets and other programs write them. What could mean two things is refused."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from polyjax._problem.matlab import NUMBER, to_float

_DECLARED = re.compile(r'"?sep=(?P<mark>.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#+(\s|$)|%|//)")
_NUMERIC_START = re.compile(r"[\s\"',;|]*[+-]?[.,]?\d")
# A cell that begins like a number, or stands for a missing one, is never part of a title.
_DATA = re.compile(r"[^\w\s]{0,2}\d.*|#[A-Z/0]+[!?]?|[+-]?inf|nan|n/?a|null|none|true|false", re.IGNORECASE)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    def error(self, cause: str) -> ValueError:
        return ValueError(f"line {self.number} {cause}: {self.text.strip()!r:.80}")


def read_rows(text: str, any_width: bool = False, names: Sequence[str] = ()) -> list[list[float]]:
    """Titles and column names above the numbers, comments, and empty rows and margins are skipped.

    `any_width` says that the caller cannot tell a wrong number of columns from the right one. Columns that are
    headed by the `names` are put in their order.
    """
    texts = {k + 1: line for k, line in enumerate(text.split("\n")) if line.strip(' \t,;"')}
    texts = {k: line for k, line in texts.items() if not _COMMENT.match(line)}
    if declared := _DECLARED.fullmatch(next(iter(texts.values()), "")):
        del texts[min(texts)]
    mark = declared["mark"] if declared else _separator(list(texts.values()))
    lines = [_Line(k, line, cells) for k, line in texts.items() if (cells := _cells(k, line, mark))]
    first = next((k for k, line in enumerate(lines) if all(map(_is_number, filter(None, line.cells)))), None)
    if first is None:
        raise lines[-1].error("is not a row of numbers") if lines else ValueError("holds no numbers")
    titles, body = lines[:first], lines[first:]
    margin = min(next(k for k, cell in enumerate(line.cells) if cell) for line in body)
    body = [line._replace(cells=line.cells[margin:]) for line in body]
    width = len(body[0].cells)
    for line in titles:
        if not _is_title([cell for cell in line.cells if cell], width):
            raise line.error("is not a row of numbers, nor a title")
    if titles and len(heads := titles[-1].cells[margin:]) == width and not heads[0]:
        raise titles[-1].error("leaves the first column unnamed, like an index; name it, or save without it")
    headed = titles and len(titles[-1].cells) == 2 and ", " not in titles[-1].text
    if mark == "," and not declared and not headed:
        _require_columns(body, any_width)
    for line in body:
        if wrong := [cell for cell in line.cells if not _is_number(cell)]:
            raise line.error(f"is not a row of numbers, because of {repr(wrong[0][:30]) if wrong[0] else 'a gap'}")
        if len(line.cells) != width:
            raise line.error(f"has {len(line.cells)} numbers, but line {body[0].number} has {width}")
    _require_one_decimal_mark(body, mark)
    order = next(filter(None, (_order(line.cells[margin:], names) for line in titles if len(names) == width)), None)
    return [[to_float(line.cells[k].replace(",", ".")) for k in order or range(width)] for line in body]


def _order(heads: list[str], names: Sequence[str]) -> list[int] | None:
    """The column of each name, if the heads are just these names, perhaps with units in brackets."""
    found, wanted = ([re.sub(r"\s*[(\[].*[)\]]$", "", text).lower() for text in part] for part in (heads, names))
    if sorted(found) != sorted(set(wanted)) or len(found) != len(wanted):
        return None
    return [found.index(name) for name in wanted]


def _separator(lines: list[str]) -> str:
    """Judged by the lines that begin with a number, since titles hold any punctuation."""
    numeric = "\n".join(re.sub('"[^"]*"', "0", line).strip() for line in lines if _NUMERIC_START.match(line))
    for mark in ";|":
        if mark in numeric:
            return mark
    if "\t" in numeric and not re.search(r",\s|\s,", numeric):
        return "\t"
    return "," if "," in numeric else " "


def _cells(number: int, line: str, mark: str) -> list[str]:
    """Without the empty ones at the end."""
    if mark == " ":
        line = " ".join(line.split())
    elif mark == "\t" and "," not in line:  # columns may be aligned with several tabs, or with blanks too
        line = re.sub(r"(?<=\d)\s+(?=[-+.\d])", "\t", line)
    try:
        cells = [cell.strip() for cell in next(csv.reader([line], delimiter=mark, skipinitialspace=True))]
    except csv.Error as error:
        raise ValueError(f"line {number} cannot be read: {error}") from None
    while cells and not cells[-1]:
        cells.pop()
    # MATLAB's rows end in a semicolon, and have blanks between their entries.
    if mark == ";" and len(cells) == 1 and "," not in line and all(map(_is_number, cells[0].split())):
        return cells[0].split()
    return cells


def _is_number(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell.replace(",", ".")))


def _is_title(cells: list[str], width: int) -> bool:
    """Text that cannot be a damaged row of the table."""
    numbers = sum(bool(_DATA.fullmatch(cell)) for cell in cells)
    return not numbers or (not _DATA.fullmatch(cells[0]) and numbers < width != len(cells))


def _require_columns(body: list[_Line], any_width: bool) -> None:
    """One column with decimal commas looks like two columns of whole numbers."""
    if not all(re.fullmatch(r"[+-]?\d+(,\d+([eE][+-]?\d+)?)?", line.text.strip()) for line in body):
        return
    pairs = [line for line in body if len(line.cells) == 2]
    odd = [line for line in pairs if line.cells[0] == "-0" or re.match(r"0\d", line.cells[1])]
    if len(pairs) < len(body) or any_width:
        odd = pairs
    if odd:
        raise odd[0].error("may be one number or two; begin the file with the line sep=; for one, or sep=, for two")


def _require_one_decimal_mark(body: list[_Line], mark: str) -> None:
    commas = [(line, cell) for line in body for cell in line.cells if "," in cell]
    if not commas:
        return
    if points := [line for line in body if any("." in cell for cell in line.cells)]:
        raise commas[0][0].error(f"has a comma in a number, and line {points[0].number} a point; use only one")
    if mark != ";" and all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise commas[0][0].error("has a comma that may mark decimals or thousands; use a decimal point")
