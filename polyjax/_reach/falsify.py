"""Looking for a run that breaks a limit or misses a goal. One counts only if a second, finer simulation repeats it."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Witness
from polyjax._deadline import Deadline
from polyjax._law.listing import Listed
from polyjax._loop.rollout import Sample
from polyjax._problem.spec import Spec
from polyjax._reach.runs import Simulator, Trials
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.loop import Limits
from polyjax._trusted.reach import Question
from polyjax._types import Matrix, Vector

_RUNS = 512
_LOOKS = 8  # in each sample
_FINER = 4
_ZOOMS = 3
_CLEARLY = 1e-3  # of a value's range: no better witness is sought than one that is so far out at a sample
_BARELY = 1e-6  # and none counts that is less far out
_AGREEMENT = 0.1  # of the excess


class Violated(Exception):
    """The property is false. The message says how."""

    def __init__(self, reason: str, witness: Witness) -> None:
        super().__init__(reason)
        self.witness = witness


class _Excess(NamedTuple):
    """How far a value is beyond its limit, as a share of its range; and where."""

    share: float
    look: int
    run: int
    column: int


class Falsifier:
    def __init__(self, spec: Spec, question: Question) -> None:
        law = Listed(question.program, spec.input.origin)
        self._question = question
        self._labels = spec.state.labels
        self._simulator = Simulator(spec, law, _LOOKS)
        self._finer = Simulator(spec, law, _LOOKS * _FINER, "float64")
        self._rng = np.random.default_rng(spec.options.training.seed)
        self._ranges = self._ranges_of_values()

    def _ranges_of_values(self) -> Vector:
        extent, n = Bounds(*self._simulator.plant.dynamics.extent[:, None]), self._question.plant.states
        values = self._question.limits_on(extent.part(slice(n)), extent.part(slice(n, None)), 0, False).values
        ranges = np.where(values.upper > values.lower, values.upper - values.lower, values.size)[0]
        return np.where(ranges > 0, ranges, 1.0)

    def riskiest(self, cells: Bounds, deadline: Deadline) -> Vector:
        """The start in these cells whose run comes nearest to a limit. Raises Violated if one goes beyond."""
        simulator, plant = self._simulator, self._question.plant
        trials = simulator.trials(*cells.part(slice(plant.states)), _RUNS, self._rng)
        worst = _Excess(-np.inf, 0, 0, 0)
        for sample in simulator.samples(trials):
            deadline.check()
            shares = np.nan_to_num(
                excess_of(self._limits(sample, simulator)) / self._ranges, nan=-np.inf, posinf=-np.inf
            )
            if not sample.step:  # every run may start on a limit, which does not tell them apart
                shares[shares <= 0] = -np.inf
            if simulator.plant.spec.enforce != "prove":
                shares[:, plant.states : plant.states + plant.inputs] = -np.inf
            run, column = np.unravel_index(shares.argmax(), shares.shape)
            found = _Excess(shares.max(), sample.step, int(run), int(column))
            if found.share > _CLEARLY and not sample.step % simulator.looks:
                self._replay(trials.only(found.run), found)
                break
            worst = max(worst, found)
        if worst.share > _BARELY:
            self._replay(trials.only(worst.run), worst)
        return trials.starts[worst.run]

    def zoom(self, start: Vector, deadline: Deadline) -> None:
        """A local search around a start that comes near a limit."""
        whole = self._question.start
        for k in range(1, _ZOOMS + 1):
            radius = (whole.upper - whole.lower) / 8**k
            start = self.riskiest(Bounds(start - radius, start + radius).meet(whole), deadline)

    def _limits(self, sample: Sample, simulator: Simulator) -> Limits:
        step, phase = divmod(sample.step, simulator.looks)
        return self._question.limits_on(Bounds(sample.x, sample.x), Bounds(sample.u, sample.u), step, bool(phase))

    def _replay(self, trial: Trials, found: _Excess) -> None:
        """The witness goes on to the sample at or after the violation."""
        finer, coarse = self._finer, self._simulator.looks
        last = -(-found.look // coarse)
        samples = list(islice(finer.samples(trial), last * finer.looks + 1))
        limits = self._limits(samples[found.look * finer.looks // coarse], finer)
        excess = excess_of(limits)[0, found.column]
        states = np.array([sample.x[0] for sample in samples[:: finer.looks]])
        inputs = np.array([sample.u[0] for sample in samples[:: finer.looks]])
        if not self._involves_input(found.column) or found.look % coarse:
            inputs = inputs[:-1]
        agrees = abs(excess / self._ranges[found.column] - found.share) <= _AGREEMENT * found.share
        if not (agrees and np.isfinite(states).all() and np.isfinite(inputs).all()):
            return
        value = limits.values.middle[0, found.column]
        above = value > limits.allowed.upper[0, found.column]
        limit = (limits.allowed.upper if above else limits.allowed.lower)[0, found.column]
        when = f"between samples {last - 1} and {last}" if found.look % coarse else f"at sample {last}"
        reason = (
            f"simulated from the start {self._labels.point(states[0])}{self._conditions(trial)}, "
            f"{limits.names[found.column]} is {'above its upper' if above else 'below its lower'} "
            f"limit of {limit:.6g} by {excess:.3g} {when}"
        )
        raise Violated(reason, Witness(states.tolist(), inputs.tolist()))

    def _involves_input(self, column: int) -> bool:
        plant = self._question.plant
        rows = np.vstack([np.eye(plant.states + plant.inputs), plant.rows.matrix])
        return column < len(rows) and bool(rows[column, plant.states :].any())

    def _conditions(self, trial: Trials) -> str:
        plant = self._simulator.plant
        held = [plant.corner_name(int(trial.corners[0]))]
        for name, ranges, values in (("disturbance", plant.loads, trial.loads), ("noise", plant.noise, trial.noise)):
            if ranges.any():
                held.append(f"the {name} held at [{', '.join(f'{value:.6g}' for value in values[0])}]")
        return f" with {' and '.join(filter(None, held))}" if any(held) else ""


def excess_of(limits: Limits) -> Matrix:
    """How far each bound reaches beyond its limits."""
    return np.maximum(limits.values.upper - limits.allowed.upper, limits.allowed.lower - limits.values.lower)
