"""Certifying a network trained anywhere, and exporting a result again."""

from concurrent.futures import Executor
from dataclasses import replace
from pathlib import Path
from typing import Any

from msgspec import structs

from polyjax._api.driver import Request, drive
from polyjax._api.finish import finished, save
from polyjax._api.kinds import CERTIFY, SYNTHESIZE
from polyjax._api.polytopic import as_shipped
from polyjax._api.result import Result
from polyjax._certificate.codec import network_of, problem_of
from polyjax._certificate.schema import Record, Round
from polyjax._certify.claims.listed import listed_again
from polyjax._deadline import NEVER, Deadline
from polyjax._deliver.bundle import Bundle, open_history, open_record
from polyjax._design.advice import IN_DOUBLE
from polyjax._design.given import certify_again
from polyjax._design.shield.run import shield_again
from polyjax._errors import InputError, NoSetError, UndecidedError
from polyjax._parallel import workers_for
from polyjax._problem import values
from polyjax._problem.problem import Problem, overridden, spec_of
from polyjax._problem.spec import read_spec
from polyjax._types import Table
from polyjax._verify import assumptions_2

_DESIGNED_AGAIN = "The earlier law could not be proved in float32, so this is another one, designed for that type."


def certify(
    problem: Problem, network: Any, *, lipschitz: bool = False, level: float = 1.0, executor: Executor | None = None
) -> Result:
    """Certify a network: a file, pairs `(W, b)`, named arrays, a law, or a JAX function or module.

    With `lipschitz`, the certificate also encloses the Lipschitz constants on the set times `level`.
    The pieces of the work run on `executor`, if one is given.

    >>> import polyjax
    >>> problem = polyjax.load_problem("configs/unstable_pair.toml", {"certificate.kind": "closed-loop"})
    >>> polyjax.certify(problem, [([[0.0, 0.0]], [0.0])]).status
    'failed'
    """
    deadline = Deadline.after(spec_of(problem).options.certifier.time_limit)
    return Result(certified(problem, network, lipschitz, level, executor, deadline))


def certified(
    problem: Problem, source: Any, lipschitz: bool, level: float, executor: Executor | None, deadline: Deadline
) -> Bundle:
    if not 0 < values.number("level", level) <= 1:
        raise InputError(f"level: must be above 0 and at most 1, got {level}")
    operations = ("certify", "lipschitz") if lipschitz else ("certify",)
    request = Request(source, executor, lipschitz_level=level if lipschitz else None, operations=operations)
    return drive(CERTIFY, problem, request, deadline)


def exported(folder: Path, dtype: str | None, prefix: str | None, out: Path) -> Bundle:
    earlier = open_record(folder)
    if earlier.status != "certified":
        raise InputError(f"{folder}: its status is '{earlier.status}'; only a certified law is exported")
    changes = {f"export.{key}": value for key, value in (("dtype", dtype), ("prefix", prefix)) if value is not None}
    history = open_history(folder)
    bundle = _certified_again(earlier, history, changes)
    ships = bundle.record.status == "certified" and bundle.record.deployed
    # Only a run leaves any of these, so the law is not the user's own.
    if not ships and dtype == "float32" and (history or earlier.observer or earlier.program):
        bundle = _designed_again(earlier, changes) or bundle
    if bundle.record.status == "certified":
        if not bundle.record.deployed:
            raise InputError(f"export.dtype: nothing was written: {bundle.record.not_exported['controller.c']}")
        save(bundle, out, NEVER)
    return bundle


def _certified_again(earlier: Record, history: list[Round], changes: Table) -> Bundle:
    if earlier.program:
        return Bundle(listed_again(earlier, changes, NEVER), None).checked()
    model, options = problem_of(earlier, {**changes, "certifier.scheduler": None})
    deadline = Deadline.after(options.certifier.time_limit)
    network = network_of(earlier)
    shipped = as_shipped(network, options)
    again = shield_again if earlier.shield else certify_again
    with workers_for(options.certifier) as workers:
        issued = again(earlier, model, options, shipped, workers, deadline)
    stale = (*issued.record.notes, *assumptions_2(earlier.problem), IN_DOUBLE if "export.dtype" in changes else None)
    remarks = [note for note in earlier.notes if note not in stale]
    return finished(issued, model, remarks, deadline, history, None if shipped is network else network)


def _designed_again(earlier: Record, changes: Table) -> Bundle | None:
    """A law that was designed for double may have no room for more rounding, where a fresh run leaves it."""
    spec = read_spec(overridden(earlier.problem, {**changes, "certifier.scheduler": None}))
    design = SYNTHESIZE.get(earlier.kind)
    try:
        bundle = design and design(spec, Request(), Deadline.after(spec.options.certifier.time_limit))
    except (NoSetError, UndecidedError):
        return None
    if not bundle or bundle.record.status != "certified":
        return None
    notes = [*bundle.record.notes, _DESIGNED_AGAIN]
    return replace(bundle, record=structs.replace(bundle.record, notes=notes))
