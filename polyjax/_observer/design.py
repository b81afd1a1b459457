"""From a problem with sensors, loads or a delay to an observer, and to the problem of the nominal system."""

from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import Hopeless, UndecidedError, Unsuited
from polyjax._model.embedding import only_the_box_excludes
from polyjax._model.model import Model, model_of
from polyjax._model.observed import NominalModel, Observed, observed_model
from polyjax._model.round_limits import POLYGONS, has_circles
from polyjax._observer.problem import ObserverProblem
from polyjax._observer.proved import proved_limits
from polyjax._observer.tightening import SPARE, Tightened, Tightening
from polyjax._observer.tuning import Found, ObserverSearch, Tuning, analysed, rough_ending
from polyjax._problem.limits import Limits, box_table, listed
from polyjax._problem.spec import Spec, read_spec
from polyjax._progress import advance, stage
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.observer.sums import MAX_HORIZON
from polyjax._trusted.observer.tube import Analysis, drift
from polyjax._trusted.polytopic.constants import nearest
from polyjax._trusted.polytopic.rounding import inward
from polyjax._types import Matrix, Table

_TAIL = 1e-5  # of the impulse response, which the proof bounds as a whole
_COARSE = 2e-3  # of the range: float32 is given up if its rounding alone leaves more, and more than the noise does


def observer_problem(spec: Spec, steep: Spec | None = None) -> ObserverProblem:
    """For equations, `spec` has models for their slopes, and `steep` for their derivatives where those are needed."""
    assert spec.sensing
    dtype = "float64" if spec.options.export.dtype == "float64" else "float32"
    derivatives = model_of(steep.unobserved()) if steep else None
    problem = ObserverProblem(model_of(spec.unobserved()), spec.model_tables(), spec.sensing, dtype, derivatives)
    problem.require_observable()
    _require_starts_within(problem.true)
    return problem


def design_observer(
    problem: ObserverProblem, any_type: bool, deadline: Deadline, guess: Tuning | None = None
) -> NominalModel:
    """The nominal system's model, with an observer whose tube has passed the exact check."""
    true = problem.true
    with stage("designing the observer"):
        search, found = _searched(problem, deadline, guess)
        if any_type and _too_coarse(search, found):
            search, found = _searched(replace(search.problem, dtype="float64"), deadline, found.tuning)
        entries = _entries(search, found)

    def tick() -> None:
        deadline.check()
        advance()

    with stage("checking the observer in exact arithmetic"):
        sampling = {"splits": list(true.splits)} if true.splits else None
        try:
            proved_limits({"problem": problem.tables, "sampling": sampling, "observer": entries}, tick)
        except Rejected as error:
            raise UndecidedError(f"the exact check did not confirm the observer: {error}") from None
    try:
        return observed_model(Observed(true, problem.tables, problem.sensing, entries))
    except Unsuited as error:  # the true plant's own limits have passed
        raise UndecidedError(f"within the limits that the observer's error leaves, {error}") from None


def lost_room(problem: ObserverProblem, deadline: Deadline, guess: Tuning | None) -> tuple[float, Tuning]:
    """The price of about the best observer, in a measure that compares problems with different limits."""
    search, found = _searched(problem, deadline, guess, rough=True)
    return found.price - float(
        np.log(np.maximum(search.tightening.far - search.tightening.needs[1], 1e-300)).sum()
    ), found.tuning


def _require_starts_within(true: Model) -> None:
    limits = true.plant.state
    if true.start and (excess := true.start.support(limits.rows) - limits.bounds).max(initial=0) > 0:
        outside = true.start.farthest(limits.rows[excess.argmax()])[: true.states] + true.state_origin
        if only_the_box_excludes(true.tables, "state", outside):
            raise UndecidedError(f"start: {true.state_labels.point(outside)} is outside [system.box]")
        if has_circles(true.tables):
            raise UndecidedError(f"start: {true.state_labels.point(outside)} is outside the limits, {POLYGONS}")
        raise Hopeless(f"start: {true.state_labels.point(outside)} is outside the limits")


def _searched(
    problem: ObserverProblem, deadline: Deadline, guess: Tuning | None, rough: bool = False
) -> tuple[ObserverSearch, Found]:
    """The mismatch is bounded along the axes or along its own directions, whichever suits a rough answer better."""
    searches = [ObserverSearch(problem, deadline)]
    found = searches[0].best(guess, rough=True)
    if len(problem.steps) > 1 and problem.true.states > 1:
        searches.append(ObserverSearch(replace(problem, turned=not problem.turned), deadline))
    search = min(
        searches, key=lambda one: one.rated(found.tuning).price if found.tightened else one.best(rough=True).price
    )
    return search, search.best(found.tuning, rough)


def _analysis(search: ObserverSearch, found: Found) -> tuple[Analysis, int]:
    compensator = search.filters.compensator({name: found.tuning[name] for name in search.filters.knobs})
    if not (found.tightened and compensator and (result := analysed(search.problem.setting, compensator, _TAIL))):
        cause = _unstable(found, len(search.problem.steps) > 1)
        raise UndecidedError(f"no observer was found with which the loop is shown to be stable{cause}")
    return result


def _unstable(found: Found, uncertain: bool) -> str:
    if found.mismatch is None and uncertain:
        return " for every plant, nor for a thousandth of the difference between its linear models"
    if found.mismatch is None or found.mismatch == 1:
        return f": under none of the gains that were tried does its response die out within {MAX_HORIZON:,} samples"
    return (
        " for every plant, though one may exist: the best one is shown to bear "
        f"{100 * found.mismatch:.2g} % of the difference between the plant's linear models"
    )


def _too_coarse(search: ObserverSearch, found: Found) -> bool:
    """Whether rounding in float32 takes the room at a limit, or matters to where the loop ends."""
    try:
        analysis = _analysis(search, found)[0]
        setting, endings, shares = analysis.setting, [], []
        for unit in (setting.unit, 0.0):
            rounded = analysis._replace(setting=setting._replace(unit=unit))
            tightened = search.tightening.tightened(rounded, search.widths(found.tuning))
            endings.append(rough_ending(search.problem, rounded, tightened))
            shares.append(tightened.shares)
    except (UndecidedError, Rejected):
        return len(search.problem.steps) == 1
    return bool(
        (endings[0] > 2 * endings[1] + _COARSE).any() or ((shares[1] > 0) & (shares[0] < 0.9 * shares[1])).any()
    )


def _entries(search: ObserverSearch, found: Found) -> Table:
    problem, tightening, (analysis, horizon) = search.problem, search.tightening, _analysis(search, found)
    widths, first_box = search.widths(found.tuning), None
    try:
        tightened = tightening.tightened(analysis, widths, rounds=6)
        if problem.sensing.delay and tightened.shares.min() > 0:
            first_box = _outward(tightening.first_box(tightened), problem.dtype)
            wider = tightening.tightened(analysis, widths, first_box, rounds=6)
            if (wider.shares < 0.98 * tightened.shares).any():
                first_box = _outward(tightening.first, problem.dtype)
                wider = tightening.tightened(analysis, widths, first_box, rounds=6)
            tightened = wider
    except Rejected as error:
        raise UndecidedError(f"no observer was found: {error}") from None
    if tightened.shares.min() <= 0:
        raise UndecidedError(_crowded(tightening, tightened))
    return {
        **problem.entries,
        "nominal": _nominal(tightening, tightened),
        **{name: part.tolist() for name, part in analysis.compensator._asdict().items()},
        "horizon": horizon,
        **({} if first_box is None else {"first_box": first_box.tolist()}),
    }


def _outward(box: Matrix, dtype: str) -> Matrix:
    return np.array([inward(exact(side), dtype, way) for side, way in zip(nearest(box, "float64"), (-1, 1))])


def _nominal(tightening: Tightening, tightened: Tightened) -> Table:
    """The nominal system's problem, with the true one's weights, names and set points."""
    problem, n, tables = tightening.problem, tightening.n, tightening.problem.tables
    true, origin, entries = problem.true, problem.origin, problem.entries["nominal"]
    box = tightened.box * (1 - 1e-12) + origin
    box = np.where(tightened.box * (box - origin) > tightened.box**2 * (1 - 1e-13), np.nextafter(box, origin), box)
    rows = Limits(
        tightening.rows[~tightening.along],
        tightened.bounds[~tightening.along] + tightening.rows[~tightening.along] @ origin,
    )
    direct = rows.rows[:, n:].any(1)
    general = {"G": rows.rows[~direct, :n].tolist(), "g": rows.bounds[~direct].tolist()} if (~direct).any() else {}
    rate = {} if tightened.rate is None else {"rate": listed(tightened.rate)}
    push = SPARE * drift(problem.setting, tightened.box) + 1e-300
    nominal = {
        "name": tables["name"],
        "system": entries["system"],
        "state": {**entries["state"], **box_table(*box[:, :n]), **general, **true.state_labels.as_table()},
        "input": {**entries["input"], **box_table(*box[:, n:]), **rate, **true.input_labels.as_table()},
        "disturbance": {"E": np.eye(n), "lower": -push, "upper": push},
        "cost": _cost(true, tables.get("cost", {})),
    }
    if direct.any():
        nominal["output"] = {"C": rows.rows[direct, :n], "D": rows.rows[direct, n:], "upper": rows.bounds[direct]}
    if "tracking" in tables:
        nominal["tracking"] = {key: value for key, value in tables["tracking"].items() if key != "offset_free"}
    if "start" in tables:
        starts = tightening.starts() + origin[:n]
        nominal["start"] = box_table(*np.nextafter(starts, np.outer([-1, 1], np.full(n, np.inf))))
    return read_spec(nominal).model_tables()


def _cost(true: Model, given: Table) -> Table:
    """Bryson's weights are those of the true limits."""
    weights = {"Q": true.stage_cost.Q, "R": true.stage_cost.R}
    return {**given, **{name: W for name, W in weights.items() if given.get(name) == "bryson"}}


def _crowded(tightening: Tightening, tightened: Tightened) -> str:
    true, n, size = tightening.problem.true, tightening.n, tightening.n + tightening.m
    place = int(tightened.shares.argmin()) - int((~tightening.along).sum())
    if place < 0:
        row = tightening.rows[~tightening.along][place]
        names = [true.state_labels.name(k) for k in range(n)] + [true.input_labels.name(k) for k in range(tightening.m)]
        limit = "the limit on " + " and ".join(names[k] for k in np.flatnonzero(row))
    elif place < 2 * size:
        labels, k = (true.state_labels, place % size) if place % size < n else (true.input_labels, place % size - n)
        limit = f"the {'upper' if place < size else 'lower'} limit of {labels.name(k)}"
    else:
        limit = f"the rate limit of {true.input_labels.name(place - 2 * size)}"
    needs = [
        name
        for name, key in (("the starts", "start"), ("the set points", "tracking"))
        if key in tightening.problem.tables
    ]
    return (
        f"no observer was found that leaves room at {limit}, though one may exist: the bound on what noise, loads, "
        f"uncertainty and the unknown first state do takes {_percent(1 - tightened.shares.min())} of the way to it "
        f"from {' or '.join(needs) or 'the operating point'}"
    )


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share < 100 else "over 100 times all"
