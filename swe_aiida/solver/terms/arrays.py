"""The little that differs between NumPy and JAX, so that a term is written once for both."""

from typing import Any

import numpy as np


def library_of(array: Any) -> Any:
    """`numpy` or `jax.numpy`, whichever the array belongs to."""
    return array.__array_namespace__()


def added_at(array: Any, index: np.ndarray, values: Any) -> np.ndarray:
    """Adds the values to these rows, which may repeat. NumPy does so in place, and JAX cannot."""
    if not isinstance(array, np.ndarray):
        return array.at[index].add(values)
    np.add.at(array, index, values)
    return array
