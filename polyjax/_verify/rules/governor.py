"""The reference governor gets to any constant set point.

While its set point v stands still, the core contracts on all of the set. Where that ends, v can move, and C x is
near v.
"""

from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.polytopic.cones import level_rows
from polyjax._trusted.polytopic.links import pair_of
from polyjax._trusted.polytopic.rounding import set_point_error

from .case import Case
from .polytopic import strongest


def governor(case: Case) -> None:
    own = case.polytopic
    if not own.tracks:
        return
    certificate, plant, prover, deployed = own.certificate, own.plant, own.prover, own.deployed
    domain = level_rows(own.F, Fraction(1))
    for rate, radius in strongest(own.core_claims):
        if not radius:
            raise Rejected("with set points, a claim on the core needs a positive radius")
        cone = prover.cone_within(own.core, radius, domain, own.reach)
        prover.step(cone, own.reach / radius, radius, own.core, rate, 0 * plant.input_origin, "the claim on the core")
    if "shield" in certificate and "ceiling" not in certificate["shield"]:
        return  # only the limits are promised
    final = pair_of(certificate["funnel"]["core"])[1]
    if deployed:
        final = max(final, pair_of(deployed["core"])[1])
    offset = exact(certificate["tracking"]["offset"]).reshape(len(plant.miss))
    offset = offset - set_point_error(own.loop, deployed["dtype"] if deployed else "float64")
    cone = prover.cone_within(own.core / final, Fraction(1), domain, own.reach)
    prover.inside(cone, level_rows(own.F, 1 - 3 * own.margin), "the governor can get stuck at the edge of the set")
    within_offset = level_rows(np.vstack([plant.miss, -plant.miss]), np.r_[offset, offset])
    prover.inside(cone, within_offset, "the offset can be larger")
