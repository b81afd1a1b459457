import itertools

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.spatial import ConvexHull
from support import brute_force_qp, vertices

from polyjax._geometry import polytope, qp
from polyjax._geometry.cells import Cells, snap
from polyjax._geometry.lp import maximize


@pytest.mark.parametrize("d", [1, 2, 4, 7])
def test_linear_programs_match_scipy(d):
    rng = np.random.default_rng(d)
    G = np.round(rng.normal(size=(30, d)))  # whole numbers make many ties
    G = np.vstack([G, G[:5] + 4e-9 * rng.normal(size=(5, d))])
    objectives, g = np.round(rng.normal(size=(40, d))), rng.integers(1, 3, (40, len(G))).astype(float)
    found = maximize(objectives, G, g, np.full(d, -5.0), np.full(d, 5.0))
    expected = [-linprog(-c, G, limits, bounds=(-5, 5)).fun for c, limits in zip(objectives, g)]
    np.testing.assert_allclose(found.bound, expected, atol=1e-7)
    assert (found.point @ G.T <= g + 1e-8).all()


@pytest.mark.parametrize("d", [1, 2, 3])
def test_least_norm_points_match_brute_force_without_licq(d):
    rng = np.random.default_rng(d)
    N = np.round(rng.normal(size=(7, d)))
    N = np.vstack([N, N[:2], -N[:1]])
    h = np.round(rng.normal(size=(60, d))) @ N.T + rng.integers(-1, 6, (60, len(N))).clip(max=1)
    basis, feasible = qp.active_rows(np, N, h, np.full(len(h), 10.0))
    expected = [brute_force_qp(np.eye(d), np.zeros(d), N, row) for row in h]
    assert feasible.tolist() == [z is not None for z in expected] and 0 < feasible.sum() < len(h)
    z = qp.solution(np, N, h[..., None], basis)[0][feasible, :, 0]
    np.testing.assert_allclose(z, [z for z in expected if z is not None], atol=1e-10)


@pytest.mark.parametrize("d", [2, 3, 4, 5])
def test_degenerate_cuts_keep_the_volume_and_add_only_vertices(d):
    rng, cells = np.random.default_rng(d), Cells.boxes(-np.ones(d), np.ones(d), 1)
    for normal in rng.integers(-1, 2, (6, d)):  # these planes run through many vertices
        values = snap(cells.x @ normal, 1e-12)
        crossed = (cells.each(np.minimum, values) < 0) & (cells.each(np.maximum, values) > 0)
        cells = Cells.join([cells.take(~crossed), *cells.take(crossed).split(values[crossed[cells.owner]])])
    hulls = [ConvexHull(cells.vertices(k)) for k in range(len(cells))]
    assert sum(hull.volume for hull in hulls) == pytest.approx(2**d)
    assert [len(hull.vertices) for hull in hulls] == cells.sizes.tolist()


def test_sectors_of_a_cross_polytope_tile_it():
    F = np.array(list(itertools.product([1.0, -1.0], repeat=4)))
    cells = polytope.sectors(F)
    assert [polytope.hull_volume(cells.vertices(k)) for k in range(16)] == pytest.approx([1 / 24] * 16)


def test_minimal_keeps_one_of_each_group_of_nearly_equal_rows():
    box = np.vstack([np.eye(2), -np.eye(2)])
    F = np.vstack([box, box, box[:1] + [0, 1e-12], [[0.5, 0.5]]]) * [1e-6, 1e5]
    assert len(polytope.minimal(F)) == 4
    np.testing.assert_allclose(np.abs(vertices(polytope.minimal(F))), np.tile([1e6, 1e-5], (4, 1)))


def test_sampled_volume_of_a_skewed_box():
    shape = np.random.default_rng(0).normal(size=(6, 6))
    assert polytope.volume(np.vstack([shape, -shape])) == pytest.approx(64 / abs(np.linalg.det(shape)), rel=0.01)
