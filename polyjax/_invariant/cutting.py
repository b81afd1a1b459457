"""The search for the cells of a proof: a cell that fails is cut where that takes most from its remainders."""

import logging
from dataclasses import replace

import numpy as np

from polyjax._trusted.follow.maxima import Highest
from polyjax._trusted.follow.one_step import Cells, OneStep, Sample, Stage
from polyjax._types import Indices, Matrix, Table, Vector

_log = logging.getLogger(__name__)
_SAFETY = 1.1  # on the remainders, which depend a little on the other cells of a batch
_CELLS = 20_000  # for all claims
_MOST_CELLS = 6000  # for one claim
_LINEAR = 0.4  # what a cell of a polytope counts for
_SMALL = 0.05  # with larger remainders, a cell is too wide to tell
_PROBES = 12
_TRIALS = 60  # cells of a round at which all axes are tried. The others follow the nearest


class Unproved(Exception):
    """With the cells that still fail, if it has come to cells."""

    def __init__(self, reason: str, cells: Cells | None = None) -> None:
        super().__init__(reason)
        self.cells = cells


class Cutter:
    """`kinks` has the two limits of each watched step. No more than `budget` cells are tried in all."""

    def __init__(self, step: OneStep, kinks: Matrix, budget: int = _CELLS) -> None:
        self._step = step
        self._kinks = kinks
        self.budget = budget
        self.failed: list[Cells] = []  # those that have ended a search
        self._broken = ""  # the last limit that a cell has failed
        plant = step.plant
        bent = plant.field.bent
        inputs = bent[plant.states : plant.states + len(plant.taps)].any()
        integrals = len(plant.tracked) if "watchintegral" in step.marks else 0
        self._axes = np.r_[
            np.flatnonzero(bent[: plant.states]),
            plant.states + np.arange(plant.history * plant.inputs * inputs),
            np.arange(step.size, step.known),
            np.arange(step.first_free, step.first_mark) if inputs else [],
            np.arange(step.first_mark, step.axes - integrals) if inputs else [],
        ].astype(int)

    def cuts(self, stage: Stage | None = None) -> list[Table]:
        """For the claim of a stage, or else of the invariant set."""
        cells = self._step.roots(stage is not None)
        cuts: list[Table] = []
        failing = None
        least = max(self.budget - _MOST_CELLS, 0)
        price = 1.0 if self._step.invariant and self._step.invariant.round else _LINEAR
        while True:
            if self.budget - price * len(cells.slab) < least:
                raise Unproved("the proof needs too many cells", failing)
            self.budget -= int(price * len(cells.slab))
            found, narrowed = self._judged(cells, stage)
            failed = ~(found.bound <= 0)
            if not failed.any():
                return cuts
            failing = narrowed.of(failed)
            axes = np.full(len(failed), -1)
            axes[failed], at = self._chosen(failing, Highest(*(own[failed] for own in found)), stage)
            _log.debug("%d of %d cells fail, by up to %.3g", len(at), len(axes), found.bound.max())
            cuts.append({"axes": axes.tolist(), "at": at.tolist()})
            cells = cells.of(failed).halved(axes[failed], at)

    def _sample(self, cells: Cells, stage: Stage | None) -> tuple[Sample, Vector]:
        """Also the size of the remainders, as a share of the set."""
        step = self._step
        sample = step.sample(cells, stage and stage.level, limits=stage is None)
        sets, level = (step.gauge, stage.level) if stage else (step.invariant, 1.0)
        assert sets
        rows = sets.rows[cells.gauge if stage else cells.slab][..., : step.size] / level
        others = rows @ sample.domain.split(sample.after)[1]
        noise = np.linalg.norm(others, axis=1).sum(1) if sets.round else np.abs(others).sum(2).max(1)
        noise = noise + self._of_tests(sample, level)
        generators = sample.after.generators.copy()
        generators[..., sample.domain.core :] *= _SAFETY
        after = replace(sample.after, generators=generators, size=_SAFETY * sample.after.size)
        return sample._replace(after=after), np.where(sample.empty, 0.0, noise)

    def _of_tests(self, sample: Sample, level: float) -> Vector:
        """The largest remainder in the tests of a safety filter, as a share of the set."""
        domain = sample.domain
        found = [np.zeros(domain.count)]
        if self._step.free.lower.size:
            found += [np.abs(domain.split(ball)[1]).sum((1, 2)) for ball in domain.balls]
            tests = (slab.form for slab in domain.slabs if not slab.upper)
            found += [np.abs(domain.split(form)[1]).sum(2).max(1) / level for form in tests]
        return np.max(found, axis=0)

    def _judged(self, cells: Cells, stage: Stage | None, aim: float = 0.0) -> tuple[Highest, Cells]:
        """With a width for each axis, and the cells as narrowed."""
        step, found = self._step, []
        for batch in cells.batches():
            sample = self._sample(batch, stage)[0]
            own = step.excess(sample, stage, aim)
            if sample.limits and not (kept := sample.limits.kept[~sample.empty].all(0)).all():
                self._broken = sample.limits.names[kept.argmin()]
            widths = np.zeros_like(batch.lower)
            if own.widths.size:
                wide = np.array((sample.cells.lower < sample.cells.upper).any(0))
                wide[: step.size] = wide[step.first_mark :] = True
                widths[:, wide] = np.nan_to_num(own.widths).clip(0)
            if step.free.lower.size:  # beside a filter's tests, the noise gets widths that no cut removes
                widths[:, step.known : step.first_free] = 0
            remainders = own.remainders + 2 * self._of_tests(sample, stage.level if stage else 1.0)
            found.append((own.bound, remainders, widths, *sample.cells))
        parts = list(map(np.concatenate, zip(*found)))
        return Highest(*parts[:3]), Cells(*parts[3:])

    def _chosen(self, cells: Cells, found: Highest, stage: Stage | None) -> tuple[Indices, Vector]:
        """First a kink, and then the middle of an axis."""
        first = self._step.first_mark
        lower, upper = (side[:, None, first:] for side in cells[:2])
        inside = np.nan_to_num(np.minimum(self._kinks - lower, upper - self._kinks) / (upper - lower))
        inside = inside.swapaxes(1, 2).reshape(len(lower), self._kinks.size) > 1e-4
        inside = np.c_[inside, np.zeros(len(inside), bool)]  # there may be no kink
        smooth = ~inside.any(1)
        axes = np.where(smooth, found.widths.argmax(1), first + inside.argmax(1) // 2)
        at = np.r_[self._kinks.T.ravel(), 0.0][inside.argmax(1)]
        if smooth.any():
            explained = found.remainders + found.widths.sum(1)
            self._probe(cells.of(smooth).of(np.argsort(-(found.bound / explained)[smooth])[:_PROBES]), stage)
            bent = smooth & ~(
                found.remainders < np.minimum(found.bound, found.widths.max(1)) * np.isfinite(found.bound)
            )
            if bent.any():
                axes[bent] = self._best_axes(cells.of(bent), stage)
            ends = np.array(cells[:2])[:, np.flatnonzero(smooth), axes[smooth]]
            digits = 2 - np.floor(np.log10(np.ptp(ends, axis=0) + 1e-300))
            at[smooth] = [round(middle, int(own)) for middle, own in zip(ends.mean(0).tolist(), digits)]
        return axes, at

    def _probe(self, cells: Cells, stage: Stage | None) -> None:
        """Ends the search if a cell fails by more than its remainders and its widths can explain."""
        self._broken = ""
        excess, remainders, widths = self._judged(cells, stage, np.nan)[0]
        explained = np.where(
            np.isfinite(excess), 4 * remainders + widths.sum(1), np.where(remainders < 1e-4, 0, np.inf)
        )
        if ((excess > explained) & (remainders < _SMALL)).any():
            self.failed.append(cells)
            if self._broken:
                raise Unproved(f"the limit on {self._broken} is not shown to hold")
            raise Unproved("the gauge is not shown to fall" if stage else "the loop may leave its set", cells)

    def _best_axes(self, cells: Cells, stage: Stage | None) -> Indices:
        widths = (cells.upper - cells.lower)[:, self._axes]
        axes = self._axes[(widths > 0).any(0)]
        if not len(axes) or not np.isfinite(widths).all():
            raise Unproved("the loop is not shown to keep to its set")
        tried = np.unique(np.linspace(0, len(cells.slab) - 1, _TRIALS).round().astype(int))
        trials = cells.of(tried.repeat(len(axes)))
        places = np.arange(len(trials.slab)), np.tile(axes, len(tried))
        quarter = (trials.upper[places] - trials.lower[places]) / 4
        trials.lower[places] += quarter
        trials.upper[places] -= quarter
        noise = np.concatenate([self._sample(batch, stage)[1] for batch in trials.batches()]).reshape(len(tried), -1)
        widths = (cells.upper - cells.lower)[:, axes]
        shares = widths / np.ptp(np.vstack(cells[:2])[:, axes], axis=0)
        # A trial that is empty gives a useful cut too. Where none has a value, it is the widest.
        guessed = np.where(noise == 0, 0.4 * np.nan_to_num(noise).max(1, keepdims=True) + 1e-300, 1e9)
        best = np.where(noise > 0, noise, guessed * (2 - 0.5 * shares[tried])).argmin(1)
        marks = np.log(widths + 1e-300)
        return axes[best[np.abs(marks[:, None] - marks[tried]).sum(2).argmin(1)]]
