"""The smallest radius at which a rate holds, and witnesses that users can replay."""

from fractions import Fraction
from typing import Any

import numpy as np

from polyjax._certify.enclose import Candidate, Certifier, Enclosure
from polyjax._certify.objective import Objective
from polyjax._tolerances import OUTWARD
from polyjax._verify.law import evaluate
from polyjax._verify.numbers import Exact, exact

_RADIUS_WIDTH = 1e-4  # relative
_MAX_STEPS = 60


def outward(value: float) -> float:
    return value + OUTWARD * (abs(value) + OUTWARD)


def at_rest(certifier: Certifier, candidate: Candidate) -> bool:
    """Whether the origin stays put: exactly no input effect there, and no disturbance."""
    return not Objective.rate(certifier.frame, candidate.law, 0.0).constant.any()


def _exact_step(certifier: Certifier, candidate: Candidate, found: Enclosure) -> tuple[Exact, Exact]:
    x = exact(found.states[0] * certifier.frame.state_unit)
    return x, evaluate(candidate.loop, x)[1]


def breaks_rate(certifier: Certifier, candidate: Candidate, found: Enclosure, rate: float, radius: float) -> bool:
    """Whether the witness breaks the claim in exact arithmetic, and not by a rounding error."""
    x, u = _exact_step(certifier, candidate, found)
    level = max((candidate.loop.F @ x).max(), Fraction(radius))
    return level <= 1 and (candidate.loop.successors @ np.r_[x, u, 1]).max() > Fraction(rate) * level


def breaks_limits(certifier: Certifier, candidate: Candidate, found: Enclosure) -> bool:
    x, u = _exact_step(certifier, candidate, found)
    return (candidate.loop.F @ x).max() <= 1 and (candidate.loop.D @ u > candidate.loop.c).any()


def smallest_radius(certifier: Certifier, candidate: Candidate, rate: float) -> tuple[float, Enclosure] | None:
    """A radius at which the rate holds, within 1e-4 of the least, and the enclosure there. None if none does.

    The best rate falls as the radius grows. A state that breaks the rate also shows how large the
    radius must be, namely Ψ(x+) / rate, and that is usually the answer. Bisection covers the other cases.
    """
    if at_rest(certifier, candidate) and outward((found := certifier.rate(candidate, 0.0)).upper) <= rate:
        return 0.0, found
    best = 1.0, certifier.rate(candidate, 1.0)
    if not outward(best[1].upper) <= rate:
        return None
    drift = Objective.rate(certifier.frame, candidate.law, 0.0).constant.max()
    low = max(drift / rate if drift else candidate.law.homogeneous_level * _RADIUS_WIDTH, 1e-300)
    for step in range(_MAX_STEPS):
        if best[0] <= low * (1 + _RADIUS_WIDTH):
            break
        radius = float(np.sqrt(low) * np.sqrt(best[0]) if step % 2 else low * (1 + _RADIUS_WIDTH / 2))
        radius = float(f"{radius:.6g}")  # as it will be printed, so that the printed value holds
        found = certifier.rate(candidate, radius)
        if outward(found.upper) <= rate:
            best = radius, found
        elif found.lower > rate:
            low = found.lower * max(certifier.frame.gauge(found.states[:1])[0], radius) / rate
        elif found.doubt:
            break
        else:
            low = radius
    return best


def replayable(certifier: Certifier, candidate: Candidate, found: Enclosure) -> dict[str, Any]:
    """The vertex model, input, disturbance and successor that go with a closed-loop witness."""
    frame, plant, x = certifier.frame, certifier.frame.plant, found.states[:1]
    u = certifier.replay(candidate, x)
    model, facet = divmod(int(frame.next_level(x, u)[1][0]), len(frame.F))
    d = np.where(frame.F[facet] @ plant.E[model] > 0, plant.disturbance_upper, plant.disturbance_lower)
    successor = plant.A[model] @ x[0] + plant.B[model] @ u[0] + plant.E[model] @ d
    entries = {"vertex": model, "input": (u[0] * frame.input_unit).tolist()}
    entries |= {"disturbance": d.tolist()} if len(d) else {}
    return entries | {"successor": (successor * frame.state_unit).tolist()}
