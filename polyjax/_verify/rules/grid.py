"""A PID law keeps all limits for ever, and arrives. `_trusted/gridded/` has the runs.

By induction on time. The start and each move end in the rest set, at the end of their dwell, and no move begins before
that. While none begins, the loop stays in the rest set. A move or a still begins in it, and so covers any that happens.

A leap assumes the envelope, and the limits on the state before it. Both are checked for the state after each sample.
The samples of a still are among those of the rest set.
"""

import numpy as np

from polyjax._trusted.follow.loop import require_kept
from polyjax._trusted.follow.runs import are_counts
from polyjax._trusted.gridded.leap import Leap, Run
from polyjax._trusted.gridded.rest import Leftovers, Rest, RestSet
from polyjax._trusted.gridded.runs import Runs, longest_wait
from polyjax._trusted.numbers import Rejected

from .case import Case
from .scheduled import check_entries, check_latch, check_start, check_still, require_near

_KEYS = {"rule", "start", "first", "dwell", "horizon", "leaps", "parts", "generators", "held", "clocks", "clips"}
_KEYS |= {"envelope", "nodes", "rests", "spread", "still"}


def grid(case: Case) -> None:
    certificate = case.certificate
    proof = certificate["proof"]
    with np.errstate(all="ignore"):
        runs = Runs(certificate["problem"], certificate["program"], proof, case.tick)
        check_entries(certificate, runs, _KEYS | ({"move"} if runs.latches else set()))
        if any(sum(counts) != proof[name] for name, counts in proof["leaps"].items()):
            raise Rejected("the leaps do not add up to the proof's counts of samples")
        check_start(certificate, runs.law.loop(0))
        check_latch(runs)
        claimed = runs.read_rests(proof["rests"])
        rest = runs.rest(claimed.guess, claimed.amplitudes)
        leftovers = rest.leftovers(claimed.basis)
        resting = rest.resting(claimed.amplitudes, leftovers, claimed.box)
        _check(runs, resting, "at rest")
        if not (leftovers.returned(claimed.box) <= claimed.box).all():
            raise Rejected("the loop is not shown to stay in its rest set")
        outputs = resting.seen.rows.part(rest.layout.at["tracked"])
        require_near(runs.distance(outputs, rest.model.signals), proof["spread"], "proof.spread")
        for run in runs.starts():
            _check_move(runs, run, "first", rest, leftovers, claimed)
        sets = rest.sets(claimed.amplitudes, leftovers, claimed.box, proof["generators"])
        if runs.latches:
            _check_move(runs, runs.move(sets), "move", rest, leftovers, claimed)
        _check_stills(case, runs, runs.still(sets, proof["still"]["cells"]))


def _check(runs: Runs, leap: Leap, when: str) -> None:
    if not (leap.demands.amplitudes <= leap.amplitudes).all():
        raise Rejected(f"the rest set does not hold all that its lines miss {when}")
    require_kept(runs.limits(leap), when)


def _check_move(runs: Runs, run: Run, name: str, rest: Rest, leftovers: Leftovers, claimed: RestSet) -> None:
    when = "from the start" if name == "first" else "in a move"
    for _, leap in runs.followed(run, name):
        _check(runs, leap, when)
    arrival = runs.arrival(rest, run)
    _check(runs, arrival.leap(claimed.amplitudes), when)
    if not (arrival.box(leftovers) <= claimed.box[arrival.places]).all():
        raise Rejected(f"the loop is not shown to be in its rest set {when}")


def _check_stills(case: Case, runs: Runs, run: Run) -> None:
    certificate, still = case.certificate, case.certificate["proof"]["still"]
    counts, (late, pieces) = still["leaps"], still["finer"]
    if not (are_counts(counts) and sum(counts) == still["steps"] and still["arrived"] in np.cumsum(counts)):
        raise Rejected("the leaps of the stills are malformed")
    needed = longest_wait(certificate["proof"]) + still["arrived"]
    if (claimed := certificate["settling"]["steps"]) < needed:
        raise Rejected(f"the time to arrive is {needed} samples, and {claimed} are claimed")
    for step, count in zip(np.cumsum(counts).tolist(), counts):
        run = runs.finer(run, pieces) if step - count == late and pieces > 1 else run
        runs.rested(run, count)
        check_still(certificate, step, runs.distance_now(run))
