"""Checking a certificate, and the result folder around it."""

import gzip
import hashlib
import json
import os
import zlib
from collections.abc import Callable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .claim import prove
from .law import read_loop
from .numbers import Rejected, exact
from .rounding import deployed_rate, input_margin, rounding

FORMAT = 1
EXPORTS = ("network.npz", "controller.c", "controller.h", "network.onnx")
_MALFORMED = (ArithmeticError, AttributeError, EOFError, LookupError, OSError, TypeError, ValueError, zlib.error)


class Verdict(NamedTuple):
    """Whether the proof went through, and what was proved or what failed. It is true if `verified`."""

    verified: bool
    message: str

    def __bool__(self) -> bool:
        return self.verified


def seal(certificate: Mapping[str, Any]) -> str:
    """A digest of all that the deployed claim is about. Each exported file of code carries it."""
    problem = {name: certificate["problem"].get(name) for name in ("system", "state", "input", "disturbance")}
    parts = [problem, certificate["set"]["F"], certificate["weights"], certificate["deployed"]]
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()


def _pair(claim: Mapping[str, Any]) -> tuple[Fraction, Fraction]:
    rate, radius = Fraction(float(claim["rate"])), Fraction(float(claim["radius"]))
    if not (0 <= rate < 1 and 0 <= radius <= 1):
        raise Rejected("a claim needs 0 <= rate < 1 and 0 <= radius <= 1")
    return rate, radius


def check_certificate(
    certificate: Mapping[str, Any], hints: Callable[..., list[Any]], tick: Callable[[], None] = lambda: None
) -> None:
    """Raise Rejected unless the certificate's claim holds, with its sharper claims and its deployed claim."""
    loop = read_loop(certificate["problem"], certificate["set"]["F"], certificate["weights"])
    pairs = {_pair(claim) for claim in (certificate, *certificate["sharper"])}
    margin: Any = 0
    if deployed := certificate["deployed"]:
        assumed = exact(deployed["reach"]).reshape(loop.F.shape[1])
        error, shrink = rounding(loop, assumed, deployed["dtype"])
        (rate, radius), base = _pair(deployed), _pair(deployed["rests_on"])
        follows = base[1] <= radius and deployed_rate(loop, error, base[0], radius) <= rate
        stated = exact(deployed["input_error"]).reshape(len(error))
        if not (follows and (error.sum(1) <= stated).all() and shrink == deployed["shrink"]):
            raise Rejected("the deployed claim does not cover the rounding error")
        pairs, margin = pairs | {base}, input_margin(loop, error)
    for rate, radius in sorted(pairs):
        if not any(a <= rate and b <= radius for a, b in pairs - {(rate, radius)}):  # else another implies it
            reach = prove(loop, rate, radius, hints, margin, tick)
            if deployed and (reach > assumed).any():
                raise Rejected("the deployed claim assumes too small a set")


def check_folder(folder: str | os.PathLike[str]) -> Verdict:
    try:
        return Verdict(True, _check_folder(Path(folder)))
    except Rejected as error:
        return Verdict(False, str(error))
    except _MALFORMED as error:
        return Verdict(False, f"the result is malformed: {type(error).__name__}: {error}")


def _check_folder(folder: Path) -> str:
    certificate = json.loads((folder / "certificate.json").read_bytes())
    if certificate["format"] != FORMAT:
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

    check_certificate(certificate, hints)
    for name in sorted(set(files) & set(EXPORTS[1:])):
        if not certificate["deployed"] or seal(certificate).encode() not in (folder / name).read_bytes():
            raise Rejected(f"{name} was written for another claim")
    return f"rate {certificate['rate']} and radius {certificate['radius']} hold in exact arithmetic"
