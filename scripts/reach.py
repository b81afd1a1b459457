"""Answer each question of kind reach in a folder, and time it. `NAME.toml` is asked of `NAME.onnx`.

python scripts/reach.py FOLDER [--out RESULTS] [--only NAME ...]
"""

import argparse
import tempfile
import time
from pathlib import Path

import polyjax


def measured(question: Path, out: Path) -> str:
    """A row of the table. The times are seconds of CPU."""
    began = time.process_time()
    result = polyjax.certify(polyjax.load_problem(question), question.with_suffix(".onnx"))
    seconds = time.process_time() - began
    folder = result.save(out / question.stem)
    if result.status != "certified":
        return f"| {question.stem} | {result.status} | | | | {seconds:.1f} | | {result.certificate.reason}"
    began = time.process_time()
    verdict = polyjax.verify(folder)
    checked = f"{time.process_time() - began:.1f}" if verdict else verdict.message
    certificate = result.certificate.to_dict()
    proof = certificate["proof"]
    effort = f"{certificate['deployed']['dtype']} | {proof['splits'].count(-1)} | {proof['parts']}"
    return f"| {question.stem} | certified | {effort} | {seconds:.1f} | {checked} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--out", type=Path)
    parser.add_argument("--only", nargs="+")
    arguments = parser.parse_args()
    print("| Question | Answer | Type | Cells | Parts | `certify` | `verify` |\n|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        for question in sorted(arguments.folder.glob("*.toml")):
            if question.stem in (arguments.only or [question.stem]):
                print(measured(question, arguments.out or Path(scratch)), flush=True)


if __name__ == "__main__":
    main()
