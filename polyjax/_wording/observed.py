"""What the summary says of an observer, beyond the promise."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyjax._model.model import Model
from polyjax._model.observed import NominalModel, Observed
from polyjax._sets.reach import working_size
from polyjax._types import Table
from polyjax._verify.figures import listed, printable
from polyjax._verify.promise import Line
from polyjax._verify.promise.limits import own_sides
from polyjax._verify.statement import is_uncertain
from polyjax._wording.law import gain_table
from polyjax._wording.numbers import span, span_inside


class Steered(NamedTuple):
    """What the law steers, in words. By default that is the plant, which needs no `name`.

    `instead` replaces the extent of the set, where that would overstate the starts.
    """

    name: str = ""
    state: str = "a state"
    instead: str = ""
    lines: tuple[Line, ...] = ()


def steered_in(model: Model) -> Steered:
    if not isinstance(model, NominalModel):
        return Steered()
    seen = model.observed
    later = seen.entries["assumed"] or seen.sensing.delay or "transfer_functions" in seen.tables["system"]
    instead = "It is for the nominal system below, which starts from the first readings." if later else ""
    return Steered("the nominal system", "a nominal state", instead, (*_observer_lines(model), _feedback(model)))


def _observer_lines(model: NominalModel) -> Iterator[Line]:
    true = model.true
    table = [("", "tightened", "limits")]
    pairs = [np.hstack([own_sides(one.tables, "state"), own_sides(one.tables, "input")]).T for one in (model, true)]
    titles = [*map(true.state_labels.title, range(true.states)), *map(true.input_labels.title, range(true.inputs))]
    table += [(title, span_inside(own), span(given)) for title, own, given in zip(titles, *pairs)]
    yield Line(
        "Observer",
        "As in tube MPC, the law steers a nominal system, which has no noise and no loads, and an observer with a "
        "linear gain keeps the plant near it. The nominal system's limits are tightened by the worst difference.",
        table=table,
    )
    if names := _unread_outputs(model.observed):
        yield Line(
            "Warning",
            f"The readings do not give {listed(names)}, so integral action may not remove what a load or an error of "
            "the model does there. The bound on the offset includes that.",
        )


def _feedback(model: NominalModel) -> Line:
    """The law's own gain sees only the nominal system. This is the one that acts on the readings."""
    seen = model.observed
    gain = np.array(seen.entries["gain"])
    estimates = len(seen.entries["update"])
    queue = slice(estimates, gain.shape[1] - len(seen.entries["expected"]))
    readings = len(seen.entries["expected"]) - sum(seen.sensing.measured)
    names = [f"{model.state_labels.name(k)}, less the nominal" for k in range(model.states)]
    names += [f"estimated load {k + 1}" for k in range(estimates - model.states)]
    names += [f"innovation of {seen.reading_labels.name(k)}" for k in range(readings)]
    names += [f"innovation of measured load {k + 1}" for k in np.flatnonzero(seen.sensing.measured)]
    text = "The code adds this feedback on the estimates, and on the innovation: each reading less its forecast."
    if queue.stop > queue.start:
        text += " It also feeds back the inputs that are under way; observer.gain of certificate.json has all of it."
    return Line("Law", text, table=gain_table(model, names, np.delete(gain, queue, axis=1)))


def _unread_outputs(seen: Observed) -> list[str]:
    """The tracked outputs that are to have no offset, and are no combination of the readings."""
    true, tables = seen.true, seen.tables
    if not (seen.sensing.offset_free and "sensor" in tables):
        return []
    if "disturbance" not in tables and not is_uncertain(tables["system"]):
        return []
    size = working_size(true)[: true.states]
    read, tracked = (np.array(tables[name]["C"]) * size for name in ("sensor", "tracking"))
    read, tracked = (rows / np.abs(rows).max(1, keepdims=True, initial=1e-300) for rows in (read, tracked))
    left = np.abs(tracked - tracked @ np.linalg.pinv(read) @ read).max(1)
    return [true.set_point.labels.name(k).removeprefix("set point of ") for k in np.flatnonzero(left > 1e-6).tolist()]


def response_table(study: Table) -> list[str]:
    """Where the runs end, and the true state beside its estimate in one run with noise."""
    if not (response := study.get("response")):
        return []
    figures, loads = study["controllers"]["network"], [f"load {k + 1}" for k in range(len(response["load"][0]))]
    ends = {"offset": figures["offset"], "error of the estimate": figures["estimate_error"]}
    lines = [f"At the last step, the worst {name} is {_row(values)}." for name, values in ends.items() if values]
    rows = [["step", *loads, *(title for name in response["names"] for title in (name, "estimate"))]]
    for step, load, x, estimate in zip(*(response[key] for key in ("steps", "load", "state", "estimate"))):
        rows.append([str(step), *(f"{value:.5g}" for value in (*load, *np.column_stack([x, estimate]).flat))])
    widths = [max(map(len, column)) + 2 for column in zip(*rows)]
    title = "One run with noise, and a step of the load" if np.any(response["load"]) else "One run with noise"
    return [
        *lines,
        "",
        f"{title}. The estimate is from the readings before that step.",
        *(printable("".join(map(str.rjust, row, widths))) for row in rows),
        "",
    ]


def _row(values: list[float]) -> str:
    return ", ".join(f"{value:.3g}" for value in values)
