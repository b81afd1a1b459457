"""Many samples at once, against exact sums, point values, SciPy's integrator and runs of a listing in its own type."""

from fractions import Fraction

import numpy as np
import pytest
from listings import interpreted
from scipy.integrate import odeint
from zonotopes import assert_holds, box, pinned_values, points_of, shares

from polyjax._law.machines.recorder import record
from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.clocks import Clocks, times_of
from polyjax._trusted.follow.flow import Flow
from polyjax._trusted.follow.forms import Form, Symbols, joined
from polyjax._trusted.follow.leap import Run, Scene
from polyjax._trusted.follow.loop import Loop, Surroundings
from polyjax._trusted.follow.monomials import TIMES, Monomials
from polyjax._trusted.follow.recursion import Enclosure, Start, System
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.listing import check_listing
from polyjax._trusted.numbers import Rejected

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

BATCH, OUTPUTS, PINNED = 2, 2, 2


def random_system(rng, n, spread=1.0):
    """Its powers stay small, though those of |A| grow. `spread` scales all that is not simulated."""
    slopes = rng.normal(size=(BATCH, n + OUTPUTS, n))
    slopes[:, :n] *= 0.95 / np.abs(np.linalg.eigvals(slopes[:, :n])).max(1)[:, None, None]
    fixed, timed, noise, error = (
        rng.normal(size=(BATCH, n + OUTPUTS, *shape)) for shape in ([1 + PINNED], [1 + PINNED, TIMES], [3], [])
    )
    first, ball, generators, slack = (rng.normal(size=(BATCH, n, *shape)) for shape in ([1 + PINNED], [n], [4], []))
    system = System(slopes, fixed, timed, spread * noise, 0.1 * spread * np.abs(error), np.full((BATCH, n), 1e3))
    return system, Start(first, spread * ball, spread * generators, 0.1 * spread * np.abs(slack))


def worst(system, start, member, row, samples):
    """The most of `row @ x` after so many samples, but for the part that is simulated."""
    n, found = len(row), 0.0
    for _ in range(samples):
        found += np.abs(row @ system.noise[member, :n]).sum() + np.abs(row) @ system.error[member, :n]
        row = row @ system.slopes[member, :n]
    boxed = np.abs(row @ start.generators[member]).sum() + np.abs(row) @ start.error[member]
    return found + boxed + np.linalg.norm(row @ start.ball[member])


@pytest.mark.parametrize(("n", "count", "exact"), [(1, 1, 0), (2, 2, 0), (3, 7, 3), (2, 40, 0), (5, 25, 2)])
def test_the_recursion_finds_the_worst_noise(n, count, exact):
    rng = np.random.default_rng(count)
    system, start = random_system(rng, n)
    enclosure = Enclosure(system, start, times_of(count))
    end, small = enclosure.end(exact, 1.8)
    for member in range(BATCH):
        rows = np.vstack([np.eye(n), system.slopes[member, n:]])
        direct = np.r_[np.zeros(n), (np.abs(system.noise).sum(2) + system.error)[member, n:]]
        true = np.array([[worst(system, start, member, row, j) for row in rows] for j in range(count)]) + direct
        assert (true <= enclosure.radius[:, member]).all()
        assert enclosure.radius[:, member] == pytest.approx(true, rel=1e-5)
        ways = rng.normal(size=(30, n))
        true = np.array([worst(system, start, member, way, count) for way in ways])
        found = np.abs(ways @ np.hstack([end.generators[member], small[member], np.diag(end.error[member])])).sum(1)
        found += np.linalg.norm(ways @ end.ball[member], axis=1)
        assert (true <= found).all()
        assert (found <= 2 * true).all()


def test_the_recursion_covers_its_own_rounding():
    n, count, exact = 3, 30, np.vectorize(Fraction, otypes=[object])
    system, start = random_system(np.random.default_rng(0), n, 0.0)
    enclosure = Enclosure(system, start, times := times_of(count))
    slopes, fixed, timed, x = (exact(part[0]) for part in (system.slopes, system.fixed, system.timed, start.fixed))
    for found, radius, time in zip(enclosure.fixed[:, 0], enclosure.radius[:, 0], exact(times)):
        rows = slopes @ x + fixed + timed @ time
        assert (np.abs(np.vstack([x, rows[n:]]) - exact(found)).sum(1) <= radius).all()
        x = rows[:n]
    assert enclosure.radius.max() < 1e-5
    end, small = enclosure.end(0, 1.8)
    radius = np.abs(np.hstack([end.generators[0], small[0]])).sum(1) + end.error[0]
    assert (np.abs(x - exact(end.fixed[0])).sum(1) <= radius).all()


def monomials_at(symbols, plain, times):
    """The values of all pinned symbols, with a row for each point."""
    lasting = np.column_stack([plain, *(plain[:, i] * plain[:, j] for i, j in symbols.pairs)])
    timed = np.c_[np.ones(len(plain)), lasting][:, :, None] * times[:, None]
    return np.c_[lasting, timed.reshape(len(plain), -1)]


@pytest.mark.parametrize("seed", range(8))
def test_products_hold_with_symbols_for_monomials(seed):
    rng, symbols = np.random.default_rng(seed), Monomials(3, ((0, 1), (1, 2))[: seed % 3])
    pinned = monomials_at(symbols, shares(rng, 300, 3), shares(rng, 300, TIMES))
    every, symbols.count = np.c_[pinned, shares(rng, 300, 2)], symbols.pinned + 2

    def drawn(size):
        centre, generators = rng.normal(size=size), rng.normal(size=(size, symbols.count))
        generators *= rng.random(generators.shape) < 0.25
        values = centre + every @ generators.T + 0.01 * shares(rng, 300, size)
        form = symbols.form(centre[None], generators[None], np.full((1, size), 0.01))
        return form.known(box(values.min(0), values.max(0))) if seed % 2 else form, values

    (a, first), (b, second), (M, entries) = drawn(3), drawn(3), drawn(6)
    assert_holds(symbols.product(a, b), first * second, every)
    assert_holds(symbols.product(a[:1], b), first[:, :1] * second, every)
    assert_holds(symbols.product(a, a), first * first, every)
    assert_holds(symbols.times(M, b), np.einsum("pji,pj->pi", entries.reshape(-1, 3, 2), second), every)


def test_a_product_of_monomials_leaves_no_remainder():
    symbols = Monomials(2, ((0, 1),))
    v = Symbols().pin(box([1, -3, 0, 0], [2, 5, 0, 1]), 0)  # the last symbol is the first time
    both = symbols.product(v[:1], v[1:2])
    assert symbols.product(both, v[3:]).error < 1e-9
    assert symbols.times(v[:1], v[1:2]).error < 1e-9
    assert Symbols(4).product(v[:1], v[1:2]).error > 1.9


def written(equations, tables=(), **system):
    times = {"time": "continuous", "discretization": "zoh", "sampling_time": 0.1}
    names = {"state": {"names": list("ab")[: len(equations)]}, "input": {"names": ["u"]}}
    return WrittenPlant({"system": {"equations": equations} | times | system} | names | dict(tables))


EQUATIONS = ["k*u - a - 0.5*sin(a - b)", "2*(a - b) - 0.2*a*b"]


def field(x, _, u, k, load=0.0):
    """For many runs at once."""
    a, b = x.reshape(2, -1)
    return np.r_[k * u - a - 0.5 * np.sin(a - b) + load, 2 * (a - b) - 0.2 * a * b]


def solved(x, span, *held):
    return odeint(field, x.T.ravel(), [0, span], args=held, rtol=1e-11, atol=1e-12)[-1].reshape(2, -1).T


@pytest.mark.parametrize(("latency", "parts"), [(0, 1), (0, 3), (0.04, 2)])
def test_the_flow_about_pinned_symbols_holds_the_solutions(latency, parts):
    plant = written(EQUATIONS, constants={"k": [0.5, 1.5]}, latency=latency)
    rng, free = np.random.default_rng(0), Symbols().pin(box([0.5, -1], [1.5, 1]), 0)
    W = np.array([[0, 0.1], [0, 0.1], [0, 1], [1, 0], [0, 0.98], [1, 0]])
    offsets, errors = np.array([0.3, 0.2, 0, 0, 0, 0]), np.array([[0.002, 0.002, 0.002, 0, 0, 0]])
    points = points_of(rng, free.bounds, 60)
    starts = points @ W.T + offsets + errors * shares(rng, 60, 6)
    ends = []
    for own, arrival in zip(np.split(starts, 3), (0, latency / 2, latency)):
        ends.append(solved(solved(own[:, :2], arrival, *own[:, 4:].T), 0.1 - arrival, *own[:, 2:4].T))
    rests = []
    for symbols in (Monomials(2, ((0, 1),)), Monomials(2)):
        v = symbols.affine(W, offsets, free, errors)
        end = Flow(plant, parts, symbols).step(v[:2], v[2:4], v[4:] if latency else None)
        pinned = monomials_at(symbols, pinned_values(free, points), np.zeros((60, TIMES)))
        assert_holds(end.blurred(np.full((1, 2), 1e-9)), np.vstack(ends), pinned)
        rests.append(symbols.pinned_only(end).error[0, 0])
    assert rests[0] < 0.25 * rests[1]


@pytest.mark.parametrize(
    ("equation", "upper", "stays"),
    [
        ("(u - a)/1.5", 1, True),
        ("(u - a)/1.5", np.nextafter(1, 2), False),
        ("(u - a)/1.5 + 1e-20", 1, False),
        ("(u - a)/1.5 - 1e-20", 1, False),
        ("(u - 3*a)/7", 3, True),
    ],
)
def test_a_field_points_inward_by_its_exact_coefficients(equation, upper, stays):
    """A valve's opening a follows its command u, which may be at either end."""
    plant = written([equation], {"state": {"names": ["a"], "lower": [0], "upper": [1]}})
    symbols = Symbols(2)
    v, flow = symbols.pin(box([0, 0], [1, upper]), 0), Flow(plant, 2, symbols)
    flow.step(v[:1], v[1:])
    assert flow.passed.within(box([0], [1])).all() == stays


def test_an_open_face_is_not_taken_to_point_inward():
    faces, beyond = box([0, -np.inf], [0, 1]), box([-1, -np.inf], [0, 1])
    assert not written(["u"]).field.points_inward(faces, beyond, np.array([0]), np.array([1])).any()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_a_length_bounds_every_corner(size):
    rng, symbols = np.random.default_rng(size), Symbols(4)
    centre, generators = rng.normal(size=(200, size)), rng.normal(size=(200, size, 4)) * rng.random((200, 1, 1))
    corners = np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1)
    true = np.linalg.norm(centre[..., None] + generators @ corners, axis=1).max(1, keepdims=True)
    found = symbols.length(symbols.form(centre, generators, 0 * centre))
    assert (true <= found).all()
    assert size > 2 or (found <= 1.003 * true).all()


def timed_law(dtype="float32"):
    """It ramps to a held goal, and its feedback is clipped at first. One clock stops, and the other rounds."""

    def start(m, given):
        return {"goal": given["u"], "age": 0, "phase": 0, "total": 0, "covered": m.bounded(given["x"], 9)}

    def update(m, given):
        share = m.mark("share", m.where(m.mark("early", given["age"] < 11.5), given["age"] * (1 / 12), 1))
        ripple = m.mark("ripple", 0.01 / (1 + given["phase"] * given["phase"]))
        miss = share * given["goal"] + ripple - given["x"][0]
        wanted = m.mark("watch", 0.5 * given["goal"] + 1.5 * miss + given["total"])
        return {
            "u": m.clip("", m.mark("watchlevel", m.larger(wanted, 0.05) * 1.1), -2, 2),
            "goal": given["goal"],
            "age": m.smaller(given["age"] + 1, 15),
            "phase": given["phase"] + 0.1,
            "total": given["total"] + 0.1 * miss,
        }

    return record(dtype, {"x": 2, "u": 1}, [(name, 1) for name in ("goal", "age", "phase", "total")], start, update)


def clocks_of(program):
    return Clocks(program["update"], check_listing(program)["update"], program["dtype"], ["age", "phase"], [])


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(("ages", "count"), [((0, 0), 1), ((0, 0), 2), ((0, 0), 12), ((3, 3), 20), ((8, 13), 6)])
def test_a_timetable_holds_the_runs_of_its_listing(dtype, ages, count):
    program, symbols = timed_law(dtype), Monomials(0)
    marks = program["update"]["marks"]
    table = clocks_of(program).table(box([ages[0], 0], [ages[1], 0]), count, False)
    assert [name for name, k in marks.items() if k in table] == ["early", "share", "ripple"]
    program["update"]["results"] |= marks
    for age in range(ages[0], ages[1] + 1):
        memory, runs = {"goal": [0], "age": [age], "phase": [0], "total": [0]}, []
        for _ in range(count):
            assert box(*[np.r_[memory["age"], memory["phase"]]] * 2).within(table.during).all()
            runs.append(memory := interpreted(program, "update", memory | {"x": [0, 0]}))
        assert box(*[np.r_[memory["age"], memory["phase"]]] * 2).within(table.after).all()
        for name in ("share", "ripple"):
            assert_holds(table.value(marks[name], symbols), np.array([run[name] for run in runs], float), table.times)
        early = table.value(marks["early"], symbols)
        assert all(early.surely <= run["early"] <= early.maybe for run in runs)
    assert table.after.part([0]) == tuple(min(age + count, 15) for age in ages)
    if ages[1] + count <= 12:
        assert table.value(marks["share"], symbols).error < 1e-6


RUNS = 24


def true_runs(rng, program, points, system, steps):
    """For each sample and run: the loop's state with the constant, and then the watched steps, the slab and u.

    The load, the noise and the drift each stay at one end for a while.
    """
    program = program | {"update": program["update"] | {"results": program["update"]["results"].copy()}}
    program["update"]["results"] |= program["update"]["marks"]
    x, goals, k = points[:, 2:], points[:, :1], points[:, 1]
    memories = [{"goal": goal, "age": [0], "phase": [0], "total": [0]} for goal in goals]
    last, signs, rate = np.zeros(RUNS), np.ones((4, RUNS)), system["constants"]["k"]["rate"]
    for step in range(steps):
        signs = np.where(rng.random(signs.shape) < (0.1 if step else 0.5), -signs, signs)
        total = [memory["total"][0] for memory in memories]
        readings = x + 0.002 * signs[:2].T
        memories = [interpreted(program, "update", memory | {"x": y}) for memory, y in zip(memories, readings)]
        wanted, level, u = (
            np.array([own[name][0] for own in memories], float) for name in ("watch", "watchlevel", "u")
        )
        state = np.column_stack([x, *[last] * system.get("delay", 0), total, k])
        yield state, np.column_stack([state[:, :-1], wanted, level]), u
        x = solved(x, 0.1, last if system.get("delay") else u, k, 0.01 * signs[2])
        last, k = u, np.clip(k + 0.1 * rate * signs[3], 0.9, 1.1)


def begun(system, pairs, program, tight=False):
    tables = {"noise": {"lower": -0.002, "upper": 0.002}}
    tables["disturbance"] = {"E": [[[1.0], [0.0]]], "lower": [-0.01], "upper": [0.01]}
    plant, shapes, marks = written(EQUATIONS, tables, **system), check_listing(program), program["update"]["marks"]
    loop = Loop(plant, program, shapes, 0, 1, 20, ["goal", "age", "phase"], Monomials(4, pairs))
    run = Run(loop, clocks_of(program), [marks["watch"], marks["watchlevel"]], [0], 20, 0.05, tight, 1)
    pinned = Symbols().pin(box([0.75, 0.9, 0.3, 0.3], [1, 1.1, 0.35, 0.35]), 0)
    zeros = Form.exactly(np.zeros(1 + plant.history))
    run.begin(joined([pinned[2:], zeros, pinned[1:2]]), {"goal": pinned[:1]}, box([0, 0], [0, 0]))

    def surroundings(drifting):
        return Surroundings(loop.varying(plant.loads), drifting, loop.varying(plant.noise))

    return run, pinned, Scene(surroundings, Form.exactly([]), observed=lambda z: loop.symbols.add(z[:1], -z[1:2]))


@pytest.mark.parametrize("tight", [False, True])
@pytest.mark.parametrize(("delay", "rate", "pairs"), [(0, 1e-9, ()), (0, 0.01, ((0, 1),)), (1, 0.01, ((0, 1), (1, 2)))])
def test_leaps_hold_the_runs_of_the_loop(delay, rate, pairs, tight):
    rng, program, leaps = np.random.default_rng(0), timed_law(), [1, 2, 4, 5, 8, 20]
    system = {"delay": delay, "constants": {"k": {"lower": 0.9, "upper": 1.1, "rate": rate}}}
    run, pinned, scene = begun(system, pairs, program, tight)
    points = points_of(rng, pinned.bounds, RUNS).astype("float32").astype(float).clip(*pinned.bounds)
    plain = pinned_values(pinned, points)
    samples = list(true_runs(rng, program, points, system, sum(leaps) + 1))
    for count, end in zip(leaps, np.cumsum(leaps)):
        leap = run.leap(count, scene)
        _, bounded, u = (np.concatenate(part) for part in zip(*samples[end - count : end]))
        for found, values in (
            (leap.bounds.part(slice(bounded.shape[1])), bounded),
            (leap.observed, bounded[:, :1] - bounded[:, 1:2]),
            (leap.limits.values, np.c_[bounded[:, :2], u]),
        ):
            assert Bounds(values, values).within(found.widened(1e-9)).all()
        state = run.state.blurred(np.full((1, len(run.state)), 1e-9))
        if tight:  # the constant's symbol now stands for its present value
            plain[:, 1] = (samples[end][0][:, -1] - state.centre[0, -1]) / state.generators[0, -1, 1]
            assert (np.abs(plain) <= 1 + 1e-6).all()
        symbols = monomials_at(run.loop.symbols, plain, np.zeros((RUNS, TIMES)))
        assert_holds(state, samples[end][0], symbols[:, : run.symbols.pinned], len(state))
    assert np.ptp(leap.limits.values.part([0])) < 1.5 * np.ptp(bounded[:, 0])


def test_a_leap_that_leaves_every_guess_shows_nothing():
    system = {"constants": {"k": {"lower": 0.9, "upper": 1.1, "rate": 0.01}}}
    run, _, scene = begun(system, (), timed_law())
    scene = scene._replace(
        surroundings=lambda k, own=scene.surroundings: own(k)._replace(loads=Form.within(box(-9, 9)))
    )
    before = run.state
    assert run.leap(60, scene, patient=False) is None
    assert run.state is before
    leap = run.leap(60, scene)
    assert not leap.limits.kept.all()
    assert np.isnan(leap.bounds).all()
    assert np.isnan(run.state.bounds).all()
    assert not run.leap(1, scene).limits.kept.all()


def narrowed(column):
    def change(bounds):
        own = np.arange(bounds.lower.shape[1]) == column
        return Bounds(bounds.lower, np.where(own, 0.01, bounds.upper))

    return change


@pytest.mark.parametrize(
    ("part", "change"),
    [
        ("box", lambda box: np.minimum(box, 1e-3)),
        ("stray", lambda stray: np.minimum(stray, 1e-3)),
        ("watched", narrowed(0)),
        ("watched", narrowed(2)),  # the slab
    ],
)
def test_a_guess_that_is_too_narrow_shows_nothing(monkeypatch, part, change):
    def spoiled(guess):
        return lambda *given: (region := guess(*given))._replace(**{part: change(getattr(region, part))})

    for name in ("_at_rest", "_next_guess"):
        monkeypatch.setattr(Run, name, spoiled(getattr(Run, name)))
    run, _, scene = begun({"constants": {"k": {"lower": 0.9, "upper": 1.1, "rate": 0.01}}}, (), timed_law())
    assert np.isnan(run.leap(8, scene).bounds).all()


def test_a_guess_within_the_sample_that_is_too_narrow_shows_nothing(monkeypatch):
    """The first two strays are those of the watched steps."""

    def spoiled(guess):
        return lambda *given: (region := guess(*given))._replace(stray=np.minimum(region.stray, most))

    run, _, scene = begun({"constants": {"k": {"lower": 0.9, "upper": 1.1, "rate": 0.01}}}, (), timed_law(), True)
    most = np.r_[np.full(1 + run.loop.flow.octagons.size * run.loop.flow.spots, np.inf), 1e-3]
    for name in ("_at_rest", "_next_guess"):
        monkeypatch.setattr(Run, name, spoiled(getattr(Run, name)))
    assert np.isnan(run.leap(8, scene).bounds).all()


def test_a_held_part_may_not_depend_on_a_constant_that_is_pinned_anew():
    run, pinned, scene = begun({"constants": {"k": {"lower": 0.9, "upper": 1.1, "rate": 0.01}}}, (), timed_law(), True)
    run.held = {"goal": pinned[1:2]}
    with pytest.raises(Rejected, match="depends on a constant that drifts"):
        run.leap(1, scene)
