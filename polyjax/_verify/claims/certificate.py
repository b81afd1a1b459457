"""Checking every claim of a certificate: on its set, through its funnel, and for the code that ships."""

from fractions import Fraction
from typing import Any

import numpy as np

from ..numbers import Exact, Rejected, exact, identity
from ..observer.check import check_observer
from ..observer.tables import nominal_certificate
from ..plant.tables import Plant, Table, read_plant
from ..plant.transfer import check_signals
from .cones import level_rows
from .constants import proved_weights, require_room
from .law import read_loop, successors
from .links import chained, check_link, pair_of
from .prover import Prover
from .rounding import guard, level_error, rounding, set_point_error
from .settling import check_settling
from .shield import check_shield

_ONE = Fraction(1)


def polytopic(case: Any) -> None:
    certificate, hints, tick, spread = case.certificate, case.hints, case.tick, case.spread
    check_signals(certificate["problem"])
    if "observer" in certificate:
        check_observer(certificate, tick)
        certificate = nominal_certificate(certificate)
    plant = read_plant(certificate["problem"], (certificate.get("sampling") or {}).get("splits", ()))
    prover = Prover(read_loop(plant, proved_weights(certificate), fold=certificate["format"] > 1), hints, tick)
    _check_claims(prover, certificate, spread)
    if "shield" in certificate:
        check_shield(prover.loop, certificate)
    if certificate.get("settling") is not None:
        check_settling(prover, certificate)


def _check_claims(prover: Prover, certificate: Table, spread: Any) -> None:
    problem, deployed, funnel = certificate["problem"], certificate["deployed"], certificate.get("funnel")
    plant = prover.loop.plant
    F, (size, m), tracks = exact(certificate["set"]["F"]), plant.B.shape[1:], len(plant.miss) > 0
    kind = "shield" if "shield" in certificate else "funnel"
    if F.shape[1:] != (size,) or (certificate["kind"] == kind) != bool(funnel) or (tracks and not funnel):
        raise Rejected("the certificate does not fit its problem or its kind")
    claims, error = {pair_of(claim) for claim in (certificate, *certificate["sharper"])}, np.zeros((m, 2), object)
    if deployed:
        reach, format_1 = exact(deployed["reach"]).reshape(size), certificate["format"] == 1
        error, shrink = rounding(prover.loop, reach, deployed["dtype"], format_1)
        if not format_1:
            require_room(prover.loop, F, reach, deployed["dtype"])
        if (error.sum(1) > exact(deployed["input_error"]).reshape(m)).any() or shrink != deployed["shrink"]:
            raise Rejected("the deployed claim does not cover the rounding error")
        claims.add(_basis(prover, F, deployed, error))
    shifts = plant.origin, plant.input_origin, plant.noise
    if certificate["format"] == 1 and (funnel or plant.memory != "none" or any(map(np.any, shifts))):
        raise Rejected("format 1 has no such problems")
    if tracks and any(radius != 1 for _, radius in claims):
        raise Rejected("with set points, a claim on the set has radius 1")
    core = exact(funnel["core"]["F"]) if funnel else F
    if core.shape[1:] != (size,):
        raise Rejected("the core does not fit the plant")
    core_claims = {pair_of(funnel["core"])} if funnel else set()
    on_core = error
    if funnel and deployed:
        on_core = rounding(prover.loop, exact(deployed["core"]["reach"]).reshape(size), deployed["dtype"]).error
        on_core = np.column_stack([0 * error[:, 0], error.sum(1)]) if tracks else on_core
        core_claims.add(_basis(prover, core, deployed["core"], on_core))
    shared = core.shape == F.shape and (core == F).all() and not tracks
    reach = _claims(prover, F, claims | core_claims if shared else claims, error.sum(1), deployed)
    if "start" in problem:
        _check_starts(
            prover, F, problem["start"], certificate.get("tracking"), reach, _guard(prover, F, reach, deployed)
        )
    if not funnel:
        return
    if tracks:
        _check_governor(prover, certificate, F, reach, core, core_claims)
    elif shared:
        _require_reach(reach, deployed and deployed["core"])
    else:
        _claims(prover, core, core_claims, on_core.sum(1), deployed and deployed["core"])
    sets, steps = chained(F, funnel["links"])
    links, F = [(before, link, error.sum(1)) for before, link in zip(sets, funnel["links"])], sets[-1]
    if type(funnel["steps"]) is not int or funnel["steps"] < steps or (tracks and links):
        raise Rejected(f"the funnel's links take {steps} steps, and {funnel['steps']} are claimed")
    if links or not shared:
        prover.inside(prover.cone(F, _ONE)[0], level_rows(core, _ONE), "the core does not hold the funnel's last set")
    if spread:
        spread(prover, links)
    for link in () if spread else links:
        check_link(prover, *link)


def _basis(prover: Prover, F: Exact, deployed: Table, error: Exact) -> tuple[Fraction, Fraction]:
    """The claim for the exact law from which that for the code follows."""
    (rate, radius), base = pair_of(deployed), pair_of(deployed["rests_on"])
    slope, offset = level_error(successors(prover.loop, F)[1], error)
    if not (base[1] <= radius and base[0] + slope + offset / radius <= rate):
        raise Rejected("the deployed claim does not cover the rounding error")
    return base


def _strongest(claims: set[tuple[Fraction, Fraction]]) -> list[tuple[Fraction, Fraction]]:
    """Those that no other implies."""
    return [claim for claim in sorted(claims) if not any(a <= claim[0] and b <= claim[1] for a, b in claims - {claim})]


def _claims(prover: Prover, F: Exact, claims: set[Any], error: Exact, deployed: Table | None) -> Exact:
    for rate, radius in _strongest(claims):
        reach = prover.claim(F, rate, radius, error)
        _require_reach(reach, deployed)
    return reach


def _require_reach(reach: Exact, deployed: Table | None) -> None:
    if deployed and (reach > exact(deployed["reach"])).any():
        raise Rejected("the deployed claim assumes too small a set")


def _check_starts(prover: Prover, F: Exact, start: Table, tracking: Table | None, reach: Exact, margin: Exact) -> None:
    """The starts are in the set, with the input at rest and, where there is one, a set point in its range.

    The code picks that set point from the state that it sees, and takes it only if the set's test passes.
    """
    plant = prover.loop.plant
    given = exact(start["points"] if set(start) == {"points"} else [start["lower"], start["upper"]])
    given = given - plant.origin[: given.shape[1]]
    if given.shape[1] != len(plant.noise) - len(plant.miss) - plant.B.shape[2] * _remembers(prover) or len(start) > 2:
        raise Rejected("the starts do not fit the plant")
    to_z = identity(F.shape[1] + 1)[:, [*range(given.shape[1]), -1]]  # from (x, 1) to (z, 1)
    if len(plant.miss) and tracking:
        to_z[-1 - len(plant.miss) : -1] = exact(tracking["start"]).reshape(len(plant.miss), -1)
    spare = start_margin(plant, F, to_z[-1 - len(plant.miss) : -1], reach, margin) if len(plant.miss) else 0
    rows = np.vstack([level_rows(F, _ONE - spare), plant.set_points]) @ to_z
    terms = rows[:, None, :-1] * given
    if ((terms.sum(2).max(1) if "points" in start else terms.max(1).sum(1)) + rows[:, -1] > 0).any():
        raise Rejected("the set does not hold all of the starts")


def start_margin(plant: Plant, F: Exact, first: Exact, reach: Exact, margin: Exact) -> Exact:
    """How far inside each row a start must be, if `first @ (x, 1)` gives v, and the test has this margin."""
    n = first.shape[1] - 1
    size = np.r_[(reach + plant.noise + np.abs(plant.origin))[:n], 1]
    error = np.r_[plant.noise[:n], 0] + size * Fraction(n + 8, 2**22)  # of (x, 1), with the sum's rounding in float32
    return 3 * margin + np.abs(F[:, -len(first) :]) @ np.abs(first) @ error


def _guard(prover: Prover, F: Exact, reach: Exact, deployed: Table | None) -> Exact:
    return guard(prover.loop, F, *((exact(deployed["reach"]), deployed["dtype"]) if deployed else (reach, "float64")))


def _remembers(prover: Prover) -> bool:
    return prover.loop.plant.memory != "none" or prover.loop.plant.enforce == "augment"


def _check_governor(prover: Prover, certificate: Table, F: Exact, reach: Exact, core: Exact, claims: set[Any]) -> None:
    """While v stands still, the core contracts on all of the set. Where that ends, v can move, and C x is near v."""
    plant, deployed, domain = prover.loop.plant, certificate["deployed"], level_rows(F, _ONE)
    for rate, radius in _strongest(claims):
        if not radius:
            raise Rejected("with set points, a claim on the core needs a positive radius")
        cone = prover.cone_within(core, radius, domain, reach)
        prover.step(cone, reach / radius, radius, core, rate, 0 * plant.input_origin, "the claim on the core")
    if "shield" in certificate and "ceiling" not in certificate["shield"]:
        return  # only the limits are promised
    final = max(
        pair_of(claim)[1] for claim in (certificate["funnel"]["core"], *([deployed["core"]] if deployed else []))
    )
    margin = _guard(prover, F, reach, deployed)
    offset = exact(certificate["tracking"]["offset"]).reshape(len(plant.miss))
    offset = offset - set_point_error(prover.loop, deployed["dtype"] if deployed else "float64")
    cone = prover.cone_within(core / final, _ONE, domain, reach)
    prover.inside(cone, level_rows(F, 1 - 3 * margin), "the governor can get stuck at the edge of the set")
    prover.inside(
        cone, level_rows(np.vstack([plant.miss, -plant.miss]), np.r_[offset, offset]), "the offset can be larger"
    )
