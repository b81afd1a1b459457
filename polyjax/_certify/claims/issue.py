"""From claims to a certificate. `certified` is written only after the exact check has passed."""

import importlib.metadata
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Claim, Deployed, Funnel, Record, Sampling, SetEntry, Solver, TrackingEntry
from polyjax._certify.claims.deployed import Unshippable
from polyjax._certify.claims.hints import Hints
from polyjax._certify.milp import solvers
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import advance, stage
from polyjax._trusted.numbers import Rejected
from polyjax._trusted.polytopic.law import NetworkLoop
from polyjax._trusted.polytopic.prover import Prover
from polyjax._types import Vector
from polyjax._verify import FORMAT, check_certificate, check_link

_TASKS = 16  # fixed, so that the hints do not depend on the number of workers


class NoClaim(Exception):
    """Floating point supports no claim. `status` is "failed" only with a witness that was replayed exactly."""

    def __init__(self, status: str, reason: str) -> None:
        super().__init__(reason)
        self.status = status


class Claims(NamedTuple):
    """What floating point supports, for the exact check to confirm."""

    main: Claim
    deployed: Deployed | Unshippable
    sharper: Sequence[Claim] = ()
    funnel: Funnel | None = None
    tracking: TrackingEntry | None = None


class Issued(NamedTuple):
    """A certificate, with the hints that the exact checker used."""

    record: Record
    hints: Sequence[Any] = ()


def blank(model: Model, options: Options, entry: SetEntry, network: Network) -> Record:
    """A certificate that says what it is about, and claims nothing yet."""
    return Record(
        format=FORMAT,
        status="unknown",
        kind=options.certificate.kind,
        notes=list(model.assumptions),
        sampling=Sampling(list(model.splits)) if model.splits else None,
        solver=solver_entry(options.certifier.solver, Counter()),
        polyjax=importlib.metadata.version("polyjax"),
        hidden=network.hidden,
        set=entry,
        problem={**model.tables, **options.as_tables()},
        weights={name: array.tolist() for name, array in network.as_arrays().items()},
    )


def solver_entry(asked: str, calls: Counter[str]) -> Solver:
    name = calls.most_common(1)[0][0] if calls else "highs" if asked == "auto" else asked
    return Solver(name, solvers.version(name), dict(calls))


def issue(record: Record, find: Callable[[], Claims], size: Vector, workers: Workers, deadline: Deadline) -> Issued:
    """Find the claims, which may add figures to `record`, and check them. `size` is that of the set."""

    def tick() -> None:
        deadline.check()
        advance()

    def spread(prover: Prover, links: list[Any]) -> None:
        shares = np.array_split(np.arange(len(links)), min(_TASKS, len(links))) if links else []
        tasks = [_Links(prover.loop, [links[k] for k in share], size, deadline) for share in shares]
        for answer in workers.map(_check_links, tasks, deadline):
            if isinstance(answer, str):
                raise Rejected(answer)
            hints.record += answer

    hints = Hints(size, tick)
    try:
        main, deployed, sharper, funnel, tracking = find()
        claimed = structs.replace(
            record, rate=main.rate, radius=main.radius, sharper=list(sharper), funnel=funnel, tracking=tracking
        )
        if isinstance(deployed, Unshippable):
            claimed.not_exported = dict.fromkeys(("controller.c", "network.onnx"), deployed.reason)
        else:
            claimed.deployed = deployed
        with stage("checking in exact arithmetic"):
            check_certificate(as_table(claimed), hints, tick, spread)
        return Issued(structs.replace(claimed, status="certified"), hints.record)
    except NoClaim as refusal:
        record.status, record.reason = refusal.status, str(refusal)
    except Rejected as error:
        record.reason = f"the exact check did not confirm the floating-point result: {error}"
    except UndecidedError as error:
        record.reason = str(error)
    return Issued(record)


class _Links(NamedTuple):
    loop: NetworkLoop
    links: list[Any]
    size: Vector
    deadline: Deadline


def _check_links(task: _Links) -> list[Any] | str:
    """The hints that were used, or why a link is rejected."""
    hints = Hints(task.size, task.deadline.check)
    try:
        for link in task.links:
            advance()
            check_link(Prover(task.loop, hints, task.deadline.check), *link)
    except Rejected as error:
        return str(error)
    return hints.record
