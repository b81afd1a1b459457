"""A law behind a reference governor, on its invariant set. It settles at a set point, by the level of its core."""

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._law.running import ModelLaw
from polyjax._model.model import Model
from polyjax._sets.fit.cost import STEP_SIZES
from polyjax._simulate.on_set import SetLoop
from polyjax._types import Matrix, States, Vector

_CORNERS = 32  # of the range of set points


def loop_of(record: Record, model: Model) -> SetLoop:
    return (GovernedLoop if model.has_governor else SetLoop)(record, model)


class GovernedLoop(SetLoop):
    patience = 3.0

    @property
    def falling(self) -> Matrix:
        return np.array(self.record.funnel.core.F) if self.record.funnel else self.covered.F

    @property
    def ranges(self) -> Vector:
        return self.model.set_point.width

    def miss(self, y: States) -> Matrix:
        z, v = np.split(y, [self.model.plant.states], axis=1)
        return z @ self.model.set_point.C.T - v

    def resting_starts(self) -> States:
        """The steady state that is nearest to the operating point."""
        set_point = self.model.set_point
        return (set_point.X @ np.clip(0.0, set_point.lower, set_point.upper))[None, : self.model.states]

    def steps(self) -> list[tuple[States, Matrix, Matrix]]:
        """For each size of step about the middle, and then from the starts."""
        set_point = self.model.set_point
        count, middle = set_point.size, set_point.middle
        corners = np.random.default_rng(0).permutation(2**count)[:_CORNERS]
        way = np.where((corners[:, None] >> np.arange(count)) % 2 == 1, set_point.upper, set_point.lower) - middle
        ends = [(middle - size * way, middle + size * way) for size in STEP_SIZES]
        steps = [(v @ set_point.X.T, v, r) for v, r in ends]
        if start := self.model.start:
            z = start.typical(len(way)) if start.points.any() else start.points
            z, way = (np.resize(part, (max(len(z), len(way)), part.shape[1])) for part in (z, way))
            first = ModelLaw(self.centred).start(z, np.zeros((len(z), self.model.inputs)))
            steps.append((z, first["applied"], middle + way))
        return steps

    def slowest_jump(self, band: Vector, most: int, deadline: Deadline) -> int | None:
        set_point = self.model.set_point
        v = np.array([set_point.lower, set_point.upper])
        last = 0
        for k, sample in enumerate(self.runs(set_point.at_rest(v), v[::-1], steps=most)):
            if not (np.abs(sample.x @ self.plant.watched[0].T - sample.set_point) <= band).all():
                last = k + 1
            elif k > 2 * last + 10:
                return max((last - 1) * self.stride + 1, 0)
            if not deadline.remaining:
                break
        return None
