"""Lowering a law's cost on a set that is fixed, with the fewest neurons that come near the best cost found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from polyjax._certificate.schema import Round
from polyjax._certify.claims.closed_loop import outward
from polyjax._certify.enclose import Certifier
from polyjax._certify.funnel.links import max_links
from polyjax._design.imitate import SHOWN_STATES
from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._problem.options import NetworkOptions, TrainingOptions
from polyjax._progress import stage
from polyjax._train.shaper import Shaper
from polyjax._types import Matrix, States

GOOD_ENOUGH = 1.02  # no neuron is spent on a cost ratio below this
_NEAR = 1.015  # a smaller network is preferred unless it costs this much more
_MAX_NEURONS = 16  # counting the pairs that carry the gain
_WIDTHS, _TRIES = (0, 2, 4, 8, 14), 4
_STEPS, _RATE = 500, 0.03


class Trial(NamedTuple):
    network: Network
    cost: float


class Shaping:
    """`price` gives a network's cost ratio. `note` takes each round, and says whether there may be another."""

    def __init__(
        self,
        certifier: Certifier,
        size: NetworkOptions,
        training: TrainingOptions,
        dtype: str,
        price: Callable[[Network], float],
        note: Callable[[Round], bool],
    ) -> None:
        self._certifier, self._dtype, self._price, self._note, self._seed = certifier, dtype, price, note, training.seed
        pairs, n = 2 * certifier.model.inputs, certifier.frame.plant.states
        most = min(size.max_neurons, _MAX_NEURONS) - pairs
        self._widths = sorted({max(min(width, most), 0) for width in _WIDTHS})
        if size.hidden is not None:
            self._widths = (
                [0]
                if not size.hidden
                else [size.hidden[0] - pairs] * (len(size.hidden) == 1 and size.hidden[0] > pairs)
            )
        # Where a funnel would take too many links, the set itself has to contract.
        self._everywhere = n > 2 and 1 / (1 - certifier.frame.contraction) > max_links(n) / 2

    def improve(self, gain: Matrix | None, to_beat: float, accept: Callable[[Trial], bool]) -> None:
        """Offer networks that cost less than `to_beat`, the most wanted first, until one is accepted."""
        certifier = self._certifier
        with stage("training for the cost"), own_settings():
            for pace in range(2 * bool(self._widths)):
                shaper = Shaper(
                    certifier.model,
                    certifier.frame,
                    certifier.unenforced,
                    self._widths[-1],
                    self._everywhere,
                    self._seed + pace,
                )
                if gain is not None:
                    shaper.begin_with(gain)
                if pace:
                    shaper.hurry()
                trials = [trial for trial in self._trials(shaper) if trial.cost < to_beat / 1.002]
                if not trials:
                    return
                while trials:
                    enough = max(_NEAR * min(trial.cost for trial in trials), GOOD_ENOUGH)
                    if accept(trials.pop(next(k for k, trial in enumerate(trials) if trial.cost <= enough))):
                        return

    def _trials(self, shaper: Shaper) -> list[Trial]:
        """For each width, a network that keeps the set invariant."""
        trials: list[Trial] = []
        for width in self._widths:
            shaper.widen(width)
            for attempt in range(_TRIES if width or len(self._widths) == 1 else 2):
                self._certifier.deadline.check()
                network = shaper.propose(_STEPS // (1 + bool(attempt)), _RATE / 3**attempt).rounded(self._dtype)
                (passed, states), cost = self._examine(network), self._price(network)
                shown = (
                    states[: SHOWN_STATES * (not passed)] * self._certifier.frame.state_unit
                    + self._certifier.model.origin
                )
                trials += [Trial(network, cost)] * passed
                if not self._note(
                    Round(0, 1, network.hidden, cost, None, passed, False, shown.tolist(), measure="cost")
                ):
                    return trials
                if passed:
                    break
                shaper.learn(states)
            costs = [trial.cost for trial in trials]
            if costs and (
                min(costs) <= GOOD_ENOUGH
                or (width >= 8 and len(costs) > 1 and costs[-1] * _NEAR > min(costs[:-1]) and min(costs) < 1.04)
            ):
                break
        return trials

    def _examine(self, network: Network) -> tuple[bool, States]:
        certifier, candidate = self._certifier, self._certifier.candidate(network)
        allowed = 1 - 0.02 * (1 - certifier.frame.contraction)
        radius = (
            0.0 if self._everywhere and not certifier.frame.plant.disturbed and not candidate.law.jitter.any() else 1.0
        )
        found = certifier.rate(candidate, radius, allowed)
        if len(certifier.unenforced) and (use := certifier.overshoot(candidate)).upper > 0.999:
            return False, np.vstack([use.states[:SHOWN_STATES], found.states])
        return outward(found.upper) < allowed, found.states
