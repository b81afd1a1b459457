"""Names for the array shapes that recur."""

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
# Formulas that serve both libraries take the namespace `xp`: numpy or jax.numpy.
AnyArray: TypeAlias = Any
Namespace: TypeAlias = Any
