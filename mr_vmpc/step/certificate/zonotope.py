"""A set of errors as a sum of segments: all sum_j t_j g_j with |t_j| <= 1.

A row c then strays by exactly sum_j |c g_j|. The segments are kept oldest first, and those that
began along the same vector of the basis form a *chain*. So that their number stays bounded, one may
be merged into its two neighbours in its chain. For any a, b >= 0, a segment g between f and h obeys

    segment(g)  is within  a segment(f) + b segment(h) + segment(g - a f - b h),

and the last segment is boxed in the newest basis. Which are merged, and with what a and b, decides
only how much is lost. Most chains are slight, and are soon down to two or three segments.
"""

from mr_vmpc.codegen.algebra import at_most, kernel, matrix, multiply, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.spread import collect, spread_errors
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import Model, Scratch
from mr_vmpc.step.records.proof import Basis, Proof, Zonotope
from mr_vmpc.step.sizes import BUNDLED, MOST_SEGMENTS, N_X, X

_SLIGHT = 6e-5 * N_X  # a merge is made before it is needed if the relative losses add up to this
_EVERY = 4  # steps. Looking for merges more often takes longer, and loses more
_FADING = 0.3  # the share of a segment's loss that is taken to be left at the next look
_NONE = -1
_TINY = 1e-300


@kernel
def sum_of_sizes(rows: Floats) -> Floats:
    """The sum of the rows' absolute values."""
    sizes = abs(rows[0])
    for k in range(1, len(rows)):
        sizes += abs(rows[k])
    return sizes


@kernel
def through(box: Floats, slopes: Floats) -> Floats:
    """The most that each signal moves for an error in this box."""
    even, odd = box[0] * abs(slopes[0]), box[1] * abs(slopes[1])  # neither waits for the other
    for k in range(2, N_X - 1, 2):
        even, odd = even + box[k] * abs(slopes[k]), odd + box[k + 1] * abs(slopes[k + 1])
    return even + odd + (N_X % 2) * box[N_X - 1] * abs(slopes[N_X - 1])


@kernel
def segment(errors: Zonotope, j: int) -> Floats:
    """The j-th, counted through the bundles."""
    return errors.bundles[0, j]


@kernel
def bundles_of(errors: Zonotope) -> int:
    """How many bundles of rows hold the segments. It fills the last with zeros."""
    for j in range(errors.count, errors.count + LANES - 1):
        segment(errors, j)[...] = 0.0
    return (errors.count + LANES - 1) // LANES


@kernel
def box_of(errors: Zonotope, basis: Basis) -> Floats:
    """Lengths along the basis whose segments hold all the errors."""
    coordinates, lengths = matrix(BUNDLED, X), 0.0 * basis.inverse[0]
    for b in range(bundles_of(errors)):
        multiply(coordinates, errors.bundles[b], basis.inverse)
        lengths += sum_of_sizes(coordinates)
    return lengths


@kernel
def append_segment(errors: Zonotope, along: Floats, chain: int) -> None:
    """Add the segment between a vector and its negative."""
    segment(errors, errors.count)[...], errors.chain[errors.count] = along, chain
    errors.loss[errors.count] = 0.0
    errors.count += not at_most(abs(along), 0.0)


@kernel
def append(errors: Zonotope, vectors: Floats, lengths: Floats) -> None:
    """Add a segment along each of these rows."""
    sizes = vector(X)
    sizes[...] = lengths
    for k in range(N_X):
        append_segment(errors, sizes[k] * vectors[k], k)


@kernel
def measure(model: Model, scratch: Scratch, proof: Proof, width: Floats) -> None:
    """Write how far ``proof.errors`` move each signal of each micro step of ``proof.loop``."""
    for b in range(bundles_of(proof.errors)):
        spread_errors(model, scratch, proof.linear, proof.loop.drive, proof.errors.bundles[b])
    width[...] = 0.0
    collect(model, scratch, proof.loop.drive.held, width)


@kernel
def _shares(f: Floats, g: Floats, h: Floats) -> tuple[float, float]:
    """The a and b, neither negative, that bring a f + b h about nearest to g."""
    ff, hh = total(f * f) * (1 + 1e-6) + 1e-30, total(h * h) * (1 + 1e-6) + 1e-30
    fh, fg, hg = total(f * h), total(f * g), total(h * g)
    by_ff, by_hh = 1.0 / ff, 1.0 / hh  # so that no division waits for another
    older = max((fg * hh - hg * fh) / (ff * hh - fh * fh), 0.0)
    newer = max(hg * by_hh - older * (fh * by_hh), 0.0)
    return max(fg * by_ff - newer * (fh * by_ff), 0.0), newer


@kernel
def _merge(errors: Zonotope, basis: Basis, weight: Floats, slight: float) -> Floats:
    """Remove each segment whose loss is slight. Returns the lengths that make up for them."""
    segments, newest, before = errors.bundles[0], errors.newest, errors.before
    of_basis, of_axis, none, added = vector(X), vector(X), vector(X), 0.0 * weight
    for k in range(N_X):
        of_basis[k], newest[k] = total(abs(basis.vectors[k]) * weight), _NONE
    for k in range(N_X):
        of_axis[k] = total(abs(basis.inverse[k]) * of_basis)
    for j in range(errors.count):
        middle = before[j] = newest[errors.chain[j]]
        newest[errors.chain[j]] = j
        if middle == _NONE:
            continue
        errors.loss[middle] *= _FADING
        if errors.loss[middle] > slight:
            continue
        f = none if before[middle] == _NONE else segments[before[middle]]
        g, h = segments[middle], segments[j]
        older, newer = _shares(weight * f, weight * g, weight * h)
        left = g - older * f - newer * h
        loss = total(
            older * abs(weight * f)
            + newer * abs(weight * h)
            - abs(weight * g)
            + of_axis * abs(left)
        )
        errors.loss[middle] = loss
        if not loss > slight:
            f[...], h[...] = (1.0 + older) * f, (1.0 + newer) * h
            added += abs(left @ basis.inverse)
            errors.chain[middle], before[j] = _NONE, before[middle]
    count, errors.count = errors.count, 0
    for j in range(count):
        segments[errors.count], errors.chain[errors.count] = segments[j], errors.chain[j]
        errors.loss[errors.count] = errors.loss[j]
        errors.count += errors.chain[j] != _NONE
    return added


@kernel
def advance(errors: Zonotope, closed: Floats, basis: Basis, lengths: Floats, size: Floats) -> None:
    """Map the errors by the closed loop, given transposed, and add these segments of the basis.

    ``size`` is a positive size for each entry of the state, by which losses are judged.
    """
    moved, weight = matrix(BUNDLED, X), vector(X)
    for b in range(bundles_of(errors)):
        multiply(moved, errors.bundles[b], closed)
        errors.bundles[b] = moved
    weight[...], added, slight = 1.0 / (size + _TINY), +lengths, _SLIGHT
    errors.steps += 1
    due = errors.steps % _EVERY == 0
    while due or errors.count > MOST_SEGMENTS - N_X:
        added += _merge(errors, basis, weight, slight)
        due, slight = False, 3 * slight
    append(errors, basis.vectors, added)
