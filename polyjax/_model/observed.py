"""A problem with an observer, as the model of the nominal system, which the ordinary law controls."""

from dataclasses import dataclass, fields, replace

import numpy as np

from polyjax._model.model import Model, model_of
from polyjax._problem.sensing import Sensing
from polyjax._problem.signals import Labels
from polyjax._problem.spec import Spec, read_spec
from polyjax._types import Table


@dataclass(frozen=True, eq=False)
class Observed:
    """`true` is the plant as if its whole state were measured at once, and `tables` the problem as it was written.

    `entries` are those of the certificate's `observer`.
    """

    true: Model
    tables: Table
    sensing: Sensing
    entries: Table

    @property
    def reading_labels(self) -> Labels:
        """Readings of single states take their names and units, unless they have their own."""
        sensor, states = self.sensing.sensor, self.true.state_labels
        if sensor is None:
            return states
        picked = np.abs(sensor.C).argmax(1).tolist()
        if sensor.labels.as_table() or not np.array_equal(sensor.C, np.eye(self.true.states)[picked]):
            return sensor.labels
        names = tuple(map(states.name, picked)) if len(set(picked)) == len(picked) and states.names else ()
        return Labels(sensor.labels.kind, names, tuple(states.units[k] for k in picked) if states.units else ())


@dataclass(frozen=True, eq=False)
class NominalModel(Model):
    """The nominal system of tube MPC: one model without loads or noise, under tightened limits."""

    observed: Observed

    @property
    def true(self) -> Model:
        return self.observed.true

    def with_true_limits(self) -> Model:
        """Those that MPC would have."""
        x, u = self.state_origin - self.true.state_origin, self.input_origin - self.true.input_origin
        z = np.pad(x, (0, self.plant.states - self.states))  # a law that remembers its input keeps the true origin
        true = self.true.plant
        state, inputs, joint = true.state.around(z), true.input.around(u), true.joint.around(np.r_[z, u])
        return replace(self, plant=replace(self.plant, state=state, input=inputs, joint=joint))


def observed_model(observed: Observed) -> NominalModel:
    plain = model_of(read_spec(observed.entries["nominal"]))
    return NominalModel(**{part.name: getattr(plain, part.name) for part in fields(Model)}, observed=observed)


def saved_model(spec: Spec, splits: tuple[int, ...] | None, entries: Table) -> NominalModel:
    assert spec.sensing
    return observed_model(Observed(model_of(spec.unobserved(), splits), spec.model_tables(), spec.sensing, entries))
