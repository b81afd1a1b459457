"""The integral of a matrix exponential over a span h, and how far the integrand strays from its mean."""

import math
from typing import NamedTuple

import numpy as np

from .bounds import SLACK, Array

_SMALL = 0.25  # the norm at which the series is summed
_MOST_DOUBLINGS = 24
_FACTORS = np.array([1 / math.factorial(k) for k in range(16)])
_SWAY = 0.26  # bounds the integral from 0 to 1 of |s^k − 1/(k + 1)|, for every k


class Integral(NamedTuple):
    """`Γ = ∫ exp(A s) ds` is within `error` of `value`, and `∫ |exp(A s) − Γ/h| ds <= sway`, entry by entry."""

    value: Array
    error: Array
    sway: Array


def integral(A: Array, span: float) -> Integral:
    """For a batch of matrices. The span may be off by a few roundings.

    For any positive p with `|X| p <= θ p`, entry (i, j) of `|X|^k` is at most `θ^k p_i / p_j`. That bounds both the
    rest of the series and its rounding, whatever the units of the states.
    """
    X, identity = A * span, np.eye(A.shape[-1])
    size = np.abs(X)
    reach = size / np.maximum(np.einsum("bii->bi", size).max(1), _SMALL)[:, None, None]
    p = np.ones((*A.shape[:-1], 1))
    for _ in range(len(identity)):
        p = 1 + reach @ p
    for _ in range(2):  # this evens out a pair of states that drive each other
        p = np.sqrt(p * (size @ p + _SMALL * p))
    norms = ((size @ p) / p).max((1, 2)) * (1 + SLACK)
    usable = norms <= _SMALL * 2**_MOST_DOUBLINGS
    norm, doublings = float(norms.max(where=usable, initial=0.0)), 0
    while norm > _SMALL:
        norm, doublings = norm / 2, doublings + 1
    X, span = np.where(usable[:, None, None], X, np.nan) / 2**doublings, span / 2**doublings
    powers, rest = [X], norm * norm / 2
    while rest > SLACK:
        powers.append(powers[-1] @ X)
        rest *= norm / (len(powers) + 1)
    terms, count = np.reshape(powers, (len(powers), -1)), len(powers)
    exponential = identity + (_FACTORS[1 : count + 1] @ terms).reshape(X.shape)
    value = identity + (_FACTORS[2 : count + 2] @ terms).reshape(X.shape)
    sway = (_FACTORS[1 : count + 1] @ np.abs(terms)).reshape(X.shape)
    slip = 4 * SLACK * p / p.swapaxes(1, 2)
    value, error, sway = span * value, span * slip, _SWAY * span * (sway + slip)
    whole = np.abs(value) + error + sway  # bounds the integral of |exp(A s)|
    for _ in range(doublings):
        size = np.abs(exponential)
        later, later_error = exponential @ value, (size + slip) @ error + (slip + SLACK * size) @ np.abs(value)
        sway = sway + (size + slip) @ sway + np.abs(value - later) + error + later_error
        whole = (whole + (size + slip) @ whole) * (1 + SLACK)
        value, error = value + later, (error + later_error + SLACK * np.abs(value + later)) * (1 + SLACK)
        sway = np.minimum(sway, whole + np.abs(value) + error) * (1 + SLACK)
        exponential, slip = (
            exponential @ exponential,
            ((size + slip) @ slip + (slip + SLACK * size) @ size) * (1 + SLACK),
        )
    return Integral(value, error, sway)
