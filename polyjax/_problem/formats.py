"""Reading one file: bytes, text in any usual encoding, TOML, JSON and NumPy's formats."""

import codecs
import io
import json
import re
import tomllib
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._types import Table

_MAX_BYTES = 256 * 2**20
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


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except ValueError:
        raise InputError(f"{str(path)!r}: is not a file name") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: is larger than {_MAX_BYTES >> 20} MiB")
    return data


def read_text(path: Path) -> str:
    """Unicode, with or without a mark. Bytes that are not UTF-8 are read as Windows-1252."""
    data = read_bytes(path)
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text; save it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data.rstrip(b"\0")[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    text = data.decode(encoding, "replace") if encoding else data.decode("utf-8", "surrogateescape")
    # Keys and numbers are ASCII, so another code page can garble only comments, names and units.
    text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text)
    text = re.sub("\r+\n|\r", "\n", text.rstrip("\x1a\0"))
    return re.sub("[\ufeff\u200b]", "", re.sub("[\xa0\u202f]", " ", text)).replace("\u2212", "-")


def read_toml(path: Path) -> Table:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        raise InputError(f"{path}: is not valid TOML: {error}: {line.strip()[:80]}{_toml_cure(line)}") from None


def _toml_cure(line: str) -> str:
    if re.search(r'"[^"]*\\', line):
        return f"; {WINDOWS_PATH}"
    bare = re.sub(r"\"[^\"]*\"|'[^']*'", '""', line).partition("#")[0]
    return next((f"; {cure}" for habit, cure in _TOML_HABITS if re.search(habit, bare)), "")


def read_json(path: Path) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> object:
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise ValueError(f"the key {max(names, key=names.count)!r} is given twice")
        return dict(pairs)

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        cure = "; write / or \\\\ for each backslash in a path" * ("escape" in str(error))
        raise InputError(f"{path}: is not valid JSON: {error}{cure}") from None


def read_npz(path: Path) -> dict[str, np.ndarray]:
    return _read_numpy(path, b"PK", "an .npz archive")


def read_npy(path: Path) -> np.ndarray:
    return _read_numpy(path, b"\x93NUMPY", "an .npy file")


def _read_numpy(path: Path, magic: bytes, kind: str) -> Any:
    data = read_bytes(path)
    if not data.startswith(magic):
        raise InputError(f"{path}: is not {kind}")
    try:
        content = np.load(io.BytesIO(data), allow_pickle=False)
        return content if isinstance(content, np.ndarray) else dict(content)
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"{path}: cannot be read: {cause}") from None
