"""The parts of a tight leap, against exact supports, point values and SciPy's integrator."""

import numpy as np
import pytest
from scipy.integrate import odeint
from zonotopes import assert_holds, box, shares

from polyjax._trusted.follow.elementary import clip_band
from polyjax._trusted.follow.flow import Flow
from polyjax._trusted.follow.forms import Symbols
from polyjax._trusted.follow.merging import merged
from polyjax._trusted.follow.monomials import TIMES, Monomials
from polyjax._trusted.follow.octagons import Octagons
from polyjax._trusted.follow.repinning import repinned
from polyjax._trusted.follow.written import WrittenPlant

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


@pytest.mark.parametrize("seed", range(4))
def test_merged_generators_span_the_old_ones_and_little_more(seed):
    """They are the impulse responses of a stable system to three sources. The metric of the last seed is useless."""
    rng = np.random.default_rng(seed)
    A = np.eye(4) + 0.03 * (rng.normal(size=(2, 4, 4)) - 2.5 * np.eye(4))
    columns = [rng.normal(size=(2, 4, 3))]
    for _ in range(120):
        columns.append(A @ columns[-1])
    generators = np.concatenate(columns, 2)
    metric = np.tile(np.diag([1, 1, 1, 1] if seed < 3 else [1e6, 1, 0, np.nan]), (2, 1, 1))
    kept, rests = merged(generators, metric, 70)
    ways = rng.normal(size=(500, 4))
    before, after = (np.abs(ways @ own).sum(2) for own in (generators, np.concatenate([kept, rests], 2)))
    assert kept.shape[2] <= 70 and (before <= after).all()
    assert seed == 3 or np.median(after / before) < 1.08


@pytest.mark.parametrize(("lower", "upper"), [(-3, 4), (-1.2, 1.2), (-9, 0.5), (0, 7), (2, 3), (-0.5, 0.5), (1, 1)])
def test_a_clip_is_within_its_band(lower, upper):
    x, found = np.r_[np.linspace(lower, upper, 99), np.clip([-1, 1], lower, upper)], box(lower, upper)
    band = clip_band(np.array([-1.0]), np.array([1.0]), found)
    miss = np.abs(np.clip(x, -1, 1) - band.slope * x - band.offset)
    assert 0.999 * band.error - 1e-9 <= miss.max() <= band.error
    assert np.ravel(band.bounds).tolist() == np.clip([lower, upper], -1, 1).tolist()


@pytest.mark.parametrize("within", [(-9, 9), (0.9, 1.02)])
def test_a_constant_that_is_pinned_anew_describes_the_same_states(within):
    """The symbols are q, p and p q, then a ball of three, and then four more."""
    rng, monomials, symbols = np.random.default_rng(0), Monomials(2, ((0, 1),)), Symbols(3, 3)
    generators = 0.02 * rng.normal(size=(3, 10))
    generators[:, :3] = [[1, 0.5, 0.3], [0.2, -1, 0.4], [0, 0.1, 0]]
    generators[2, 3:] /= 8
    centre, error = np.array([0.5, 0, 1]), np.full(3, 1e-3)
    state = symbols.form(centre[None], generators[None], error[None])
    found = repinned(state, 2, 1, box(*within), symbols, monomials)
    (q, p), ball = shares(rng, 2, 900), rng.normal(size=(900, 3))
    drawn = np.c_[q, p, p * q, ball / np.linalg.norm(ball, axis=1, keepdims=True), shares(rng, 900, 4)]
    values = centre + drawn @ generators.T + error * shares(rng, 900, 3)
    values, q = (part[(values[:, 2] >= within[0]) & (values[:, 2] <= within[1])] for part in (values, q))
    low, high = np.clip([state.bounds.lower[0, 2], state.bounds.upper[0, 2]], *within)
    now = (2 * values[:, 2] - low - high) / (high - low)
    assert_holds(found, values, np.c_[q, now, now * q], 3)
    assert np.abs(found.generators[0, 2, 3:]).sum() < 1e-9 and found.generators[0, 2, 1] == pytest.approx(
        (high - low) / 2
    )


EQUATIONS = ["k*u - a*b - 0.5*sin(a - b)", "u*(a - b) - b/(2 + a*a)"]


def solved(x, span, u, k):
    def field(x, _):
        a, b = x.reshape(2, -1)
        return np.r_[k * u - a * b - 0.5 * np.sin(a - b), u * (a - b) - b / (2 + a * a)]

    return odeint(field, x.T.ravel(), [0, span], rtol=1e-11, atol=1e-12)[-1].reshape(2, -1).T


@pytest.mark.parametrize(("latency", "parts"), [(0, 1), (0, 3), (0.04, 2)])
def test_the_flow_on_octagons_holds_the_solutions_with_less_remainder(latency, parts):
    """The strays of the two states and the input are far from a box."""
    system = {"equations": EQUATIONS, "constants": {"k": [0.5, 1.5]}, "latency": latency, "sampling_time": 0.1}
    names = {"state": {"names": ["a", "b"]}, "input": {"names": ["u"]}}
    plant = WrittenPlant({"system": system | {"time": "continuous", "discretization": "zoh"}} | names)
    rng, pinned = np.random.default_rng(parts), 1 + 2 * TIMES
    centre, generators = np.array([0.6, 0.3, 0.5, 1, 0.45, 1]), np.zeros((6, pinned + 3))
    generators[:, 0] = [0.02, 0.01, 0, 0.05, 0, 0.05]
    generators[:, pinned:] = [[0.2, 0.02, 0], [0.18, -0.02, 0], [-0.2, 0, 0.05], [0] * 3, [-0.2, 0, 0.05], [0] * 3]
    drawn = shares(rng, 90, pinned + 3)
    ends = []
    for own, arrival in zip(np.split(centre + drawn @ generators.T, 3), (0, latency / 2, latency)):
        ends.append(solved(solved(own[:, :2], arrival, *own[:, 4:].T), 0.1 - arrival, *own[:, 2:4].T))
    rests = []
    for tight in (True, False):
        symbols = Monomials(1)
        symbols.renew(3)
        v, flow = symbols.form(centre[None], generators[None], np.zeros((1, 6))), Flow(plant, parts, symbols)
        if tight:
            flow.octagons = Octagons(plant.field, 3, symbols)
            flow.octagons.renew(np.full((1, flow.octagons.size * flow.spots), np.inf), True)
        end = flow.step(v[:2], v[2:4], v[4:] if latency else None)
        assert_holds(end.blurred(np.full((1, 2), 1e-9)), np.vstack(ends), drawn)
        assert not tight or len(flow.octagons.strays) == flow.spots
        rests.append((np.abs(end.generators[0, :, pinned + 3 :]).sum(1) + end.error[0]).sum())
    assert rests[0] < 0.75 * rests[1]
