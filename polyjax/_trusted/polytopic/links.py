"""Links: sets that each hold the successors of the one before."""

from collections.abc import Sequence
from fractions import Fraction

from ..numbers import Exact, Rejected, exact, power_above
from ..plant.tables import Table
from .prover import Prover

_ONE = Fraction(1)


def pair_of(claim: Table) -> tuple[Fraction, Fraction]:
    rate, radius = Fraction(float(claim["rate"])), Fraction(float(claim["radius"]))
    if not (0 <= rate < 1 and 0 <= radius <= 1):
        raise Rejected("a claim needs 0 <= rate < 1 and 0 <= radius <= 1")
    return rate, radius


def chained(F: Exact, links: Sequence[Table]) -> tuple[list[Exact], int]:
    """The set before each link and after the last, and the steps that they take."""
    sets = [F, *(exact(link["F"]).reshape(-1, F.shape[1]) for link in links)]
    return sets, sum(1 + (link["wait"]["steps"] if link.get("wait") else 0) for link in links)


def check_link(prover: Prover, F: Exact, link: Table, error: Exact) -> None:
    """From the set F, the state is in the link's set after the link's steps, even if w is off by `error`.

    A link may first wait while F contracts. The state stays in the certificate's set, so `error` applies throughout.
    """
    if wait := link.get("wait"):
        (rate, radius), steps = pair_of(wait), wait["steps"]
        if type(steps) is not int or steps < 1 or not radius or power_above(rate, steps) > radius:
            raise Rejected("a link waits too few steps")
        prover.step(*prover.cone(F, radius), radius, F, rate, error, "a link's contraction")
        F = F / radius
    prover.step(*prover.cone(F, _ONE), _ONE, exact(link["F"]).reshape(-1, F.shape[1]), _ONE, error, "a link")
