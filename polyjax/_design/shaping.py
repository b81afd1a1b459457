"""Lowering a law's cost on a set that is fixed, with the fewest neurons that come near the best cost found."""

import contextlib
from collections.abc import Callable

import numpy as np

from polyjax._certificate.schema import Round
from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.closed import ClosedLoop
from polyjax._certify.funnel.cores import find_core
from polyjax._certify.funnel.links import Stalled, find_links, max_links
from polyjax._design.imitate import SHOWN_STATES
from polyjax._errors import UndecidedError
from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._problem.options import NetworkOptions
from polyjax._progress import stage
from polyjax._tolerances import PROVE_MARGIN
from polyjax._train.shaper import Shaper
from polyjax._types import Matrix, States

GOOD_ENOUGH = 1.02  # no neuron is spent on a cost ratio below this
_NEAR = 1.01  # a smaller network is preferred unless it costs this much more
_MAX_NEURONS = 16  # counting the pairs that carry the gain
_FEW, _FRESH_STARTS, _REPAIRS, _RATE = 4, 3, 4, 0.05
_WORTH_ANOTHER_START, _EFFORT = 1.04, 4e5  # the effort is in steps of Adam times steps of the plant
_SPARE = 0.02  # of 1 − λ: the least that a claim must contract by


class Shaping:
    """`price` gives a network's cost ratio. `note` takes each round, and says whether there may be another.

    `offer` certifies a network with its cost, keeps it if it can, and says whether it could.
    """

    def __init__(
        self,
        certifier: Certifier,
        size: NetworkOptions,
        seed: int,
        dtype: str,
        price: Callable[[Network], float],
        note: Callable[[Round], bool],
        offer: Callable[[Network, float], bool],
    ) -> None:
        self._certifier, self._dtype, self._price, self._note, self._offer = certifier, dtype, price, note, offer
        pairs, self._fixed, self._going = 2 * certifier.model.inputs, size.hidden is not None, True
        self._most = max(min(size.max_neurons, _MAX_NEURONS) - pairs, 0)
        if size.hidden is not None:
            self._most = sum(size.hidden) - pairs if size.hidden else 0
            self._going = not size.hidden or (len(size.hidden) == 1 and self._most > 0)
        self._found: list[tuple[Network, float]] = []
        self._allowed = 1 - _SPARE * (1 - certifier.frame.contraction)
        budget = max_links(certifier.frame.plant.states)
        self._shaper = Shaper(certifier.model, certifier.frame, certifier.unenforced, self._most, budget, seed)

    def improve(self, gain: Matrix | None, to_beat: float) -> None:
        """Offer the networks that were found, the smallest of those near the best cost first, until one is kept.

        Training starts from `gain`, or from the Riccati gain.
        """
        with stage("training for the cost"), own_settings(x64=False), contextlib.suppress(UndecidedError):
            self._search(gain, to_beat)
        while self._found:
            enough = max(_NEAR * min(cost for _, cost in self._found), GOOD_ENOUGH)
            near = [k for k, (_, cost) in enumerate(self._found) if cost <= enough]
            if self._offer(*self._found.pop(min(near, key=lambda k: sum(self._found[k][0].hidden)))):
                return

    def _search(self, gain: Matrix | None, best: float) -> None:
        """Try no neurons, a few, and all that are allowed; then drop neurons while the cost stays near the best."""
        shaper, most = self._shaper, self._most
        for neurons in [] if self._fixed else sorted({0, min(_FEW, most)} - {most}):
            shaper.begin(neurons, gain)
            if self._attempt(0.7 if neurons else 0.25, _RATE, min(best / 1.002, GOOD_ENOUGH)):
                return
        for _ in range(_FRESH_STARTS):
            shaper.begin(most, gain)
            best = (cost := self._attempt(2.0, _RATE, best / _NEAR)) or best
            for neurons in (10, 7, 4, 2) if cost and not self._fixed else ():
                if neurons < shaper.neurons:
                    shaper.narrow(neurons)
                    if not self._attempt(0.5, _RATE / 3, max(_NEAR * best, GOOD_ENOUGH)):
                        break
            if best <= _WORTH_ANOTHER_START or shaper.everywhere or not most or shaper.spent > _EFFORT:
                return

    def _attempt(self, effort: float, rate: float, wanted: float) -> float | None:
        """Train and repair until a network that costs at most `wanted` has a funnel. Returns its cost."""
        certifier, shaper = self._certifier, self._shaper
        for _ in range(1 + _REPAIRS):
            if not self._going:
                break
            certifier.deadline.check()
            network = shaper.propose(effort, rate).rounded(self._dtype)
            (invariant, states), cost = self._examine(network, shaper.everywhere), self._price(network)
            stalled = self._stalled(network) if invariant and cost <= wanted and not shaper.everywhere else None
            passed = invariant and cost <= wanted and stalled is None
            if not invariant:
                shaper.learn(states)
            elif stalled is not None:
                states = stalled
                shaper.hurry()
            shown = states[: SHOWN_STATES * (not passed)] * certifier.frame.state_unit + certifier.model.origin
            self._going = self._note(
                Round(0, 1, network.hidden, cost, None, passed, False, shown.tolist(), measure="cost")
            )
            if passed:
                self._found.append((network, cost))
            if passed or cost > wanted:
                return cost if passed else None
            effort, rate = 0.5, _RATE / 3
        return None

    def _stalled(self, network: Network) -> States | None:
        """Where a funnel stops shrinking, or no states if it has no core. None if there is a funnel."""
        loop = ClosedLoop(self._certifier, self._certifier.candidate(network))
        if not loop.push and self._certifier.rate(loop.candidate, 0.0, 1.0).upper < self._allowed:
            return None
        try:
            if core := find_core(loop, 1.0):
                find_links(loop, core.F, np.zeros(loop.frame.plant.inputs))
        except Stalled as error:
            return error.states
        return None if core else np.zeros((0, loop.frame.plant.states))

    def _examine(self, network: Network, everywhere: bool) -> tuple[bool, States]:
        certifier, candidate = self._certifier, self._certifier.candidate(network)
        radius = 0.0 if everywhere and not certifier.frame.plant.disturbed and not candidate.law.jitter.any() else 1.0
        found = certifier.rate(candidate, radius, self._allowed)
        if len(certifier.unenforced) and (use := certifier.overshoot(candidate)).upper > 1 - PROVE_MARGIN / 5:
            return False, np.vstack([use.states[:SHOWN_STATES], found.states])
        return outward(found.upper) < self._allowed, found.states
