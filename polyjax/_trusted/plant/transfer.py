"""The states of a plant that was written as transfer functions, derived exactly from the coefficients.

Each output y gets a block in observer form. Over its common denominator, y (s^n + a_1 s^(n-1) + ... + a_n) =
(b_1 s^(n-1) + ... + b_n) u, and then x_1 = y and s x_k = x_(k+1) - a_k y + b_k u. In discrete time s is z - 1, which
keeps the states apart under fast sampling. The matrices are affine in a and b, so the hull of several models holds
every mixture of their coefficients.

From rest, the state stays in the least subspace that holds every B and that every A maps to itself. There, some
states fix the others, and only they are kept. So a pole that several outputs share is one pole.

A certificate holds the coefficients, and beside them the matrices, rounded. The proof is about the exact ones.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..numbers import Exact, Rejected, exact, identity
from .delays import by_tap, taps_of_matrix

KEY = "transfer_functions"  # of [system]: for each model, `numerator` and `denominator` by output, input and power
_MAX_MODELS = 64
_MAX_ORDER = 20
_MAX_BLOCKS = 80  # the states before any is dropped
_SWAP = 16  # a dropped state that is more than this many times a kept one takes its place


class Realisation(NamedTuple):
    """`joint` is [A B] for each model, with a column of B for each tap. The first states are the outputs."""

    joint: Exact
    outputs: int


def matrices(system: Mapping[str, Any], E: Exact) -> Exact:
    """[A B E] for each vertex model. With transfer functions, a disturbance is added to the input."""
    stated = np.concatenate([exact(system["A"]), exact(system["B"]), E], axis=2)
    if KEY not in system:
        return stated
    joint = _realisation_of(system).joint
    if system.keys() & {"parameters", "gap"} or np.shape(system["B"])[2] != joint.shape[2] - joint.shape[1]:
        raise Rejected("the plant is malformed")
    if E.size:
        joint = np.concatenate([joint, loads(joint, system[KEY], system.get("delay", 0))], axis=2)
    if not np.array_equal(exact(joint.astype(float)), stated):
        raise Rejected("the matrices are not those of the transfer functions")
    return joint


def loads(joint: Exact, models: Sequence[Mapping[str, Any]], delay: Any) -> Exact:
    """E for each model. A load is added to its input after the dead times, so to all of that input's taps at once."""
    inputs = np.array([j for j, _ in taps_of_matrix(models, delay)])
    B = joint[:, :, joint.shape[1] :]
    return np.stack([B[:, :, inputs == j].sum(2) for j in range(inputs[-1] + 1)], axis=2)


def _realisation_of(system: Mapping[str, Any]) -> Realisation:
    return realisation(by_tap(system[KEY], system.get("delay", 0)), "time" not in system)


def check_signals(problem: Mapping[str, Any]) -> None:
    """What is read, limited and tracked must be the outputs of the transfer functions, and the start their rest."""
    if KEY not in (system := problem["system"]):
        return
    found = _realisation_of(system)
    n = found.joint.shape[1]
    C = np.eye(found.outputs, n).tolist()
    rest = problem["state"].get("operating_point", [0] * n)
    if (
        problem["sensor"]["C"] != C
        or problem.get("output", {"C": C})["C"] != C
        or np.any(problem.get("output", {}).get("D", 0))
        or any(row not in C for row in problem.get("tracking", {}).get("C", ()))
    ):
        raise Rejected("the readings, limits or set points are not on the outputs of the transfer functions")
    if "equations" in system:
        raise Rejected("the plant is given in two forms")
    if problem["start"] != {"points": [rest]}:
        raise Rejected("a plant of transfer functions must start at rest")


def realisation(models: Sequence[Mapping[str, Any]], discrete: bool) -> Realisation:
    if not 0 < len(models) <= _MAX_MODELS:
        raise Rejected(f"there are {len(models)} models, and the limit is {_MAX_MODELS}")
    if any(set(model) != {"numerator", "denominator"} for model in models):
        raise Rejected("the plant is malformed")
    forms = [
        [_over_one_denominator(*row, discrete) for row in zip(model["numerator"], model["denominator"], strict=True)]
        for model in models
    ]
    if len({tuple(form.shape for form in rows) for rows in forms}) > 1:
        raise Rejected("the models differ in their orders, or in their numbers of inputs or outputs")
    firsts = np.cumsum([0, *(len(form) for form in forms[0])]).tolist()
    if (n := firsts.pop()) > _MAX_BLOCKS:
        raise Rejected(f"the orders of the outputs add up to {n}, and the limit is {_MAX_BLOCKS}")
    A = np.zeros((len(models), n, n), object)
    B = np.zeros((len(models), n, forms[0][0].shape[1] - 1), object)
    for first, stack in zip(firsts, map(np.array, zip(*forms))):
        speed = _speed(stack[:, :, 0], discrete)
        order = stack.shape[1]
        for k in range(order):  # x_k is divided by speed^k, which gives all states of a block the unit of its output
            A[:, first + k, first] = -stack[:, k, 0] / speed**k
            B[:, first + k] = stack[:, k, 1:] / speed**k
            A[:, first + k, first + k + 1 : first + min(k + 2, order)] = speed
    A = A + identity(n) * discrete
    kept, T = _reached(A, B, firsts)
    return Realisation(np.concatenate([A[:, kept] @ T, B[:, kept]], axis=2), len(firsts))


def _over_one_denominator(numerators: list[Any], denominators: list[Any], discrete: bool) -> Exact:
    """For one output, the rows (a_k, b_k)."""
    pairs = [(trimmed(exact(top)), trimmed(exact(low))) for top, low in zip(numerators, denominators, strict=True)]
    if any(not len(top) < len(low) <= _MAX_ORDER + 1 for top, low in pairs):
        raise Rejected(f"each transfer function must be strictly proper, and of order at most {_MAX_ORDER}")
    if not (acting := [low for top, low in pairs if len(top)]):
        raise Rejected("an output is always zero")
    common = acting[0]
    for low in acting[1:]:
        if len(common := common_multiple(common, low)) > _MAX_ORDER + 1:
            raise Rejected(f"the common denominator of an output has an order above {_MAX_ORDER}")
    form = np.zeros((len(common), 1 + len(pairs)), object)
    form[:, 0] = common
    for j, (top, low) in enumerate(pairs):
        if len(top):
            widened = np.convolve(top, divided(common, low)[0])
            form[-len(widened) :, 1 + j] = widened
    for last in range(len(form), 1, -1) if discrete else ():  # Horner's rule puts s + 1 for z
        form[:last] = np.cumsum(form[:last], axis=0)
    return form[1:] / form[0, 0]


def trimmed(polynomial: Exact) -> Exact:
    return polynomial[next((k for k, value in enumerate(polynomial) if value), len(polynomial)) :]


def divided(top: Exact, low: Exact) -> tuple[Exact, Exact]:
    """The quotient and the remainder."""
    rest = top.copy()
    quotient = np.zeros(max(len(top) - len(low) + 1, 0), object)
    for k in range(len(quotient)):
        quotient[k] = rest[k] / low[0]
        rest[k : k + len(low)] -= quotient[k] * low
    return quotient, trimmed(rest)


def common_multiple(first: Exact, second: Exact) -> Exact:
    """The least, by Euclid's algorithm."""
    divisor = first
    rest = second
    while len(rest):
        divisor, rest = rest / rest[0], divided(divisor, rest)[1]
    return np.convolve(first, divided(second, divisor)[0])


def _speed(a: Exact, discrete: bool) -> Fraction:
    """A power of two near the size of the largest pole. Any positive number would be as sound."""
    sizes = [
        (v.numerator.bit_length() - v.denominator.bit_length()) // k for row in a for k, v in enumerate(row, 1) if v
    ]
    return Fraction(2) ** max(sizes, default=-4 if discrete else 0)


def _reached(A: Exact, B: Exact, outputs: list[int]) -> tuple[list[int], Exact]:
    """The states that are kept, with the outputs first, and the T that gives all states from them."""
    n = A.shape[1]
    order = [*outputs, *(k for k in range(n) if k not in outputs)]
    basis: dict[int, Exact] = {}  # each vector is 1 at its own state, and 0 at those of the others

    def enter(state: int, vector: Exact) -> None:
        vector = vector / Fraction(vector[state])
        basis.update({k: other - other[state] * vector for k, other in basis.items()} | {state: vector})

    pending = [column for matrix in B for column in matrix.T]
    while pending and len(basis) < n:
        vector = pending.pop(0)
        if (rest := vector - sum(vector[k] * other for k, other in basis.items())).any():
            enter(next(k for k in order if rest[k]), rest)
            pending.extend(A @ vector)
        if len(basis) > _MAX_ORDER:
            raise Rejected(f"the plant has more than {_MAX_ORDER} states")
    if missing := [k for k, state in enumerate(outputs) if state not in basis]:
        raise Rejected(f"output {missing[0] + 1} is a fixed combination of the outputs before it")
    # Each swap multiplies a determinant by more than _SWAP, so no choice comes twice.
    while swaps := [k for k, vector in basis.items() if k not in outputs and np.abs(vector).max() > _SWAP]:
        vector = basis.pop(swaps[0])
        enter(int(np.abs(vector).argmax()), vector)
    kept = [k for k in order if k in basis]
    return kept, np.array([basis[k] for k in kept]).T
