"""A plant that is a JAX function, traced into the text of its equations.

The function's operations run on arrays whose entries are floats or formulas. What depends on no state, input or
constant is computed by JAX itself, in float64.
"""

import inspect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn

from polyjax._errors import InputError
from polyjax._problem.activations import activation_of
from polyjax._trusted.plant.equations.syntax import MAX_LENGTH
from polyjax._types import Table

_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a formula binds
_MARK = 0.328125  # the fraction of an entry's number, by which it is told from a fill value
_MAX_ENTRIES = 1000  # of an array of formulas


@dataclass(frozen=True)
class _Formula:
    text: str
    binding: int = _ATOM

    def __post_init__(self) -> None:
        if len(self.text) > MAX_LENGTH:
            raise InputError(f"system.equations: written out, the function needs over {MAX_LENGTH} characters a state")


Entry = _Formula | float


def _text(entry: Entry, binding: int = _SUM) -> str:
    """In brackets, if it binds less tightly than this."""
    if not isinstance(entry, _Formula):
        if not math.isfinite(entry):
            raise InputError(f"system.equations: the function computes with {entry}")
        entry = _Formula(repr(float(entry)).removesuffix(".0"), _SUM if math.copysign(1, entry) < 0 else _ATOM)
    return entry.text if entry.binding >= binding else f"({entry.text})"


def _add(a: Entry, b: Entry) -> Entry:
    if a == 0 or b == 0:
        return b if a == 0 else a
    return _Formula(f"{_text(a)} + {_text(b)}", _SUM)


def _subtract(a: Entry, b: Entry) -> Entry:
    return _Formula(f"{_text(a)} - {_text(b, _PRODUCT)}", _SUM)


def _multiply(a: Entry, b: Entry) -> Entry:
    if a == 1 or b == 1:
        return b if a == 1 else a
    return _Formula(f"{_text(a, _PRODUCT)}*{_text(b, _PRODUCT)}", _PRODUCT)


def _divide(a: Entry, b: Entry) -> Entry:
    return _Formula(f"{_text(a, _PRODUCT)}/{_text(b, _POWER)}", _PRODUCT)


def _power(a: Entry, b: Entry) -> Entry:
    return _Formula(f"{_text(a, _ATOM)}^{_text(b, _ATOM)}", _POWER)


def _negate(a: Entry) -> Entry:
    return _Formula(f"-{_text(a, _PRODUCT)}", _SUM)


def _call(name: str, *arguments: Entry) -> Entry:
    return _Formula(f"{name}({', '.join(map(_text, arguments))})")


def _function(name: str) -> Callable[..., Entry]:
    return lambda *arguments: _call(name, *arguments)


def _dot(left: Sequence[Entry], right: Sequence[Entry]) -> Entry:
    products = [_multiply(a, b) for a, b in zip(left, right) if a != 0 and b != 0]
    return reduce(_add, products) if products else 0.0


_SAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "log", "sqrt", "abs", "sign")
_ENTRYWISE: dict[str, Callable[..., Entry]] = {
    **{name: _function(name) for name in (*_SAME, "min", "max")},
    **dict.fromkeys(("copy", "stop_gradient"), lambda a: a),
    "add": _add,
    "sub": _subtract,
    "mul": _multiply,
    "div": _divide,
    "neg": _negate,
    "pow": _power,
    "square": lambda a: _power(a, 2),
    "rsqrt": lambda a: _divide(1, _call("sqrt", a)),
    "log1p": lambda a: _call("log", _add(1, a)),
    "expm1": lambda a: _subtract(_call("exp", a), 1),
    "logistic": lambda a: _divide(1, _add(1, _call("exp", _negate(a)))),
    "clamp": lambda lower, a, upper: _call("min", _call("max", a, lower), upper),
}
_REDUCTIONS: dict[str, Callable[[Entry, Entry], Entry]] = {
    "reduce_sum": _add,
    "reduce_prod": _multiply,
    "reduce_max": _function("max"),
    "reduce_min": _function("min"),
}
# These only move entries about, so JAX can run them on the entries' numbers.
_MOVING = (
    *("slice", "dynamic_slice", "dynamic_update_slice", "gather", "scatter", "split", "unstack", "select_n"),
    *("reshape", "squeeze", "broadcast_in_dim", "transpose", "rev", "tile", "concatenate", "stack", "pad"),
)
_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")
_COMPARISONS = ("gt", "ge", "lt", "le", "eq", "ne")


def traced(
    function: Callable[..., Any], states: list[str], inputs: list[str], constants: list[str], taken: set[str]
) -> tuple[list[str], Table]:
    """The equations of `f(x, u)` or `f(x, u, constants)`, and their lookup tables, whose names are not `taken`."""

    def flat(x: Any, u: Any, values: Any) -> Any:
        named = [dict(zip(constants, values))] if _takes_constants(function, constants) else []
        return jnp.concatenate([jnp.ravel(part) for part in jax.tree.leaves(function(x, u, *named))])

    tracer = _Tracer(taken)
    with jax.enable_x64(True), jax.default_device(jax.devices("cpu")[0]):  # not every accelerator has float64
        try:
            shapes = [jax.ShapeDtypeStruct((len(names),), float) for names in (states, inputs)]
            program = jax.make_jaxpr(flat)(*shapes, [jax.ShapeDtypeStruct((), float)] * len(constants))
        except Exception as error:  # the function's own code can raise anything
            raise _untraceable(error) from None
        arguments = [_formulas(states), _formulas(inputs), *(_formulas([name]).reshape(()) for name in constants)]
        (rows,) = tracer.run(program, arguments)
    return [_text(row) for row in rows], tracer.tables


def _takes_constants(function: Callable[..., Any], constants: list[str]) -> bool:
    """A third argument with a default is left alone, unless there are constants to give."""
    signature = inspect.signature(function)

    def takes(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    return takes(3) and (bool(constants) or not takes(2))


def _untraceable(error: Exception) -> InputError:
    cause = f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0]:.200}"
    cure = ""
    if isinstance(error, jax.errors.JAXTypeError):
        cure = "; write it with jax.numpy, and with no Python branch on its arguments"
    return InputError(f"system.equations: cannot be traced as f(x, u) or f(x, u, constants) ({cause}){cure}")


def _formulas(names: list[str]) -> np.ndarray:
    return np.array([_Formula(name) for name in names], object)


def _varies(array: np.ndarray) -> bool:
    return array.dtype == object


class _Tracer:
    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self._calls: list[str] = []  # the names of the functions that the current operation is in
        self.tables: dict[str, Any] = {}

    def run(self, program: Any, arguments: Sequence[np.ndarray]) -> list[np.ndarray]:
        jaxpr = getattr(program, "jaxpr", program)
        known = dict(zip(jaxpr.constvars, map(np.asarray, getattr(program, "consts", ()))))
        known |= dict(zip(jaxpr.invars, arguments, strict=True))

        def value(variable: Any) -> np.ndarray:
            return np.asarray(variable.val, variable.aval.dtype) if hasattr(variable, "val") else known[variable]

        for step in jaxpr.eqns:
            known |= dict(zip(step.outvars, self._step(step, [value(one) for one in step.invars]), strict=True))
        return [value(one) for one in jaxpr.outvars]

    def _step(self, step: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        name = step.primitive.name
        if name in _CALLS:
            return self._called(step, operands)
        if not any(map(_varies, operands)):
            return _computed(step, operands)
        if any(math.prod(result.aval.shape) > _MAX_ENTRIES for result in step.outvars):  # type: ignore[attr-defined]
            raise InputError(f"system.equations: the function has an array of over {_MAX_ENTRIES} entries that vary")
        if name in _MOVING:
            return _moved(step, operands)
        return [np.asarray(self._arithmetic(step, [operand.astype(object) for operand in operands]), object)]

    def _arithmetic(self, step: JaxprEqn, operands: list[np.ndarray]) -> Any:
        name = step.primitive.name
        if name in _ENTRYWISE:
            return np.frompyfunc(_ENTRYWISE[name], len(operands), 1)(*operands)
        if name == "integer_pow":
            return np.frompyfunc(_power, 2, 1)(operands[0], step.params["y"])
        if name == "convert_element_type" and jnp.issubdtype(step.params["new_dtype"], jnp.floating):
            return operands[0]
        if name in _REDUCTIONS:
            rows = _axes_last(operands[0], (), step.params["axes"])[0]
            return _shaped(step, [reduce(_REDUCTIONS[name], row) for row in rows])
        if name == "dot_general":
            summed, batched = step.params["dimension_numbers"]
            left, right = map(_axes_last, operands, batched, summed)
            return _shaped(step, [_dot(a, b) for rows, columns in zip(left, right) for a in rows for b in columns])
        what = f"a comparison ('{name}')" if name in _COMPARISONS else f"the operation '{name}'"
        inside = "".join(f" in {call}" for call in dict.fromkeys([*self._calls[::-1], activation_of(step)]) if call)
        raise InputError(
            f"system.equations: the function has {what}{inside}, which equations cannot hold; they have arithmetic, "
            f"powers, {', '.join(_SAME)}, minimum, maximum, clip and interp"
        )

    def _called(self, step: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
        program = next(step.params[key] for key in ("jaxpr", "call_jaxpr", "fun_jaxpr") if key in step.params)
        name = str(step.params.get("name", "")).strip("_")
        if name == "interp" and (table := self._table(step, operands)):
            return [np.asarray(np.frompyfunc(_function(table), 1, 1)(operands[0]), object)]
        outer = self._calls
        self._calls = [*outer, name] if name else outer
        results = self.run(program, operands)
        self._calls = outer
        return results

    def _table(self, step: JaxprEqn, operands: list[np.ndarray]) -> str | None:
        """The name of the lookup table that this call is, if it is level beyond its points, as `jnp.interp` is."""
        if [_varies(operand) for operand in operands] != [True, False, False]:
            return None
        argument, x, y = operands
        if x.ndim != 1 or x.shape != y.shape or len(x) < 2:
            return None
        beyond = np.ptp(x) * np.array([0.37, 100])
        for probe in (*(x[0] - beyond), *(x[:-1] + 0.37 * np.diff(x)), *(x[-1] + beyond)):
            found = _computed(step, [np.full(argument.shape, probe), x, y])[0]
            if not np.allclose(found, np.interp(probe, x, y), rtol=0, atol=1e-6 * np.abs(y).max()):
                return None
        names = (f"table{k + 1}" for k in range(len(self._taken) + len(self.tables) + 1))
        table = {"x": x.tolist(), "y": y.tolist()}
        name = next(name for name in names if name not in self._taken and self.tables.get(name, table) == table)
        self.tables[name] = table
        return name


def _computed(step: JaxprEqn, operands: Sequence[np.ndarray]) -> list[np.ndarray]:
    results = step.primitive.bind(*map(jnp.asarray, operands), **step.params)
    return [np.asarray(result) for result in (results if step.primitive.multiple_results else [results])]


def _moved(step: JaxprEqn, operands: list[np.ndarray]) -> list[np.ndarray]:
    """Operands of floats hold the entries. The others are indices, which never vary."""
    entries: list[Entry] = []
    numbered = []
    for variable, operand in zip(step.invars, operands):
        if jnp.issubdtype(variable.aval.dtype, jnp.floating):  # type: ignore[attr-defined]
            numbers = len(entries) + _MARK + np.arange(operand.size)
            entries += operand.ravel().tolist()
            operand = numbers.reshape(operand.shape)
        numbered.append(operand)
    results = _computed(step, numbered)
    if any((result % 1 != _MARK).any() for result in results):
        raise InputError("system.equations: the function indexes beyond the end of an array")
    return [np.asarray(np.array(entries, object)[result.astype(int)], object) for result in results]


def _axes_last(array: np.ndarray, first: Sequence[int], last: Sequence[int]) -> np.ndarray:
    """With three axes: those of `first` joined, the others joined, and those of `last` joined."""
    others = [axis for axis in range(array.ndim) if axis not in (*first, *last)]
    sizes = [math.prod(array.shape[axis] for axis in group) for group in (first, others, last)]
    return array.transpose([*first, *others, *last]).reshape(sizes)


def _shaped(step: JaxprEqn, entries: list[Entry]) -> np.ndarray:
    return np.array(entries, object).reshape(step.outvars[0].aval.shape)  # type: ignore[attr-defined]
