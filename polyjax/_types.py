"""Names for the array shapes that recur."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int

Vector: TypeAlias = Float[np.ndarray, " _"]
Matrix: TypeAlias = Float[np.ndarray, "_ _"]
Stack: TypeAlias = Float[np.ndarray, "models _ _"]
States: TypeAlias = Float[np.ndarray, "batch n"]
Inputs: TypeAlias = Float[np.ndarray, "batch m"]
Indices: TypeAlias = Int[np.ndarray, "..."]
Flags: TypeAlias = Bool[np.ndarray, "..."]
# A table of a problem file, or an object of JSON, before it is read into types or after it is written from them.
Table: TypeAlias = Mapping[str, Any]
# Formulas that serve both libraries take the namespace `xp`: numpy or jax.numpy.
AnyArray: TypeAlias = Any
Namespace: TypeAlias = Any
