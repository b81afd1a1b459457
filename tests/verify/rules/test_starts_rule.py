"""All of [start] is in the set."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}])
def test_true_claims_pass(changes):
    assert rejection("format_2/governed", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"problem.start": lambda start: {side: times(1e3)(ends) for side, ends in start.items()}},
            "the set does not hold",
        ),
        ({"tracking.start.0": times(1e3)}, "the set does not hold"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_2/governed", changes).startswith(f"starts: {message}")
