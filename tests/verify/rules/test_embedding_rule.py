import pytest
from rules import changed, rejection, released

from polyjax._trusted.plant.equations.halving import trees_for
from polyjax._verify import Rejected
from polyjax._verify.rules.case import Case
from polyjax._verify.rules.embedding import embedding

SAVED = "format_3/equations"


def test_an_earlier_format_needs_no_splits():
    assert rejection(SAVED, {}) is None


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.system.embedding.upper.0": lambda most: most - 0.1}, "the equations were not shown"),
        ({"problem.system.embedding.parts": 1}, "this format has no"),
    ],
)
def test_changed_models_are_rejected(changes, message):
    assert rejection(SAVED, changes).startswith(f"embedding: {message}")


def test_stored_splits_are_replayed_and_never_made_up():
    certificate = changed(released(SAVED)[0], {"format": 5})
    trees = trees_for(certificate["problem"])
    embedding(Case(certificate, lambda *_: trees, lambda: None))
    for other, message in ((trees[:-1], "do not fit"), ([*trees[:-1], "10"], "not shown")):
        with pytest.raises(Rejected, match=message):
            embedding(Case(certificate, lambda *_, other=other: other, lambda: None))
