"""The code's test of a start: whether the reading lies in one of a table of rectangles.

Comparisons do not round and fail for a NaN, and a sum of zeros and ones is exact. So this listing accepts the union
of the closed rectangles, and nothing else.
"""

from typing import Any

from ..follow.bounds import Bounds
from ..plant.tables import Table


def membership(rectangles: Bounds) -> Table:
    """The entry point `start` of a listing."""
    steps: list[list[Any]] = []

    def step(*parts: Any) -> int:
        steps.append(list(parts))
        return len(steps) - 1

    x = step("given", "x")
    zero = step("constant", [0.0])
    inside = step("constant", [1.0])
    for k, (lower, upper) in enumerate(zip(rectangles.lower.T.tolist(), rectangles.upper.T.tolist())):
        entry = step("part", x, k, k + 1)
        above = step("<=", step("constant", lower), entry)
        below = step("<=", entry, step("constant", upper))
        inside = step("?", step("&&", above, below), inside, zero)
    count = step("affine", [[1.0] * len(rectangles.lower)], None, inside)
    return {"steps": steps, "results": {"covered": step("<", zero, count)}, "marks": {"inside": inside}}
