"""The proof of each kind of certificate, as a list of rules."""

from collections.abc import Callable
from typing import Any

from ..claims.certificate import polytopic
from ..plant.tables import Table
from .case import Case, Rule
from .form import check_form

KINDS: dict[str, tuple[Rule, ...]] = {
    "error": (polytopic,),
    "closed-loop": (polytopic,),
    "funnel": (polytopic,),
    "shield": (polytopic,),
}


def check_certificate(
    certificate: Table, hints: Callable[..., list[Any]], tick: Callable[[], None] = lambda: None, spread: Any = None
) -> None:
    """Raise Rejected unless all of the claims hold. `Case` explains the arguments."""
    check_form(certificate, KINDS)
    case = Case(certificate, hints, tick, spread)
    for rule in KINDS[certificate["kind"]]:
        rule(case)
