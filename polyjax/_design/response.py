"""Weights for a settling time: the problem's own, with as much added as makes the Riccati gain fast enough."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._geometry.polytope import farthest_points
from polyjax._loop.response import Response
from polyjax._model.model import Model
from polyjax._problem.goals import Weights
from polyjax._problem.spec import Spec
from polyjax._sets.gains.riccati import riccati
from polyjax._sets.reach import distances_from_rest, working_size
from polyjax._sets.steering import in_units
from polyjax._types import Matrix

_SPARE = 1.25  # the linear loop is asked to be this much faster than the shortfall says
_MOST_FASTER = 8.0  # in one try
_EMPHASES = 10.0 ** np.arange(-1, 6.5, 0.5)  # on the watched signals, times what they weigh already
_DECAYS = 2.0 ** np.arange(-3, 3.5, 0.5)  # times the inverse of the time that the linear loop takes now
_TIMES = np.unique(np.geomspace(1, 1e6, 400).astype(int))  # samples at which the linear loop is looked at


def with_faster_weights(spec: Spec, model: Model, record: Record, response: Response) -> Spec | None:
    """The gentlest weights whose linear loop is faster by what the true one falls short; or else the fastest.

    None if no weights gain.
    """
    loop = _LinearLoop(model, record, response)
    now = loop.settling(np.zeros_like(loop.watching))
    if now is None:
        return None
    goal = now[0] / min(_SPARE * response.shortfall, _MOST_FASTER)
    tried = [(found, added) for added in loop.additions(now[0]) if (found := loop.settling(added))]
    (steps, _), added = min(tried, key=lambda entry: (max(entry[0][0], goal), entry[0][1]), default=(now, None))
    if added is None or steps >= now[0]:
        return None
    n = model.states
    Q = model.stage_cost.Q + added / np.outer(loop.unit[:n], loop.unit[:n])
    return replace(spec, cost=replace(spec.cost or Weights(None, None, None), Q=(Q + Q.T) / 2))


def _far_ends(record: Record) -> Matrix:
    F = np.array(record.set.F)
    axes = np.eye(F.shape[1])
    return farthest_points(F, np.vstack([axes, -axes]))


class _LinearLoop:
    """The mean plant under a Riccati gain, without limits, in scaled units. Weights are added on x alone."""

    def __init__(self, model: Model, record: Record, response: Response) -> None:
        n = model.states
        self.plant, state_unit, input_unit = in_units(model.plant, working_size(model))
        self.unit = np.r_[state_unit, input_unit]
        self.weights = model.weights.matrix * np.outer(self.unit, self.unit)
        self.watched = response.plant.watched[0] * state_unit[:n] / response.band[:, None]
        self.watching = self.watched.T @ self.watched
        errors = distances_from_rest(model)
        self.errors = (errors if len(errors) else _far_ends(record)[:, : model.plant.states]) / state_unit

    def additions(self, steps: int) -> Iterator[Matrix]:
        """More weight on what is watched; and the weights under which every mode decays at a given rate."""
        n = len(self.watching)
        yield from (self.watching * e * np.trace(self.weights[:n, :n]) / np.trace(self.watching) for e in _EMPHASES)
        for rate in np.exp(-_DECAYS / steps):
            if rate > 0.05 and (found := riccati(self.plant, self.weights, rate)):
                yield (1 / rate**2 - 1) * found.X[:n, :n]

    def settling(self, added: Matrix) -> tuple[int, float] | None:
        """The samples until the watched signals stay in their band, and the size of the gain."""
        n = len(added)
        if (found := riccati(self.plant, self.weights + np.pad(added, (0, len(self.weights) - n)))) is None:
            return None
        step = self.plant.A.mean(0) + self.plant.B.mean(0) @ found.K
        errors, before, outside = self.errors.T, 0, 0
        for time in _TIMES:
            errors = np.linalg.matrix_power(step, time - before) @ errors
            before = time
            if np.abs(self.watched @ errors[:n]).max() > 1:
                outside = time
            elif np.abs(errors).max() < 1e-9:
                break
        return int(outside) + 1, float(np.abs(found.K).sum())
