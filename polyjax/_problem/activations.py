"""Most of `jax.nn` leaves no call in a traced function, only its arithmetic."""

from pathlib import PurePath
from typing import Any


def activation_of(step: Any) -> str:
    """The name of the function of `jax.nn` that this operation of a jaxpr was traced in, if JAX has kept that."""
    frames = getattr(getattr(step.source_info, "traceback", None), "frames", ())
    inside = [frame for frame in frames if PurePath(frame.file_name).parts[-4:-1] == ("jax", "_src", "nn")]
    return inside[-1].function_name if inside else ""
