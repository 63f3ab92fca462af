"""The ladder's second rung: whether the last certified plan still covers the state."""

import numpy as np

from mr_vmpc.step.engine import Engine

_BISECTIONS = 30


def inside_kept_tube(space: Engine, age: int) -> bool:
    """Whether the state is in that plan's tube ``age`` stages on, or past its end in its set.

    A cross-section is the sum of two ellipsoids with matrices A and B. That is the intersection,
    over 0 < t < 1, of the ellipsoids of A / t + B / (1 - t), and e's size in those is concave in t.
    """
    x = space.w.start
    if age >= space.problem.horizon:
        end = space.w.kept_end
        error = x - end.y[: len(x)]
        return bool(error @ space.terminal.V @ error <= end.level**2)
    kept = space.w.stages.kept[age]
    error = x - kept.y[: len(x)]
    first, second = kept.shape, kept.radius**2 * kept.inverse_shape
    rounding = 1e-18 * np.linalg.inv(space.terminal.V) + 1e-13 * np.diag(np.diag(first + second))
    try:
        whiten = np.linalg.inv(np.linalg.cholesky((1 + 1e-9) * (first + second) + rounding))
    except np.linalg.LinAlgError:
        return False
    shares, modes = np.linalg.eigh(whiten @ first @ whiten.T)
    shares, squares = np.clip(shares, 0.0, 1.0), (modes.T @ whiten @ error) ** 2
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        t = (low + high) / 2
        widths = shares / t + (1 - shares) / (1 - t)
        rising = squares @ ((shares / t**2 - (1 - shares) / (1 - t) ** 2) / widths**2) > 0
        low, high = (t, high) if rising else (low, t)
    return bool(squares @ (1 / widths) <= 1.0)


def write_kept_tube(space: Engine, age: int) -> None:
    """Put what is left of that plan's tube into the result, and the terminal set after it."""
    kept = space.w.stages.kept[age:]
    space.write_tube(0, kept.shape)
    space.write_tube(0, np.reshape(kept.radius, (-1, 1, 1)) ** 2 * kept.inverse_shape)
    terminal_set = space.w.kept_end.level**2 * np.linalg.inv(space.terminal.V)
    space.write_tube(len(kept.y), np.tile(terminal_set, (space.w.horizon + 1 - len(kept.y), 1, 1)))
