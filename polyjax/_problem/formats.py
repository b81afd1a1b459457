"""Reading one file: bytes, text in any usual encoding, TOML, JSON and NumPy's formats."""

import codecs
import contextlib
import io
import re
import tomllib
import warnings
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from polyjax._errors import InputError, InputWarning
from polyjax._trusted.reading import MAX_BYTES, MAX_DEPTH, TOO_DEEP, file_bytes, parse_json, read_arrays, too_deep
from polyjax._types import Table

_SIGNS = "°µ±·²³"  # the code pages that have these agree on their bytes
_TOML_TEXT = re.compile(r'''"""[\s\S]*?"""|\'\'\'[\s\S]*?\'\'\'|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*'?|(?P<comment>#.*)''')
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{MAX_DEPTH}}}")  # tomllib takes quadratic time for its parts
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WINDOWS_PATH = r"in double quotes a backslash starts an escape; use single quotes, as in 'C:\data\plant.mat', or /"
# What people write that TOML does not allow, and the cure. Texts in quotes are blanked before the search.
_TOML_HABITS = (
    (r"[\u201c\u201d\u2018\u2019]", "use straight quotes"),
    (r";|\d[ \t]+[-+]?\.?\d", 'put commas between entries, or MATLAB\'s syntax in quotes: "[1 0.1; 0 1]"'),
    (r"(?<![\w.])\.\d|(?<![\w.])\d+\.(?!\d)", "a number needs a digit on both sides of its point: write 1.0 and 0.1"),
    (r"=\s*[-+]?\d+,\d", "write a decimal point, not a comma"),
    (r"\b(True|False|TRUE|FALSE|Inf|INF)\b", "write true, false and inf in lower case"),
    (r"=.*[\d)]\s*[*/^]\s*[\w(]", "expressions are not evaluated; write the number"),
    (r"=\s*(?!true|false|inf|nan)[A-Za-z]", "put text and file names in quotes"),
)


@contextlib.contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    with _file_errors(path), path.open("rb") as file:
        yield file


@contextlib.contextmanager
def _file_errors(path: Path) -> Iterator[None]:
    if "\0" in str(path):
        raise InputError(f"{str(path)!r}: is not a file name")
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def read_bytes(path: Path) -> bytes:
    with _file_errors(path):
        try:
            return file_bytes(path)
        except ValueError:
            raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB") from None


def read_text(path: Path, shown: bool = False) -> str:
    """Unicode, with or without a mark. Bytes that are not UTF-8 are read as Windows-1252.

    Keys and numbers are ASCII, so another code page can garble only other text. `shown` says that this includes
    names and units, and asks for a warning.
    """
    data = read_bytes(path)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data.rstrip(b"\0")[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, "replace") if encoding else data.decode("utf-8", "surrogateescape")
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\x1a\0"))
    if shown and re.search("[\udc80-\udcff]", text):
        _warn_of_code_page(path, text)
    return re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u202f]", " ", _as_windows(text))).replace("\u2212", "-")


def _as_windows(text: str) -> str:
    return re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)


def _warn_of_code_page(path: Path, text: str) -> None:
    """Two signs in a row may be one character of a code page for Chinese, Japanese or Korean."""
    for quoted in (found[0] for found in _TOML_TEXT.finditer(text) if not found["comment"]):
        if any(len(run) > 1 or _as_windows(run) not in _SIGNS for run in re.findall("[\udc80-\udcff]+", quoted)):
            message = f"{path}: is not UTF-8, so {_as_windows(quoted):.60} is a guess, by Windows-1252"
            warnings.warn(f"{message}; save the file as UTF-8", InputWarning, stacklevel=1)
            return


def read_toml(path: Path) -> Table:
    text = read_text(path, shown=True)
    try:
        return parse_toml(text)
    except RecursionError:
        raise InputError(f"{path}: {TOO_DEEP}") from None
    except ValueError as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        cause = f"{error!s:.200}: {line.strip()[:80]}{_toml_cure(line[:1000])}"
        raise InputError(f"{path}: is not valid TOML: {cause}") from None


def parse_toml(text: str) -> Table:
    """Raises RecursionError for nesting beyond the limit."""
    if _LONG_KEY.search(_TOML_TEXT.sub("text", text)) or too_deep(tables := tomllib.loads(text)):
        raise RecursionError
    return tables


def _toml_cure(line: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return f"; {WINDOWS_PATH}"
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line).partition("#")[0]
    return next((f"; {cure}" for habit, cure in _TOML_HABITS if re.search(habit, bare)), "")


def read_json(path: Path, shown: bool = False) -> Any:
    text = read_text(path, shown)
    try:
        return parse_json(text)
    except ValueError as error:
        cure = "; write / or \\\\ for each backslash in a path" if "escape" in str(error) else ""
        raise InputError(f"{path}: cannot be read as JSON: {error}{cure}") from None


def read_npz(path: Path, wanted: Collection[str] | None = None) -> dict[str, Any]:
    """Arrays that are not `wanted` are not unpacked, and are None."""
    with opened(path) as file, _numpy_errors(path, file.read(2) == b"PK", "an .npz archive"):
        return read_arrays(file, wanted)


def read_npy(path: Path) -> np.ndarray:
    data = read_bytes(path)
    with _numpy_errors(path, data.startswith(b"\x93NUMPY"), "an .npy file"):
        return np.load(io.BytesIO(data), allow_pickle=False)


@contextlib.contextmanager
def _numpy_errors(path: Path, recognised: bool, kind: str) -> Iterator[None]:
    if not recognised:
        raise InputError(f"{path}: is not {kind}")
    try:
        yield
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"{path}: cannot be read: {cause}") from None
