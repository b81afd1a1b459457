"""Which operation takes which problem. `combinations.py` is about the problem alone; both refuse before any work."""

from collections.abc import Iterator

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.combinations import POLYTOPIC, is_scheduled_filter
from polyjax._problem.spec import Spec

_NO_LIPSCHITZ = {"shield": ", which never reads the network", "region": "", "reach": ", which has no invariant set"}
_NO_REFERENCE = "there is no reference controller for a problem with [tracking], [noise] or output.D"
_NO_REST = "certificate.radius: 0 cannot hold with [noise] or [tracking]; leave it out to get the smallest"


def refuse_request(spec: Spec, kind: str, *operations: str) -> None:
    """The operations are "run", "init", "certify", "lipschitz", "set", "reference" and "rate"."""
    for operation, refused, message in _refusals(spec, kind):
        if refused and operation in (*operations, "any"):
            raise InputError(message)


def _refusals(spec: Spec, kind: str) -> Iterator[tuple[str, object, str]]:
    """An operation, whether it is refused, and why."""
    options, tracking = spec.options, spec.tracking
    noisy = spec.noise and np.any(spec.noise)
    direct = spec.output and spec.output.limits.rows[:, len(spec.state.origin) :].any()
    yield "init", kind == "scheduled", "init: kind 'scheduled' has no network to repair"
    yield "init", kind == "region", "init: kind 'region' trains a network of its own; `certify` proves a given one"
    if kind in _NO_LIPSCHITZ:
        yield "lipschitz", True, f"lipschitz: cannot be combined with certificate.kind = '{kind}'{_NO_LIPSCHITZ[kind]}"
    if is_scheduled_filter(spec, kind):
        measured = "with a measured constant, kind 'shield'"
        for operation in ("init", "certify"):
            yield operation, True, f"{operation}: {measured} holds no network; pass the network's input to its filter"
        for operation in ("set", "reference"):
            yield operation, True, f"certificate.kind: {measured} has no polytopic model, and only `run` takes it"
        return
    if kind not in POLYTOPIC:
        return
    if key := spec.sensing and spec.sensing.key:
        yield "init", True, f"{key}: cannot be combined with a network to repair"
        yield "run", options.certificate.radius is not None, f"certificate.radius: cannot be combined with {key}"
        for operation in ("certify", "set", "reference"):
            yield operation, True, f"{key}: needs an observer, which only synthesize and `polyjax run` design"
    yield "reference", tracking or noisy or direct, _NO_REFERENCE
    yield "run", options.certificate.radius == 0 and (noisy or tracking), _NO_REST
    if tracking:
        refused = "tracking: cannot be combined with"
        fitted = "polyjax run fits the law, its set and its reference governor"
        yield "certify", kind != "shield", f"{refused} certify; {fitted}"
        yield "any", options.set.F is not None, f"{refused} set.F; {fitted}"
        yield "init", kind != "shield", f"{refused} a network to repair; {fitted}"
        yield "rate", True, f"{refused} rate; train through law.filter"
