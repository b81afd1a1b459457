"""What the shipped law costs on the written plant at its worst corner, over what MPC costs there."""

import contextlib
from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._loop.response import KINDS, Response
from polyjax._model.model import model_of
from polyjax._mpc.receding import Mpc
from polyjax._problem.goals import Weights
from polyjax._problem.system import System
from polyjax._simulate.subject import Subject
from polyjax._types import Indices, Vector

_MOST_RUNS = 8  # of each kind, that are compared with MPC
_SLIGHT = 1e-3  # of the costliest run's cost: the ratio of one that costs less says nothing


def costliest_runs(response: Response, kind: str) -> Indices:
    """The costliest at each corner, before the second at any."""
    runs = response.runs
    own = np.flatnonzero((runs.kinds == KINDS.index(kind)) & (response.costs > 0))
    own = own[np.argsort(-response.costs[own], kind="stable")]
    turns = np.zeros(len(own), int)
    for corner in np.unique(runs.corners[own]):
        there = runs.corners[own] == corner
        turns[there] = np.arange(there.sum())
    slight = response.costs[own] < _SLIGHT * response.costs[own].max(initial=0.0)
    return own[~slight][np.argsort(turns[~slight], kind="stable")][:_MOST_RUNS]


class Yardstick:
    """MPC that reads the true state and knows the corner. It plans on the linearisation at the goal."""

    def __init__(self, subject: Subject, response: Response, deadline: Deadline) -> None:
        self._subject = subject
        self._response = response
        self._deadline = deadline
        self._plans: dict[tuple[int, bytes], Mpc] = {}

    def worst(self, *kinds: str) -> tuple[float | None, str | None]:
        """The largest ratio in these kinds of run, and the name of its corner. None if there is no least cost."""
        response, found = self._response, []
        for run in np.concatenate([costliest_runs(response, kind) for kind in kinds]):
            with contextlib.suppress(InputError, UndecidedError):
                if 0 < (least := self._least_cost(run)) < np.inf:
                    found.append((float(response.costs[run] / least), response.runs.corners[run]))
        if not found:
            return None, None
        ratio, corner = max(found)
        return max(ratio, 1.0), self._subject.plant.corner_name(corner) or None

    def _least_cost(self, run: int) -> float:
        subject, response = self._subject, self._response
        plant, cost, runs = subject.plant, subject.cost, response.runs.part([run])
        n, phase = len(plant.state_origin), int(runs.kinds[0] > 0)
        steady = subject.steady_of(runs, phase)
        x = (response.rest.x[run] if phase else runs.starts[0]) - steady[0, :n]
        u = (response.rest.sent[run, 0] if phase else plant.input_origin) - steady[0, n:]
        slopes = plant.tangent(steady[:, :n], steady[:, n:], runs.loads[:, phase], plant.at_corners(runs.corners))[0]
        if not np.isfinite(slopes).all():
            return np.inf
        A, B = slopes[:, :n], slopes[:, n : n + len(u)]
        blind = int(KINDS[runs.kinds[0]] == "load")  # the state shows a new load only after a step
        waiting = blind * u @ cost.R @ u
        for _ in range(blind + int(plant.dynamics.tap_delays.min())):  # no controller can do anything about these steps
            waiting += x @ cost.Q @ x
            x = A @ x + B @ u
        if (key := (runs.corners[0], steady.tobytes())) not in self._plans:
            self._plans[key] = _mpc_at(subject, steady[0], A, B)
        mpc = self._plans[key]
        return waiting + float(mpc.costs(np.r_[x, u][None, : len(mpc.nominal.A)], deadline=self._deadline)[0])


def _mpc_at(subject: Subject, steady: Vector, A: np.ndarray, B: np.ndarray) -> Mpc:
    """It ignores limits on norms, which only lowers its cost."""
    spec, cost, n = subject.spec, subject.cost, len(A)
    none = np.zeros(0)
    local = replace(
        spec,
        system=System(A[None], B[None], np.zeros((1, n, 0)), none, none, (), None, None),
        state=replace(spec.state, origin=steady[:n], norm=None),
        input=replace(spec.input, origin=steady[n:], norm=None),
        cost=Weights(cost.Q, cost.R, cost.change if cost.change.any() else None),
        enforce="clip",
        noise=None,
        start=None,
        tracking=None,
        sensing=None,
    )
    model = model_of(local)
    if any((limits.bounds < 0).any() for limits in (model.plant.state, model.plant.input, model.plant.joint)):
        raise UndecidedError("the steady state is outside the limits")
    return Mpc(model)
