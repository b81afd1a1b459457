"""Building the wrapper for this machine, and packing `controller.fmu`."""

import hashlib
import importlib.util
import io
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import uuid
import warnings
import zipfile
from collections.abc import Mapping
from pathlib import Path

from polyjax._deliver.fmu.description import SOURCES, law_header, model_description
from polyjax._deliver.interface import Interface
from polyjax._errors import InputError, InputWarning

_HERE = Path(__file__).parent
# By a macro that the compiler defines: the system's name for x86, its name in a platform tuple, and a library's ending.
_SYSTEMS = {
    "_WIN32": ("win", "windows", "dll"),
    "__APPLE__": ("darwin", "darwin", "dylib"),
    "__linux__": ("linux", "linux", "so"),
}
_X86 = {"__x86_64__": 64, "__i386__": 32}
_PROCESSORS = {"__aarch64__": "aarch64", "__arm__": "aarch32", "__powerpc64__": "ppc64", "__powerpc__": "ppc32"}


def fmu_bytes(interface: Interface, code: Mapping[str, bytes], about: str) -> bytes:
    """`code` has `controller.c` and `controller.h`, which go in unchanged."""
    guid = f"{{{uuid.UUID(bytes=hashlib.sha256(b''.join(code.values())).digest()[:16])}}}"
    sources = {**code, "fmu.c": (_HERE / "fmu.c").read_bytes(), "fmu_law.h": law_header(interface, guid)}
    files = {"modelDescription.xml": model_description(interface, guid, about)}
    files |= {f"sources/{name}": data for name, data in sources.items()}
    if compiler := _compiler():
        files |= _binary(compiler, sources, interface.prefix)
    else:
        warnings.warn(
            "no C compiler was found, so controller.fmu holds only sources, which your tool must build; "
            "for a binary, set CC or run: pip install ziglang",
            InputWarning,
            stacklevel=2,
        )
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            entry = zipfile.ZipInfo(name)  # with a fixed date, so that the same law gives the same file
            entry.external_attr = 0o644 << 16
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def _compiler() -> list[str]:
    if chosen := os.environ.get("CC"):
        return [chosen] if shutil.which(chosen) else shlex.split(chosen)
    if found := next(filter(None, map(shutil.which, ("cc", "gcc", "clang"))), None):
        return [found]
    return [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"] if importlib.util.find_spec("ziglang") else []


def _binary(compiler: list[str], sources: Mapping[str, bytes], prefix: str) -> dict[str, bytes]:
    """By its path in the archive, which names what the compiler builds for. That need not be this machine."""
    with tempfile.TemporaryDirectory() as scratch:
        for source, data in {**sources, "empty.c": b""}.items():
            Path(scratch, source).write_bytes(data)
        macros = set(re.findall(r"#define (\w+)", _compile(compiler, ["-dM", "-E", "empty.c"], scratch)))
        if not (place := _place(macros)):
            warnings.warn(
                f"polyjax knows no FMI name for the platform of {compiler[0]}, so controller.fmu holds only sources",
                InputWarning,
                stacklevel=3,
            )
            return {}
        platform, ending = place
        name = f"{prefix}.{ending}"
        flags = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden", f"-I{_HERE}"]
        _compile(compiler, [*flags, *SOURCES, "-o", name], scratch)
        return {f"binaries/{platform}/{name}": Path(scratch, name).read_bytes()}


def _place(macros: set[str]) -> tuple[str, str] | None:
    """The folder and the ending. FMI 2.0, section 2.3, keeps names such as linux64 for x86; others get a tuple."""
    for short, system, ending in (names for macro, names in _SYSTEMS.items() if macro in macros):
        folders = [f"{short}{bits}" for macro, bits in _X86.items() if macro in macros]
        folders += [f"{processor}-{system}" for macro, processor in _PROCESSORS.items() if macro in macros]
        if folders:
            return folders[0], ending
    return None


def _compile(compiler: list[str], arguments: list[str], scratch: str) -> str:
    try:
        command = [*compiler, *arguments]
        return subprocess.run(command, cwd=scratch, check=True, capture_output=True, text=True, errors="replace").stdout
    except (OSError, subprocess.CalledProcessError) as error:
        said = str(getattr(error, "stderr", "") or error).strip()[:500]
        raise InputError(f"{compiler[0]} could not build the FMU; set CC to GCC or Clang: {said}") from None
