"""The flow of `dx/dt = f(x)` over a span of time, by Dormand and Prince's method of order 5, for NumPy and JAX."""

from collections.abc import Callable

import numpy as np

from polyjax._types import AnyArray, Matrix, Namespace, States, Vector

Field = Callable[[AnyArray], AnyArray]

TOLERANCE = 1e-7  # of each state's size, for the error of order 4; that of the result is far smaller
MOST_PARTS = 4096
_STAGES = (
    (1 / 5,),
    (3 / 40, 9 / 40),
    (44 / 45, -56 / 15, 32 / 9),
    (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
    (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
    (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
)
_ERROR = (71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40)


def flow(xp: Namespace, f: Field, x: AnyArray, span: AnyArray, parts: int) -> AnyArray:
    """In equal parts, so that JAX can differentiate it."""
    if xp is np:
        return flow_with_error(f, x, span, parts)[0]
    import jax

    def part(_: object, x: AnyArray) -> AnyArray:
        return _part(f, x, f(x), span / parts)[0]

    return part(0, x) if parts == 1 else jax.lax.fori_loop(0, parts, part, x)


def flow_with_error(f: Field, x: States, span: AnyArray, parts: int) -> tuple[States, States]:
    """The state at the end, and the largest estimate of a part's error."""
    slope = f(x)
    error = np.zeros_like(x)
    for _ in range(parts):
        x, slopes = _part(f, x, slope, span / parts)
        slope = f(x)
        error = np.maximum(error, np.abs(_combined(_ERROR, [*slopes, slope])))
    return x, error * (span / parts)


def refined_flow(f: Field, x: States, span: AnyArray, tolerance: States, parts: range) -> States:
    """With as many parts as the batch needs to keep its errors within `tolerance`, which may be infinite."""
    count = parts.start
    while True:
        end, error = flow_with_error(f, x, span, count)
        if count >= parts.stop or ((error <= tolerance) | np.isinf(tolerance)).all():
            return end
        excess = np.nan_to_num(error / tolerance, nan=0.0).max()
        count = min(int(count * np.clip(1.2 * excess**0.2, 2, 8)), parts.stop)


def parts_needed(f: Field, x: States, span: float, box: Matrix) -> Vector:
    """Powers of two, for the states that stay in the box. Once nine in ten are served, the rest do not count."""
    needed = np.zeros(len(x), int)
    staying = np.zeros(len(x), bool)
    count = 1
    while count <= MOST_PARTS and np.mean(needed > 0) < 0.9:
        end, error = flow_with_error(f, x, span, count)
        served = (error <= TOLERANCE * (box[1] - box[0])).all(1) & (needed == 0)
        needed[served] = count
        staying |= served & ((box[0] <= end) & (end <= box[1])).all(1)
        count *= 2
    return needed[staying] if staying.any() else np.array([count // 2])


def _part(f: Field, x: AnyArray, slope: AnyArray, h: AnyArray) -> tuple[AnyArray, list[AnyArray]]:
    slopes = [slope]
    for weights in _STAGES[:-1]:
        slopes.append(f(x + h * _combined(weights, slopes)))
    return x + h * _combined(_STAGES[-1], slopes), slopes


def _combined(weights: tuple[float, ...], slopes: list[AnyArray]) -> AnyArray:
    first, *rest = (weight * slope for weight, slope in zip(weights, slopes) if weight)
    return sum(rest, first)
