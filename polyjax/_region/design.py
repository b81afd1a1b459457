"""The loop of kind region: train a network, prove its region, and train again on what failed."""

import time
from collections.abc import Callable

import numpy as np

from polyjax._certificate.schema import Round
from polyjax._deadline import Deadline
from polyjax._model.network import Network
from polyjax._progress import stage
from polyjax._region.arena import Arena
from polyjax._region.examine import findings
from polyjax._region.proving import RegionSearch
from polyjax._region.teacher import Teacher
from polyjax._region.training import Student
from polyjax._types import States

_HIDDEN = (32, 32)
_PROBES = 4096
_ROUNDS = 3  # of proving; any further ones must follow a gain
_MOST_ROUNDS = 6
_GAIN = 1.01  # times the best volume so far
_REHEARSALS = 4  # trainings before each, which simulation judges
_REHEARSED = 0.99  # of what the teacher holds: a network that holds this much in simulation is ready for a proof
_LEARNT = 1024  # boxes that have failed in a proof
_TRACED = 256  # failed runs, whose states are learnt from


def designed(
    arena: Arena, deadline: Deadline, progress: Callable[[Round], None] | None
) -> tuple[RegionSearch, list[Round]]:
    """The best of the rounds. Their value is the share of what the teacher holds that is not proved."""
    options = arena.spec.options
    rng = np.random.default_rng(options.training.seed)
    with stage("value iteration"):
        teacher = Teacher(arena, deadline)
    hidden = _HIDDEN if options.network.hidden is None else options.network.hidden
    student = Student(arena, teacher, hidden, options.training.seed)
    probes = arena.uniform(_PROBES, rng)
    probes = np.vstack([probes[teacher.holds(probes)], *_starts(arena, rng)])
    best = None
    history = list[Round]()
    for number in range(min(_MOST_ROUNDS, options.training.rounds)):
        began = time.time()
        with stage("training"):
            network = _rehearsed(arena, student, probes, rng, deadline.share(0.25))
        search = RegionSearch(arena, network, options.export.trained_dtype, deadline)
        gained = best is None or search.share > _GAIN * best.share
        if best is None or (search.covers_start, search.share) > (best.covers_start, best.share):
            best = search
        found = findings(search, teacher, _LEARNT)
        shown = found.counterexamples[: options.training.counterexamples].tolist()
        seconds = time.time() - began
        verdict = found.value, found.threshold, found.passed, best is search
        history.append(Round(number + 1, 0, network.hidden, *verdict, shown, seconds, "unproved"))
        if progress:
            progress(history[-1])
        if found.passed or (number + 1 >= _ROUNDS and not gained) or not deadline.allows(3 * seconds):
            break
        if search.cover is None:
            student.look_nearer()
        student.remember(np.vstack([rng.uniform(*found.boxes.swapaxes(0, 1)) for _ in range(4)]))
    assert best
    return best, history


def _starts(arena: Arena, rng: np.random.Generator) -> list[States]:
    return (
        [] if arena.start is None else [rng.uniform(arena.start[0], arena.start[1], (_PROBES // 4, len(arena.origin)))]
    )


def _rehearsed(arena: Arena, student: Student, probes: States, rng: np.random.Generator, deadline: Deadline) -> Network:
    """The best of some trainings. After each, the student is shown the states that its failed runs went through."""
    goal = arena.goal
    cases = arena.cases(arena.plant)
    tried = list[tuple[bool, int, Network]]()
    for _ in range(_REHEARSALS):
        network = student.trained()
        failed = probes[~arena.arrivals(network, probes, goal)]
        stable = arena.stabilises(network)  # a run that only passes through the goal has arrived too
        tried.append((not stable, len(failed), network))
        if (stable and len(failed) <= (1 - _REHEARSED) * len(probes)) or not deadline.remaining:
            break
        if not stable:
            student.look_nearer()
            continue
        traced = rng.permutation(failed)[:_TRACED]
        visited = np.vstack([x for case in cases for _, x, _ in arena.runs(network, traced, case, goal)])
        student.remember(np.vstack([failed, rng.permutation(visited)[: 8 * _TRACED]]))
    return min(reversed(tried), key=lambda one: one[:2])[2]
