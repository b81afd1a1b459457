"""The safe law of a shield: one that contracts a whole set, which is chosen for its volume or to hold the starts."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from msgspec import structs

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Record
from polyjax._certify.claims.funnel import certify_funnel
from polyjax._certify.claims.issue import Issued
from polyjax._deadline import Deadline
from polyjax._design.best import BestSoFar, PricedSet
from polyjax._design.funnel import Run, behind_governor, contracting_law, larger_set, last_resort, set_method
from polyjax._design.given import certify_again, set_entry
from polyjax._design.journal import Journal
from polyjax._errors import UndecidedError
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import NetworkOptions, Options, ShieldOptions
from polyjax._progress import stage
from polyjax._sets.check import frame_of, inside_limits
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.fit.task import Fitted, Prices
from polyjax._sets.frame import Frame
from polyjax._sets.largest.find import refuse_unstabilisable

_KEPT_SPEED = 0.74  # the ceiling falls at three quarters of the safe law's speed
_SEARCH_SHARE, _FIRST_SHARE = 0.4, 0.7  # of the time left: for a larger set, and for a first one
_WORTH_A_NETWORK = 1.15  # times the volume; a safe law with neurons is dear to prove and to run


def safe_run(model: Model, options: Options, workers: Workers, deadline: Deadline) -> Run:
    """The safe law is certified as one of kind funnel."""
    asked = options.certificate
    rate = asked.rate and max(1 - (1 - asked.rate) / _KEPT_SPEED, 1e-3)
    options = replace(
        options,
        certificate=replace(asked, kind="funnel", rate=rate),
        network=NetworkOptions(),
        shield=ShieldOptions(),
    )
    return Run(model, options, workers, deadline, BestSoFar(options, Journal(None, {}, None, None), deadline))


def safe_laws(run: Run, prices: Prices, converge: bool) -> Iterator[Issued]:
    """The best first, and each only when it is asked for. Some may not be certified."""
    model, given, rate = run.model, run.options.set, run.options.certificate.rate
    if (method := set_method(model, run.options)) == "first":
        yield from _on_set(run, run.priced(frame_of(model, given, run.deadline, rate)))
        return
    refuse_unstabilisable(model.plant)
    with stage("fitting sets to gains"):
        deadline, patience = run.deadline.share(_SEARCH_SHARE), run.deadline.share(_FIRST_SHARE)
        fitted = list(fitted_laws(model, given, deadline, rate, prices, patience, to_rest=converge))
    recursion = method == "auto"
    if recursion and fitted and not prices.cost and not (model.start and fitted[-1].share >= 1):
        early = replace(run, deadline=run.deadline.share(_SEARCH_SHARE))
        with contextlib.suppress(UndecidedError):
            if larger := larger_set(early, _WORTH_A_NETWORK * fitted[-1].volume * (fitted[-1].share >= 1)):
                yield from _on_set(early, larger)
    for each in [each for each in reversed(fitted) if each.share >= 1] or fitted[-1:]:
        yield _certified_fit(run, each)
    if recursion and prices.cost and not fitted:
        yield from _on_set(run, last_resort(run))


def safe_again(run: Run, earlier: Record) -> Issued:
    """The safe law of an earlier shield, for these options."""
    assert earlier.shield
    model, entry = run.model, earlier.set
    network = network_of(structs.replace(earlier, weights=earlier.shield.weights))
    network = network.rounded("float32") if run.options.export.dtype == "float32" else network
    if model.has_governor:
        return certify_again(earlier, model, run.options, network, run.workers, run.deadline)
    frame = Frame.around(model.plant, np.array(entry.F), entry.contraction or 1.0, entry.method)
    return certified_on(run, frame, network)


def _on_set(run: Run, priced: PricedSet) -> Iterator[Issued]:
    """A gain that contracts the set, or else a small network."""
    frame, gain = priced.frame, None
    if frame.gain is not None or not priced.holds_starts:  # no law can mend the latter
        K = np.zeros(frame.plant.B.shape[:0:-1]) if frame.gain is None else frame.user_gain(frame.gain)
        yield certified_on(run, frame, gain := Network.checked([(K, None)]).rounded(run.options.export.trained_dtype))
    if priced.holds_starts and (network := contracting_law(run, frame, gain)):
        yield certified_on(run, frame, network)


def certified_on(run: Run, frame: Frame, network: Network) -> Issued:
    return certify_funnel(run.priced(frame).certifier, run.options, network, set_entry(frame), whole=True)


def _certified_fit(run: Run, fitted: Fitted) -> Issued:
    network, model = Network.checked([(fitted.K, None)]), run.model
    if fitted.core is None:
        frame = Frame.around(model.plant, inside_limits(model.plant, fitted.F), fitted.contraction, "fit")
        return certified_on(run, frame, network)
    return behind_governor(run, fitted)
