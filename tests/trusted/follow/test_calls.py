"""Listings on forms, against runs of them in their own type."""

from fractions import Fraction

import numpy as np
import pytest
from listings import interpreted, random_listing
from zonotopes import assert_holds, box, pinned_values, points_of

from polyjax._law.machines.recorder import record
from polyjax._trusted.follow.forms import Form, Symbols
from polyjax._trusted.follow.listing import Call, Code
from polyjax._trusted.listing import check_listing, readable

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def code_of(program, symbols):
    return Code(program["update"], check_listing(program)["update"], program["dtype"], symbols)


def result(law, lower, upper):
    """Of a law with one input, in float32."""
    sizes = {"x": np.size(lower), "u": 1}
    program = record(
        "float32", sizes, [], lambda m, g: {"covered": m.bounded(g["x"], 1)}, lambda m, g: {"u": law(m, g["x"])}
    )
    symbols = Symbols()
    return Call(code_of(program, symbols), {"x": symbols.fresh(box(lower, upper))}).result("u")


@pytest.mark.parametrize("seed", range(40))
def test_a_call_holds_every_run_of_a_random_listing(seed):
    rng, program = np.random.default_rng(seed), random_listing(seed)
    sizes = readable(program, "update")
    ends = np.cumsum([0, *sizes.values()])
    places = {name: slice(first, end) for name, first, end in zip(sizes, ends, ends[1:])}
    centre, radius = rng.integers(-8, 9, ends[-1]) / 8 + rng.normal() * (seed % 4 > 0), np.c_[[0, 1e-6, 0.01, 0.5]]
    bounds = box(*((centre + side * radius).astype(program["dtype"]) for side in (-1, 1)))
    symbols = Symbols(ends[-1] * (seed % 5 == 0))
    given = symbols.pin(bounds, 0) if symbols.pinned else symbols.fresh(bounds)
    call = Call(code_of(program, symbols), {name: given[place] for name, place in places.items()})
    for member in range(len(radius)):
        own = given.members(np.array([member]))
        points = points_of(rng, own.bounds, 4).astype(program["dtype"]).astype(float)
        runs = [interpreted(program, "update", {name: x[place] for name, place in places.items()}) for x in points]
        for name in program["update"]["results"]:
            values = np.array([run[name] for run in runs], float)
            assert_holds(call.result(name), values, pinned_values(own, points), member=member)


def test_a_product_may_be_fused_in_one_use_and_rounded_in_another():
    a, b = float(np.float32(1.1)), float(np.float32(1.3))
    fused = float(Fraction(a) * Fraction(b) - Fraction(float(np.float32(a * b))))
    found = result(lambda m, x: x[0] * x[1] - x[0] * x[1], [a, b], [a, b]).bounds
    assert 0 < abs(fused) <= min(found.upper, -found.lower)


def test_a_tiny_constant_may_be_flushed_to_zero():
    found = result(lambda m, x: m.where(m.larger(x, 0) < 1e-40, 1, 2), -1, -1).bounds
    assert (found.lower, found.upper) == (1, 2)


def test_overflow_and_a_zero_divisor_give_nan_only_where_they_are_chosen():
    assert np.isnan(result(lambda m, x: m.smaller(x * 1e30, 1), 1e10, 1e10).bounds).all()
    assert np.isnan(result(lambda m, x: m.smaller(1 / x, 1), -1, 1).bounds).all()
    found = result(lambda m, x: m.where(x < 2, 5, 1 / x), -1, 1).bounds
    assert (found.lower, found.upper) == (5, 5)


def test_a_clip_is_exact_and_guards_a_divisor():
    found = result(lambda m, x: m.clip("u", 3 * x, -1, 2), -5, 5).bounds
    assert (found.lower, found.upper) == (-1, 2)
    found = result(lambda m, x: 1 / m.larger(x, 0.5), -5, 5).bounds
    assert np.ravel(found) == pytest.approx([0.2, 2], abs=1e-5)


def test_a_step_is_kept_from_call_to_call_only_for_the_same_operands():
    program = record(
        "float32", {"x": 1, "u": 1}, [], lambda m, g: {"covered": g["x"] < 1}, lambda m, g: {"u": 3 * g["x"] + 1}
    )
    code, one = code_of(program, Symbols()), Form.exactly([1.0])
    first = Call(code, {"x": one}).result("u")
    assert Call(code, {"x": one}).result("u") is first
    assert Call(code, {"x": Form.exactly([2.0])}).result("u").centre == pytest.approx(7)
