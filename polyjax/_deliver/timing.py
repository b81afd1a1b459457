"""How long after its reading an input may be applied, before the sketch and the FMU warn."""

from polyjax._deliver.interface import Interface

# Without `system.latency` the proof allows no lag at all, which no processor achieves. This much is worth a warning.
NOTICEABLE = 0.1


def allowed_lag(interface: Interface) -> float:
    """As a share of the sampling time."""
    if interface.latency:
        return interface.latency / (interface.sampling_time or 1.0)
    return NOTICEABLE


def covered_lag(interface: Interface) -> str:
    """What the proof says of the lag, as a sentence."""
    if not interface.latency:
        return "The proof assumes that u acts at once; only system.latency in the problem can cover a lag."
    unit = "s" if interface.sampling_time else "of a sample"
    return f"The proof covers a lag of up to {interface.latency!r} {unit}, the problem's system.latency."
