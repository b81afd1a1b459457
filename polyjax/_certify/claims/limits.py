"""What a claim needs beside its rate: the limits that no clip enforces, and the starts."""

import contextlib

import numpy as np

from polyjax._certificate.schema import Bound, Record, StartEntry
from polyjax._certify.claims.issue import NoClaim
from polyjax._certify.enclose import Candidate, Certifier, Enclosure
from polyjax._deadline import Deadline
from polyjax._errors import UndecidedError
from polyjax._model.embedding import only_the_box_excludes
from polyjax._model.model import Model
from polyjax._model.round_limits import POLYGONS, has_circles
from polyjax._sets.outer import unholdable_start
from polyjax._trusted.numbers import exact
from polyjax._trusted.polytopic.law import evaluate
from polyjax._types import Matrix


def bound_of(certifier: Certifier, found: Enclosure) -> Bound:
    return Bound(
        found.lower, found.upper, (found.states[0] * certifier.frame.state_unit + certifier.model.origin).tolist()
    )


def require_admissible(certifier: Certifier, candidate: Candidate, record: Record) -> float:
    """The largest share that the law takes of a limit on its input, or on an output that its input moves at once."""
    if not len(certifier.unenforced):
        return 0.0
    found, plant = certifier.overshoot(candidate), candidate.loop.plant
    record.input_use = bound_of(certifier, found)
    x = exact(found.states[0] * certifier.frame.state_unit)
    u, state = evaluate(candidate.loop, x)[1], certifier.model.labels.point(record.input_use.witness)
    if (exact(certifier.frame.user_F) @ x).max() <= 1:
        if (plant.input @ np.r_[u, 1] > 0).any() and only_the_box_excludes(
            certifier.model.tables, "input", (u + plant.input_origin).astype(float)
        ):
            raise NoClaim("unknown", f"the network's input leaves the box of system.equations at the state {state}")
        tables = certifier.model.tables
        joint = "input or output" if tables["input"]["enforce"] == "keep" else "output"
        for what, excess in (("input", plant.input @ np.r_[u, 1]), (joint, plant.joint @ np.r_[x, u, 1])):
            if (excess > 0).any() and has_circles(tables):
                raise NoClaim("unknown", f"{POLYGONS}, the network breaks the {what} limits at the state {state}")
            if (excess > 0).any():
                raise NoClaim("failed", f"the network breaks the {what} limits at the state {state}")
    if found.doubt:
        raise NoClaim("unknown", found.doubt)
    if found.upper > 1 and plant.noise.any():
        raise NoClaim("unknown", f"noise may push the law over a limit near the state {state}")
    return found.upper


def require_starts(model: Model, F: Matrix, record: Record, deadline: Deadline) -> None:
    """F is on z alone."""
    if model.start is None:
        return
    levels = model.start.support(F)
    record.start = StartEntry(1 / levels.max() if levels.max() > 0 else np.inf)
    if levels.max() > 1:
        outside = model.start.farthest(F[levels.argmax()])[: model.states] + model.state_origin
        raise missing_starts(model, record, f"; it misses {model.state_labels.point(outside)}", deadline)


def share_held(share: float) -> str:
    return f"the set holds only {np.floor(1000 * share) / 10:g} % of [start], scaled about the operating point"


def missing_starts(model: Model, record: Record, example: str, deadline: Deadline) -> NoClaim:
    assert record.start and record.start.share is not None
    reason = share_held(record.start.share)
    if model.start and (model.start.support(model.plant.state.rows) == model.plant.state.bounds).any():
        example += "; a start lies on a limit, which leaves no room for rounding"
    with contextlib.suppress(UndecidedError):
        if (state := unholdable_start(model, deadline)) is not None:
            point = (state[: model.states] + model.state_origin).tolist()
            record.start = StartEntry(record.start.share, point)
            bounded = np.isfinite(model.plant.state.axis_crossings())[:, : model.states].all()
            job = "keep the limits" if bounded else "keep the limits and bring the state to rest"
            example = f"; no controller can {job} from {model.state_labels.point(point)}"
    # Unless the user fixed the set, another one may hold the starts. For equations, a contraction does not fix it.
    fixing = {"F", "contraction"} if model.is_exact else {"F"}
    decided = record.start.impossible or record.problem["set"].keys() & fixing
    return NoClaim("failed" if decided else "unknown", reason + example)
