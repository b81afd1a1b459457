"""Under a disturbance in many states, the proved final distance is near the real one, and never below it."""

import json
import shutil

import numpy as np
import pytest
from scipy.optimize import linprog
from support import QUIET, gauge

import polyjax
from polyjax._certificate.schema import Wait

N, PUSH, NOISE = 5, 0.002, 0.0005
A = 0.9 * np.eye(N) + 0.2 * np.eye(N, k=1)
B, E = np.eye(N)[:, [2, 4]], np.eye(N)[:, [1]]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    problem = polyjax.Problem(
        system={"A": A, "B": [B, 1.05 * B]},
        disturbance={"E": E, "lower": -PUSH, "upper": PUSH},
        noise={"lower": -NOISE, "upper": NOISE},
        state={"lower": -1, "upper": 1},
        input={"lower": -0.2, "upper": 0.2},
    )
    folder = tmp_path_factory.mktemp("nested")
    assert polyjax.synthesize(problem.replace(QUIET), out=folder).status == "certified"
    return folder


def widths(F, radius):
    return radius * np.array([-linprog(-axis, F, np.ones(len(F)), bounds=(None, None)).fun for axis in np.eye(N)])


def test_the_final_set_is_near_what_the_worst_disturbance_reaches(folder):
    certificate = polyjax.load(folder, backend="numpy").certificate
    K, core = np.array(certificate.weights.W0), certificate.funnel.core
    pushes = np.hstack([PUSH * E, NOISE * B @ K])
    reached = sum(np.abs(np.linalg.matrix_power(A + B @ K, k) @ pushes).sum(1) for k in range(500))
    proved = widths(core.F, core.radius)
    assert polyjax.verify(folder) and (reached <= proved).all() and (proved <= 4 * reached).all()
    assert proved.max() < widths(certificate.set.F, certificate.radius).max() / 3


def test_no_path_leaves_a_link_or_the_final_set(folder):
    law, rng = polyjax.load(folder, backend="numpy"), np.random.default_rng(0)
    funnel, rays = law.certificate.funnel, rng.normal(size=(200, N))
    x = rays / gauge(law.certificate.set.F, rays)[:, None]

    def advance(x, steps):
        for _ in range(steps):
            u = law(x + NOISE * rng.choice([-1, 1], x.shape)) * rng.choice([1, 1.05], (len(x), 1))
            x = x @ A.T + u @ B.T + PUSH * np.sign(x @ E) @ E.T
        return x

    for link in funnel.links:
        x = advance(x, link["wait"]["steps"] + 1)
        assert gauge(link["F"], x).max() <= 1
    x = advance(x, int(np.log(funnel.core.radius) / np.log(funnel.core.rate)) + 1)
    assert gauge(funnel.core.F, x).max() <= funnel.core.radius


def test_a_link_that_waits_too_little_is_rejected(folder, tmp_path):
    path = shutil.copytree(folder, tmp_path / "copy") / "certificate.json"
    certificate = json.loads(path.read_text())
    certificate["funnel"]["links"][-1]["wait"]["steps"] //= 2
    path.write_text(json.dumps(certificate))
    assert "waits too few" in (verdict := polyjax.verify(path.parent)).message and not verdict


def test_an_export_keeps_the_final_set(folder, tmp_path, plain_settling, no_estimates):
    before = polyjax.load(folder, backend="numpy").certificate.funnel.core
    after = polyjax.export(shutil.copytree(folder, tmp_path / "copy"), prefix="other").certificate.funnel.core
    assert widths(after.F, after.radius) == pytest.approx(widths(before.F, before.radius), rel=0.01)


def test_links_that_fail_their_check_leave_the_plain_certificate(folder, tmp_path, monkeypatch, plain_settling):
    monkeypatch.setattr("polyjax._certify.funnel.nested.waiting", lambda loop, F, radii, _: Wait(0.5, radii[0], 999))
    result = polyjax.export(shutil.copytree(folder, tmp_path / "copy"), prefix="other")
    assert result.status == "certified" and not result.certificate.funnel.links and polyjax.verify(tmp_path / "copy")
