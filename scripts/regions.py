"""Measure kind region on the plants of docs/region.md.

    python scripts/regions.py [--out FOLDER] [NAME ...]

It prints that page's table. Times are processor seconds, of one run and of one `verify`.
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path

import polyjax

CONFIGS = Path(__file__).parents[1] / "configs"
PLANTS = (
    *("pendulum_small", "pendulum_large", "path_small", "path_large"),
    *("pendulum_loose", "pendulum_wide", "path_wide", "pendulum_lag"),
)


def code_bytes(folder: Path) -> int:
    """Code and constants, from the host's compiler at -Os."""
    with tempfile.TemporaryDirectory() as scratch:
        built = Path(scratch, "controller.o")
        subprocess.run(["cc", "-Os", "-c", folder / "controller.c", "-o", built], check=True)
        sizes = subprocess.run(["size", built], check=True, capture_output=True, text=True).stdout
    return int(sizes.splitlines()[1].split()[3])


def row(name: str, folder: Path) -> list[str]:
    problem = polyjax.load_problem(CONFIGS / f"{name}.toml", {"certificate.kind": "region"})
    began = time.process_time()
    result = polyjax.synthesize(problem)
    result.save(folder)
    saved = time.process_time()
    certificate = result.certificate.to_dict()
    if result.status != "certified":
        return [name, certificate["reason"]]
    verdict = polyjax.verify(folder)
    checked = time.process_time()
    assert verdict, verdict.message
    return [
        name,
        f"{certificate['set']['volume']:,.2f}",
        f"{sum(map(bool, certificate['proof']['cubes']['steps'])):,}",
        f"{certificate['settling']['steps']:,}",
        f"{code_bytes(folder):,}",
        f"{saved - began:.0f}",
        f"{checked - saved:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", default=PLANTS)
    parser.add_argument("--out", type=Path, help="keep the results in this folder")
    arguments = parser.parse_args()
    print("| Plant | Area | Boxes | Steps to arrive | Bytes | Run (s) | `verify` (s) |\n" + "|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names:
            print(f"| {' | '.join(row(name, (arguments.out or Path(scratch)) / name))} |", flush=True)


if __name__ == "__main__":
    main()
