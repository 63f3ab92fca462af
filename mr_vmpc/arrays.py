"""The array types used in annotations, and a few helpers."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
Indices = NDArray[np.intp]
_TERMS = 9  # of the exponential's series, at a norm under an eighth


def finite(array: Array) -> bool:
    """Whether every entry is. For a few, with cold caches, this is far quicker than NumPy's way."""
    return all(map(math.isfinite, array.ravel().tolist()))


def diagonal_blocks(first: Array, second: Array) -> Array:
    """The square matrix with these two on its diagonal."""
    across = np.zeros((len(first), len(second)))
    return np.block([[first, across], [across.T, second]])


def exponential(A: Array) -> Array:
    """e^A. It is here because a warm start needs it, and importing SciPy would slow that."""
    halvings = max(math.frexp(np.abs(A).sum(axis=1).max())[1] + 3, 0)
    small, identity = A / 2.0**halvings, np.eye(len(A))
    result = identity
    for k in range(_TERMS, 0, -1):
        result = identity + small @ result / k
    for _ in range(halvings):
        result = result @ result
    return result
