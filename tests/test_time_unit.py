"""A plant whose time is not in seconds."""

import pytest
from support import QUIET

import polyjax

LAG = polyjax.Problem(
    system={"equations": ["u - x"], "time": "continuous", "sampling_time": 0.02},
    state={"names": ["x"], "lower": -1, "upper": 1},
    input={"names": ["u"], "lower": -1, "upper": 1},
).replace(QUIET)


def test_the_words_keep_the_unit_and_the_board_counts_seconds(tmp_path):
    folder = polyjax.synthesize(LAG.replace({"system.time_unit": "min"}), out=tmp_path).save(tmp_path)
    said = polyjax.verify(folder).message
    assert "sampled every 0.02 min." in said and " min (" in said and " s (" not in said
    polyjax.export(folder, arduino=True)
    assert "Call it every 1.2 s." in " ".join((folder / "controller.h").read_text().replace("*", " ").split())
    assert "period = 1200000;" in next(folder.glob("*_arduino/examples/*/*.ino")).read_text()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"system.time_unit": "minutes"}, "min"), ({"system": {"A": 0.5, "B": 1, "time_unit": "h"}}, "needs system.samp")],
)
def test_a_unit_must_be_known_and_have_a_time(changes, message):
    with pytest.raises(polyjax.InputError, match=f"system.time_unit: .*{message}"):
        LAG.replace(changes)
