"""The checker confirms the bounds that the design finds, and none below the true maximum."""

import math

import pytest

from polyjax._deadline import NEVER
from polyjax._model.highest import highest
from polyjax._trusted.plant.equations.bounds import Bound, holds
from polyjax._trusted.plant.equations.halving import halved
from polyjax._trusted.plant.equations.intervals import Interval
from polyjax._trusted.plant.equations.syntax import parse
from polyjax._trusted.plant.equations.terms import Terms


def on_the_square(text):
    terms = Terms(2)
    names = {"x": Terms.atom(0), "y": Terms.atom(1)}
    return terms, terms.read(parse(text, names, 0), names), dict.fromkeys((0, 1), Interval.of(0, 1))


@pytest.mark.parametrize(
    ("text", "most"), [("x - x^2", 0.25), ("x*y - x^2 + y", 1.25), ("x*exp(-3*x)", 1 / (3 * math.e))]
)
def test_a_bound_that_was_found_is_confirmed_and_a_false_one_is_not(text, most):
    terms, polynomial, box = on_the_square(text)
    found = highest(terms, polynomial, box, 1.02 * most, NEVER)
    true, false = (Bound(polynomial, value, None) for value in (found, 0.999 * most))
    tree = halved(terms, true, box)
    assert most <= found <= 1.02 * most and holds(terms, true, box, tree)
    assert not holds(terms, false, box, tree) and not halved(terms, false, box)
    for other in ("", "0", tree[:-1], tree + "0", tree.replace("0", " "), tree.replace("100", "0", 1)):
        assert not holds(terms, true, box, other)


@pytest.mark.parametrize("text", ["1/(x - 0.3)", "log(x)", "2"])
def test_no_bound_holds_where_there_is_no_value_or_nothing_to_split(text):
    terms, polynomial, box = on_the_square(text)
    claim = Bound(polynomial, 1.0, None)
    assert not halved(terms, claim, box) and not any(holds(terms, claim, box, tree) for tree in ("0", "1", "100"))
