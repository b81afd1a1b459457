"""Quoting a certificate's figures. Bounds are rounded up, so that what is printed holds too.

A *template* is text in which `{path:style}` stands for the certificate's entry at that path. A result keeps the
templates of its header, so the words are free to change, while the styles are part of the file format.
"""

import math
import re
from collections.abc import Mapping, Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context
from fractions import Fraction
from typing import Any

from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

QUOTE = re.compile(r"(?<![^ (])\{([\w.]+):([a-z]+)\}")
_TIME_UNITS = ("us", "ms", "s", "min", "h", "d")
_ROUNDINGS = {"least": ROUND_CEILING, "most": ROUND_FLOOR, "near": ROUND_HALF_EVEN}  # the first two for a range's ends


def shown(value: float) -> str:
    return repr(value + 0).removesuffix(".0")


def up(value: float, digits: int = 3, times: float = 1) -> str:
    product = Fraction(repr(float(value))) * Fraction(repr(float(times)))
    step = Fraction(10) ** (math.floor(math.log10(product or 1)) + 1 - digits)
    return shown(float(math.ceil(product / step) * step))


def counted(count: int, what: str) -> str:
    return f"{count:,} {what}{'' if count == 1 else 's'}"


def time_unit(system: Table) -> str:
    """That of its `sampling_time`."""
    if (unit := system.get("time_unit", "s")) not in _TIME_UNITS:
        raise Rejected("system.time_unit is not known to this checker")
    return unit


def duration(steps: int, system: Table) -> str:
    if "sampling_time" not in system:
        return counted(steps, "step")
    return f"{up(steps, times=system['sampling_time'])} {time_unit(system)} ({counted(steps, 'step')})"


def listed(parts: Sequence[str], last: str = "and") -> str:
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def those(parts: Mapping[str, object]) -> str:
    """A list of the parts whose condition holds."""
    return listed([part for part, applies in parts.items() if applies])


def printable(text: str) -> str:
    """The user's names stay on their line, and send no codes to a terminal."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def figure(certificate: Table, path: str, style: str) -> str:
    value: Any = certificate
    for key in path.split("."):
        value = value[int(key) if isinstance(value, list) else key]
    if style == "time":
        return duration(value, certificate["problem"]["system"])
    if style == "given":
        return shown(float(value))
    if style in _ROUNDINGS:
        return shown(float(Context(6, _ROUNDINGS[style]).create_decimal(repr(float(value)))))
    return {"up": up(value), "percent": f"{up(value, times=100)} %"}[style]


def filled(template: str, certificate: Table) -> str:
    return QUOTE.sub(lambda quote: figure(certificate, quote[1], quote[2]), template)


def has_loose_figures(template: str) -> bool:
    """Whether it has a number of its own. Those in names, such as `x[0]` and `float32`, do not count."""
    return bool(re.search(r"\b\d", re.sub(r"\b[a-z]+\[\d+\]|IEEE 754\b", "", QUOTE.sub("", template))))
