"""The vertex models that stand for a plant's equations hold every step from their box."""

from collections.abc import Callable

from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.observer.tables import steep_problem
from polyjax._trusted.plant.equations.embedding import KEYS, REFINEMENTS, prove
from polyjax._trusted.plant.equations.halving import trees_for
from polyjax._trusted.plant.tables import Table

from .case import Case


def embedding(case: Case) -> None:
    check_embedding(case.certificate, case.hints, case.tick)


def check_embedding(certificate: Table, hints: Callable[..., list[str]], tick: Callable[[], None]) -> None:
    problem = certificate["problem"]
    embedded = [problem] if problem["system"].keys() & KEYS else []
    if "derivatives" in certificate.get("observer", {}):
        embedded.append(steep_problem(problem, certificate["observer"]))
    for one in embedded:
        prove(one, hints("splits", one) if format_of(certificate).stores_splits else _brought_up_to_date(one), tick)


def _brought_up_to_date(problem: Table) -> list[str]:
    """The splits that an earlier format did not store."""
    if problem["system"]["embedding"].keys() & REFINEMENTS:
        raise Rejected("this format has no polygons, and no parts of a sample")
    return trees_for(problem)
