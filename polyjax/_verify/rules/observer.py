"""What later rules prove of the nominal system gives the claims about the true plant, as in tube MPC."""

from collections.abc import Callable

from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.observer.ending import Proved, final_error, final_set
from polyjax._trusted.observer.limits import prove_limits
from polyjax._trusted.plant.tables import Table
from polyjax._trusted.polytopic.rounding import TYPES

from .case import Case


def observer(case: Case) -> None:
    if "observer" in case.certificate:
        check_observer(case.certificate, case.tick)


def check_observer(certificate: Table, tick: Callable[[], None], proved: Proved | None = None) -> None:
    """`proved` is what `prove_limits` gave for this problem and observer, if the caller has that already."""
    observer, deployed, tracks = certificate["observer"], certificate["deployed"], "tracking" in certificate["problem"]
    if "settling" in certificate:
        raise Rejected("settling is not known for a law with an observer")
    if deployed and TYPES[deployed["dtype"]] < TYPES[observer["dtype"]]:
        raise Rejected("the observer's rounding is bounded for a wider type than the code's")
    claimed = certificate["tracking"]["offset"] if tracks else observer.get("final")
    if (tracks and "final" in observer) or (claimed and not final_set(certificate)):
        raise Rejected("this law is not known to end where the certificate says")
    if not claimed and final_set(certificate):
        raise Rejected("the certificate does not say where the true plant ends")
    proved = proved or prove_limits(certificate, tick)
    if claimed:
        final = final_error(certificate, proved, tick)
        if (final > exact(claimed).reshape(len(final))).any():
            raise Rejected("the true plant can end farther out than is claimed")
