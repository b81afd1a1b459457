"""The steps of a run: a safe law, the Riccati gain behind its shield as a first answer, and then a network."""

import contextlib
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from polyjax._certificate.codec import network_of
from polyjax._certificate.schema import Record, Round
from polyjax._certify.claims.issue import Issued
from polyjax._certify.claims.shield import certify_shield
from polyjax._deadline import Deadline
from polyjax._deliver.checkpoint import Checkpoint
from polyjax._design.funnel import Run, set_method
from polyjax._design.journal import Journal
from polyjax._design.shield.open_sides import with_far_sides
from polyjax._design.shield.safe import safe_again, safe_laws, safe_run
from polyjax._design.shield.teaching import FAIR, Judged, Teaching, sizes_for
from polyjax._errors import InputError, NoSetError, UndecidedError
from polyjax._geometry.spectrum import spectral_radius
from polyjax._model.model import Model
from polyjax._model.network import Network
from polyjax._mpc.targets import Teacher
from polyjax._parallel import Workers
from polyjax._problem.options import Options
from polyjax._progress import stage
from polyjax._sets.fit.task import USUAL_PRICES, VOLUME_FIRST, Prices
from polyjax._sets.gains.decay import slowest_decay
from polyjax._sets.obstacle import obstacle
from polyjax._train.state import TrainerState
from polyjax._types import Matrix

_DESIGN_SHARE = 0.92  # of the time limit; the rest is for the cost's estimate and the report
_TEACHING_SHARE = 0.7  # of the time left; the rest is for the last check
_WORTH_A_SMALLER_SET = 1.02  # the factor by which a firmer safe law must lower the cost
_BLENDS = (0.0, 0.1, 0.2, 0.4, 0.7, 1.0)  # shares of the way from the Riccati gain to the safe one


class Shielded(NamedTuple):
    """A safe law's certificate, and that of its shield with some network."""

    safe: Issued
    issued: Issued

    @property
    def worth(self) -> tuple[bool, float, bool]:
        return _worth(self.issued)


def _worth(issued: Issued) -> tuple[bool, float, bool]:
    """A proof, then the starts, then code in float32."""
    record = issued.record
    share = 2.0 if record.start and record.start.impossible else min(record.start.share or 1, 1) if record.start else 1
    return record.status == "certified", share, bool(record.deployed and record.deployed.dtype == "float32")


def design_shield(
    model: Model, options: Options, start: Network | None, journal: Journal, workers: Workers, deadline: Deadline
) -> tuple[Issued, list[Round]]:
    """The best result when the effort is spent, or when the time is up. `start` is a network to beat."""
    if any(width <= 2 * model.inputs for width in options.network.hidden or ()):
        raise InputError(
            f"network.hidden: with kind 'shield', each layer needs more than the {2 * model.inputs} neurons that carry "
            "the gain"
        )
    run, teacher = safe_run(model, options, workers, deadline.share(_DESIGN_SHARE)), Teacher(model)
    riccati = _linear(teacher, teacher.mpc.nominal.K).rounded(options.export.trained_dtype)
    large = _first_shield(run, options, riccati)
    if large.issued.record.status != "certified":
        return large.issued, []
    earlier = journal.earlier
    rounds = _Rounds(options, journal)
    rivals = [network for network in (start, earlier and earlier.best) if network]
    best, chosen = large, _taught(run, options, teacher, large, rivals, rounds)
    # Where the starts are given, volume beyond them is worth less than their cost.
    if chosen and chosen.score > FAIR and (model.start or model.has_governor) and rounds.open:
        with contextlib.suppress(UndecidedError):
            best, chosen = _firmer(run, options, teacher, large, chosen, rounds) or (best, chosen)
    best = _far_out(run, options, best, riccati)
    issued = best.issued
    if chosen and not _holds(issued, chosen.network):
        final = certify_shield(model, options, best.safe, chosen.network, run.deadline)
        if final.record.status == "certified":
            issued = final
        else:
            issued.record.notes.append(f"The trained network was left out: {final.record.reason}.")
    return issued, rounds.history


def shield_given(model: Model, options: Options, network: Network, workers: Workers, deadline: Deadline) -> Shielded:
    """A network of any size, behind the shield of a safe law that is found for the problem."""
    run = safe_run(model, options, workers, deadline.share(_DESIGN_SHARE))
    return _far_out(run, options, _first_shield(run, options, network), network)


def shield_again(
    earlier: Record, model: Model, options: Options, network: Network, workers: Workers, deadline: Deadline
) -> Issued:
    """The claims of an earlier shield, for these options and weights."""
    run = safe_run(model, options, workers, deadline)
    return _shielded(run, options, safe_again(run, earlier), network).issued


def _first_shield(
    run: Run, options: Options, wanted: Network, searches: tuple[Prices, ...] = (VOLUME_FIRST, USUAL_PRICES)
) -> Shielded:
    """That of the first safe law which leaves nothing to wish for, or else the best attempt."""
    found = list[Shielded]()
    converge = options.shield.converge is not False
    searches = searches[:1] if set_method(run.model, options) == "first" else searches
    try:
        for safe in chain.from_iterable(safe_laws(run, prices, converge) for prices in searches):
            if not found or not found[-1].worth[0] or _worth(safe) > found[-1].worth:
                found.append(_shielded(run, options, safe, wanted))
                found.sort(key=lambda each: each.worth)
            certified, _, narrow = found[-1].worth
            start = safe.record.start
            if (certified and (narrow or options.export.dtype == "float64")) or (start and start.impossible):
                break
            run.deadline.check()
    except (NoSetError, UndecidedError):
        if not found:
            raise
    if not found:
        run.deadline.check()
        cause = obstacle(run.model, run.options.certificate.rate)
        raise UndecidedError(f"no safe law with an invariant set was found, though one may exist: {cause}")
    return found[-1]


def _far_out(run: Run, options: Options, near: Shielded, wanted: Network) -> Shielded:
    """A filter that promises only the limits should not step in for a side that the user left open."""
    if options.shield.converge is not False or near.issued.record.status != "certified":
        return near
    with stage("moving the open sides out"):
        safe = with_far_sides(replace(run, deadline=run.deadline.share(_TEACHING_SHARE)), near.safe)
    far = near if safe is near.safe else _shielded(run, options, safe, wanted)
    return far if far.worth[:2] >= near.worth[:2] else near  # even if that takes double


def _shielded(run: Run, options: Options, safe: Issued, wanted: Network) -> Shielded:
    """Another safe law may do where this one fails, unless a start is hopeless or outside the set that was given."""
    issued, start = certify_shield(run.model, options, safe, wanted, run.deadline), safe.record.start
    missed = start and (start.impossible or (options.set.F is not None and (start.share or 1) < 1))
    if issued.record.status == "failed" and not missed:
        issued.record.status = "unknown"
    return Shielded(safe, issued)


class _Rounds:
    """The history, and the checkpoint."""

    def __init__(self, options: Options, journal: Journal) -> None:
        self._most, self._journal = options.training.rounds, journal
        self.history = list(journal.earlier.history) if journal.earlier else []

    @property
    def open(self) -> bool:
        return len(self.history) < self._most

    def note(self, shield: Shielded, judged: Judged, chosen: Judged) -> bool:
        """Every network passes, since the shield's proof does not depend on it."""
        entry = Round(len(self.history) + 1, 1, judged.network.hidden, judged.score, None, True, judged is chosen, [])
        entry.measure, found = "cost", shield.issued.record.set
        self.history.append(entry)
        trainer = TrainerState(np.zeros((0, 0)))
        state = Checkpoint(np.array(found.F), found.method, trainer, chosen.network, self.history, found.contraction)
        self._journal.note(state, entry)
        return self.open


def _taught(
    run: Run, options: Options, teacher: Teacher, shield: Shielded, rivals: list[Network], rounds: _Rounds
) -> Judged | None:
    """The choice among the gain, these rivals, and the networks that are trained unless one of those will do."""
    model, hidden, seed = run.model, options.network.hidden, options.training.seed + len(rounds.history)
    teaching = Teaching(
        shield.issued.record,
        model,
        teacher,
        options,
        seed,
        lambda judged, chosen: rounds.note(shield, judged, chosen),
        run.deadline.share(_TEACHING_SHARE),
    )
    K = _robust_gain(model, teacher, shield.safe)
    with contextlib.suppress(UndecidedError), stage("training for the cost"):
        teaching.teach(K, _linear(teacher, K), rivals, sizes_for(hidden, options.network.max_neurons, model.inputs))
    return teaching.chosen


def _firmer(
    run: Run, options: Options, teacher: Teacher, large: Shielded, chosen: Judged, rounds: _Rounds
) -> tuple[Shielded, Judged] | None:
    """A gentle safe law's ceiling can hold a fast loop back. One that is fitted for the cost may not."""
    if set_method(run.model, options) == "first":
        return None
    firm = _first_shield(run, options, chosen.network, (USUAL_PRICES,))
    if firm.worth < large.worth or firm.safe.record.set == large.safe.record.set:
        return None
    other = _taught(run, options, teacher, firm, [chosen.network], rounds)
    return (firm, other) if other and other.score * _WORTH_A_SMALLER_SET < chosen.score else None


def _robust_gain(model: Model, teacher: Teacher, safe: Issued) -> Matrix:
    """The Riccati gain, moved toward the safe law's until the vertex models settle under it without the shield."""
    K, plant = teacher.mpc.nominal.K, model.plant
    if len(plant.A) == 1:
        return K
    network, size = network_of(safe.record), len(model.origin)
    gentle = network.jacobian(1e-9 * np.resize(teacher.mpc.nominal.size, (1, size)))[0, :, : plant.states]
    enough = max(slowest_decay(plant, gentle), spectral_radius(plant.A.mean(0) + plant.B.mean(0) @ K))
    gains = [K + share * (gentle - K) for share in _BLENDS]
    return next((gain for gain in gains if slowest_decay(plant, gain) <= (1 + enough) / 2), K)


def _linear(teacher: Teacher, K: Matrix) -> Network:
    """The gain on the distance from rest."""
    X, U = np.split(teacher.steady, [K.shape[1]])
    return Network.checked([(np.hstack([K, U - K @ X]), None)])


def _holds(issued: Issued, network: Network) -> bool:
    return issued.record.weights == {name: array.tolist() for name, array in network.as_arrays().items()}
