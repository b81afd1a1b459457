"""The search for the cells of a proof: a cell that fails is cut where that takes most from its remainders."""

from dataclasses import replace

import numpy as np

from polyjax._trusted.follow.one_step import Cells, OneStep, Sample, Stage
from polyjax._types import Indices, Matrix, Table, Vector

_SAFETY = 1.1  # on the remainders, which depend a little on the other cells of a batch
_MOST_CELLS = 6000  # for one claim
_PROBES = 12
_TRIALS = 60  # cells of a round at which all axes are tried. The others follow the nearest


class Unproved(Exception):
    pass


class Cutter:
    """`kinks` has the two limits of each watched step. No more than `budget` cells are tried in all."""

    def __init__(self, step: OneStep, kinks: Matrix, budget: int) -> None:
        self._step = step
        self._kinks = kinks
        self.budget = budget
        plant = step.plant
        bent = plant.field.bent
        inputs = bent[plant.states : plant.states + len(plant.taps)].any()
        self._axes = np.r_[
            np.flatnonzero(bent[: plant.states]),
            plant.states + np.arange(plant.history * plant.inputs * inputs),
            np.arange(step.size, step.known),
            np.arange(step.first_mark, step.axes - len(plant.tracked)) if inputs else [],
        ].astype(int)

    def cuts(self, stage: Stage | None = None) -> list[Table]:
        """For the claim of a stage, or else of the invariant set."""
        cells = self._step.roots(stage is not None)
        cuts: list[Table] = []
        least = max(self.budget - _MOST_CELLS, 0)
        while True:
            if self.budget - len(cells.slab) < least:
                raise Unproved("the proof needs too many cells")
            self.budget -= len(cells.slab)
            excess, noise, narrowed = self._judged(cells, stage)
            failed = ~(excess <= 0)
            if not failed.any():
                return cuts
            axes = np.full(len(failed), -1)
            axes[failed], at = self._chosen(narrowed.of(failed), excess[failed], noise[failed], stage)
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
        generators = sample.after.generators.copy()
        generators[..., sample.domain.core :] *= _SAFETY
        after = replace(sample.after, generators=generators, size=_SAFETY * sample.after.size)
        return sample._replace(after=after), np.where(sample.empty, 0.0, noise)

    def _judged(self, cells: Cells, stage: Stage | None) -> tuple[Vector, Vector, Cells]:
        found = []
        for batch in cells.batches():
            sample, noise = self._sample(batch, stage)
            found.append((self._step.excess(sample, stage), noise, *sample.cells))
        excess, noise, *narrowed = map(np.concatenate, zip(*found))
        return excess, noise, Cells(*narrowed)

    def _chosen(self, cells: Cells, excess: Vector, noise: Vector, stage: Stage | None) -> tuple[Indices, Vector]:
        """First a kink, and then the middle of an axis."""
        first = self._step.first_mark
        lower, upper = (side[:, None, first:] for side in cells[:2])
        inside = np.nan_to_num(np.minimum(self._kinks - lower, upper - self._kinks) / (upper - lower))
        inside = inside.swapaxes(1, 2).reshape(len(excess), -1) > 1e-4
        kinked = inside.any(1)
        axes = first + inside.argmax(1) // 2
        at = self._kinks.T.ravel()[inside.argmax(1)]
        if not kinked.all():
            smooth = cells.of(~kinked)
            self._probe(smooth.of(np.argsort(-excess[~kinked] / noise[~kinked])[:_PROBES]), stage)
            axes[~kinked] = self._best_axes(smooth, stage)
            ends = np.array(smooth[:2])[:, np.arange(len(smooth.slab)), axes[~kinked]]
            digits = 2 - np.floor(np.log10(np.ptp(ends, axis=0) + 1e-300))
            at[~kinked] = [round(middle, int(own)) for middle, own in zip(ends.mean(0).tolist(), digits)]
        return axes, at

    def _probe(self, cells: Cells, stage: Stage | None) -> None:
        """Ends the search if a cell fails by more than its remainders can explain."""
        sample, noise = self._sample(cells, stage)
        excess = self._step.excess(sample, stage, np.nan)
        if (np.isfinite(excess) & (excess > 4 * noise * (1 + noise))).any() or not (~(noise < 1e-5)).all():
            if sample.limits and not (kept := sample.limits.kept[~sample.empty].all(0)).all():
                raise Unproved(f"the limit on {sample.limits.names[kept.argmin()]} is not shown to hold")
            raise Unproved("the gauge is not shown to fall" if stage else "the loop may leave its set")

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
        # Where none has a value, it is the widest.
        best = np.where(noise > 0, noise, 1e9 * (2 - shares[tried])).argmin(1)
        marks = np.log(widths + 1e-300)
        return axes[best[np.abs(marks[:, None] - marks[tried]).sum(2).argmin(1)]]
