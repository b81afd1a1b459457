"""The law as Python calls it, with NumPy or JAX: any batch of states, and a memory that is a pytree."""

from collections import namedtuple
from collections.abc import Sequence
from functools import cache
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from polyjax._errors import InputError
from polyjax._law import listing, program
from polyjax._law.listing import Listed
from polyjax._law.machines.arrays import Arrays, run
from polyjax._law.shipped import Shipped
from polyjax._law.stages.limit import limit
from polyjax._types import AnyArray, Namespace, Table


class Memory(NamedTuple):
    """What a law keeps from step to step. A part that it does not need is empty.

    `previous` is the last input. `asked` is the last set point and `applied` the one that the governor has let
    through, both less the operating point. `covered` says whether the proof covers the start.
    """

    previous: AnyArray
    applied: AnyArray
    asked: AnyArray
    covered: AnyArray


class LongMemory(NamedTuple):
    """`Memory` with further parts. Programs unpack that one, so it cannot grow.

    The shield keeps the state's level under `ceiling`. `share` is how far the last input went from the safe one
    toward the wanted one: below 1, the shield stepped in.

    With an observer, `nominal` is the nominal system's state, and `estimate` that of the plant less it, and
    then of the loads. `queue` and `awaited` bridge a delay, and `sent` is the last input under a rate limit.
    """

    previous: AnyArray
    applied: AnyArray
    asked: AnyArray
    covered: AnyArray
    ceiling: AnyArray
    share: AnyArray
    nominal: AnyArray
    estimate: AnyArray
    queue: AnyArray
    awaited: AnyArray
    sent: AnyArray


AnyMemory = Any  # a named tuple: one of those above, or for a listing its own parts and `covered`
AnyLaw = Shipped | Listed


def law_of(certificate: Table, dtype: str | None = None) -> AnyLaw:
    """Of any kind. A listing has the same numbers in each type."""
    if certificate.get("program"):
        return Listed.of(certificate)
    if certificate["status"] != "certified" and not certificate["set"].get("F"):
        raise InputError(f"this result has no law to run: {certificate['reason']}")
    return Shipped.of(certificate, dtype)


def entry_points(law: AnyLaw) -> ModuleType:
    """Where its `start` and `update` are. Each takes a machine, the law and what is given."""
    return listing if isinstance(law, Listed) else program


def functions_of(law: AnyLaw) -> dict[str, tuple[str, ...]]:
    """The C functions in their order, each with the arrays that it reads."""
    if not law.memory:
        return {"step": ("x",), "in_set": ("x",)}
    functions: dict[str, tuple[str, ...]] = {"start": ("x", "u"), "update": ("x", "r")}
    if law.filters:
        functions["filter"] = ("x", "r", "wanted") if law.sizes["r"] else ("x", "wanted")
    return functions


def step(law: AnyLaw, xp: Namespace, x: AnyArray) -> AnyArray:
    if law.memory:
        raise InputError("this law has memory: use memory = law.start(x, u), then law.update(memory, x, r)")
    return run(xp, entry_points(law).update, law, {"x": x})["u"]


def start(law: AnyLaw, xp: Namespace, x: AnyArray, u: AnyArray | None) -> AnyMemory:
    if not law.memory:
        raise InputError("this law has no memory: call it as law(x)")
    u = _given(xp, law.resting if u is None else u, law.sizes["u"], "inputs", x)
    written = run(xp, entry_points(law).start, law, {"x": x, "u": u})
    return _memory(law, written, written["covered"][..., 0], x)


def filtered(
    law: AnyLaw, xp: Namespace, memory: AnyMemory, x: AnyArray, passed: Sequence[AnyArray]
) -> tuple[AnyArray, AnyMemory]:
    """`passed` is any set point, and then the wanted input."""
    if not law.filters:
        raise InputError('filter: this law has no shield; it comes with certificate.kind = "shield"')
    if len(passed) != 1 + bool(law.sizes["r"]):
        raise InputError(f"filter: this law takes (memory, x, {'r, ' * bool(law.sizes['r'])}wanted)")
    return update(law, xp, memory, x, passed[0], _given(xp, passed[-1], law.sizes["u"], "wanted inputs", x))


def update(
    law: AnyLaw, xp: Namespace, memory: AnyMemory, x: AnyArray, r: AnyArray | None, wanted: AnyArray | None = None
) -> tuple[AnyArray, AnyMemory]:
    if not isinstance(memory, _kind(law)):
        raise InputError(f"memory: expected what law.start or law.update returned, got {type(memory).__name__}")
    parts = {name: part for name, part in zip(memory._fields, memory) if name != "covered"}
    parts = {name: _given(xp, part, law.memory.get(name, 0), "memory", x) for name, part in parts.items()}
    given = {"x": x} | {name: parts[name] for name in law.memory} | ({} if wanted is None else {"wanted": wanted})
    if law.sizes["r"]:
        if r is None:
            raise InputError("r: this law follows a set point, and needs one")
        given["r"] = _given(xp, r, law.sizes["r"], "set points", x)
    written = run(xp, entry_points(law).update, law, given)
    return written["u"], _memory(law, written, memory.covered, x)


def limited(law: Shipped, xp: Namespace, w: AnyArray) -> AnyArray:
    """From the network's value to the input, or under a rate limit to its change. A NaN counts as zero."""
    m, rate = Arrays(xp, w), law.fixed.rate
    known = m.given(xp.where(xp.isnan(w), 0, w))
    with np.errstate(over="ignore"):
        u = limit(m, law, "w", known, known <= known, None) if rate is None else m.clip("w", known, -rate, rate)
    return u.data


@cache
def _listed_kind(names: tuple[str, ...]) -> Any:
    def for_pickle(memory: AnyMemory) -> tuple[Any, ...]:
        return _listed_memory, (names, tuple(memory))

    fields = namedtuple("fields", [*names, "covered"])  # type: ignore[misc]
    return type("Memory", (fields,), {"__slots__": (), "__reduce__": for_pickle})


def _listed_memory(names: tuple[str, ...], parts: Sequence[AnyArray]) -> AnyMemory:
    return _listed_kind(names)(*parts)


def _kind(law: AnyLaw) -> Any:
    if isinstance(law, Listed):
        return _listed_kind(tuple(law.memory))
    return Memory if law.memory.keys() <= set(Memory._fields) else LongMemory


def _memory(law: AnyLaw, written: dict[str, AnyArray], covered: AnyArray, x: AnyArray) -> AnyMemory:
    kind = _kind(law)
    return kind(**{name: written.get(name, x[..., :0]) for name in kind._fields} | {"covered": covered})


def _given(xp: Namespace, values: AnyArray, count: int, what: str, x: AnyArray) -> AnyArray:
    """One vector for each state, or one for all of them. A number serves as a vector of one."""
    array = xp.asarray(values, x.dtype)
    array, shape = array.reshape(1) if array.ndim == 0 else array, (*x.shape[:-1], count)
    batch = zip(array.shape[-2::-1], x.shape[-2::-1])
    if array.shape[-1] != count or array.ndim > x.ndim or any(own not in (1, size) for own, size in batch):
        raise InputError(f"expected {what} of shape {shape}, got {array.shape}")
    return xp.broadcast_to(array, shape)
