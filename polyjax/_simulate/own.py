"""A user's own controller in a study. It is written for one run, and here made to take a batch."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from polyjax._errors import InputError
from polyjax._law.running import RunningLaw
from polyjax._loop.plant import TruePlant
from polyjax._loop.rollout import Feedback, Law, is_law
from polyjax._types import AnyArray, Namespace

_NEEDS_NUMBERS = (jax.errors.JAXTypeError, jax.errors.JAXIndexError)


@dataclass(frozen=True, eq=False)
class _Mapped:
    """Under JAX."""

    law: Law
    inputs: int

    def start(self, x: AnyArray, u: AnyArray) -> Any:
        return jax.vmap(self.law.start)(x, u)

    def update(self, memory: Any, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, Any]:
        u, after = jax.vmap(self.law.update)(memory, x, r)
        after = jax.tree.map(lambda new, old: new.astype(old.dtype), after, memory)
        return jnp.asarray(u).reshape(len(x), self.inputs), after


@dataclass(frozen=True, eq=False)
class _Looped:
    """In Python, for a controller that JAX cannot trace."""

    law: Law
    inputs: int

    def start(self, x: AnyArray, u: AnyArray) -> np.ndarray:
        return _boxed(map(self.law.start, x, u), len(x))

    def update(self, memory: np.ndarray, x: AnyArray, r: AnyArray | None) -> tuple[AnyArray, np.ndarray]:
        inputs, after = zip(*map(self.law.update, memory, x, [None] * len(x) if r is None else r))
        return np.array(inputs, float).reshape(len(x), self.inputs), _boxed(after, len(x))


def _boxed(memories: Any, count: int) -> np.ndarray:
    return np.fromiter(memories, object, count)


def named(controllers: Any) -> dict[str, Any]:
    """From a name, a controller, a list of either, or a table of them. A built-in controller stays its name."""
    if isinstance(controllers, Mapping):
        return {str(name): controller for name, controller in controllers.items()}
    found: dict[str, Any] = {}
    for controller in controllers if isinstance(controllers, list | tuple | np.ndarray) else [controllers]:
        if isinstance(controller, str):
            found[str(controller)] = str(controller)
            continue
        stem = name = getattr(controller, "__name__", type(controller).__name__).strip("<>")
        while name in found or name in ("network", "reference", "linear", "mpc"):
            name = f"{stem} {len(found) + 1}" if name == stem else f"{name}'"
        found[name] = controller
    return found


def batched(name: str, controller: Any, plant: TruePlant, dtype: str) -> tuple[Law, Namespace]:
    """The controller as a law on batches, and the library that it runs with. It is tried once, at rest."""
    load = plant.least_load.astype(dtype)
    x = plant.readings(np, plant.state_origin.astype(dtype), None, load, plant.middle)
    u = plant.input_origin.astype(dtype)
    r = plant.set_point_origin.astype(dtype) if plant.spec.tracking else None
    if hasattr(controller, "certificate"):
        shipped = RunningLaw.of(getattr(controller, "law", controller).certificate.to_dict(), dtype)
        readings = len(x) + len(u) if shipped.augmented else len(x)
        if [shipped.code.sizes[key] for key in "xur"] != [readings, len(u), len(plant.set_point_origin)]:
            raise InputError(f"controllers: '{name}' is a law for other numbers of readings, inputs or set points")
        return replace(shipped, xp=jnp), jnp
    law = controller if is_law(controller) else _checked_function(name, controller, r is not None)
    found = np.asarray(law.update(law.start(x.copy(), u.copy()), x.copy(), r)[0])
    if found.size != len(u) or found.dtype.kind not in "fiu":
        raise InputError(f"controllers: '{name}' must give {len(u)} numbers, one for each input; it gave {found!r:.60}")
    try:
        jax.eval_shape(lambda x, u, r: law.update(law.start(x, u), x, r), x, u, r)
    except (*_NEEDS_NUMBERS, TypeError, ValueError, RuntimeError, AttributeError):  # it has just run on numbers
        return _Looped(law, len(u)), np
    return _Mapped(law, len(u)), jnp


def _checked_function(name: str, function: Any, tracks: bool) -> Feedback:
    form = "u = f(x, r), since the problem has [tracking]" if tracks else "u = f(x)"
    if not callable(function):
        raise InputError(
            f"controllers: expected a name, a function {form}, or an object with start and update; got {function!r:.60}"
        )
    try:
        inspect.signature(function).bind(*range(1 + tracks))
    except ValueError:  # it has no signature to look at
        pass
    except TypeError:
        raise InputError(f"controllers: '{name}' must be a function {form}") from None
    return Feedback(function)
