"""The states, outputs and start of a problem with transfer functions are the ones that those functions give."""

from polyjax._trusted.plant.transfer import check_signals

from .case import Case


def realisation(case: Case) -> None:
    check_signals(case.certificate["problem"])
