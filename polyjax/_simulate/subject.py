"""A result of any kind, as simulations see it: the shipped law, the written plant, and the starts that are covered."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from polyjax._certificate.codec import as_table, model_or_none
from polyjax._certificate.schema import Record, Settling
from polyjax._certify.claims.settling import settling_of
from polyjax._deadline import NEVER, Deadline
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.response import Price, Response, Runs, band_of, measure_response
from polyjax._model.model import Model
from polyjax._problem.spec import read_spec
from polyjax._simulate.gated import InGate
from polyjax._simulate.on_set import SetLoop, for_plant
from polyjax._simulate.slowest import steps_needed
from polyjax._simulate.starts import BehindObserver, Coverage, InBoxes, InSet
from polyjax._simulate.weights import StageCost
from polyjax._trusted.polytopic.settling import SETTLED
from polyjax._types import Matrix, Namespace, Vector

_FINER = 4  # a response takes this many steps to a stride, so that its times are good to about 1 %
_BAND = 0.02  # of the width of a set


class Subject:
    """A law that is a listing has no `model`. `on_set` is None for it, and behind an observer."""

    def __init__(self, record: Record, model: Model | None) -> None:
        self.record = record
        self.model = model
        self.nominal = model and SetLoop(record, model)
        self.observed = model and model.observed
        self.on_set = None if self.observed else self.nominal
        self.spec = self.on_set.spec if self.on_set else read_spec(record.problem)
        self.plant = TruePlant(self.spec)
        self._laws: dict[str, RunningLaw] = {}

    @staticmethod
    def of(record: Record) -> "Subject":
        return Subject(record, model_or_none(record))

    @property
    def true_model(self) -> Model | None:
        """The linear models of the plant itself, and not of the nominal system."""
        return self.observed.true if self.observed else self.model

    def law(self, xp: Namespace = np, dtype: str = "float64") -> RunningLaw:
        if dtype not in self._laws:
            shared = self.on_set and dtype == "float64" and self.on_set.law
            self._laws[dtype] = shared or RunningLaw.of(as_table(self.record), dtype)
        return replace(self._laws[dtype], xp=xp)

    @cached_property
    def coverage(self) -> Coverage:
        if self.nominal:
            return (BehindObserver if self.observed else InSet)(self.nominal, self.plant)
        if self.record.program and self.record.proof and self.record.proof.get("gated"):
            return InGate(self.record.program, self.record.proof, self.plant)
        return InBoxes((self.record.proof or {}).get("start") or self._written_starts(), self.plant)

    @cached_property
    def cost(self) -> StageCost:
        return StageCost.of(self.plant, self.true_model)

    @cached_property
    def settled(self) -> Settling:
        """What counts as settled in a study. Where the certificate has no time, this is no claim."""
        record = self.record
        if self.on_set:
            return record.settling or settling_of(record, self.on_set.model)
        if not self.nominal:
            return Settling(0, band_of(self.plant).tolist())
        ending = record.tracking.offset if record.tracking else record.observer and record.observer.final
        size = np.ptp(self.plant.set_points, axis=0) if self.spec.tracking else self._reach
        return Settling(0, np.maximum(SETTLED * size, ending or 0.0).tolist())

    @cached_property
    def settling_steps(self) -> int:
        """Enough for the law's runs to settle, with some to spare."""
        if self.on_set:
            return steps_needed(self.on_set, self.settled)
        saved = self.record.response
        return 2 * (round(saved["horizon"] / self.plant.period) if saved else max(self.response.steps))

    @cached_property
    def stepped_plant(self) -> TruePlant:
        """The plant for long runs in NumPy. Only a law on a set can be taken in strides."""
        stride = self.on_set.stride // _FINER if self.on_set else 1
        return TruePlant(self.spec, stride) if stride > 1 else self.plant

    @cached_property
    def response(self) -> Response:
        return self.measured(NEVER)

    def measured(self, deadline: Deadline) -> Response:
        """With the cost of each run."""
        plant = self.stepped_plant
        band = band_of(plant)
        if self.nominal and not self.spec.tracking and not self.spec.response:
            band = np.minimum(band, 2 * _BAND * self._reach)
        law = for_plant(self.law(), plant)
        starts = self.coverage.extremes()
        if self.on_set and not self.spec.tracking:  # for the margins, since a network's slope can change near rest
            starts = np.vstack([starts, plant.state_origin])
        return measure_response(law, plant, starts=starts, band=band, price=self._price, deadline=deadline)

    def steady(self, set_points: Matrix) -> Matrix:
        """The absolute (x, u) from which a study counts the cost: where the middle plant rests."""
        plant, model = self.plant, self.true_model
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

    @property
    def _reach(self) -> Vector:
        assert self.nominal
        return self.nominal.covered.reach[: len(self.plant.state_origin)]

    def _written_starts(self) -> list[dict[str, Vector]]:
        """For a listing whose proof has not come about."""
        start = self.spec.start
        if isinstance(start, tuple):
            return [{"lower": start[0], "upper": start[1]}]
        return [{"lower": point, "upper": point} for point in self.plant.start_corners(2**16)]
