"""Kernels for small square matrices."""

from typing import Any

from mr_vmpc.codegen.algebra import kernel, matrix, multiply, root, sweep, total, unfilled
from mr_vmpc.codegen.records import Floats

_LEAST_PIVOT = 1e-10  # of its diagonal entry; anything less might be rounding error


@kernel
def trace(A: Floats, B: Floats) -> float:
    """The trace of A B'."""
    products = A[0] * B[0]
    for row in range(1, len(A)):
        products += A[row] * B[row]
    return total(products)  # type: ignore[no-any-return]


@kernel
def blend(C: Floats, a: float, A: Floats, b: float, B: Floats) -> None:
    """C = a A + b B. C may be A or B."""
    for row in range(len(C)):
        C[row] = a * A[row] + b * B[row]


@kernel
def symmetrise(A: Floats, size: Any) -> None:
    """Replace A by (A + A') / 2. ``size`` is a span as long as it."""
    transposed = unfilled(size, size)
    transposed[...] = A.T
    blend(A, 0.5, A, 0.5, transposed)


@kernel
def congruence(C: Floats, T: Floats, A: Floats, size: Any) -> None:
    """C = T' A T, for square matrices. C may be A."""
    half = unfilled(size, size)
    multiply(half, A, T)
    multiply(C, T.T, half)


@kernel
def invert(inverse: Floats, A: Floats, size: Any) -> None:
    """The inverse of a definite matrix, which it may overwrite."""
    inverse[...] = A
    sweep(inverse, size)
    for row in range(len(inverse)):
        inverse[row] = -inverse[row]


@kernel
def definite(A: Floats, size: Any) -> bool:
    """Whether x' A x > 0 for every x, by the pivots of an elimination. NaN fails."""
    M = matrix(size, size)
    M[...] = A
    symmetrise(M, size)
    for k in range(len(M)):
        if not (M[k, k] > _LEAST_PIVOT * abs(A[k, k]) and M[k, k] < 1e300):
            return False
        pivot_row = M[k] * (1.0 / M[k, k])
        for row in range(k + 1, len(M)):
            M[row] -= M[row, k] * pivot_row
    return True


@kernel
def extents(slopes: Floats, shape: Floats, image: Floats) -> Floats:
    """The most that each column of slopes gives over {e : e' shape^-1 e <= 1}. Spoils ``image``.

    The shape must be semidefinite, so that only rounding can make a square negative.
    """
    multiply(image, shape, slopes)
    square = slopes[0] * image[0]
    for row in range(1, len(shape)):
        square += slopes[row] * image[row]
    return root(square)
