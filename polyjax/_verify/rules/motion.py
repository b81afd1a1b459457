"""A law behind a reference generator keeps all limits for ever, and follows a set point that keeps to its bounds.

The lead-in is followed sample by sample. From then on the generator's bounds hold, and with them `proof.bounds`, by
induction. Once the generator has caught up, each stage of `proof.horizon` samples narrows those.
"""

from typing import Any

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.loop import require_kept
from polyjax._trusted.listing import operands_of
from polyjax._trusted.motion.generator import Motion, Term, bounds_of
from polyjax._trusted.motion.model import Model
from polyjax._trusted.motion.sums import Sums
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .case import Case
from .scheduled import check_start, require_near

_COUNTS = {"first": range(10**6), "horizon": range(1, 10**6), "stages": range(1, 100), "following": range(10**9)}
_KEYS = {"rule", "start", "generator", "parts", "cuts", "slices", "typical", "anchor", "bounds", *_COUNTS}


def motion(case: Case) -> None:
    certificate, proof = case.certificate, case.certificate["proof"]
    _check_entries(certificate)
    with np.errstate(all="ignore"):
        model = Model(certificate["problem"], certificate["program"], proof, case.tick)
        _check_generator(model)
        check_start(certificate, model.loop(0))
        sums = Sums(model, proof["horizon"])
        bounds = Bounds(*np.array(proof["bounds"], float))
        fits = bounds.lower.shape == model.matrix.shape[:2]
        if not (fits and np.isfinite(bounds).all() and (bounds.lower <= bounds.upper).all()):
            raise Rejected("the proof's bounds do not fit the loop")
        found, rest = sums.ever(bounds)
        if not found.within(bounds).all():
            raise Rejected("the loop is not shown to stay within the proof's bounds")
        sums.require_clear(bounds)
        require_kept(rest.limits, "while the set point moves")
        speed, acceleration = bounds_of(certificate["problem"], model.plant)
        moving = model.generator.behind(speed, acceleration, case.tick)
        still = model.generator.behind(np.zeros_like(speed), np.zeros_like(speed), case.tick)
        wait = proof["first"] + proof["stages"] * proof["horizon"]
        if proof["following"] < wait + moving.steps or certificate["settling"]["steps"] < wait + still.steps:
            raise Rejected("the time to catch up is longer than is claimed")
        _check_near(sums, bounds, moving, False, certificate["tracking"]["error"], "tracking.error")
        bounds = _check_near(sums, bounds, still, True, certificate["settling"]["band"], "settling.band")
        _check_near(sums, bounds, still, True, certificate["tracking"]["offset"], "tracking.offset")


def _check_entries(certificate: Table) -> None:
    proof = certificate["proof"]
    if (
        set(proof) != _KEYS
        or "tracking" not in certificate["problem"]
        or set(certificate["settling"]) != {"steps", "band"}
        or set(certificate["tracking"]) != {"offset", "error"}
        or any(value is not None for value in certificate["set"].values())
        or certificate["weights"]
        or certificate["hidden"]
    ):
        raise Rejected("the certificate does not fit its problem or its kind")
    counts = [(proof[key], allowed) for key, allowed in _COUNTS.items()]
    counts.append((certificate["settling"]["steps"], _COUNTS["following"]))
    if not all(type(count) is int and count in allowed for count, allowed in counts):
        raise Rejected("a count of samples is malformed")


def _check_generator(model: Model) -> None:
    update = model.program["update"]

    def computes(k: Any, term: Term) -> bool:
        step = update["steps"][k]
        if step[0] != term[0] or len(step) != len(term):
            return False
        return all(
            computes(own, part) if place in operands_of(step) else own == part
            for place, (own, part) in enumerate(zip(step, term))
        )

    places = model.marks | {"target": update["results"]["target"]}
    terms = model.generator.terms(dict(model.program["memory"]))
    if not all(computes(places[name], term) for name, term in terms.items()):
        raise Rejected("the code's reference generator is not the one of the proof")


def _check_near(sums: Sums, bounds: Bounds, motion: Motion, calm: bool, claimed: Any, name: str) -> Bounds:
    for _ in range(sums.model.proof["stages"]):
        bounds = sums.later(bounds, motion, calm)
    require_near(sums.distance(bounds, motion)[None], claimed, name)
    return bounds
