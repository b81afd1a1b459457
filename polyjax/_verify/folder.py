"""Checking a certificate, and the result folder around it."""

import hashlib
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.reading import file_bytes, parse_json, read_arrays

from .code.account import Account
from .code.c_files import check_header, check_source
from .code.observer import program_of
from .code.onnx_file import check_onnx
from .code.wrappers import check_wrappers
from .promise import Line, Promise, aligned, header_remark
from .rules import check_certificate
from .statement import unchecked

EXPORTS = ("network.npz", "controller.c", "controller.h", "network.onnx")
_NOT_SEALED = ("name", "certifier", "training", "export")  # they say how a result is made, and not what it is about
_UNREADABLE = (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError)
_MALFORMED = (*_UNREADABLE, EOFError, OSError, zlib.error, zipfile.BadZipFile)


class Verdict(NamedTuple):
    """Whether the proof went through, and what was proved or what failed. It is true if `verified`."""

    verified: bool
    message: str

    def __bool__(self) -> bool:
        return self.verified


def seal(certificate: Table) -> str:
    """A digest of all that the deployed claim is about. Each exported file of code carries it."""
    if "program" in certificate:
        problem = {name: table for name, table in certificate["problem"].items() if name not in _NOT_SEALED}
        order = list(problem["system"].get("constants", ()))  # which is that of the measured ones in x
        return _digest([problem, order, certificate["program"]])
    tables = ["system", "state", "input", "disturbance"]
    tables += [name for name in ("output", "noise", "tracking", "sensor") if name in certificate["problem"]]
    problem = {name: certificate["problem"].get(name) for name in tables}
    parts = [problem, certificate["set"]["F"], certificate["weights"], certificate["deployed"]]
    parts += [certificate["shield"], certificate["funnel"]] if "shield" in certificate else []
    parts += [certificate["observer"]] if "observer" in certificate else []
    return _digest(parts)


def _digest(parts: list[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def check_folder(folder: str | os.PathLike[str], tick: Callable[[], None] = lambda: None) -> Verdict:
    try:
        return Verdict(True, _check_folder(Path(folder), tick))
    except Rejected as error:
        return Verdict(False, str(error))
    except _MALFORMED as error:
        return Verdict(False, f"the result is malformed: {type(error).__name__}: {error}")


def _check_folder(folder: Path, tick: Callable[[], None]) -> str:
    certificate = parse_json(file_bytes(folder / "certificate.json"))
    format_of(certificate)  # rejects an unknown one
    if certificate["status"] != "certified":
        raise Rejected(f"the result's status is {certificate['status']!r}, so it claims nothing")
    files, contents = certificate["files"], {}
    weights = certificate["weights"]
    needed = ["network.npz"] if weights else []
    for name in sorted({*needed, *files, *(name for name in EXPORTS if (folder / name).exists())}):
        if Path(name).name != name or not (folder / name).is_file():
            raise Rejected(f"{name} is missing")
        stored = file_bytes(folder / name)
        contents[name] = stored.replace(b"\r\n", b"\n") if name.endswith((".c", ".h")) else stored  # git may add them
        if files.get(name) not in (hashlib.sha256(data).hexdigest() for data in (stored, contents[name])):
            raise Rejected(f"{name} is not the file that was certified")
    check_wrappers(folder, contents)
    saved = read_arrays(folder / "network.npz") if "network.npz" in contents else {}
    if set(saved) != set(weights) or not all(np.array_equal(saved[k], weights[k]) for k in weights):
        raise Rejected("network.npz does not hold the certified weights")

    path = folder / "hints.json.gz"
    answers = iter(parse_json(file_bytes(path, packed=True)) if path.exists() else [])

    def hints(*_: Any) -> list[Any]:
        if (answer := next(answers, None)) is None:
            raise Rejected("a hint is missing")
        return answer

    check_certificate(certificate, hints, tick)
    if certificate["hidden"] != [len(weights[f"b{k}"]) for k in range(len(weights) // 2 - 1)]:
        raise Rejected("hidden does not give the sizes of the network's layers")
    check_files(certificate, contents, tick)
    return _verdict(certificate, [name for name in EXPORTS[1:] if name in contents], unchecked(certificate))


def check_files(certificate: Table, contents: dict[str, bytes], tick: Callable[[], None] = lambda: None) -> None:
    """Raise Rejected unless the C, its header and the ONNX are the certificate's law, and say what it does."""
    _check_code(certificate, {name: contents[name] for name in EXPORTS[1:] if name in contents}, tick)
    marked = unchecked(certificate)
    if certificate.get("unchecked", None if format_of(certificate).lists_unchecked else marked) != marked:
        raise Rejected(f"unchecked must list the entries that are not checked, which are {', '.join(marked)}")


def _check_code(certificate: Table, code: dict[str, bytes], tick: Callable[[], None]) -> None:
    for name, data in code.items():
        if not certificate["deployed"] or seal(certificate).encode() not in data:
            raise Rejected(f"{name} was written for another claim")
    if "controller.c" in code and "controller.h" not in code:
        raise Rejected("controller.h is missing")
    checks: dict[str, Callable[[bytes, Account], None]] = {
        "controller.c": lambda data, program: check_source(data.decode(), program, tick),
        "controller.h": lambda data, program: check_header(data.decode(), program),
        "network.onnx": check_onnx,
    }
    for name, data in code.items():
        try:
            checks[name](data, program_of(certificate))
        except (Rejected, *_UNREADABLE) as error:
            why = str(error) if isinstance(error, Rejected) else f"it cannot be read ({error!r:.100})"
            raise Rejected(f"{name} is not the certified law: {why}") from None


def _verdict(certificate: Table, code: list[str], marked: list[str]) -> str:
    promise = Promise(certificate)
    checked = [promise.proof()]
    if code:
        checked.append(f"The same law was read from {', '.join(code)}")
    if "controller.h" in code and (remark := header_remark(certificate)):
        checked.append(remark)
    if not format_of(certificate).lists_unchecked:
        checked.append(f"These entries are not checked: {', '.join(marked)}")
    return "\n".join(aligned(promise.verdict(), [*promise.lines(), Line("Checked", ". ".join(checked))]))
