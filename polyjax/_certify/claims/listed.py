"""From a listing and its proof to a certificate. `certified` is written only after the check has passed."""

import importlib.metadata
from typing import Any

from msgspec import structs

from polyjax._certificate.codec import as_table, spec_of
from polyjax._certificate.schema import Deployed, Record, SetEntry
from polyjax._deadline import Deadline
from polyjax._errors import InputError, UndecidedError
from polyjax._problem.spec import Spec
from polyjax._progress import advance, stage
from polyjax._types import Table
from polyjax._verify import FORMAT, Rejected, check_certificate


def blank_listing(spec: Spec, **entries: Any) -> Record:
    """A certificate that claims nothing yet. `entries` are further fields, such as `program` and `proof`."""
    record = Record(
        format=FORMAT,
        status="unknown",
        kind=spec.options.certificate.kind,
        polyjax=importlib.metadata.version("polyjax"),
        hidden=[],
        set=SetEntry(),
        problem={**spec.model_tables(), **spec.options.as_tables()},
        weights={},
    )
    return structs.replace(record, **entries)


def listed_again(earlier: Record, changes: Table, deadline: Deadline) -> Record:
    """With other options for its export. The listing and its proof stay."""
    assert earlier.program
    dtype = earlier.program["dtype"]
    if changes.get("export.dtype", dtype) != dtype:
        raise InputError(
            f"export.dtype: a law of kind '{earlier.kind}' is designed and proved in one type, here {dtype}; set "
            "export.dtype in the problem, and run that"
        )
    export = spec_of(earlier, changes).options.as_tables()["export"]
    today = {"format": FORMAT, "polyjax": importlib.metadata.version("polyjax")}
    return issue_listing(structs.replace(earlier, problem={**earlier.problem, "export": export}, **today), deadline)


def issue_listing(record: Record, deadline: Deadline) -> Record:
    """The record as certified, if the rules of its kind accept it, or else as unknown, with the reason."""
    assert record.program

    def tick() -> None:
        deadline.check()
        advance()

    def no_hints(*_: Any) -> list[Any]:
        raise Rejected("a hint is missing")

    claimed = structs.replace(record, status="certified", reason=None, deployed=Deployed.of(record.program["dtype"]))
    try:
        with stage("checking the proof"):
            check_certificate(as_table(claimed), no_hints, tick)
    except Rejected as error:
        return record.withdrawn(f"the checker did not confirm the design: {error}")
    except UndecidedError as error:
        return record.withdrawn(str(error))
    return claimed
