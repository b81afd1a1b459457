"""The steps that the kinds with a polytopic model and an invariant set share: before their design, and after it."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from polyjax._api.driver import Request
from polyjax._api.finish import finished
from polyjax._certificate.schema import Record, Round
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.threshold import check_request
from polyjax._deadline import Deadline
from polyjax._deliver import checkpoint
from polyjax._deliver.bundle import Bundle
from polyjax._deliver.folder import prepare
from polyjax._design.advice import after_given, after_run
from polyjax._design.box import about_equations, boxes, on_any_box, with_box
from polyjax._design.falsify import failed_record, failed_without_model, find_violation
from polyjax._design.given import certify_given
from polyjax._design.journal import Journal
from polyjax._design.observed import nominal_problem
from polyjax._design.response import with_faster_weights
from polyjax._design.resume import earlier_run
from polyjax._design.shield.run import shield_given
from polyjax._errors import InputError, NoSetError, UndecidedError
from polyjax._model.embedding import linearised
from polyjax._model.model import Model, model_of
from polyjax._model.network import Network
from polyjax._networks.sources import as_network
from polyjax._parallel import Workers, workers_for
from polyjax._problem.options import Options
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._sets.outer import unholdable_start
from polyjax._simulate.subjects import subject_of

LawDesign = Callable[[Model, Options, Network | None, Journal, Workers, Deadline], tuple[Issued, list[Round]]]

_TUNINGS = 3
_MEASURING_SECONDS = 5.0  # for a law that is already certified
_WORTH_TUNING = 0.97  # of the shortfall; with a smaller gain, the limits and not the weights set the time
_TUNED = "cost.Q was raised for [response]. The certificate's problem has these weights, and the cost is by them."


def design_polytopic(design: LawDesign, spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    """With the problem's weights, and then with faster ones while [response] is missed and they gain."""
    best = _designed(design, spec, request, deadline)
    if (best.record.response or {}).get("met") is not False or request.network is not None:
        return best
    with contextlib.suppress(NoSetError, UndecidedError), stage("tuning the weights for the response"):
        response = subject_of(best.record, best.model).measured(deadline)
        for _ in range(_TUNINGS):
            assert best.model
            faster = None if response.met else with_faster_weights(spec, best.model, best.record, response)
            if faster is None:
                break
            spec = faster if spec.sensing else _on_the_same_box(faster, best.model)
            other = _designed(design, spec, replace(request, folder=None), deadline.apart(1.0), [_TUNED])
            if other.record.status != "certified" or (best.record.deployed and not other.record.deployed):
                break
            shortfall = response.shortfall
            response = subject_of(other.record, other.model).measured(deadline.at_least(_MEASURING_SECONDS))
            if not response.met and response.shortfall > _WORTH_TUNING * shortfall:
                break
            best = other
    return best


def _on_the_same_box(spec: Spec, model: Model) -> Spec:
    if spec.system.equations is None:
        return spec
    equations = {**spec.system.equations, "embedding": model.tables["system"]["embedding"]}
    return replace(spec, system=replace(spec.system, equations=equations))


def _designed(design: LawDesign, spec: Spec, request: Request, deadline: Deadline, notes: Sequence[str] = ()) -> Bundle:
    """Find the model, with its box and its observer, and then a law for it."""
    folder = request.folder
    remarks = list(notes)
    if spec.sensing:
        model, options = nominal_problem(spec, deadline)
    else:
        model = model_of(with_box(spec, deadline))
        options = spec.options
    start = None if request.network is None else as_network(request.network, model, remarks)
    _refuse_conflicts(model, options, start)
    if folder:
        prepare(folder)
    identity = checkpoint.identities(spec)
    earlier = earlier_run(folder, identity, spec, model, deadline, remarks) if folder and request.resume else None
    journal = Journal(folder, identity, earlier, request.progress)
    with workers_for(options.certifier, request.executor) as workers, about_equations(spec):
        issued, history = design(model, options, start, journal, workers, deadline)
        bundle = finished(issued, model, remarks, deadline, history)
        bundle.record.notes += after_run(bundle.record, model, spec.options, deadline)
    return bundle


def certify_polytopic(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    """A law may work on a smaller box than the best gain does, so each box is tried."""
    check_request(spec.options)
    tried = list[Bundle]()
    if failed := _failed_in_simulation(spec, request, deadline):
        return failed
    with about_equations(spec):
        for boxed in boxes(spec, deadline, law_given=True):
            tried.append(_certify_on_box(boxed, request, deadline))
            if tried[-1].record.status == "certified":
                return tried[-1]
    return tried[0]


def _failed_in_simulation(spec: Spec, request: Request, deadline: Deadline) -> Bundle | None:
    """The first runs need no box for the equations. Those that count are of the code, which may clip to one."""
    if spec.start is None or spec.tracking or spec.sensing or spec.options.certificate.kind == "shield":
        return None
    remarks = list[str]()
    model = model_of(linearised(spec) if spec.system.equations else spec)
    network = as_network(request.network, model, remarks)
    shipped = as_shipped(network, spec.options)
    with stage("simulating from the starts"):
        violation = find_violation(spec, model, shipped, deadline)
        if violation and spec.system.equations:
            try:
                model = model_of(on_any_box(spec, deadline))
            except UndecidedError:  # the run shows the failure without any vertex models
                if "box" in spec.system.equations:
                    raise
                return Bundle(failed_without_model(spec, shipped, violation, remarks), None)
            violation = find_violation(spec, model, shipped, deadline)
    if violation is None or unholdable_start(model, deadline) is not None:  # then the network is not to blame
        return None
    record = failed_record(spec, model, shipped, violation)
    remarks += after_given(record, model, spec.options, deadline)
    return finished(Issued(record), model, remarks, deadline, unrounded=if_rounded(network, record))


def _certify_on_box(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    model = model_of(spec)
    remarks = list[str]()
    network = as_network(request.network, model, remarks)
    shipped = as_shipped(network, spec.options)
    with workers_for(spec.options.certifier, request.executor) as workers:
        if spec.options.certificate.kind == "shield":
            issued = shield_given(model, spec.options, shipped, workers, deadline).issued
        else:
            issued = certify_given(model, spec.options, shipped, request.lipschitz_level, workers, deadline)
        remarks += after_given(issued.record, model, spec.options, deadline)
        return finished(issued, model, remarks, deadline, unrounded=if_rounded(network, issued.record))


def if_rounded(network: Network, record: Record) -> Network | None:
    """The network as it was given, if the certificate holds other weights."""
    same = all(np.array_equal(array, record.weights[name]) for name, array in network.as_arrays().items())
    return None if same else network


def as_shipped(network: Network, options: Options) -> Network:
    """The weights as the target type holds them."""
    if options.export.dtype != "float32" or network.fits("float32"):
        return network
    rounded = network.rounded("float32")
    if not all(np.isfinite(array).all() for array in rounded.as_arrays().values()):
        raise InputError("export.dtype: the weights are too large for float32")
    return rounded


def _refuse_conflicts(model: Model, options: Options, start: Network | None) -> None:
    check_request(options)
    if options.certificate.kind == "error" and options.controller.weights_sum == "one":
        raise InputError("controller.weights_sum: 'one' earns no error certificate; use 'gauge', or kind 'closed-loop'")
    if options.certificate.radius == 0 and model.plant.disturbed and "disturbance" not in model.tables:
        raise InputError(
            "certificate.radius: 0 cannot be proved, since system.equations were not shown to rest exactly at the "
            "operating point, for every value of the constants; leave it out to get the smallest"
        )
    if options.certificate.radius == 0 and model.plant.disturbed:
        raise InputError("certificate.radius: 0 cannot hold under a disturbance; leave it out to get the smallest")
    if start and options.network.hidden not in (None, tuple(start.hidden)):
        hidden = list(options.network.hidden or ())
        raise InputError(f"network.hidden: is {hidden}, but the network to repair has {start.hidden}")
