"""The subject of each kind of law: one that reads the state on its invariant set, or one behind an observer."""

from functools import cached_property
from typing import Any

import numpy as np

from polyjax._certificate.codec import as_table, model_or_none
from polyjax._certificate.schema import Record, Settling
from polyjax._certify.claims.settling import settling_of
from polyjax._law.running import Memory
from polyjax._loop.plant import TruePlant
from polyjax._model.model import Model
from polyjax._model.observed import NominalModel
from polyjax._simulate.estimates import estimate_table
from polyjax._simulate.governed import loop_of
from polyjax._simulate.on_set import SetLoop
from polyjax._simulate.slowest import steps_needed
from polyjax._simulate.starts import BehindObserver, Coverage, InSet
from polyjax._simulate.subject import Subject
from polyjax._trusted.polytopic.settling import SETTLED, stages
from polyjax._types import AnyArray, States

_FINER = 4  # a response takes this many steps to a stride, so that its times are good to about 1 %


def subject_of(record: Record, model: Model | None) -> Subject:
    if model is None:
        return Subject(record)
    return ObservedSubject(record, model) if isinstance(model, NominalModel) else SubjectOnSet(record, model)


def saved_subject(record: Record) -> Subject:
    return subject_of(record, model_or_none(record))


class SubjectOnSet(Subject):
    on_set: SetLoop

    def __init__(self, record: Record, model: Model) -> None:
        super().__init__(record)
        self.model = model
        self.nominal = self.on_set = loop_of(record, model)

    @cached_property
    def coverage(self) -> Coverage:
        return InSet(self.on_set, self.plant)

    @cached_property
    def settled(self) -> Settling:
        record = self.record
        if record.settling or (record.status == "certified" and stages(as_table(record))):
            return record.settling or settling_of(record, self.on_set.model)
        return Settling(0, (SETTLED * self.on_set.ranges).tolist(), SETTLED)

    @cached_property
    def settling_steps(self) -> int:
        return steps_needed(self.on_set, self.settled)

    @cached_property
    def stepped_plant(self) -> TruePlant:
        return TruePlant(self.spec, stride) if (stride := self.on_set.stride // _FINER) > 1 else self.plant

    def _response_starts(self) -> States:
        """A regulator also starts at rest, for the margins, since a network's slope can change near there."""
        starts = self.coverage.extremes()
        return starts if self.spec.tracking else np.vstack([starts, self.plant.state_origin])


class ObservedSubject(Subject):
    model: NominalModel
    nominal: SetLoop

    def __init__(self, record: Record, model: NominalModel) -> None:
        super().__init__(record)
        self.model = model
        self.nominal = loop_of(record, model)

    @cached_property
    def coverage(self) -> Coverage:
        return BehindObserver(self.nominal, self.plant, self.model.observed.entries["assumed"])

    @cached_property
    def settled(self) -> Settling:
        record, reach = self.record, self.nominal.covered.reach[: self.model.states]
        ending = record.tracking.offset if record.tracking else record.observer and record.observer.final
        size = np.ptp(self.plant.set_points, axis=0) if self.spec.tracking else reach
        return Settling(0, np.maximum(SETTLED * size, ending or 0.0).tolist())

    def believed(self, memory: Memory, x: AnyArray) -> tuple[AnyArray, AnyArray]:
        return memory["nominal"] + self.model.state_origin.astype(x.dtype), memory["estimate"][..., : x.shape[-1]]

    def complete(self, study: dict[str, Any], misjudged: dict[str, list[float | None] | None]) -> None:
        for name, figures in study["controllers"].items():
            figures["estimate_error"] = misjudged[name]
        if "network" in misjudged:
            study["response"] = estimate_table(self)
