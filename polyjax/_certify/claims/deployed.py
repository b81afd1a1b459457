"""The claim for the code that ships, rounding errors included."""

from fractions import Fraction
from typing import Any

import numpy as np

from polyjax._verify.law import Loop
from polyjax._verify.numbers import Rejected, exact
from polyjax._verify.rounding import deployed_rate, input_margin, level_error, rounding

# Rounding has an absolute part, which a positive radius must absorb. These are the shares of the
# remaining rate that may be given up for a small radius, with the radius at which each is content.
_TRADES = ((1e-4, 1e-3), (1e-2, 1e-2), (0.5, 1.0))


def deployed_claim(
    loop: Loop, reach: np.ndarray, dtype: str, rate: float, radius: float, overshoot: float
) -> dict[str, Any]:
    """Raises Rejected, with the reason, if rounding in `dtype` can break the claim `(rate, radius)`."""
    error, shrink = rounding(loop, exact(reach), dtype)
    if loop.enforce == "prove" and (input_margin(loop, error) >= loop.c * (1 - Fraction(overshoot))).any():
        raise Rejected(f"rounding in {dtype} can push the input over its limits")
    slope, offset = map(float, level_error(loop, error))
    spare = 1 - rate - slope
    for share, content in _TRADES if spare > 0 else ():
        wider = max(radius, offset / (share * spare), 1e-30)
        slower = _above(deployed_rate(loop, error, Fraction(rate), Fraction(wider)))
        if wider <= max(content, radius) and slower < 1:
            bound = [_above(value) for value in error.sum(1)]
            return {
                "dtype": dtype,
                "rate": slower,
                "radius": wider,
                "rests_on": {"rate": rate, "radius": radius},
                "input_error": bound,
                "shrink": shrink,
                "reach": reach.tolist(),
            }
    raise Rejected(f"rounding in {dtype} can use up all of the contraction")


def _above(value: Fraction) -> float:
    return float(np.nextafter(float(value), np.inf))
