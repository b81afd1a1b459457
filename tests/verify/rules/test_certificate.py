"""False claims are rejected, however slightly false."""

import numpy as np
import pytest
from support import edit

import polyjax


def test_the_rate_is_decided_to_the_last_digits(sealed):
    true = polyjax.load(sealed, backend="numpy").certificate.closed_loop.lower
    assert edit(sealed, lambda content: content.update(rate=0.99))
    assert edit(sealed, lambda content: content.update(rate=true * (1 + 1e-11)))
    assert (
        "the claim fails at the state" in edit(sealed, lambda content: content.update(rate=true * (1 - 1e-11))).message
    )


def test_an_edited_weight(sealed):
    def change(content):
        content["weights"]["b2"][0] = 1e-300
        np.savez(sealed / "network.npz", **content["weights"])

    assert "the claim fails at the state [0.0, 0.0]" in edit(sealed, change, without_code=True).message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["set"].update(F=(np.array(c["set"]["F"]) / (1 + 1e-9)).tolist()), "leaves the state limits"),
        (lambda c: c["set"].update(F=[[0.1, 0], [-0.1, 0]]), "unbounded"),
        (lambda c: c["set"].update(F=[[0.1, 0], [-0.1, 0], [0, 0.1]]), "unbounded"),
        (lambda c: c["problem"]["input"].update(enforce="prove", upper=[0.5]), "the claim fails"),
        (lambda c: c["problem"]["system"].update(A_radius=[[1, 1], [1, 1]]), "keys that this checker does not know"),
        (lambda c: c.update(sharper=[{"rate": 0.9, "radius": 0.5}]), "the claim fails"),
        (lambda c: c.update(rate=1.0), "a claim needs"),
        (lambda c: c.update(rate=float("nan")), "malformed"),
        (lambda c: c.update(status="failed"), "claims nothing"),
        (lambda c: c["weights"].pop("b1"), "does not hold the certified weights"),
    ],
)
def test_false_certificates(sealed, change, message):
    verdict = edit(sealed, change, without_code=True)
    assert not verdict and message in verdict.message


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c["deployed"].update(rate=c["rate"]), "does not cover the rounding error"),
        (lambda c: c["deployed"].update(input_error=[0.0]), "does not cover the rounding error"),
        (lambda c: c["deployed"].update(reach=[5.0, 5.0]), "assumes too small a set"),
        (lambda c: c["deployed"].update(dtype="float32"), "not float32 numbers"),
        (lambda c: c["problem"]["input"].update(upper=[1.5]), "written for another claim"),
    ],
)
def test_false_deployed_claims(sealed, change, message):
    assert message in edit(sealed, change).message
