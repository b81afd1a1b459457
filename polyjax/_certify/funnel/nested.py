"""A small final set for a disturbed law that is linear near the origin, with a few links in any number of states.

A set that withstands k times the disturbance contracts to 1/k of itself under the real one. That part fits into a
tighter set, which withstands more. So links that each wait soon end near the least that the disturbance allows.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Claim, Link, Wait
from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.funnel.closed import ClosedLoop
from polyjax._certify.funnel.cores import Core
from polyjax._certify.funnel.links import fitted_around, waiting
from polyjax._geometry.polytope import extent, farthest
from polyjax._problem.limits import Limits
from polyjax._progress import advance
from polyjax._sets.fit.laws import set_of_gain
from polyjax._tolerances import LINK_MARGIN, SET_SLACK
from polyjax._types import Matrix, Vector

_MAX_SETS, _MAX_FITS = 5, 12
_SPEED = 0.15  # the share of the gain's own speed that the sets' cuts keep
_ROOM = 1.3  # on the estimate of the final set, which knows nothing of switching
_INPUT_SHARE = 0.6  # of the input limits, which the multiplied disturbance may take
_LEAST_FACTOR, _MOST_FACTOR = 1.3, 50.0
# Shares of the final set so far, in the geometric mean of its widths: for one more set, and for all of them.
_WORTH_A_SET, _WORTH_LINKS = 0.85, 0.7
_MAX_STEPS = 20_000


class _Stage(NamedTuple):
    """`{F z <= 1}` contracts to `wait.radius` times itself, the code's rounding included."""

    F: Matrix
    wait: Wait

    @property
    def final(self) -> Matrix:
        return self.F / self.wait.radius

    @property
    def log_width(self) -> float:
        lower, upper = extent(self.final)
        return float(np.log(upper - lower).mean())


def nested_funnel(loop: ClosedLoop, core: Core, rate: float, error: Vector) -> tuple[list[Link], Core] | None:
    """Links from this core to one with a much smaller final set, and at most this rate."""
    frame = loop.frame
    if len(loop.local_gains) > 1 or loop.decay >= 1 or not (wait := waiting(loop, core.F, [core.claim.radius], error)):
        return None
    stages, (reach, pull) = [_Stage(core.F, wait)], _response(loop)
    lower, upper = frame.plant.input.axis_crossings()
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = most = float(np.fmin.reduce(_INPUT_SHARE * np.minimum(-lower, upper) / pull, initial=_MOST_FACTOR))
    for _ in range(_MAX_FITS):
        if factor < _LEAST_FACTOR or len(stages) > _MAX_SETS:
            break
        advance()
        if (stage := _tighter(loop, stages[-1], factor, reach, error)) is None:
            factor **= 0.5
            continue
        if stage.log_width > stages[-1].log_width + np.log(_WORTH_A_SET):
            break
        stages, factor = [*stages, stage], min(factor**2, most)
    while stages[-1].log_width < stages[0].log_width + np.log(_WORTH_LINKS):
        if found := _ending(loop, stages, rate, error):
            return found
        stages.pop()
    return None


def _response(loop: ClosedLoop) -> tuple[Vector, Vector]:
    """Estimates of how far the disturbance and the noise can push each state, and each input."""
    plant, law, K = loop.frame.plant, loop.candidate.law, loop.local_gains[0]
    largest = np.maximum(plant.disturbance_upper, -plant.disturbance_lower)
    pushes = [plant.E * largest, plant.B * (law.jitter + np.abs(law.origin)), np.diag(law.stray) + 0 * plant.A]
    step, path = (plant.A + plant.B @ K) / (1 - _SPEED * (1 - loop.decay)), np.concatenate(pushes, axis=2)
    rows, total = np.vstack([np.eye(plant.states), K]), 0.0
    for _ in range(int(min(8 / max(1 - loop.decay, 1e-9), _MAX_STEPS))):
        total, path = total + np.abs(rows @ path).sum(2), step @ path
    reach, pull = np.split(np.max(total, axis=0), [plant.states])
    return reach, pull + law.jitter


def _tighter(loop: ClosedLoop, last: _Stage, factor: float, reach: Vector, error: Vector) -> _Stage | None:
    """A set around the last one's final set that withstands this multiple of the disturbance."""
    frame, model = loop.frame, loop.certifier.model
    plant, sides = model.plant, np.abs(extent(last.final))
    if np.allclose(sides[0], sides[1], rtol=0.01, atol=0):
        sides[:] = sides.max(0)  # symmetry halves the work
    below, above = _ROOM * (sides + (factor - 1) * reach) * frame.state_unit
    # The state stays in the certificate's set meanwhile, so only this one's final set has to keep the limits.
    state, joint = (Limits(limits.rows, limits.bounds * factor / _ROOM) for limits in (plant.state, plant.joint))
    state = state.joined(Limits.from_box(-below, above))
    strained = replace(plant.with_disturbance_times(factor), state=state, joint=joint)
    K = frame.user_gain(loop.local_gains[0])
    F = set_of_gain(replace(model, plant=strained), K, np.zeros((0, plant.states)), _SPEED, loop.certifier.deadline)
    if F is None:
        return None
    F = F * frame.state_unit
    scale = fitted_around(loop, F, loop.image(last.final, error))
    wait = waiting(loop, F / scale, [1 / (factor * scale)], error) if factor * scale > 1 else None
    return _Stage(F / scale, wait) if wait else None


def _ending(loop: ClosedLoop, stages: list[_Stage], rate: float, error: Vector) -> tuple[list[Link], Core] | None:
    """The core is the largest multiple of the last set that lies in the certificate's."""
    (F, wait), unit = stages[-1], loop.frame.state_unit
    links = [
        Link((after.F / unit).tolist(), before.wait if before.wait.steps else None)
        for before, after in zip(stages, stages[1:])
    ]
    scale = min((1 - SET_SLACK) / farthest(F, loop.frame.F).max(), 1 + 2 * LINK_MARGIN)
    if scale <= 1 + LINK_MARGIN:
        if wait.radius >= 0.9 * scale or not (into := waiting(loop, F, [0.95 * scale], error)):
            return None
        inner = F / fitted_around(loop, F, loop.image(F / into.radius, error))
        if farthest(inner, F / scale).max() > 1 - LINK_MARGIN:
            return None
        links.append(Link((inner / unit).tolist(), into))
    (certifier, candidate), radius = loop.on(F / scale), float(wait.radius / scale)
    claim = Claim(outward(certifier.rate(candidate, radius).upper), radius)
    return (links, Core(F / scale, claim)) if claim.rate <= rate else None
