"""The counterexample loop of the kinds error and closed-loop, on a set that is fixed."""

from collections.abc import Callable

import numpy as np

from polyjax._certificate.schema import Round
from polyjax._deliver.checkpoint import Checkpoint
from polyjax._design.goal import Examined, Goal
from polyjax._problem.options import CertificateOptions, NetworkOptions, TrainingOptions
from polyjax._progress import stage
from polyjax._train.samples import Teacher
from polyjax._train.trainer import Trainer

_PATIENCE = 5
_POLISH_ROUNDS, _POLISH_GAIN = 5, 1e-4
SHOWN_STATES = 16


def imitate(
    goal: Goal,
    certificate: CertificateOptions,
    training: TrainingOptions,
    size: NetworkOptions,
    state: Checkpoint,
    completed: Callable[[Round], object],
    polish: bool = True,
) -> None:
    """Train, ask the certifier for the worst states, and add them to the training set, until it passes."""
    certifier, history, frame = goal.certifier, state.history, goal.certifier.frame
    certifier.deadline.check()
    given = state.trainer.network if not history else None
    with stage("training"):
        teacher = Teacher(certifier.model, certificate, certifier.reference, goal.radius, certifier.deadline)
        trainer = Trainer(teacher, training, size, goal.threshold, state.trainer, certifier.deadline)
        given = given or (None if history else trainer.from_gain())
        while len(history) < training.rounds and not _finished(history, polish and goal.radius is not None):
            certifier.deadline.check()
            proposed, given = given or trainer.propose(len(history) + 1), None
            examined = goal.examine(proposed.scaled(1 / frame.state_unit, 1 / frame.input_unit))
            _record(state, goal, examined)
            searching = not any(entry.passed for entry in history)
            trainer.learn(examined.states, may_grow=searching)
            if searching and _stuck(history, goal):
                trainer.start_afresh()
            completed(history[-1])


def _record(state: Checkpoint, goal: Goal, examined: Examined) -> None:
    """Enter the round in the history, and keep its network if it is the best so far."""
    network, value, passed, states = examined
    best = all((not passed, value) < (not entry.passed, entry.value) for entry in state.history)
    state.best = network if best else state.best
    state.history.append(
        Round(
            round=len(state.history) + 1,
            start=state.trainer.restarts + 1,
            hidden=network.hidden,
            value=value,
            threshold=goal.threshold if np.isfinite(goal.threshold) else None,
            passed=passed,
            best=best,
            counterexamples=(
                states[:SHOWN_STATES] * goal.certifier.frame.state_unit + goal.certifier.model.origin
            ).tolist(),
            measure="error" if goal.radius is None else "rate",
        )
    )


def _stuck(history: list[Round], goal: Goal) -> bool:
    """Whether a network that can grow no more has stopped closing in on the goal."""
    recent = history[-2 * _PATIENCE :]
    if len(recent) < 2 * _PATIENCE or len({(entry.start, sum(entry.hidden)) for entry in recent}) > 1:
        return False
    gaps = [entry.value - goal.threshold for entry in recent]
    return min(gaps[_PATIENCE:]) > 0.8 * min(gaps[:_PATIENCE])


def _finished(history: list[Round], polish: bool) -> bool:
    """It stops when a round passes. With `polish`, it goes on at that size while the rate improves."""
    first = next((k for k, entry in enumerate(history) if entry.passed), None)
    if first is None or not polish:
        return first is not None
    rates = [entry.value for entry in history[first:]]
    return len(rates) > _POLISH_ROUNDS or (len(rates) > 1 and rates[-1] > min(rates[:-1]) - _POLISH_GAIN)
