"""The written plant and the closed loop on forms, against SciPy's integrators."""

import math

import numpy as np
import pytest
from listings import interpreted
from scipy.integrate import odeint
from scipy.linalg import expm
from zonotopes import assert_holds, box, pinned_values, points_of, shares

import polyjax
from polyjax._law.machines.recorder import record
from polyjax._trusted.follow.flow import Flow
from polyjax._trusted.follow.forms import Form, Symbols
from polyjax._trusted.follow.loop import Loop, Surroundings
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.listing import check_listing
from polyjax._trusted.numbers import Rejected

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

TABLE = {"x": [-0.5, 0.1, 0.4], "y": [1.0, -0.3, 0.2]}
MEANINGS = vars(math) | {"sign": np.sign, "lift": lambda x: np.interp(x, TABLE["x"], TABLE["y"])}
TERMS = [
    *("sin(3*a)", "cos(a + b)", "tan(a/2)", "asin(a/3)", "acos(b/3)", "atan(2*b)", "sinh(a)", "cosh(b - u)"),
    *("tanh(4*a)", "exp(-a*b)", "log(3 + a)", "sqrt(3 + b)", "abs(a - b)", "min(a, b, 0.2)", "max(u, a)", "lift(a)"),
    *("a*b*u", "a^3", "b^2*k", "u/(k + a^2)", "(3 + a)^1.5", "(3 + b)^-0.5", "(3 + a)^k", "2^b", "(a - b)^4", "k*a"),
    *("3*u*(a - 1)/(4 + 2*a)", "(k + b)/(2*k + 2*b)"),
]


def written(equations, period=0.1, state=None, **system):
    times = {"time": "continuous", "discretization": "zoh", "sampling_time": period}
    system = {"equations": equations, "constants": {"k": [1, 2]}, "tables": {"lift": TABLE}} | times | system
    return WrittenPlant(
        {
            "system": {key: value for key, value in system.items() if value is not None},
            "state": {"names": list("ab")[: len(equations)]} | (state or {}),
            "input": {"names": ["u"]},
        }
    )


def field_of(equations):
    """By Python's own reading of the text."""
    code = compile(f"[{', '.join(equations)}]".replace("^", "**"), "", "eval")
    return lambda x, _, u, k: eval(code, MEANINGS, dict(zip("ab", x), u=u, k=k))


def solved(field, x, times, *held):
    return odeint(field, x, times, args=held, rtol=1e-11, atol=1e-12, mxstep=10**5)


def stepped(plant, parts, bounds):
    """The bounds are on the states, and then on all that is held."""
    symbols = Symbols(bounds.lower.shape[1])
    v, flow = symbols.pin(bounds, 0), Flow(plant, parts, symbols)
    return v, flow.step(v[: plant.states], v[plant.states :]), flow


def check_step(equations, period, parts, bounds, looseness):
    n, points = len(equations), points_of(np.random.default_rng(0), bounds, 12)
    v, end, flow = stepped(written(equations, period), parts, bounds)
    paths = np.array(
        [solved(field_of(equations), x[:n], np.linspace(0, period, 4 * parts + 1), *x[n:]) for x in points]
    )
    assert_holds(end.blurred(np.full((1, n), 1e-9)), paths[:, -1], pinned_values(v, points))
    for part, tube in enumerate(flow.tubes):
        assert (tube.lower - 1e-9 <= paths[:, 4 * part : 4 * part + 5]).all()
        assert (tube.upper + 1e-9 >= paths[:, 4 * part : 4 * part + 5]).all()
        assert tube.within(flow.passed).all()
    assert len(flow.tubes) == parts
    assert (end.bounds.upper - end.bounds.lower).max() <= looseness * np.ptp(paths, axis=(0, 1)).max()


@pytest.mark.parametrize("seed", range(len(TERMS)))
def test_a_step_holds_the_solutions_of_a_random_plant(seed):
    rng = np.random.default_rng(seed)
    terms = [TERMS[seed], *rng.choice(TERMS, 3)]
    weights = rng.uniform(-1, 1, 4).round(2)
    equations = [f"{name} + {weights[j]}*{terms[j]} + {weights[j + 2]}*{terms[j + 2]}" for j, name in enumerate("bu")]
    centre, radius = np.r_[rng.uniform(-0.5, 0.5, 3), 1.5], [0, 1e-3, 0.1][seed % 3]
    check_step(equations, 0.1, 1 + seed % 4, box(centre - radius, centre + radius), 2)


@pytest.mark.parametrize(("time", "period"), [(None, 1), ("continuous", 0.25)])
@pytest.mark.parametrize("term", TERMS)
def test_a_discrete_or_euler_step_holds_its_equation(term, time, period):
    bounds, method = box([-0.3, 0.1, 0.2, 1], [0.2, 0.5, 0.3, 2]), "euler" if time else None
    v, end, _ = stepped(written([term, "a"], period, time=time, discretization=method), 1, bounds)
    points, field = points_of(np.random.default_rng(0), bounds, 30), field_of([term, "a"])
    values = np.array([field(x[:2], 0, *x[2:]) for x in points])
    assert_holds(end, points[:, :2] + period * values if time else values, pinned_values(v, points))


@pytest.mark.parametrize(
    ("equations", "period", "parts"),
    [
        (["b - a^3", "4000*(u - b) + k*a"], 0.1, 2),
        (["b", "3000*(u - b - a)"], 0.1, 64),
        (["b", "u - 400*sin(a)"], 0.3, 24),
    ],
)
def test_stiff_and_swinging_plants_stay_tight(equations, period, parts):
    check_step(equations, period, parts, box([0.2, 0.1, 0.1, 1], [0.21, 0.11, 0.11, 1.01]), 1.1)


@pytest.mark.parametrize("latency", [0, 0.05])
def test_a_difference_of_signals_that_move_together_stays_narrow(latency):
    """The boxes of a, b and u overlap, so the roots have values only along a slab."""
    equations = ["0.3*sqrt(u - a) - 0.2*sqrt(a - b)", "0.2*sqrt(a - b) - 0.1*k"]
    rng, symbols, field = np.random.default_rng(0), Symbols(2), field_of(equations)
    free = symbols.pin(box([0, 0], [1, 0.02]), 0)
    W = np.array([[1, 1], [1, 0], [1, 0], [0, 0], [1, 0], [0, 0]])
    offsets = np.array([0.2, 0, 0.5, 1, 0.45, 1])
    v = symbols.affine(W, offsets, free)
    end = Flow(written(equations, latency=latency), 2, symbols).step(v[:2], v[2:4], v[4:] if latency else None)
    points, ends = points_of(rng, free.bounds, 12), []
    for start, arrival in zip(points @ W.T + offsets, latency * (1 + shares(rng, 12)) / 2):
        early = solved(field, start[:2], [0, arrival], *start[4:])[-1]
        ends.append(solved(field, early, [arrival, 0.1], *start[2:4])[-1])
    assert_holds(end.blurred(np.full((1, 2), 1e-9)), np.array(ends), pinned_values(free, points))
    assert np.ptp(symbols.gap(end[:1], end[1:])) < 0.022


@pytest.mark.parametrize("count", [1, 2, 3, 5, 8])
def test_every_vertex_model_is_followed(count):
    rng = np.random.default_rng(count)
    models, point = rng.normal(size=(count, 2, 3)), rng.normal(size=3)
    system = {"A": models[..., :2].tolist(), "B": models[..., 2:].tolist()}
    plant = WrittenPlant({"system": system, "state": {}, "input": {}})
    _, end, _ = stepped(plant, 1, box(*(np.r_[point, side[0]] for side in plant.constants)))
    assert_holds(end, models @ point, np.zeros((count, 0)))


def test_friction_may_stick_or_slip():
    """The speed falls at 0.7 to zero, and then stays there."""
    starts = np.array([0.5, 0.035, 0.0])
    bounds = box(*[[[a, 0.3, 1] for a in starts]] * 2)
    _, end, _ = stepped(written(["u - sign(a)"]), 8, bounds)
    exact = np.maximum(starts - 0.07, 0)[:, None]
    assert (end.bounds.lower <= exact).all()
    assert (exact <= end.bounds.upper).all()
    assert end.bounds.around(exact)[0] < 1e-9


def test_a_solution_that_escapes_or_ends_is_lost_and_spoils_no_other():
    _, end, _ = stepped(written(["a^2"], 1), 16, box(*[[[0.1, 0, 1], [2, 0, 1]]] * 2))
    assert end.bounds.lower[0] < 1 / 9 < end.bounds.upper[0] < 0.1112
    assert np.isnan(end.bounds.upper[1])
    assert np.isnan(stepped(written(["0*log(a) - 1"], 1), 4, box(*[[0.5, 0, 1]] * 2))[1].bounds).all()


@pytest.mark.parametrize(
    ("equations", "stays"),
    [
        (["u - sqrt(a)", "sqrt(a) - b^0.5"], True),
        (["u - sqrt(max(a, 0))", "a - b"], True),
        (["u - a", "a - k*b"], True),
        (["a*(1 - b)", "b*(a - 1)"], True),
        (["u - 0.01 - a", "0"], False),
        (["u - sqrt(abs(a))", "0"], False),  # −t²/4 is a solution too
        (["u - max(-a, 0)^0.5", "0"], False),
    ],
)
def test_a_state_stays_on_its_limit_only_if_every_solution_does(equations, stays):
    plant = written(equations, state={"lower": [0, 0]})
    _, end, flow = stepped(plant, 2, box([0, 0, 0, 1], [0.01, 0.01, 1, 1]))
    assert (flow.passed.lower >= 0).all() == stays
    full = solved(field_of(equations), [0.01, 0.01], [0, 0.1], 1, 1)[-1]
    assert (full <= end.bounds.upper + 1e-9).all()


def test_a_state_stays_on_an_upper_limit():
    _, _, flow = stepped(written(["u + sqrt(-a)"], state={"upper": [0]}), 2, box([-0.01, -1, 1], [0, 0, 1]))
    assert flow.passed.upper == 0


A = np.array([[[0, 1], [-2, -1]], [[0, 1.1], [-3, -1]], [[0.1, 1], [-2, -1.5]]])
B = np.array([[[0, 0.2], [1, 0]], [[0, 0.3], [1.2, 0]], [[0, 0.2], [0.9, 0.1]]])
E = np.array([[[0], [1]], [[0], [2]], [[0.5], [1]]])
A, B = (M[0] + 0.1 * (M - M[0]) for M in (A, B))
EFFECT = {"A": [[0, 0], [0.1, 0]], "B": [[0, 0], [0.1, 0]]}
STATE, INPUT = np.array([1, -2]), np.array([0.5, 0.25])


def problem_of(system=(), **tables):
    parameter = EFFECT | {"lower": -0.2, "upper": 0.3, "measured": True}
    return polyjax.Problem(
        system={"A": A, "B": B, "parameters": [parameter], "sampling_time": 0.1} | dict(system),
        state={"operating_point": STATE},
        input={"operating_point": INPUT, "lower": -1, "upper": 1, "rate": 0.125},
        disturbance={"E": E, "lower": [-0.01], "upper": [0.03]},
        noise={"lower": [-0.002, 0], "upper": [0, 0.001]},
        certificate={"kind": "scheduled"},
        **tables,
    ).to_dict()


def limited_law(most=0.124):
    def start(m, given):
        return {"last": given["u"], "total": 0 * given["x"][0], "covered": m.bounded(given["x"], 1.5)}

    def update(m, given):
        x = given["x"][:2] - STATE
        wanted = m.affine("", np.array([[-1, -0.5], [-0.7, 0]]), INPUT, x) + 0.2 * given["x"][2] * x[0] - given["total"]
        u = m.clip("", given["last"] + m.clip("", wanted - given["last"], -most, most), -1, 1)
        return {"u": u, "last": u, "total": 0.9 * given["total"] + 0.02 * x[0]}

    return record("float32", {"x": 3, "u": 2}, [("last", 2), ("total", 1)], start, update)


def started(problem, program, bounds):
    plant = WrittenPlant(problem)
    loop = Loop(plant, program, check_listing(program), 2, 2, 20)

    def now():
        return Surroundings(*map(loop.varying, (plant.loads, plant.constants, plant.noise)))

    x = loop.symbols.pin(bounds, 0)
    return loop, now, x, *loop.start(x, Form.exactly(INPUT), now())


def simulated(rng, program, x, system, steps):
    """The states and inputs of one run. A model, a parameter, a load, noise and latencies are drawn for each sample."""
    delays, sent = np.broadcast_to(system.get("delay", 0), 2), [INPUT] * 4
    memory = {"last": INPUT, "total": [0]}
    for _ in range(steps):
        p, d = 0.05 + 0.25 * shares(rng), 0.01 + 0.02 * shares(rng)
        read = x + [-0.001, 0.0005] + [0.001, 0.0005] * shares(rng, 2)
        memory = interpreted(program, "update", memory | {"x": [*read, p]})
        sent = [memory["u"], *sent]
        yield x, memory["u"]
        M = np.tensordot(rng.dirichlet([0.1] * 3), np.concatenate([A, B, E], 2), 1)
        M[:, :4] += p * np.hstack(list(EFFECT.values()))
        arrivals = system.get("latency", 0) * (1 + shares(rng, 2)) / 2
        times = [0, *sorted(arrivals), 0.1] if "time" in system else [0, 1]
        for first, end in zip(times, times[1:]):
            u = [sent[delays[j] + (first < arrivals[j])][j] for j in range(2)]
            step = expm(np.pad(M, ((0, 3), (0, 0))) * (end - first))[:2] if "time" in system else M
            x = STATE + step @ np.r_[x - STATE, u - INPUT, d]


@pytest.mark.parametrize(
    ("system", "steps"),
    [
        ({}, 2),
        ({"time": "continuous"}, 12),
        ({"time": "continuous", "delay": [2, 0]}, 12),
        ({"time": "continuous", "delay": 1, "latency": 0.06}, 12),
    ],
)
def test_the_loop_holds_its_runs(system, steps):
    rng, program, bounds = np.random.default_rng(0), limited_law(), box([1.3, -2.1], [1.35, -2.05])
    loop, now, first, state, _ = started(problem_of(system), program, bounds)
    points = points_of(rng, bounds, 12)
    runs = np.array([list(simulated(rng, program, x, system, steps)) for x in points])
    for x, u in runs.transpose(1, 2, 0, 3):
        call = loop.call(state, sample := now())
        for form, values in ((state["x"], x), (call.result("u"), u)):
            assert_holds(form, values, pinned_values(first, points), loop.symbols.ball.stop - 2)
        assert loop.limits(state, call).kept.all()
        state = loop.following(state, call, sample)
    assert not system or (state["x"].bounds.upper - state["x"].bounds.lower < 0.25).all()


def broken(problem, program, steps):
    loop, now, _, state, _ = started(problem, program, box([1.3, -2], [1.3, -2]))
    for _ in range(steps):
        state = loop.following(state, loop.call(state, sample := now()), sample)
    limits = loop.limits(state, loop.call(state, now()))
    return {name for name, kept in zip(limits.names, limits.kept[0], strict=True) if not kept}


def test_a_change_above_the_rate_is_found():
    problem = problem_of({"time": "continuous"})
    assert broken(problem, limited_law(0.126), 0) == {"the rate of input 1", "the rate of input 2"}


@pytest.mark.parametrize(("system", "late"), [({}, 0), ({"latency": 0.01}, 1), ({"delay": 1, "latency": 0.01}, 2)])
def test_a_direct_term_is_judged_on_each_input_that_may_act(system, late):
    """The first input starts at 0.5, and falls below 0.4 in one step."""
    problem = problem_of({"time": "continuous"} | system)
    problem["output"] = {"C": [[0, 0]], "D": [[1, 0]], "upper": [0.45], "names": ["y"]}
    assert [broken(problem, limited_law(), k) for k in range(late + 1)] == [{"y"}] * late + [set()]


def test_a_step_cannot_be_asked_for_after_its_sample():
    loop, now, _, state, start = started(problem_of(), limited_law(), box([1.3, -2], [1.35, -2]))
    assert not start.result("covered").maybe.any()
    late = loop.call(state, sample := now())
    loop.following(state, loop.call(state, sample), sample)
    with pytest.raises(RuntimeError, match="after its sample"):
        late.result("u")


@pytest.mark.parametrize(
    ("table", "change"),
    [
        ("system", {"time": "discrete", "discretization": "zoh"}),
        ("system", {"discretization": "zoh"}),
        ("system", {"latency": 0.01}),
        ("system", {"equations": ["0", "0"]}),
        ("system", {"parameters": [EFFECT | {"lower": 0, "upper": 1, "E": [[1], [1]]}]}),
        ("system", {"gap": 1}),
        ("input", {"rate": [np.nan, np.nan]}),
        ("state", {"norm": np.nan}),
        ("state", {"G": [[1e-300, 0]], "g": [0]}),
        ("disturbance", {"upper": [np.inf]}),
        ("noise", {"lower": [0.1, 0], "upper": [0.2, 0]}),
    ],
)
def test_a_problem_that_could_be_misread_is_rejected(table, change):
    problem = problem_of()
    problem[table] |= change
    with pytest.raises(Rejected):
        WrittenPlant(problem)
