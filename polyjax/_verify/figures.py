"""Quoting a certificate's figures. Bounds are rounded up, so that what is printed holds too.

A *template* is text in which `{path:style}` stands for the certificate's entry at that path. A result keeps the
templates of its header, so the words are free to change, while the styles are part of the file format.
"""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from .plant.tables import Table

QUOTE = re.compile(r"(?<![^ (])\{([a-z_0-9.]+):([a-z]+)\}")


def shown(value: float) -> str:
    return repr(value + 0).removesuffix(".0")


def up(value: float, digits: int = 3, times: float = 1) -> str:
    product = Fraction(repr(float(value))) * Fraction(repr(float(times)))
    step = Fraction(10) ** (math.floor(math.log10(product or 1)) + 1 - digits)
    return shown(float(math.ceil(product / step) * step))


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}" + "s" * (count != 1)


def duration(steps: int, sampling_time: float | None) -> str:
    return f"{up(steps, times=sampling_time)} s ({counted(steps, 'step')})" if sampling_time else counted(steps, "step")


def listed(parts: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def printable(text: str) -> str:
    """The user's names stay on their line, and send no codes to a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def figure(certificate: Table, path: str, style: str) -> str:
    value: Any = certificate
    for key in path.split("."):
        value = value[int(key) if isinstance(value, list) else key]
    if style == "time":
        return duration(value, certificate["problem"]["system"].get("sampling_time"))
    if style == "given":
        return shown(float(value))
    return {"up": up(value), "percent": f"{up(value, times=100)} %"}[style]


def filled(template: str, certificate: Table) -> str:
    return QUOTE.sub(lambda quote: figure(certificate, quote[1], quote[2]), template)


def has_loose_figures(template: str) -> bool:
    """Whether it has a number of its own. Those in names, such as `x[0]` and `float32`, do not count."""
    return bool(re.search(r"\b\d", re.sub(r"\b[a-z]+\[\d+\]|IEEE 754\b", "", QUOTE.sub("", template))))
