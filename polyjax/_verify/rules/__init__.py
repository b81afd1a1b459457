"""The proof of each kind of certificate, as a list of rules. docs/proof.md gives the argument of each.

A rule has one file here, and one in tests/verify/rules. It may build on the rules before it, and it reads its
witnesses from the certificate or from the hints, which are stored in the order of the rules.
"""

from collections.abc import Callable
from typing import Any

from polyjax._trusted.listing import rule_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

from .by_cases import by_cases
from .case import Case, Rule
from .embedding import embedding
from .form import check_form
from .funnel import funnel
from .governor import governor
from .grid import grid
from .invariance import invariance
from .joint_limits import joint_input_limits
from .leaps import leaps
from .motion import motion
from .observer import observer
from .one_step import one_step
from .reach import reach
from .realisation import realisation
from .region import region
from .rounding import rounding
from .safety_filter import safety_filter
from .scheduled_filter import scheduled_filter
from .settling import settling
from .starts import starts

# The proofs of kind scheduled, and of a safety filter around such a law, by `proof.rule`.
SCHEDULED: dict[str | None, Rule] = {
    None: by_cases,
    "filter": scheduled_filter,
    "grid": grid,
    "invariant": one_step,
    "leaps": leaps,
    "motion": motion,
}


def scheduled(case: Case) -> None:
    if (name := rule_of(case.certificate)) not in SCHEDULED:
        raise Rejected(f"the rule {name!r:.40} is not known to this checker")
    SCHEDULED[name](case)


KINDS: dict[str, tuple[Rule, ...]] = {
    "error": (realisation, embedding, rounding, invariance, starts, joint_input_limits, settling),
    "closed-loop": (realisation, embedding, rounding, invariance, starts, joint_input_limits, settling),
    "funnel": (
        realisation,
        embedding,
        observer,
        rounding,
        invariance,
        starts,
        governor,
        funnel,
        joint_input_limits,
        settling,
    ),
    "shield": (
        realisation,
        embedding,
        observer,
        rounding,
        invariance,
        starts,
        governor,
        funnel,
        safety_filter,
        joint_input_limits,
        settling,
    ),
    "region": (region,),
    "reach": (reach,),
    "scheduled": (scheduled,),
}


def rules_of(certificate: Table) -> tuple[Rule, ...]:
    """Kind shield has those of kind scheduled if its law is a listing."""
    return KINDS["scheduled" if rule_of(certificate) else certificate["kind"]]


def check_certificate(
    certificate: Table, hints: Callable[..., list[Any]], tick: Callable[[], None] = lambda: None, spread: Any = None
) -> None:
    """Raise Rejected unless all of the claims hold. `Case` explains the arguments."""
    check_form(certificate, KINDS)
    case = Case(certificate, hints, tick, spread)
    for rule in rules_of(certificate):
        rule(case)
