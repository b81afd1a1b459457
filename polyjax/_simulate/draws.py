"""Random numbers that depend only on the seed, the run and the step, and are the same in NumPy and JAX.

JAX's own generator has no twin in NumPy, and costs more than a step of most closed loops. These are hashes of counters.
"""

from enum import IntEnum

import numpy as np

from polyjax._types import AnyArray, Namespace

_MULTIPLIERS = np.uint32(0x21F0AAAD), np.uint32(0x735A2D97)  # Wellons's, of low bias
_APART = 0x1000_0000  # between the counters of two streams; beyond any number of steps


class Stream(IntEnum):
    NOISE = 1
    LOAD = 2
    CONSTANTS = 3
    MODEL = 4
    LATENCY = 5
    SET_POINT = 6


class Draws:
    """For the runs with these numbers."""

    def __init__(self, xp: Namespace, seed: int, numbers: AnyArray) -> None:
        self._xp = xp
        self._keys = _mixed(_mixed(np.array([seed + _APART * 7], np.uint32)) + numbers[..., None])

    def uniform(self, stream: Stream, clock: AnyArray, count: int) -> AnyArray:
        """So many for each run, strictly between 0 and 1, in float32."""
        xp = self._xp
        moment = _mixed(xp.asarray(clock).astype("uint32")[None] + np.uint32(_APART * stream))
        bits = _mixed(self._keys + _mixed(moment + np.arange(count, dtype=np.uint32)))
        return ((bits >> 9).astype("int32").astype("float32") + 0.5) / 2**23


def _mixed(bits: AnyArray) -> AnyArray:
    bits = (bits ^ (bits >> 16)) * _MULTIPLIERS[0]
    bits = (bits ^ (bits >> 15)) * _MULTIPLIERS[1]
    return bits ^ (bits >> 15)
