"""A run of kind funnel: a certified answer early on, then a counted effort for a larger set and a cheaper law."""

import contextlib
import copy
import time
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Round, SetEntry
from polyjax._certify.claims.funnel import tightened
from polyjax._certify.claims.governed import certify_governed
from polyjax._certify.claims.issue import Issued
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.closed import MAX_HULL_STATES
from polyjax._deadline import Deadline
from polyjax._deliver.checkpoint import Checkpoint
from polyjax._design.best import Answer, BestSoFar, PricedSet
from polyjax._design.goal import Goal
from polyjax._design.imitate import imitate
from polyjax._design.journal import Journal
from polyjax._design.on_set import TRAINING_SHARE, certifier_on, first_state
from polyjax._errors import NoSetError, OutOfTime, UndecidedError
from polyjax._geometry.polytope import MAX_VERTEX_STATES
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._sets.check import checked, frame_of, inside_limits
from polyjax._sets.fit.laws import fitted_laws
from polyjax._sets.fit.task import Fitted
from polyjax._sets.frame import Frame
from polyjax._sets.gains.riccati import stride
from polyjax._sets.largest.find import find_set, refuse_unstabilisable
from polyjax._sets.obstacle import obstacle
from polyjax._sets.reach import snug_plant
from polyjax._types import Matrix

# The cost ratios above which training pays. A fitted set leaves a network little room, and a funnel is costly in
# many states, so there it takes more.
_WORTH_TRAINING, _WORTH_TRAINING_FITTED, _WORTH_TRAINING_MANY_STATES = 1.02, 1.05, 1.08
_WORTH_A_NETWORK = 1.04  # times the volume
_RECURSION_CONTRACTION = 0.99  # it leaves a network room on the boundary, and costs little volume
_MAX_STRIDE = 5  # with more samples to a natural step, the recursion needs too many facets
_DESIGN_SHARE = 0.92  # of the time limit; the rest is for the cost's estimate and the report
_SEARCH_SHARE, _FIRST_SHARE = 0.5, 0.8  # of the time left: for a better law, and for a first one
_TRAINING_SECONDS = 12.0  # starting JAX, compiling and a first round cannot be interrupted
_SLOWEST = 8.0  # beyond this, the run has waited for its workers rather than for a core
_FIRST_ROUNDS, _FURTHER_ROUNDS = 40, 12  # for any law at all, and for one on a larger set


@dataclass(frozen=True)
class Run:
    """What each step needs. A step offers the laws that it finds to `best`."""

    model: Model
    options: Options
    workers: Workers
    deadline: Deadline
    best: BestSoFar
    began: tuple[float, float] = field(default_factory=lambda: (time.monotonic(), time.process_time()))

    @property
    def slowness(self) -> float:
        """How much longer the work has taken than it would with a core to itself."""
        busy = max(time.process_time() - self.began[1], 1e-3)
        return float(np.clip((time.monotonic() - self.began[0]) / busy, 1, _SLOWEST))

    def priced(self, frame: Frame) -> PricedSet:
        return PricedSet(Certifier(self.model, frame, self.options.certifier, self.workers, self.deadline))


def design_funnel(
    model: Model, options: Options, start: Network | None, journal: Journal, workers: Workers, deadline: Deadline
) -> tuple[Issued, list[Round]]:
    """The best result when the effort is spent, or when the time is up. `start` is a network to repair."""
    deadline = deadline.share(_DESIGN_SHARE)
    run = Run(model, options, workers, deadline, BestSoFar(options, journal, deadline))
    method = set_method(model, options)
    try:
        _offer_earlier(run, journal.earlier)
        if method == "first" or start or options.network.hidden:
            _find_law(run, run.priced(frame_of(model, options.set, deadline, options.certificate.rate)), start)
        else:
            fit = fit_gains(run)
            if method == "auto" and (larger := _largest_set(run, fit)):
                _find_law(run, larger, None)
            if fit and fit.priced and run.best.answer is fit and _worth_training(run, fit):
                _lower_cost(run, fit.priced)
    except UndecidedError as error:
        if not (deadline.missed or isinstance(error, OutOfTime)):
            raise
    return final_answer(run), run.best.history


def set_method(model: Model, options: Options) -> str:
    """Whether the set comes "first", is "fit" to a gain, or is the better of that and the recursion's: "auto"."""
    given = options.set
    if model.has_governor:
        return "fit"
    return "first" if given.contraction or given.F is not None or given.method not in ("auto", "fit") else given.method


def _offer_earlier(run: Run, earlier: Checkpoint | None) -> None:
    """The earlier run's best law is the one to beat."""
    if earlier and earlier.best and earlier.contraction and not run.model.has_governor:
        priced = run.priced(Frame.around(run.model.plant, earlier.F, earlier.contraction, earlier.method))
        run.best.offer(priced, earlier.best, priced.price(earlier.best))


def fit_gains(run: Run) -> Answer | None:
    """Certify the first fitted gain at once, and the last one when the search is over. Returns what is certified."""
    options, waiting = run.options, list[Fitted]()
    refuse_unstabilisable(run.model.plant)
    with stage("fitting sets to gains"):
        deadline, patience = run.deadline.share(_SEARCH_SHARE), run.deadline.share(_FIRST_SHARE)
        for fitted in fitted_laws(run.model, options.set, deadline, options.certificate.rate, patience=patience):
            if run.best.certified or fitted.share < 1 or not offer_fitted(run, fitted):
                waiting.append(fitted)
    any(offer_fitted(run, fitted) for fitted in reversed(waiting))
    return run.best.certified


def offer_fitted(run: Run, fitted: Fitted) -> bool:
    network, model = Network.checked([(fitted.K, None)]), run.model
    if fitted.core is None:
        frame = Frame.around(model.plant, inside_limits(model.plant, fitted.F), fitted.contraction, "fit")
        priced = run.priced(frame)
        return run.best.offer(priced, network, priced.price(network) if model.start else fitted.cost, preferred=True)
    issued = behind_governor(run, fitted)
    return run.best.keep(Answer(issued, None, fitted.volume, fitted.cost), preferred=True)


def behind_governor(run: Run, fitted: Fitted) -> Issued:
    """The certificate of a gain for set points, wrapped in its reference governor."""
    assert fitted.core is not None
    model = run.model
    network = Network.checked([(fitted.K, None)])
    start = fitted.entry and (np.column_stack([fitted.entry[0][:, : model.states], fitted.entry[1]]), fitted.share)
    entry = SetEntry(fitted.F.tolist(), fitted.contraction, "fit")
    return certify_governed(model, run.options, network, entry, fitted.core, start, run.workers, run.deadline)


def _largest_set(run: Run, fit: Answer | None) -> PricedSet | None:
    """Nearly the largest set there is, where that is cheap and gains enough. With no law so far, it must do."""
    model = run.model
    if run.best.answer is None:
        return last_resort(run)
    # More than the starts need is worth little, and nothing along an open limit.
    if fit and model.start and (not _worth_training(run, fit) or snug_plant(model) is not model.plant):
        return None
    return larger_set(run, fit and _WORTH_A_NETWORK * fit.volume)


def last_resort(run: Run) -> PricedSet:
    """The recursion's set, for a plant on which no gain has one."""
    options = replace(run.options.set, method="recursion")
    return run.priced(frame_of(run.model, options, run.deadline, run.options.certificate.rate))


def larger_set(run: Run, volume: float | None) -> PricedSet | None:
    """The recursion's set, if it is cheap to find. Given a volume, it must be larger, and hold the starts."""
    plant, rate, options = run.model.plant, run.options.certificate.rate, replace(run.options.set, method="recursion")
    if plant.states > MAX_HULL_STATES or len(plant.joint) or plant.noise.any() or stride(plant) > _MAX_STRIDE:
        return None
    contraction, deadline = min(_RECURSION_CONTRACTION, (rate or 1.0) ** 2), run.deadline.share(_SEARCH_SHARE)
    with contextlib.suppress(NoSetError, UndecidedError), stage("finding a larger set"):
        F, method = find_set(plant, replace(options, contraction=contraction), deadline, advise=False)
        priced = run.priced(checked(plant, F, contraction, method, deadline))
        if volume is None or (priced.holds_starts and priced.volume > volume):
            return priced
    return None


def _find_law(run: Run, priced: PricedSet, start: Network | None) -> None:
    """First any law that the set certifies, then a cheaper one."""
    frame, offer = priced.frame, partial(run.best.offer, priced)
    if not priced.holds_starts:  # no law can mend that
        offer(Network.checked([(np.zeros(frame.plant.B.shape[:0:-1]), None)]), np.inf)
        return
    first, hidden = start, run.options.network.hidden
    if start is None and frame.gain is not None:
        first = _as_network(frame.user_gain(frame.gain), hidden or ())
        first = first and first.rounded(run.options.export.trained_dtype)
        start = None if hidden else first  # idle neurons would not learn
    done = bool(first and offer(first, priced.price(first)))
    if not done and (first := contracting_law(run, frame, start)):
        done = offer(first, priced.price(first))
    if not (done and first and priced.price(first) <= _WORTH_TRAINING):
        _lower_cost(run, priced)


def _as_network(K: Matrix, hidden: Sequence[int]) -> Network | None:
    """The gain, through two neurons for each input in each layer, if there is room. The others are idle."""
    if min(hidden, default=2 * len(K)) < 2 * len(K):
        return None
    layers, rows = [], K
    for width in hidden:
        pairs = np.eye(width, len(K)) - np.eye(width, len(K), -len(K))
        layers.append((pairs @ rows, -1.0 * ~pairs.any(1) + 0.0))
        rows = pairs.T
    return Network.checked([*layers, (rows, None)])


def contracting_law(run: Run, frame: Frame, start: Network | None) -> Network | None:
    """A small law that contracts the set, as a run of kind closed-loop finds it."""
    if frame.plant.noise.any() or len(frame.plant.joint):  # the reference controller knows neither
        return None
    rate = min(run.options.certificate.rate or 1.0, 1 - (1 - frame.contraction) / 10)
    asked = replace(run.options.certificate, kind="closed-loop", rate=rate, radius=float(frame.plant.disturbed))
    options, deadline = replace(run.options, certificate=asked), run.deadline.share(_SEARCH_SHARE)
    certifier, options = certifier_on(run.model, options, frame, run.workers, deadline)
    state, goal = first_state(frame, start), Goal(certifier, asked, options.export.trained_dtype)
    rounds = min(options.training.rounds, _FURTHER_ROUNDS if run.best.certified else _FIRST_ROUNDS)
    training = replace(options.training, rounds=rounds)
    with contextlib.suppress(UndecidedError):
        imitate(goal, asked, training, options.network, state, lambda entry: run.best.note(copy.copy(entry)), False)
    return state.best


def _worth_training(run: Run, fit: Answer) -> bool:
    """A network finds no room in a set that barely holds the starts among many states, or has very many facets."""
    plant, crowded = run.model.plant, len(fit.issued.record.set.F) > 2 * run.options.set.max_facets
    if crowded or (run.model.start and plant.states > MAX_VERTEX_STATES):
        return False
    few = plant.states <= MAX_HULL_STATES and not plant.disturbed
    return fit.cost > (_WORTH_TRAINING_FITTED if few else _WORTH_TRAINING_MANY_STATES)


def _lower_cost(run: Run, priced: PricedSet) -> None:
    options, best = run.options, run.best
    if best.certified and not run.deadline.allows(_TRAINING_SECONDS * run.slowness):
        return
    from polyjax._design.shaping import Shaping

    network = network_of(best.certified.issued.record) if best.certified and best.certified.priced is priced else None
    gain = network.weights[0] if network and not network.hidden and priced.frame.method == "fit" else None
    priced.certifier.deadline = run.deadline.share(TRAINING_SHARE)
    seed, dtype, offer = options.training.seed, options.export.trained_dtype, partial(best.offer, priced)
    shaping = Shaping(priced.certifier, options.network, seed, dtype, priced.price, best.note, offer)
    shaping.improve(gain, priced.price(network) if network else np.inf)


def final_answer(run: Run) -> Issued:
    """The best law, with its final set narrowed."""
    if (answer := run.best.answer) is None:
        if run.deadline.missed:
            raise OutOfTime("certifier.time_limit was reached before a law with a set was found")
        cause = obstacle(run.model, run.options.certificate.rate)
        raise UndecidedError(f"no law with an invariant set was found, though one may exist: {cause}")
    if answer.priced is None:
        return answer.issued
    answer.priced.certifier.deadline = run.deadline
    return tightened(answer.priced.certifier, run.options, answer.issued)
