"""The set is robustly invariant and within the limits, and it contracts as each claim on it says."""

from polyjax._trusted.numbers import Exact, Rejected, exact
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.prover import Prover

from .case import Case
from .polytopic import Claims, strongest


def invariance(case: Case) -> None:
    own = case.polytopic
    if own.tracks and any(radius != 1 for _, radius in own.claims):
        raise Rejected("with set points, a claim on the set has radius 1")
    claims = own.claims | own.core_claims if own.core_is_set else own.claims
    own.reach = prove_claims(own.prover, own.F, claims, own.error, own.deployed)


def prove_claims(prover: Prover, F: Exact, claims: Claims, error: Exact, deployed: Table | None) -> Exact:
    """Returns the set's reach."""
    for rate, radius in strongest(claims):
        reach = prover.claim(F, rate, radius, error)
        require_reach(reach, deployed)
    return reach


def require_reach(reach: Exact, deployed: Table | None) -> None:
    """The bound on rounding holds only as far out as the deployed claim says."""
    if deployed and (reach > exact(deployed["reach"])).any():
        raise Rejected("the deployed claim assumes too small a set")
