"""Whatever the code reads, its input keeps the limits that join inputs: a circle, and rows to within rounding.

The code's last stage gives an input that has passed the test of `_trusted/polytopic/joint_limits.py`, or else the
resting one. Where the other rules cover a run, the law's input keeps each row, so it passes and is sent as it is.
"""

from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.polytopic.joint_limits import joint_limits, joint_rows
from polyjax._trusted.polytopic.rounding import precision

from .case import Case


def joint_input_limits(case: Case) -> None:
    certificate = case.certificate
    dtype = certificate["deployed"] and certificate["deployed"]["dtype"]
    if not (dtype and (limits := joint_limits(certificate, dtype))):
        return
    given = certificate["problem"]["input"]
    (unit, tiny), (D, c), resting = precision(dtype), joint_rows(given), exact(limits.resting)
    if (D @ resting > c + 4 * unit * (np.abs(D) @ np.abs(resting) + np.abs(c)) + tiny).any():
        raise Rejected("the resting input breaks a limit that joins inputs")
    if "norm" in given and Fraction(given["norm"]) < 2**30 * tiny:
        raise Rejected(f"input.norm is too small for {dtype}")
