"""The array types used in annotations, and one helper."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]


def diagonal_blocks(first: Array, second: Array) -> Array:
    """The square matrix with these two on its diagonal."""
    across = np.zeros((len(first), len(second)))
    return np.block([[first, across], [across.T, second]])
