"""`proof.powers` belongs to the rule in leaps, from format 7 on."""

import pytest
from rules import changed, rejection, released
from test_leaps import verdict

from polyjax._trusted.follow.runs import Runs
from polyjax._verify import Rejected, check_certificate

SAVED = "format_7/powers"
OTHER_RULES = ["format_4/scheduled", "format_4/region", "format_4/reach", "format_6/scheduled_filter"]
OTHER_RULES += ["format_5/motion", "format_5/invariant", "format_6/circle"]


def check(name, changes):
    check_certificate(changed(released(name)[0], changes), lambda *_: [])


@pytest.mark.parametrize("value", [False, True])
def test_the_key_does_nothing_to_a_plant_without_powers(value):
    assert verdict({"proof.powers": value}) is None


@pytest.mark.parametrize(("entry", "two_atoms"), [({}, True), ({"powers": False}, True), ({"powers": True}, False)])
def test_a_power_is_one_atom_only_if_the_proof_says_so(entry, two_atoms):
    certificate = released(SAVED)[0]
    assert certificate["proof"].pop("powers") is True
    runs = Runs(certificate["problem"], certificate["program"], certificate["proof"] | entry, lambda: None)
    assert runs.plant.field.is_nested == two_atoms


@pytest.mark.parametrize("value", [1, 0, "true", None, [True]])
def test_the_key_is_a_bool(value):
    assert rejection(SAVED, {"proof.powers": value}) == "scheduled: proof.powers is malformed"


@pytest.mark.parametrize("value", [False, True])
@pytest.mark.parametrize("older", [4, 5, 6])
def test_an_older_format_does_not_have_the_key(older, value):
    with pytest.raises(Rejected, match=f"format {older} has no proof.powers"):
        check(SAVED, {"format": older, "proof.powers": value})


@pytest.mark.parametrize("name", OTHER_RULES)
def test_other_rules_refuse_the_key(name):
    with pytest.raises(Rejected, match="does not fit|other entries"):
        check(name, {"format": 7, "proof": released(name)[0].get("proof", {}) | {"powers": True}})


def test_the_proof_does_not_hold_for_another_exponent():
    assert rejection(SAVED, {"problem.system.equations.0": lambda text: text.replace("0.75", "0.6")})
