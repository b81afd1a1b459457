"""A problem's tables, checked and typed, but still in the user's terms."""

from dataclasses import dataclass, fields, replace

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import options, values
from polyjax._problem.combinations import (
    POLYTOPIC,
    beyond_polytopes,
    enforcement,
    is_scheduled_filter,
    refuse_combinations,
)
from polyjax._problem.equations import Written, linearised, with_equations
from polyjax._problem.goals import Tracking, Weights, is_definite, read_cost, read_start, read_tracking
from polyjax._problem.limits import box_table, listed
from polyjax._problem.operating_point import require_within_limits
from polyjax._problem.options import Options
from polyjax._problem.reach import Reach, read_reach
from polyjax._problem.response import Response, read_response
from polyjax._problem.sensing import Sensing, read_sensing
from polyjax._problem.signals import Output, Region, Signal, read_input, read_noise, read_output, read_state
from polyjax._problem.system import System, longest_delay, read_system, system_entries
from polyjax._problem.transfer import check_realised, realised
from polyjax._trusted.plant import delays
from polyjax._types import Matrix, Table, Vector

MODEL_TABLES = (
    *("system", "state", "input", "disturbance", "output", "noise", "sensor"),
    *("start", "cost", "tracking", "response", "reach"),
)
TABLES = (*MODEL_TABLES, *(table.name for table in fields(Options)))


@dataclass(frozen=True, eq=False)
class Spec:
    """Limits, starts and set points are absolute. A table that was left out is None."""

    name: str
    system: System
    state: Signal
    input: Signal
    enforce: str
    rate: Vector | None
    output: Output | None
    noise: Region | None
    start: Region | Matrix | None
    cost: Weights | None
    tracking: Tracking | None
    options: Options
    sensing: Sensing | None = None
    response: Response | None = None
    reach: Reach | None = None
    kind_given: bool = False  # whether the user named the kind
    enforce_given: bool = False
    needs_scheduling: str | None = None  # the first key that no polytopic kind can honour
    refined: bool = True  # whether vertex models for equations may use polygons and parts of a sample

    @property
    def taps(self) -> list[delays.Tap]:
        """For each column of B, or each input of the equations: the input, and its dead time in samples."""
        return delays.taps(self.model_tables())

    @property
    def memory(self) -> str:
        """What the law's state holds beside x: "none", or the "previous" input, whose "change" it may give."""
        if self.rate is not None:
            return "change"
        return "previous" if self.cost and self.cost.change is not None else "none"

    def named(self, name: str) -> "Spec":
        return replace(self, name=name)

    def unobserved(self) -> "Spec":
        """The same plant, as if its whole state were measured exactly and its inputs acted at once."""
        return replace(self, sensing=None, noise=None)

    def model_tables(self) -> Table:
        """The name and the tables that are not options, fit for JSON."""
        tables = {"name": self.name, **self.system.as_tables(), "state": self.state.as_table(("G", "g"))}
        rate = {} if self.rate is None else {"rate": listed(self.rate)}
        tables["input"] = {**self.input.as_table(("D", "c")), "enforce": self.enforce, **rate}
        for name in ("output", "cost", "tracking", "response", "reach"):
            if (table := getattr(self, name)) is not None:
                tables[name] = table.as_table()
        for name, region in (("noise", self.noise), ("start", self.start)):
            if region is not None:
                tables[name] = box_table(*region) if isinstance(region, Region) else {"points": region.tolist()}
        return self.sensing.added_to(tables) if self.sensing else tables


def check_names(tables: Table) -> None:
    for name in tables:
        if name not in (*TABLES, "name"):
            raise InputError(f"{name}: unknown table; {values.suggestion(name, TABLES)}")


def read_spec(tables: Table) -> Spec:
    check_names(tables)
    if not isinstance(name := tables.get("name", ""), str):
        raise InputError(f"name: expected text, got {name!r:.60}")
    given = Options(
        *(options.read_options(table.type, table.name, tables.get(table.name)) for table in fields(Options))  # type: ignore[arg-type]
    )
    kind = given.certificate.kind if (tables.get("certificate") or {}).get("kind") is not None else None
    # Kind `reach` follows the loop from its starts, and never asks where the plant rests.
    rests = kind != "reach" and (kind is not None or not tables.get("reach"))
    tables, equations = linearised(realised(tables), rests)
    spec = _read_tables(name, tables, given, equations)
    if rests:
        require_within_limits(spec)
    obstacle = beyond_polytopes(spec) if rests else None
    spec = replace(spec, kind_given=kind is not None, needs_scheduling=obstacle.key if obstacle else None)
    spec = _of_kind(spec, kind or _default_kind(spec, tables, equations))
    if spec.system.transfer_functions:
        check_realised(spec.model_tables())
    refuse_combinations(spec)
    return replace(spec, options=_checked_options(spec), enforce=enforcement(spec, spec.options.certificate.kind))


def _read_tables(name: str, tables: Table, given: Options, equations: Written | None) -> Spec:
    system = read_system(tables.get("system"), tables.get("disturbance"))
    n = system.A.shape[1]
    state = read_state(tables.get("state"), n)
    inputs, enforce, rate = read_input(tables.get("input"), system.inputs)
    start = read_start(tables.get("start"), state)
    tracking = read_tracking(tables.get("tracking"), n)
    return Spec(
        name=name,
        system=with_equations(system, equations, state, inputs),
        state=state,
        input=inputs,
        enforce=enforce,
        enforce_given=(tables.get("input") or {}).get("enforce") is not None,
        rate=rate,
        output=read_output(tables.get("output"), state, inputs),
        noise=read_noise(tables.get("noise"), n),
        start=start,
        cost=read_cost(tables.get("cost"), n, system.inputs),
        tracking=tracking,
        options=given,
        sensing=read_sensing(tables, n, system.E.shape[2], longest_delay(system_entries(tables["system"]))),
        response=read_response(tables.get("response"), state, start, tracking),
        reach=read_reach(tables.get("reach"), n),
    )


def _default_kind(spec: Spec, tables: Table, equations: Written | None) -> str:
    if spec.reach:
        return "reach"
    if spec.needs_scheduling or (equations and equations.point_was_found):
        return "scheduled"
    # With any of these, a problem is about performance, and its defaults are the funnel and Bryson's weights.
    points = [(tables.get(key) or {}).get("operating_point") for key in ("state", "input")]
    asked = (spec.rate, spec.output, spec.noise, spec.start, spec.tracking, spec.cost, spec.sensing, spec.response)
    performance = spec.options.set.contraction is None or any(part is not None for part in (*points, *asked))
    return "funnel" if performance else "error"


def _of_kind(spec: Spec, kind: str) -> Spec:
    """With the defaults of this kind."""
    given = replace(spec.options, certificate=replace(spec.options.certificate, kind=kind))
    scheduled = is_scheduled_filter(spec, kind)
    if kind == "shield" and given.shield.converge is None:
        pushed = spec.tracking or spec.system.E.any()  # a scheduled filter's ceiling is about the operating point
        given = replace(given, shield=options.ShieldOptions(converge=not (scheduled and pushed)))
    cost = spec.cost
    if cost is None and kind in ("funnel", "shield", "scheduled", "region"):
        cost = Weights(None, None, None)
    system = replace(spec.system, as_written=scheduled or kind not in POLYTOPIC)
    return replace(spec, options=given, cost=cost, system=system)


def _checked_options(spec: Spec) -> Options:
    """With their matrices in the shapes of this plant."""
    given = spec.options
    n = len(spec.state.origin)
    m = len(spec.input.origin)
    size = n + m if spec.enforce == "augment" or spec.memory != "none" else n
    plain = bool(given.set.contraction and not spec.cost)
    checked = replace(
        given,
        set=_set_options(given.set, size + (len(spec.tracking.C) if spec.tracking else 0)),
        controller=_controller_options(given.controller, size, n, m, plain),
    )
    if given.set.contraction and given.certificate.kind in ("funnel", "error", "closed-loop"):
        return checked.at_contraction(given.set.contraction)
    return checked


def _set_options(found: options.SetOptions, n: int) -> options.SetOptions:
    if found.F is None:
        if found.max_facets <= n:
            raise InputError(f"set.max_facets: a bounded set with {n} states has at least {n + 1} facets")
        return found
    F = values.matrix("set.F", found.F, None, n)
    if len(F) > options.MAX_FACETS:
        raise InputError(f"set.F: {len(F)} rows; the limit is {options.MAX_FACETS}")
    return replace(found, F=F)


def _controller_options(
    found: options.ControllerOptions, size: int, n: int, m: int, plain: bool
) -> options.ControllerOptions:
    """`size` counts the previous input too. Unless `plain`, H and P stay None if neither was given."""
    if plain or found.H is not None or found.P is not None:
        H = np.eye(m) if found.H is None else values.matrix("controller.H", found.H, m, m)
        if not is_definite(H):
            raise InputError("controller.H: must be symmetric and positive definite")
        rows = size if np.shape(found.P) == (size, m) else n
        P = np.zeros((n, m)) if found.P is None else values.matrix("controller.P", found.P, rows, m)
        found = replace(found, H=(H + H.T) / 2, P=P)
    if found.weights_sum == "one" and found.kind != "vertex-qp":
        raise InputError("controller.weights_sum: applies only to kind 'vertex-qp'")
    if found.vertices is None and found.vertex_inputs is None:
        return found
    if found.vertices is None or found.vertex_inputs is None or found.kind == "selection":
        raise InputError("controller.vertex_inputs: goes with controller.vertices and a vertex law as the kind")
    vertices = values.matrix("controller.vertices", found.vertices, None, size)
    inputs = values.matrix("controller.vertex_inputs", found.vertex_inputs, len(vertices), m)
    return replace(found, vertices=vertices, vertex_inputs=inputs)
