"""Which kind of certificate takes which keys. Every combination is refused here, before any work."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem.obstacle import Obstacle
from polyjax._problem.operating_point import resting_on_limits
from polyjax._problem.options import ShieldOptions
from polyjax._trusted.plant.round_limits import MOST_ENTRIES

if TYPE_CHECKING:
    from polyjax._problem.spec import Spec

# These prove an invariant polytope for linear models. The others follow the loop on the plant as it was written.
POLYTOPIC = ("funnel", "shield", "error", "closed-loop")
_MAX_ACTIVE_SETS = 3000  # the projection tries every set of rows that could be active
_MAX_REGION = 3  # states, and inputs: each further one multiplies the work by tens

# A key, whether a problem has it, and the kinds that take it. A key that is not listed goes with every kind.
_TAKEN_BY: tuple[tuple[str, Callable[[Spec], Any], tuple[str, ...]], ...] = (
    ("reach", lambda spec: spec.reach, ("reach",)),
    ("tracking.speed", lambda spec: spec.tracking and spec.tracking.speed is not None, ("scheduled",)),
    ("tracking.acceleration", lambda spec: spec.tracking and spec.tracking.acceleration is not None, ("scheduled",)),
    ("tracking", lambda spec: spec.tracking, ("funnel", "shield", "scheduled")),
    ("sensor", lambda spec: spec.sensing and spec.sensing.sensor, ("funnel", "shield", "scheduled")),
    ("system.delay", lambda spec: spec.sensing and spec.sensing.delay, ("funnel", "shield", "scheduled")),
    ("disturbance.measured", lambda s: s.sensing and any(s.sensing.measured), ("funnel", "shield", "scheduled")),
    ("noise", lambda spec: spec.noise, ("funnel", "shield", "scheduled", "region", "reach")),
    ("output.D", lambda s: s.output and s.output.D.any(), ("funnel", "shield", "scheduled", "region", "reach")),
    ("input.rate", lambda spec: spec.rate is not None, (*POLYTOPIC, "scheduled")),
    ("cost.change", lambda spec: spec.cost and spec.cost.change is not None, (*POLYTOPIC, "scheduled")),
    ("system.constants", lambda spec: any(one.measured for one in spec.system.constants), ("scheduled",)),
    ("system.parameters", lambda spec: any(one.measured for one in spec.system.parameters), ("scheduled",)),
    ("system.latency", lambda spec: spec.system.latency, ("scheduled",)),
    ("state.norm", lambda spec: spec.state.norm, ("funnel", "shield", "scheduled", "region", "reach")),
    ("input.norm", lambda spec: spec.input.norm, ("funnel", "shield", "scheduled")),
    ("set.F", lambda spec: spec.options.set.F is not None, POLYTOPIC),
    ("set.rectangles", lambda spec: spec.options.set.rectangles, ("region",)),
    ("network.hidden", lambda spec: spec.options.network.hidden, (*POLYTOPIC, "region")),
    ("response", lambda spec: spec.response, (*POLYTOPIC, "scheduled", "region")),
    ("certificate.rate", lambda spec: spec.options.certificate.rate is not None, POLYTOPIC),
    ("certificate.radius", lambda spec: spec.options.certificate.radius is not None, POLYTOPIC),
    ("shield.converge", lambda spec: spec.options.shield.converge is not None, ("shield",)),
)
# With a measured constant, kind shield filters the law of `_invariant/`, which has none of these.
_NOT_FILTERED: dict[str, Callable[[Spec], Any]] = {
    "system.latency": lambda spec: spec.system.latency,
    "input.norm": lambda spec: spec.input.norm,
    "input.D": lambda spec: not spec.input.limits.is_box,
    "output.D": lambda spec: spec.output and spec.output.D.any(),
    "tracking.speed": lambda spec: spec.tracking and spec.tracking.speed is not None,
    "tracking.acceleration": lambda spec: spec.tracking and spec.tracking.acceleration is not None,
}
_ONLY_BY_NAME = ("state.norm", "input.norm")  # a file with these that names no kind has always had kind scheduled


def beyond_polytopes(spec: Spec) -> Obstacle | None:
    """The first thing that kind `scheduled` takes, and no polytopic kind does unless the user names it."""
    for key, present, kinds in _TAKEN_BY:
        if "scheduled" in kinds and (key in _ONLY_BY_NAME or not set(kinds) & set(POLYTOPIC)) and present(spec):
            return _obstacle(spec, key)
    return next(_of_polytopes(spec), None)


def is_scheduled_filter(spec: Spec, kind: str | None = None) -> bool:
    """With a measured constant, kind shield is a filter around a scheduled law, and has no polytopic model."""
    varying: tuple[Any, ...] = (*spec.system.constants, *spec.system.parameters)
    return (kind or spec.options.certificate.kind) == "shield" and any(one.measured for one in varying)


def enforcement(spec: Spec, kind: str) -> str:
    """The user's, or else "keep" where this kind has no code for the input's limits."""
    if spec.enforce_given or kind not in ("funnel", "shield") or is_scheduled_filter(spec, kind):
        return spec.enforce
    projects = kind == "funnel" and not _with_memory(spec) and not spec.input.origin.any()
    return "keep" if spec.input.norm or not (spec.input.limits.is_box or projects) else spec.enforce


def takes(spec: Spec, kind: str) -> bool:
    return not any(_obstacles(spec, kind))


def refuse_combinations(spec: Spec) -> None:
    """Names the first key that the problem's kind cannot take, and a cure if one is sure."""
    kind = spec.options.certificate.kind
    if obstacle := next(_obstacles(spec, kind), None):
        raise InputError(obstacle.message(kind, _cure(spec, kind)))


def _cure(spec: Spec, kind: str) -> str:
    """Only what was tried against this table."""
    default = "clip" if spec.input.limits.is_box else "project"
    if takes(replace(spec, enforce=default, enforce_given=False), kind):
        return "; leave input.enforce out"
    if is_scheduled_filter(spec) and takes(replace(spec, options=replace(spec.options, shield=ShieldOptions())), kind):
        return "; leave shield.converge out"
    if not spec.kind_given and spec.needs_scheduling:
        return f"; {spec.needs_scheduling} needs kind 'scheduled'"
    other = next((one for one in ("funnel", "scheduled") if takes(spec, one)), None)
    return f"; kind '{other}' takes this problem" if other else ""


def _obstacles(spec: Spec, kind: str) -> Iterator[Obstacle]:
    if is_scheduled_filter(spec, kind):
        yield from _of_scheduled_filter(spec)
        return
    spec = replace(spec, enforce=enforcement(spec, kind))
    for key, present, kinds in _TAKEN_BY:
        if kind not in kinds and present(spec):
            yield _obstacle(spec, key)
    yield from _of_enforcement(spec, kind)
    if kind in POLYTOPIC:
        yield from _of_polytopes(spec)
    if kind == "shield":
        yield from _of_shield(spec)
    if kind == "region":
        yield from _of_region(spec)
    if kind == "funnel" and spec.tracking and spec.options.network.hidden:
        yield Obstacle(
            "tracking",
            "cannot be combined with network.hidden, unless certificate.kind = 'shield'; its law is linear, behind a "
            "reference governor",
        )
    if kind == "reach" and spec.reach is None:
        yield Obstacle("reach.steps", "missing; kind 'reach' follows the loop for so many samples")
    if kind == "reach" and spec.start is None:
        yield Obstacle("start", "missing; kind 'reach' follows the loop from there")
    if kind == "reach" and isinstance(spec.start, np.ndarray) and len(spec.start) > 1:
        yield Obstacle("start.points", "kind 'reach' takes a box of starts, or one point")


def _obstacle(spec: Spec, key: str) -> Obstacle:
    """With the full key, where a constant or a parameter is measured."""
    if key == "system.constants":
        key += f".{next(one.name for one in spec.system.constants if one.measured)}.measured"
    if key == "system.parameters":
        listed = [one for one in spec.system.parameters if one.listed]
        key += f"[{[one.measured for one in listed].index(True)}].measured"
    return Obstacle(key)


def _with_memory(spec: Spec) -> str | None:
    """The first key that makes the law remember something."""
    if spec.rate is not None:
        return "input.rate"
    if spec.cost and spec.cost.change is not None:
        return "cost.change"
    if spec.tracking:
        return "tracking"
    return spec.sensing.key if spec.sensing else None


def _of_enforcement(spec: Spec, kind: str) -> Iterator[Obstacle]:
    limits = spec.input.limits
    enforce = spec.enforce
    if enforce == "clip" and not limits.is_box:
        yield Obstacle("input.enforce", "'clip' needs a box, and input.D is none")
    if enforce == "keep" and kind not in ("funnel", "shield"):
        yield Obstacle("input.enforce", f"'keep' cannot be combined with certificate.kind = '{kind}'")
    if enforce != "keep" and kind in POLYTOPIC and spec.input.norm:
        yield Obstacle("input.norm", f"cannot be combined with input.enforce = '{enforce}' in kind '{kind}'")
    if enforce in ("prove", "augment") and (key := _with_memory(spec)):
        yield Obstacle(key, f"cannot be combined with input.enforce = '{enforce}'")
    if enforce in ("prove", "augment") and kind in ("shield", "scheduled", "region"):
        yield Obstacle("input.enforce", f"'{enforce}' cannot be combined with certificate.kind = '{kind}'")
    if enforce == "augment" and kind == "reach":
        yield Obstacle("input.enforce", "'augment' cannot be combined with certificate.kind = 'reach'")
    if enforce == "project" and not limits.is_box and kind == "reach":
        yield Obstacle("input.D", "kind 'reach' does not project onto it; input.enforce = 'prove' checks it instead")
    if enforce == "project" and not limits.is_box and kind in POLYTOPIC and not _with_memory(spec):
        subsets = sum(math.comb(len(limits), size) for size in range(limits.rows.shape[1] + 1))
        if subsets > _MAX_ACTIVE_SETS:
            cure = "" if kind == "shield" else "; enforce = 'prove' needs no projection"
            yield Obstacle("input.D", f"{len(limits)} rows are too many to project onto{cure}")


def _of_polytopes(spec: Spec) -> Iterator[Obstacle]:
    """What stands in the way of every polytopic kind, beside the keys that none takes."""
    system = spec.system
    limits = spec.input.limits
    if system.delays is not None:
        yield Obstacle("system.delay", "kind '{kind}' needs one dead time for all inputs and outputs")
    if spec.tracking and (spec.tracking.lower == spec.tracking.upper).any():
        yield Obstacle("tracking.lower", "must be below tracking.upper for kind '{kind}'")
    for name, signal in (("state", spec.state), ("input", spec.input)):
        if signal.norm and len(signal.origin) > MOST_ENTRIES:
            yield Obstacle(f"{name}.norm", f"kind '{{kind}}' puts a polygon in it, so it takes at most two {name}s")
    if not limits.is_box and spec.enforce != "keep" and (key := _with_memory(spec)):
        yield Obstacle("input.D", f"with {key}, kind '{{kind}}' does not project onto it")
    if not limits.is_box and spec.enforce == "project" and spec.input.origin.any():
        yield Obstacle("input.D", "kind '{kind}' projects onto it only if the input rests at zero")
    if spec.rate is not None and spec.sensing and not _is_clipped_on_both_sides(spec):
        yield Obstacle("input.rate", f"with {spec.sensing.key}, it needs a lower and an upper limit on every input")
    for side, beyond in (("lower", system.disturbance_lower > 0), ("upper", system.disturbance_upper < 0)):
        if beyond.any():
            entry = beyond.argmax() + 1
            yield Obstacle(f"disturbance.{side}", f"the range of entry {entry} must hold zero for kind '{{kind}}'")
    yield from resting_on_limits(spec)
    yield from system.obstacles


def _is_clipped_on_both_sides(spec: Spec) -> bool:
    rows = spec.input.limits.rows
    own = rows[np.count_nonzero(rows, axis=1) == 1]
    return bool(spec.input.norm or ((own == 1).any(0) & (own == -1).any(0)).all())


def _of_region(spec: Spec) -> Iterator[Obstacle]:
    for key, signal in (("state", spec.state), ("input", spec.input)):
        if (count := len(signal.origin)) > _MAX_REGION:
            yield Obstacle(
                "certificate.kind",
                f"'region' covers the limits with a grid, which is practical for up to {_MAX_REGION} {key}s, and this "
                f"plant has {count}. Kinds 'funnel', 'shield' and 'scheduled' need no grid, nor does 'reach'",
            )
    if not spec.input.limits.is_box:
        yield Obstacle("input.D", "cannot be combined with certificate.kind = 'region'; it needs a box of inputs")
    elif not (closed := np.isfinite(spec.input.limits.axis_crossings()).all(0)).all():
        name = spec.input.labels.name(int(closed.argmin()))
        yield Obstacle("input", f"kind 'region' tries inputs across their limits, so {name} needs one on each side")
    yield from resting_on_limits(spec)


def _of_scheduled_filter(spec: Spec) -> Iterator[Obstacle]:
    reason = "cannot be combined with a measured constant in kind 'shield'"
    keys = [key for key, present in _NOT_FILTERED.items() if present(spec)]
    keys += [obstacle.key for obstacle in _obstacles(spec, "scheduled") if obstacle.key != "shield.converge"]
    yield from (Obstacle(key, reason) for key in keys)
    if spec.tracking and spec.options.shield.converge:
        yield Obstacle("shield.converge", "with a measured constant and [tracking], the filter keeps only the limits")


def _of_shield(spec: Spec) -> Iterator[Obstacle]:
    asked = spec.options.certificate
    if not spec.input.limits.is_box and spec.enforce != "keep":
        yield Obstacle("input.D", "kind 'shield' does not project onto it")
    for key, value in (("certificate.rate", asked.rate), ("certificate.radius", asked.radius)):
        if value is not None and not spec.options.shield.converge:
            yield Obstacle(key, "cannot be combined with shield.converge = false, which promises none")
