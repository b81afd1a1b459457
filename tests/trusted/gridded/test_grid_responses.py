"""The nodes' sets and their bounds over many samples, against the worst signals and against simulation."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import linprog

from polyjax._trusted.follow.bounds import Bounds
from polyjax._trusted.follow.written import WrittenPlant
from polyjax._trusted.gridded.atoms import Atoms
from polyjax._trusted.gridded.grid import Grid, Side
from polyjax._trusted.gridded.law import Map
from polyjax._trusted.gridded.leap import Run
from polyjax._trusted.gridded.model import Layout, Signals
from polyjax._trusted.gridded.responses import Responses
from polyjax._trusted.gridded.zonotopes import Zonotopes, merged

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

GRID = Grid([Side(np.arange(2.0)), Side(np.zeros(1)), Side(np.arange(3.0))])
EDGES = [(k, a, b) for k in range(2) for a, b in sorted({*zip(GRID.firsts[k].tolist(), GRID.seconds[k].tolist())})]


def alike(rng, *shape):
    """For each node."""
    return rng.normal(size=shape) + 0.1 * rng.normal(size=(GRID.count, *shape))


@pytest.mark.parametrize("seed", range(6))
def test_merged_sets_hold_the_states_with_symbols_that_keep_to_the_play(seed):
    rng = np.random.default_rng(seed)
    generators = alike(rng, 3, 9) * 10 ** rng.uniform(-6 * (seed % 2), 0, 9)
    play = rng.uniform(0, 0.3, (2, GRID.count, 9)) * (seed > 1)
    found, box = merged(GRID, Zonotopes(alike(rng, 3), generators, play), 3, alike(rng, 2, 3))
    count, unit = found.generators.shape[2], np.eye(GRID.count)
    assert count <= 3
    states = np.einsum("nm,nig->nimg", unit, found.generators).reshape(3 * GRID.count, -1)
    rows = np.vstack([states, *(np.kron(unit[b] - unit[a], np.eye(count)) for _, a, b in EDGES)])
    room = np.concatenate([box.ravel(), *(found.play[k, a] for k, a, _ in EDGES)])
    for _ in range(8):
        symbols = rng.choice([-1, 1], 9) * (1 - play.min((0, 1)) * rng.integers(2, size=(GRID.count, 9)))
        wanted = np.r_[(generators @ symbols[..., None]).ravel(), np.zeros(count * len(EDGES))]
        assert linprog(0 * rows[0], np.r_[rows, -rows], np.r_[room + wanted, room - wanted], bounds=(-1, 1)).success


@pytest.mark.parametrize(("seed", "likely"), [(0, 1.0), (1, 1.0), (2, 0.0), (3, 0.5), (4, 3.0)])
def test_responses_are_those_of_the_worst_signals(seed, likely):
    """The sources are a live signal, a sum, and the dust of three states."""
    rng, count = np.random.default_rng(seed), 40
    C, D, forcing = alike(rng, 5, 3), alike(rng, 5, 5) * [1, 1, 0, 0, 0], alike(rng, count, 5)
    C[:, :3] *= 0.95 / np.abs(np.linalg.eigvals(C[:, :3])).max()
    layout = SimpleNamespace(grid=GRID, known=1, live=[0], clips=0, lines=1, kinds=np.arange(4), on_edges=[4, 3])
    layout.at, layout.law = {"state": slice(0, 3)}, SimpleNamespace(size=3)
    model = SimpleNamespace(C=C, D=D, forcing=forcing, slack=np.zeros((6, 5, 2)), drifts=np.zeros((6, 3, 0)))
    start = Zonotopes(alike(rng, 3), alike(rng, 3, 4), rng.uniform(0, 0.2, (2, 6, 4)) * (seed > 0))
    amplitudes = rng.uniform(0.5, 1, (6, 4))
    responses = Responses(layout, model, start, count, likely * amplitudes, lambda: None)
    seen, direct = responses.seen(amplitudes), D * np.c_[np.ones(6), amplitudes][:, None]
    centre, G, reached = start.centre[..., None], start.generators, []
    for k in range(count):
        middle, weights = C @ centre + forcing[:, k, :, None], np.concatenate([C @ G, direct], 2)
        reached.append(middle[..., 0] + np.multiply.outer([-1, 1], np.abs(weights).sum(2)))
        for axis, a, b in EDGES:
            end, place = layout.on_edges[axis], np.unravel_index(a, GRID.shape)
            symbols = np.sign(weights[b] - weights[a])
            moves = np.pad(start.play[axis, a], (0, G.shape[2] + 1)) * np.sign(weights[a])
            radius = (weights[b] * symbols - weights[a] * (symbols - moves).clip(-1, 1)).sum(1)
            change = (middle[b] - middle[a])[:, 0]
            assert (seen.edges[axis].lower[place] <= (change - radius)[:end]).all()
            assert (seen.edges[axis].upper[place] >= (change + radius)[:end]).all()
        centre, G = middle[:, :3], weights[:, :3].copy()
        G[..., -3:] = np.eye(3) * amplitudes[:, None, 1:]
    exact = Bounds(np.min(reached, (0, 1)), np.max(reached, (0, 1)))
    assert exact.within(seen.rows).all()
    assert likely != 1 or np.allclose(exact, seen.rows, rtol=1e-3)
    fresh, lost = responses.fresh(amplitudes)
    ways, own = rng.normal(size=(50, 3)), np.concatenate([responses.power @ start.generators, *fresh], 2)
    assert (np.abs(ways @ G).sum(2) <= np.abs(ways @ own).sum(2) + lost @ np.abs(ways).T + 1e-9).all()


def run_of(equations, drift, parts):
    """The law is `u = clip(−2 a + noise, −0.3, 0.3)`. The sides are those of the first a, and of k."""
    system = {"equations": equations, "constants": {"k": [1, 2]}, "sampling_time": 0.1}
    system |= {"time": "continuous", "discretization": "zoh"}
    plant = WrittenPlant({"system": system, "state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}, True)
    law = SimpleNamespace(size=2, limits=Bounds(np.array([-0.3]), np.array([0.3])))
    law.at, law.envelope = {"loads": slice(1, 1), "constants": slice(1, 2)}, Bounds(-np.ones((1, 2)), np.ones((1, 2)))
    grid = Grid([Side(np.linspace(-0.4, 0.4, 7)), Side(np.linspace(1, 2, 4), drift)])
    (first, k), zero = grid.values().T, np.zeros(grid.count)
    signals = Signals(np.c_[zero, k], np.c_[zero + 0.01, zero], np.zeros((grid.count, 0)))
    sets = Zonotopes.of(grid, np.c_[first, zero], np.zeros((grid.count, 2, 0))).boxed(np.c_[zero, zero + 0.01])
    run = Run(Layout(plant, Atoms(plant.field), law, grid, signals, parts), signals, sets, 8, lambda: None)
    weights = np.array([[[-2.0, 0, 1, 0, 0], [0, 0, 0, 0, 1]]])
    return run, Map(np.zeros((1, 2)), weights, np.zeros((1, 2)), np.full(5, 2.0)).during(np.zeros(3, int))


@pytest.mark.parametrize(("drift", "parts"), [(0.0, 1), (0.0, 3), (0.05, 2)])
def test_a_simulated_loop_is_within_the_interpolated_sets(drift, parts):
    equations = ["u - k*a + sin(a - b)/2", "k/4 + a*tanh(a + b*u) - 2*b"]
    (run, maps), rng = run_of(equations, drift, parts), np.random.default_rng(0)
    leaps = [(run.leap(maps), run.sets) for _ in range(3)]
    code, grid = compile(f"[{', '.join(equations)}]", "", "eval"), run.layout.grid

    def field(x, _, u, k):
        return eval(code, {"sin": np.sin, "tanh": np.tanh}, {"a": x[0], "b": x[1], "u": u, "k": k})

    def weights(*point):
        return np.maximum(1 - np.abs(grid.values() - point) / [0.8 / 6, 1 / 3], 0).prod(1)

    for _ in range(60):
        first, k, (b, noise, way) = rng.uniform(-0.4, 0.4), rng.uniform(1, 2), rng.choice([-1, 1], 3)
        x = np.array([first, 0.01 * b])
        for leap, sets in leaps:
            for _ in range(3):
                held = np.clip(0.01 * noise - 2 * x[0], -0.3, 0.3), k
                path = odeint(field, x, np.linspace(0, 0.1, 7), held, rtol=1e-10, atol=1e-12)
                lower, upper = weights(first, k) @ np.array(leap.demands.tube)[..., :2]
                assert (lower <= path).all() and (path <= upper).all()
                x, k = path[-1], np.clip(k + way * drift, 1, 2)
            own = weights(first, k)
            assert (np.abs(x - own @ sets.centre) <= own @ sets.box).all()


@pytest.mark.parametrize("others", ["", " + sin(a)/9"])
def test_a_term_without_a_value_fails_even_if_it_cancels(others):
    run, maps = run_of([f"u - a + log(a - 5) - log(a - 5){others}", "k/4 - b"], 0.0, 1)
    assert run.leap(maps) is None
