"""The size of each state's error, less the smoother's own.

A state less what all the others say of it is its error plus the smoother's, which is about Gaussian
and of a known size. The largest of those sums overstates a bounded error by a fifth or so. So the
errors' distribution is found by deconvolution, with no shape assumed, and each error is given its
expected size under that. One that stands alone, such as a glitch, keeps its size.
"""

import numpy as np

from mr_vmpc.arrays import Array

_SIZES = 200  # that an error may have, from none to the largest sum
_ROUNDS = 400  # of expectation and maximisation
_FEWEST = 200  # samples, under which the distribution's end is not known
# The share of the smoother's error that is taken off. It follows a smooth force better than it
# expects to, with as little as 0.64 of that error in simulated gusts.
_TRUSTED = 0.6
_ALIKE = 1.25  # the most that the smoother's error differs from its usual size, as a ratio


def error_sizes(residuals: Array, sums: Array, doubts: Array) -> Array:
    """For one entry: its distances from the smoothed motion, those sums, and the smoother's errors.

    All are (k,), with NaN where it was not measured. No result is past its distance.
    """
    sizes, known = np.abs(residuals), np.isfinite(residuals)
    doubt = np.median(doubts[known]) if known.any() else np.nan
    alike = known & (doubts <= _ALIKE * doubt) & (doubt <= _ALIKE * doubts)
    sums, doubt = np.abs(sums[alike]), _TRUSTED * doubt
    if len(sums) < _FEWEST or not 0 < sums.max() < _SIZES * doubt:
        return sizes
    grid = np.linspace(0.0, sums.max(), _SIZES + 1)
    counts = np.bincount(np.rint(sums / grid[1]).astype(int), minlength=len(grid))
    seen = np.flatnonzero(counts)
    likely = sum(np.exp(-0.5 * ((grid[seen, None] + way * grid) / doubt) ** 2) for way in (1, -1))
    shares = np.ones(len(grid))
    for _ in range(_ROUNDS):
        shares *= (counts[seen] / (likely @ shares)) @ likely
        shares += 1e-100
    expected = likely @ (shares * grid) / (likely @ shares)
    sizes[alike] = np.minimum(sizes[alike], np.interp(sums, grid[seen], expected))
    return sizes
