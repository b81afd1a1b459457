"""What the shipped law costs on the written plant at its worst corner, over MPC that knows that corner."""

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

_CORNERS = 2  # of each kind of run, the costliest at so many corners are compared


def costliest_runs(response: Response) -> Indices:
    """Of those from a start and those across the set points."""
    runs, found = response.runs, []
    for kind in (KINDS.index("start"), KINDS.index("step")):
        own = np.flatnonzero((runs.kinds == kind) & (response.costs > 0))
        own = own[np.argsort(-response.costs[own], kind="stable")]
        found += own[np.sort(np.unique(runs.corners[own], return_index=True)[1])[:_CORNERS]].tolist()
    return np.array(found, int)


def corner_ratio(subject: Subject, response: Response, deadline: Deadline) -> float | None:
    """None if there is no yardstick. For equations, MPC plans on their linearisation where the run ends."""
    ratios = []
    for run in costliest_runs(response):
        with contextlib.suppress(InputError, UndecidedError):
            if 0 < (least := _least_cost(subject, response, run, deadline)) < np.inf:
                ratios.append(float(response.costs[run] / least))
    return max([*ratios, 1.0]) if ratios else None


def _least_cost(subject: Subject, response: Response, run: int, deadline: Deadline) -> float:
    plant, cost, runs = subject.plant, subject.cost, response.runs.part([run])
    n, phase = len(plant.state_origin), int(runs.kinds[0] > 0)
    steady = subject.steady_of(runs, phase)
    x = (response.rest.x[run] if phase else runs.starts[0]) - steady[0, :n]
    u = (response.rest.sent[run, 0] if phase else plant.input_origin) - steady[0, n:]
    slopes = plant.tangent(steady[:, :n], steady[:, n:], runs.loads[:, phase], plant.at_corners(runs.corners))[0]
    if not np.isfinite(slopes).all():
        return np.inf
    A, B = slopes[:, :n], slopes[:, n : n + len(u)]
    waiting = 0.0
    for _ in range(int(plant.dynamics.tap_delays.min())):  # no controller can do anything about these steps
        waiting += x @ cost.Q @ x
        x = A @ x + B @ u
    mpc = _mpc_at(subject, steady[0], A, B)
    return waiting + float(mpc.costs(np.r_[x, u][None, : len(mpc.nominal.A)], deadline=deadline)[0])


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
