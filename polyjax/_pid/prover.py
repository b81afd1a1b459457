"""Follow the runs of a proof on a grid, and find a rest set in which they all arrive."""

import logging
import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._pid.nodes import Gridder, Harm, Nodes
from polyjax._progress import advance
from polyjax._schedule.job import Job
from polyjax._schedule.rests import Unproved, rounded
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.gridded.leap import Leap, Run
from polyjax._trusted.gridded.model import Guess
from polyjax._trusted.gridded.rest import Arrival, Leftovers, Rest, RestSet
from polyjax._trusted.gridded.runs import ENVELOPE, Lost, Runs
from polyjax._trusted.gridded.zonotopes import Zonotopes
from polyjax._types import Matrix, Table

_log = logging.getLogger(__name__)
_ATTEMPTS, _PASSES = 25, 4
_SPARE = 1.01  # times its demands, an amplitude is
_AHEAD, _EASY, _BOX_AHEAD = 0.02, 0.2, 0.3  # margins: of any amplitude, of the smaller ones too, and of the box
_LITTLE = 0.2  # of those margins
_SURELY = 1.002  # so that another machine's rounding changes no verdict
_LEAST_BOX = 0.003  # of the rest set
_DIGITS = 4, 7  # of an amplitude, and of a guess


class Closed(NamedTuple):
    """A rest set in which the runs so far arrive."""

    rest: Rest
    leftovers: Leftovers
    amplitudes: Matrix
    box: Matrix

    def sets(self, generators: int) -> Zonotopes:
        return self.rest.sets(self.amplitudes, self.leftovers, self.box, generators)

    def outputs(self) -> Bounds:
        rows = self.rest.resting(self.amplitudes, self.leftovers, self.box).seen.rows
        return rows.part(self.rest.layout.at["tracked"])

    def as_table(self) -> Table:
        return RestSet(self.rest.model.guess, self.amplitudes, self.box, self.leftovers.basis).as_table()


class Prover:
    """Its methods raise Unproved. A run goes on past a limit, so that the `harm` of its gaps is known."""

    def __init__(
        self, job: Job, program: Table, proof: Table, gridder: Gridder, nodes: Nodes, deadline: Deadline
    ) -> None:
        def tick() -> None:
            deadline.check()
            advance()

        self.job, self._gridder, self._nodes = job, gridder, nodes
        self.proof = {**proof, "nodes": gridder.table(nodes)}
        self.runs = Runs(job.problem, program, self.proof, tick)
        self.harm = Harm(job, nodes, gridder.memory)
        self.beyond: Unproved | None = None  # the first limit that was passed

    def closed(self) -> Closed:
        runs, lasts, ends = self.runs, [], []
        for run, box in zip(runs.starts(), runs.boxes):
            self.harm.begin(self._gridder.sides(self._nodes, (box.upper - box.lower)[0, : self.job.n]))
            lasts.append(self._followed(run, "first", "start"))
            ends.append(run)
        count = math.prod(len(own.nodes) for own in runs.sides.values())
        rest = runs.rest(_guess_at_rest(lasts, count), _largest([own.amplitudes for own in lasts], count))
        arrivals = [runs.arrival(rest, run) for run in ends]
        layout, leftovers = rest.layout, rest.leftovers(_basis(rest, arrivals))
        nothing = np.zeros((layout.grid.count, layout.lines + layout.law.size))
        found = self._fitted(Closed(rest, leftovers, nothing, nothing), arrivals, runs.latches)
        for attempt in range(_PASSES * runs.latches):
            self.harm.begin(self._gridder.sides(self._nodes))
            self._followed(run := runs.move(found.sets(self.proof["generators"])), "move", "move")
            if self._holds(arrival := runs.arrival(rest, run), found) or self.beyond:
                break
            if attempt + 1 == _PASSES:
                raise Unproved("rest", 0)
            found = self._fitted(found, [*arrivals, arrival], 1.5 + attempt / 2)
        if self.beyond:
            raise self.beyond
        return found

    def _followed(self, run: Run, name: str, phase: str) -> Leap:
        step = 0
        try:
            for step, leap in self.runs.followed(run, name):
                if not self.beyond:
                    self.harm.add(leap)
                self._note(leap, phase, step)
        except Lost:
            self.harm.forget()
            raise self.beyond or Unproved(phase, step) from None
        return leap

    def _note(self, leap: Leap, phase: str, step: int) -> None:
        limits = self.runs.limits(leap)
        if not self.beyond and not (kept := limits.kept[0]).all():
            k = int(kept.argmin())
            side = int(limits.values.lower[0, k] >= limits.allowed.lower[0, k])
            name = None if limits.names[k] == ENVELOPE else limits.names[k]
            self.beyond = Unproved(phase, step, name, limits.values[side][0, k], limits.allowed[side][0, k])

    def _holds(self, arrival: Arrival, found: Closed) -> bool:
        leap = arrival.leap(found.amplitudes)
        needs = (
            (leap.demands.amplitudes / leap.amplitudes).max(),
            (arrival.box(found.leftovers) / found.box[arrival.places]).max(),
        )
        _log.debug("the moves need %.2f of the amplitudes, and %.2f of the box", *needs)
        if holds := bool(np.max(needs) * _SURELY <= 1):
            self._note(leap, "rest", 0)
        return holds

    def _fitted(self, found: Closed, arrivals: list[Arrival], ahead: float) -> Closed:
        """With smaller margins, if the loop does not bear these."""
        if ahead:
            with suppress(Unproved):
                return self._with_margins(found, arrivals, ahead)
        return self._with_margins(found, arrivals, _LITTLE * ahead)

    def _with_margins(self, found: Closed, arrivals: list[Arrival], ahead: float) -> Closed:
        """About the least amplitudes and box that serve these arrivals, and so many margins for the moves `ahead`."""
        rest, leftovers, amplitudes, _ = found
        count = len(amplitudes)
        least = _LEAST_BOX * leftovers.box_of(rest.shape, np.zeros(rest.layout.law.size))
        box = (1.01 + _BOX_AHEAD * ahead) * _largest([own.box(leftovers) for own in arrivals], count) + least
        for _ in range(_ATTEMPTS):
            box = np.maximum(box, 1.05 * leftovers.returned(box))
        box = rounded(box, _DIGITS[0])
        for attempt in range(_ATTEMPTS if (leftovers.returned(box) * _SURELY <= box).all() else 0):
            leaps = [rest.resting(amplitudes, leftovers, box), *(own.leap(amplitudes) for own in arrivals)]
            needed = _largest([leap.demands.amplitudes for leap in leaps], count)
            needed *= 1 + ahead * (_AHEAD + _EASY * (1 - needed / needed.max(0)))
            if not np.isfinite(needed).all():
                break
            if (needed * _SURELY <= amplitudes).all():
                for leap in leaps:
                    self._note(leap, "rest", 0)
                return Closed(rest, leftovers, amplitudes, box)
            grown = _SPARE * needed + 0.1 * attempt * np.maximum(needed - amplitudes, 0)
            amplitudes = rounded(np.maximum(amplitudes, grown), _DIGITS[0])
        raise self.beyond or Unproved("rest", 0)


def _basis(rest: Rest, arrivals: list[Arrival]) -> Matrix:
    """The principal axes of what the arrivals leave, which the slowest modes make up."""
    scale = np.abs(rest.shape).sum(2).mean(0) + 1e-7 * rest.layout.sizes
    columns = np.concatenate([own.left.swapaxes(0, 1).reshape(len(scale), -1) for own in arrivals], 1) / scale[:, None]
    if not np.isfinite(columns).all():
        raise Unproved("rest", 0)
    lengths = np.linalg.norm(columns, axis=0) + 1e-100
    return rounded(scale[:, None] * np.linalg.eigh((columns / lengths) @ columns.T)[1], _DIGITS[1])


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
