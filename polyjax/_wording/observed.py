"""What the summary says of an observer, beyond the promise."""

from collections.abc import Iterator

import numpy as np

from polyjax._model.model import Model
from polyjax._sets.reach import working_size
from polyjax._types import Table
from polyjax._verify.figures import listed, printable
from polyjax._verify.promise import Line
from polyjax._verify.promise.limits import own_sides
from polyjax._verify.statement import is_uncertain
from polyjax._wording.numbers import span, span_inside


def observer_lines(model: Model) -> Iterator[Line]:
    if not model.observed:
        return
    true = model.observed.true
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
    if names := _unread_outputs(model):
        yield Line(
            "Warning",
            f"The readings do not give {listed(names)}, so integral action may not remove what a load or an error of "
            "the model does there. The bound on the offset includes that.",
        )


def _unread_outputs(model: Model) -> list[str]:
    """The tracked outputs that are to have no offset, and are no combination of the readings."""
    assert model.observed
    true, tables = model.observed.true, model.observed.tables
    if not (model.observed.sensing.offset_free and "sensor" in tables):
        return []
    if "disturbance" not in tables and not is_uncertain(tables["system"]):
        return []
    size = working_size(true)[: true.states]
    seen, tracked = (np.array(tables[name]["C"]) * size for name in ("sensor", "tracking"))
    seen, tracked = (rows / np.abs(rows).max(1, keepdims=True, initial=1e-300) for rows in (seen, tracked))
    left = np.abs(tracked - tracked @ np.linalg.pinv(seen) @ seen).max(1)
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
