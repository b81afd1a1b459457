"""Which kinds of design are tried, in what order, and whose answer is kept."""

from dataclasses import replace

import pytest
from msgspec import structs
from support import QUIET

import polyjax
from polyjax._api.driver import Request, drive
from polyjax._api.kinds import SYNTHESIZE
from polyjax._deadline import Deadline
from polyjax._errors import Hopeless, Unsuited
from polyjax._problem.problem import spec_of

LAG = polyjax.Problem(
    system={"equations": ["0.5*x + b*u"], "constants": {"b": [0.9, 1.1]}},
    state={"names": ["x"], "lower": -1, "upper": 1},
    input={"names": ["u"], "lower": -1, "upper": 1},
    start={"points": [[0.5]]},
).replace(QUIET)
WITH_RESPONSE = LAG.replace({"response.settling": 20})


@pytest.fixture(scope="module")
def bundle():
    return SYNTHESIZE["funnel"](spec_of(LAG), Request(), Deadline.after(60))


class Designs(dict):
    """Each kind raises its error, or gives the bundle with these fields. `tried` has the problems that they got."""

    def __init__(self, bundle, **outcomes):
        super().__init__(dict.fromkeys(outcomes, self._design))
        self.bundle, self.outcomes, self.tried = bundle, outcomes, []

    def _design(self, spec, request, deadline):
        kind = spec.options.certificate.kind
        self.tried.append(kind)
        outcome = self.outcomes[kind]
        outcome = outcome(spec) if callable(outcome) else outcome
        if isinstance(outcome, Exception):
            raise outcome
        return replace(self.bundle, record=structs.replace(self.bundle.record, kind=kind, **outcome))

    def run(self, problem):
        return drive(self, problem, Request(), Deadline.after(600)).record


@pytest.mark.parametrize(
    "refusal",
    [Unsuited("why"), polyjax.NoSetError("why"), polyjax.UndecidedError("why"), {"status": "unknown", "reason": "why"}],
)
def test_a_refusal_of_the_design_leads_on_to_kind_scheduled(bundle, refusal):
    record = Designs(bundle, funnel=refusal, scheduled={}).run(LAG)
    assert (record.status, record.kind) == ("certified", "scheduled")
    assert "Kind 'funnel' was tried too: why" in record.notes[-1]


def test_a_problem_that_certifies_keeps_its_kind(bundle):
    designs = Designs(bundle, funnel={}, scheduled={})
    assert designs.run(LAG).notes == bundle.record.notes and designs.tried == ["funnel"]


@pytest.mark.parametrize(("scheduled", "kept"), [({}, "scheduled"), (polyjax.UndecidedError("why"), "funnel")])
def test_refined_models_take_no_problem_from_kind_scheduled(bundle, scheduled, kept):
    def only_if_refined(spec):
        return {} if spec.refined else polyjax.UndecidedError("why")

    stiff = LAG.replace({"system.time": "continuous", "system.sampling_time": 2})
    designs = Designs(bundle, funnel=only_if_refined, scheduled=scheduled)
    assert (
        designs.run(stiff).kind == kept and designs.run(stiff.replace({"certificate.kind": "funnel"})).kind == "funnel"
    )


@pytest.mark.parametrize(
    ("error", "changes"),
    [
        (Hopeless("why"), {}),
        (polyjax.InputError("why"), {}),
        (polyjax.UndecidedError("why"), {"certificate.kind": "funnel"}),
        (polyjax.UndecidedError("why"), {"network.hidden": [4]}),
    ],
)
def test_no_other_kind_is_tried_in_vain_or_against_the_file(bundle, error, changes):
    designs = Designs(bundle, funnel=error, scheduled={})
    with pytest.raises(type(error), match=r"^why$"):
        designs.run(LAG.replace(changes))
    assert designs.tried == ["funnel"]


def test_rate_zero_is_suggested_only_where_it_certified(bundle):
    def only_if_still(spec):
        return {} if spec.system.constants[0].rate == 0 else polyjax.UndecidedError("second")

    for scheduled, ending in (
        (polyjax.UndecidedError("second"), "second$"),
        (only_if_still, "second. With rate = 0 for b"),
    ):
        with pytest.raises(polyjax.NoSetError, match=f"^first. Kind 'scheduled' was tried too: {ending}"):
            Designs(bundle, funnel=polyjax.NoSetError("first"), scheduled=scheduled).run(LAG)


@pytest.mark.parametrize(
    ("scheduled", "funnel", "kept", "tried"),
    [(15, 5, "scheduled", 1), (30, 15, "funnel", 2), (30, 40, "scheduled", 2), (None, 40, "funnel", 2)],
)
def test_with_a_response_kind_scheduled_goes_first_and_the_faster_law_stays(bundle, scheduled, funnel, kept, tried):
    times = {"scheduled": scheduled, "funnel": funnel}
    outcomes = {kind: {"response": {"settling": time, "met": (time or 99) <= 20}} for kind, time in times.items()}
    designs = Designs(bundle, **outcomes)
    assert designs.run(WITH_RESPONSE).kind == kept and designs.tried == ["scheduled", "funnel"][:tried]


@pytest.mark.parametrize(
    ("funnel", "slow", "kept"),
    [(None, None, "scheduled"), (15, None, "funnel"), (40, None, "funnel"), (40, 30, "scheduled"), (40, 50, "funnel")],
)
def test_the_thorough_search_takes_no_problem_from_the_kind_that_it_had(bundle, funnel, slow, kept):
    """`slow` is the time of the law that kind scheduled has without that search."""

    def outcome(time, **more):
        return {"response": {"settling": time, "met": time <= 20}, **more} if time else polyjax.UndecidedError("why")

    answers = iter([outcome(10, proof={"tight": True}), outcome(slow)])
    record = Designs(bundle, scheduled=lambda _: next(answers), funnel=outcome(funnel)).run(WITH_RESPONSE)
    assert record.kind == kept and (kept == "funnel" or record.response["met"])
    assert any("certificate.kind = 'scheduled'" in note for note in record.notes) == (kept == "funnel" and funnel > 20)


def test_without_any_law_the_reason_of_the_first_kind_leads(bundle):
    designs = Designs(bundle, scheduled=polyjax.UndecidedError("first"), funnel=polyjax.NoSetError("second"))
    with pytest.raises(polyjax.NoSetError, match=r"^first. Kind 'funnel' was tried too: second"):
        designs.run(WITH_RESPONSE)


def test_certify_names_the_key_that_no_polytopic_kind_takes():
    measured = LAG.replace({"system.constants.b": {"lower": 0.9, "upper": 1.1, "measured": True}})
    for operation in (lambda: polyjax.certify(measured, [([[0.0]], None)]), lambda: polyjax.contractive_set(measured)):
        with pytest.raises(polyjax.InputError, match=r"system\.constants.*only `run`"):
            operation()
