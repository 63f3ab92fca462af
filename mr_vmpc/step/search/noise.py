"""The mean square of something that each step shows a little more of."""

from mr_vmpc.codegen.algebra import kernel
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.search.tuning import NOISE_MEMORY


@kernel
def learn(mean_square: Floats, count: int, size: Floats) -> int:
    """Take in one more size, after this many. The old ones fade. Returns how many there now are."""
    mean_square[...] += max(NOISE_MEMORY, 1.0 / (count + 1)) * (size * size - mean_square)
    return count + 1
