"""A set of errors as a sum of segments: all G t with |t| <= 1, entry by entry.

A row c then strays by exactly |c G|_1. The columns of G are kept in square blocks, one for each
macro step, oldest first. So that their number stays bounded, a block may be merged into its two
neighbours. For any a, b >= 0, a column g between the columns f and h obeys

    segment(g)  is within  a segment(f) + b segment(h) + segment(g - a f - b h),

and the last segment is boxed in the basis of the newest block. Which block is merged, and with
what a and b, decides only how much is lost.
"""

from mr_vmpc.codegen.algebra import kernel, matrix, maximum, multiply, total, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records import MOST_BLOCKS, Basis, Zonotope
from mr_vmpc.step.sizes import N_X, SIGNALS, P, X

_SLIGHT = 4e-3  # a merge is made before it is needed if the widths' relative losses add up to this
_TINY = 1e-300


@kernel
def sum_of_sizes(rows: Floats) -> Floats:
    """The sum of the rows' absolute values."""
    sizes = abs(rows[0])
    for k in range(1, len(rows)):
        sizes += abs(rows[k])
    return sizes


@kernel
def box_of(block: Floats, basis: Basis) -> Floats:
    """Lengths along the basis whose segments hold all of a block's."""
    coordinates = matrix(X, X)
    multiply(coordinates, block.T, basis.inverse)
    return sum_of_sizes(coordinates)


@kernel
def append(errors: Zonotope, vectors: Floats, lengths: Floats) -> None:
    """Add a segment along each of these rows."""
    block = errors.blocks[errors.count]
    for row in range(N_X):
        block[row] = vectors.T[row] * lengths
    errors.count += 1


@kernel
def append_segment(errors: Zonotope, along: Floats) -> None:
    """Add the segment between a vector and its negative."""
    block = errors.blocks[errors.count]
    block[...] = 0.0
    block.T[0] = along
    errors.count += 1


@kernel
def measure(errors: Zonotope, slopes: Floats, width: Floats) -> None:
    """Write how far the errors move each signal of each micro step, given its slopes."""
    image = matrix(X, SIGNALS)
    for m in range(P):
        width[m] = 0.0
        for b in range(errors.count):
            multiply(image, errors.blocks[b].T, slopes[m])
            width[m] += sum_of_sizes(image)


@kernel
def _dots(first: Floats, second: Floats, weight: Floats) -> Floats:
    """Of each column with its fellow."""
    dots = (weight[0] * first[0]) * (weight[0] * second[0])
    for row in range(1, N_X):
        dots += (weight[row] * first[row]) * (weight[row] * second[row])
    return dots


@kernel
def _split(errors: Zonotope, b: int, weight: Floats, left: Floats) -> tuple[Floats, Floats]:
    """Block b's shares of its two neighbours, by least squares. Writes what is ``left`` of it."""
    f, g, h = errors.blocks[b - 1], errors.blocks[b], errors.blocks[b + 1]
    ff, hh = _dots(f, f, weight) * (1 + 1e-6) + 1e-30, _dots(h, h, weight) * (1 + 1e-6) + 1e-30
    fh, fg, hg = _dots(f, h, weight), _dots(f, g, weight), _dots(h, g, weight)
    older = maximum((fg * hh - hg * fh) / (ff * hh - fh * fh), 0.0)
    newer = maximum((hg - older * fh) / hh, 0.0)
    older = maximum((fg - newer * fh) / ff, 0.0)
    for row in range(N_X):
        left[row] = g[row] - older * f[row] - newer * h[row]
    return older, newer


@kernel
def _cheapest(errors: Zonotope, basis: Basis, weight: Floats) -> tuple[int, float]:
    """The block whose merging adds least to the weighted widths of the state, and how much."""
    left, of_basis, cheapest, least = matrix(X, X), vector(X), 1, 1e300
    for row in range(N_X):
        of_basis[row] = total(abs(basis.vectors[row]) * weight)
    for b in range(1, errors.count - 1):
        older, newer = _split(errors, b, weight, left)
        f, g, h = errors.blocks[b - 1], errors.blocks[b], errors.blocks[b + 1]
        loss = box_of(left, basis) * of_basis
        for row in range(N_X):
            loss += weight[row] * (older * abs(f[row]) + newer * abs(h[row]) - abs(g[row]))
        if total(loss) < least:
            cheapest, least = b, total(loss)
    return cheapest, least


@kernel
def _merge(errors: Zonotope, b: int, basis: Basis, weight: Floats) -> Floats:
    """Remove block b. Returns the lengths along the basis that make up for it."""
    left = matrix(X, X)
    older, newer = _split(errors, b, weight, left)
    for row in range(N_X):
        errors.blocks[b - 1, row] *= 1.0 + older
        errors.blocks[b + 1, row] *= 1.0 + newer
    errors.count -= 1
    for later in range(b, errors.count):
        errors.blocks[later] = errors.blocks[later + 1]
    return box_of(left, basis)


@kernel
def advance(errors: Zonotope, closed: Floats, basis: Basis, lengths: Floats, size: Floats) -> None:
    """Map the errors by the closed loop, given transposed, and add these segments of the basis.

    ``size`` is a positive size for each entry of the state, by which losses are judged.
    """
    moved, weight = matrix(X, X), vector(X)
    for b in range(errors.count):
        multiply(moved, closed.T, errors.blocks[b])
        errors.blocks[b] = moved
    weight[...], added = 1.0 / (size + _TINY), +lengths
    while errors.count > 2:
        cheapest, loss = _cheapest(errors, basis, weight)
        if errors.count < MOST_BLOCKS and not loss < _SLIGHT:
            break
        added += _merge(errors, cheapest, basis, weight)
        if errors.count < MOST_BLOCKS and loss > 0.25 * _SLIGHT:
            break  # the next is unlikely to be slight, and looking for it takes time
    append(errors, basis.vectors, added)
