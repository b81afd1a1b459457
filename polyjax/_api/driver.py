"""The one driver of the kinds of design: which of them to try, in what order, and whose answer to keep."""

import math
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from msgspec import structs

from polyjax._certificate.schema import Round
from polyjax._deadline import Deadline
from polyjax._deliver.bundle import Bundle
from polyjax._design.box import can_be_refined
from polyjax._errors import Hopeless, InputError, InputWarning, NoSetError, PolyjaxError, UndecidedError, Unsuited
from polyjax._problem.combinations import POLYTOPIC, beyond_polytopes, takes
from polyjax._problem.options import SetOptions
from polyjax._problem.problem import Problem, spec_of
from polyjax._problem.requests import refuse_request
from polyjax._problem.spec import Spec
from polyjax._progress import stage
from polyjax._types import Table

SCHEDULED = "scheduled"
_FIRST_SHARE = 0.75  # of the time, for kind scheduled where it goes first
# Where it goes second, it is left this share of the seconds beyond the first few, up to what it usually needs.
_RESERVED_SHARE = 1 / 3
_UNSHARED_SECONDS = 60.0
_SCHEDULED_SECONDS = 120.0
_RIVAL_SECONDS = 45.0  # for a second kind, where the first has a proof and only misses [response]


@dataclass(frozen=True)
class Request:
    """What a design is given beside the problem. `network` is the one to certify or to repair, in any form."""

    network: Any = None
    executor: Executor | None = None
    folder: Path | None = None  # for checkpoints
    resume: bool = False
    progress: Callable[[Round], None] | None = None
    lipschitz_level: float | None = None
    operations: tuple[str, ...] = ()  # as `refuse_request` names them
    thorough: bool = True  # whether kind scheduled may make its thorough search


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
    def stands(self) -> bool:
        """Whether it has a proof that need not give way to one which an earlier release would have found."""
        return (
            isinstance(self.outcome, Bundle) and self.certified and not (self.outcome.record.proof or {}).get("tight")
        )

    @property
    def final(self) -> bool:
        """Whether no other kind can do better: all that was asked for is met, or no controller can meet it."""
        if not isinstance(self.outcome, Bundle):
            return isinstance(self.outcome, Hopeless)
        if self.certified:
            return self._response.get("met") is not False
        start = self.outcome.record.start
        return bool(start and start.impossible)

    @property
    def rank(self) -> tuple[bool, bool, float, bool]:
        """A proof, then a final answer, then the time to settle. Among equals, the polytopic kind has more to say."""
        settling = self._response.get("settling")
        return self.certified, self.final, -(math.inf if settling is None else settling), self.kind != SCHEDULED

    @property
    def reason(self) -> str:
        if not isinstance(self.outcome, Bundle):
            return str(self.outcome)
        if self.certified:
            return "its law misses [response], and settles no sooner"
        return self.outcome.record.reason or "it is undecided"

    @property
    def _response(self) -> Table:
        return (self.outcome.record.response or {}) if isinstance(self.outcome, Bundle) and self.certified else {}


def drive(designs: Mapping[str, Design], problem: Problem, request: Request, deadline: Deadline) -> Bundle:
    """The result of the problem's kind. Where the user named none, it is that of the kind that does best."""
    spec = spec_of(problem)
    kinds = [kind for kind in _kinds_to_try(spec, request) if kind in designs]
    if not kinds:
        raise _other_kind(spec, list(designs))
    refuse_request(spec, kinds[0], *request.operations)
    if SCHEDULED not in kinds:
        return designs[kinds[0]](_of_kind(problem, kinds[0]), request, deadline)
    attempts = list[Attempt]()
    for kind in kinds:
        share = deadline.apart(_share(kind, attempts, kind == kinds[-1], deadline))
        # Refined vertex models could take a problem from kind scheduled, which an earlier release gave it.
        refined = bool(attempts) and not attempts[0].stands
        own = replace(request, thorough=False) if attempts and attempts[0].stands else request
        attempts.append(last := _attempt(designs, problem, kind, own, share, refined=refined))
        if (last.final and last.stands == last.certified) or not deadline.remaining:
            break
    all_failed = not any(attempt.stands or (attempt.final and not attempt.certified) for attempt in attempts)
    if all_failed and kinds[0] != SCHEDULED and deadline.remaining and can_be_refined(spec, deadline):
        attempts[0] = _attempt(designs, problem, kinds[0], replace(request, resume=False), deadline)
    if any(attempt.stands for attempt in attempts) and any(one.certified and not one.stands for one in attempts):
        return _as_before(designs, problem, request, deadline, attempts)
    best = max(attempts, key=lambda attempt: attempt.rank)
    # Where no kind has a law, the reason of the one that suits the problem best comes first.
    leading = best if best.final or isinstance(best.outcome, Bundle) else attempts[0]
    remarks = [f"Kind '{other.kind}' was tried too: {other.reason}" for other in attempts if other is not leading]
    if best.certified:
        return _with_notes(best, [f"The kind is '{best.kind}'. {remark}." for remark in remarks])
    if best.final:
        return _with_reason(best, [best.reason])
    return _with_reason(
        best, [leading.reason, *remarks, *_if_constants_stood_still(designs, problem, request, deadline)]
    )


def _as_before(
    designs: Mapping[str, Design], problem: Problem, request: Request, deadline: Deadline, attempts: list[Attempt]
) -> Bundle:
    """Both the thorough search and a polytopic kind have a proof. The problem keeps the kind that it always had."""
    thorough, other = sorted(attempts, key=lambda attempt: attempt.stands)
    if not other.final:  # a slow scheduled law may outrank it
        share = deadline.apart(_FIRST_SHARE)
        slow = _attempt(designs, problem, SCHEDULED, replace(request, thorough=False), share)
        if slow.rank > other.rank:
            return _with_notes(thorough, [])
    better = [f"With certificate.kind = '{SCHEDULED}', a law is proved that meets [response]."]
    return _with_notes(other, better if thorough.final and not other.final else [])


def polytopic_spec(problem: Problem, operation: str) -> Spec:
    """For an operation that needs a polytopic model."""
    spec = spec_of(problem)
    for kind in _kinds_to_try(spec, Request()):
        if kind in POLYTOPIC:
            refuse_request(spec, kind, operation)
            return _of_kind(problem, kind)
    raise _other_kind(spec, list(POLYTOPIC))


def _kinds_to_try(spec: Spec, request: Request) -> list[str]:
    """A problem that an earlier release certifies keeps its kind. None of those has a [response]."""
    own = spec.options.certificate.kind
    if spec.kind_given or spec.needs_scheduling or own not in (*POLYTOPIC, SCHEDULED):
        return [own]
    polytopic = "funnel" if own == SCHEDULED else own
    if _asks_for_a_set_or_network(spec, request):
        return [polytopic]
    if own == SCHEDULED or (spec.response and (spec.tracking or spec.start is not None)):
        return [SCHEDULED, polytopic]
    return [polytopic, SCHEDULED]


def _asks_for_a_set_or_network(spec: Spec, request: Request) -> bool:
    """Kind scheduled has neither, so it could not honour what is asked of them."""
    options = spec.options
    asked = (
        request.network,
        options.network.hidden,
        options.set.F,
        options.set.contraction,
        options.certificate.rate,
        options.certificate.radius,
    )
    return options.set.method != SetOptions().method or any(value is not None for value in asked)


def _other_kind(spec: Spec, known: list[str]) -> InputError:
    if not spec.kind_given and (obstacle := beyond_polytopes(spec)):
        if takes(spec, "funnel"):
            return InputError(f"{obstacle.key}: leads to kind 'scheduled', which only `run` takes; name kind 'funnel'")
        return InputError(obstacle.message("funnel", "; only `run`, with kind 'scheduled', takes this problem"))
    kind = spec.options.certificate.kind
    return InputError(f"certificate.kind: is '{kind}', and this operation takes only {', '.join(map(repr, known))}")


def _of_kind(problem: Problem, kind: str, changes: Table | None = None) -> Spec:
    """The problem is read again, since its defaults and refusals depend on the kind."""
    if not changes and spec_of(problem).options.certificate.kind == kind:
        return spec_of(problem)
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # the user has seen them
        return spec_of(problem.replace({"certificate.kind": kind, **(changes or {})}))


def _share(kind: str, before: list[Attempt], last: bool, deadline: Deadline) -> float:
    """Of the time that is left."""
    seconds = max(deadline.remaining, _UNSHARED_SECONDS)
    if any(attempt.stands for attempt in before):
        return _RIVAL_SECONDS / max(deadline.remaining, _RIVAL_SECONDS)
    if last:
        return 1.0
    if kind == SCHEDULED:
        return _FIRST_SHARE
    return 1 - min(_RESERVED_SHARE * (seconds - _UNSHARED_SECONDS), _SCHEDULED_SECONDS) / seconds


def _attempt(
    designs: Mapping[str, Design],
    problem: Problem,
    kind: str,
    request: Request,
    deadline: Deadline,
    changes: Table | None = None,
    refined: bool = True,
) -> Attempt:
    """Bad input ends the run, unless only this kind refuses it. What kind scheduled refuses, another may take."""
    try:
        spec = replace(_of_kind(problem, kind, changes), refined=refined)
    except InputError as error:
        return Attempt(kind, error)
    refusal = InputError if kind == SCHEDULED else Unsuited
    try:
        return Attempt(kind, designs[kind](spec, request, deadline))
    except (refusal, NoSetError, UndecidedError) as error:
        return Attempt(kind, error)


def _if_constants_stood_still(
    designs: Mapping[str, Design], problem: Problem, request: Request, deadline: Deadline
) -> list[str]:
    """`rate = 0` is suggested only after a run with it has certified."""
    system = spec_of(problem).system
    jumping = [one for one in system.constants if not (one.is_fixed or one.measured) and one.rate is None]
    names = [one.name for one in jumping]
    changes: dict[str, Any] = {
        f"system.constants.{one.name}": {"lower": one.lower, "upper": one.upper, "rate": 0} for one in jumping
    }
    listed = [one for one in system.parameters if one.listed]
    if any(one.rate is None and not one.measured for one in listed):
        names.append("each of system.parameters that has no rate and is not measured")
        changes["system.parameters"] = [{"rate": "inf" if one.measured else 0, **one.as_table(True)} for one in listed]
    if not changes or not deadline.remaining:
        return []
    share = deadline.apart(_SCHEDULED_SECONDS / max(deadline.remaining, _SCHEDULED_SECONDS))
    with stage("trying constants that never change"):
        attempt = _attempt(designs, problem, SCHEDULED, replace(request, folder=None, thorough=False), share, changes)
    if not attempt.certified:
        return []
    return [f"With rate = 0 for {', '.join(names)}, which says that it never changes, kind '{SCHEDULED}' certifies"]


def _with_notes(attempt: Attempt, notes: list[str]) -> Bundle:
    assert isinstance(attempt.outcome, Bundle)
    record = attempt.outcome.record
    if not notes:
        return attempt.outcome
    return replace(attempt.outcome, record=structs.replace(record, notes=[*record.notes, *notes]))


def _with_reason(attempt: Attempt, sentences: list[str]) -> Bundle:
    """The result that is not certified, or its error."""
    reason = ". ".join(sentences)
    if isinstance(attempt.outcome, Bundle):
        return replace(attempt.outcome, record=structs.replace(attempt.outcome.record, reason=reason))
    attempt.outcome.args = (reason,)
    raise attempt.outcome
