"""A scheduled law of format 4, whose runs are followed sample by sample. The induction is that of `leaps.py`."""

from collections.abc import Iterable

import numpy as np

from polyjax._trusted.follow.bounds import Array, Bounds
from polyjax._trusted.follow.cases import Cases, Moment, rest_level
from polyjax._trusted.follow.cells import RestSets, distance
from polyjax._trusted.follow.loop import require_kept
from polyjax._trusted.numbers import Rejected

from .case import Case
from .scheduled import (
    check_entries,
    check_latch,
    check_start,
    check_still,
    check_wait,
    keys_of,
    read_rests,
    require_near,
)


def by_cases(case: Case) -> None:
    certificate = case.certificate
    proof = certificate["proof"]
    with np.errstate(all="ignore"):
        cases = Cases(certificate["problem"], certificate["program"], proof, case.tick)
        if len(cases.jumping):
            raise Rejected("the proof's cells do not cover a range")
        check_entries(certificate, cases, keys_of(cases))
        check_start(certificate, cases.loop())
        check_latch(cases)
        rests = read_rests(cases, sum(cases.loop().moving.values()), cases.keys)
        try:
            inverse = np.linalg.inv(rests.root)
        except np.linalg.LinAlgError:
            raise Rejected("a rest set is flat") from None
        for moment in cases.rests(rests):
            _check_limits(moment, "at rest")
            _check_rest(cases, moment, rests, inverse, "at rest")
            _check_ready(cases, moment, True)
            require_near(_distance(cases, moment), proof["spread"], "proof.spread")
        _check_moves(cases, cases.starts(), proof["first"], rests, inverse, "from the start")
        if cases.latches:
            _check_moves(cases, cases.moves(rests), proof["move"], rests, inverse, "in a move")
        check_wait(certificate)
        for moment in cases.stills(rests, proof["still"]["cuts"], proof["still"]["steps"]):
            check_still(certificate, moment.step, _distance(cases, moment))


def _distance(cases: Cases, moment: Moment) -> Array:
    return distance(cases, moment.loop.symbols, moment.state["x"], moment.state.get("target"))


def _check_moves(
    cases: Cases, moments: Iterable[Moment], length: int, rests: RestSets, inverse: Array, when: str
) -> None:
    starting = when == "from the start"
    for moment in moments:
        _check_limits(moment, when)
        if moment.step >= length:
            _check_rest(cases, moment, rests, inverse, when)
        if moment.step or starting:
            _check_ready(cases, moment, moment.step >= length + cases.proof.get("dwell", 0))


def _check_ready(cases: Cases, moment: Moment, ready: bool) -> None:
    if cases.latches:
        test = moment.call.value(cases.marks["ready"])
        if not (test.surely.all() if ready else not test.maybe.any()):
            raise Rejected("the code does not wait between its moves as long as the proof says")


def _check_limits(moment: Moment, when: str) -> None:
    require_kept(moment.loop.limits(moment.state, moment.call), when)


def _check_rest(cases: Cases, moment: Moment, rests: RestSets, inverse: Array, when: str) -> None:
    own = rests.of(moment.cells)
    bounded = cases.bounded(moment).within(Bounds(own.lower, own.upper))
    if not (bounded.all() and (rest_level(moment, own, inverse[moment.cells]) <= 1).all()):
        raise Rejected(f"the loop is not shown to be in its rest set {when}")
