"""Which rule of the checker rejects a changed certificate."""

import gzip
import json

from support import ROOT

from polyjax._verify import Rejected
from polyjax._verify.rules import rules_of
from polyjax._verify.rules.case import Case


def released(name):
    """The certificate and the hints of a result in tests/data."""
    folder = ROOT / "tests/data" / name
    hints = folder / "hints.json.gz"
    answers = json.loads(gzip.decompress(hints.read_bytes())) if hints.exists() else []
    return json.loads((folder / "certificate.json").read_text()), answers


def changed(certificate, changes):
    """Each path gets a value, or a function of its value."""
    for path, change in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        entry = certificate
        for key in parents:
            entry = entry[key]
        entry[last] = change(entry[last]) if callable(change) else change
    return certificate


def rejection(name, changes):
    """As "rule: message", or None if every rule accepts it."""
    certificate, answers = released(name)
    hints = iter(answers)
    case = Case(changed(certificate, changes), lambda *_: next(hints), lambda: None)
    for rule in rules_of(certificate):
        try:
            rule(case)
        except Rejected as error:
            return f"{rule.__name__}: {error}"
    return None


def times(factor):
    def scaled(value):
        return [scaled(entry) for entry in value] if isinstance(value, list) else value * factor

    return scaled
