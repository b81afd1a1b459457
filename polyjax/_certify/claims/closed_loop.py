"""The smallest radius at which a rate holds, and witnesses that users can replay."""

from fractions import Fraction

import numpy as np

from polyjax._certificate.schema import RateBound
from polyjax._certify.enclose import Candidate, Certifier, Enclosure
from polyjax._certify.objective import Objective
from polyjax._model.model import Model
from polyjax._tolerances import OUTWARD
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import evaluate, successors

_MAX_STEPS = 60


def gap_too_wide(model: Model) -> str:
    """The reason where a claim holds on the vertex models, and not with the gap around them."""
    if model.has_equations:
        return (
            "the law holds on the linear models, but the bound on how far the equations are from them is too wide; a "
            "shorter system.sampling_time or a smaller [system.box] tightens it"
        )
    return (
        "the law holds on a grid of the continuous plants, but the bound on the plants between them is too wide; "
        "a shorter system.sampling_time or a narrower uncertainty tightens it"
    )


def outward(value: float) -> float:
    return float(value + OUTWARD * (abs(value) + OUTWARD))


def at_rest(certifier: Certifier, candidate: Candidate) -> bool:
    """Whether the origin stays put: exactly no input effect there, and no disturbance."""
    return not Objective.rate(certifier.frame, candidate.law, 0.0).constant.any()


def breaks_rate(certifier: Certifier, candidate: Candidate, found: Enclosure, rate: float, radius: float) -> bool:
    """Whether the witness breaks the claim in exact arithmetic, for a vertex model and without noise."""
    x, F, plant = (
        exact(found.states[0] * certifier.frame.state_unit),
        exact(certifier.frame.user_F),
        candidate.loop.plant,
    )
    loop = candidate.loop._replace(plant=plant._replace(gap=0 * plant.gap, noise=0 * plant.noise))
    level, point = max((F @ x).max(), Fraction(radius)), np.r_[x, evaluate(loop, x)[1], 1]
    return level <= 1 and (successors(loop, F)[0] @ point).max() > Fraction(rate) * level


def smallest_radius(
    certifier: Certifier, candidate: Candidate, rate: float, width: float = 1e-4
) -> tuple[float, Enclosure] | None:
    """A radius at which the rate holds, within the share `width` of the least, and the enclosure there, or None.

    The best rate falls as the radius grows. A state that breaks the rate also shows how large the
    radius must be, namely Ψ(x+) / rate, and that is usually the answer. Bisection covers the other cases.
    """
    if at_rest(certifier, candidate) and outward((found := certifier.rate(candidate, 0.0)).upper) <= rate:
        return 0.0, found
    best = 1.0, certifier.rate(candidate, 1.0)
    if not outward(best[1].upper) <= rate:
        return None
    drift = Objective.rate(certifier.frame, candidate.law, 0.0).constant.max()
    low = max(drift / rate if drift else candidate.law.homogeneous_level * width, 1e-300)
    for step in range(_MAX_STEPS):
        if best[0] <= low * (1 + width):
            break
        radius = float(np.sqrt(low) * np.sqrt(best[0]) if step % 2 else low * (1 + width / 2))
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


def rate_bound(certifier: Certifier, candidate: Candidate, found: Enclosure, radius: float) -> RateBound:
    """With the vertex model, input, disturbance and successor that go with the witness."""
    model, frame, plant, x = certifier.model, certifier.frame, certifier.frame.plant, found.states[:1]
    u = certifier.replay(candidate, x)
    vertex, facet = divmod(int(frame.next_level(x, u)[1][0]), len(frame.F))
    d = np.where(frame.F[facet] @ plant.E[vertex] > 0, plant.disturbance_upper, plant.disturbance_lower)
    successor = plant.A[vertex] @ x[0] + plant.B[vertex] @ u[0] + plant.E[vertex] @ d
    z, n, between = x[0] * frame.state_unit, model.states, max(model.splits, default=1) > 1
    return RateBound(
        found.lower,
        found.upper,
        witness=(z + model.origin).tolist(),
        radius=radius,
        vertex=vertex,
        input=(model.applied(z, u[0] * frame.input_unit) + model.input_origin).tolist(),
        successor=(successor * frame.state_unit + model.origin).tolist(),
        disturbance=d.tolist() or None,
        A=model.plant.A[vertex, :n, :n].tolist() if between else None,
        B=model.plant.B[vertex, :n].tolist() if between else None,
    )
