"""`system.equations`, with its constants, its box and the input at which the plant rests."""

import numbers
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._problem.constants import entries_of, read_constants, read_range, read_tables
from polyjax._problem.faults import pointing, shown
from polyjax._problem.formulas import is_sympy, refuse_shadowed, sympy_text
from polyjax._problem.goals import read_start, read_tracking
from polyjax._problem.limits import listed, read_box
from polyjax._problem.obstacle import Obstacle
from polyjax._problem.resting import Rest, steady_state
from polyjax._problem.signals import Signal, read_labels, read_state
from polyjax._problem.system import MAX_INPUTS, MAX_STATES, System
from polyjax._trusted.plant.equations.embedding import KEYS, Equations
from polyjax._trusted.plant.equations.halving import require_defined
from polyjax._trusted.plant.equations.syntax import NAME, Faulty
from polyjax._types import Matrix, Table, Vector

_MATRICES = ("A", "B", "A_radius", "B_radius", "parameters", "models")


class Written(NamedTuple):
    """The keys of [system] that give the equations, checked, and what the search for a rest has shown."""

    keys: Table
    obstacles: tuple[Obstacle, ...] = ()
    point_was_found: bool = False  # the state's operating point, from the set points


def with_function_traced(tables: Table) -> Table:
    """If `system.equations` is a JAX function, the tables with its text. Others stay as they are."""
    system = tables.get("system")
    if not isinstance(system, Mapping) or not callable(function := system.get("equations")) or is_sympy(function):
        return tables
    from polyjax._problem.tracing import traced

    states, inputs = (_named(key, tables, None)["names"] for key in ("state", "input"))
    for key, names in (("state", states), ("input", inputs)):
        if odd := [name for name in names if not NAME.fullmatch(name)]:
            raise InputError(f"{key}.names: {odd[0]!r:.40} must be letters, digits and _ to stand in an equation")
    constants = list(read_constants(system.get("constants") or {}))
    lookups = read_tables(system.get("tables") or {})
    texts, found = traced(function, states, inputs, constants, {*states, *inputs, *constants, *lookups})
    return {**tables, "system": {**system, "equations": texts, "tables": {**lookups, **found}}}


def linearised(tables: Table, rests: bool) -> tuple[Table, Written | None]:
    """The tables with the operating point, and the Jacobian there in the place of any equations; and those.

    Unless the plant `rests`, no operating point is sought, and the Jacobian is that in the middle of the starts.
    """
    system = tables.get("system")
    if not isinstance(system, Mapping) or all(system.get(key) is None for key in KEYS):
        return tables, None
    system = {key: value for key, value in system.items() if value is not None}
    texts = _texts(values.required("system.equations", system))
    if both := [key for key in _MATRICES if key in system]:
        raise InputError(f"system.{both[0]}: cannot be combined with system.equations; give ranges in system.constants")
    state = _named("state", tables, len(texts))
    inputs = _named("input", tables, None)
    n = len(texts)
    m = len(inputs["names"])
    if n > MAX_STATES or m > MAX_INPUTS:
        raise InputError(f"system: {n} states and {m} inputs; the limits are {MAX_STATES} and {MAX_INPUTS}")
    written, names = _written(system, texts, [*state["names"], *inputs["names"]])
    for k, entry in enumerate(_rows(system["equations"])):
        refuse_shadowed(f"system.equations[{k}]", entry, names)
    time = values.choice("system.time", system.get("time", "discrete"), ("discrete", "continuous"))
    timed = {**written, "time": time} if time == "continuous" else written
    with pointing(texts, names, tables=list(written.get("tables", ()))):
        equations = Equations({"system": timed, "state": state, "input": inputs})
        if rests:
            J, found = _at_rest(equations, written, state, inputs, tables.get("tracking"))
        else:
            J = _at_start(equations, state, inputs, tables.get("start"))
            found = Written(written)
    linear = {key: value for key, value in system.items() if key not in KEYS}
    linear |= {"A": [J[:, :n] if time == "continuous" else J[:, :n] + np.eye(n)], "B": [J[:, n:]]}
    return {**tables, "system": linear, "state": state, "input": inputs}, found


def _written(system: Table, texts: list[str], variables: list[str]) -> tuple[Table, list[str]]:
    """The keys that give the equations, and the names of the values in them."""
    constants = read_constants(system.get("constants", {}))
    lookups = read_tables(system.get("tables", {}))
    names = [*variables, *constants]
    if taken := [name for name, count in Counter([*names, *lookups]).items() if count > 1]:
        raise InputError(
            f"system.equations: the name '{taken[0]}' has two meanings; rename a state, input, constant or table"
        )
    box = _box(system.get("box", {}), variables)
    parts = {"constants": constants, "tables": lookups, "box": box, "embedding": system.get("embedding")}
    return {"equations": texts} | {key: part for key, part in parts.items() if part}, names


def _at_rest(
    equations: Equations, written: Table, state: dict[str, Any], inputs: dict[str, Any], tracking: Any
) -> tuple[Matrix, Written]:
    """The Jacobian at the operating point. What is found of that point goes into `state` and `inputs`."""
    x = _point("state", state)
    given = "operating_point" in inputs or "embedding" in written
    rest = Rest(equations, x)
    u = _point("input", inputs) if given else rest.input_within(inputs)
    set_points = read_tracking(tracking, len(x))
    box = np.hstack([_sides("state", state), _sides("input", inputs)])
    moved = False
    if set_points and not given and "operating_point" not in state and not rest.serves(u, box):
        x, u = np.split(steady_state(equations, set_points, box), [len(x)])
        rest = Rest(equations, x)
        state["operating_point"] = x
        moved = True
    if not given and u.any():
        inputs["operating_point"] = u
    rest.require_defined(u)
    restless = rest.obstacle(u, inputs)
    if restless and not set_points:
        raise InputError(restless.message(""))
    J = rest.jacobian(u)
    if not np.isfinite(J).all():
        steep = np.isfinite(J).all(1).argmin()
        raise InputError(f"system.equations[{steep}]: is infinitely steep at the operating point")
    return J, Written(written, (restless,) if restless else (), moved)


def _at_start(equations: Equations, state: Table, inputs: Table, start: Any) -> Matrix:
    signal = read_state(state, equations.states)
    starts = read_start(start, signal)
    x = signal.origin if starts is None else np.mean(starts, axis=0)
    return np.nan_to_num(Rest(equations, x).jacobian(_point("input", inputs)), posinf=0.0, neginf=0.0)


def _point(key: str, table: Table) -> Vector:
    return values.vector(f"{key}.operating_point", table.get("operating_point", 0.0), len(table["names"]), key)


def _sides(key: str, table: Table) -> Matrix:
    return np.array(read_box(key, {"lower": -np.inf, "upper": np.inf, **table}, len(table["names"]), infinite=True))


def with_equations(system: System, written: Written | None, state: Signal, inputs: Signal) -> System:
    """The linearised system with its equations."""
    if written is None:
        return system
    if len(system.E) > 1:
        raise InputError("disturbance.E: must be one matrix with system.equations")
    system = replace(system, equations=written.keys)
    tables = {**system.as_tables(), "state": state.as_table(("G", "g")), "input": inputs.as_table(("D", "c"))}
    equations = Equations(tables)
    origin = np.r_[state.origin, inputs.origin]
    given = given_box(written.keys, equations.names[: len(origin)])
    if (outside := (given[0] >= origin) | (given[1] <= origin)).any():
        raise InputError(f"system.box.{equations.names[outside.argmax()]}: must have the operating point inside it")
    # An open side, or a limit that couples states, is left to the search for a box.
    sides = [s.limits.axis_crossings() if s.limits.is_box else [s.origin, s.origin] for s in (state, inputs)]
    box = np.clip(np.hstack(sides), given[0], given[1])
    box = np.sort(np.where(np.isfinite(box), box, origin), axis=0)
    return replace(system, obstacles=(*written.obstacles, *_against_embedding(equations, written.keys, box)))


def _against_embedding(equations: Equations, written: Table, box: Matrix) -> Iterator[Obstacle]:
    """Linear models enclose only equations that are continuous, and have a value all over the box."""
    texts = written["equations"]
    for place in equations.jumps():
        yield shown(texts, place, "this jumps, so the linear models of kind '{kind}' cannot enclose it")
    if "embedding" in written:
        return
    try:
        require_defined(equations, equations.cell(box, 0 * box[0]))
    except Faulty as error:
        cure = "narrow them, or give a range in [system.box]"
        yield shown(texts, error.place, f"{error.problem} within the limits; {cure}")


def given_box(written: Table, names: list[str]) -> Matrix:
    """The rows lower and upper of `system.box`, which are infinite where it says nothing."""
    return np.array([written.get("box", {}).get(name, (-np.inf, np.inf)) for name in names], float).T


def _texts(given: Any) -> list[str]:
    return [_text(f"system.equations[{k}]", entry) for k, entry in enumerate(_rows(given))]


def _rows(given: Any) -> list[Any]:
    single = isinstance(given, str) or (is_sympy(given) and not hasattr(given, "shape"))
    if not (single or (isinstance(given, list | tuple) or np.ndim(given) > 0) and len(given)):
        raise InputError(f"system.equations: expected a list with one text for each state, got {given!r:.60}")
    return [given] if single else list(given)


def _text(key: str, entry: Any) -> str:
    if is_sympy(entry):
        return sympy_text(key, entry)
    if isinstance(entry, numbers.Real):
        return repr(values.number(key, entry))
    if not isinstance(entry, str):
        raise InputError(f"{key}: expected text in quotes, or in Python a SymPy expression, got {entry!r:.60}")
    return str(entry)


def _named(key: str, tables: Table, count: int | None) -> dict[str, Any]:
    """The table, with its names as a list of texts."""
    given = tables.get(key)
    entries = {name: entry for name, entry in given.items() if entry is not None} if isinstance(given, Mapping) else {}
    names = entries.get("names", ())
    names = list(names) if isinstance(names, list | tuple | np.ndarray) or hasattr(names, "shape") else [names]
    if not names:
        raise InputError(f"{key}.names: missing; system.equations need a name for each {key}")
    entries["names"] = [sympy_text(f"{key}.names", name) if is_sympy(name) else name for name in names]
    if count not in (None, len(names)):
        raise InputError(f"system.equations: expected one for each of state.names ({len(names)}), got {count}")
    return entries | {"names": list(read_labels(key, entries, len(names)).names)}


def _box(given: Any, names: list[str]) -> Table:
    box = {}
    for key, name, value in entries_of("system.box", given):
        if name not in names:
            raise InputError(f"{key}: is no state or input; {values.suggestion(name, names)}")
        box[name] = listed(read_range(key, values.array(key, value)))
    return box
