"""Branch and bound over the starts: split each cell that is not proved, and simulate from it."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from itertools import compress
from typing import NamedTuple

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import OutOfTime, UndecidedError
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._reach.falsify import Falsifier
from polyjax._reach.survey import Survey, Surveyor
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.reach import LEAF, Question, halves, stacked
from polyjax._types import Table, Vector

_MOST_CELLS = 20_000
_MOST_PARTS = 256
_FEW_CELLS = 8  # up to so many cost no more than one
_GENERATORS = 40  # for each state
_TRIED_CELLS = 16  # twice the parts are tried on so many cells that failed
_WORTH_PARTS = 0.25  # and kept if they prove this share
_ROOMY = 0.25  # a single start should be crowded no more than this, so that the cells around it can be wide
_GAIN = 0.8  # twice the parts must bring the crowding down to this share
_PATIENCE = 3  # doublings without a gain, while the start is not proved
_SPARE = 0.01  # of a stated set's width, for the rounding of other processors


class Cell(NamedTuple):
    """A leaf. `opened` has the splits that come right before it in the tree's preorder."""

    box: Bounds
    opened: tuple[int, ...] = ()
    proved: bool = False


class CellSearch:
    """Raises Violated if the property is false, and UndecidedError if it cannot tell."""

    def __init__(self, spec: Spec, question: Question, deadline: Deadline) -> None:
        self._question = question
        self._deadline = deadline
        self._labels = spec.state.labels
        self._falsifier = Falsifier(spec, question)
        generators = min(_GENERATORS * max(question.plant.states, 4), 600)
        self._surveyor = Surveyor(question, generators, spec.enforce != "prove", deadline)
        self._parts = 1
        self._cells = [Cell(question.whole)]
        self._obstacle = ""
        self._probed = np.zeros(0)

    def proof(self) -> Table:
        try:
            with np.errstate(all="ignore"), stage("following the loop from the starts"):
                sets = self._covered().sets
        except OutOfTime as error:
            raise OutOfTime(f"{error}{self._progress()}") from None
        return {
            "parts": self._parts,
            "generators": self._surveyor.generators,
            "splits": [axis for cell in self._cells for axis in (*cell.opened, LEAF)],
            **{name: _stated(bounds) for name, bounds in sets.items()},
        }

    def _covered(self) -> Survey:
        """The last round is over all cells, in the checker's batches."""
        while True:
            chosen = [k for k, cell in enumerate(self._cells) if not cell.proved]
            if chosen:
                self._prepare(stacked([self._cells[k].box for k in chosen]))
            chosen = chosen or list(range(len(self._cells)))
            survey = self._surveyor.survey(stacked([self._cells[k].box for k in chosen]), self._parts)
            failed = survey.shown <= self._question.steps
            if len(chosen) == len(self._cells) and not failed.any():
                return survey
            self._obstacle = survey.obstacles[survey.shown.argmin()] or self._obstacle
            depth = max(int(np.log2(_FEW_CELLS / max(failed.sum(), 1))), 1)
            if self._gains_by_parts([self._cells[k].box for k in compress(chosen, failed)]):
                self._parts *= 2
                depth = 0
            for k, fails, influence in reversed(list(zip(chosen, failed, survey.influence))):
                cell = self._cells[k]._replace(proved=not fails)
                self._cells[k : k + 1] = self._split(cell, influence, depth) if fails and depth else [cell]
            if len(self._cells) > _MOST_CELLS:
                raise UndecidedError(f"the proof would need more than {_MOST_CELLS:,} cells{self._progress()}")

    def _gains_by_parts(self, failed: list[Bounds]) -> bool:
        """Twice the parts cost about as much as twice the cells."""
        if not self._question.is_continuous or self._parts == _MOST_PARTS or len(failed) < 2 * _TRIED_CELLS:
            return False
        tried = self._surveyor.survey(stacked(failed[:: len(failed) // _TRIED_CELLS]), 2 * self._parts)
        return bool(np.mean(tried.shown > self._question.steps) >= _WORTH_PARTS)

    def _prepare(self, cells: Bounds) -> None:
        """Simulate from these cells, and cut the sample into as many parts as their riskiest start needs."""
        start = self._falsifier.riskiest(cells, self._deadline)
        point = np.r_[start, cells.middle[0, len(start) :]][None]
        if np.array_equal(point, self._probed):
            return
        self._probed = point
        best = self._surveyor.survey(Bounds(point, point), self._parts)
        parts = self._parts
        while self._question.is_continuous and parts < _MOST_PARTS and self._wants_more(best, parts):
            parts *= 2
            finer = self._surveyor.survey(Bounds(point, point), parts)
            as_far = finer.shown[0] == best.shown[0]
            if finer.shown[0] > best.shown[0] or (as_far and not finer.crowding[0] >= _GAIN * best.crowding[0]):
                best = finer
                self._parts = parts
        if best.obstacles[0]:
            self._falsifier.zoom(start, self._deadline)
            raise UndecidedError(
                "no simulated run breaks a limit or misses a goal, but even from the one start "
                f"{self._labels.point(start)}, {best.obstacles[0]}"
            )

    def _wants_more(self, best: Survey, parts: int) -> bool:
        if best.obstacles[0]:
            return parts < self._parts * 2**_PATIENCE
        return parts == self._parts and best.crowding[0] > _ROOMY

    def _split(self, cell: Cell, influence: Vector, depth: int) -> list[Cell]:
        """Along the axis that matters most, and then again."""
        box = cell.box
        wide = ((box.lower < box.middle) & (box.middle < box.upper))[0]
        if not wide.any():
            raise UndecidedError(f"a cell cannot be split any further{self._progress()}")
        whole = self._question.whole
        widths = np.nan_to_num((box.upper - box.lower) / (whole.upper - whole.lower))[0]
        axis = int(np.where(wide, influence if influence[wide].any() else widths, -1).argmax())
        below, above = halves(box, axis)
        cells = [Cell(below, (*cell.opened, axis)), Cell(above)]
        if depth == 1:
            return cells
        influence = np.where(np.arange(len(influence)) == axis, influence / 2, influence)
        return [leaf for half in cells for leaf in self._split(half, influence, depth - 1)]

    def _progress(self) -> str:
        if not self._obstacle:
            return ""
        proved = sum(cell.proved for cell in self._cells)
        return f"; {proved:,} of {len(self._cells):,} cells of the starts are proved, and in one, {self._obstacle}"


def _stated(bounds: Bounds) -> Table:
    """A little wider, and in as few digits as the width deserves."""
    spare = _SPARE * (bounds.upper - bounds.lower) + 2.0**-36 * bounds.size + 1e-30

    def rounded(value: float, spare: float, rounding: str) -> float:
        return float(Decimal(value).quantize(Decimal(1).scaleb(Decimal(spare).adjusted()), rounding))

    sides = ("lower", bounds.lower - spare, ROUND_FLOOR), ("upper", bounds.upper + spare, ROUND_CEILING)
    return {name: np.vectorize(rounded)(values, spare, rounding).tolist() for name, values, rounding in sides}
