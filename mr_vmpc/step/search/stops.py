"""A stop for the trial: the resting point nearest its end, and the regulator's gain there.

With no bound declared it also needs a small invariant set that holds the trial's end. For the
closed loop Phi and a split a, that is a multiple of  spare = Phi spare Phi' / a + P^-1.  Any such
is invariant while the remainders stay small, and the smallest has the smallest remainders.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, multiply, total
from mr_vmpc.codegen.matrices import blend, invert
from mr_vmpc.step.dynamics.inputs import spread
from mr_vmpc.step.dynamics.linearise import closed_loop, linearise
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records.problem import Balance, Model, Path, Scratch
from mr_vmpc.step.records.proof import Stop
from mr_vmpc.step.records.search import StopDesign
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.search.gains import decay, lyapunov, regulate
from mr_vmpc.step.search.leaning import lean_with
from mr_vmpc.step.search.tuning import REST_STEPS, SET_ROOM, SMALLEST_STOP
from mr_vmpc.step.sizes import N_X, N_Y, STATE, P, U, X, Y

_AT_REST = (1e-5 * SMALLEST_STOP) ** 2


@kernel
def find_rest(model: Model, scratch: Scratch, design: StopDesign, path: Path) -> bool:
    """Move a path to the nearest that ends where it starts. Writes ``design.linear`` there."""
    slopes, weighted, normal = matrix(X, Y), matrix(Y, X), matrix(X, X)
    for step in range(REST_STEPS):
        spread(model, path.y[U], path.signals)
        if not solve_steps(model, scratch, path.y[X], path.signals, P):
            return False
        linearise(model, scratch, path, design.linear)
        drift = path.signals[P - 1, STATE] - path.y[X]
        if at_most(drift * drift, _AT_REST * design.freedom[X]) or step == REST_STEPS - 1:
            break
        slopes[...] = design.linear.AB
        for row in range(N_X):
            slopes[row, row] -= 1.0
        for row in range(N_Y):
            weighted[row] = design.freedom[row] * slopes.T[row]
        multiply(normal, slopes, weighted)
        invert(normal, normal, X)
        path.y[...] -= (drift @ normal) @ weighted.T
    return True


@kernel
def _regulate(design: StopDesign, stop: Stop) -> bool:
    found: bool = regulate(design.linear, design.weight, design.freedom[X], stop)
    if not found:
        stop.metric[...] = design.weight[X, X]
    return found


@kernel
def find_gain(model: Model, balance: Balance, design: StopDesign, stop: Stop) -> bool:
    """Write the gain of a tube about the stop, for the point of ``design.linear``."""
    if design.is_fixed:
        lean_with(model, balance, design, stop.path, stop.tube)
    return design.is_fixed or _regulate(design, stop)


@kernel
def design_stop(design: StopDesign, stop: Stop) -> bool:
    """With no tube: write the stop's gain, metric and split, and the design's shapes."""
    design.ready = _regulate(design, stop)
    if design.ready:
        transposed, scale = matrix(X, X), design.freedom[X]
        closed_loop(design.linear, stop.tube.gain, transposed)
        stop.split = decay(transposed, scale)
        invert(design.spare, stop.metric, X)
        lyapunov(design.spare, transposed, stop.split, scale)
        invert(design.spare_inverse, design.spare, X)
    return design.ready


@kernel
def size_stop(design: StopDesign, last: Stage, stop: Stop) -> None:
    """Write the stop's shape, to hold the end of the trial."""
    offset, smallest = last.trial.y[X] - stop.path.y[X], 0.0
    for row in range(N_X):
        smallest = max(smallest, design.spare[row, row] / design.freedom[row])
    needed = SET_ROOM * total((offset @ design.spare_inverse) * offset)
    blend(stop.shape, needed + SMALLEST_STOP**2 / smallest, design.spare, 0.0, design.spare)
