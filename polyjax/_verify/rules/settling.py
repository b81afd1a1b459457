"""Where the state ends up, and by when.

From step `steps` on, `Ψ <= level` and `|x| <= band`, and in the end `Ψ <= final_level` and `|x| <= final_distance`.
With set points, `band` bounds `|C x − r|` from `steps` after the governor has reached r.
"""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from polyjax._trusted.numbers import Exact, Rejected, exact, product
from polyjax._trusted.plant.tables import Table, shape_of
from polyjax._trusted.polytopic.cones import RayCone, level_rows
from polyjax._trusted.polytopic.links import chained, check_link
from polyjax._trusted.polytopic.prover import Prover
from polyjax._trusted.polytopic.rounding import set_point_error
from polyjax._trusted.polytopic.settling import Stage, known_level, resumed, stages
from polyjax._trusted.polytopic.tube import Tube, support_on, units

from .case import Case

_ONE = Fraction(1)


def settling(case: Case) -> None:
    if case.certificate.get("settling") is not None:
        check_settling(case.polytopic.prover, case.certificate)


def check_settling(prover: Prover, certificate: Table) -> None:
    """For a certificate whose other claims have been checked."""
    entry, deployed, F = certificate["settling"], certificate["deployed"], exact(certificate["set"]["F"])
    steps, legs, links = entry["steps"], entry.get("legs", ()), entry.get("links")
    if not all(type(count) is int and 0 <= count < 2**53 for count in (steps, *(part for leg in legs for part in leg))):
        raise Rejected("settling has a number of steps that is none")
    if "observer" in certificate or ((legs or links) and "shield" in certificate):
        raise Rejected("settling is not known for this kind of law")
    reach, found = exact(deployed["reach"]) if deployed else prover.cone(F, _ONE)[1], stages(certificate)
    sets = {stage.on_core: exact(certificate["funnel"]["core"]["F"]) if stage.on_core else F for stage in found}
    error = exact(deployed["input_error"]) if deployed else 0 * prover.loop.plant.input_origin
    if links:
        found += resumed(found, *_linked(prover, F, links, error, sets))
    if legs:
        tube = Tube(prover.loop, units(reach), error, support_on(prover, F, units(reach)))
        found = _followed(prover, tube, legs, found, sets)
    in_time = [stage for stage in found if stage.delay <= steps]
    if len(miss := prover.loop.plant.miss):
        band = exact(entry["band"]).reshape(len(miss))
        band = band - set_point_error(prover.loop, deployed["dtype"] if deployed else "float64")
        core = sets[True] / min(stage.level(steps) for stage in in_time)
        cone = prover.cone_within(core, _ONE, level_rows(F, _ONE), reach)
        limits = level_rows(np.vstack([miss, -miss]), np.r_[band, band])
        return prover.inside(cone, limits, "the outputs can take longer than settling.steps")
    n = shape_of(certificate["problem"])[1]
    sizes = {False: np.r_[[_ONE], reach[:n]]}  # the most that (Ψ, |x|) can be
    if True in sets:
        (cone, reach), level = prover.cone(sets[True], _ONE), Fraction(entry["core_level"])
        prover.inside(cone, level_rows(F, level), "the core is larger than settling says")
        sizes[True] = np.r_[[level], reach[:n]]
    elif entry.get("core_level") is not None:
        raise Rejected("settling gives the level of a core, and there is none apart from the set")
    final = exact([entry["final_level"], *entry["final_distance"]]).reshape(n + 1)
    if not any((stage.radius * sizes[stage.on_core] <= final).all() for stage in found):
        raise Rejected("the state can end up farther away than settling says")
    band = exact([entry["level"], *entry["band"]]).reshape(n + 1)
    if not any((stage.level(steps) * sizes[stage.on_core] <= band).all() for stage in in_time):
        raise Rejected("the state can take longer than settling.steps")
    return None


def _linked(
    prover: Prover, F: Exact, links: Sequence[Table], error: Exact, sets: dict[bool, Exact]
) -> tuple[int, dict[bool, Fraction]]:
    """The steps that these links take from the set, and the levels that they leave."""
    chain, steps = chained(F, links)
    for before, link in zip(chain, links):
        check_link(prover, before, link, error)
    if not isinstance(last := prover.cone(chain[-1], _ONE)[0], RayCone):
        raise Rejected("settling has links with too many states")
    corners = last.rays[:, :-2] * _ONE / last.rays[:, -1:]
    return steps, {key: product(corners, rows.T).max() for key, rows in sets.items()}


def _followed(
    prover: Prover, tube: Tube, legs: Sequence[Sequence[int]], claims: list[Stage], sets: dict[bool, Exact]
) -> list[Stage]:
    """A leg is `count` strides of the tube. With a count of 0, the claims take one, and the tube starts again."""
    found, steps = list(claims), 0
    for stride, count in legs:
        for _ in range(count):
            prover.tick()
            if stride.bit_count() != 1:
                raise Rejected("a stride of settling is not a power of two")
            tube.advance(stride.bit_length() - 1, known_level(found, steps))
            steps += stride
        if count:
            found += resumed(claims, steps, {key: tube.highest(rows) for key, rows in sets.items()})
        else:
            tube.restart(known_level(found, steps := steps + stride))
    return found
