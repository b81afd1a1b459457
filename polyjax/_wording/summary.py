"""A result in an engineer's words: its promise, and around that the figures that prove nothing."""

from collections.abc import Iterator

from polyjax._certificate.codec import as_table
from polyjax._certificate.schema import ADVICE, Record
from polyjax._law.machines.c_file import c_source
from polyjax._model.model import Model
from polyjax._networks.weights import ASSUMED_RELU
from polyjax._trusted.formats import format_of
from polyjax._verify.figures import counted, those
from polyjax._verify.promise import Line, Promise, aligned, in_order
from polyjax._verify.statement import VERTICES_ONLY, assumptions
from polyjax._wording.cost import cost_lines
from polyjax._wording.details import details
from polyjax._wording.law import listing_lines
from polyjax._wording.region import set_lines
from polyjax._wording.response import response_lines, simulated_settling


def summary(record: Record, model: Model | None) -> list[str]:
    words = Summary(record, model)
    return aligned(words.verdict(), words.lines())


class Summary:
    """A kind whose law is a listing has no model."""

    def __init__(self, record: Record, model: Model | None) -> None:
        self.record = record
        self.model = model
        self.certificate = as_table(record)
        self.promise = Promise(self.certificate)

    def verdict(self) -> str:
        if self.record.status == "certified":
            return f"Certified. {self.promise.verdict()}"
        undecided = "" if self.record.status == "failed" else ", and undecided"
        return f"Not certified{undecided}: {self.record.reason}."

    def lines(self) -> list[Line]:
        """Within a label, they keep this order."""
        record, model, certificate = self.record, self.model, self.certificate
        before, after = set_lines(record, model) if model else ([], listing_lines(certificate))
        lines = [*before, *self._code_size(), *self.promise.lines(), *after]
        if model:
            lines += details(record, model)
        if record.status == "certified":
            lines += [*cost_lines(certificate), *simulated_settling(certificate), *response_lines(certificate)]
        return in_order([*lines, *self._notes()])

    def _code_size(self) -> Iterator[Line]:
        record = self.record
        if not record.deployed or not format_of(self.certificate).is_parsed:
            return
        size = c_source(self.certificate)[1]
        text = f"{counted(size.multiply_adds, 'multiply-add')} a step, and "
        readers = those({"governor": "tracking" in record.problem, "safety filter": record.shield})  # of the set
        if not self.model:
            text += f"{size.step_bytes + size.set_bytes:,} bytes of constants."
        elif readers:
            text += f"{size.step_bytes + size.set_bytes:,} bytes of constants, {readers} included."
        elif size.set_bytes:
            text += f"{size.step_bytes:,} bytes of constants; the test for the set adds {size.set_bytes:,}."
        else:
            text += f"{size.step_bytes:,} bytes of constants."
        yield Line("Code", text)

    def _notes(self) -> Iterator[Line]:
        record = self.record
        yield from (Line("Code", f"There is no {name}: {reason}.") for name, reason in record.not_exported.items())
        if witness := self.certificate.get("witness"):
            steps = counted(len(witness["inputs"]), "step")
            yield Line("Note", f"The certificate's witness has the states and inputs of that run, for {steps}.")
        promised = (VERTICES_ONLY, *assumptions(record.problem))
        for note in record.notes:
            if note.startswith(ASSUMED_RELU):
                yield Line("Warning", note)
            elif not note.startswith(promised):
                yield Line("Try" if note.startswith(ADVICE) else "Note", note)
