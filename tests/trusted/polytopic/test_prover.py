"""Hints can help a proof along, and can prove nothing."""

import gzip
import json

import numpy as np
import pytest
from support import edit
from test_soundness import random_case

import polyjax


def test_missing_and_false_hints(tmp_path):
    polyjax.certify(*random_case(4)).save(tmp_path)
    path = tmp_path / "hints.json.gz"
    honest = json.loads(gzip.decompress(path.read_bytes()))
    scale, rows, multipliers = honest[-1][0]
    for hints in (
        honest[:-1],
        [*honest[:-1], honest[-1][1:]],
        [*honest[:-1], [None, *honest[-1][1:]]],
        [*honest[:-1], [[scale, rows, [3 * value for value in multipliers]], *honest[-1][1:]]],
        [*honest[:-1], [[0, [], []]] * len(honest[-1])],
        [*honest[:-1], [[-1, [], []]] * len(honest[-1])],
        [[value / 2 for value in honest[0]], *honest[1:]],
    ):
        path.write_bytes(gzip.compress(json.dumps(hints).encode()))
        assert "hint" in edit(tmp_path, lambda _: None).message
    path.write_bytes(gzip.compress(json.dumps(honest).encode()))
    assert edit(tmp_path, lambda _: None)
    path.unlink()
    assert "a hint is missing" in edit(tmp_path, lambda _: None).message


def test_sparse_plants_above_four_states_find_their_hints():
    problem = polyjax.Problem(
        system={"A": np.diag([1.1, 0.5, 0.5, 0.5, 0.5]), "B": np.eye(5, 1)},
        state={"lower": -1, "upper": 1},
        input={"lower": -1, "upper": 1},
        set={"contraction": 0.9},
        certificate={"kind": "closed-loop"},
    )
    w = np.array([[-1, 0.1, 0.05, 0, 0.02]])
    assert polyjax.certify(problem, [(np.vstack([w, -w]), None), ([[1, -1]], None)]).certificate.rate == pytest.approx(
        0.5
    )
