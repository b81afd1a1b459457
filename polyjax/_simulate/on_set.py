"""A law on its invariant set. Its argument y is the state, any previous input and any set point, in deviations.

With an observer, all of this is about the nominal system that the law steers.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._law.running import Memory, ModelLaw, RunningLaw
from polyjax._law.shipped import Shipped
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Law, Samples, Scenario, State
from polyjax._model.model import Model
from polyjax._mpc.nominal import slope_of, stride_of
from polyjax._problem.spec import Spec, read_spec
from polyjax._simulate.covered import Covered
from polyjax._trusted.observer.tables import nominal_certificate
from polyjax._types import AnyArray, Inputs, Matrix, Namespace, States, Vector

_INSIDE = 0.999  # of the way to the edge of a set


class SetLoop:
    """A regulator's. `GovernedLoop` is that of a law behind a reference governor."""

    patience = 1.2  # a run has settled for good once it has lasted so many times as long as it took

    def __init__(self, record: Record, model: Model) -> None:
        self.record = record
        self.model = model
        self.covered = Covered(record, model)

    @cached_property
    def spec(self) -> Spec:
        return read_spec(self.record.observer.nominal if self.record.observer else self.record.problem)

    @cached_property
    def law(self) -> RunningLaw:
        return RunningLaw.of(nominal_certificate(as_table(self.record)))

    @cached_property
    def centred(self) -> Shipped:
        assert isinstance(self.law.code, Shipped)
        return self.law.code.centred()

    @cached_property
    def plant(self) -> TruePlant:
        """In steps of `stride` samples."""
        return TruePlant(self.spec, self.stride)

    def __call__(self, y: States) -> Inputs:
        return self.feedback(np, y)

    def feedback(self, xp: Namespace, y: AnyArray) -> AnyArray:
        """The model's input w at a first step, with any set point held."""
        n, size = self.model.states, self.model.plant.states
        v, ones = y[..., size:], xp.ones_like(y[..., :1])
        memory = {"previous": y[..., n:size], "applied": v, "asked": v, "ceiling": ones, "share": ones}
        return ModelLaw(self.centred, xp).update(memory, y[..., :size], v)[0]

    @cached_property
    def slope(self) -> Matrix:
        """The law's gain on the state and the previous input, at rest."""
        slope = slope_of(lambda y: self(y + self.covered.centre), self.covered.reach)
        return np.nan_to_num(slope[:, : self.model.plant.states])

    @cached_property
    def stride(self) -> int:
        """A plant that is sampled very fast is followed in steps of so many samples."""
        plant = self.model.plant
        return stride_of(plant.A.mean(0), plant.B.mean(0), self.slope)

    def parts(self, y: States) -> tuple[States, Inputs, Matrix]:
        """The absolute state and previous input, and the set point that the governor has let through."""
        model = self.model
        x, previous, v = np.split(y, [model.states, model.plant.states], axis=-1)
        previous = previous if previous.shape[-1] else np.zeros((*y.shape[:-1], model.inputs))
        return x + model.state_origin, previous + model.input_origin, v

    def argument(self, xp: Namespace, x: AnyArray, previous: AnyArray, v: AnyArray) -> AnyArray:
        """The reverse of `parts`."""
        model = self.model
        parts = [x - xp.asarray(model.state_origin, x.dtype)]
        if model.plant.states > model.states:
            parts.append(previous - xp.asarray(model.input_origin, x.dtype))
        return xp.concatenate([*parts, v], axis=-1)

    def argument_of(self, state: State) -> States:
        return self.argument(np, state.x, state.sent[..., 0, :], state.memory.get("applied", state.x[..., :0]))

    def runs(self, y: States, r: Matrix | None = None, **conditions: AnyArray) -> Samples:
        """From these arguments toward the set points r, which are deviations; by default, those in y."""
        x, previous, v = self.parts(y)
        law = replace(self.law, first={"previous": previous, "applied": v, "asked": v})
        asked = (v if r is None else r) + self.model.origin[self.model.plant.states :]
        scenario = Scenario(x, set_point=asked, previous=previous, **conditions)
        return Samples(for_plant(law, self.plant), self.plant, scenario)

    @property
    def falling(self) -> Matrix:
        """The rows whose level an adversary raises."""
        return self.covered.F

    @property
    def ranges(self) -> Vector:
        """Of what must settle, where a share of it counts as settled without a proof."""
        return np.full(self.model.states, np.inf)

    def miss(self, y: States) -> Matrix:
        """Of what must settle."""
        return y[:, : self.model.states]

    def resting_starts(self) -> States:
        """Those of a response without [start], as deviations: where the axes leave the set."""
        return _INSIDE * np.vstack([np.diag(side[: self.model.states]) for side in self.covered.axes])

    def steps(self) -> list[tuple[States, Matrix, Matrix]]:
        """Groups of steps of the set point, on which the cost counts: the state, its set point and the new one."""
        return []

    def slowest_jump(self, band: Vector, most: int, deadline: Deadline) -> int | None:
        """The steps to settle on the middle plant, from each end of the range of set points to the other."""
        return None


@dataclass(frozen=True, eq=False)
class _Hastened:
    """A law with a rate limit whose change of the input is made `stride` times in one step."""

    law: RunningLaw
    plant: TruePlant

    def start(self, x: AnyArray, u: AnyArray) -> Memory:
        return self.law.start(x, u)

    def update(self, memory: Memory, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Memory]:
        code = self.law.code
        assert isinstance(code, Shipped)
        u, after = self.law.update(memory, x, r)
        u = memory["previous"] + self.plant.stride * (u - memory["previous"])
        u = np.clip(u, code.fixed.lower, code.fixed.upper)
        return u, after | {"previous": u}


def for_plant(law: RunningLaw, plant: TruePlant) -> Law:
    """The law for a plant whose steps may be strides."""
    return _Hastened(law, plant) if plant.stride > 1 and plant.spec.rate is not None else law
