"""Refusing transfer functions in which a zero cancels an unstable pole. The plant has that pole, out of reach."""

from functools import reduce
from itertools import chain

import numpy as np

from polyjax._errors import InputError
from polyjax._trusted.numbers import exact
from polyjax._trusted.plant.transfer import common_multiple, divided, trimmed
from polyjax._types import Matrix, Table

_MARGINAL = 1e-7  # relative: a double pole on the edge of stability is computed about this far off it
_SPLIT = 1e-4  # relative: rounding splits a triple pole by less than this, and hardly moves the mean
_CANCELLED = 1e-11  # relative: the input's hold on a pole, where only the rounding of the coefficients is left of it


def refuse_cancellation(model: Table, A: Matrix, B: Matrix, discrete: bool) -> None:
    """A and B realise the model. In discrete time, poles are measured from 1."""
    A = A - discrete * np.eye(len(A))
    poles = np.linalg.eigvals(A)
    hidden = _hidden_poles(model) - discrete
    zeros = np.concatenate([np.roots(top) for top in chain(*model["numerator"])]) - discrete
    speed = np.abs(np.r_[poles, hidden]).max() or np.abs(A).max() or 1.0

    def is_unstable(pole: complex) -> bool:
        growth = abs(pole + 1) - 1 if discrete else pole.real
        return growth >= -_MARGINAL * (1 if discrete else abs(pole)) - _CANCELLED * speed

    def near(pole: complex, roots: np.ndarray) -> np.ndarray:
        return roots[np.abs(roots - pole) <= _SPLIT * (abs(pole + discrete) + _SPLIT * speed)]

    def is_unreached(pole: complex) -> bool:
        """Hautus's test. Beside much faster poles it is small anyway, so a zero or a twin must be near too."""
        if len(near(pole, np.r_[zeros, poles])) < 2:
            return False
        pencil = np.c_[(A - pole * np.eye(len(A))) / speed, B / np.where(B.any(0), np.abs(B).max(0), 1.0)]
        return np.linalg.svd(pencil, compute_uv=False)[-1] < _CANCELLED

    centres = [near(pole, poles).mean() for pole in poles]
    for pole in filter(is_unstable, [*hidden, *filter(is_unreached, [*centres, *poles])]):
        pole = np.round(pole / speed, 7) * speed + discrete + 0
        where = f"{'z' if discrete else 's'} = {pole.real:.5g}"
        if pole.imag:
            where += f" ± {abs(pole.imag):.5g}j"
        raise InputError(
            f"system.denominator: the unstable pole at {where} is cancelled by a zero, so no input can hold it; divide "
            "it out if the plant does not have it, or else give A and B"
        )


def _hidden_poles(model: Table) -> np.ndarray:
    """The roots of the denominators that cancel exactly wherever they stand."""
    entries = zip(chain(*model["numerator"]), chain(*model["denominator"]))
    pairs = [(trimmed(exact(top)), trimmed(exact(low))) for top, low in entries if any(top)]
    written = reduce(common_multiple, (low for _, low in pairs))
    left = reduce(common_multiple, (divided(common_multiple(top, low), top)[0] for top, low in pairs))
    hidden = divided(written, left)[0]
    return np.roots((hidden / hidden[0]).astype(float))
