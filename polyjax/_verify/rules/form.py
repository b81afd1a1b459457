"""A certificate has a known kind, and only the entries whose rules that kind has."""

from collections.abc import Collection

from polyjax._trusted.formats import format_of
from polyjax._trusted.listing import check_listing, rule_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.tables import Table

# For the kinds whose law is a network: the entries that each must have, and those that it may have.
_ENTRIES: dict[str, tuple[set[str], set[str]]] = {
    "error": (set(), set()),
    "closed-loop": (set(), set()),
    "funnel": ({"funnel"}, {"observer"}),
    "shield": ({"funnel", "shield"}, {"observer"}),
}
_OF_A_LISTING = {"program"}, {"proof"}
_OPTIONAL = {"funnel", "shield", "observer", "program", "proof"}


def check_form(certificate: Table, kinds: Collection[str]) -> None:
    kind, written = certificate["kind"], format_of(certificate)
    if kind not in kinds:
        raise Rejected(f"kind {kind!r:.40} is not known to this checker")
    filters = rule_of(certificate) == "filter"
    needed, allowed = _OF_A_LISTING if filters else _ENTRIES.get(kind, _OF_A_LISTING)
    present = _OPTIONAL & certificate.keys()
    if not needed <= present <= needed | allowed or not all(certificate[name] for name in present - {"proof"}):
        raise Rejected("the certificate does not fit its problem or its kind")
    if ("program" in present and not written.has_listings) or (
        present & {"shield", "observer"} and not written.has_filters
    ):
        raise Rejected(f"format {certificate['format']} has no such law")
    if "powers" in (certificate.get("proof") or ()) and not written.has_powers:
        raise Rejected(f"format {certificate['format']} has no proof.powers")
    if (certificate.get("proof") or {}).get("rule") == "grid" and not written.has_grids:
        raise Rejected(f"format {certificate['format']} has no proof on a grid")
    if "program" not in present:
        return
    if not filters == (kind == "shield") == ("filter" in certificate["program"]):
        raise Rejected("the certificate does not fit its problem or its kind")
    check_listing(certificate["program"])
    if (certificate["rate"], certificate["radius"], certificate["sharper"]) != (None, None, []):
        raise Rejected("a listing has no rate and no radius")
    if certificate["deployed"] != {"dtype": certificate["program"]["dtype"]}:
        raise Rejected("deployed must give the type of the program, and nothing else")
