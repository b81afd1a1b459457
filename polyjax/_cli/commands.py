"""What each command does. Each returns its exit status, its JSON and its text."""

import ast
import contextlib
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polyjax
from polyjax._cli.outcome import DONE, FAILS, UNDECIDED, Outcome
from polyjax._cli.progress import say
from polyjax._deadline import Deadline
from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.files import example_paths, read_states
from polyjax._problem.formats import parse_toml
from polyjax._problem.matlab import NUMBER, to_float
from polyjax._problem.problem import spec_of

if TYPE_CHECKING:
    from polyjax._certificate.schema import Round
    from polyjax._deliver.bundle import Bundle


def read_problem(options: Namespace) -> "polyjax.Problem":
    overrides = {}
    for override in options.overrides:
        key, equals, text = (part.strip() for part in override.partition("="))
        if not equals or not key:
            raise InputError(f"-o {override}: expected KEY=VALUE")
        overrides[key] = _value(text)
    return polyjax.load_problem(options.problem, overrides)


def _value(text: str) -> Any:
    """TOML; or numbers that it is too strict for, such as .5 and [1., 2.]; or text, which may be a matrix or a file."""
    with contextlib.suppress(ValueError, RecursionError):
        return parse_toml(f"value = {text}")["value"]
    if NUMBER.fullmatch(text):
        return to_float(text)
    # Only with a comma between any two numbers: Python would take MATLAB's [1 -2] for a difference.
    if text.startswith("[") and all(NUMBER.fullmatch(part.strip("[] ")) for part in text.split(",")):
        with contextlib.suppress(ValueError, SyntaxError, RecursionError, MemoryError):
            return ast.literal_eval(text)
    return text


def _outcome(bundle: "Bundle", folder: Path | None) -> Outcome:
    from polyjax._api.result import Result

    result = Result(bundle)
    status = {"certified": DONE, "failed": FAILS, "unknown": UNDECIDED}[result.status]
    if folder is not None and folder.name == "uncertified":
        say(f"polyjax: the earlier certified result is kept; this one is in {folder}")
    if folder is not None and result.certificate.problem.export.report and not (folder / "report.html").exists():
        say("polyjax: certifier.time_limit left no time for report.html")
    written = "" if folder is None else f"\nWritten to {folder}."
    return Outcome(status, result.certificate.to_dict(), result.summary() + written)


def _deadline(problem: "polyjax.Problem", options: Namespace) -> Deadline:
    return Deadline(options.began + spec_of(problem).options.certifier.time_limit)


def run_command(options: Namespace) -> Outcome:
    problem = read_problem(options)
    from polyjax._api.synthesize import run

    def progress(entry: "Round") -> None:
        size = "+".join(map(str, entry.hidden)) or "0"
        allowed = f" allowed {entry.threshold:<10.5g}" if entry.threshold else ""
        passes = "  passes" if entry.passed else ""
        say(
            f"round {entry.round:>2}  {entry.measure} {entry.value:<10.5g}{allowed}"
            f" neurons {size:<7} {entry.seconds:6.1f} s{passes}"
        )

    return _outcome(
        *run(problem, options.init, Path(options.out), options.resume, progress, None, _deadline(problem, options))
    )


def certify_command(options: Namespace) -> Outcome:
    problem = read_problem(options)
    from polyjax._api.certify import certified
    from polyjax._api.finish import save
    from polyjax._deliver.folder import prepare

    if options.out:
        prepare(Path(options.out))
    deadline = _deadline(problem, options)
    bundle = certified(problem, options.network, options.lipschitz, options.level, None, deadline)
    return _outcome(bundle, save(bundle, Path(options.out), deadline) if options.out else None)


def export_command(options: Namespace) -> Outcome:
    from polyjax._api.export import wrapped

    out = Path(options.out or options.folder)
    bundle, wrappers = wrapped(Path(options.folder), options.dtype, options.prefix, out, options.fmu, options.arduino)
    outcome = _outcome(bundle, out if bundle.record.status == "certified" else None)
    return outcome._replace(text=outcome.text + "".join(f"\nWrapped as {path}." for path in wrappers))


def verify_command(options: Namespace) -> Outcome:
    verdict = polyjax.verify(options.folder)
    status = "verified" if verdict else "rejected"
    content = {"status": status, "verified": verdict.verified, "reason": verdict.message}
    return Outcome(
        DONE if verdict else FAILS, content, f"{status.capitalize()}{'.' if verdict else ':'} {verdict.message}."
    )


def set_command(options: Namespace) -> Outcome:
    found = polyjax.contractive_set(read_problem(options))
    content = {"F": found.F.tolist(), "contraction": found.contraction, "method": found.method, "volume": found.volume}
    rows = "".join(f"  {row},\n" for row in found.F.tolist())
    head = f"# {len(found.F)} facets, volume {found.volume:.6g}, method: {found.method}"
    return Outcome(DONE, content, f"{head}\n[set]\ncontraction = {found.contraction}\nF = [\n{rows}]")


def simulate_command(options: Namespace) -> Outcome:
    from polyjax._wording.table import study_table

    starts = options.starts
    if starts not in ("uniform", "boundary"):
        names = polyjax.load(options.folder, backend="numpy").certificate.problem.state.get("names", ())
        starts = read_states(Path(starts), names)
    keys = ("runs", "mpc_runs", "steps", "uncertainty", "controllers", "dtype", "seed")
    settings = {key: value for key in keys if (value := getattr(options, key)) is not None}
    set_points = options.set_points and _value(options.set_points)
    study = polyjax.simulate(options.folder, starts=starts, set_points=set_points, **settings)
    return Outcome(DONE, study, study_table(study))


def example_command(options: Namespace) -> Outcome:
    texts = {name: path.read_text(encoding="utf-8") for name, path in example_paths().items()}
    if options.name is None:
        titles = {name: text.partition("\n")[0].lstrip("# ") for name, text in texts.items()}
        return Outcome(DONE, {"examples": titles}, "\n".join(f"{name:<20} {title}" for name, title in titles.items()))
    name = values.choice("example", options.name, texts)
    return Outcome(DONE, {"name": name, "text": texts[name]}, texts[name].rstrip("\n"))
