"""A certificate has a known kind, and only the law of that kind: a network with its set, or a listing."""

from collections.abc import Collection

from ..listing import check_listing
from ..numbers import Rejected
from ..plant.tables import Table

_WITH_NETWORK = ("error", "closed-loop", "funnel", "shield")
_ABOUT_A_NETWORK = ("rate", "radius", "sharper", "funnel", "shield", "observer")


def check_form(certificate: Table, kinds: Collection[str]) -> None:
    kind = certificate["kind"]
    if kind not in kinds:
        raise Rejected(f"kind {kind!r:.40} is not known to this checker")
    if kind in _WITH_NETWORK:
        if certificate.keys() & {"program", "proof"}:
            raise Rejected("the certificate does not fit its problem or its kind")
        return
    if certificate["format"] < 4 or any(certificate.get(name) not in (None, []) for name in _ABOUT_A_NETWORK):
        raise Rejected("the certificate does not fit its problem or its kind")
    check_listing(certificate["program"])
    if certificate["deployed"] != {"dtype": certificate["program"]["dtype"]}:
        raise Rejected("deployed must give the type of the program, and nothing else")
