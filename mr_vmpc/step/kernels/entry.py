"""The operations that the controller calls: the shift, the ladder's tail, and the plan's export."""

from typing import Any

from mr_vmpc.codegen.algebra import at_most, kernel, seconds
from mr_vmpc.step.kernels.certificate import judge
from mr_vmpc.step.kernels.improve import iterate
from mr_vmpc.step.kernels.resting import observe, set_references, settle, to_momentum
from mr_vmpc.step.kernels.rollout import accept, follow, solve_steps
from mr_vmpc.step.kernels.sizes import (
    INPUT,
    NODE_POSITION,
    NODE_VELOCITY,
    OUT_INPUT,
    OUT_STATE,
    OUT_TUBE,
    POSITION,
    RATE,
    STATE,
    P,
    X,
)
from mr_vmpc.step.kernels.timing import ROLLOUT, lap
from mr_vmpc.step.layout import Operation

BEGIN, ITERATE, FINISH, ADOPT, PREDICT, RESUME, STEP = map(int, Operation)
_LARGEST = 1e12
_LOST = 0.5  # a shifted seed that breaks the limits by more than this has rivals


@kernel
def _aim_at_rest(w: Any, first: int, rest: Any, feedback: bool) -> None:
    """From this stage on, follow the terminal controller about a resting point."""
    for i in range(first, int(w.horizon)):
        stage = w.stages[i]
        stage.aim.y[...] = rest
        stage.gain = w.terminal.gain
        if first > 0:
            stage.aim.signals = w.stages[i - 1].aim.signals
        else:
            stage.aim.signals[...] = 0.0
        if not feedback:
            stage.gain[...] = 0.0


@kernel
def _roll(w: Any) -> bool:
    if not follow(w):
        return False
    w.trial.place = w.seed.place
    judge(w, w.trial, True)
    return w.trial.cost + w.trial.violation < 1e150  # type: ignore[no-any-return]


@kernel
def _centre(w: Any) -> Any:
    w.lone.y = w.rest.y
    w.lone.y[X] += w.seed.place @ w.terminal.slide
    return w.lone.y


@kernel
def _shift(w: Any) -> bool:
    """The old seed's policy from the new state, finished by the terminal controller."""
    n, shift = int(w.horizon), int(w.shift)
    for i in range(n - shift):
        w.stages[i].aim = w.stages[i + shift].seed
        if shift > 0:
            w.stages[i].gain = w.stages[i + shift].gain
    _aim_at_rest(w, max(n - shift, 0), _centre(w), True)
    if not _roll(w):
        return False
    accept(w)
    return True


@kernel
def _rival(w: Any, found: bool) -> bool:
    """Make the rollout of ``aim`` the seed if there is none, or if it breaks the limits less."""
    better = _roll(w) and not (found and w.seed.violation <= w.trial.violation)
    if better:
        accept(w)
    return better


@kernel
def _reseed(w: Any, found: bool) -> bool:
    """Try the old inputs without feedback, the terminal controller, and the steady input."""
    if w.seeded:
        for i in range(int(w.horizon)):
            w.stages[i].gain[...] = 0.0
        found |= _rival(w, found)
    place = +w.seed.place
    for feedback in (True, False):
        w.seed.place[...] = (w.start - w.rest.y[X]) @ w.terminal.project
        _aim_at_rest(w, 0, _centre(w), feedback)
        if _rival(w, found):
            found, place = True, +w.seed.place
    w.seed.place[...] = place
    return found


@kernel
def _begin(w: Any) -> bool:
    """Take in the measured state, and make a seed from it. False if there is none."""
    to_momentum(w, w.start)
    if not (at_most(abs(w.start), _LARGEST) and at_most(abs(w.measured), _LARGEST)):
        return False
    if w.observer_gain > 0:
        observe(w)
    if not (w.settled or settle(w)):
        w.force[...], w.rest.s[...] = 0.0, w.operating_point
        settle(w)
    w.settled = 1.0
    set_references(w)
    w.certified = w.examined = w.solver_steps = 0.0
    found = w.seeded > 0 and _shift(w)
    if not found or w.seed.violation > _LOST:
        found = _reseed(w, found)
    w.seeded = found
    lap(w, ROLLOUT)
    return found  # type: ignore[no-any-return]


@kernel
def _resume(w: Any) -> bool:
    """Make the last certified plan's policy, ``shift`` stages on, the seed.

    Its tube holds only for the estimate that it was certified with, so that returns too.
    """
    w.force = w.kept_end.force
    settle(w)
    n, shift = int(w.horizon), int(w.shift)
    for i in range(n - shift):
        stage, kept = w.stages[i], w.stages[i + shift].kept
        stage.aim.y, stage.aim.signals, stage.gain = kept.y, stage.seed.signals, kept.gain
    _aim_at_rest(w, max(n - shift, 0), w.kept_end.y, True)
    w.seed.place[...] = (w.kept_end.y[X] - w.rest.y[X]) @ w.terminal.project
    if not _roll(w):
        return False
    accept(w)
    return True


@kernel
def _finish(w: Any, out: Any) -> None:
    """Write a row for each micro node of the seed, and one for the estimate."""
    out[0, OUT_STATE] = w.measured
    for i in range(int(w.horizon)):
        stage = w.stages[i]
        for m in range(P):
            signals, margin, row = stage.seed.signals[m], stage.margin[m], out[i * P + m + 1]
            out[i * P + m, OUT_INPUT] = signals[INPUT]
            row[POSITION], row[RATE] = signals[NODE_POSITION], signals[NODE_VELOCITY]
            tube = row[OUT_TUBE]
            if w.certified:
                tube[POSITION], tube[RATE] = margin[NODE_POSITION], margin[NODE_VELOCITY]
            else:
                tube[...] = 0.0
    out[int(w.horizon) * P + 1, POSITION] = w.force
    w.expected = w.stages[1].seed.y[X]


@kernel
def _predict(w: Any, commands: Any) -> bool:
    """Move ``measured`` on by ``count`` single micro steps, and leave it in ``expected`` too."""
    to_momentum(w, w.expected)
    signals = w.lone.signals
    signals[0] = 0.0
    for k in range(int(w.count)):
        signals[0, INPUT] = commands[k, OUT_INPUT]
        if not solve_steps(w, w.expected, signals, 1):
            return False
        w.expected = signals[0, STATE]
        w.measured[POSITION], w.measured[RATE] = (
            signals[0, NODE_POSITION],
            signals[0, NODE_VELOCITY],
        )
    return True


@kernel
def run(w: Any, out: Any, operation: int) -> int:
    """The entry point. STEP is BEGIN, ITERATE and FINISH in one call. Returns 0 on failure."""
    if w.timed:
        w.clock = seconds()
        if operation in (BEGIN, STEP):
            w.times[...] = 0.0
    if operation in (BEGIN, STEP) and not _begin(w):
        return 0
    if operation in (ITERATE, STEP):
        iterate(w)
    if operation in (FINISH, STEP):
        _finish(w, out)
    if operation == ADOPT:  # judge the rollout of a policy that another solver left in ``aim``
        return int(_roll(w))
    if operation == RESUME:
        return int(_resume(w))
    if operation == PREDICT:
        return int(_predict(w, out))
    return 1
