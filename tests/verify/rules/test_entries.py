"""What the code is derived from, or the promise quotes, is the very entry that the proof has read."""

import json

import numpy as np
import pytest
from support import QUIET, edit, scalar_problem

import polyjax
from polyjax._trusted.numbers import Rejected
from polyjax._verify import check_certificate


def content_of(folder):
    return json.loads((folder / "certificate.json").read_text())


@pytest.mark.parametrize("path", ["shield.models", "shield.room.ceiling", "shield.ceiling.lift", "funnel.core.F"])
def test_the_same_numbers_in_another_shape_are_rejected(guarding, path):
    certificate = entry = content_of(guarding)
    *parents, last = path.split(".")
    for key in parents:
        entry = entry[key]
    entry[last] = np.expand_dims(entry[last], 0).tolist()
    with pytest.raises(Rejected, match="does not fit the plant"):
        check_certificate(certificate, list)


@pytest.mark.parametrize("editable", ["guarding"], indirect=True)
def test_a_shield_has_no_entry_that_is_not_read(editable):
    assert "does not know" in edit(editable, lambda content: content["shield"].update(steps=3)).message


def test_an_observer_ends_only_where_that_was_checked(observing):
    certificate = content_of(observing)
    certificate["observer"]["final"] = [1e-9]
    with pytest.raises(Rejected, match="not known to end"):
        check_certificate(certificate, list)


def test_a_stray_entry_does_not_hide_an_observers_ending():
    problem = scalar_problem().replace(QUIET | {"set.contraction": None, "sensor.C": [[1]], "sensor.noise": [0.01]})
    certificate = polyjax.synthesize(problem).certificate.to_dict()
    certificate["observer"]["final"] = [1e-9]
    with pytest.raises(Rejected, match="can end farther out"):
        check_certificate(certificate | {"tracking": {"offset": []}}, list)


def test_a_shield_that_keeps_only_the_limits_promises_no_more(tmp_path):
    problem = polyjax.Problem(
        system={"A": 0.75, "B": 0.5},
        state={"lower": -2, "upper": 7},
        input={"lower": -2, "upper": 5},
        sensor={"C": [[2]], "noise": [0.01]},
        tracking={"C": [[1]], "lower": 0, "upper": 5},
        certificate={"kind": "shield"},
        shield={"converge": False},
        network={"hidden": []},
    )
    verdict = polyjax.verify(polyjax.synthesize(problem.replace(QUIET)).save(tmp_path))
    assert verdict and "with rate" not in verdict.message and "finite" not in verdict.message
    assert "not known to end" in edit(tmp_path, lambda content: content["tracking"].update(offset=[0.1])).message
