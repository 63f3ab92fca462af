"""The residual of one step, and how much of it the declared bounds allow. See ``control.monitor``.

Two motions part as d' = A d + w, where A lies between the least and the greatest slopes along the
predicted one, give or take ``wander``. Every matrix here is transposed, to multiply a row.
"""

import math

from mr_vmpc.codegen.algebra import (
    invoke,
    kernel,
    largest,
    matrix,
    maximum,
    minimum,
    multiply,
    total,
    vector,
    with_lane,
)
from mr_vmpc.codegen.matrices import blend, invert
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.zonotope import through
from mr_vmpc.step.dynamics.balance import to_momentum
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import N_X, OUT_INPUT, OUT_STATE, RATE, S_INPUT, S, X

_ALLOWANCE = 1.02  # for the slopes between the places where they are taken
_LARGEST = 1e12  # of a state that is judged
_TERMS = 9  # of the exponential's series, at a norm under an eighth


@kernel
def _add_identity(A: Floats, multiple: float) -> None:
    for k in range(N_X):
        A[k] = with_lane(A[k], k, A[k, k] + multiple)


@kernel
def _exponential(result: Floats, A: Floats, seconds: float) -> None:
    """Write e^(A seconds), by a series and squaring."""
    product, sizes, halvings = matrix(X, X), vector(X), 0
    for k in range(N_X):
        sizes[...] += abs(A[k])
    while 0.125 < seconds * largest(sizes) < math.inf:
        seconds, halvings = 0.5 * seconds, halvings + 1
    result[...] = 0.0
    _add_identity(result, 1.0)
    for k in range(_TERMS, 0, -1):
        multiply(product, result, A)
        blend(result, seconds / k, product, 0.0, product)
        _add_identity(result, 1.0)
    for _ in range(halvings):
        multiply(product, result, result)
        result[...] = product


@kernel
def _survey(
    w: Workspace, rows: Floats, count: int, middle: Floats, radius: Floats, first: Floats
) -> Floats:
    """Write the range of A, the first node's N and ``last_error``. Returns how far x can stray."""
    watch, s = w.watch, vector(S)
    rates, N, A, low, high = matrix(X, X), matrix(X, X), matrix(X, X), matrix(X, X), matrix(X, X)
    inverse, sizes = matrix(X, X), matrix(X, X)
    low[...], high[...], s[X] = math.inf, -math.inf, w.measured
    for node in range(count + 1):
        s[S_INPUT] = rows[min(node, count - 1), OUT_INPUT]
        invoke(w.model.motion, (s, w.model.data, rates, N))
        if node == 0:
            first[...] = N
        if node == 0 or watch.mass_varies:
            invert(inverse, N, X)
        multiply(A, inverse, rates)
        for k in range(N_X):
            low[k], high[k] = minimum(low[k], A[k]), maximum(high[k], A[k])
            sizes[k] = maximum(sizes[k], abs(N[k]))
        s[X] = rows[min(node, count - 1), OUT_STATE]
    blend(middle, 0.5, high, 0.5, low)
    blend(radius, 0.5, high, -0.5, low)
    watch.last_error[...] = through(w.disturbance.sensed, N) + w.disturbance.unseen
    return watch.later[0] @ sizes + watch.later[1]


@kernel
def _transition(middle: Floats, seconds: float, cells: int, flow: Floats, effect: Floats) -> None:
    """Write e^(A seconds), and the most that each lasting rate does meanwhile."""
    step, later = matrix(X, X), matrix(X, X)
    _exponential(step, middle, seconds / cells)
    _add_identity(flow, 1.0)
    for _ in range(cells):
        multiply(later, flow, step)
        for k in range(N_X):
            effect[k] += (_ALLOWANCE * seconds / cells) * maximum(abs(flow[k]), abs(later[k]))
            flow[k] = later[k]


@kernel
def _add_to_sums(w: Workspace, effect: Floats) -> None:
    """Each sum goes on, or begins again here if that puts it further past what is allowed."""
    watch, step = w.watch, w.watch.step
    watch.is_breached = False
    for side in range(2):
        residual = (1.0 - 2.0 * side) * watch.residual
        step[0, side], step[1, side] = residual - watch.within, residual - watch.first
        sums, leverage = watch.sums[side], watch.leverage[side]
        for k in range(N_X):
            step[2, side, k] = effect[k, k] if RATE.start <= k < RATE.stop else 0.0
            if sums[k] + step[0, side, k] > step[1, side, k]:
                sums[k], leverage[k] = sums[k] + step[0, side, k], leverage[k] + step[2, side, k]
            else:
                sums[k], leverage[k] = step[1, side, k], step[2, side, k]
            watch.is_breached |= w.plant.moving[k] > 0 and sums[k] > watch.last_error[k]


@kernel
def judge(w: Workspace, rows: Floats, count: int) -> None:
    """Write ``w.watch``'s findings, given the motion from ``measured`` under the rows' inputs."""
    watch, bounds, last, expected = w.watch, w.disturbance, rows[count - 1], vector(X)
    middle, radius, first = matrix(X, X), matrix(X, X), matrix(X, X)
    flow, effect, carried = matrix(X, X), matrix(X, X), matrix(X, X)
    strays = _survey(w, rows, count, middle, radius, first)
    _transition(middle, count * w.plant.micro_dt, count * watch.cells, flow, effect)
    moved = (watch.bound + strays @ radius + strays @ watch.wander) @ effect
    moved += w.plant.error @ w.plant.to_momentum + watch.corrected
    multiply(carried, first, flow)
    watch.first[...] = moved + through(bounds.sensed, carried) + through(bounds.unseen, flow)
    blend(carried, 1.0, carried, -1.0, first)
    _add_identity(flow, -1.0)
    watch.within[...] = moved + through(bounds.sensed, carried) + through(bounds.unseen, flow)
    to_momentum(w.model, last[OUT_INPUT], watch.state, watch.residual)
    to_momentum(w.model, last[OUT_INPUT], last[OUT_STATE], expected)
    watch.residual[...] -= expected
    sizes = abs(watch.residual) + watch.first + watch.within
    watch.is_finite = total(sizes) < math.inf and largest(abs(watch.state)) < _LARGEST
    if watch.is_finite:
        _add_to_sums(w, effect)
