"""Vertex models from equations: they hold the true steps, and the checker rejects those that may not."""

import copy
from dataclasses import replace

import numpy as np
import pytest
from nonlinear import true_step

import polyjax
from polyjax._model.embedding import embedded_on
from polyjax._problem.problem import spec_of
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.plant.equations.embedding import prove
from polyjax._trusted.plant.equations.halving import trees_for
from polyjax._trusted.plant.tables import read_plant

TIMES = {
    "discrete": {},
    "euler": {"time": "continuous", "sampling_time": 0.1, "discretization": "euler"},
    "zoh": {"time": "continuous", "sampling_time": 0.03},
}
pytestmark = pytest.mark.filterwarnings("ignore:system.constants")  # a random equation need not use p
SHAPES = (
    *("sin({})", "cos({})", "tanh({})", "abs({})", "exp(0.3*{})", "tan(0.5*sin({}))", "log(2 + cos({}))", "({})^2"),
    *("sqrt(1 + ({})^2)", "({})*({})", "({})*({})", "({})/(2 + sin({}))", "({} - {})", "(2 + sin({}))^-1.5"),
)


def expression(rng, depth):
    if not depth:
        return rng.choice(["a", "b", "a", "u", "p"])
    shape = rng.choice(SHAPES)
    return shape.format(*(expression(rng, rng.integers(depth)) for _ in range(shape.count("{}"))))


def embedded(equations, time, form, origin=(0.0, 0.0, 0.0), refined=True):
    """Each equation is shifted so that it nearly rests at the origin."""
    box = np.array(origin) + [[-0.6, -0.5, -0.4], [0.4, 0.5, 0.7]]
    tables = {
        "system": {"equations": equations, "constants": {"p": [0.9, 1.1]}},
        "state": {"names": ["a", "b"], "lower": -9, "upper": 9, "operating_point": origin[:2]},
        "input": {"names": ["u"], "lower": -9, "upper": 9, "operating_point": origin[2:]},
    }
    rest = true_step(tables, np.array([origin[:2]]), np.array([origin[2:]]), np.ones((1, 1)))[0]
    rest -= np.array(origin[:2]) * (time == "discrete")
    tables["system"] |= TIMES[time] | {"equations": [f"{text} - {value}" for text, value in zip(equations, rest)]}
    tables["disturbance"] = {"E": [[0.0], [1.0]], "lower": [-0.001], "upper": [0.002]}
    spec = replace(spec_of(polyjax.Problem(**tables)), refined=refined)
    return embedded_on(spec, box, form).model_tables(), box


def proved(tables, trees=None):
    plant = read_plant(tables)
    prove(tables, trees or trees_for(tables))
    return plant


def assert_within_models(plant, z, following, pushed, rng):
    """Along the axes and other directions. `pushed` is false for differences, from which the disturbance cancels."""
    A, B, E, gap, least, most = (getattr(plant, key).astype(float) for key in ("A", "B", "E", "gap", "least", "most"))
    rows = np.vstack([np.eye(2), -np.eye(2), rng.normal(size=(30, 2))])
    push = np.maximum(rows @ E * least, rows @ E * most).sum(2) * pushed
    highest = (rows @ np.concatenate([A, B], axis=2) @ z.T + push[..., None]).max(0)
    sizes = np.hstack([np.abs(z), np.tile(np.maximum(most, -least) * pushed, (len(z), 1))])
    assert (rows @ following.T <= highest + np.abs(rows) @ gap @ sizes.T + 1e-10).all()


@pytest.mark.parametrize("seed", range(9))
def test_the_models_hold_every_step_of_random_equations(seed):
    rng, time = np.random.default_rng(seed), list(TIMES)[seed % 3]
    form, origin = ("slopes", "input-affine", "derivatives")[seed // 3 % 3], (0.3, -0.2, 0.1) if seed % 2 else (0, 0, 0)
    tables, box = embedded([f"b + {expression(rng, 1)}", f"u - a + {expression(rng, 2)}"], time, form, origin)
    z = np.clip(rng.uniform(*(box + [[-0.3], [0.3]]), (2, 300, 3)), *box)
    p, d = rng.choice([0.9, 0.97, 1.1], (300, 1)), rng.choice([-0.001, 0.002], (300, 1))
    first, second = (true_step(tables, part[:, :2], part[:, 2:], p, d) for part in z)
    assert_within_models(plant := proved(tables), z[0] - origin, first - origin[:2], True, rng)
    if form == "derivatives":
        assert_within_models(plant, z[0] - z[1], first - second, False, rng)


def test_terms_that_move_together_share_their_models():
    tables, _ = embedded(["b + 0.01*u/p", "9*sin(a) - 0.2*b/p + u/p"], "euler", "slopes")
    plant = read_plant(tables)
    assert len(plant.A) == 4 and plant.gap.max() < 1e-12
    assert np.allclose(sorted(set(plant.A[:, 1, 0].astype(float))), [0.9 * np.sin(0.6) / 0.6, 0.9], rtol=1e-3)


def random_steps(tables, box, rng):
    z = np.clip(rng.uniform(*(box + [[-0.3], [0.3]]), (300, 3)), *box)
    p = np.clip(rng.uniform(0.85, 1.15, (300, 1)), 0.9, 1.1)
    return z, true_step(tables, z[:, :2], z[:, 2:], p, rng.choice([-0.001, 0.002], (300, 1)))


def test_a_mode_much_faster_than_a_sample_is_bounded_in_parts():
    stiff, rng = ["(b + 0.5)^2/(a + 1.5) - a", "150*(u - b)"], np.random.default_rng(0)
    with pytest.raises(polyjax.UndecidedError, match="could not be bounded"):
        embedded(stiff, "zoh", "slopes", refined=False)
    tables, box = embedded(stiff, "zoh", "slopes")
    assert_within_models(proved(tables), *random_steps(tables, box, rng), True, rng)
    tables["system"]["embedding"]["margin"][1] = 0.1  # b ends near u, which can be 0.2 above b's range
    with pytest.raises(Rejected, match="between two samples"):
        proved(tables)


@pytest.mark.parametrize("time", ["euler", "zoh"])
def test_terms_on_a_curve_get_a_polygon(time):
    from scipy.spatial import ConvexHull

    curve, rng = ["(9*p - 7.8)*b", "u - 9*a/(9*p - 7.8)"], np.random.default_rng(0)
    (tables, box), (plain, _) = (embedded(curve, time, "slopes", refined=refined) for refined in (True, False))
    assert_within_models(plant := proved(tables), *random_steps(tables, box, rng), True, rng)
    tight, loose = (ConvexHull(one.A[:, [0, 1], [1, 0]].astype(float)).volume for one in (plant, read_plant(plain)))
    assert len(plant.A) == 4 and tight < 0.8 * loose
    (polygon,) = tables["system"]["embedding"]["polygons"]
    narrower = polygon["bounds"] - 0.1 * np.eye(4)[1]
    for change, message in (
        ({"bounds": narrower}, "within the vertex models"),
        ({key: polygon[key][::-1] for key in ("normals", "bounds")}, "turn left"),
        ({key: polygon[key][:2] for key in ("normals", "bounds")}, "turn left"),
        ({"pair": [0, 0]}, "malformed"),
    ):
        tables["system"]["embedding"]["polygons"] = [polygon | change]
        with pytest.raises(Rejected, match=message):
            proved(tables)


@pytest.fixture(scope="module")
def honest():
    return embedded(["b", "9*sin(a) + u*cos(a)/p - b*abs(b)"], "zoh", "input-affine")[0]


def test_no_bound_can_be_narrowed(honest):
    proved(honest, trees := trees_for(honest))
    lower, upper = (np.array(honest["system"]["embedding"][side]) for side in ("lower", "upper"))
    assert len(wide := np.flatnonzero(upper - lower > 1e-6)) >= 3
    for k in wide[:2]:
        for side, value in (("lower", 0.95 * lower + 0.05 * upper), ("upper", 0.05 * lower + 0.95 * upper)):
            forged = copy.deepcopy(honest)
            forged["system"]["embedding"][side][k] = value[k]
            with pytest.raises(Rejected, match="within the vertex models"):
                proved(forged, trees)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("system.equations.1", "9*sin(a) + u*cos(a)/p - b*abs(b) + 1e-9", "within the vertex models"),
        ("system.equations.0", "b + 0*log(a)", "positive number"),
        ("system.constants.p", [0.85, 1.1], "within the vertex models"),
        ("system.embedding.box.lower.0", -0.63, "within the vertex models|between two samples"),
        ("system.embedding.box.upper.0", "inf", "open side"),
        ("system.embedding.box.upper.2", "inf", "between two samples"),
        ("system.embedding.box.lower.0", 0.1, "malformed"),
        ("system.embedding.margin.0", 0.0, "between two samples"),
        ("system.embedding.margin.2", -0.1, "empty"),
        ("system.sampling_time", 0.04, "between two samples"),
        ("system.embedding.parts", 0, "malformed"),
        ("system.discretization", "tustin", "malformed"),
        ("system.A", [[[0, 0], [0, 0]]], "two forms"),
        ("system.gap", [[0] * 4] * 2, "does not know"),
        ("state.names", ["b", "a"], "within the vertex models|between two samples"),
        ("state.names", ["a", "a"], "names"),
        ("state.operating_point", [-0.1, 0.0], "within the vertex models"),
    ],
)
def test_other_equations_are_rejected(honest, path, value, message):
    forged = entry = copy.deepcopy(honest)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("."))
    for key in keys:
        entry = entry[key]
    entry[last] = value
    with pytest.raises(Rejected, match=message):
        proved(forged)


def test_the_box_joins_the_limits(honest):
    plant = read_plant(honest)
    assert sorted(-plant.state[:, -1].astype(float)) == [0.4, 0.5, 0.5, 0.6]
    assert plant.clip == ([-0.4], [0.7])
