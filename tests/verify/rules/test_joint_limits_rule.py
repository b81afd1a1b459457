"""The test of the limits that join inputs, against exact arithmetic, and the rule for the code that has it."""

import numpy as np
import pytest
from rules import changed, released
from support import ROOT

from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.joint_limits import joint_limits
from polyjax._verify import Rejected, check_certificate, check_files
from polyjax._verify.rules.case import Case
from polyjax._verify.rules.joint_limits import joint_input_limits

SAVED = "format_6/circle"


@pytest.mark.parametrize("size", [1e-12, 1.0, 1e25])
def test_an_input_passes_if_it_keeps_a_row_and_only_if_it_nearly_does(size):
    rng = np.random.default_rng(0)
    D, c = rng.normal(size=(1, 3)) * [1e3, 1, 1e-3], size
    certificate = changed(released(SAVED)[0], {"problem.input": {"D": D.tolist(), "c": [c], "enforce": "keep"}})
    limits = joint_limits(certificate, "float32")
    u = size * rng.normal(size=(2000, 3))
    u[:, 0] = (c - u[:, 1:] @ D[0, 1:]) / D[0, 0] * (1 + rng.normal(size=2000) * 10 ** rng.uniform(-8, -4, 2000))
    u = u.astype(np.float32)
    passes = (np.c_[u, np.abs(u)] @ limits.test.T.astype(np.float32) + limits.bias.astype(np.float32))[:, 0] <= 0
    excess = (exact(u) @ exact(D[0]) - exact(c)).astype(float) / (np.abs(u) @ np.abs(D[0]) + c)
    assert passes[excess <= 0].all() and excess[passes].max() < 2.2e-6 and 0.5 < passes.mean() < 0.95


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problem.input.operating_point": [0.8, 0.8]}, "the resting input breaks a limit"),
        ({"problem.input.norm": 1e-36}, "too small for float32"),
    ],
)
def test_it_rejects(changes, message):
    with pytest.raises(Rejected, match=message):
        joint_input_limits(Case(changed(released(SAVED)[0], changes), lambda *_: [], lambda: None))


def test_code_that_sends_the_input_before_it_is_scaled_back_is_rejected():
    files = {name: (ROOT / "tests/data" / SAVED / name).read_bytes() for name in ("controller.c", "controller.h")}
    check_files(released(SAVED)[0], files)
    files["controller.c"] = files["controller.c"].replace(b"u[1] = kept_0[1];", b"u[1] = given_0[1];")
    with pytest.raises(Rejected, match="computes something else"):
        check_files(released(SAVED)[0], files)


@pytest.mark.parametrize("kind", ["error", "closed-loop"])
def test_no_kind_lets_the_code_fall_back_on_an_input_outside_the_circle(kind):
    """The law's bias keeps the input inside on the set. A state that is not a number gives the resting input."""

    def check(resting):
        certificate = released(SAVED)[0]
        del certificate["funnel"], certificate["deployed"]["core"]
        claim = {"rate": 0.9, "radius": 1}
        certificate |= claim | {"kind": kind, "settling": None, "weights": {"W0": [[0, 0]] * 2, "b0": [-0.125] * 2}}
        certificate["deployed"] |= claim | {"rests_on": {"rate": 0.8, "radius": 1}, "input_error": [1e-5] * 2}
        changes = {"problem.system.A": [[[0.5, 0], [0, 0.5]]], "problem.input.operating_point": [resting] * 2}
        check_certificate(changed(certificate, changes), lambda *_: [])

    check(0.68)
    with pytest.raises(Rejected, match="the resting input breaks a limit"):
        check(0.72)
