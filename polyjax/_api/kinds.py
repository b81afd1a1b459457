"""The tables from each kind of certificate to its design: one for `synthesize`, and one for `certify`."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any

from polyjax._api.driver import Design, Request
from polyjax._api.finish import finished_listing
from polyjax._api.polytopic import certify_polytopic, design_polytopic
from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._deliver.folder import prepare
from polyjax._design.funnel import design_funnel
from polyjax._design.on_set import design_on_set
from polyjax._design.shield.run import design_shield
from polyjax._problem.combinations import is_scheduled_filter
from polyjax._problem.spec import Spec


def _imported(module: str, name: str) -> Callable[..., Any]:
    """On its first call, so that a run does not wait for the libraries of other kinds."""
    return lambda *arguments: getattr(import_module(f"polyjax._api.{module}"), name)(*arguments)


def from_spec(design: Callable[[Spec, Deadline], Record]) -> Design:
    """For a kind that starts from the problem alone, and whose law is a listing."""

    def designed(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
        if request.folder:
            prepare(request.folder)
        return finished_listing(design(spec, deadline), deadline)

    return designed


def _design_shield(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    if is_scheduled_filter(spec):
        from polyjax._invariant.design import design_filter

        return from_spec(design_filter)(spec, request, deadline)
    return design_polytopic(design_shield, spec, request, deadline)


def _design_scheduled(spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    from polyjax._api.scheduled import design_some_law

    return from_spec(partial(design_some_law, thorough=request.thorough))(spec, request, deadline)


SYNTHESIZE: dict[str, Design] = {
    "error": partial(design_polytopic, design_on_set),
    "closed-loop": partial(design_polytopic, design_on_set),
    "funnel": partial(design_polytopic, design_funnel),
    "shield": _design_shield,
    "scheduled": _design_scheduled,
    "region": _imported("region", "design_region"),
    "reach": _imported("reach", "refuse_design"),
}

CERTIFY: dict[str, Design] = {
    "error": certify_polytopic,
    "closed-loop": certify_polytopic,
    "funnel": certify_polytopic,
    "shield": certify_polytopic,
    "region": _imported("region", "certify_region"),
    "reach": _imported("reach", "certify_reach"),
}
