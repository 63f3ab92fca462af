"""Named ranges of indices, for use both from NumPy and inside the compiled kernels."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Span:
    """The indices start, ..., stop - 1."""

    start: int
    stop: int

    @property
    def size(self) -> int:
        """How many there are."""
        return self.stop - self.start

    @property
    def slice(self) -> slice:
        """The same range for NumPy."""
        return slice(self.start, self.stop)


def spans(*sizes: int) -> list[Span]:
    """Spans of these sizes, end to end from zero."""
    return [Span(sum(sizes[:k]), sum(sizes[: k + 1])) for k in range(len(sizes))]
