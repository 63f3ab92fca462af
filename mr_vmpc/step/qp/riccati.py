"""One step of the Riccati recursion, for x' = A x + B U and the weight H on y = (x, U)."""

from typing import Any

from mr_vmpc.codegen.algebra import accumulate, eliminate, kernel, multiply, unfilled
from mr_vmpc.codegen.matrices import symmetrise
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import Linearisation
from mr_vmpc.step.records.search import Slopes
from mr_vmpc.step.sizes import N_X, U, X, Y


@kernel
def riccati_within(
    factor: Floats, linear: Linearisation | Slopes, after: Floats, y: Any, u: Any
) -> None:
    """``riccati_step``, for the variables in the span y, of which u are the inputs."""
    half = unfilled(X, y)
    multiply(half, after, linear.AB[X, y])
    accumulate(factor[u, y], linear.AB_t[u], half)
    accumulate(factor[X, X], linear.AB_t[X], half[X, X])
    eliminate(factor[y, y], X, u)
    symmetrise(factor[X, X], X)


@kernel
def riccati_step(factor: Floats, linear: Linearisation | Slopes, after: Floats) -> None:
    """Turn ``factor`` from H into [P, -K'; -K, -G^-1], given the cost to go ``after`` the step.

    With M = H + [A B]' after [A B]:  G = M_UU,  K = -G^-1 M_Ux,  P = M_xx + M_xU K.
    """
    riccati_within(factor, linear, after, Y, U)


@kernel
def read_gain(factor: Floats, gain: Floats) -> None:
    """Write K' from a factor."""
    for row in range(N_X):
        gain[row] = -factor[row, U]
