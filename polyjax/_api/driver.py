"""The one driver of the kinds of design: which of them to try, in what order, and whose answer to keep."""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from polyjax._certificate.schema import Round
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._errors import Hopeless, InputError, NoSetError, PolyjaxError, UndecidedError, Unsuited
from polyjax._problem.options import SetOptions
from polyjax._problem.spec import Spec

SCHEDULED = "scheduled"
_FIRST_SHARE = 0.75  # of the time, for kind scheduled where it goes first
# Where it goes second, it is left this share of the seconds beyond the first few, up to what it usually needs.
_RESERVED_SHARE = 1 / 3
_UNSHARED_SECONDS = 60.0
_SCHEDULED_SECONDS = 120.0


@dataclass(frozen=True)
class Request:
    """What a design is given beside the problem. `network` is the one to certify or to repair, in any form."""

    network: Any = None
    executor: Executor | None = None
    folder: Path | None = None  # for checkpoints
    resume: bool = False
    progress: Callable[[Round], None] | None = None
    lipschitz_level: float | None = None


Design = Callable[[Spec, Request, Deadline], Bundle]


@dataclass(frozen=True)
class Attempt:
    """How one kind ended: with a result, or with an error where it has no law at all."""

    kind: str
    outcome: Bundle | PolyjaxError

    @property
    def certified(self) -> bool:
        return isinstance(self.outcome, Bundle) and self.outcome.record.status == "certified"

    @property
    def settles_it(self) -> bool:
        """Whether no other kind can do better: all that was asked for is met, or no controller can meet it."""
        if not isinstance(self.outcome, Bundle):
            return isinstance(self.outcome, Hopeless)
        record = self.outcome.record
        if self.certified:
            return record.response is None or record.response.met
        return bool(record.start and record.start.impossible)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """A proof, then an answer that settles it, then the time to settle."""
        response = self.outcome.record.response if isinstance(self.outcome, Bundle) and self.certified else None
        settling = response.settling if response and response.settling is not None else float("inf")
        return self.certified, self.settles_it, -settling

    @property
    def reason(self) -> str:
        if not isinstance(self.outcome, Bundle):
            return str(self.outcome)
        if self.certified:
            return "its law settles no sooner"
        return self.outcome.record.reason or "it is undecided"


def drive(designs: Mapping[str, Design], spec: Spec, request: Request, deadline: Deadline) -> Bundle:
    """The result of the problem's kind. Where the user named none, it is that of the kind that does best."""
    own = spec.options.certificate.kind
    if own not in designs:
        known = ", ".join(map(repr, designs))
        raise InputError(f"certificate.kind: this problem is of kind '{own}', and this operation takes only {known}")
    if SCHEDULED not in designs or not _leaves_the_kind_open(spec, request):
        return designs[own](spec, request, deadline)
    # A problem that an earlier release certifies keeps its kind. None of those has a [response].
    scheduled_first = spec.response and (spec.tracking or spec.start is not None)
    kinds = [SCHEDULED, own] if scheduled_first else [own, SCHEDULED]
    attempts = list[Attempt]()
    for kind in kinds:
        share = deadline.apart(1.0 if kind == kinds[-1] else _share_of_first(kind, deadline))
        attempts.append(_attempt(designs[kind], _of_kind(spec, kind), request, share))
        if attempts[-1].settles_it or not deadline.remaining:
            break
    return _answer(attempts)


def _leaves_the_kind_open(spec: Spec, request: Request) -> bool:
    """Kind scheduled has no network and no invariant set, so it could not honour what is asked of those."""
    options = spec.options
    if spec.kind_given or options.certificate.kind == SCHEDULED or options.set.method != SetOptions().method:
        return False
    asked = (
        request.network,
        options.network.hidden,
        options.set.F,
        options.set.contraction,
        options.certificate.rate,
        options.certificate.radius,
    )
    return all(value is None for value in asked)


def _of_kind(spec: Spec, kind: str) -> Spec:
    certificate = replace(spec.options.certificate, kind=kind)
    return replace(spec, options=replace(spec.options, certificate=certificate))


def _share_of_first(kind: str, deadline: Deadline) -> float:
    if kind == SCHEDULED:
        return _FIRST_SHARE
    seconds = max(deadline.remaining, _UNSHARED_SECONDS)
    return 1 - min(_RESERVED_SHARE * (seconds - _UNSHARED_SECONDS), _SCHEDULED_SECONDS) / seconds


def _attempt(design: Design, spec: Spec, request: Request, deadline: Deadline) -> Attempt:
    """Bad input ends the run, unless only this kind refuses it. Kind scheduled is never the one to find it."""
    kind = spec.options.certificate.kind
    refusal = InputError if kind == SCHEDULED else Unsuited
    try:
        return Attempt(kind, design(spec, request, deadline))
    except (refusal, NoSetError, UndecidedError) as error:
        return Attempt(kind, error)


def _answer(attempts: list[Attempt]) -> Bundle:
    """The best attempt, which says how the others ended. Among equals, that of the problem's own kind."""
    best = max(attempts, key=lambda attempt: (attempt.rank, attempt.kind != SCHEDULED))
    others = [attempt for attempt in attempts if attempt is not best]
    also = "".join(f". Kind '{other.kind}' was tried too: {other.reason}" for other in others if not best.settles_it)
    if not isinstance(best.outcome, Bundle):
        best.outcome.args = (best.reason + also,)
        raise best.outcome
    record = best.outcome.record
    if not best.certified:
        return replace(best.outcome, record=structs.replace(record, reason=best.reason + also))
    notes = [f"The kind is '{best.kind}'. Kind '{other.kind}' was tried too: {other.reason}." for other in others]
    if not notes:
        return best.outcome
    return replace(best.outcome, record=structs.replace(record, notes=[*record.notes, *notes]))
