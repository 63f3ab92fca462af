"""One macro step of a tube about a path of the model.

The policy is U = U_path + K (e - d) + c, where e is the true error, d that of the state which the
controller is given, and c a correction: that at the micro rate, and any within the section's
*play*. A slow input's is a *nudge* at each micro step, with a B of its own. The step is exactly

    e' = Phi e - B K d + B c + sum_j g_j (w_j + r_j),        Phi = A + B K,

for the disturbance w_j and the remainder r_j in each channel, and each signal is as linear in them.
The bound on w_j includes the section's *force play*, within which the estimate may move.
The errors e are a ``zonotope``. All that a step adds to them is boxed in a *basis*, which is chosen
to lie along the largest of those terms. Nothing rests on that choice.
"""

from mr_vmpc.codegen.algebra import (
    at_most,
    kernel,
    largest,
    matrix,
    maximum,
    multiply,
    total,
    unfilled,
    vector,
    with_lane,
)
from mr_vmpc.codegen.matrices import invert
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.frame import linearise_in_frame
from mr_vmpc.step.certificate.nonlinear import add_passages
from mr_vmpc.step.certificate.remainders import add_remainders
from mr_vmpc.step.certificate.zonotope import append, sum_of_sizes, through
from mr_vmpc.step.dynamics.balance import to_momentum
from mr_vmpc.step.dynamics.linearise import closed_loop, find_drive
from mr_vmpc.step.dynamics.spread import collect, spread_changes, spread_nudges
from mr_vmpc.step.records.problem import Disturbance, Model, Path, Scratch
from mr_vmpc.step.records.proof import Basis, Loop, Parting, Proof, Section, Zonotope
from mr_vmpc.step.records.workspace import Workspace
from mr_vmpc.step.sizes import (
    CHANNELS,
    EFFECTS,
    HAS_NONLINEAR,
    INPUT,
    N_CHANNELS,
    N_X,
    N_Y,
    NODE_VELOCITY,
    NUDGES,
    RATE,
    S_INPUT,
    SIGNALS,
    STATE,
    P,
    S,
    U,
    X,
)

_TINY, _INVERTED = 1e-150, 1e-9


@kernel
def node_of(signals: Floats) -> Floats:
    """The (q, v, z) among a micro step's signals, or among their widths."""
    node = vector(X)
    node[...] = signals[STATE]
    node[RATE] = signals[NODE_VELOCITY]
    return +node


@kernel
def _sensed_errors(model: Model, sensed: Floats, u: Floats, node: Floats, rows: Floats) -> None:
    """Write, as a row for each entry of (q, v, z), what its error does to the state at a node."""
    rows[...] = 0.0
    if at_most(sensed, 0.0):
        return
    moved, x = vector(X), vector(X)
    moved[...] = node
    to_momentum(model, u, moved, x)
    for k in range(N_X):
        moved[...] = node
        moved[k] += sensed[k]
        to_momentum(model, u, moved, rows[k])
        rows[k] -= x


@kernel
def _bent(disturbance: Disturbance, reach: Floats) -> Floats:
    """What a varying mass adds to d's box, while the true (q, v, z) is this near the node."""
    return (reach + disturbance.sensed) @ disturbance.bend


@kernel
def doubt(disturbance: Disturbance, loop: Loop, reach: Floats) -> Floats:
    """All of d, as a box."""
    return loop.sensed + disturbance.unseen + _bent(disturbance, reach)


@kernel
def start_tube(
    model: Model, disturbance: Disturbance, path: Path, node: Floats, errors: Zonotope
) -> None:
    """A plan starts at the state that it was given, so its first error is d."""
    rows, lengths = matrix(X, X), vector(X)
    _sensed_errors(model, disturbance.sensed, path.signals[0, INPUT], node, rows)
    errors.count, errors.steps, lengths[...] = 0, 0, 1.0
    append(errors, rows, lengths)
    rows[...] = 0.0
    for k in range(N_X):
        rows[k, k] = 1.0
    append(errors, rows, disturbance.unseen + _bent(disturbance, 0.0 * lengths))


@kernel
def _take_sizes(block: Floats) -> None:
    for row in range(len(block)):
        block[row] = abs(block[row])


@kernel
def _add_change(scratch: Scratch, count: int, change: Floats) -> int:
    """Put a segment of the input after this many. Returns how many there then are."""
    scratch.changes[0, count] = change
    return count + int(not at_most(abs(change), 0.0))


@kernel
def _write_direct(
    model: Model, disturbance: Disturbance, scratch: Scratch, sensed: Floats, proof: Proof
) -> None:
    loop, count = proof.loop, 0
    for k in range(N_X):
        count = _add_change(scratch, count, disturbance.unseen[k] * loop.gain[k])
    for k in range(0 if at_most(loop.sensed, 0.0) else N_X):
        count = _add_change(scratch, count, sensed[k] @ loop.gain)
    for j in range(U.size):
        count = _add_change(scratch, count, with_lane(+vector(U), j, loop.correction[j]))
    loop.direct = proof.sensitivity.disturbed
    spread_changes(model, scratch, proof.linear, count, False)
    spread_nudges(model, scratch, proof.linear, disturbance.nudge)
    collect(model, scratch, False, loop.direct)


@kernel
def _invert_basis(basis: Basis, typical: Floats) -> None:
    """The axes take its place unless its inverse is right to rounding, for a typical state."""
    product, error = unfilled(X, X), 0.0 * typical
    invert(basis.inverse, basis.vectors, X)
    multiply(product, basis.inverse, basis.vectors)
    for k in range(N_X):
        error += typical[k] * abs(with_lane(product[k], k, product[k, k] - 1.0))
    if not at_most(error, _INVERTED * typical):
        basis.vectors[...] = 0.0
        for k in range(N_X):
            basis.vectors[k, k] = 1.0
        basis.inverse = basis.vectors


@kernel
def _write_basis(disturbance: Disturbance, gain: Floats, proof: Proof) -> None:
    """An input's vector takes the shape over the macro step that d's feedback gives that input."""
    basis, shape, row = proof.loop.basis, vector(U), vector(U)
    shape[...] = proof.loop.correction + _TINY
    for k in range(N_X):
        shape[...] += (disturbance.unseen[k] + proof.loop.sensed[k]) * abs(gain[k])
    basis.vectors[...] = disturbance.basis_of_states
    for k in range(N_X):
        channels, inputs = disturbance.basis_of_channels[k], disturbance.basis_of_inputs[k]
        if not at_most(channels, 0.0):
            basis.vectors[k] += channels @ proof.sensitivity.effect
        if not at_most(inputs, 0.0):
            row[...] = inputs * shape
            basis.vectors[k] += (row @ proof.linear.AB_t[U]) * (1.0 / largest(row))
    _invert_basis(basis, proof.rounding)


@kernel
def _write_lengths(nudge: Floats, gain: Floats, sensed: Floats, proof: Proof) -> None:
    loop, basis, effect = proof.loop, proof.loop.basis, proof.sensitivity.effect
    by_effect, by_input, image = unfilled(EFFECTS, X), unfilled(U, X), unfilled(X, X)
    multiply(by_effect, effect, basis.inverse)
    loop.by_channel[...] = 0.0
    for m in range(P):
        for k in range(N_CHANNELS):
            loop.by_channel[k] += abs(by_effect[m * N_CHANNELS + k])
    multiply(by_input, proof.linear.AB_t[U], basis.inverse)
    multiply(loop.by_error, gain, by_input)
    image[...] = 0.0
    if not at_most(loop.sensed, 0.0):
        multiply(image, sensed, loop.by_error)
    _take_sizes(loop.by_error)
    _take_sizes(by_input)
    loop.lengths[...] = sum_of_sizes(image) + loop.correction @ by_input
    for k in range(0 if at_most(nudge, 0.0) else NUDGES.size):
        loop.lengths[...] += nudge[k] * abs(proof.linear.nudge_effect[k] @ basis.inverse)


@kernel
def close_loop(
    model: Model,
    disturbance: Disturbance,
    scratch: Scratch,
    path: Path,
    node: Floats,
    tube: Section,
    proof: Proof,
) -> None:
    """Write ``proof.loop`` for a macro step of a path that starts at this (q, v, z)."""
    gain, proof.loop.gain = tube.gain, tube.gain
    proof.loop.correction[...] = disturbance.correction + abs(tube.play)
    proof.loop.force_play[...] = abs(tube.force_play)
    linearise_in_frame(model, disturbance, scratch, path, tube, proof.linear, proof.sensitivity)
    find_drive(model, proof.linear, gain, proof.loop.drive)
    for row in range(N_Y):
        proof.linear.AB_t[row] += disturbance.turn[row]
    closed_loop(proof.linear, gain, proof.loop.closed)
    sensed = unfilled(X, X)
    _sensed_errors(model, disturbance.sensed, path.signals[0, INPUT], node, sensed)
    proof.loop.sensed[...] = sum_of_sizes(sensed)
    _write_direct(model, disturbance, scratch, sensed, proof)
    _write_basis(disturbance, gain, proof)
    _write_lengths(disturbance.nudge, gain, sensed, proof)


@kernel
def _add_gap(
    model: Model,
    disturbance: Disturbance,
    path: Path,
    parting: Parting,
    reach: Floats,
    loop: Loop,
    width: Floats,
    lengths: Floats,
) -> None:
    """Widen a tube of the discrete model to hold the continuous one. See ``continuous``."""
    deviation, drift, between, last = vector(S), vector(X), vector(SIGNALS), +width[P - 1, STATE]
    deviation[X], deviation[S_INPUT] = maximum(disturbance.least_deviation, reach), 0.0
    for m in range(P):
        deviation[X] = maximum(deviation[X], node_of(width[m]))
        deviation[S_INPUT] = maximum(deviation[S_INPUT], width[m, INPUT])
    between[...] = deviation @ disturbance.between_slope
    between[...] += loop.force_play @ disturbance.between_by_force
    change = min(total(deviation * disturbance.drift_change), disturbance.most_change)
    near = parting.slip + change * parting.drift + loop.force_play @ disturbance.drift_by_force
    drift[...] = near + deviation @ disturbance.drift_slope
    for m in range(P):
        width[m] += parting.beyond[m] + between
    width[P - 1, STATE] = maximum(last + between[STATE] + parting.drift + near, width[P - 1, STATE])
    if HAS_NONLINEAR and parting.followed:
        add_passages(model, path, parting, maximum(deviation[X], reach), between, width)
    lengths[...] += through(drift, loop.basis.inverse)


@kernel
def widen(
    w: Workspace,
    model: Model,
    path: Path,
    parting: Parting,
    reach: Floats,
    width: Floats,
    lengths: Floats,
) -> bool:
    """Add to the ``width`` that the old errors give all that is new in this step.

    It writes the ``lengths`` of what is new along the basis. ``reach`` is how far (q, v, z) can be
    from the path's first node. False if it has left out remainders that have no bound.
    """
    disturbance, scratch, proof, loop = w.disturbance, w.scratch, w.proof, w.proof.loop
    bent, remainder, count = vector(X), vector(CHANNELS), 0
    bent[...] = _bent(disturbance, reach)
    for k in range(0 if at_most(bent, 0.0) else N_X):
        count = _add_change(scratch, count, bent[k] * loop.gain[k])
    if count:
        spread_changes(model, scratch, proof.linear, count, loop.drive.held)
        collect(model, scratch, loop.drive.held, width)
    for m in range(P):
        width[m] += loop.direct[m]
    bounded: bool = add_remainders(model, path, proof.sensitivity, width, remainder)
    lengths[...] = loop.lengths + (disturbance.unseen + bent) @ loop.by_error
    lengths[...] += (proof.sensitivity.bound + remainder) @ loop.by_channel
    _add_gap(model, disturbance, path, parting, reach, loop, width, lengths)
    return bounded
