"""The safety filter allows no more than there is room for."""

import pytest
from rules import rejection


@pytest.mark.parametrize("changes", [{}])
def test_true_claims_pass(changes):
    assert rejection("format_3/shield", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"shield.room.ceiling.0": 0.5}, "the shield allows more"),
        ({"shield.ceiling.fall": 0.0625}, "the shield allows more"),
        ({"shield.ceiling.factor": 0.5}, "the ceiling can fall below"),
        ({"shield.ceiling.slope": 0.5}, "rounding or noise"),
        ({"shield.steps": 3}, "the shield has keys"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/shield", changes).startswith(f"safety_filter: {message}")
