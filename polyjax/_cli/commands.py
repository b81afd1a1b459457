"""What each command does. Each returns its exit status, its JSON and its text."""

import sys
import tomllib
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polyjax
from polyjax._cli.main import DONE, FAILS, UNDECIDED
from polyjax._deadline import Deadline
from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.files import example_paths, read_states
from polyjax._problem.problem import spec_of

if TYPE_CHECKING:
    from polyjax._certificate.schema import Round
    from polyjax._deliver.bundle import Bundle

Outcome = tuple[int, dict[str, Any], str]


def _problem(options: Namespace) -> "polyjax.Problem":
    overrides = {}
    for override in options.overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not key:
            raise InputError(f"-o {override}: expected KEY=VALUE")
        try:
            overrides[key] = tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:  # a bare word, or a number such as .5
            overrides[key] = float(text) if text.replace(".", "", 1).isdecimal() else text
    return polyjax.load_problem(options.problem, overrides)


def _outcome(bundle: "Bundle", folder: Path | None) -> Outcome:
    from polyjax._api.result import Result

    result = Result(bundle)
    status = {"certified": DONE, "failed": FAILS, "unknown": UNDECIDED}[result.status]
    if folder is not None and folder.name == "uncertified":
        print(f"polyjax: the earlier certified result is kept; this one is in {folder}", file=sys.stderr)
    if folder is not None and result.certificate.problem.export.report and not (folder / "report.html").exists():
        print("polyjax: certifier.time_limit left no time for report.html", file=sys.stderr)
    return status, result.certificate.to_dict(), result.summary() + f"\nWritten to {folder}." * (folder is not None)


def _deadline(problem: "polyjax.Problem", options: Namespace) -> Deadline:
    return Deadline(options.began + spec_of(problem).options.certifier.time_limit)


def run_command(options: Namespace) -> Outcome:
    problem = _problem(options)
    from polyjax._api.synthesize import run

    def progress(entry: "Round") -> None:
        size = "+".join(map(str, entry.hidden)) or "0"
        allowed = f" allowed {entry.threshold:<10.5g}" if entry.threshold else ""
        print(
            f"round {entry.round:>2}  {entry.measure} {entry.value:<10.5g}{allowed}"
            f" neurons {size:<7} {entry.seconds:6.1f} s" + "  passes" * entry.passed,
            file=sys.stderr,
            flush=True,
        )

    return _outcome(
        *run(problem, options.init, Path(options.out), options.resume, progress, None, _deadline(problem, options))
    )


def certify_command(options: Namespace) -> Outcome:
    problem = _problem(options)
    from polyjax._api.certify import certified
    from polyjax._deliver.folder import prepare
    from polyjax._study.finish import save

    if options.out:
        prepare(Path(options.out))
    deadline = _deadline(problem, options)
    bundle = certified(problem, options.network, options.lipschitz, options.level, None, deadline)
    return _outcome(bundle, save(bundle, Path(options.out), deadline) if options.out else None)


def export_command(options: Namespace) -> Outcome:
    from polyjax._api.certify import exported

    out = Path(options.out or options.folder)
    bundle = exported(Path(options.folder), options.dtype, options.prefix, out)
    return _outcome(bundle, out if bundle.record.status == "certified" else None)


def verify_command(options: Namespace) -> Outcome:
    verdict = polyjax.verify(options.folder)
    status = "verified" if verdict else "rejected"
    content = {"status": status, "verified": verdict.verified, "reason": verdict.message}
    return DONE if verdict else FAILS, content, f"{status.capitalize()}: {verdict.message}."


def set_command(options: Namespace) -> Outcome:
    found = polyjax.contractive_set(_problem(options))
    content = {"F": found.F.tolist(), "contraction": found.contraction, "method": found.method, "volume": found.volume}
    rows = "".join(f"  {row},\n" for row in found.F.tolist())
    head = f"# {len(found.F)} facets, volume {found.volume:.6g}, method: {found.method}"
    return DONE, content, f"{head}\n[set]\ncontraction = {found.contraction}\nF = [\n{rows}]"


def simulate_command(options: Namespace) -> Outcome:
    from polyjax._study.summary import study_table

    starts = options.starts if options.starts in ("uniform", "boundary") else read_states(Path(options.starts))
    settings = {
        name: getattr(options, name) for name in ("runs", "steps", "uncertainty", "controllers", "dtype", "seed")
    }
    study = polyjax.simulate(options.folder, starts=starts, **settings)
    return DONE, study, study_table(study)


def example_command(options: Namespace) -> Outcome:
    texts = {name: path.read_text(encoding="utf-8") for name, path in example_paths().items()}
    if options.name is None:
        titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
        return DONE, {"examples": titles}, "\n".join(f"{name:<20} {title}" for name, title in titles.items())
    name = values.choice("example", options.name, texts)
    return DONE, {"name": name, "text": texts[name]}, texts[name].rstrip("\n")
