"""Edits of a certificate with an observer that would make its claims false."""

import copy
import json

import numpy as np
import pytest
from fuzzing import fuzz_c, fuzz_onnx

from polyjax._verify import Rejected, check_observer


def changed(certificate, path, change):
    result = entry = copy.deepcopy(certificate)
    *parents, last = path.split(".")
    for key in parents:
        entry = entry[key]
    entry[last] = np.asarray(change(np.array(entry[last])) if callable(change) else change).tolist()
    return result


@pytest.mark.parametrize(
    ("path", "change", "message"),
    [
        ("problem.sensor.noise", lambda noise: 1.1 * noise, "too little room"),
        ("problem.sensor.C", lambda C: 2 * C, "too little room|not stable|not shown|malformed"),
        ("problem.disturbance.lower", lambda side: 1.02 * side, "too little room"),
        ("problem.disturbance.measured", [True, False], "too little room|farther out"),
        ("problem.system.B", lambda B: 1.05 * B, "too little room"),
        ("problem.system.delay", 0, "reshape"),
        ("problem.state.upper", lambda side: side - 0.01, "too little room"),
        ("problem.input.lower", lambda side: side + 0.01, "too little room"),
        ("problem.input.rate", lambda rate: 0.99 * rate, "rate limit leaves too little"),
        ("problem.start.upper", lambda side: side + [0, 0.01], "do not hold all of the starts"),
        ("problem.start.upper", lambda side: side + [2, 0], "too little room"),
        ("problem.tracking.upper", lambda side: side + 0.01, "does not fit"),
        ("problem.tracking.offset_free", False, "farther out"),
        ("tracking.offset", lambda offset: 0.99 * offset, "farther out"),
        ("tracking.offset", [], "does not say where"),
        ("observer.nominal.input.operating_point", lambda u: u + 1e-4, "does not rest where"),
        ("observer.assumed", np.zeros(0, int), "not shown to be stable"),
        ("observer.gain", lambda gain: -gain, "too little room"),
        ("observer.gain", lambda gain: gain * (1 + 2.0**-30), "not float32 numbers"),
        ("observer.horizon", 3, "not shown to be stable"),
        ("observer.first_box", lambda box: 2 * box, "before the first input arrives|too little room"),
        ("observer.directions", lambda W: 0 * W, "not independent"),
        ("observer.dtype", "float64", "wider type"),
        ("observer.nominal.disturbance.upper", lambda side: side / 2, "system's rounding"),
        ("observer.nominal.state.upper", lambda side: side + 0.01, "too little room|system's rounding"),
        ("observer.nominal.state.operating_point", lambda x: x + 0.1, "too little room|system's rounding"),
    ],
)
def test_a_false_claim_is_rejected(sensing, path, change, message):
    certificate = json.loads((sensing / "certificate.json").read_text())
    with pytest.raises((Rejected, ValueError), match=message):
        check_observer(changed(certificate, path, change), lambda: None)


def test_the_honest_claim_passes(sensing):
    assert check_observer(json.loads((sensing / "certificate.json").read_text()), lambda: None) is None


def test_what_the_readers_accept_is_the_law(sensing, tmp_path):
    assert len(fuzz_c(sensing, tmp_path, 0, 25)) < 25
    assert len(fuzz_onnx(sensing, 0, 25)) < 25
