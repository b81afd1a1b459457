"""From a tuned law to its certificate, by the cheapest proof that closes: on ever finer grids, or in tight leaps."""

import logging
from collections.abc import Callable
from functools import partial

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._pid.draft import Times, drafted, seconds_of
from polyjax._pid.issuing import issued
from polyjax._pid.law import PidLaw
from polyjax._pid.nodes import Gridder, Harm
from polyjax._pid.prover import Prover
from polyjax._schedule.cuts import Cuts
from polyjax._schedule.proving import Draft
from polyjax._schedule.rests import Unproved
from polyjax._schedule.sizes import proof_sizes, still_leaps
from polyjax._trusted.gridded.runs import suits_a_grid
from polyjax._trusted.numbers import Rejected
from polyjax._types import Matrix

_log = logging.getLogger(__name__)
# For each grid: the seconds that a pass may take, the harm that a cell must save, a move's leaps, and the generators.
_GRIDS = (0.0, 0.0, 24, 70), (4.0, 0.01, 24, 90), (16.0, 0.004, 28, 120), (60.0, 0.002, 32, 160)
_EFFORTS = 4.0, 14.0  # of the proofs in leaps
_HOPELESS = 0.08  # a grid that fails with less harm from its gaps is not refined
_EARLY = {"grid": 0.8, "leaps": 0.25}  # of the first move: a proof that fails before it is not tried at its finest
_Attempt = tuple[str, Callable[[], Record]]


class Proofs:
    """The loop passes the `points`, and settles with the time constant `lag`."""

    def __init__(
        self, law: PidLaw, times: Times, points: Matrix, gridder: Gridder, lag: float, deadline: Deadline
    ) -> None:
        self._law = law
        self._times = times
        self._points = points
        self._gridder = gridder
        self._lag = lag
        self._deadline = deadline
        self._program = law.listing()
        self._harm: Harm | None = None
        self._failures: dict[str, Unproved] = {}

    def first(self) -> Record:
        """Raises the Unproved of the proof that came farthest. A grid takes only the limits that clips keep."""
        job = self._law.job
        grids = _GRIDS if suits_a_grid(job.plant) and "D" not in job.problem["input"] else ()
        on_grids: list[_Attempt] = [("grid", partial(self._on_grid, *own)) for own in grids]
        in_leaps: list[_Attempt] = [("leaps", partial(self._in_leaps, effort)) for effort in _EFFORTS]
        cheap = [*on_grids[:-1], *in_leaps[:-1]]
        for count, (rule, attempt) in enumerate([*cheap, *on_grids[-1:], *in_leaps[-1:]]):
            last = self._failures.get(rule)
            if last and count >= len(cheap) and last.phase == "start" and last.step < _EARLY[rule] * self._times.first:
                continue
            if rule == "grid" and count > 1 and self._harm and self._harm.total < _HOPELESS:
                continue
            try:
                return attempt()
            except Rejected as error:  # the other rule may take the law
                _log.debug("%s", error)
                self._failures[rule] = Unproved("start", 0)
            except Unproved as error:
                _log.debug("step %d: %s", error.step, error)
                self._failures[rule] = error
        raise max(self._failures.values(), key=lambda error: (error.phase != "start", error.step))

    def _on_grid(self, seconds: float, worth: float, pieces: int, generators: int) -> Record:
        gridder, proof = self._gridder, drafted(self._law, self._program, self._times, self._points, pieces, generators)
        nodes = gridder.refined(self._harm, seconds / seconds_of(proof), worth) if self._harm else gridder.first()
        _log.debug("cells %s, about %.0f s", nodes.cells, gridder.work(nodes.cells) * seconds_of(proof))
        prover = Prover(self._law.job, self._program, proof, gridder, nodes, self._deadline)
        self._harm = prover.harm
        record = issued(prover, prover.closed(), self._lag, self._deadline)
        _log.debug("%s: %s", record.status, record.reason)
        if record.status != "certified":
            self._deadline.check()
            raise Unproved("rest", 0)
        return record

    def _in_leaps(self, effort: float) -> Record:
        """It is begun only if it closes on the cells at the corners."""
        law, times, job = self._law, self._times, self._law.job
        counts = {"first": times.first, "horizon": times.dwell + job.depth + 2}
        counts |= {"move": times.move, "dwell": times.dwell} if law.latches else {}
        proof = proof_sizes(law, counts, self._lag, effort, self._points)
        draft = Draft(law, proof, still_leaps(self._lag, self._lag), self._deadline)
        cuts = Cuts(law, self._program, proof, self._gridder.jumps, effort, job.scale[: job.n]).best()
        draft.screen(cuts)
        return draft.proved(cuts)
