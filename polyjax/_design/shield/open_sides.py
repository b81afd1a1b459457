"""Moving the sides that the user left open far out, for a safety filter that promises only the limits.

An invariant set is bounded, so the filter also keeps the state from the set's end along an open side. A gain's set
ends early there: its pull grows with the distance, until it drives another state over a limit. So the safe law reads
that state only up to a cap, and its set is drawn out along that side and closed under the loop's steps.
"""

import contextlib
from typing import NamedTuple

import numpy as np

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Record
from polyjax._certify.claims.issue import Issued
from polyjax._certify.funnel.closed import MAX_HULL_STATES, ClosedLoop
from polyjax._certify.funnel.cores import closure
from polyjax._design.funnel import Run
from polyjax._design.shield.safe import certified_on
from polyjax._errors import UndecidedError
from polyjax._geometry.polytope import extent, polar
from polyjax._model.network import Network
from polyjax._problem.limits import Limits
from polyjax._progress import advance
from polyjax._sets.check import inside_limits
from polyjax._sets.frame import Frame
from polyjax._tolerances import SET_SLACK
from polyjax._types import Matrix, States, Vector

_STRETCHES = (3.0, 10.0, 30.0, 100.0, 300.0, 1000.0)  # times the set's first reach along the side
_CAPS = (0.9, 0.7, 0.5)  # of that reach
_KEPT_SPEED = 0.05  # of the first set's, before it is divided by the stretch
_LEAST_SPARE = 5e-7  # of 1 − λ; with less, floating point cannot tell that the set is invariant
_INSET = 0.998  # the first corners give way by this much, so that their images may pass them


class _Stretched(NamedTuple):
    """A set by its corners, and the rows `caps @ z <= 1`, beyond which the safe law reads no state."""

    corners: States
    caps: Matrix
    safe: Issued


def with_far_sides(run: Run, safe: Issued) -> Issued:
    """The safe law with each open side as far out as can be proved. Or else as it is."""
    plant, record = run.model.plant, safe.record
    if record.hidden or record.tracking or run.options.set.F is not None or plant.states > MAX_HULL_STATES:
        return safe
    lower, upper = extent(plant.state.rows / plant.state.bounds[:, None])
    axes = np.eye(plant.states)
    best = _Stretched(polar(np.array(record.set.F))[0], axes[:0], safe)
    with contextlib.suppress(UndecidedError):
        for side in (*axes[np.isinf(upper)], *-axes[np.isinf(lower)]):
            best = _along(run, record, best, side)
    return best.safe


def _along(run: Run, first: Record, near: _Stretched, side: Vector) -> _Stretched:
    """The least stretch is tried first, since many an open side is closed by the other limits."""
    reach = (near.corners @ side).max()
    for cap in _CAPS:
        caps = np.vstack([near.caps, side / (cap * reach)])
        network = _capped(network_of(first).weights[0], caps).rounded(run.options.export.trained_dtype)
        sets = list[Matrix]()
        for stretch in _STRETCHES:
            spare = max(_KEPT_SPEED * (1 - (first.set.contraction or 1.0)) / stretch, _LEAST_SPARE)
            F = _closed(run, network, np.vstack([near.corners, near.corners + (stretch - 1) * reach * side]), spare)
            if F is None:
                break
            sets.append(F)
        for F in reversed(sets):
            safe = certified_on(run, Frame.around(run.model.plant, F, 1.0, "closure"), network)
            if safe.record.status == "certified" and safe.record.deployed:
                return _Stretched(polar(F)[0], caps, safe)
    return near


def _closed(run: Run, network: Network, points: States, spare: float) -> Matrix | None:
    """A set around these points that the law contracts by `spare`."""
    advance()
    plant = run.model.plant
    far = 2 * np.abs(points).max(0)
    limits = plant.state.joined(Limits.from_box(-far, far))
    frame = Frame.around(plant, limits.rows / limits.bounds[:, None], 1.0, "limits")
    certifier = run.priced(frame).certifier
    loop = ClosedLoop(certifier, certifier.candidate(network))
    F = closure(loop, _INSET * points / frame.state_unit, 1 - spare, frame.F * (1 + SET_SLACK), 1 - 2 * spare)
    return None if F is None else inside_limits(plant, F / frame.state_unit)


def _capped(K: Matrix, caps: Matrix) -> Network:
    """`K z`, less what each state adds beyond its cap. Two neurons for each input pass the gain on."""
    m = len(K)
    level = 1 / np.abs(caps).max(1)
    sides = caps * level[:, None]
    first = np.vstack([K, -K, sides]), np.r_[np.zeros(2 * m), -level]
    return Network.checked([first, (np.hstack([np.eye(m), -np.eye(m), -K @ sides.T]), None)])
