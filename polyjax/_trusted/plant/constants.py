"""The constants of a plant's equations."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ..numbers import Rejected


class Constant(NamedTuple):
    """It lies in its range, and changes by at most `rate` in a unit of time. With None, it may jump."""

    name: str
    lower: float
    upper: float
    rate: float | None = None
    measured: bool = False

    @property
    def is_fixed(self) -> bool:
        """Whether it is a plain number."""
        return self.lower == self.upper and not self.measured


def read_constants(system: Mapping[str, Any]) -> list[Constant]:
    """In the order of the table."""
    return [_constant(name, value) for name, value in system.get("constants", {}).items()]


def _constant(name: str, value: Any) -> Constant:
    if not isinstance(value, Mapping):
        lower, upper = value if isinstance(value, list) else (value, value)
        value = {"lower": lower, "upper": upper}
    rate = float(value["rate"]) if "rate" in value else None
    found = Constant(name, float(value["lower"]), float(value["upper"]), rate, value.get("measured", False))
    if not set(value) <= set(Constant._fields[1:]) or type(found.measured) is not bool:
        raise Rejected("system.constants is malformed")
    if not found.lower <= found.upper or not (rate is None or rate >= 0):
        raise Rejected("a range is empty")
    return found
