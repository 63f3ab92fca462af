"""How the signals at a resting point respond to each vector of the basis, step after step.

Once the quick modes have died, a response changes slowly. It is then measured only at the ends of
a *stride* of s steps. At step k between them, any vector g obeys

    Phi^k g  =  (1 - k/s) g  +  (k/s) Phi^s g  +  its bow,

and the bow is worked out at every step, and boxed along the axes. So any stride is sound.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    accumulate,
    at_most,
    kernel,
    largest,
    matrix,
    maximum,
    multiply,
    unfilled,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.certificate.zonotope import through
from mr_vmpc.step.dynamics.spread import collect_apart, spread_errors
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Model, Scratch
from mr_vmpc.step.records.proof import Loop, Proof, Responses, Walk
from mr_vmpc.step.sizes import BUNDLED, N_X, SIGNALS, P, X

_SLIGHT = 8e-3  # of the mean response so far: how large a bow may be


@kernel
def typical_lengths(proof: Proof) -> Floats:
    """Lengths in the proportions of a typical state."""
    return through(proof.rounding, proof.loop.basis.inverse)


@kernel
def find_bows(rows: Floats, some: Any, loop: Loop, walk: Walk, bows: Floats, own: bool) -> None:
    """Write the greatest size of each row's bow over the present stride. ``some`` spans them.

    If the rows are the walk's ``own``, it adds each step's to the walk's sums too.
    """
    last, here, moved = unfilled(some, X), unfilled(some, X), unfilled(some, X)
    multiply(last, rows, walk.leap)
    here[...], bows[...] = rows, 0.0
    for k in range(1, walk.stride):
        multiply(moved, here, loop.closed)
        for j in range(len(rows)):
            here[j], line = moved[j], rows[j] + (k / walk.stride) * (last[j] - rows[j])
            bows[j] = maximum(bows[j], abs(moved[j] - line))
            if own:
                walk.bows[j] += abs(moved[j] - line)


@kernel
def begin(loop: Loop, walk: Walk) -> None:
    """At step 0."""
    walk.steps, walk.stride, walk.leap, walk.vectors = 0, 1, loop.closed, loop.basis.vectors
    walk.bows[...], walk.greatest_bow[...], walk.gathered[...] = 0.0, 0.0, 0.0


@kernel
def choose_stride(proof: Proof, walk: Walk) -> None:
    """Double it if that loses little, for typical lengths."""
    typical = vector(X)
    typical[...] = typical_lengths(proof)
    for k in range(N_X):
        walk.gathered[...] += (walk.stride * typical[k]) * abs(walk.vectors[k])
    if 4 * walk.stride > walk.steps:
        return
    middle, last, bow = unfilled(X, X), unfilled(X, X), 0.0 * typical
    multiply(middle, walk.vectors, walk.leap)
    multiply(last, middle, walk.leap)
    for k in range(N_X):
        bow += typical[k] * abs(middle[k] - 0.5 * (walk.vectors[k] + last[k]))
    if at_most(walk.steps * bow, _SLIGHT * walk.gathered):
        multiply(last, walk.leap, walk.leap)
        walk.leap, walk.stride = last, 2 * walk.stride


@kernel
def take_stride(loop: Loop, walk: Walk) -> None:
    """Add its steps to the ``bows``. The step at its end is the next one's."""
    bows = unfilled(X, X)
    if walk.stride > 1:
        find_bows(walk.vectors, X, loop, walk, bows, True)
        for k in range(N_X):
            walk.greatest_bow[k] = maximum(walk.greatest_bow[k], bows[k])
    multiply(bows, walk.vectors, walk.leap)
    walk.vectors, walk.steps = bows, walk.steps + walk.stride


@kernel
def note_responses(model: Model, scratch: Scratch, proof: Proof, steps: float) -> None:
    """Take the present responses into the ``peaks``, and into the ``sums`` for so many steps.

    It writes the ``latest`` response to the base too.
    """
    found, passing, drive = proof.lasting.whole, proof.lasting.passing, proof.loop.drive
    bundle, sizes = unfilled(BUNDLED, X), unfilled(BUNDLED, SIGNALS)
    passing.latest[...] = 0.0
    for first in range(0, N_X, LANES):
        count, bundle[...] = min(LANES, N_X - first), 0.0
        for k in range(count):
            bundle[k] = found.walk.vectors[first + k]
        spread_errors(model, scratch, proof.linear, drive, bundle)
        for m in range(P):
            collect_apart(model, scratch, drive.held, m, sizes)
            latest = +passing.latest[m]
            for k in range(first, first + count):
                size = +sizes[k - first]
                found.sums[m, k] += steps * size
                found.peaks[m, k] = maximum(found.peaks[m, k], size)
                latest += passing.base[k] * size
            passing.latest[m] = latest


@kernel
def find_returned(proof: Proof) -> float:
    """Write N for the steps so far. Returns the greatest share of a typical length that returns."""
    returned, typical = proof.lasting.returned, typical_lengths(proof)
    multiply(returned, proof.lasting.whole.walk.vectors, proof.loop.basis.inverse)
    for k in range(N_X):
        returned[k] = abs(returned[k])
    return largest((typical @ returned) / typical)  # type: ignore[no-any-return]


@kernel
def add_bows(loop: Loop, found: Responses) -> None:
    """After the last stride: make the ``sums`` and the ``peaks`` hold for every step."""
    sizes = matrix(X, SIGNALS)
    for m in range(P):
        for k in range(N_X):
            sizes[k] = abs(loop.slopes[m, k])
        accumulate(found.sums[m], found.walk.bows, sizes)
        accumulate(found.peaks[m], found.walk.greatest_bow, sizes)
