"""Keep a certified result as a fixture of its format: `python scripts/keep_result.py NAME DIR`.

It goes to tests/data/format_N/NAME, and a few calls of its law to expected.json there, where the tests find them.
"""

import json
import shutil
import sys
from pathlib import Path

import polyjax
from polyjax._certificate.codec import spec_of
from polyjax._deliver.bundle import open_record
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Scenario, rollout

DATA = Path(__file__).parents[1] / "tests/data"
STEPS = 4


def calls(folder: Path) -> dict[str, list]:
    """The first steps from a start, toward the highest set point. A law without memory gets one."""
    plant = TruePlant(spec_of(open_record(folder)))
    law = RunningLaw.of(polyjax.load(folder, backend="numpy").certificate.to_dict())
    start = plant.start_corners(2)[-1]
    if plant.spec.start is None:
        start = start + 0.05 * (plant.dynamics.extent[1, : len(start)] - start)
    set_point = plant.set_points[1]
    run = rollout(law, plant, Scenario(start, STEPS if law.code.memory else 1, set_point))
    found = {"x": run.given.tolist(), "u": run.u.tolist()}
    return found | {"r": set_point.tolist()} if len(set_point) else found


def keep(name: str, folder: Path) -> Path:
    if not polyjax.verify(folder):
        sys.exit(f"{folder} does not verify")
    kept = DATA / f"format_{open_record(folder).format}" / name
    if kept.exists():
        sys.exit(f"{kept} exists, and a fixture is never made again")
    listed = kept.with_name("expected.json")
    expected = (json.loads(listed.read_text()) if listed.exists() else {}) | {name: calls(folder)}
    shutil.copytree(folder, kept, ignore=shutil.ignore_patterns("report.html", "checkpoint.npz", ".*"))
    lines = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in expected.items())
    listed.write_text("{\n" + ",\n".join(lines) + "\n}\n")
    return kept


if __name__ == "__main__":
    print(keep(sys.argv[1], Path(sys.argv[2])))
