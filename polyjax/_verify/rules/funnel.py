"""The links lead from the set into the core in so many steps, and the core contracts.

With set points there are no links, and the rule `governor` has the core's claims.
"""

from fractions import Fraction

from polyjax._trusted.numbers import Rejected
from polyjax._trusted.polytopic.cones import level_rows
from polyjax._trusted.polytopic.links import chained, check_link

from .case import Case
from .invariance import prove_claims, require_reach


def funnel(case: Case) -> None:
    own, entry = case.polytopic, case.certificate["funnel"]
    prover, on_code = own.prover, own.deployed and own.deployed["core"]
    if own.core_is_set:
        require_reach(own.reach, on_code)
    elif not own.tracks:
        prove_claims(prover, own.core, own.core_claims, own.core_rounding.sum(1), on_code)
    sets, steps = chained(own.F, entry["links"])
    links = [(before, link, own.error) for before, link in zip(sets, entry["links"])]
    if type(entry["steps"]) is not int or entry["steps"] < steps or (own.tracks and links):
        raise Rejected(f"the funnel's links take {steps} steps, and {entry['steps']} are claimed")
    if links or not own.core_is_set:
        last = prover.cone(sets[-1], Fraction(1))[0]
        prover.inside(last, level_rows(own.core, Fraction(1)), "the core does not hold the funnel's last set")
    if case.spread:
        case.spread(prover, links)
        return
    for link in links:
        check_link(prover, *link)
