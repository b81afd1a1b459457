"""Reading problem files, and the MATLAB, NumPy and JSON files that they point to."""

import codecs
import io
import json
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.problem import Problem, from_tables, overridden
from polyjax._types import Table

_MAX_BYTES = 256 * 2**20
_REFERENCE = re.compile(r"(?P<file>.+\.(?:mat|npz|json))(?::(?P<variable>\w+))?", re.IGNORECASE)
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def load_problem(path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> Problem:
    """Read a problem file, in TOML or JSON. `overrides` maps keys such as `"certificate.kind"` to values."""
    path = Path(path)
    if path.suffix.lower() in (".mat", ".npz"):
        raise InputError(f"{path}: is not a problem file; point to it from one: [system] file = '{path.name}'")
    tables: Table = _read_json(path) if path.suffix.lower() == ".json" else _read_toml(path)
    tables = overridden({"name": path.stem, **tables}, overrides or {})
    return from_tables({name: _resolved(name, table, path.parent) for name, table in tables.items()}, path.parent)


def example_paths() -> dict[str, Path]:
    """The bundled problems by name. A wheel holds them in the package, a checkout beside it."""
    package = Path(__file__).parents[1]
    folder = package / "_examples" if (package / "_examples").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


def read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > _MAX_BYTES:
        raise InputError(f"{path}: is larger than {_MAX_BYTES >> 20} MiB")
    return data


def read_npz(path: Path) -> dict[str, np.ndarray]:
    data = read_bytes(path)
    if not data.startswith(b"PK"):
        raise InputError(f"{path}: is not an .npz archive")
    try:
        with np.load(io.BytesIO(data), allow_pickle=False) as archive:
            return {name: archive[name] for name in archive.files}
    except Exception as error:  # zipfile, zlib and NumPy each have their own
        cause = "it holds pickled objects, which are never loaded" if "pickle" in str(error) else error
        raise InputError(f"{path}: cannot be read: {cause}") from None


def read_states(path: Path) -> Any:
    """Rows of numbers from a .npy, a .json or a text file."""
    if path.suffix.lower() not in (".npy", ".json", ".csv", ".txt"):
        raise InputError(f"starts: expected uniform, boundary, or a .csv, .txt, .npy or .json file, got '{path}'")
    try:
        if path.suffix.lower() == ".npy":
            return np.load(io.BytesIO(read_bytes(path)), allow_pickle=False)
        if path.suffix.lower() == ".json":
            return json.loads(_read_text(path))
        return _read_rows(_read_text(path))
    except (ValueError, EOFError) as error:
        raise InputError(f"starts: {path}: {error}") from None


def _read_rows(text: str) -> list[list[float]]:
    """Cells between semicolons, commas or blanks. "# " starts a comment, and the first row may name the columns."""
    lines = [
        (k + 1, line.strip()) for k, line in enumerate(text.split("\n")) if line.strip(" \t,;") and line[:2] != "# "
    ]
    separator = next((mark for mark in ";," if lines and mark in lines[-1][1]), None)
    rows = []
    for number, line in lines:
        cells = [cell.strip(' "') for cell in line.split(separator)]
        try:
            rows.append([float(cell) for cell in cells])
        except ValueError:
            if number != lines[0][0] or not all(cell[:1].isalpha() for cell in cells):
                raise ValueError(f"line {number} is not a row of numbers with decimal points: {line!r:.80}") from None
    return rows


def _read_text(path: Path) -> str:
    data = read_bytes(path)
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:200]:
        encoding = "utf-16-be" if data[:200:2].count(0) > data[1:200:2].count(0) else "utf-16-le"
    # Keys and numbers are ASCII, so a legacy code page can garble only comments and the name.
    text = data.decode(encoding, errors="replace").rstrip("\x1a\0")
    return re.sub("\r+\n|\r", "\n", text).replace("\ufeff", "").replace("\xa0", " ").replace("\u2212", "-")


def _read_toml(path: Path) -> dict[str, Any]:
    text = _read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        line = re.search(r"line (\d+)", str(error))
        shown = ": " + repr(text.split("\n")[int(line[1]) - 1].strip()[:80]) if line else ""
        raise InputError(f"{path}: is not valid TOML: {error}{shown}") from None


def _read_json(path: Path) -> dict[str, Any]:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        names = [name for name, _ in pairs]
        if len(set(names)) < len(names):
            raise ValueError(f"the key {max(names, key=names.count)!r} is given twice")
        return dict(pairs)

    text = _read_text(path)
    try:
        content = json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise InputError(f"{path}: expected a JSON object")
    return content


def _read_mat(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat
    from scipy.sparse import issparse

    data = read_bytes(path)
    try:
        content = loadmat(io.BytesIO(data))
    except NotImplementedError:
        raise InputError(f"{path}: is a version 7.3 MAT-file; save it with save(..., '-v7')") from None
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise InputError(f"{path}: is not a readable MAT-file: {error}") from None

    def converted(value: Any) -> Any:
        if issparse(value):
            return value.toarray()
        if value.dtype == object:  # a cell array, in MATLAB's order
            return [converted(cell) for cell in value.ravel(order="F")]
        return np.moveaxis(value, -1, 0) if value.ndim == 3 else value

    return {name: converted(value) for name, value in content.items() if not name.startswith("__")}


def _resolved(section: str, table: Any, folder: Path) -> Any:
    """The table with the arrays in place of references such as "plant.mat:Ad"."""
    if not isinstance(table, Mapping):
        return table
    table = dict(table)
    if section == "system" and "file" in table:
        file = table.pop("file")
        if not isinstance(file, str) or not _REFERENCE.fullmatch(file):
            raise InputError(f"system.file: expected the name of a .mat, .npz or .json file, got {file!r:.60}")
        table = {"A": file, "B": file, **table}
    for name, value in table.items():
        if isinstance(value, str) and (reference := _REFERENCE.fullmatch(value)):
            path = folder / reference["file"]
            read = {".mat": _read_mat, ".npz": read_npz, ".json": _read_json}[path.suffix.lower()]
            try:
                content = read(path)
            except InputError as error:
                raise InputError(f"{section}.{name}: {error}") from None
            variable = reference["variable"] or name
            if variable not in content:
                hint = values.suggestion(variable, content)
                raise InputError(f"{section}.{name}: {path} has no variable '{variable}'; {hint}")
            table[name] = content[variable]
    return table
