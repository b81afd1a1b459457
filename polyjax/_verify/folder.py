"""Checking a certificate, and the result folder around it."""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .certificate import check_certificate
from .numbers import Rejected
from .plant import Table

FORMAT = 2
FORMATS = range(1, FORMAT + 1)
VERTICES_ONLY = "Each vertex model was discretised"  # how format 1 begins its note on a continuous plant
EXPORTS = ("network.npz", "controller.c", "controller.h", "network.onnx")
_MALFORMED = (ArithmeticError, AttributeError, EOFError, LookupError, OSError, TypeError, ValueError, zlib.error)


class Verdict(NamedTuple):
    """Whether the proof went through, and what was proved or what failed. It is true if `verified`."""

    verified: bool
    message: str

    def __bool__(self) -> bool:
        return self.verified


def seal(certificate: Table) -> str:
    """A digest of all that the deployed claim is about. Each exported file of code carries it."""
    tables = ["system", "state", "input", "disturbance"]
    tables += [name for name in ("output", "noise", "tracking") if name in certificate["problem"]]
    problem = {name: certificate["problem"].get(name) for name in tables}
    parts = [problem, certificate["set"]["F"], certificate["weights"], certificate["deployed"]]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def check_folder(folder: str | os.PathLike[str], tick: Callable[[], None] = lambda: None) -> Verdict:
    try:
        return Verdict(True, _check_folder(Path(folder), tick))
    except Rejected as error:
        return Verdict(False, str(error))
    except _MALFORMED as error:
        return Verdict(False, f"the result is malformed: {type(error).__name__}: {error}")


def _check_folder(folder: Path, tick: Callable[[], None]) -> str:
    certificate = json.loads((folder / "certificate.json").read_bytes())
    if certificate["format"] not in FORMATS:
        raise Rejected(f"format {certificate['format']} is not known to this checker")
    if certificate["status"] != "certified":
        raise Rejected(f"the result's status is {certificate['status']!r}, so it claims nothing")
    files = certificate["files"]
    for name in sorted({"network.npz", *files, *(name for name in EXPORTS if (folder / name).exists())}):
        if Path(name).name != name or not (folder / name).is_file():
            raise Rejected(f"{name} is missing")
        if hashlib.sha256((folder / name).read_bytes()).hexdigest() != files.get(name):
            raise Rejected(f"{name} is not the file that was certified")
    weights = certificate["weights"]
    with np.load(folder / "network.npz", allow_pickle=False) as saved:
        if set(saved.files) != set(weights) or not all(np.array_equal(saved[k], weights[k]) for k in weights):
            raise Rejected("network.npz does not hold the certified weights")

    path = folder / "hints.json.gz"
    answers = iter(json.loads(gzip.decompress(path.read_bytes())) if path.exists() else [])

    def hints(*_: Any) -> list[Any]:
        if (answer := next(answers, None)) is None:
            raise Rejected("a hint is missing")
        return answer

    check_certificate(certificate, hints, tick)
    for name in sorted(set(files) & set(EXPORTS[1:])):
        if not certificate["deployed"] or seal(certificate).encode() not in (folder / name).read_bytes():
            raise Rejected(f"{name} was written for another claim")
    verdict = f"rate {certificate['rate']} and radius {certificate['radius']} hold in exact arithmetic"
    if funnel := certificate.get("funnel"):
        core = funnel["core"]
        verdict += (
            f", and after {funnel['steps']} steps so do rate {core['rate']} and radius {core['radius']} on the core"
        )
    if any(str(note).startswith(VERTICES_ONLY) for note in certificate["notes"]):
        verdict += (
            ". Notice: this result covers the discretised vertex models only, and not the continuous plants between "
            "them; certify its network again with the problem file to cover those"
        )
    return verdict
