"""Run small seeded problems with sparse matrices, and report any whose export the checker does not accept.

python scripts/random_problems.py FIRST COUNT
"""

import json
import sys
import tempfile
from typing import Any

import numpy as np

import polyjax


def tables_of(seed: int) -> dict[str, Any]:
    """Zeros in the matrices leave entries of the law unused, which is where printer and checker can disagree."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 4))
    m = int(rng.integers(1, min(n, 2) + 1))
    A = np.tril(rng.integers(0, 3, (n, n)) / 4, -1) + np.diag(rng.choice([0, 0.5, 0.8, 1], n))
    tables: dict[str, Any] = {
        "system": {"A": A.tolist(), "B": (np.eye(n, m) / 2).tolist()},
        "state": {"lower": -5, "upper": 5},
        "input": {"lower": -2, "upper": float(rng.choice([2, 3]))},
        "network": {"hidden": []},
        "certifier": {"workers": 1, "time_limit": 20},
        "export": {"report": False, "dtype": str(rng.choice(["float32", "float64"]))},
    }
    count = int(rng.integers(1, m + 1))
    features = {
        "tracking": {"C": np.eye(n)[rng.permutation(n)[:count]].tolist(), "lower": -0.5, "upper": 0.5},
        "sensor": {"C": np.eye(n)[rng.integers(n) :].tolist(), "noise": float(rng.choice([0, 0.01]))},
        "output": {"C": [[1] * n], "D": [[float(rng.choice([0, 1]))] * m], "lower": -9, "upper": 9},
        "start": {"lower": -0.2, "upper": 0.2},
        "disturbance": {"E": np.eye(n, 1).tolist(), "lower": -0.02, "upper": 0.02, "measured": [rng.random() < 0.3]},
        "certificate": {"kind": "shield"},
    }
    tables |= {name: table for name, table in features.items() if rng.random() < 0.45}
    if "certificate" in tables:
        tables["shield"] = {"converge": rng.random() < 0.5}
    if rng.random() < 0.25:
        tables["input"]["rate"] = 1
    if rng.random() < 0.15:
        tables["system"]["delay"] = int(rng.integers(1, 3))
    return tables


def outcome(tables: dict[str, Any]) -> str:
    try:
        result = polyjax.synthesize(polyjax.Problem(**tables))
    except polyjax.PolyjaxError as error:
        return f"refused: {error}"
    if result.status != "certified":
        reason = result.certificate.reason
        return f"{'FAULT' if 'fault of polyjax' in reason else result.status}: {reason}"
    with tempfile.TemporaryDirectory() as folder:
        verdict = polyjax.verify(result.save(folder))
    return "verified" if verdict else f"FAULT: {verdict.message}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        found = outcome(tables := tables_of(seed))
        print(seed, found[:200], json.dumps(tables) if found.startswith("FAULT") else "", flush=True)
