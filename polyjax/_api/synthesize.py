"""The counterexample loop."""

import io
import os
import time
from collections.abc import Callable
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

import numpy as np

from polyjax._api.result import Result
from polyjax._certify.claims.issue import issue
from polyjax._certify.claims.threshold import check_request
from polyjax._certify.enclose import Certifier
from polyjax._deadline import Deadline
from polyjax._deliver import checkpoint as checkpoints
from polyjax._deliver.checkpoint import Checkpoint
from polyjax._deliver.folder import prepare
from polyjax._design.goal import Examined, Goal
from polyjax._errors import InputError, UndecidedError
from polyjax._jax_settings import own_settings
from polyjax._model.network import Network
from polyjax._networks.sources import as_network
from polyjax._networks.weights import npz_bytes
from polyjax._parallel import workers_for
from polyjax._problem.problem import Problem
from polyjax._sets.check import checked, frame_of
from polyjax._train.state import TrainerState
from polyjax._train.trainer import Trainer

Round = dict[str, Any]
_TRAINING_SHARE = 0.75  # of the time left once there is a set; the rest is for the final certificate
_PATIENCE = 5
_POLISH_ROUNDS, _POLISH_GAIN = 5, 1e-4
_SHOWN_STATES = 16


def synthesize(
    problem: Problem,
    *,
    init: Any = None,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    progress: Callable[[Round], None] | None = None,
    executor: Executor | None = None,
) -> Result:
    """Compute the set, train a network on the certifier's counterexamples, and certify it.

    `init` is a network to repair, in any form that `certify` takes. With `out`, a checkpoint is written
    there each round, and the result at the end; `resume` continues from that checkpoint. `progress`
    receives each round's entry of `result.history`. If the budget runs out, the result holds the best
    network, and its status is not "certified".
    """
    deadline, folder = Deadline.after(problem._certifier.time_limit), None if out is None else Path(out)
    return run(problem, checked_start(problem, init, folder, resume), folder, resume, progress, executor, deadline)[0]


def run(
    problem: Problem,
    start: Network | None,
    folder: Path | None,
    resume: bool,
    progress: Callable[[Round], None] | None,
    executor: Executor | None,
    deadline: Deadline,
) -> tuple[Result, Path | None]:
    """`synthesize` for a checked request. It also says where the result went."""
    began = time.monotonic()
    with own_settings(), workers_for(problem._certifier, executor) as workers:
        state = checkpoints.load_checkpoint(folder, problem) if folder and resume else None
        if state:
            frame = checked(problem._plant, state.F, problem._set.contraction, state.method, deadline)
        else:
            frame = frame_of(problem, deadline)
            network = start and start.scaled(frame.state_unit, frame.input_unit)
            state = Checkpoint(frame.user_F, frame.method, TrainerState(np.zeros((0, frame.plant.states)), network))
        certifier = Certifier(problem, frame, workers, deadline.share(_TRAINING_SHARE))
        goal, earlier = Goal(certifier), state.history[-1]["seconds"] if state.history else 0.0

        def completed(entry: Round | None) -> None:
            if entry:
                entry["seconds"] = earlier + time.monotonic() - began
            if folder:
                checkpoints.save_checkpoint(folder, problem, state)
            if entry and progress:
                progress(entry)

        completed(None)
        stopped = ""
        try:
            _loop(problem, goal, state, completed)
        except UndecidedError as error:
            stopped = f"training stopped because {error}"
        certifier.deadline = deadline
        best = state.best or start or Network.checked([(np.zeros(frame.plant.B.shape[:0:-1]), None)])
        # What is certified is read back from the very bytes that are saved.
        with np.load(io.BytesIO(npz_bytes(best.as_arrays()))) as saved:
            content, hints = issue(certifier, as_network(saved, problem), sharpen=True)
    if content["status"] != "certified" and not any(entry["passed"] for entry in state.history):
        content["reason"] = (
            f"{stopped or 'training reached training.rounds'}; for its best network, {content['reason']}"
        )
        content["status"] = "unknown" if stopped else content["status"]
    result = Result(content, hints, state.history)
    if folder is None:
        return result, None
    written = result._save(folder, deadline)
    if result.status == "certified":
        (folder / checkpoints.NAME).unlink()
    return result, written


def _loop(problem: Problem, goal: Goal, state: Checkpoint, completed: Callable[[Round], None]) -> None:
    """Train, ask the certifier for the worst states, and add them to the training set, until it passes."""
    certifier, history, frame = goal.certifier, state.history, goal.certifier.frame
    certifier.deadline.check()
    given = state.trainer.network if not history else None
    trainer = Trainer(problem, certifier.reference, goal.radius, goal.threshold, state.trainer, certifier.deadline)
    while len(history) < problem._training.rounds and not _finished(history, goal):
        certifier.deadline.check()
        proposed, given = given or trainer.propose(len(history) + 1), None
        examined = goal.examine(proposed.scaled(1 / frame.state_unit, 1 / frame.input_unit))
        _record(state, goal, examined)
        searching = not any(entry["passed"] for entry in history)
        trainer.learn(examined.states, may_grow=searching)
        if searching and _stuck(history, goal):
            trainer.start_afresh()
        completed(history[-1])


def _record(state: Checkpoint, goal: Goal, examined: Examined) -> None:
    """Enter the round in the history, and keep its network if it is the best so far."""
    network, value, passed, states = examined
    best = all((not passed, value) < (not entry["passed"], entry["value"]) for entry in state.history)
    state.best = network if best else state.best
    state.history.append(
        {
            "round": len(state.history) + 1,
            "start": state.trainer.restarts + 1,
            "hidden": network.hidden,
            "value": value,
            "threshold": goal.threshold if np.isfinite(goal.threshold) else None,
            "passed": passed,
            "best": best,
            "counterexamples": (states[:_SHOWN_STATES] * goal.certifier.frame.state_unit).tolist(),
        }
    )


def _stuck(history: list[Round], goal: Goal) -> bool:
    """Whether a network that can grow no more has stopped closing in on the goal."""
    recent = history[-2 * _PATIENCE :]
    if len(recent) < 2 * _PATIENCE or len({(entry["start"], sum(entry["hidden"])) for entry in recent}) > 1:
        return False
    gaps = [entry["value"] - goal.threshold for entry in recent]
    return min(gaps[_PATIENCE:]) > 0.8 * min(gaps[:_PATIENCE])


def _finished(history: list[Round], goal: Goal) -> bool:
    """Kind error stops when it passes. The closed loop goes on at that size while its rate improves."""
    first = next((k for k, entry in enumerate(history) if entry["passed"]), None)
    if first is None or goal.radius is None:
        return first is not None
    rates = [entry["value"] for entry in history[first:]]
    return len(rates) > _POLISH_ROUNDS or (len(rates) > 1 and rates[-1] > min(rates[:-1]) - _POLISH_GAIN)


def checked_start(problem: Problem, init: Any, folder: Path | None, resume: bool) -> Network | None:
    """Refuse a hopeless request before any work is done."""
    check_request(problem)
    options = problem._certificate
    if options.kind == "error" and problem._controller.weights_sum == "one":
        raise InputError("controller.weights_sum: 'one' earns no error certificate; use 'gauge', or kind 'closed-loop'")
    if options.radius == 0 and problem._plant.disturbed:
        raise InputError("certificate.radius: 0 cannot hold under a disturbance; leave it out to get the smallest")
    if resume and folder is None:
        raise InputError("resume: needs the folder `out` that holds the checkpoint")
    start = None if init is None else as_network(init, problem)
    if start and problem._network.hidden not in (None, tuple(start.hidden)):
        raise InputError(
            f"network.hidden: is {list(problem._network.hidden or ())}, but the network to repair has {start.hidden}"
        )
    if folder:
        prepare(folder)
    return start
