"""A run of kind funnel. It holds a certified answer from early on, and replaces it only by a better certified one."""

import contextlib
import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Round, SetEntry
from polyjax._certify.claims.funnel import certify_funnel
from polyjax._certify.claims.governed import certify_governed
from polyjax._certify.claims.issue import Issued
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.closed import MAX_HULL_STATES
from polyjax._controllers.mpc import least_costs
from polyjax._controllers.nominal import law_costs
from polyjax._deadline import Deadline
from polyjax._deliver.checkpoint import Checkpoint
from polyjax._design.journal import Journal
from polyjax._design.on_set import TRAINING_SHARE, certifier_on
from polyjax._errors import InputError, NoSetError, OutOfTime, UndecidedError
from polyjax._geometry.polytope import volume
from polyjax._geometry.walk import uniform_states
from polyjax._model.model import Model
from polyjax._model.network import Limiter, Network
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._sets.check import frame_of, inside_limits
from polyjax._sets.fit.gains import stride
from polyjax._sets.fitting import Fitted, fitted_laws
from polyjax._sets.frame import Frame
from polyjax._train.state import TrainerState

_PRICED_STARTS = 256
_WORTH_TRAINING, _WORTH_TRAINING_MANY_STATES = 1.02, 1.08  # cost ratios
_FAIR_COST, _COST_PRICE = 1.06, 6.0  # above this ratio, 1 % of cost is worth this many % of volume
_WORTH_A_NETWORK = 1.04  # times the volume
_RECURSION_CONTRACTION = 0.99  # it leaves a network room on the boundary, and costs little volume
_SEARCH_SHARE = 0.5  # of the time left


class Held(NamedTuple):
    """A certificate, and what it is worth."""

    issued: Issued
    volume: float
    cost: float

    @property
    def certified(self) -> bool:
        return self.issued.record.status == "certified"


class Site:
    """A set, with its certifier and the prices of laws on it."""

    def __init__(self, model: Model, options: Options, frame: Frame, workers: Workers, deadline: Deadline) -> None:
        self.model, self.frame = model, frame
        self.certifier = Certifier(model, frame, options.certifier, workers, deadline)
        self._starts = uniform_states(frame.user_F, _PRICED_STARTS, np.random.default_rng(1))

    @cached_property
    def volume(self) -> float:
        return volume(self.frame.user_F)

    @cached_property
    def _least(self) -> float:
        return float(least_costs(self.model, self._starts).sum())

    def price(self, network: Network) -> float:
        limiter = Limiter.of(self.model)
        paid = law_costs(self.model, lambda z: limiter(np, network(np, z)), self._starts).sum()
        return float(np.nan_to_num(paid / self._least, nan=np.inf, posinf=np.inf)) if self._least > 0 else 1.0


class FunnelRun:
    def __init__(self, model: Model, options: Options, journal: Journal, workers: Workers, deadline: Deadline) -> None:
        self.model, self.options, self.journal, self.workers, self.deadline = model, options, journal, workers, deadline
        self.history = list(journal.earlier.history) if journal.earlier else []
        self.held: Held | None = None

    def design(self, start: Network | None) -> tuple[Issued, list[Round]]:
        """The best result when the effort is spent, or when the time is up."""
        given = self.options.set
        chosen = given.contraction or given.F is not None or given.method not in ("auto", "fit")
        if self.model.tracking and (start or given.F is not None):
            raise InputError(
                "tracking: cannot be combined with set.F or a network to repair; its set is fitted to its law"
            )
        try:
            self._resume()
            if self.model.tracking or not (chosen or start or self.options.network.hidden):
                self._law_first()
            else:
                self._on(self._site(frame_of(self.model, given, self.deadline)), start)
        except OutOfTime:
            if self.held is None:
                raise
        if self.held is None:
            raise UndecidedError(
                "no law with a set was found, though one may exist; less uncertainty or wider input limits may help"
            )
        return self.held.issued, self.history

    def _resume(self) -> None:
        """The earlier run's best law is the one to beat."""
        if (earlier := self.journal.earlier) and earlier.best and earlier.contraction and not self.model.tracking:
            site = self._site(Frame.around(self.model.plant, earlier.F, earlier.contraction, earlier.method))
            self._offer(site, earlier.best, site.price(earlier.best))

    def _law_first(self) -> None:
        """Certify the first fitted law at once, and the last one when the search is over."""
        waiting: list[Fitted] = []
        with stage("fitting sets to gains"):
            search = fitted_laws(
                self.model, self.options.set, self.deadline.share(_SEARCH_SHARE), self.options.certificate.rate
            )
            for fitted in search:
                if (self.held and self.held.certified) or fitted.share < 1 or not self._offer_fitted(fitted):
                    waiting.append(fitted)
        for fitted in reversed(waiting):
            if self._offer_fitted(fitted):
                break
        if self.model.tracking:
            return
        n = self.model.plant.states
        if (
            self.held
            and self.held.certified
            and self.held.cost > (_WORTH_TRAINING if n <= MAX_HULL_STATES else _WORTH_TRAINING_MANY_STATES)
        ):
            entry = self.held.issued.record.set
            self._lower_cost(
                self._site(Frame.around(self.model.plant, np.array(entry.F), entry.contraction or 0.99, entry.method))
            )
        if self.options.set.method == "auto" and self.options.network.hidden is None:
            self._by_recursion()

    def _by_recursion(self) -> None:
        """Where it is cheap, try nearly the largest set there is. With no answer so far, it also says why."""
        plant, held = self.model.plant, self.held if self.held and self.held.certified else None
        if self.held and (plant.states > MAX_HULL_STATES or len(plant.joint) or stride(plant) > 5):
            return
        contraction = max(_RECURSION_CONTRACTION, 1 - 0.05 / stride(plant))
        contraction = min(contraction, 1 - 2 * (1 - (self.options.certificate.rate or 1.0)))
        options = replace(self.options.set, contraction=contraction, method="recursion" if self.held else "auto")
        try:
            site = self._site(frame_of(self.model, options, self.deadline.share(_SEARCH_SHARE)))
        except NoSetError as error:
            if not self.held and error.suggestion:
                site = self._site(frame_of(self.model, replace(options, contraction=error.suggestion), self.deadline))
            elif not self.held:
                raise
            else:
                return
        except UndecidedError:
            return
        holds = not self.model.start or self.model.start.support(site.frame.user_F).max() <= 1
        if not held or (holds and site.volume > _WORTH_A_NETWORK * held.volume):
            self._on(site, None)

    def _on(self, site: Site, start: Network | None) -> None:
        """First any law that the set certifies, then a cheaper one."""
        if self.model.start and self.model.start.support(site.frame.user_F).max() > 1:  # no law can mend that
            self._offer(site, Network.checked([(np.zeros(self.model.plant.B.shape[:0:-1]), None)]), np.inf)
            return
        first = start if start and self._offer(site, start, site.price(start)) else self._contracting(site, start)
        cost = site.price(first) if first else np.inf
        if first and first is not start:
            self._offer(site, first, cost)
        if cost > _WORTH_TRAINING or not (self.held and self.held.certified):
            self._lower_cost(site)

    def _contracting(self, site: Site, start: Network | None) -> Network | None:
        """A small law that contracts the set, as a run of kind closed-loop finds it."""
        from polyjax._design.goal import Goal
        from polyjax._design.imitate import imitate

        frame, asked = site.frame, self.options.certificate
        if frame.plant.noise.any() or len(frame.plant.joint):  # the reference controller knows neither
            return None
        rate = min(asked.rate or 1.0, 1 - (1 - frame.contraction) / 10)
        options = replace(
            self.options,
            certificate=replace(asked, kind="closed-loop", rate=rate, radius=1.0 if frame.plant.disturbed else 0.0),
        )
        certifier, options = certifier_on(self.model, options, frame, self.workers, self.deadline.share(_SEARCH_SHARE))
        trainer = TrainerState(
            np.zeros((0, frame.plant.states)), start and start.scaled(frame.state_unit, frame.input_unit)
        )
        state, goal = (
            Checkpoint(frame.user_F, frame.method, trainer),
            Goal(certifier, options.certificate, options.export.trained_dtype),
        )
        training = replace(
            options.training, rounds=min(options.training.rounds, 12 if self.held and self.held.certified else 40)
        )
        with contextlib.suppress(UndecidedError):
            imitate(
                goal,
                options.certificate,
                training,
                options.network,
                state,
                lambda entry: self._note(copy.copy(entry)),
                polish=False,
            )
        return state.best

    def _lower_cost(self, site: Site) -> None:
        from polyjax._design.shaping import Shaping

        options, held = self.options, self.held
        here = held if held and held.certified and held.volume == site.volume else None
        network = here and network_of(here.issued.record)
        gain = network.weights[0] if network and not network.hidden and site.frame.method == "fit" else None
        site.certifier.deadline = self.deadline.share(TRAINING_SHARE)
        seed, dtype = options.training.seed, options.export.trained_dtype
        offer = partial(self._offer, site, trusted=here is not None)
        with contextlib.suppress(UndecidedError):
            shaping = Shaping(site.certifier, options.network, seed, dtype, site.price, self._note, offer)
            shaping.improve(gain, site.price(network) if network else np.inf)

    def _site(self, frame: Frame) -> Site:
        return Site(self.model, self.options, frame, self.workers, self.deadline)

    def _offer_fitted(self, fitted: Fitted) -> bool:
        network, model = Network.checked([(fitted.K, None)]), self.model
        if fitted.core is None:
            site = self._site(
                Frame.around(model.plant, inside_limits(model.plant, fitted.F), fitted.contraction, "fit")
            )
            return self._offer(site, network, fitted.cost, trusted=True)
        start = fitted.entry and (np.column_stack([fitted.entry[0][:, : model.states], fitted.entry[1]]), fitted.share)
        entry = SetEntry(fitted.F.tolist(), fitted.contraction, "fit")
        issued = certify_governed(model, self.options, network, entry, fitted.core, start, self.workers, self.deadline)
        return self._keep(Held(issued, fitted.volume, fitted.cost), trusted=True)

    def _offer(self, site: Site, network: Network, cost: float, trusted: bool = False) -> bool:
        """Whether the law certifies. With `trusted`, it is known to be better than what is held."""
        frame, earlier = site.frame, site.certifier.deadline
        site.certifier.deadline = self.deadline
        entry = SetEntry(frame.user_F.tolist(), frame.contraction, frame.method)
        issued = certify_funnel(site.certifier, self.options, network, entry)
        site.certifier.deadline = earlier
        return self._keep(Held(issued, site.volume, cost), trusted and not self.journal.earlier)

    def _keep(self, offered: Held, trusted: bool) -> bool:
        record, held = offered.issued.record, self.held
        better = (
            held is None
            or self._worth(offered) > self._worth(held)
            or (trusted and offered.certified and record.deployed is not None)
        )
        self.held = offered if better else held
        self._note(
            Round(
                0,
                1,
                record.hidden,
                offered.cost,
                None,
                offered.certified,
                better and offered.certified,
                [],
                measure="cost",
            )
        )
        if not offered.certified:
            self.deadline.check()
        return offered.certified

    def _worth(self, held: Held) -> tuple[bool, bool, float, float]:
        record, cost = held.issued.record, min(held.cost, 1e9)
        price = _COST_PRICE / (3 if self.model.plant.disturbed else 1)  # a sampled cost ignores disturbances
        score = np.log(held.volume) - np.log(cost) - price * np.log(max(cost / _FAIR_COST, 1))
        return (
            held.certified,
            record.deployed is not None,
            min(record.start.share or 1.0, 1.0) if record.start else 1.0,
            score,
        )

    def _note(self, entry: Round) -> bool:
        """Whether there may be another round."""
        entry.round = len(self.history) + 1
        self.history.append(entry)
        n, record = len(self.model.origin), self.held.issued.record if self.held else None
        state = Checkpoint(np.zeros((0, n)), "", TrainerState(np.zeros((0, n))), history=self.history)
        if record and record.status == "certified":
            state = replace(
                state,
                F=np.array(record.set.F),
                method=record.set.method,
                best=network_of(record),
                contraction=record.set.contraction,
            )
        self.journal.note(state, entry)
        return len(self.history) < self.options.training.rounds
