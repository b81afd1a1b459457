"""Numbers for reading. Bounds are rounded so that what is printed holds too."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from polyjax._types import Vector
from polyjax._verify.figures import shown


def span(ends: Vector) -> str:
    """A range that the user gave."""
    return f"{ends[0] + 0.0:.10g} to {ends[1] + 0.0:.10g}" if any(map(math.isfinite, ends)) else "none"


def span_inside(ends: Vector) -> str:
    """To four digits of its width, and finer for an end that would otherwise lose all of its own."""
    if not 0 < (width := ends[1] - ends[0]) < math.inf:
        return span(ends)
    texts = []
    for end, way in zip(ends, (ROUND_CEILING, ROUND_FLOOR)):
        value = Decimal(repr(float(end)))
        place = min(math.floor(math.log10(width / 2)) - 3, max(value.adjusted() - 2, -2))
        texts.append(shown(float(value.quantize(Decimal(1).scaleb(place), way, Context(400, ROUND_HALF_EVEN)))))
    return " to ".join(texts)


def between(lower: float | None, upper: float | None) -> str:
    if lower is None or upper is None or not math.isfinite(upper - lower):
        return f"at least {lower:.6g}" if lower is not None and math.isfinite(lower) else "unknown"
    return f"{upper:.6g}" if upper - lower <= 1e-5 * abs(upper) + 1e-8 else f"between {lower:.6g} and {upper:.6g}"
