"""One shield, kept for many networks that somebody else trains: where it steps in for each, and its certificate."""

from functools import cached_property

import numpy as np

from polyjax._certificate.codec import with_weights
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.shield import certify_shield
from polyjax._controllers.reference import Reference
from polyjax._deadline import Deadline
from polyjax._design.examine import Findings
from polyjax._design.on_set import designed_weights
from polyjax._design.shield.run import shield_given
from polyjax._errors import NoSetError, UndecidedError
from polyjax._geometry.polytope import spread_out
from polyjax._loop.rollout import stacked
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._sets.check import checked
from polyjax._sets.frame import Frame
from polyjax._simulate.governed import loop_of

_RUNS, _STEPS = 256, 100
_SETTLED = 1e-3  # of the set's reach; the steps of a run that is this near to rest do not count


class ShieldExaminer:
    """As `Examiner`. The proof holds for every network, so each one passes, and its failings come from sampled runs."""

    def __init__(self, model: Model, options: Options, workers: Workers, deadline: Deadline) -> None:
        idle = Network.checked([(np.zeros((model.inputs, len(model.origin))), None)])
        self._safe, issued = shield_given(model, options, idle, workers, deadline)
        self.model, self.record, self._options = model, issued.record, options
        if self.record.status != "certified":
            kind = NoSetError if self.record.status == "failed" else UndecidedError
            raise kind(f"no shield was certified: {self.record.reason}")
        self.radius = self.record.radius or 0.0

    @cached_property
    def frame(self) -> Frame:
        return Frame.around(self.model.plant, np.array(self.record.set.F), 1.0)

    def reference(self, deadline: Deadline) -> Reference:
        frame = checked(self.model.plant, self.frame.user_F, None, "given", deadline)
        return Reference(frame, designed_weights(self.model, self._options, frame, deadline))

    def certify(self, network: Network, workers: Workers, deadline: Deadline) -> Issued:
        return certify_shield(self.model, self._options, self._safe, network, deadline)

    def examine(self, network: Network, count: int, workers: Workers, deadline: Deadline) -> Findings:
        """From uniform starts toward random set points, each run at one corner of the plant."""
        model, rng = self.model, np.random.default_rng(0)
        loop = loop_of(with_weights(self.record, network), model)
        loop.stride = 1
        n = model.plant.states
        starts = loop.covered.uniform(_RUNS, rng)
        goals = loop.covered.uniform(_RUNS, rng)[:, n:]
        corners = loop.plant.at_corners(rng.integers(len(loop.plant.corners.models), size=_RUNS))
        seen = []
        for sample in loop.runs(starts, goals, steps=_STEPS, instance=corners):
            deadline.check()
            y = loop.argument(np, sample.x, sample.previous, goals)  # the network is given the set point as asked for
            w = sample.u - model.signals.zero_input(sample.previous, model.input_origin)
            seen.append((y, w, Limiter.of(model)(np, network(np, y)) - w, sample.memory["share"][:, 0] < 1))
        y, w, change, stepped_in = map(np.concatenate, stacked(seen))
        unit, rest = loop.covered.reach, y[:, n:] @ model.set_point.X.T
        moving = (np.abs(y[:, :n] - rest) > _SETTLED * unit[:n]).any(1)
        change = np.nan_to_num(np.abs(change) / np.maximum(np.abs(w).max(0), 1e-300), nan=np.inf).max(1)
        worst = (order := np.argsort(-change, kind="stable"))[(stepped_in & moving)[order]]
        states = spread_out(y[worst] / unit)[:count] * unit + model.origin
        return Findings(True, len(worst) / max(int(moving.sum()), 1), np.inf, states)
