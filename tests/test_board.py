"""The exported code on emulated Cortex-M cores."""

import runpy

import numpy as np
import pytest
from support import ROOT, forward, gauge, layers_of, states_in

import polyjax

pytest.importorskip("ziglang")
Board = runpy.run_path(str(ROOT / "scripts/cortex.py"))["Board"]
pytestmark = [pytest.mark.parametrize("core", ["M4F", "M0+"])]


def test_a_network_is_within_its_rounding_bound(trained, tmp_path, core):
    certificate = polyjax.load(trained, backend="numpy").certificate
    (tmp_path / "both.c").write_text(
        '#include "controller.h"\n'
        "int both(const float *x, float *u) { controller_step(x, u); return controller_in_set(x); }\n"
    )
    board = Board(core, "both", [f"-I{trained}", trained / "controller.c", tmp_path / "both.c"], tmp_path)
    x, u = states_in(certificate.set.F, 100), np.zeros(1, np.float32)
    expected = np.clip(forward(layers_of(trained / "network.npz"), x), -1, 1)
    for state, wanted in zip(x, expected):
        inside, level = board(state.astype(np.float32), u), gauge(certificate.set.F, state)
        assert abs(u[0] - wanted[0]) <= certificate.deployed.input_error[0]
        assert inside == (level < 0.9999) or 0.9999 <= level < 1 - 1e-9
    for broken in (np.nan, np.inf, -3e38):
        assert not board(np.float32([broken, 1]), u) and u[0] == 0
    assert board.size < 3000


def test_a_loop_follows_its_set_point(following, tmp_path, core):
    board = Board(core, "controller_update", [following / "controller.c"], tmp_path)
    x, u, memory = 20.0, np.zeros(1, np.float32), np.zeros(2, np.float32)
    for r in [28] * 3 + [12] * 5 + [99] + [np.nan] * 60:
        board(memory, np.float32([x]), np.float32([r]), u)
        x = 20 + 0.9 * (x - 20) + 0.5 * (float(u[0]) - 3)
        assert 10 <= x <= 30 and 0 <= u[0] <= 6
    assert x == pytest.approx(28, abs=1e-3)
