"""A constant that drifts gets its pinned symbol anew after each leap, for the value that it has then.

Otherwise all its drift would stay a stray: it could leave its range, and its products would count as noise. Let it be
`c + h p + s`, with the stray s, and also `c' + h' p'` for the range that it can now be in. Then `p = α + β p' − s / h`
is put into every entry of the state. In a product `p q`, the term `s q` gets a symbol of its own.
"""

import numpy as np

from .bounds import SLACK, TINY, Bounds
from .forms import Form, Symbols
from .monomials import Monomials
from .recursion import total


def depending(slot: int, monomials: Monomials) -> list[int]:
    """The symbol, and then its products."""
    return [slot, *(monomials.plain + k for k, pair in enumerate(monomials.pairs) if slot in pair)]


def repinned(state: Form, row: int, slot: int, within: Bounds, symbols: Symbols, monomials: Monomials) -> Form:
    """The entry `row` is the constant, and is `within` its range. No other form may use the `slot` or its products."""
    own, constant = depending(slot, monomials), state[row : row + 1]
    others = [sum(pair) - slot for pair in monomials.pairs if slot in pair]
    pinned, stray = np.split(constant.generators[:, 0], [symbols.pinned], 1)
    half = np.maximum(pinned[:, slot : slot + 1], TINY**0.25)
    unsure = constant.error + total(pinned - half * np.eye(1, symbols.pinned, slot))[:, None]
    stray = np.pad(stray, ((0, 0), (symbols.pinned, 0)))[:, None]
    most = (symbols.radius(stray) + unsure) * (1 + SLACK)
    now = constant.bounds.meet(within)
    alpha, beta = (now.middle - constant.centre) / half, np.maximum(now.around(now.middle), TINY**0.25) / half
    old = state.generators[..., own]
    generators = state.generators - old[..., :1] * (stray / half[..., None])
    generators[..., own] = old * beta[..., None]
    generators[..., others] += old[..., 1:] * alpha[..., None]
    generators = np.concatenate([generators, old[..., 1:] * (most / half)[..., None]], 2)
    work = state.size + total(old) * (np.abs(alpha) + beta + most / half)
    error = state.error + np.abs(old[..., 0]) * unsure / half
    return symbols.form(state.centre + old[..., 0] * alpha, generators, error, work).known(state.bounds)
