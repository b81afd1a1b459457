"""A plant of transfer functions, as a front end to A, B, [sensor] and [start]. The checker derives the states."""

from collections.abc import Mapping
from itertools import chain
from types import SimpleNamespace
from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import matlab, values
from polyjax._problem.cancellation import refuse_cancellation
from polyjax._problem.delays import read_delay
from polyjax._problem.goals import TRACKING_KEYS, read_weight
from polyjax._problem.limits import read_box
from polyjax._problem.signals import Labels, read_labels
from polyjax._problem.system import KEYS, system_entries
from polyjax._trusted.numbers import Rejected, exact
from polyjax._trusted.plant import transfer as checker
from polyjax._trusted.plant.delays import by_tap
from polyjax._types import Table

PARTS = ("numerator", "denominator")
_MODELS = "list its extreme cases as [[system.models]]"
# What is written in terms of states, and what serves in its place.
_OF_STATES = {
    **dict.fromkeys(
        ("system.A", "system.B", "system.equations", "system.tables", "system.box"), "give the plant in one form"
    ),
    **dict.fromkeys(("system.A_radius", "system.B_radius", "system.parameters", "system.constants"), _MODELS),
    **dict.fromkeys(("sensor.C", "output.C", "output.D"), "their outputs are what is read and limited"),
    "tracking.C": "tracking.outputs names the outputs that follow set points",
    "disturbance.E": "the disturbance is added to the input",
    "state": "give limits, names and the operating point in [output]",
    "noise": "give sensor.noise",
    "start": "the plant starts at rest",
}


def realised(tables: Table) -> Table:
    """The tables in terms of states. Those of another plant, or that are so already, stay as they are."""
    system = tables.get("system")
    system = system if isinstance(system, Mapping) else {"models": system}
    system = {key: value for key, value in system.items() if value is not None}
    given = system.get("models", ())
    given = list(given) if isinstance(given, list | tuple) else [given]
    if not system.keys() & set(PARTS) and not any(map(_is_transfer_function, given)):
        return tables
    tables = {**tables, "system": values.table("system", system, (*KEYS, "models"))}
    _refuse_states(tables)
    models, entries = _models(tables["system"], given)
    discrete = values.choice("system.time", entries.get("time", "discrete"), ("discrete", "continuous")) == "discrete"
    tops = models[0]["numerator"]
    if any((len(model["numerator"]), len(model["numerator"][0])) != (len(tops), len(tops[0])) for model in models):
        raise InputError("system: the models differ in their numbers of inputs or outputs")
    delay = read_delay(entries.get("delay"), len(tops[0]), len(tops))
    tapped = by_tap(models, delay)
    try:
        found = checker.realisation(tapped, discrete)
        joint = values.array("system.denominator", found.joint.astype(float))
        E = checker.loads(found.joint, models, delay).astype(float)
    except Rejected as error:
        raise InputError(f"system: {error}") from None
    except OverflowError:
        raise InputError("system.denominator: its coefficients differ too much in size") from None
    A, B = np.split(joint, [joint.shape[1]], axis=2)
    for model in zip(tapped, A, B):
        refuse_cancellation(*model, discrete)
    system = {**entries, "A": A, "B": B, checker.KEY: models}
    return {**tables, "system": system, **_signals(tables, E, found.outputs)}


def check_realised(tables: Table) -> None:
    """Tables as `to_dict` gives them hold both the coefficients and what follows from them, and may be edited."""
    system = tables["system"]
    try:
        checker.matrices(system, exact(tables.get("disturbance", {"E": np.array(system["B"])[:, :, :0]})["E"]))
        checker.check_signals(tables)
    except (Rejected, ArithmeticError, LookupError, TypeError, ValueError) as error:
        cause = error if isinstance(error, Rejected) else "it does not fit the other tables"
        raise InputError(f"system.{checker.KEY}: {cause}; write system.numerator and system.denominator") from None


def _is_transfer_function(model: Any) -> bool:
    if isinstance(model, Mapping) or hasattr(model, "den"):
        return True
    return hasattr(model, "to_tf") and hasattr(model, "gain")  # SciPy's zeros, poles and gain


def _refuse_states(tables: Table) -> None:
    for key, cure in _OF_STATES.items():
        section, _, name = key.partition(".")
        table = tables.get(section)
        if isinstance(table, Mapping) and any(v is not None for k, v in table.items() if k == name or not name):
            raise InputError(f"{key}: cannot be combined with transfer functions; {cure}")


def _models(system: Table, given: list[Any]) -> tuple[list[Table], Table]:
    """Each model's coefficients by output, input and power, and the other keys of [system]."""
    entries = {key: value for key, value in system.items() if key not in (*PARTS, "models")}
    if system.keys() & set(PARTS):
        if given:
            raise InputError("system: give numerator and denominator, or models, not both")
        return [_written_model("system", system, entries)], entries
    if not all(map(_is_transfer_function, given)):
        raise InputError("system.models: some models are transfer functions and some are not")
    models = []
    bases = []
    for k, model in enumerate(given):
        key = f"system.models[{k}]"
        if isinstance(model, Mapping):
            models.append(_written_model(key, values.table(key, model, (*PARTS, "name")), entries))
            continue
        of_scipy = type(model).__module__.startswith("scipy")  # which marks continuous time with None
        bases.append(SimpleNamespace(A=0, B=0, dt=model.dt or 0 if of_scipy else model.dt))
        model = model if hasattr(model, "den") else model.to_tf()
        models.append(_model(key, {"numerator": model.num, "denominator": model.den}))
    return models, system_entries({**entries, "models": bases}) if bases else entries


def _written_model(key: str, table: Table, system: Table) -> Table:
    """Unlike an object, a list of coefficients does not say whether it is in powers of z or of 1/z."""
    model = _model(key, table)
    if system.get("time", "discrete") != "discrete":
        return model
    pairs = [(top, low) for top, low in zip(chain(*model["numerator"]), chain(*model["denominator"])) if any(top)]
    # In powers of 1/z, a plant without direct feedthrough has a zero first in each numerator, and in no denominator.
    if not all(low[0] and not top[0] for top, low in pairs):
        return model
    for top, low in pairs:
        if len(top) != len(low):
            longer = max(len(top), len(low))
            padded = [[*part, *[0.0] * (longer - len(part))] for part in (top, low)]
            raise InputError(
                f"{key}.numerator: {top} over {low} means one plant in powers of z, and another in powers of 1/z; for "
                f"1/z write {padded[0]} over {padded[1]}, and for z leave out the zeros at the front"
            )
    return model


def _model(key: str, table: Table) -> Table:
    tops, lows = (_polynomials(f"{key}.{part}", values.required(f"{key}.{part}", table)) for part in PARTS)
    p = len(tops)
    m = len(tops[0])
    columns = [len(part) > 1 and all(len(row) == len(row[0]) == 1 for row in part) for part in (tops, lows)]
    if columns[1] or (columns[0] and len(lows) == 1):
        raise InputError(
            f"{key}.{PARTS[columns[1]]}: is a column, but each row stands for an output; write the coefficients of one "
            "polynomial in a row"
        )
    if len(lows) not in (1, p) or len(lows[0]) not in (1, m) or (len(lows) < p and len(lows[0]) > 1):
        raise InputError(
            f"{key}.denominator: expected one polynomial, one for each output ({p}), or one for each output and input "
            f"({p} x {m}); got {len(lows)} x {len(lows[0])}"
        )
    lows = [row * (m // len(row)) for row in lows * (p // len(lows))]
    for i, j in np.ndindex(p, m):
        top, low = (len(np.trim_zeros(part[i][j], "f")) for part in (tops, lows))
        what = f"the transfer function from input {j + 1} to output {i + 1}" if p * m > 1 else "the transfer function"
        if not low:
            raise InputError(f"{key}.denominator: is zero in {what}")
        degrees = f"of degree {top - 1} over {low - 1} with the highest power first"
        if top > low:
            raise InputError(f"{key}.numerator: {what} is improper, {degrees}")
        if top == low:
            raise InputError(
                f"{key}.numerator: {what} has direct feedthrough, {degrees}, but the law reads the output before it "
                "sets the input; add the lag of the sensor or the actuator to the denominator, or in discrete time one "
                "sample of the delay"
            )
    return dict(zip(PARTS, (tops, lows)))


def _polynomials(key: str, value: Any) -> list[list[list[float]]]:
    """By output and input, from one polynomial, one for each output as in SciPy, or all as in python-control."""

    def nested(part: Any) -> tuple[Any, int]:
        if matlab.is_cell(part):
            return _cell(key, part), 3
        if isinstance(part, np.ndarray) and part.dtype == object:
            part = part.tolist()
        if not isinstance(part, list | tuple) or not any(isinstance(v, list | tuple | np.ndarray | str) for v in part):
            array = np.atleast_1d(values.array(key, part))
            array = array[0] if matlab.is_literal(part) and array.ndim == 2 and len(array) == 1 else array
            return array.tolist(), array.ndim
        entries, depths = zip(*map(nested, part))
        if len(set(depths)) > 1:
            raise InputError(f"{key}: its lists are nested unevenly; write each polynomial in brackets")
        return list(entries), depths[0] + 1

    found, depth = nested(value)
    found = {1: [[found]], 2: [[row] for row in found]}.get(depth, found)
    if depth > 3 or len({len(row) for row in found}) > 1:
        raise InputError(f"{key}: expected coefficients, a list for each output, or for each output a list by input")
    return found


def _cell(key: str, text: str) -> list[list[list[float]]]:
    """As in MATLAB, its rows are the outputs and its columns the inputs."""
    try:
        rows = matlab.parse_cell(text)
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None
    if any(len(entry) != 1 for entry in chain(*rows)):
        raise InputError(f"{key}: each entry of the cell must be one row of coefficients")
    return [[values.array(key, entry[0]).tolist() for entry in row] for row in rows]


def _signals(tables: Table, E: np.ndarray, p: int) -> Table:
    """The tables that speak of outputs, on the states. The first states are the outputs. E takes the loads."""
    n = E.shape[1]
    keys = ("lower", "upper", "names", "units")
    C = np.eye(p, n)
    output = values.table("output", tables.get("output"), (*keys, "operating_point"))
    sensor = values.table("sensor", tables.get("sensor"), ("noise", "gain", "names", "units"))
    own = read_labels("output", output, p)
    read = read_labels("sensor", sensor, p, "output")
    labels = Labels("output", own.names or read.names, own.units or read.units)
    names = [labels.name(k) if labels.names or p > 1 else "output" for k in range(p)]
    rest = values.vector("output.operating_point", output.pop("operating_point", 0.0), p, "output") @ C
    lower, upper = read_box("output", {"lower": -np.inf, "upper": np.inf, **output}, p, infinite=True)
    state = {"names": [*names, *(f"inner state {k + 1}" for k in range(n - p))], "operating_point": rest}
    # As limits of those states too, so that they show wherever a state is shown.
    state |= {"lower": np.r_[lower, [-np.inf] * (n - p)], "upper": np.r_[upper, [np.inf] * (n - p)]}
    found: dict[str, Any] = {
        "state": state | ({"units": [*labels.units, *[""] * (n - p)]} if labels.units else {}),
        "sensor": {**labels.as_table(), **sensor, "C": C},
        "output": {**output, **labels.as_table(), "C": C} if output.keys() & {"lower", "upper"} else None,
        "start": {"points": rest[None]},
    }
    if tracking := values.table("tracking", tables.get("tracking"), (*TRACKING_KEYS, "outputs")):
        chosen = np.atleast_1d(np.array(tracking.pop("outputs", names), object)).tolist()
        rows = [names.index(values.choice("tracking.outputs", name, names)) for name in chosen]
        if len(rows) > E.shape[2]:
            raise InputError(
                f"tracking.outputs: name at most {E.shape[2]} of {', '.join(names)}, one for each input, to follow"
            )
        found["tracking"] = {**tracking, "C": C[rows]}
    if not tracking and isinstance(response := tables.get("response"), Mapping) and response.get("band") is not None:
        band = values.vector("response.band", response["band"], p, "output", infinite=True)
        found["response"] = {**response, "band": np.r_[band, [np.inf] * (n - p)]}
    if isinstance(disturbance := tables.get("disturbance"), Mapping) and disturbance:
        found["disturbance"] = {**disturbance, "E": E}
    if isinstance(cost := tables.get("cost"), Mapping) and (Q := read_weight("cost.Q", cost.get("Q"), p)) is not None:
        found["cost"] = {**cost, "Q": C.T @ Q @ C}
    return found
