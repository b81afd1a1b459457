"""The vertex models that stand for a plant's equations hold every step from their box."""

from polyjax._trusted.formats import format_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.observer.tables import steep_problem
from polyjax._trusted.plant.equations.embedding import KEYS, REFINEMENTS, prove
from polyjax._trusted.plant.equations.halving import trees_for
from polyjax._trusted.plant.tables import Table

from .case import Case


def embedding(case: Case) -> None:
    problem = case.certificate["problem"]
    observer = case.certificate.get("observer", {})
    if problem["system"].keys() & KEYS:
        prove(problem, _trees(case, problem), case.tick)
    if "derivatives" in observer:
        steep = steep_problem(problem, observer)
        prove(steep, _trees(case, steep), case.tick)


def _trees(case: Case, problem: Table) -> list[str]:
    """An earlier format is brought up to date here."""
    if format_of(case.certificate).stores_splits:
        return case.hints("splits", problem)
    if problem["system"]["embedding"].keys() & REFINEMENTS:
        raise Rejected(f"format {case.certificate['format']} has no such embedding")
    return trees_for(problem)
