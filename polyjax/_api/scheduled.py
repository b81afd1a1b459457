"""Kind scheduled has several laws, each with its proof. They are tried in order, and the first with a proof is kept."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._invariant.design import comes_first, comes_last, design_invariant
from polyjax._motion.design import design_motion, moves
from polyjax._problem.spec import Spec
from polyjax._schedule.design import SLOWER, design_scheduled


class Law(NamedTuple):
    """`design` gives a certified record, or raises UndecidedError. It has `share` of the time, unless it comes last."""

    design: Callable[[Spec, Deadline], Record]
    suits: Callable[[Spec], bool]
    share: float


LAWS = (
    Law(design_motion, moves, 0.5),
    Law(partial(design_invariant, strict=True), comes_first, 0.3),
    Law(design_scheduled, lambda _: True, 0.7),
    Law(design_invariant, comes_last, 0.7),
    Law(partial(design_scheduled, aims=SLOWER), lambda _: True, 1.0),
)


def design_some_law(spec: Spec, deadline: Deadline) -> Record:
    """A law that comes before the one with a proof would have served better, so the notes say why it failed."""
    laws = [law for law in LAWS if law.suits(spec)]
    errors = list[UndecidedError]()
    for law in laws:
        try:
            record = law.design(spec, deadline if law is laws[-1] else deadline.apart(law.share))
        except UndecidedError as error:
            errors.append(error)
        else:
            record.notes += [f"{_capitalised(str(error))}." for error in errors]
            return record
        if not deadline.remaining:
            break
    first, *others = dict.fromkeys(map(str, errors))
    errors[-1].args = (". ".join([first, *map(_capitalised, others)]),)
    raise errors[-1]


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
