"""The whole run."""

import os
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from polyjax._api.driver import Request, drive
from polyjax._api.finish import save
from polyjax._api.kinds import SYNTHESIZE
from polyjax._api.result import Result
from polyjax._certificate.codec import plain
from polyjax._certificate.schema import Round
from polyjax._deadline import Deadline
from polyjax._deliver import checkpoint
from polyjax._deliver.bundle import Bundle
from polyjax._errors import InputError
from polyjax._problem.problem import Problem, spec_of


def synthesize(
    problem: Problem,
    *,
    init: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[dict[str, Any]], None] | None = None,
    executor: Executor | None = None,
) -> Result:
    """Find a law and its set, train it on the certifier's counterexamples, and certify it.

    If the problem names no `certificate.kind` and the usual one finds no law, kind "scheduled" is tried.
    `init` is a network to repair, in any form that `certify` takes. With `out`, a checkpoint is written
    there each round, and the result at the end; `resume` continues from that checkpoint. `progress`
    receives each round's entry of `result.history`. If the budget runs out, the result holds the best
    certified law so far, or else the best network, with a status other than "certified".
    """
    deadline = Deadline.after(spec_of(problem).options.certifier.time_limit)
    report = (lambda entry: progress(plain(entry))) if progress else None
    return Result(run(problem, init, None if out is None else Path(out), resume, report, executor, deadline)[0])


def run(
    problem: Problem,
    init: Any,
    folder: Path | None,
    resume: bool,
    progress: Callable[[Round], None] | None,
    executor: Executor | None,
    deadline: Deadline,
) -> tuple[Bundle, Path | None]:
    """`synthesize`, which also says where the result went."""
    if resume and folder is None:
        raise InputError("resume: needs the folder `out` that holds the checkpoint")
    operations = ("run",) if init is None else ("run", "init")
    bundle = drive(SYNTHESIZE, problem, Request(init, executor, folder, resume, progress, None, operations), deadline)
    if folder is None:
        return bundle, None
    written = save(bundle, folder, deadline)
    if bundle.record.status == "certified":
        (folder / checkpoint.NAME).unlink(missing_ok=True)
    return bundle, written
