"""Resting points: the one that plans end about, the references, and the observer that moves them.

The terminal set is centred on the resting point, slid to a ``place`` along the coordinates that
the dynamics do not depend on. Its level is the largest for which every limit holds there.
"""

from typing import Any

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, largest, maximum, minimum, total
from mr_vmpc.step.kernels.sizes import (
    ACCELERATION,
    N_U,
    N_X,
    POSITION,
    RATE,
    S_INPUT,
    P,
    S,
    U,
    X,
)

_BALANCE_STEPS = 100
_EXACT, _ROUGH = 1e-12, 1e-4


@kernel
def _balance(w: Any, tolerance: float) -> bool:
    """Adjust the input, and if need be the position, of ``w.motion`` until no force is left."""
    for _ in range(_BALANCE_STEPS):
        invoke(w.balance, (w.motion, w.force, w.phi))
        change = w.phi[POSITION] @ w.balancer
        if at_most(abs(change), tolerance * (1.0 + abs(w.motion[S]))):
            return True
        w.motion[S] -= change
    return False


@kernel
def _store(w: Any, y: Any) -> None:
    """``w.motion`` as a state and a stacked input."""
    y[POSITION], y[RATE] = w.motion[POSITION], w.phi[RATE]
    for m in range(P):
        for j in range(N_U):
            y[N_X + int(w.input_index[m, j])] = w.motion[S_INPUT.start + j]


@kernel
def to_momentum(w: Any, x: Any) -> None:
    """The measured (q, v) as (q, p)."""
    w.motion[X] = w.measured
    invoke(w.balance, (w.motion, w.force, w.phi))
    x[POSITION], x[RATE] = w.measured[POSITION], w.phi[RATE]


@kernel
def settle(w: Any) -> bool:
    """Move the resting point to balance the estimated force, if the input limits allow it."""
    w.motion[S], w.motion[ACCELERATION] = w.rest.s, 0.0
    if not _balance(w, _EXACT):
        return False
    terminal = w.terminal
    values = w.motion[S] @ terminal.rows
    outside = maximum(maximum(values - terminal.upper, terminal.lower - values), 0.0)
    if largest(outside * terminal.is_input_limit) > 0:
        return False
    w.rest.s[...], w.rest.values[...] = w.motion[S], values
    _store(w, w.rest.y)
    return True


@kernel
def observe(w: Any) -> None:
    """Put down to an unknown force what the model failed to predict of this state.

    The estimate stops at its limit, and where no input within the limits could balance it.
    """
    before = +w.force
    estimate = before + w.observer_gain * ((w.start - w.expected) @ w.estimator)
    w.force[...] = minimum(maximum(estimate, -w.estimate_limit), w.estimate_limit)
    if not settle(w):
        w.force[...] = before


@kernel
def set_references(w: Any) -> None:
    """Turn each stage's goal into a state and an input, drawing a far goal nearer."""
    n = int(w.horizon)
    away = (w.stages[0].goal[0] - w.start[POSITION]) * w.is_movable
    distance = total(away * away) ** 0.5
    away *= 1.0 - w.target_reach / distance if distance > w.target_reach else 0.0
    correction = w.rest.s - w.operating_point
    for i in range(n + 1):
        stage = w.stages[i]
        if i > 0 and not w.moving:
            stage.reference = w.stages[0].reference
            continue
        asked = w.asked
        asked[...] = w.operating_point
        asked[POSITION], asked[RATE] = stage.goal[0] - away, stage.goal[1]
        w.motion[S], w.motion[ACCELERATION] = asked + correction, stage.goal[2]
        if _balance(w, _ROUGH if w.moving else _EXACT):
            correction = w.motion[S] - asked
        else:
            w.motion[S] = asked + correction
            invoke(w.balance, (w.motion, w.force, w.phi))
        _store(w, stage.reference)
        if i > 0:  # an input is held over the macro step, so it takes the mean of the two ends
            held = w.stages[i - 1].reference[U]
            held[...] = 0.5 * (held + stage.reference[U])


@kernel
def level_at(w: Any, place: Any) -> float:
    """The largest level at which the terminal set may stand at this place."""
    terminal = w.terminal
    values = w.rest.values + place @ terminal.slide_rows
    needed = largest(maximum(values - terminal.upper, terminal.lower - values) / terminal.support)
    return 1.0 if needed <= -1.0 else -needed  # type: ignore[no-any-return]


@kernel
def _depth(w: Any, x: Any, place: Any) -> float:
    terminal = w.terminal
    offset = x - w.rest.y[X] - place @ terminal.slide
    distance = abs(total((offset @ terminal.V) * offset)) ** 0.5
    level = level_at(w, place)
    if level >= terminal.least_level:
        return level - distance  # type: ignore[no-any-return]
    return min(0.0, terminal.least_level - distance) + level - terminal.least_level - 1e-6  # type: ignore[no-any-return]


@kernel
def depth_in_terminal_set(w: Any, x: Any, place: Any) -> float:
    """How deep x lies in the set; negative outside. ``place`` moves nearer to x if that helps."""
    nearest = (x - w.rest.y[X]) @ w.terminal.project
    depth, other = _depth(w, x, +place), _depth(w, x, nearest)
    if other > depth:
        place[...] = nearest
        return other  # type: ignore[no-any-return]
    return depth  # type: ignore[no-any-return]
