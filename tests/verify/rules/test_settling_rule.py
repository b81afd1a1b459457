"""The state settles as near, and as soon, as is claimed."""

import pytest
from rules import rejection, times


@pytest.mark.parametrize("changes", [{}, {"settling.steps": lambda steps: steps + 1}])
def test_true_claims_pass(changes):
    assert rejection("format_3/funnel", changes) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"settling.steps": 1}, "the state can take longer"),
        ({"settling.band": times(0.01)}, "the state can take longer"),
        ({"settling.final_distance": times(0.5)}, "the state can end up farther"),
        ({"settling.core_level": 1e-9}, "settling gives the level of a core"),
    ],
)
def test_false_claims_fail(changes, message):
    assert rejection("format_3/funnel", changes).startswith(f"settling: {message}")
