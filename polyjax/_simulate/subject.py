"""A result of any kind, as simulations see it: the shipped law, the written plant, and the starts that are covered."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, Settling
from polyjax._deadline import NEVER, Deadline
from polyjax._law.running import Memory, RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.response import Price, Response, Runs, band_of, measure_response
from polyjax._model.model import Model
from polyjax._problem.spec import read_spec
from polyjax._simulate.gated import InGate
from polyjax._simulate.on_set import SetLoop, for_plant
from polyjax._simulate.starts import Coverage, InBoxes
from polyjax._simulate.weights import StageCost
from polyjax._types import AnyArray, Matrix, Namespace, States, Vector

_BAND = 0.02  # of the width of a set


class Subject:
    """That of a law that is a listing. The subclasses are for laws with a `model`, and `subject_of` picks one.

    `nominal` is the law on its invariant set, and `on_set` is the same where that set is of the plant's own state.
    """

    model: Model | None = None
    nominal: SetLoop | None = None
    on_set: SetLoop | None = None

    def __init__(self, record: Record) -> None:
        self.record = record
        self.spec = read_spec(record.problem)
        self.plant = TruePlant(self.spec)
        self._laws: dict[str, RunningLaw] = {}

    def law(self, xp: Namespace = np, dtype: str = "float64") -> RunningLaw:
        if dtype not in self._laws:
            self._laws[dtype] = RunningLaw.of(as_table(self.record), dtype)
        return replace(self._laws[dtype], xp=xp)

    @cached_property
    def coverage(self) -> Coverage:
        if self.record.program and self.record.proof and self.record.proof.get("gated"):
            return InGate(self.record.program, self.record.proof, self.plant)
        return InBoxes((self.record.proof or {}).get("start") or self._written_starts(), self.plant)

    @cached_property
    def cost(self) -> StageCost:
        return StageCost.of(self.plant, self.model and self.model.true)

    @cached_property
    def settled(self) -> Settling:
        """What counts as settled in a study. Where the certificate has no time, this is no claim."""
        return Settling(0, band_of(self.plant).tolist())

    @cached_property
    def settling_steps(self) -> int:
        """Enough for the law's runs to settle, with some to spare."""
        saved = self.record.response
        return 2 * (round(saved["horizon"] / self.plant.period) if saved else max(self.response.steps))

    @cached_property
    def stepped_plant(self) -> TruePlant:
        """The plant for long runs in NumPy. Only a law on a set can be taken in strides."""
        return self.plant

    def believed(self, memory: Memory, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        """An observer's nominal state, which is ahead by the delay, and its estimate of what the plant differs by."""
        return x[..., :0], x[..., :0]

    def complete(self, study: dict[str, Any], misjudged: dict[str, list[float | None] | None]) -> None:
        """Adds what only this kind of law has. `misjudged` is for each controller, if it is the shipped law."""

    @cached_property
    def response(self) -> Response:
        return self.measured(NEVER)

    def measured(self, deadline: Deadline) -> Response:
        """With the cost of each run."""
        plant = self.stepped_plant
        law, starts = for_plant(self.law(), plant), self._response_starts()
        return measure_response(law, plant, starts=starts, band=self._band(), price=self._price, deadline=deadline)

    def _response_starts(self) -> States:
        return self.coverage.extremes()

    def _band(self) -> Vector:
        band = band_of(self.stepped_plant)
        if self.nominal and not self.spec.tracking and not self.spec.response:
            return np.minimum(band, 2 * _BAND * self.nominal.covered.reach[: len(band)])
        return band

    def steady(self, set_points: Matrix) -> Matrix:
        """The absolute (x, u) from which a study counts the cost: where the middle plant rests."""
        plant, model = self.plant, self.model and self.model.true
        origin = np.r_[plant.state_origin, plant.input_origin]
        if not self.spec.tracking:
            return np.tile(origin, (len(set_points), 1))
        guess = np.tile(origin, (len(set_points), 1))
        if model:
            v = set_points - model.set_point.origin
            z, w = v @ model.set_point.X.T, v @ model.set_point.U.T
            guess = origin + np.hstack([z[:, : model.states], model.applied(z, w)])
            if not model.has_equations:
                return guess
        found = plant.steady(set_points, np.tile(plant.least_load, (len(set_points), 1)), plant.middle, guess)
        return np.where(np.isnan(found), guess, found)

    @cached_property
    def steady_per_load(self) -> Matrix | None:
        """How that (x, u) moves with each load, to first order. None unless the law is to leave no offset."""
        plant, sensing = self.plant, self.spec.sensing
        if not (self.spec.tracking and plant.loads.any() and (not self.model or (sensing and sensing.offset_free))):
            return None
        nudges = 1e-2 * np.where(np.ptp(plant.loads, axis=0) > 0, np.ptp(plant.loads, axis=0), 1.0)
        loads = plant.least_load + np.vstack([0 * nudges, np.diag(nudges)])
        set_points = np.tile(plant.set_point_origin, (len(loads), 1))
        found = plant.steady(set_points, loads, plant.middle, self.steady(set_points))
        return np.nan_to_num((found[1:] - found[0]).T / nudges)

    def steady_of(self, runs: Runs, phase: int) -> Matrix:
        """The same for the runs of a response, each on its own plant; NaN where there is none."""
        goals = runs.set_points[:, phase]
        if not self.spec.tracking:
            return self.steady(goals)
        places = np.column_stack([runs.corners, goals, runs.loads[:, phase]])
        _, each, back = np.unique(places, axis=0, return_index=True, return_inverse=True)
        instance = self.plant.at_corners(runs.corners[each])
        return self.plant.steady(goals[each], runs.loads[each, phase], instance, self.steady(goals[each]))[back.ravel()]

    def _price(self, runs: Runs, phase: int) -> Price:
        steady = self.steady_of(runs, phase)
        stride = self.stepped_plant.stride
        cost = self.cost._replace(change=self.cost.change / stride**2)
        return lambda samples: stride * cost(np, samples, steady)

    def _written_starts(self) -> list[dict[str, Vector]]:
        """For a listing whose proof has not come about."""
        start = self.spec.start
        if isinstance(start, tuple):
            return [{"lower": start[0], "upper": start[1]}]
        return [{"lower": point, "upper": point} for point in self.plant.start_corners(2**16)]
