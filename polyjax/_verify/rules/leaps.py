"""A scheduled law keeps all limits for ever, and arrives. `_trusted/follow/runs.py` has the runs.

By induction on time. A move that begins at t has had `dwell` resting samples before it, so `moves` covers it, up to
`horizon` samples after its end. Any later resting sample has had `horizon` resting samples before it, so `rests` covers
it. For the same reason, what `stills` finds after some samples holds at all later ones.

A leap assumes the limits on the state and the past inputs. They are checked here at each sample before the next rests
on them, except in the leaps that use a rest set's bounds, whose samples the induction has already covered.
"""

from collections.abc import Iterable

import numpy as np

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.loop import require_kept
from polyjax._trusted.follow.monomials import Monomials
from polyjax._trusted.follow.runs import Runs, Stretch, are_counts
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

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


def leaps(case: Case) -> None:
    certificate = case.certificate
    proof = certificate["proof"]
    with np.errstate(all="ignore"):
        runs = Runs(certificate["problem"], certificate["program"], proof, case.tick)
        own = {"rule", "leaps", "clocks", "spare"} | ({"tight", "powers"} & set(proof))
        check_entries(certificate, runs, keys_of(runs) | own)
        phases = {"first", "horizon"} | ({"move", "dwell"} if runs.latches else set())
        if {name: sum(counts) for name, counts in runs.leaps.items()} != {name: proof[name] for name in phases}:
            raise Rejected("the leaps do not add up to the proof's counts of samples")
        check_start(certificate, runs.loop(0))
        check_latch(runs)
        rests = read_rests(runs, runs.size, runs.pins)
        if rests.lower.shape != (runs.count, runs.bounded):
            raise Rejected("the rest sets do not fit the loop")
        if not rests.root.any(2).all():
            raise Rejected("a rest set is flat")
        sets = rests.of
        for stretch, distance in runs.rests(sets):
            _check(runs, stretch, "at rest", True)
            require_near(distance, proof["spread"], "proof.spread")
        _check_moves(runs, runs.starts(sets), proof["first"], "from the start")
        if runs.latches:
            _check_moves(runs, runs.moves(sets), proof["move"], "in a move")
        check_wait(certificate)
        for step, distance in runs.stills(sets, proof["still"]["cuts"], _still_leaps(proof["still"])):
            check_still(certificate, step, distance)


def _check_moves(runs: Runs, stretches: Iterable[Stretch], length: int, when: str) -> None:
    wait = length + runs.proof.get("dwell", 0)
    for stretch in stretches:
        if stretch.step < wait < stretch.step + stretch.count:
            raise Rejected("a leap goes on past the end of the dwell")
        begins = when == "in a move" and not stretch.step
        _check(runs, stretch, when, None if begins else stretch.step >= wait)


def _check(runs: Runs, stretch: Stretch, when: str, ready: bool | None) -> None:
    """`ready` is whether a move must be able to begin at all of these samples, or at none."""
    leap, own = stretch.leap, stretch.own
    require_kept(leap.limits, when)
    if own and stretch.levels:
        bounded = leap.bounds.within(Bounds(own.lower, own.upper)).all()
        if not (bounded and (stretch.levels.size <= 1).all() and leap.table.during.within(runs.resting).all()):
            raise Rejected(f"the loop is not shown to be in its rest set {when}")
    if runs.latches and ready is not None:
        if runs.marks["ready"] not in leap.table:
            raise Rejected("the code's wait depends on more than the time")
        test = leap.table.value(runs.marks["ready"], Monomials(0))
        if not (test.surely.all() if ready else not test.maybe.any()):
            raise Rejected("the code does not wait between its moves as long as the proof says")


def _still_leaps(still: Table) -> list[int]:
    counts = still["leaps"]
    if not (are_counts(counts) and sum(counts) == still["steps"] and still["arrived"] in np.cumsum(counts)):
        raise Rejected("the leaps of the stills are malformed")
    return counts
