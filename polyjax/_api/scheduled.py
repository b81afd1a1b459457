"""Kind scheduled has several laws, each with its proof. They are tried in order, and the first with a proof is kept."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._invariant.design import comes_first, comes_last, design_invariant
from polyjax._motion.design import design_motion, moves
from polyjax._pid.design import design_pid, suits_a_pid
from polyjax._problem.spec import Spec
from polyjax._schedule.design import SLOWER, TooSlow, design_scheduled
from polyjax._schedule.thorough import design_thoroughly


class Law(NamedTuple):
    """`design` gives a certified record, or raises UndecidedError. It has `share` of the time, unless it comes last.

    If it fails and a later law is proved, the notes say why, unless that one is `tight` and `equal` to it.
    """

    design: Callable[..., Record]
    suits: Callable[[Spec], bool]
    share: float
    equal: bool = False  # to a tight law, in what it would have given
    tight: bool = False  # it is proved in tight leaps, meets [response], and has the memory of the quick search


def _always(_: Spec) -> bool:
    return True


LAWS = (
    Law(design_motion, moves, 0.5),
    Law(partial(design_invariant, strict=True), comes_first, 0.3, equal=True),
    Law(design_scheduled, _always, 0.7, equal=True),
    Law(design_invariant, comes_last, 0.7, equal=True),
    Law(design_pid, suits_a_pid, 0.9, equal=True, tight=True),
    Law(design_thoroughly, _always, 0.9, tight=True),
    Law(partial(design_scheduled, aims=SLOWER), _always, 1.0),
)


def design_some_law(spec: Spec, deadline: Deadline, thorough: bool = True) -> Record:
    """A problem that an earlier release certifies keeps its memory. So the tight laws follow the others."""
    laws = [law for law in LAWS if law.suits(spec) and (thorough or not law.tight)]
    errors = list[UndecidedError]()
    record: Record | None
    for law in laws:
        try:
            record = law.design(spec, deadline if law is laws[-1] else deadline.apart(law.share))
        except TooSlow as slow:
            record = _faster(laws, spec, deadline, slow.wide) or slow.record
        except UndecidedError as error:
            errors.append(error)
            record = None
        if record:
            news = [error for error, failed in zip(errors, laws) if not (failed.equal and law.tight)]
            record.notes += [f"{_capitalised(str(error))}." for error in news]
            return record
        if not deadline.remaining:
            break
    first, *others = dict.fromkeys(map(str, errors))
    errors[-1].args = (". ".join([first, *map(_capitalised, others)]),)
    raise errors[-1]


def _faster(laws: list[Law], spec: Spec, deadline: Deadline, wide: bool) -> Record | None:
    """It covers all the starts that the slow law does, which are `wide` or not. The memory's `offset` depends on them.

    Earlier releases give the thorough search's law for wide starts, or else the slow law. So that search comes first.
    """
    for law in (law for law in reversed(laws) if law.tight):
        with suppress(UndecidedError):
            return law.design(spec, deadline.apart(law.share), wide=wide or law.design is design_thoroughly)
    return None


def _capitalised(text: str) -> str:
    """A key, such as certifier.time_limit, stays as it is written."""
    return text if "." in text.partition(" ")[0] else text[:1].upper() + text[1:]
