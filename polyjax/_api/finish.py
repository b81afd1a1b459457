"""The last step of a run: the time to settle, the figures that prove nothing, the report, and the folder."""

from collections.abc import Sequence
from pathlib import Path

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import Record, Round
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.observed import behind_observer
from polyjax._certify.claims.settling import settling_of, with_settling
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._deliver.folder import write_result
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._model.observed import NominalModel
from polyjax._simulate.figures import add_figures
from polyjax._simulate.governed import loop_of
from polyjax._simulate.slowest import with_runs
from polyjax._simulate.stepping_in import stepping_in
from polyjax._simulate.witness import replay_failure
from polyjax._trusted.polytopic.settling import stages

_REPORT_SECONDS = 3.0  # about what drawing it takes
_SETTLING_SECONDS = 5.0  # about twice what the time to settle takes
_CUT_SHORT = "certifier.time_limit cut the search short."


def finished(
    issued: Issued,
    model: Model,
    remarks: Sequence[str],
    deadline: Deadline,
    history: Sequence[Round] = (),
    unrounded: Network | None = None,
) -> Bundle:
    remarks = [*remarks, *_if_cut_short(issued.record, deadline, remarks)]
    if isinstance(model, NominalModel):
        issued = behind_observer(issued, model, deadline)
    elif issued.record.status == "certified" and stages(as_table(issued.record)):
        until = deadline.at_least(_SETTLING_SECONDS)
        plain = with_runs(loop_of(issued.record, model), settling_of(issued.record, model), until)
        issued = with_settling(issued, model, plain, until)
    record = issued.record
    record.notes += remarks
    replay_failure(record, model)
    if record.shield:
        record.stepped_in = stepping_in(loop_of(record, model))
    add_figures(record, model, deadline)
    return Bundle(record, model, issued.hints, history, unrounded).checked()


def finished_listing(record: Record, deadline: Deadline) -> Bundle:
    """For a kind that has no polytopic model."""
    record.notes += _if_cut_short(record, deadline, record.notes)
    add_figures(record, None, deadline)
    return Bundle(record, None).checked()


def _if_cut_short(record: Record, deadline: Deadline, notes: Sequence[str]) -> list[str]:
    """More time changes nothing about a failure."""
    return [_CUT_SHORT] if deadline.missed and record.status != "failed" and _CUT_SHORT not in notes else []


def save(bundle: Bundle, folder: Path, deadline: Deadline) -> Path:
    """Returns where the files went."""
    files = bundle.files(folder)
    if bundle.record.problem["export"]["report"] and deadline.remaining > _REPORT_SECONDS:
        from polyjax._report.page import report

        files["report.html"] = report(bundle.sealed, bundle.model, bundle.history).encode()
    return write_result(folder, files, bundle.record.status == "certified")
