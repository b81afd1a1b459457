"""The grid, the derivatives, and the bounds on what lines and interpolation miss, against sampled points."""

from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np
import pytest

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.elementary import power_name
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.gridded.atoms import Atoms
from polyjax._trusted.gridded.derivatives import derivatives
from polyjax._trusted.gridded.gaps import clip_gaps, clip_misses, sum_gaps, summed
from polyjax._trusted.gridded.grid import Grid, Side
from polyjax._trusted.gridded.intervals import Interval
from polyjax._trusted.gridded.taylor import expanded, remainders, squares_of

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TABLE = {"x": [-0.5, 0.1, 0.4], "y": [1.0, -0.3, 0.2]}
MEANINGS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan", "asin", "abs")}
MEANINGS |= {"square": np.square, "reciprocal": np.reciprocal, "ramp": lambda x: np.maximum(x, 0), "max": np.maximum}
MEANINGS |= {"lift": lambda x: np.interp(x, TABLE["x"], TABLE["y"])}
POWERS = {power_name(p): lambda x, p=p: x ** float(p) for p in (Fraction(3, 4), Fraction(-1, 3), Fraction(7, 3))}
SHAPES = ["({}*{})", "({} - {}/2)", "sin({} + {})", "tanh(2*{})", "abs({} - {})", "max({}, {})", "lift({})", "({})^2"]
SHAPES += ["exp({}/3)", "atan({})", "({}/(6 + {}))", "sqrt(6 + {})", "log(6 + {})", "(6 + {})^0.75", "cos({})"]


def random_grid(rng):
    return Grid([Side(np.arange(float(count))) for count in rng.permutation([rng.integers(1, 3), 2, 3])])


def weights_of(rng, grid, count):
    """Of the nodes, at random points. Some are in the middle of an edge or of a cell."""
    places = rng.uniform(size=(count, len(grid.shape))) * (np.array(grid.shape) - 1)
    places[::2] = np.round(2 * places[::2]) / 2
    hats = [[np.maximum(1 - np.abs(at - np.arange(n)), 0) for at, n in zip(own, grid.shape)] for own in places]
    return np.array([reduce(np.kron, own) for own in hats])


def assert_within(values, bounds, spare=1e-12):
    assert (bounds.lower - spare <= values).all() and (values <= bounds.upper + spare).all()


@pytest.mark.parametrize("seed", range(4))
def test_hulls_are_those_of_the_neighbours(seed):
    rng = np.random.default_rng(seed)
    grid = random_grid(rng)
    places, values = grid.values(), rng.normal(size=(grid.count, 2))
    edges = rng.normal(size=(len(grid.axes), grid.count, 2))
    near, beside = grid.near(Bounds(values, values)), grid.beside(Bounds(edges, edges))
    for node, (k, axis) in product(range(grid.count), enumerate(grid.axes)):
        offsets, step = places - places[node], np.eye(3)[axis]
        close = (np.abs(offsets) <= 1).all(1)
        for found, own in (
            (np.array(near), values[close]),
            (np.array(beside)[:, k], edges[k, close & (offsets @ step == 0)]),
        ):
            assert np.array_equal(found[:, node], [own.min(0), own.max(0)])
        assert np.array_equal(places[grid.seconds[k, node]] - places[grid.firsts[k, node]], step)
        assert node == (grid.seconds if places[node, axis] == grid.shape[axis] - 1 else grid.firsts)[k, node]
        meeting = (offsets == 0).all(1) | (offsets == -step).all(1)
        assert np.array_equal(grid.largest_at_nodes(edges)[k, node], edges[k, meeting].max(0))
    assert np.array_equal(Grid(grid.sides[::2]).values()[grid.places_in([0, 2])], places[:, ::2])
    finer = Grid([Side(np.arange(3 * count - 2) / 3) for count in grid.shape])
    hats = np.maximum(1 - np.abs(finer.values()[:, None] - places), 0).prod(2)
    assert np.allclose(grid.sampled(values, finer), hats @ values)


@pytest.mark.parametrize("name", sorted((MEANINGS | POWERS).keys() - {"max"}))
def test_derivatives_hold_the_divided_differences(name):
    rng = np.random.default_rng(0)
    positive = name in ("log", "sqrt", "reciprocal", *POWERS)
    lower = rng.uniform(*((0.05, 3) if positive else (-0.98, 0.48) if name == "asin" else (-2, 2)), (200, 1))
    width = 10 ** rng.uniform(-2, -0.31, (200, 1))
    found = derivatives(name, Bounds(lower, lower + width), {"lift": tuple(map(np.array, TABLE.values()))})
    values = (MEANINGS | POWERS)[name](lower + width * np.linspace(0, 1, 11))
    slopes = np.diff(values) / (width / 10)
    assert_within(values, found.value)
    assert_within(slopes, found.slope, 1e-9)
    if found.bend is None:
        assert_within(np.hstack([slopes[:, k:] - slopes[:, :-k] for k in range(1, 10)]), found.kinks, 1e-9)
    else:
        assert_within(np.diff(slopes) / (width / 10), found.bend, 1e-7)


def random_term(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "u", "(a - b)", "(u + 0.3)"])
    return rng.choice(SHAPES).format(random_term(rng, depth - 1), random_term(rng, rng.integers(depth)))


@pytest.mark.parametrize("seed", range(80))
def test_remainders_and_gaps_hold_nested_equations(seed):
    rng = np.random.default_rng(seed)
    texts = [f"{random_term(rng, 1 + seed % 3)} - 2*sin({random_term(rng, seed % 2)})", random_term(rng, 2)]
    system = {"equations": texts, "tables": {"lift": TABLE}}
    atoms = Atoms(
        WrittenPlant({"system": system, "state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}, True).field
    )
    code, grid = compile(f"[{', '.join(texts)}]".replace("^", "**"), "", "eval"), random_grid(rng)

    def sums_at(v):
        rows = np.stack(
            [own + 0 * v[..., 0] for own in eval(code, dict(MEANINGS), dict(zip("abu", np.moveaxis(v, -1, 0))))], -1
        )
        return rows - v @ atoms.linear.T - atoms.constant

    def in_rows(bounds):
        return Interval.of(bounds).mapped(atoms.directions).bounds

    centre = rng.uniform(-0.3, 0.3, 3) + grid.values() @ rng.uniform(-0.15, 0.15, (3, 3))
    centre += rng.uniform(-0.05, 0.05, centre.shape)
    generators = rng.uniform(-1, 1, (grid.count, 3, 2)) * 10 ** rng.uniform(-3, -1)
    middle, spans, moving = centre @ atoms.factors.T, atoms.factors @ generators, np.arange(len(atoms.factors))
    radius = np.abs(spans).sum(2)
    point = middle + radius * rng.uniform(-1, 1, radius.shape)
    expansion = expanded(atoms, point, moving, radius)
    squares = squares_of(expansion.bends, spans @ spans.mT)
    along = Interval((squares.rows @ middle[..., None])[..., 0], np.abs(squares.rows @ spans).sum(2)).bounds
    missed = remainders(atoms, expansion, moving, Interval(middle, radius).bounds, squares, along, {})
    first, second = grid.firsts, grid.seconds
    changes = Interval(middle[second] - middle[first], np.abs(spans[second] - spans[first]).sum(3))
    free = np.full((len(grid.axes), grid.count, sum(one.value.shape[1] for one in missed.arguments)), np.inf)
    gaps = in_rows(summed(grid, sum_gaps(atoms, grid, missed.arguments, changes, Bounds(-free, free))))
    weights = weights_of(rng, grid, 60)
    for share in rng.uniform(-2, 2, (12, 2)).clip(-1, 1):
        v = centre + generators @ share
        line = expansion.value + (expansion.slopes @ (v @ atoms.factors.T - point)[..., None])[..., 0]
        assert_within(sums_at(v) - line @ atoms.directions.T, in_rows(missed.sums))
        assert_within(sums_at(weights @ v) - weights @ sums_at(v), Bounds(weights @ gaps.lower, weights @ gaps.upper))


@pytest.mark.parametrize("seed", range(20))
def test_misses_and_gaps_hold_a_clip_between_the_nodes(seed):
    rng = np.random.default_rng(seed)
    grid, limits = random_grid(rng), Bounds(np.array([-0.5, -np.inf, 0, -0.1]), np.array([0.5, 0.2, np.inf, 0.1]))
    centre = (grid.values() - 0.5) @ rng.normal(0, 0.5, (3, 4)) + rng.normal(0, 0.1, (grid.count, 4))
    span, slopes = rng.uniform(0, 0.1, centre.shape), rng.uniform(size=centre.shape) ** (seed % 3)
    x, weights = Bounds(centre - span, centre + span), weights_of(rng, grid, 200)
    changes = sum(np.abs(own[grid.seconds] - own[grid.firsts]) for own in (centre, span))
    allowed = np.add(clip_misses(limits, slopes, x), clip_gaps(grid, limits, slopes, x, changes))
    for v in centre + span * np.linspace(-1, 1, 9)[:, None, None]:
        assert_within(np.clip(weights @ v, *limits) - weights @ (slopes * v), Bounds(*(weights @ allowed)))


def test_sums_that_differ_only_before_rounding_are_two_factors():
    """At a = 1e6 + 0.01 and b = 3e6, the first equation gives 0.1. With one factor, its two terms would cancel."""
    system = {"equations": ["1e9*(abs(a - 0.3333333333333333*b) - abs(a - b/3))", "u"]}
    plant = WrittenPlant({"system": system, "state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}, True)
    assert len(Atoms(plant.field).factors) == 2
