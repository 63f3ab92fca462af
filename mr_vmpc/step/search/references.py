"""Each stage's reference, and the observer whose estimate moves it."""

from mr_vmpc.codegen.algebra import (
    at_most,
    invoke,
    kernel,
    matrix,
    maximum,
    minimum,
    total,
    vector,
)
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.dynamics.balance import EXACT, ROUGH, balance_forces, store
from mr_vmpc.step.records.problem import Balance, Model, Rest
from mr_vmpc.step.records.search import Observer
from mr_vmpc.step.records.workspace import Stage
from mr_vmpc.step.search.tuning import KEPT_WHOLE
from mr_vmpc.step.sizes import ACCELERATION, GOAL, MOTION, N_Q, POSITION, RATE, S, U, X


@kernel
def estimate(observer: Observer, force: Floats, x: Floats, share: float) -> Floats:
    """The estimate, moved by a share of the force that would explain the surprise in x."""
    moved = force + share * ((x - observer.expected) @ observer.gain)
    return minimum(maximum(moved, -observer.limit), observer.limit)


@kernel
def add_rates_of_leaning(leaning: Floats, stages: Stage, count: int) -> None:
    """A goal leans to give its acceleration. Unless a rate is asked for, the lean's follows."""
    share = vector(POSITION)
    for i in range(count + 1):
        share[...] += abs(stages[i].goal[1])
    for k in range(N_Q):
        share[k] = 0.5 if share[k] == 0 else 0.0
    lean = stages[1].goal[2] @ leaning
    before = after = (lean - stages[0].goal[2] @ leaning) * share
    for i in range(count + 1):
        if 0 < i < count:
            following = stages[i + 1].goal[2] @ leaning
            lean, after = following, (following - lean) * share
        stages[i].goal[1] += before + after
        before = after


@kernel
def _within_limits(balance: Balance, goal: Floats, allowed: Floats) -> None:
    """A goal past a limit rests on that limit. Pressing on it would only make steps worse."""
    allowed[...] = goal
    for k in range(N_Q):
        if not balance.lower[k] <= goal[0, k] <= balance.upper[k]:
            allowed.T[k] = 0.0
            allowed[0, k] = min(max(goal[0, k], balance.lower[k]), balance.upper[k])


@kernel
def _beyond_reach(error: Floats, reach: float) -> Floats:
    """The part of a far goal's offset that is left for later. Small entries are kept whole."""
    distance, small = total(error * error) ** 0.5, KEPT_WHOLE * reach
    scaled = abs(error) * (reach / distance if distance > reach else 1.0)
    kept = maximum(scaled, small)
    return error - minimum(maximum(error, -kept), kept)


@kernel
def set_references(
    model: Model, balance: Balance, rest: Rest, start: Floats, stages: Stage, count: int
) -> None:
    """Turn each stage's ``goal`` into its ``reference``, drawing a far goal nearer."""
    goal = matrix(GOAL, POSITION)
    _within_limits(balance, stages[0].goal, goal)
    away = _beyond_reach((goal[0] - start[POSITION]) * balance.is_movable, balance.reach)
    correction = rest.s - balance.operating_point
    motion, phi, asked = vector(MOTION), vector(X), vector(S)
    for i in range(count + 1):
        stage = stages[i]
        if i > 0 and not balance.moving:
            stage.reference, stage.reference_rate = stages[0].reference, stages[0].reference_rate
            continue
        _within_limits(balance, stage.goal, goal)
        asked[...] = balance.operating_point
        asked[POSITION], asked[RATE] = goal[0] - away, goal[1]
        motion[S], motion[ACCELERATION] = asked + correction, goal[2]
        if balance_forces(model, balance, motion, phi, ROUGH if balance.moving else EXACT):
            correction = motion[S] - asked
        else:
            motion[S] = asked + correction
            invoke(model.balance, (motion, model.force, model.data, phi))
        store(model, motion, phi, stage.reference)
        stage.reference_rate[...] = motion[RATE]
        if not at_most(abs(stage.reference), 1e100):  # the model has no value there
            stage.reference, stage.reference_rate[...] = rest.y, 0.0
        if i > 0:  # each input takes the value at the middle of the time for which it is held
            held = stages[i - 1].reference[U]
            held[...] += balance.onward * (stage.reference[U] - held)
