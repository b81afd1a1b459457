"""Certifying a network trained anywhere, and exporting a result again."""

from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from polyjax._api.driver import Request, drive
from polyjax._api.finish import finished, save
from polyjax._api.kinds import CERTIFY
from polyjax._api.polytopic import as_shipped
from polyjax._api.result import Result
from polyjax._certificate.codec import network_of, problem_of
from polyjax._certify.claims.listed import listed_again
from polyjax._deadline import NEVER, Deadline
from polyjax._deliver.bundle import Bundle, open_history, open_record
from polyjax._design.given import certify_again
from polyjax._design.shield.run import shield_again
from polyjax._errors import InputError
from polyjax._parallel import workers_for
from polyjax._problem import values
from polyjax._problem.problem import Problem, spec_of
from polyjax._verify.code.c_format_2 import assumptions_2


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
    spec = spec_of(problem)
    if not 0 < values.number("level", level) <= 1:
        raise InputError(f"level: must be above 0 and at most 1, got {level}")
    request = Request(source, executor, lipschitz_level=level if lipschitz else None)
    return drive(CERTIFY, spec, request, deadline)


def exported(folder: Path, dtype: str | None, prefix: str | None, out: Path) -> Bundle:
    earlier = open_record(folder)
    if earlier.status != "certified":
        raise InputError(f"{folder}: its status is '{earlier.status}'; only a certified law is exported")
    changes = {f"export.{key}": value for key, value in (("dtype", dtype), ("prefix", prefix)) if value is not None}
    if earlier.program:
        bundle = Bundle(listed_again(earlier, changes, NEVER), None).checked()
        if bundle.record.status == "certified":
            save(bundle, out, NEVER)
        return bundle
    model, options = problem_of(earlier, changes | {"certifier.scheduler": None})
    deadline, network = Deadline.after(options.certifier.time_limit), network_of(earlier)
    shipped = as_shipped(network, options)
    with workers_for(options.certifier) as workers:
        issued = (shield_again if earlier.shield else certify_again)(
            earlier, model, options, shipped, workers, deadline
        )
    remarks = [note for note in earlier.notes if note not in (*issued.record.notes, *assumptions_2(earlier.problem))]
    bundle = finished(issued, model, remarks, deadline, open_history(folder), None if shipped is network else network)
    if bundle.record.status == "certified":
        if not bundle.record.deployed:
            raise InputError(f"export.dtype: nothing was written: {bundle.record.not_exported['controller.c']}")
        save(bundle, out, NEVER)
    return bundle
