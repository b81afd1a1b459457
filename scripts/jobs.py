"""Run whole jobs once, unchanged, and say which get a good answer: one that verifies and meets its [response].

python scripts/jobs.py                 # those in scripts/jobs/
python scripts/jobs.py FILE ... [--limit 600] [--out DIR] [--verbose]
"""

import argparse
import logging
import tempfile
import time
from pathlib import Path

import polyjax


def row(path: Path, limit: float, out: Path | None) -> tuple[bool, str]:
    overrides = {"certifier.time_limit": limit, "certifier.workers": 1, "export.report": False}
    began = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (out or Path(scratch)) / path.stem
        try:
            problem = polyjax.load_problem(path, overrides)
            result = polyjax.synthesize(problem, out=folder)
        except polyjax.PolyjaxError as error:
            return False, f"| {path.stem} | no answer: {error} | | | {time.process_time() - began:.0f} | | |"
        ran = time.process_time()
        certificate = result.certificate.to_dict()
        if result.status != "certified":
            return False, f"| {path.stem} | {result.status}: {certificate['reason']} | | | {ran - began:.0f} | | |"
        verified = bool(polyjax.verify(folder))
    response = certificate.get("response") or {}
    final = (certificate.get("tracking") or {}).get("offset") or (certificate.get("settling") or {}).get(
        "final_distance"
    )
    cells = [
        path.stem,
        certificate["kind"] if verified else "rejected",
        f"{response['settling']:.3g}" if response.get("settling") is not None else "never",
        f"{problem.to_dict()['response']['settling']:.3g}",
        f"{ran - began:.0f}",
        f"{time.process_time() - ran:.0f}",
        ", ".join(f"{value:.2g}" for value in final or ()),
    ]
    return verified and bool(response.get("met")), f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, default=sorted((Path(__file__).parent / "jobs").glob("*.toml")))
    parser.add_argument("--limit", type=float, default=600, help="seconds for each job")
    parser.add_argument("--out", type=Path, help="keep each result in a folder here")
    parser.add_argument("--verbose", action="store_true", help="show each attempt of kind scheduled")
    arguments = parser.parse_args()
    if arguments.verbose:
        logging.basicConfig(format="%(relativeCreated)8.0f ms  %(message)s")
        logging.getLogger("polyjax").setLevel(logging.DEBUG)
    print(
        "| Job | Kind | Settles in | Asked | Run, CPU s | Verify, CPU s | Proved offset | Good |\n" + "|---" * 8 + "|"
    )
    good = 0
    for path in arguments.files:
        met, text = row(path, arguments.limit, arguments.out)
        good += met
        print(f"{text} {'yes' if met else 'no'} |", flush=True)
    print(f"{good} of {len(arguments.files)} are good")


if __name__ == "__main__":
    main()
