"""Running a traced JAX function on symbols, so that all that is linear folds into the weights of the next ReLU.

Constants, linear maps, and what an operation does to the order of entries come from JAX itself, in float64.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn, Literal

from polyjax._errors import InputError
from polyjax._networks.symbols import NOT_AFFINE, NOT_LINEAR, Circuit, Positive, Symbol, opened, widened
from polyjax._problem.activations import activation_of

MAX_OPERATIONS = 100_000  # with loops written out
_CALLS = ("jit", "pjit", "closed_call", "core_call", "custom_jvp_call", "custom_vjp_call", "remat2", "checkpoint")
_UNCHANGED = ("copy", "stop_gradient", "name", "device_put", "sharding_constraint", "reshard", "optimization_barrier")
_SELECTING = (
    *("reshape", "squeeze", "broadcast_in_dim", "transpose", "rev", "slice", "dynamic_slice", "gather", "split"),
    *("tile", "unstack"),
)
# The places of the operands in which an operation is linear, taken together.
_SUMMING = {
    **dict.fromkeys(("reduce_sum", "cumsum", "reduce_window_sum"), (0,)),
    **dict.fromkeys(("concatenate", "stack"), range(2**31)),
    **dict.fromkeys(("pad", "dynamic_update_slice"), (0, 1)),
    **dict.fromkeys(("scatter", "scatter-add", "scatter-sub"), (0, 2)),
    "select_n": range(1, 2**31),
}
_PRODUCTS = ("dot_general", "conv_general_dilated")
_POOLS = {
    **dict.fromkeys(("reduce_max", "reduce_window_max", "cummax"), True),
    **dict.fromkeys(("reduce_min", "reduce_window_min", "cummin"), False),
}
_COMPARISONS = {"gt": 1.0, "ge": 1.0, "lt": -1.0, "le": -1.0}
_KINKS = ("max", "min", "abs", "clamp", "select_n")
_IN_NUMPY = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "max": np.maximum,
    "min": np.minimum,
}  # no compiling

_READ = {*_SELECTING, *_SUMMING, *_PRODUCTS, *_POOLS, *_COMPARISONS, *_KINKS, "div", "neg", "convert_element_type"}


class _Named(InputError):
    """It already names its operation."""


class Interpreter:
    """It needs JAX's 64-bit mode. `floats` are the types in which the function itself computes."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit, self._count = circuit, 0
        self.floats, self.has_constant_kinks = set[str](), False

    def run(self, traced: Any, arguments: Sequence[Any], wanted: Sequence[bool], within: str = "") -> list[Any]:
        """The outputs of a jaxpr. Those that are not `wanted` may be None, and what only they need is not read."""
        jaxpr = getattr(traced, "jaxpr", traced)
        values = dict(zip(jaxpr.constvars, map(_held, getattr(traced, "consts", ())))) | dict(
            zip(jaxpr.invars, arguments)
        )

        def value(entry: Any) -> Any:
            return _held(entry.val) if isinstance(entry, Literal) else values.get(entry)

        needed, steps = {id(end) for end, used in zip(jaxpr.outvars, wanted) if used}, []
        for step in reversed(jaxpr.eqns):
            if any(used := [id(end) in needed for end in step.outvars]):
                steps.append((step, used))
                needed.update(map(id, step.invars))
        for step, used in reversed(steps):
            try:
                values.update(zip(step.outvars, self._step(step, list(map(value, step.invars)), used, within)))
            except (_Named, MemoryError):
                raise
            except Exception as error:  # JAX raises many kinds
                cause = error if isinstance(error, InputError) else f"cannot be read ({error!r:.200})"
                within = activation_of(step) or within
                place = f" (in {within})" if within not in ("", step.primitive.name) else ""
                raise _Named(f"the operation {step.primitive.name}{place} {cause}") from None
        return list(map(value, jaxpr.outvars))

    def _step(self, step: JaxprEqn, operands: list[Any], wanted: list[bool], within: str) -> Sequence[Any]:
        op, options = step.primitive.name, step.params
        self._count += 1
        if self._count > MAX_OPERATIONS:
            raise InputError(f"brings the operations above the limit of {MAX_OPERATIONS}")
        kinds: list[Any] = [getattr(end.aval, "dtype", None) for end in step.outvars]
        self.floats |= {kind.name for kind in kinds if jnp.issubdtype(kind, jnp.floating)}
        if op in _CALLS:
            name = options.get("name", "_")
            inner = options["call_jaxpr" if "call_jaxpr" in options else "jaxpr"]
            return self.run(inner, operands, wanted, name if name.isidentifier() and name[0] != "_" else within)
        if op in _UNCHANGED:
            return operands
        if op == "scan":
            return self._scan(options, operands, within)
        if op == "cond":
            return self._cond(options["branches"], operands[0], operands[1:], wanted, within)
        if op == "while":
            raise InputError("is not supported; use a loop of fixed length")
        if step.effects or "callback" in op or op.startswith(("random_", "rng_", "threefry")):
            raise InputError("is not supported; a law must depend on the state alone")
        if any(isinstance(value, Positive) for value in operands):
            return self._on_comparison(step, operands)
        varying = [k for k, value in enumerate(operands) if isinstance(value, Symbol)]
        if not varying:
            self.has_constant_kinks |= op in _KINKS
            return list(map(_held, _constant(step, operands)))
        if op in _SELECTING and varying == [0]:
            return _selected(step, operands[0], operands[1:])
        if op == "sort" and len(operands) == 1:
            return [self._sorted(operands[0], options["dimension"])]
        found = self._piecewise(step, operands, varying)
        return [self._affine(step, operands, varying) if found is None else found]

    def _affine(self, step: JaxprEqn, operands: list[Any], varying: list[int]) -> Any:
        op, circuit, first = step.primitive.name, self._circuit, operands[0]
        if op == "convert_element_type":
            if not jnp.issubdtype(kind := step.params["new_dtype"], jnp.floating):
                raise InputError(f"to {kind} is not supported")
            return first
        if op == "integer_pow" and step.params["y"] == 1:
            return first
        if op in ("add", "add_any", "sub"):
            return (circuit.difference if op == "sub" else circuit.sum)(*operands)
        if op == "neg":
            return circuit.scaled(first, -1.0)
        if op in ("mul", *_PRODUCTS) and len(varying) > 1:
            raise InputError(NOT_LINEAR)
        if op == "mul" or (op == "div" and varying == [0]):
            return circuit.apply(np.multiply if op == "mul" else np.divide, operands)
        if op == "select_n" and np.unique(first).size == 1:
            return operands[1 + int(first.flat[0])]
        summands = varying if op in _PRODUCTS else _SUMMING.get(op, ())
        if not all(k in summands for k in varying):
            raise InputError(NOT_AFFINE)
        return circuit.apply(lambda *arrays: _evaluate(step, *arrays)[0], operands, summands, _vmap)

    def _piecewise(self, step: JaxprEqn, operands: list[Any], varying: list[int]) -> Any:
        """None for an operation that neither has a kink nor compares."""
        op, circuit, first = step.primitive.name, self._circuit, operands[0]
        if op in ("max", "min"):
            return circuit.extreme(opened(first), opened(operands[1]), op == "max")
        if op == "clamp":
            return circuit.extreme(circuit.extreme(operands[1], opened(first), True), opened(operands[2]), False)
        if op == "abs":
            return circuit.kinked(first, -1.0)
        if op in _POOLS:
            return circuit.pooled(first, lambda probe: _evaluate(step, probe)[0], _POOLS[op], _vmap)
        if op in ("is_finite", "eq", "ne", *_COMPARISONS):
            # A test for NaN or for infinity has the same outcome for every real state.
            if all(value is first for value in operands) or any(
                not isinstance(value, Symbol) and not np.isfinite(value).any() for value in operands
            ):
                zeros = [np.zeros(value.shape) if isinstance(value, Symbol) else value for value in operands]
                return _held(_evaluate(step, *zeros)[0])
            if op in _COMPARISONS:
                return Positive(circuit.scaled(circuit.difference(*operands), _COMPARISONS[op]))
        return None

    def _on_comparison(self, step: JaxprEqn, operands: list[Any]) -> list[Any]:
        """As a number, a comparison is 1 where it holds and 0 elsewhere."""
        op, circuit = step.primitive.name, self._circuit
        test, *rest = operands[::-1] if op == "mul" and isinstance(operands[1], Positive) else operands
        if not any(isinstance(value, Positive) for value in rest):
            if op == "convert_element_type":
                return [test]
            if op == "not" and step.invars[0].aval.dtype == bool:  # type: ignore[attr-defined]
                return [Positive(circuit.scaled(test.symbol, -1.0))]
            if op in _SELECTING and not any(isinstance(value, Symbol) for value in rest):
                return [Positive(part) for part in _selected(step, test.symbol, rest)]
            if op == "select_n" and len(rest) == 2:
                return [circuit.switch(test, rest[1], rest[0])]
            if op == "mul":
                return [circuit.switch(test, rest[0], 0.0)]
        raise InputError("on the outcome of a comparison is not supported")

    def _cond(self, branches: Any, index: Any, operands: list[Any], wanted: list[bool], within: str) -> list[Any]:
        if isinstance(index, np.ndarray):
            return self.run(branches[int(np.clip(index, 0, len(branches) - 1))], operands, wanted, within)
        if not isinstance(index, Positive) or len(branches) != 2:
            raise InputError(NOT_AFFINE)
        otherwise, then = (self.run(branch, operands, wanted, within) for branch in branches)
        if any(isinstance(value, Positive) for value in (*then, *otherwise)):
            raise InputError("that gives the outcome of a comparison is not supported")
        return [self._circuit.switch(index, *pair) if used else None for used, *pair in zip(wanted, then, otherwise)]

    def _scan(self, options: Any, operands: list[Any], within: str) -> list[Any]:
        """The loop, written out."""
        if "ft_in" in options:  # since JAX 0.11, a tree of three parts
            fixed, carried, _ = map(len, options["ft_in"].unpack())
        else:
            fixed, carried = options["num_consts"], options["num_carry"]
        body = options["jaxpr"]
        carry, order, outputs = operands[fixed : fixed + carried], -1 if options["reverse"] else 1, []
        if not 0 < options["length"] <= MAX_OPERATIONS or any(isinstance(value, Positive) for value in operands):
            raise InputError(NOT_AFFINE)
        for k in range(options["length"])[::order]:
            rows = [v.take(v.places()[k]) if isinstance(v, Symbol) else v[k, ...] for v in operands[fixed + carried :]]
            found = self.run(body, [*operands[:fixed], *carry, *rows], [True] * len(body.out_avals), within)
            carry = found[:carried]
            outputs.append(found[carried:])
        return [*carry, *map(self._stacked, zip(*outputs[::order]))]

    def _stacked(self, parts: Sequence[Any]) -> Any:
        if any(isinstance(part, Positive) for part in parts):
            raise InputError("that gives the outcome of a comparison is not supported")
        if not any(isinstance(part, Symbol) for part in parts):
            return np.stack(parts)
        return self._circuit.apply(lambda *arrays: np.stack(arrays), parts, range(len(parts)))

    def _sorted(self, symbol: Symbol, axis: int) -> Symbol:
        """By exchanges between neighbours, odd and even in turn, of which each takes one neuron."""
        circuit, places = self._circuit, np.moveaxis(symbol.places(), axis, 0)
        rows = [circuit.affine(symbol).take(row) for row in places]
        for turn in range(len(rows)):
            for k in range(turn % 2, len(rows) - 1, 2):
                excess = circuit.clip(circuit.difference(rows[k], rows[k + 1]), 0.0, np.inf)
                rows[k], rows[k + 1] = circuit.difference(rows[k], excess), circuit.sum(rows[k + 1], excess)
        stacked = self._stacked(rows)
        return stacked.take(np.moveaxis(stacked.places(), 0, axis))


def _constant(step: JaxprEqn, operands: list[Any]) -> list[Any]:
    kinds: list[Any] = [entry.aval.dtype for entry in step.invars]  # type: ignore[attr-defined]
    if step.primitive.name in _IN_NUMPY and all(jnp.issubdtype(kind, jnp.floating) for kind in kinds):
        return [_IN_NUMPY[step.primitive.name](*operands)]
    if step.primitive.name in _READ:
        return _evaluate(step, *operands)
    # What cannot act on the state, such as a root or a solve, may be tied to its own types.
    found = step.primitive.bind(*map(np.ndarray.astype, operands, kinds), **step.params)
    return list(found) if step.primitive.multiple_results else [found]


def _selected(step: JaxprEqn, symbol: Symbol, rest: list[Any]) -> list[Symbol]:
    places = [np.asarray(part) for part in _evaluate(step, symbol.places() + 0.0, *rest)]
    if step.primitive.name == "gather":  # an entry that it fills in does not move with the others
        moved = np.asarray(_evaluate(step, symbol.places() + 1.0, *rest)[0])
        if not (moved - places[0] == 1).all():
            raise InputError("reads beyond the end of an array")
    return [symbol.take(part.astype(int)) for part in places]


def _evaluate(step: JaxprEqn, *operands: Any) -> list[Any]:
    """The operation itself, with float64 for every float."""
    options = dict(step.params)
    for name in ("new_dtype", "preferred_element_type", "out_dtype"):
        if options.get(name) is not None and jnp.issubdtype(options[name], jnp.floating):
            options[name] = np.dtype(float)
    if "precision" in options:
        options["precision"] = None
    if options.get("update_jaxpr") is not None:  # it was traced for the narrower type
        scatter = getattr(jax.lax, step.primitive.name.replace("-", "_"))
        return [scatter(*operands, options["dimension_numbers"], mode=options["mode"])]
    found = step.primitive.bind(*operands, **options)
    return list(found) if step.primitive.multiple_results else [found]


def _vmap(operation: Callable[..., Any], in_axes: Sequence[int | None]) -> Callable[..., Any]:
    return jax.vmap(operation, tuple(in_axes))


def _held(value: Any) -> Any:
    """A constant as a NumPy array. A random key stays as it is, for the operation that uses it to be refused."""
    try:
        return widened(np.asarray(value))
    except TypeError:
        return value
