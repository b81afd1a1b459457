"""The most instructions that `controller_update` of a result takes on a Cortex-M4F, from its start and through a step.

python scripts/instructions.py DIR
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
from cortex import Board

import polyjax
from polyjax._certificate.codec import spec_of
from polyjax._deliver.bundle import open_record
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Scenario, rollout

STEPS = 200  # toward each end of the set points


def most_instructions(folder: Path, scratch: Path) -> int:
    """The board is given the readings of a simulated run."""
    plant = TruePlant(spec_of(open_record(folder)))
    law = RunningLaw.of(polyjax.load(folder, backend="numpy").certificate.to_dict())
    set_points = np.repeat(plant.set_points, STEPS, axis=0).astype(np.float32)
    run = rollout(law, plant, Scenario(plant.start_corners(1)[:1], 2 * STEPS, lambda step, _: set_points[step][None]))
    readings = run.given[:, 0].astype(np.float32)
    start, update = (
        Board("M4F", f"controller_{name}", [folder / "controller.c"], scratch) for name in ("start", "update")
    )
    memory, u = np.zeros(256, np.float32), plant.input_origin.astype(np.float32)
    start(memory, readings[0], u)
    counts = []
    for x, r in zip(readings, set_points):
        update(memory, x, r, u)
        counts.append(update.instructions)
    return max(counts)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(most_instructions(Path(sys.argv[1]), Path(scratch)))
