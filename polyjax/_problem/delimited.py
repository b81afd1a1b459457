"""Rows of numbers as spreadsheets and other programs write them. What could mean two things is refused."""

import csv
import re
from typing import NamedTuple

from polyjax._problem.matlab import NUMBER, to_float
from polyjax._problem.sheet import Sheet

_DECLARED = re.compile(r'"?sep=(?P<mark>.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#+(\s|$)|%|//)")
_NUMERIC_START = re.compile(r"[\s\"',;|]*[+-]?[.,]?\d")
# A cell that begins like a number, or stands for a missing one, is never part of a title.
_DATA = re.compile(r"[^\w\s]{0,2}\d.*|#[A-Z/0]+[!?]?|[+-]?inf|nan|n/?a|null|none|true|false", re.IGNORECASE)
_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?[./]\d\d?[./]\d{4}.*|\d\d?:\d\d.*")
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average):?", re.IGNORECASE)
_ROW_NAME = re.compile(r'\s*"\d+"[^"]*')  # R quotes the number of a row, and none of its entries
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


class _Line(NamedTuple):
    number: int
    text: str
    cells: list[str]

    def error(self, cause: str) -> ValueError:
        return ValueError(f"line {self.number} {cause}: {self.text.strip()!r:.80}")


def read_rows(text: str, any_width: bool = False, labels: bool = False) -> Sheet:
    """Titles and column names above the numbers, comments, empty rows and margins, and an index are skipped.

    `any_width` says that the caller cannot tell a wrong number of columns from the right one. With `labels`, columns
    of text are skipped too.
    """
    texts = {k + 1: line for k, line in enumerate(text.split("\n")) if line.strip(' \t,;"')}
    comments = {k: line[found.end() :] for k, line in texts.items() if (found := _COMMENT.match(line))}
    texts = {k: line for k, line in texts.items() if k not in comments}
    if declared := _DECLARED.fullmatch(next(iter(texts.values()), "")):
        del texts[min(texts)]
    mark = declared["mark"] if declared else _separator(list(texts.values()))
    lines = [_Line(k, line, cells) for k, line in texts.items() if (cells := _cells(k, line, mark))]
    skipped: set[int] = set()
    try:
        titles, body = _split(lines, mark == "," and not declared, any_width)
    except ValueError:
        if not (skipped := _text_columns(lines) if labels else skipped):
            raise
        lines = [line._replace(cells=_without(line.cells, skipped)) for line in lines]
        titles, body = _split([line for line in lines if line.cells], False, any_width)
    _require_one_decimal_mark(body, mark)
    unfilled = bool(titles) and len(titles[-1].cells) > len(body[0].cells) and ", " not in titles[-1].text
    if any_width and unfilled and mark in ",;" and all(line.text.rstrip().endswith(mark) for line in body):
        raise titles[-1].error("heads a column that is empty")
    width = len(body[0].cells)
    above = [line for k, line in comments.items() if k < body[0].number]
    heads = [_splittings(line.text, skipped, line.cells) for line in titles]
    remarks = [_splittings(line.rpartition(": ")[2], skipped, []) for line in above]
    if index := int(_has_index(titles, body)):
        body = [line._replace(cells=line.cells[1:]) for line in body]

    def fitting(found: list[list[list[str]]]) -> list[list[str]]:
        return [cells[index - width :] for ways in found for cells in ways if len(cells) in (width, width - index)]

    rows = ([to_float(cell.replace(",", ".")) for cell in line.cells] for line in body)
    sheet = Sheet(rows, fitting(heads), fitting(remarks))
    sheet.numbered = not sheet.titles and len(body) > 1 and _counts(body[0].cells, 0)
    sheet.counted = width - index > 1 and _counts_rows(body)
    below = [cell for line in body[1:] for cell in line.cells] if sheet.numbered else []
    sheet.floats = not any(cell.lstrip("+-").isdigit() for cell in below) and any(c.endswith(".0") for c in below)
    return sheet


def _split(lines: list[_Line], guessed_commas: bool, any_width: bool) -> tuple[list[_Line], list[_Line]]:
    """The titles and the rows of numbers, both without the margin."""
    first = next((k for k, line in enumerate(lines) if all(map(_is_number, filter(None, line.cells)))), None)
    if first is None:
        raise lines[-1].error("is not a row of numbers") if lines else ValueError("holds no numbers")
    titles = lines[:first]
    body = lines[first:]
    heads: list[_Line] = []
    if not body[0].cells[0] and _counts(body[0].cells[1:], 0) and _counts_rows(body[1:]):  # as pandas saves a matrix
        heads = [body[0]._replace(cells=[cell and f"column {cell}" for cell in body[0].cells], text="")]
        body = body[1:]
    margin = min(next(k for k, cell in enumerate(line.cells) if cell) for line in body)
    body = [line._replace(cells=line.cells[margin:]) for line in body]
    width = len(body[0].cells)
    for line in titles:
        if not _is_title([cell for cell in line.cells if cell], width):
            raise line.error("is not a row of numbers, nor a title")
    titles += heads
    if guessed_commas and not (titles and len(titles[-1].cells) == 2 and ", " not in titles[-1].text):
        _require_columns(body, any_width)
    for line in body:
        if wrong := [cell for cell in line.cells if not _is_number(cell)]:
            raise line.error(f"is not a row of numbers, because of {repr(wrong[0][:30]) if wrong[0] else 'a gap'}")
        if len(line.cells) != width:
            raise line.error(f"has {len(line.cells)} numbers, but line {body[0].number} has {width}")
    return [line._replace(cells=line.cells[margin:]) for line in titles], body


def _has_index(titles: list[_Line], body: list[_Line]) -> bool:
    width = len(body[0].cells)
    if width > 1 and all(_ROW_NAME.fullmatch(line.text) for line in body):
        return True
    unnamed = bool(titles) and len(titles[-1].cells) == width and not titles[-1].cells[0]
    if unnamed and not _counts_rows(body):
        raise titles[-1].error("leaves the first column unnamed, like an index; save without it")
    return unnamed


def _counts(cells: list[str], first: int) -> bool:
    return bool(cells) and all(cell == str(k) for k, cell in enumerate(cells, first))


def _counts_rows(body: list[_Line]) -> bool:
    return len(body) > 1 and any(_counts([line.cells[0] for line in body], first) for first in (0, 1))


def _text_columns(lines: list[_Line]) -> set[int]:
    """Those that hold no number, and some text that is not a damaged or missing one."""
    rows = [line for line in lines if any(map(_is_number, line.cells))]
    cells = [entry for line in rows for entry in enumerate(line.cells) if entry[1]]
    texts = {k for k, cell in cells if not _DATA.fullmatch(cell) or _DATE.fullmatch(cell)}
    columns = texts - {k for k, cell in cells if _is_number(cell)}
    if columns and any(_SUMMARY.fullmatch(cell) for cell in rows[-1].cells):
        raise rows[-1].error("sums up the rows above it; save without it")
    return columns


def _without(cells: list[str], columns: set[int]) -> list[str]:
    kept = [cell for k, cell in enumerate(cells) if k not in columns]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _splittings(text: str, skipped: set[int], cells: list[str]) -> list[list[str]]:
    """The ways to read a line as heads. It may have been typed with another separator than the numbers have."""
    words = re.findall(r"[^\s(\[]+(?: ?[(\[][^()\[\]]*[)\]])?", text)
    ways = [re.split(r"[,;|\t]", text), *[words] * (not re.search("[,;|]", text))]
    found = [_without([cell.strip(" \"'") for cell in way], skipped) for way in ways]
    return [way for way in (*(way for way in found if all(way)), cells) if way]


def _separator(lines: list[str]) -> str:
    """Judged by the lines that begin with a number, or else by the last, since titles hold any punctuation."""
    rows = [line for line in lines if _NUMERIC_START.match(line)] or lines[-1:]
    numeric = "\n".join(re.sub('"[^"]*"', "0", line).strip() for line in rows)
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
