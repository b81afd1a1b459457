"""Putting arrays in the place of references to files, such as "A.csv" and "plant.mat:sys.A"."""

import contextlib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import formats, matlab, values
from polyjax._problem.columns import ANY_WIDTH
from polyjax._problem.delimited import read_rows
from polyjax._problem.mat_file import OCTAVE, Unreadable, read_mat
from polyjax._problem.sheet import Sheet
from polyjax._types import Table

_REFERENCE = re.compile(
    r"(?P<file>.+\.(?:mat|npz|json|npy|csv|tsv|txt))(?::(?P<variable>[^:/\\]+))?", re.IGNORECASE | re.DOTALL
)
_MATLAB = re.compile(r"\.(?:mat:[^/\\]*|csv|tsv|txt)$", re.IGNORECASE)
_TEXT_KEYS = ("name", "names", "units", "prefix", "scheduler", "outputs", "equations", "embedding")
_OCTAVE_HEADS = re.compile(r"^# (?:name|ndims|type(?!: (?:matrix|scalar)$)): ", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class _SystemFile:
    """What `system.file` held when it was read. `outputs` has its C and D, which only get a warning."""

    variables: Table
    source: str
    outputs: Table


def resolved_tables(tables: Table, folder: Path) -> Table:
    """The tables with every file read. They can be overridden and resolved again, as if the file were edited."""
    tables = dict(tables)
    if isinstance(system := tables.get("system"), Mapping) and "file" in system:
        tables["system"] = _with_file(system, folder)
    return {
        key: _resolved(key, table, folder) if isinstance(table, Mapping) else table for key, table in tables.items()
    }


def with_system_file(tables: Table) -> Table:
    """Resolved tables in which `system.file` has given way to the A and B that were left out."""
    if not isinstance(tables.get("system"), Mapping) or "file" not in tables["system"]:
        return tables
    system = dict(tables["system"])
    file = system.pop("file")
    for name in "AB":
        if file is not None and system.get(name) is None:
            key = f"system.{name}"
            system[name] = _numbers(key, *_member(key, file.variables, file.source, name))
    return {**tables, "system": system}


def outputs_in_file(tables: Table) -> Table:
    """Any C and D beside the A and B of `system.file`, for resolved tables."""
    system = tables.get("system")
    file = system.get("file") if isinstance(system, Mapping) else None
    return file.outputs if file else {}


def read_content(path: Path, key: str, wanted: Collection[str] = ()) -> Any:
    """The one array of a file, or its table of variables, of which only the `wanted` ones need be read."""
    suffix = path.suffix.lower()
    if suffix == ".npz":
        return formats.read_npz(path, wanted)
    if read := {".npy": formats.read_npy, ".json": formats.read_json}.get(suffix):
        return read(path)
    try:
        if suffix == ".mat":
            with formats.opened(path) as file:
                return read_mat(file, wanted)
        text = formats.read_text(path)
        if re.match(r"\s*\[\s*[-+.\d]", text):
            return matlab.parse_literal(text)
        if "\n# type: " in text and len(_OCTAVE_HEADS.findall(text)) > 1:  # more than the rows of one matrix
            raise ValueError(OCTAVE)
        sheet = read_rows(text, any_width=key in ANY_WIDTH, labels=key == "start.points")
        sheet.source = str(path)
        return sheet
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None


def _with_file(system: Table, folder: Path) -> Table:
    if (file := system["file"]) is None or isinstance(file, _SystemFile):
        return system
    if not (reference := _reference(file)):
        raise InputError(f"system.file: expected the name of a .mat, .npz or .json file, got {file!r:.60}")
    content, source = _target("system.file", reference, folder, ("A", "B"))
    if not isinstance(content, Mapping):
        raise InputError(f"system.file: {file} is one matrix, not both A and B; write A = '{file}', and B likewise")
    return {**system, "file": _SystemFile(content, source, _outputs(reference, folder))}


def _outputs(reference: re.Match[str], folder: Path) -> Table:
    """A workspace may hold anything under these names."""
    found = {}
    for name in "CD":
        with contextlib.suppress(InputError):
            key = f"system.{name}"
            member = _member(key, *_target(key, reference, folder, (name,)), name)
            found[name] = values.array(key, _numbers(key, *member))
    return found


def _reference(value: Any) -> re.Match[str] | None:
    return _REFERENCE.fullmatch(str(value).strip()) if isinstance(value, str | Path) else None


def _resolved(key: str, value: Any, folder: Path) -> Any:
    if isinstance(value, Mapping):
        return {
            name: entry if name in _TEXT_KEYS else _resolved(f"{key}.{name}", entry, folder)
            for name, entry in value.items()
        }
    if isinstance(value, list | tuple) and any(isinstance(entry, str | Path | Mapping) for entry in value):
        # Tables such as [[system.parameters]], or one file for each vertex.
        return [_resolved(f"{key}[{k}]", entry, folder) for k, entry in enumerate(value)]
    if not (reference := _reference(value)):
        return value
    name = key.rpartition(".")[2].partition("[")[0]
    content, source = _target(key, reference, folder, (name,))
    if isinstance(content, Mapping) and not reference["variable"]:
        content, source = _member(key, content, source, name)
    content = _numbers(key, content, source)
    if key.endswith("]") or reference["file"].lower().endswith((".npy", ".npz", ".json")):
        if key.endswith("]") and key.partition("[")[0] in ANY_WIDTH and values.array(key, content).ndim == 1:
            return np.reshape(content, (-1, 1))  # a vertex's one column, which must not become a row of one matrix
        return content
    numbers = values.array(key, content, infinite=True)
    return content if isinstance(content, Sheet) and numbers.size > 1 else matlab.as_number(numbers)


def _target(key: str, reference: re.Match[str], folder: Path, default: Collection[str]) -> tuple[Any, str]:
    """What a reference points to, and its name for messages. `default` are the variables meant if it names none."""
    name = reference["file"]
    variable = reference["variable"]
    if re.search("[\b\t\n\f\r]", name):
        raise InputError(f"{key}: the file name {name!r} holds a control character; {formats.WINDOWS_PATH}")
    try:
        path = folder / name
        path = path if path.exists() else folder / name.replace("\\", "/")
        wanted = (variable, variable.partition(".")[0]) if variable else default
        content = read_content(path, key.partition("[")[0], wanted)
        source = str(path)
    except (InputError, OSError) as error:
        foreign = re.match(r"[A-Za-z]:[\\/]", name) and not Path(name).is_absolute()
        cure = "; this is a Windows path, so give one relative to the problem file" if foreign else ""
        raise InputError(f"{key}: {error}{cure}") from None
    if variable:
        for part in [variable] if isinstance(content, Mapping) and variable in content else variable.split("."):
            content, source = _member(key, content, source, part)
    return content, source


def _member(key: str, content: Any, source: str, name: str) -> tuple[Any, str]:
    if not isinstance(content, Mapping):
        what = content if isinstance(content, Unreadable) else "one array"
        raise InputError(f"{key}: there is no '{name}' in {source}, which is {what}")
    if name not in content:
        inner = [f"{outer}.{name}" for outer, table in content.items() if isinstance(table, Mapping) and name in table]
        hint = (
            f"did you mean '{inner[0]}'?" if inner else values.suggestion(name, content) if content else "it is empty"
        )
        if objects := [f"'{k}' is {what}" for k, what in content.items() if isinstance(what, Unreadable)]:
            hint += "".join(f" ({text})" for text in objects[:1] if "MATLAB object" in text)
        raise InputError(f"{key}: {source} has no variable '{name}'; {hint}")
    return content[name], source + ("." if ":" in Path(source).name else ":") + name


def _numbers(key: str, content: Any, source: str) -> Any:
    if isinstance(content, Unreadable):
        raise InputError(f"{key}: {source} is {content}")
    if isinstance(content, Mapping):
        raise InputError(f"{key}: {source} is a struct; add one of its fields: {', '.join(f'.{k}' for k in content)}")
    if key.endswith((".numerator", ".denominator")) and _MATLAB.search(source) and not isinstance(content, Sheet):
        # Cells and pages are listed by columns, which would turn several inputs into further outputs.
        content = content[0] if isinstance(content, list) and len(content) == 1 else content
        if not isinstance(content, np.ndarray | float) or np.ndim(content) > 2:
            raise InputError(f"{key}: {source} must be rows of coefficients, one for each output")
    if key in ANY_WIDTH and isinstance(content, np.ndarray) and content.ndim == 2 and _MATLAB.search(source):
        return Sheet(content.tolist())  # one matrix, and never a list of flat ones
    return content
