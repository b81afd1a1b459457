"""A kind cannot be changed to one whose rules would leave an entry unread."""

import pytest
from rules import changed, released

from polyjax._verify import Rejected
from polyjax._verify.rules import KINDS
from polyjax._verify.rules.form import check_form


@pytest.mark.parametrize("name", ["funnel", "shield", "observer"])
def test_only_its_own_kind_fits(name):
    certificate = released(f"format_3/{name}")[0]
    check_form(certificate, KINDS)
    for kind in {*KINDS, "another"} - {certificate["kind"]}:
        with pytest.raises(Rejected, match="kind"):
            check_form(certificate | {"kind": kind}, KINDS)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("format_3/shield", {"format": 2}),
        ("format_3/observer", {"format": 2}),
        ("format_3/funnel", {"format": 99}),
        ("format_3/funnel", {"funnel": None}),
        ("format_3/funnel", {"program": {"dtype": "float32"}}),
        ("format_1/result", {"observer": {}}),
    ],
)
def test_an_entry_that_its_format_or_kind_lacks_is_rejected(name, changes):
    with pytest.raises(Rejected):
        check_form(changed(released(name)[0], changes), KINDS)
