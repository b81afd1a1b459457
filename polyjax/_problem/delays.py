"""`system.delay` and `system.latency`."""

from typing import Any

import numpy as np

from polyjax._errors import InputError
from polyjax._problem import values
from polyjax._trusted.plant.delays import MAX_DELAY


def read_delay(given: Any, inputs: int, outputs: int | None = None) -> int | list[Any]:
    """One number if all dead times are equal. `outputs` counts those of a matrix of transfer functions."""
    if given is None:
        return 0
    listed = isinstance(given, list | tuple | str) or np.ndim(given) > 0
    delays = values.array("system.delay", given) if listed else np.array(given, object)
    if outputs is None and delays.shape in ((1, inputs), (inputs, 1)):  # as MATLAB writes a list
        delays = delays.ravel()
    if delays.shape not in ((), (inputs,), (outputs, inputs)):
        each = f", or one for each output and input ({outputs} x {inputs})" if outputs else ""
        shape = " x ".join(map(str, delays.shape))
        raise InputError(f"system.delay: expected one number, or one for each input ({inputs}){each}; got {shape}")
    samples = [_samples(delay) for delay in delays.ravel().tolist()]
    return samples[0] if len(set(samples)) == 1 else delays.astype(int).tolist()


def _samples(delay: Any) -> int:
    try:
        return values.integer("system.delay", delay, 0, MAX_DELAY)
    except InputError as error:
        raise InputError(f"{error}; it counts samples") from None


def read_latency(given: Any, sampling_time: float | None, discretization: str | None) -> float:
    latency = 0.0 if given is None else values.number("system.latency", given)
    if not latency:
        return 0.0
    if discretization != "zoh" or sampling_time is None:
        raise InputError(
            "system.latency: needs time = 'continuous' with a zero-order hold, since no other plant says what happens "
            "within a sample"
        )
    if not 0 < latency < sampling_time:
        raise InputError(
            f"system.latency: must be from 0 to below the sampling time, {sampling_time:g}, got {latency:g}; whole "
            "samples go into system.delay"
        )
    return latency
