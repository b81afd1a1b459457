"""Certifying a law that is given: on the problem's set, or on a set that is found for it."""

from itertools import islice

import numpy as np

from polyjax._certificate.schema import Record, SetEntry
from polyjax._certify.claims.funnel import certify_funnel, tightened
from polyjax._certify.claims.governed import certify_governed
from polyjax._certify.claims.issue import Issued, blank
from polyjax._certify.claims.one_set import certify_on_set, lipschitz_constants
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.closed import ClosedLoop
from polyjax._controllers.defaults import free_gain
from polyjax._deadline import Deadline
from polyjax._design.given_sets import invariant_sets
from polyjax._design.on_set import certifier_on
from polyjax._errors import UndecidedError
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._sets.check import checked, frame_of, inside_limits
from polyjax._sets.extent import closed_limits, natural_size
from polyjax._sets.frame import Frame
from polyjax._sets.reach import least_size
from polyjax._types import Matrix

_ONE_SET = (
    "Only the problem's own set was tried. With kind 'funnel', and without set.F and set.contraction, certify "
    "searches for an invariant set that suits the network."
)
_MAX_SETS, _SEARCH_SHARE = 8, 0.6


def certify_given(
    model: Model, options: Options, network: Network, level: float | None, workers: Workers, deadline: Deadline
) -> Issued:
    """With a `level`, the certificate also has the Lipschitz constants on that multiple of the set."""
    given, funnel = options.set, options.certificate.kind == "funnel"
    if funnel and given.F is None and not given.contraction:
        return _on_own_set(model, options, network, level, workers, deadline)
    frame = frame_for_given(model, options, deadline)
    issued = _on(frame, model, options, network, level, workers, deadline)
    if issued.record.status != "certified" and deadline.remaining:
        issued.record.notes.append(_ONE_SET)
    return issued


def frame_for_given(model: Model, options: Options, deadline: Deadline) -> Frame:
    """The problem's set, which owes nothing to the network."""
    given = options.set
    if options.certificate.kind == "funnel" and given.F is not None:  # the law decides whether the set is any good
        return Frame.around(model.plant, inside_limits(model.plant, given.F), given.contraction or 1.0)
    return frame_of(model, given, deadline, options.certificate.rate)


def set_entry(frame: Frame) -> SetEntry:
    return SetEntry(frame.user_F.tolist(), frame.contraction if frame.contraction < 1 else None, frame.method)


def certify_again(
    earlier: Record, model: Model, options: Options, network: Network, workers: Workers, deadline: Deadline
) -> Issued:
    """The claims of an earlier certificate, for these options and weights."""
    entry, level = earlier.set, earlier.lipschitz.level if earlier.lipschitz else None
    if earlier.funnel and earlier.tracking:
        start = (np.array(earlier.tracking.start), earlier.start.share or np.inf) if earlier.start else None
        return certify_governed(
            model, options, network, entry, np.array(earlier.funnel.core.F), start, workers, deadline
        )
    if earlier.funnel or not entry.contraction:
        frame = Frame.around(model.plant, np.array(entry.F), entry.contraction or 1.0, entry.method)
    else:
        gain = free_gain(options.controller, model.plant.states)
        frame = checked(model.plant, np.array(entry.F), entry.contraction, entry.method, deadline, gain)
    return _on(frame, model, options, network, level, workers, deadline, sharpen=earlier.smallest_radius is not None)


def _on(
    frame: Frame,
    model: Model,
    options: Options,
    network: Network,
    level: float | None,
    workers: Workers,
    deadline: Deadline,
    sharpen: bool = False,
) -> Issued:
    if options.certificate.kind != "funnel":
        certifier, options = certifier_on(model, options, frame, workers, deadline)
        return certify_on_set(certifier, options, network, lipschitz_level=level, sharpen=sharpen)
    certifier = Certifier(model, frame, options.certifier, workers, deadline)
    issued = tightened(certifier, options, certify_funnel(certifier, options, network, set_entry(frame)))
    if level is not None:
        certifier = certifier_on(model, options, frame, workers, deadline)[0]
        issued.record.lipschitz = lipschitz_constants(certifier, certifier.candidate(network), level)
    return issued


def _on_own_set(
    model: Model, options: Options, network: Network, level: float | None, workers: Workers, deadline: Deadline
) -> Issued:
    size = natural_size(model.plant, least_size(model))
    limits = Frame.around(model.plant, closed_limits(model.plant, size), 1.0, "limits")
    first, reason = None, "no invariant set around the operating point was found for this network"

    def on(F: Matrix) -> Issued:
        frame = Frame.around(model.plant, inside_limits(model.plant, F / limits.state_unit), 1.0, "closure")
        return _on(frame, model, options, network, level, workers, deadline)

    try:
        certifier = Certifier(model, limits, options.certifier, workers, deadline.share(_SEARCH_SHARE))
        with stage("finding a set for the network"):
            for F in islice(invariant_sets(ClosedLoop(certifier, certifier.candidate(network))), _MAX_SETS):
                issued = on(F)
                first, start = first or issued, issued.record.start
                if issued.record.status == "certified":
                    return issued
                if start and start.share is not None and start.share < 1:  # a smaller set is no better
                    return first
    except UndecidedError as error:
        reason = str(error)
    if first is None:
        first = Issued(blank(model, options, SetEntry(limits.user_F.tolist(), None, "limits"), network))
        first.record.reason = reason
    first.record.status = "unknown"  # another set may do
    return first
