"""From a problem with sensors, loads or a delay to an observer, and to the problem of its nominal copy."""

from dataclasses import replace

import numpy as np

from polyjax._deadline import Deadline
from polyjax._errors import Hopeless, UndecidedError, Unsuited
from polyjax._model.embedding import only_the_box_excludes
from polyjax._model.model import Model, model_of
from polyjax._model.observed import Observed, observed_model
from polyjax._observer.brief import Brief
from polyjax._observer.proved import proved_limits
from polyjax._observer.room import SPARE, Left, Room
from polyjax._observer.tuning import Found, Search, Tuning, analysed, rough_ending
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


def brief_of(spec: Spec, steep: Spec | None = None) -> Brief:
    """For equations, `spec` has models for their slopes, and `steep` for their derivatives where those are needed."""
    assert spec.sensing
    dtype = "float64" if spec.options.export.dtype == "float64" else "float32"
    derivatives = model_of(steep.unobserved()) if steep else None
    brief = Brief(model_of(spec.unobserved()), spec.model_tables(), spec.sensing, dtype, derivatives)
    brief.require_observable()
    _require_starts_within(brief.true)
    return brief


def design_observer(brief: Brief, any_type: bool, deadline: Deadline, guess: Tuning | None = None) -> Model:
    """The copy's model, with an observer whose tube has passed the exact check."""
    true = brief.true
    with stage("designing the observer"):
        search, found = _searched(brief, deadline, guess)
        if any_type and _too_coarse(search, found):
            search, found = _searched(replace(search.brief, dtype="float64"), deadline, found.tuning)
        entries = _entries(search, found)

    def tick() -> None:
        deadline.check()
        advance()

    with stage("checking the observer in exact arithmetic"):
        sampling = {"splits": list(true.splits)} if true.splits else None
        try:
            proved_limits({"problem": brief.tables, "sampling": sampling, "observer": entries}, tick)
        except Rejected as error:
            raise UndecidedError(f"the exact check did not confirm the observer: {error}") from None
    try:
        return observed_model(Observed(true, brief.tables, brief.sensing, entries))
    except Unsuited as error:  # the true plant's own limits have passed
        raise UndecidedError(f"within the limits that the observer's error leaves, {error}") from None


def lost_room(brief: Brief, deadline: Deadline, guess: Tuning | None) -> tuple[float, Tuning]:
    """The price of about the best observer, in a measure that compares problems with different limits."""
    search, found = _searched(brief, deadline, guess, rough=True)
    return found.price - float(np.log(np.maximum(search.room.far - search.room.needs[1], 1e-300)).sum()), found.tuning


def _require_starts_within(true: Model) -> None:
    limits = true.plant.state
    if true.start and (excess := true.start.support(limits.rows) - limits.bounds).max(initial=0) > 0:
        outside = true.start.farthest(limits.rows[excess.argmax()])[: true.states] + true.state_origin
        if only_the_box_excludes(true.tables, "state", outside):
            raise UndecidedError(f"start: {true.state_labels.point(outside)} is outside [system.box]")
        raise Hopeless(f"start: {true.state_labels.point(outside)} is outside the limits")


def _searched(brief: Brief, deadline: Deadline, guess: Tuning | None, rough: bool = False) -> tuple[Search, Found]:
    """The mismatch is bounded along the axes or along its own directions, whichever suits a rough answer better."""
    searches = [Search(brief, deadline)]
    found = searches[0].best(guess, rough=True)
    if len(brief.steps) > 1 and brief.true.states > 1:
        searches.append(Search(replace(brief, turned=not brief.turned), deadline))
    search = min(searches, key=lambda one: one.rated(found.tuning).price if found.left else one.best(rough=True).price)
    return search, search.best(found.tuning, rough)


def _analysis(search: Search, found: Found) -> tuple[Analysis, int]:
    compensator = search.filters.compensator({name: found.tuning[name] for name in search.filters.knobs})
    if not (found.left and compensator and (result := analysed(search.brief.setting, compensator, _TAIL))):
        cause = _unstable(found, len(search.brief.steps) > 1)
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


def _too_coarse(search: Search, found: Found) -> bool:
    """Whether rounding in float32 takes the room at a limit, or matters to where the loop ends."""
    try:
        analysis = _analysis(search, found)[0]
        setting, endings, shares = analysis.setting, [], []
        for unit in (setting.unit, 0.0):
            rounded = analysis._replace(setting=setting._replace(unit=unit))
            left = search.room.left(rounded, search.widths(found.tuning))
            endings.append(rough_ending(search.brief, rounded, left))
            shares.append(left.shares)
    except (UndecidedError, Rejected):
        return len(search.brief.steps) == 1
    return bool(
        (endings[0] > 2 * endings[1] + _COARSE).any() or ((shares[1] > 0) & (shares[0] < 0.9 * shares[1])).any()
    )


def _entries(search: Search, found: Found) -> Table:
    brief, room, (analysis, horizon) = search.brief, search.room, _analysis(search, found)
    widths, first_box = search.widths(found.tuning), None
    try:
        left = room.left(analysis, widths, rounds=6)
        if brief.sensing.delay and left.shares.min() > 0:
            first_box = _outward(room.first_box(left), brief.dtype)
            wider = room.left(analysis, widths, first_box, rounds=6)
            if (wider.shares < 0.98 * left.shares).any():
                first_box = _outward(room.first, brief.dtype)
                wider = room.left(analysis, widths, first_box, rounds=6)
            left = wider
    except Rejected as error:
        raise UndecidedError(f"no observer was found: {error}") from None
    if left.shares.min() <= 0:
        raise UndecidedError(_crowded(room, left))
    return {
        **brief.entries,
        "nominal": _nominal(room, left),
        **{name: part.tolist() for name, part in analysis.compensator._asdict().items()},
        "horizon": horizon,
        **({} if first_box is None else {"first_box": first_box.tolist()}),
    }


def _outward(box: Matrix, dtype: str) -> Matrix:
    return np.array([inward(exact(side), dtype, way) for side, way in zip(nearest(box, "float64"), (-1, 1))])


def _nominal(room: Room, left: Left) -> Table:
    """The copy's problem, with the true one's weights, names and set points."""
    brief, n, tables = room.brief, room.n, room.brief.tables
    true, origin, entries = brief.true, brief.origin, brief.entries["nominal"]
    box = left.box * (1 - 1e-12) + origin
    box = np.where(left.box * (box - origin) > left.box**2 * (1 - 1e-13), np.nextafter(box, origin), box)
    rows = Limits(room.rows[~room.along], left.bounds[~room.along] + room.rows[~room.along] @ origin)
    direct = rows.rows[:, n:].any(1)
    general = {"G": rows.rows[~direct, :n].tolist(), "g": rows.bounds[~direct].tolist()} if (~direct).any() else {}
    rate = {} if left.rate is None else {"rate": listed(left.rate)}
    push = SPARE * drift(brief.setting, left.box) + 1e-300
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
        starts = room.starts() + origin[:n]
        nominal["start"] = box_table(*np.nextafter(starts, np.outer([-1, 1], np.full(n, np.inf))))
    return read_spec(nominal).model_tables()


def _cost(true: Model, given: Table) -> Table:
    """Bryson's weights are those of the true limits."""
    n, weights = true.states, true.weights
    R = weights.R if true.memory == "none" else weights.Q[n:, n:] if true.memory == "change" else None
    R = weights.R - weights.Q[n:, n:] if R is None else R
    return {**given, **{name: W for name, W in (("Q", weights.Q[:n, :n]), ("R", R)) if given.get(name) == "bryson"}}


def _crowded(room: Room, left: Left) -> str:
    true, n, size = room.brief.true, room.n, room.n + room.m
    place = int(left.shares.argmin()) - int((~room.along).sum())
    if place < 0:
        row = room.rows[~room.along][place]
        names = [true.state_labels.name(k) for k in range(n)] + [true.input_labels.name(k) for k in range(room.m)]
        limit = "the limit on " + " and ".join(names[k] for k in np.flatnonzero(row))
    elif place < 2 * size:
        labels, k = (true.state_labels, place % size) if place % size < n else (true.input_labels, place % size - n)
        limit = f"the {'upper' if place < size else 'lower'} limit of {labels.name(k)}"
    else:
        limit = f"the rate limit of {true.input_labels.name(place - 2 * size)}"
    needs = [
        name for name, key in (("the starts", "start"), ("the set points", "tracking")) if key in room.brief.tables
    ]
    return (
        f"no observer was found that leaves room at {limit}, though one may exist: the bound on what noise, loads, "
        f"uncertainty and the unknown first state do takes {_percent(1 - left.shares.min())} of the way to it from "
        f"{' or '.join(needs) or 'the operating point'}"
    )


def _percent(share: float) -> str:
    return f"{100 * share:.0f} %" if share < 100 else "over 100 times all"
