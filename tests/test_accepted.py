"""What is called certified is what `verify` accepts, and the code accepts no start that contradicts the claim."""

import numpy as np
import pytest
from support import QUIET, ROOT, compiled, edit, forged, scalar_problem

import polyjax
from polyjax._law.machines.c_pruning import pruned


def test_a_set_that_does_not_depend_on_the_set_point(tmp_path):
    problem = polyjax.Problem(
        system={"A": [[0.8, 0], [0.5, 0.5]], "B": [0.4, 0]},
        state={"lower": -5, "upper": 5},
        input={"lower": -2, "upper": 2},
        output={"C": [1, 1], "lower": -9, "upper": 9},
        tracking={"C": [0, 1], "lower": -1, "upper": 1},
        start={"lower": -0.3, "upper": 0.3},
    )
    result = polyjax.synthesize(problem.replace(QUIET))
    assert result.status == "certified" and polyjax.verify(result.save(tmp_path))


def test_a_guarantee_without_a_figure_must_be_in_the_checkers_words(tmp_path):
    tables = {"sensor.C": [[1]], "sensor.noise": 0.01, "certificate.kind": "shield", "shield.converge": False}
    problem = scalar_problem(0.5, 0.5, None).replace(tables | {"network.hidden": []})
    assert polyjax.verify(polyjax.synthesize(problem).save(tmp_path))

    def change(content):
        content["guarantee"][0] = content["guarantee"][0].replace("Guarantee.", "Guaranteed.")

    header = tmp_path / "controller.h"
    header.write_text(header.read_text().replace("Guarantee.", "Guaranteed."))
    assert "quotes no figure" in edit(tmp_path, change).message


def test_statements_that_reach_no_result_are_dropped():
    lines = ["float a[3];", "a[0] = x[0];", "a[1] = x[1];", "a[2] = -a[0];", "float b[1];", "b[0] = a[1];"]
    lines += ["const int sane = a[1] < 1;", "u[0] = x[0];", "memory->a[2] = a[2];"]
    assert pruned(lines) == ["float a[2];", "a[0] = x[0];", "a[1] = -a[0];", "u[0] = x[0];", "memory->a[2] = a[1];"]
    passed = ["float y[2];", "y[0] = x[0];", "y[1] = x[1];", "return law_level(y) <= 1;"]
    assert pruned(passed) == passed


def test_a_first_reading_off_rest_is_refused(tmp_path):
    result = polyjax.export(ROOT / "tests/data/format_3/transfer_function", out=tmp_path / "new")
    sensor = result.certificate.problem.sensor
    (rest,), (noise,) = np.array(sensor.C) @ result.certificate.problem.start.points[0], sensor.noise
    readings = rest + np.array([[0], [noise], [-noise], [1.01 * noise + 1e-4], [-1.01 * noise - 1e-4]])
    law = polyjax.load(tmp_path / "new", backend="numpy")
    assert law.start(readings).covered.tolist() == [True, True, True, False, False]
    assert compiled(tmp_path / "new", tmp_path)[0](readings, 0)[1].tolist() == [True, True, True, False, False]


@pytest.mark.parametrize("place", [" * Seal:", "#ifdef __cplusplus"])
def test_a_sentence_added_to_the_header_is_remarked_on(sealed, place):
    assert "not as polyjax writes them" not in polyjax.verify(sealed).message
    sentence = "It is safe under any load."
    added = f" * {sentence}\n" if place.startswith(" *") else f"/* {sentence} */\n"
    header = (sealed / "controller.h").read_text().replace(place, added + place, 1)
    assert "not as polyjax writes them" in forged(sealed, "controller.h", header.encode()).message
