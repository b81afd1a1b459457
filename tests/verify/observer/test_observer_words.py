"""What is said of a law with an observer holds for the true plant."""

import json

import numpy as np
import pytest
from sensed import Bench
from support import QUIET

import polyjax
from polyjax._verify import Rejected, check_observer


def test_an_offset_that_no_reading_shows_is_not_put_down_to_noise(tmp_path):
    """A load on the probe looks like more heat, so the law is off by all of it."""
    problem = polyjax.Problem(
        system={"A": [[0.8, 0], [0.5, 0.5]], "B": [[0.4], [0]]},
        state={"lower": -5, "upper": 5, "names": ["heat", "probe"]},
        input={"lower": -2, "upper": 2},
        sensor={"C": [0, 1]},
        disturbance={"E": [[0.4, 0], [0, 0.5]], "lower": -0.3, "upper": 0.3},
        tracking={"C": [1, 0], "lower": -1, "upper": 1},
    )
    result = polyjax.synthesize(problem.replace(QUIET))
    folder, summary = result.save(tmp_path / "out"), " ".join(result.summary().split())
    (offset,) = Bench(folder, tmp_path).offsets(300, noisy=False)
    assert 0.29 < offset <= result.certificate.to_dict()["tracking"]["offset"][0]
    assert "The readings do not give heat" in summary
    assert "no offset" not in summary + (folder / "controller.h").read_text()


def test_the_nominal_rate_is_not_quoted_as_the_plants(sensing):
    verdict = polyjax.verify(sensing)
    assert verdict and "with rate" not in verdict.message
    assert "under way at the start are at their operating point" in verdict.message


def test_a_limit_on_the_input_alone_counts_during_the_delay():
    """The set points need u >= 1, and so keep a limit that the inputs under way, which are zero, break."""
    problem = polyjax.Problem(
        system={"A": 0.5, "B": 0.5, "delay": 1},
        state={"lower": -1, "upper": 9},
        input={"lower": -1, "upper": 9},
        tracking={"C": [[1]], "lower": 3, "upper": 5},
    )
    certificate = json.loads(json.dumps(polyjax.synthesize(problem.replace(QUIET)).certificate.to_dict()))
    certificate["observer"]["nominal"]["input"]["lower"] = [1.0]
    certificate["problem"]["output"] = {"C": [[0.0]], "D": [[1.0]], "lower": [0.5], "upper": [np.inf]}
    with pytest.raises(Rejected, match="before the first input arrives"):
        check_observer(certificate, lambda: None)
