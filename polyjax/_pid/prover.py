"""Follow the runs of a proof on a grid, and find a rest set in which they all arrive."""

import logging

import numpy as np

from polyjax._deadline import Deadline
from polyjax._pid.nodes import Gridder, Harm, Nodes
from polyjax._progress import advance
from polyjax._schedule.job import Job
from polyjax._schedule.rests import Unproved, rounded
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.gridded.leap import Leap, Run
from polyjax._trusted.gridded.model import Guess
from polyjax._trusted.gridded.rest import Arrival, Rest, RestSet
from polyjax._trusted.gridded.runs import Lost, Runs
from polyjax._trusted.gridded.zonotopes import Zonotopes
from polyjax._types import Matrix, Table

_log = logging.getLogger(__name__)
_ATTEMPTS, _PASSES = 25, 4
_SPARE = 1.02  # times its demands, an amplitude is
_AHEAD = 1.04, 1.5  # times those of the runs so far, the amplitudes and the box are, before the moves are followed
_LEAST_BOX = 0.004  # of the rest set
_DIGITS = 4, 7  # of an amplitude, and of a guess


class Prover:
    """Its methods raise Unproved. `use` is the most that has been used of each limit, from the middle of its range."""

    def __init__(self, job: Job, program: Table, proof: Table, gridder: Gridder, nodes: Nodes, deadline: Deadline):
        def tick() -> None:
            deadline.check()
            advance()

        self.job, self._gridder, self._nodes = job, gridder, nodes
        self.proof = {**proof, "nodes": gridder.table(nodes)}
        self.runs = Runs(job.problem, program, self.proof, tick)
        self.harm = Harm(job, nodes)
        self.beyond: Unproved | None = None  # the first limit that was passed

    def closed(self) -> tuple[Rest, RestSet]:
        runs, lasts, ends = self.runs, [], []
        for run, box in zip(runs.starts(), runs.boxes):
            self.harm.begin(self._gridder.sides(self._nodes, (box.upper - box.lower)[0, : self.job.n]))
            lasts.append(self._followed(run, "first", "start"))
            ends.append(run)
        rest = runs.rest(guess := _guess_at_rest(lasts, int(np.prod([len(own.nodes) for own in runs.sides.values()]))))
        arrivals = [runs.arrival(rest, run) for run in ends]
        found = self._fitted(rest, arrivals, RestSet(guess, np.zeros(0), np.zeros(0)), runs.latches)
        for _ in range(_PASSES if runs.latches else 0):
            self.harm.begin(self._gridder.sides(self._nodes))
            self._followed(run := runs.move(self.entry(rest, found)), "move", "move")
            arrival = runs.arrival(rest, run)
            if self._holds(arrival, found):
                break
            found = self._fitted(rest, [*arrivals, arrival], found, True)
        else:
            if runs.latches:
                raise Unproved("rest", 0)
        if self.beyond:
            raise self.beyond
        return rest, found

    def entry(self, rest: Rest, found: RestSet) -> Zonotopes:
        return rest.sets(found.amplitudes, found.box, self.proof["generators"])

    def _followed(self, run: Run, name: str, phase: str) -> Leap:
        step = 0
        try:
            for step, leap in self.runs.followed(run, name):
                self.harm.add(leap)
                self._note(leap, phase, step)
        except Lost:
            raise self.beyond or Unproved(phase, step) from None
        return leap

    def _note(self, leap: Leap, phase: str, step: int) -> None:
        limits = self.runs.limits(leap)
        if not self.beyond and not (kept := limits.kept[0]).all():
            k = int(kept.argmin())
            side = int(limits.values.lower[0, k] >= limits.allowed.lower[0, k])
            self.beyond = Unproved(phase, step, limits.names[k], limits.values[side][0, k], limits.allowed[side][0, k])

    def _holds(self, arrival: Arrival, found: RestSet) -> bool:
        leap = arrival.leap(found.amplitudes)
        _log.debug("arrival %.2f %.2f", (leap.demands.amplitudes / leap.amplitudes).max(), (arrival.left / found.box[arrival.places]).max())
        holds = (leap.demands.amplitudes * 1.001 <= leap.amplitudes).all()
        if holds := holds and (arrival.left * 1.001 <= found.box[arrival.places]).all():
            self._note(leap, "rest", 0)
        return bool(holds)

    def _fitted(self, rest: Rest, arrivals: list[Arrival], before: RestSet, ahead: bool) -> RestSet:
        """About the least amplitudes and box that serve these arrivals, or more if the moves are still `ahead`."""
        layout, more = rest.layout, _AHEAD if ahead else (1.0, 1.01)
        count, size = layout.grid.count, layout.law.size
        amplitudes = before.amplitudes if before.amplitudes.size else np.zeros((count, layout.lines + size))
        plain = rest.responses.seen(0 * amplitudes).rows.part(layout.at["state"])
        box = more[1] * _largest([own.left for own in arrivals], count) + _LEAST_BOX * (plain.upper - plain.lower)
        for _ in range(_ATTEMPTS):
            box = np.maximum(box, 1.05 * rest.returned(box))
        box = rounded(box, _DIGITS[0])
        if not (rest.returned(box) <= box).all():
            raise Unproved("rest", 0)
        for attempt in range(_ATTEMPTS):
            leaps = [rest.resting(amplitudes, box), *(own.leap(amplitudes) for own in arrivals)]
            needed = _largest([leap.demands.amplitudes for leap in leaps], count) * more[0]
            if not np.isfinite(needed).all():
                break
            if (needed * 1.001 <= amplitudes).all():
                for leap in leaps:
                    self._note(leap, "rest", 0)
                return RestSet(before.guess, amplitudes, box)
            grown = _SPARE * needed + 0.1 * attempt * np.maximum(needed - amplitudes, 0)
            amplitudes = rounded(np.maximum(amplitudes, grown), _DIGITS[0])
        raise self.beyond or Unproved("rest", 0)


def _guess_at_rest(leaps: list[Leap], count: int) -> Guess:
    """From the last leap of each start."""

    def hull(parts: list[Bounds]) -> Bounds:
        lower, upper = -_largest([-own.lower for own in parts], count), _largest([own.upper for own in parts], count)
        return Bounds(rounded(lower, _DIGITS[1]), rounded(upper, _DIGITS[1]))

    factors, sums = hull([own.demands.factors for own in leaps]), hull([own.demands.sums for own in leaps])
    clips = hull([own.seen.rows.part(own.layout.at["clips"]) for own in leaps])
    return Guess(factors, clips, rounded(sums.middle, _DIGITS[0]))


def _largest(parts: list[Matrix], count: int) -> Matrix:
    """For each node of the rest set, over the runs and their further sides."""
    return np.max([own.reshape(len(own) // count, count, own.shape[1]).max(0) for own in parts], 0)
