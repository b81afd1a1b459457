"""Checking that an FMU or an Arduino library in a result folder holds the very C that lies beside it."""

import re
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

from polyjax._trusted.numbers import Rejected
from polyjax._trusted.reading import MAX_BYTES, file_bytes, require_distinct

CODE = ("controller.c", "controller.h")
FMU = "controller.fmu"
_LIBRARY = re.compile(r"\w+_arduino")
_UNREADABLE = (EOFError, KeyError, OSError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)


def check_wrappers(folder: Path, contents: Mapping[str, bytes]) -> None:
    """`contents` has the folder's checked files by name. The rest of a wrapper, such as its binary, is not read."""
    for name in stale_wrappers(folder, contents):
        raise Rejected(f"{name} does not hold the certified controller.c and controller.h; remove it")


def stale_wrappers(folder: Path, contents: Mapping[str, bytes]) -> list[str]:
    """The names of the wrappers whose C is not that of `contents`, or cannot be read."""
    return [path.name for path in sorted(folder.iterdir()) if _is_wrapper(path) and not _holds(path, contents)]


def _is_wrapper(path: Path) -> bool:
    if _LIBRARY.fullmatch(path.name):
        return any((path / "src" / name).exists() for name in CODE)
    return path.name == FMU


def _holds(wrapper: Path, contents: Mapping[str, bytes]) -> bool:
    try:
        return all(_plain(_copy(wrapper, name)) == _plain(contents[name]) for name in CODE)
    except _UNREADABLE:
        return False


def _copy(wrapper: Path, name: str) -> bytes:
    if wrapper.name != FMU:
        return file_bytes(wrapper / "src" / name)
    with zipfile.ZipFile(wrapper) as archive:
        require_distinct(archive.namelist())
        with archive.open(f"sources/{name}") as member:
            return member.read(MAX_BYTES + 1)


def _plain(code: bytes) -> bytes:
    return code.replace(b"\r\n", b"\n")  # git may add them
