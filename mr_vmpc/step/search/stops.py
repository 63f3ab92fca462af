"""A stop for the trial: the resting point nearest its end, and a small invariant set that holds it.

For the closed loop Phi there, a split a, and the shape W that one step adds, the set is made of

    settled = Phi settled Phi' / a + W / (1 - a),    spare = Phi spare Phi' / a + P^-1,

with enough of the first to hold the trial's tube, and of the second its distance from rest. Any
such sum is invariant while the remainders stay small, and the smallest has the smallest remainders.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, multiply, total
from mr_vmpc.codegen.matrices import blend, definite, invert, trace
from mr_vmpc.step.certificate.tube import advance, best_split
from mr_vmpc.step.dynamics.inputs import spread
from mr_vmpc.step.dynamics.linearise import closed_loop, follow_channels, linearise
from mr_vmpc.step.dynamics.rollout import solve_steps
from mr_vmpc.step.records import Disturbance, Model, Path, Scratch, Stage, Stop, StopDesign
from mr_vmpc.step.search.gains import decay, lyapunov, regulate
from mr_vmpc.step.search.tuning import REST_STEPS, SET_ROOM, SET_ROUNDS, SMALLEST_STOP
from mr_vmpc.step.sizes import N_X, N_Y, STATE, P, U, X, Y

_AT_REST = (1e-5 * SMALLEST_STOP) ** 2
_GROWTHS = (1.0, 1.02, 1.05, 1.1, 1.2, 1.4, 2.0, 4.0, 16.0, 100.0, 1e4)


@kernel
def find_rest(model: Model, scratch: Scratch, design: StopDesign, path: Path) -> bool:
    """Move a path to the nearest that ends where it starts. Writes ``design.linear`` there."""
    slopes, weighted, normal = matrix(X, Y), matrix(Y, X), matrix(X, X)
    for step in range(REST_STEPS):
        spread(model, path.y[U], path.signals)
        if not solve_steps(model, scratch, path.y[X], path.signals, P):
            return False
        linearise(model, path, design.linear)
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
def design_stop(
    model: Model, disturbance: Disturbance, scratch: Scratch, design: StopDesign, stop: Stop
) -> bool:
    """Write the stop's gain, metric and step split, and the design's shapes, for its point."""
    tube, successor, scale = stop.tube, design.successor, design.freedom[X]
    design.ready = False
    if not regulate(design.linear, design.weight, scale, tube):
        tube.metric[...] = design.weight[X, X]
        return False
    transposed, ball = matrix(X, X), matrix(X, X)
    closed_loop(design.linear, tube.gain, transposed)
    invert(ball, tube.metric, X)
    split = radius = decay(transposed, scale)
    tube.shape[...], tube.width[...] = 0.0, 0.0
    if disturbance.declared:
        follow_channels(disturbance, design.linear, scratch, design.sensitivity)
        size = 0.0
        for attempt in range(SET_ROUNDS):
            found = design.sensitivity
            if not advance(model, disturbance, stop.path, design.linear, found, tube, successor):
                return False
            if attempt > 0:  # the tube's own split, so that the two take the same shape
                best = best_split(tube.metric, successor.carried, successor.added)
                split = max(0.5 * (split + best), radius**1.9)
            rounded = 1e-3 * trace(tube.metric, successor.added) / N_X
            blend(tube.shape, SET_ROOM / (1 - split), successor.added, rounded / (1 - split), ball)
            lyapunov(tube.shape, transposed, split, scale)
            before, size = size, trace(tube.metric, tube.shape)
            if abs(size - before) < 0.03 * (SET_ROOM - 1) * size:
                break
    design.settled, design.spare, stop.step_split = tube.shape, ball, split
    design.width = tube.width
    lyapunov(design.spare, transposed, split, scale)
    invert(design.spare_inverse, design.spare, X)
    design.ready = True
    return True


@kernel
def size_stop(design: StopDesign, last: Stage, disturbed: bool, stop: Stop) -> None:
    """Write the stop's shape and entry split, to hold the end of the trial's tube."""
    offset, shape = last.trial.y[X] - stop.path.y[X], stop.tube.shape
    smallest = 0.0
    for row in range(N_X):
        smallest = max(smallest, design.spare[row, row] / design.freedom[row])
    needed = (
        SET_ROOM * total((offset @ design.spare_inverse) * offset) + SMALLEST_STOP**2 / smallest
    )
    settled, spare = matrix(X, X), matrix(X, X)
    blend(spare, needed, design.spare, 0.0, design.spare)
    settled[...] = 0.0
    if disturbed:
        for growth in _GROWTHS:
            blend(settled, growth, design.settled, 0.0, design.settled)
            blend(shape, 1.0, settled, -1.0, last.tube.shape)
            if definite(shape, X):
                break
    stop.entry_split = best_split(stop.tube.metric, settled, spare)
    blend(shape, 1.0 / stop.entry_split, settled, 1.0 / (1 - stop.entry_split), spare)
