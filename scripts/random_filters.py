"""Safety filters for random plants with a measured parameter: `python scripts/random_filters.py FIRST_SEED END`.

Each result is verified, and its compiled C is driven around the plant with wild wanted inputs. A broken promise raises.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import polyjax

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from filters import Rig, random_plant

OPTIONS = {"certifier.workers": 1, "certifier.time_limit": 90, "export.report": False}


def tried(seed: int, folder: Path) -> str:
    plant = random_plant(seed)
    named = ", ".join(sorted(plant.features))
    began = time.process_time()
    try:
        result = polyjax.synthesize(polyjax.Problem(**plant.tables).replace(OPTIONS), out=folder / "out")
    except polyjax.PolyjaxError as error:
        return f"[{named}] {time.process_time() - began:.0f} s: {error}"
    seconds = time.process_time() - began
    assert polyjax.verify(folder / "out")
    certificate = result.certificate.to_dict()
    rig = Rig(plant, folder / "out", folder, certificate)
    farthest = rig.trial()
    settling = certificate["settling"]
    accepted = np.mean(np.array(rig.shares[:300]) > 0)
    return (
        f"[{named}] {seconds:.0f} s: out to {farthest.round(2)}, {accepted:.0%} accepted, "
        f"within {np.round(settling['band'], 3)} after {settling['steps']} steps"
    )


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        with tempfile.TemporaryDirectory() as scratch:
            print(seed, tried(seed, Path(scratch)), flush=True)
