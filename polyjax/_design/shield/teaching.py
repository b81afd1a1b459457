"""Teaching the wanted network in rounds, and choosing the smallest that comes near the best cost.

Each round runs the shielded loop from new starts. MPC is asked at states of those runs, most of all where much is lost
or the shield steps in, and its answers join the targets.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from polyjax._certificate.schema import Record
from polyjax._deadline import Deadline
from polyjax._design.shield.episodes import Episodes, EpisodeSource
from polyjax._design.shield.trials import Runs, Trials
from polyjax._errors import UndecidedError
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._mpc.targets import Targets, Teacher
from polyjax._problem.options import Options
from polyjax._types import Matrix, Vector

if TYPE_CHECKING:
    from polyjax._train.wanted import Layers, Learner

GOOD_ENOUGH = 1.02  # no neuron is spent on a cost ratio below this
FAIR = 1.04  # above this, more is tried, and less is given up for a smaller network
_NEAR, _BARELY = 1.01, 1.005  # a smaller network is preferred unless it costs this much more: below FAIR, and above
_JUDGED, _DRAWN = 300, 144  # runs that every network is judged on, and new ones in each round
_JUDGING_EFFORT, _ROUND_EFFORT = 24_000, 15_000  # variables of MPC's programs; 8,000 take about a second
_MOST_PLANS, _CANDIDATES = 400, 3000  # in a round, and the states that they are chosen from
_WIDTHS = (4, 8, 16, 32, 64)
_ROUNDS_A_SIZE, _PROGRESS = 4, 0.85  # a size is left when a round leaves more than this share of the excess cost
_FADING = 0.82  # the weight of each further step of a plan, which the loop itself may never reach
_POLISHED, _TAIL, _SHORT = 2400, 0.03, 40  # runs; the share of their cost that may be cut off; their most steps
_POLISH_SECONDS = 15.0  # about what it takes, and it cannot be interrupted
_STEPS, _RATE = 12_000, 0.02  # of Adam


class Judged(NamedTuple):
    network: Network
    score: float
    layers: "Layers"  # empty unless it was trained here


class Teaching:
    """`note` takes each network that was judged, with the one that is chosen so far, and says whether to go on."""

    def __init__(
        self,
        record: Record,
        model: Model,
        teacher: Teacher,
        options: Options,
        seed: int,
        note: Callable[[Judged, Judged], bool],
        deadline: Deadline,
    ) -> None:
        """`record` is that of the shield, with any network."""
        assert record.funnel
        self._model, self._teacher, self._options, self._seed = model, teacher, options, seed
        self._note, self._deadline, self._going = note, deadline, True
        self._F = None if model.has_governor else np.array(record.set.F)
        self._trials, self._rng = Trials(record, model, teacher), np.random.default_rng([seed, 3])
        self._source = EpisodeSource(
            model, teacher.mpc.nominal, np.array(record.funnel.core.F) if self._F is None else self._F
        )
        self._found, self._targets, self._steps = list[Judged](), list[Targets](), 10**6

    @property
    def chosen(self) -> Judged | None:
        """Of those with the widths that were asked for, if there are any."""
        found = [each for each in self._found if tuple(each.network.hidden) == self._options.network.hidden]
        found = found or self._found
        enough = _enough(min((each.score for each in found), default=0.0))
        near = (each for each in found if each.score <= enough)
        return min(near, key=lambda each: (sum(each.network.hidden), each.score), default=None)

    def judge(self, network: Network, layers: "Layers" = ()) -> float:
        (episodes, least), network = self._exam, network.rounded(self._options.export.trained_dtype)
        runs = self._trials.of(network, episodes, self._deadline, self._steps)
        judged = Judged(network, episodes.score(runs.paid, least), layers)
        if all(judged.score < other.score for other in self._found):
            self._steps = 2 * runs.steps + 50
        self._found.append(judged)
        assert self.chosen
        self._going = self._note(judged, self.chosen)
        return judged.score

    def teach(self, K: Matrix, linear: Network, rivals: list[Network], sizes: list[tuple[int, ...]]) -> None:
        """Judge the gain K, which `linear` holds, and the rivals. Unless one will do, train networks of these sizes."""
        score, first = min(((self.judge(network), network) for network in (linear, *rivals)), key=lambda pair: pair[0])
        if sizes and self._going and (score > GOOD_ENOUGH or self._options.network.hidden):
            self._grow(K, sizes, first, score)

    def _grow(self, K: Matrix, sizes: list[tuple[int, ...]], first: Network, to_beat: float) -> None:
        """Through the sizes, from the runs of `first`. Then smaller ones are tried again, on all that was learned."""
        from polyjax._train.wanted import Layers, Learner

        self._ask(first, from_starts=True)
        self._ask(first)
        learner = Learner(self._model, self._teacher, K, Targets.joined(self._targets), self._seed)
        tried, best, idle = list[Layers](), to_beat, 0
        for size in sizes:
            score, layers = self._rounds(learner, size, tried[-1] if tried else (), last=size == sizes[-1])
            tried.append(layers)
            idle, best = idle + 1 if score * _NEAR > best else 0, min(best, score)
            if best <= GOOD_ENOUGH or not self._going or (len(tried) > 2 and idle > (best > FAIR)):
                break
        if best * _NEAR > to_beat and not self._options.network.hidden:
            return
        for size, layers in reversed(list(zip(sizes, tried[:-1]))):
            if not self._going or self._judged(learner, self._fitted(learner, size, layers, 2 * _STEPS)) > _enough(
                best
            ):
                break
        if self._going and (chosen := self.chosen) and chosen.layers and chosen.score > FAIR:
            self._polish(learner, chosen)

    def _judged(self, learner: "Learner", layers: "Layers") -> float:
        return self.judge(learner.network(layers), layers)

    def _polish(self, learner: "Learner", chosen: Judged) -> None:
        """Only if runs are short."""
        from polyjax._train.polish import PolishedRuns, polished

        replace(self._deadline, end=self._deadline.end - _POLISH_SECONDS).check()
        trials, episodes = self._trials, self._trials.usable(self._source.drawn(_POLISHED, self._rng))
        runs = trials.of(chosen.network, episodes, self._deadline, self._steps)
        if (steps := int(np.quantile(np.bincount(runs.run, runs.left > _TAIL), 0.8)) + 1) <= _SHORT:
            starts = PolishedRuns(
                episodes.states, episodes.goals, trials.first_memory(episodes.states), episodes.stakes(runs.paid)
            )
            self._judged(learner, polished(learner, chosen.layers, self._teacher, trials.law, starts, steps))

    def _rounds(
        self, learner: "Learner", size: tuple[int, ...], layers: "Layers", last: bool
    ) -> tuple[float, "Layers"]:
        """The best score at this size, and its layers. The last size gets more patience, and a tiny one none."""
        best, kept, stalled = np.inf, layers, 0
        for _ in range(_ROUNDS_A_SIZE * 2 if last else _ROUNDS_A_SIZE if sum(size) > _WIDTHS[0] else 1):
            layers = self._fitted(learner, size, layers, _STEPS * (1 + (sum(size) > 16)))
            score = self._judged(learner, layers)
            stalled += score - 1 > _PROGRESS * (best - 1)
            best, kept = (score, layers) if score < best else (best, kept)
            if best <= GOOD_ENOUGH or not self._going or stalled > 2:
                break
            self._ask(learner.network(layers))
            if stalled and not last:
                break
        return best, kept

    def _fitted(self, learner: "Learner", size: tuple[int, ...], layers: "Layers", steps: int) -> "Layers":
        self._deadline.check()
        return learner.trained(size, layers, Targets.joined(self._targets), steps, _RATE)

    @cached_property
    def _exam(self) -> tuple[Episodes, Vector]:
        """The runs that networks are judged on, and their least costs."""
        episodes = self._trials.usable(self._source.drawn(_JUDGED, np.random.default_rng(4)))
        effort = np.cumsum(self._teacher.effort(self._errors(episodes), episodes.goals))
        episodes = episodes.part(effort <= _JUDGING_EFFORT)
        least = self._teacher.planned(self._errors(episodes), episodes.goals, None, self._deadline)[0]
        if not np.isfinite(least).any():
            raise UndecidedError("MPC found no plan from any start")
        return episodes.part(np.isfinite(least)), least[np.isfinite(least)]

    def _errors(self, episodes: Episodes) -> Matrix:
        return episodes.states - episodes.goals @ self._teacher.steady[: self._model.plant.states].T

    def _ask(self, network: Network, from_starts: bool = False) -> None:
        """New targets from the runs of this network."""
        teacher, rng = self._teacher, self._rng
        episodes = self._trials.usable(self._source.drawn(_DRAWN, rng))
        runs = self._trials.of(network, episodes, self._deadline, 1 if from_starts else self._steps)
        odds = self._odds(episodes, runs)
        steps = rng.choice(len(odds), min(_CANDIDATES, 4 * len(odds)), p=odds / odds.sum())
        steps = steps[np.sort(np.unique(steps, return_index=True)[1])]
        errors, goals = runs.errors[steps], episodes.goals[runs.run[steps]]
        effort = teacher.effort(errors, goals)
        asked = np.flatnonzero((effort > 0) & (np.cumsum(effort) <= _ROUND_EFFORT))[:_MOST_PLANS]
        least, paths = teacher.planned(errors[asked], goals[asked], self._F, self._deadline)
        costs = runs.paid.copy()
        if from_starts:
            costs = teacher.mpc.nominal.value(self._errors(episodes))
            costs[runs.run[steps[asked]]] = np.where(np.isfinite(least), least, costs[runs.run[steps[asked]]])
        stakes = episodes.stakes(costs)[runs.run[steps]]
        for path, stake in zip(paths, stakes[asked]):
            self._targets.append(path._replace(weights=stake * _FADING ** np.arange(len(path.weights))))
        free = effort == 0
        self._targets.append(teacher.unconstrained(errors[free], goals[free], stakes[free]))

    def _odds(self, episodes: Episodes, runs: Runs) -> Vector:
        """For each step. What a run costs over the Riccati cost, which no limit can lower, bounds what it loses."""
        shares = episodes.shares / np.bincount(episodes.groups)[episodes.groups]
        beyond = 1 - self._teacher.mpc.nominal.value(self._errors(episodes)) / runs.paid
        weights = shares * (0.05 + np.clip(beyond, 0, 1))
        return weights[runs.run] * np.sqrt(np.maximum(runs.left, 0) + 1e-3) * (1 + 2 * runs.shielded)


def _enough(best: float) -> float:
    """The score that a smaller network may have."""
    return max(min(_NEAR * best, FAIR), _BARELY * best, GOOD_ENOUGH)


def sizes_for(hidden: tuple[int, ...] | None, most: int, inputs: int) -> list[tuple[int, ...]]:
    """The widths that are trained. In each layer that ships, two more neurons for each input carry the gain."""
    if hidden is not None:
        return [tuple(width - 2 * inputs for width in hidden)] if hidden else []
    room = most - 2 * inputs
    widths = sorted({min(width, room) for width in _WIDTHS if width >= 4 * inputs or width == _WIDTHS[-1]})
    return [(width,) for width in widths if width > 0]
