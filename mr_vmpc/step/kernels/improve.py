"""One iteration: a convex step from the seed, its certificate, and the rollout that follows it.

The tube's error bounds are worst cases, often ten times the true errors, and so keep steps short.
While steps succeed, the program therefore counts only a share of them, 1 / ``boldness``. If the
tube of such a step does not fit, its nonlinear rollout is checked instead, which without a
disturbance is exact. If that fails too, the step is shortened until its tube fits.
"""

from typing import Any

from mr_vmpc.codegen.algebra import kernel, largest, maximum
from mr_vmpc.step.kernels.certificate import certify, judge, trace
from mr_vmpc.step.kernels.disturbance import spread_disturbance
from mr_vmpc.step.kernels.interior import solve
from mr_vmpc.step.kernels.program import gather_rows, pose
from mr_vmpc.step.kernels.resting import level_at
from mr_vmpc.step.kernels.rollout import accept, follow
from mr_vmpc.step.kernels.shapes import bound_errors, shape_tube
from mr_vmpc.step.kernels.sizes import COST_SPLIT, CURVED, PLACE, RADIUS, P, U, V, X
from mr_vmpc.step.kernels.timing import CERTIFICATE, ROLLOUT, SOLVE, TUBE, lap

_ROUNDS = 4  # solves in one iteration, as the limits that bind come to light
_SOLVER_STEPS = 50  # in all of them together, which bounds the time of an iteration
_PENALTY = 100.0  # per level or unit of violation, relative to the cost
_NEGLIGIBLE = 1e-3  # times the step tolerance: the share of the cost that is not worth a step
_LEAST_BOX, _MOST_BOX, _BOX_ROOM = 0.25, 4.0, 2.5
_NEARLY_FEASIBLE = 0.05
_SPARE, _MOST_INFLATION = 1.15, 20.0
_BOLDER, _FAIR = 3.0, 0.25
_UNMEASURED = float("inf")  # progress that is not a fall in cost
_SCALES = (1.0, 0.95, 0.85, 0.7, 0.5, 0.3, 0.15, 0.05, 0.01, 0.001)


@kernel
def _fit_box(w: Any) -> None:
    """Fit the step box to the traced step: a small one has less curvature, but stops steps short.

    Under a disturbance it stays as it is, since a change could make the next seed infeasible.
    """
    if w.robust:
        return
    moves = 0.0 * w.step_box
    for i in range(int(w.horizon)):
        for m in range(P):
            moves = maximum(moves, abs(w.stages[i].change[m, CURVED]))
    wanted = _BOX_ROOM * largest(moves / w.step_box)
    if wanted < 1e300:
        wanted = min(max(wanted, 0.7 * w.box_scale), 2.0 * w.box_scale)
        w.box_scale = min(max(wanted, _LEAST_BOX), _MOST_BOX)


@kernel
def examine(w: Any) -> None:
    """Linearise about the seed. Under a disturbance, that also decides whether it is feasible."""
    shape_tube(w)
    if w.robust:
        bound_errors(w)
        spread_disturbance(w)
        judge(w, w.seed, False)
        lap(w, TUBE)
    w.examined = 1.0


@kernel
def _try(w: Any, scale: float, place: Any) -> bool:
    """Roll out this share of the traced step, and judge the result."""
    n = int(w.horizon)
    for i in range(n):
        stage = w.stages[i]
        stage.aim.y[...] = stage.seed.y + scale * stage.step
        for m in range(P):
            stage.aim.signals[m] = stage.seed.signals[m] + scale * stage.change[m]
    last = w.stages[n]
    last.aim.y[X] = last.seed.y[X] + scale * last.step[X]
    w.trial.place[...] = place
    lap(w, CERTIFICATE)
    finite = follow(w)
    lap(w, ROLLOUT)
    if finite:
        judge(w, w.trial, True)
    return finite  # type: ignore[no-any-return]


@kernel
def _keep(w: Any, stepped: bool) -> None:
    """Declare the seed certified, and remember its policy and tube for the ladder."""
    if not stepped:
        w.bound, w.scale = w.seed.cost, 0.0
    for i in range(int(w.horizon) + 1):
        stage = w.stages[i]
        kept = stage.kept
        kept.y = stage.aim.y if stepped else stage.seed.y
        kept.gain, kept.inverse_shape, kept.cloud = stage.gain, stage.inverse_shape, stage.cloud
        kept.radius = stage.radius if stepped else 0.0
        if not stepped:
            stage.margin = stage.spread
    w.kept_end.y, w.kept_end.force = w.rest.y, w.force
    w.kept_end.y[X] += w.seed.place @ w.terminal.slide
    w.kept_end.level = level_at(w, +w.seed.place)
    w.certified = 1.0


@kernel
def _solve_program(w: Any) -> bool:
    """Trace the program's solution. Returns whether all of it passed the certificate."""
    n = int(w.horizon)
    pose(w)
    gather_rows(w, False)
    passed, w.solver_limit = False, w.solver_steps + _SOLVER_STEPS
    for _ in range(_ROUNDS):
        solve(w)
        for i in range(n):
            w.stages[i].step[U] = w.stages[i].program.point[V]
        w.place_step[...] = w.stages[n].program.point[PLACE]
        lap(w, SOLVE)
        trace(w, False)
        passed = certify(w, 1.0)
        lap(w, CERTIFICATE)
        if passed or w.solver_steps > w.solver_limit - 10 or gather_rows(w, True) == 0:
            break
    expected = w.stages[n].program.point[RADIUS]
    if expected > 0 and w.caution == 1.0:
        ratio = w.stages[n].radius / expected
        w.inflation *= min(_SPARE * ratio, 2.0) ** 0.7 if ratio < 1e300 else 2.0
        w.inflation = min(max(w.inflation, _SPARE), _MOST_INFLATION)
    return passed


@kernel
def _certified_step(w: Any, passed: bool) -> bool:
    """Take the largest share of the step that is certified and, if the seed is, no worse."""
    for scale in _SCALES:
        if scale < 1.0:
            passed = certify(w, scale)
        if not w.seed.feasible:
            if not passed:
                return False
        elif not (passed and w.bound <= w.seed.cost):
            continue
        place = +w.trial.place  # where the set holds the whole tube, and not just the rollout
        if _try(w, scale, place) and w.trial.feasible:
            w.trial.place[...] = place
            w.decrease = w.seed.cost - w.trial.cost if w.seed.feasible else _UNMEASURED
            w.scale = scale
            accept(w)
            _keep(w, True)
            return True
    return False


@kernel
def _checked_step(w: Any) -> bool:
    """Take the whole step if its rollout keeps every limit and gains a fair part of its promise."""
    if not (_try(w, 1.0, w.seed.place + w.place_step) and w.trial.feasible):
        return False
    decrease, promised = w.seed.cost - w.trial.cost, -w.step_slope - w.step_square
    if w.seed.feasible and not decrease >= _FAIR * abs(promised):
        return False
    w.decrease = decrease if w.seed.feasible else _UNMEASURED
    accept(w)
    _keep(w, False)
    return True


@kernel
def _least_violation_step(w: Any) -> bool:
    """Search along the step for a lower cost plus penalty. Returns whether all of it was taken."""
    merit = w.seed.cost + 2 * w.penalty * w.seed.violation
    w.decrease = _UNMEASURED if w.caution < 1.0 else 0.0  # a more careful step may yet succeed
    for scale in (1.0, 0.5, 0.2, 0.05, 0.01):
        if _try(w, scale, w.seed.place + scale * w.place_step):
            decrease = merit - w.trial.cost - 2 * w.penalty * w.trial.violation
            if decrease > 0:
                w.decrease = decrease
                accept(w)
                return scale == 1.0
    return False


@kernel
def _riccati_step_serves(w: Any) -> bool:
    """Undamped, the Riccati step is the best there could be: is nearly all of that certified?"""
    w.place_step[...] = 0.0
    trace(w, True)
    passed = not w.damped and certify(w, 1.0)
    lap(w, CERTIFICATE)
    best = w.attainable / (1 + COST_SPLIT)
    return passed and w.seed.cost - w.bound >= (1 - w.step_tolerance) * best


@kernel
def _step(w: Any) -> bool:
    """Solve the program and take what can be taken of it. Returns whether that went well."""
    lost = w.seed.violation > _NEARLY_FEASIBLE
    w.caution = 1.0 / w.boldness if lost or not w.robust else 1.0
    passed = _solve_program(w)
    _fit_box(w)
    if passed and _certified_step(w, True):
        return True
    passed = False
    if not (w.robust or lost) and w.caution < 1.0:
        if _checked_step(w):
            return True
        if not w.seed.feasible:  # only a step with room for its whole tube is sure to mend it
            w.caution = 1.0
            passed = _solve_program(w)
    if _certified_step(w, passed):
        return w.caution == 1.0 and w.boldness == 1.0
    return not w.seed.feasible and _least_violation_step(w) and lost


@kernel
def iterate(w: Any) -> None:
    """Improve the seed. Sets ``certified``, and ``decrease`` to the progress made."""
    if not w.examined:
        examine(w)
    w.certified = w.decrease = 0.0
    w.penalty = 0.5 * _PENALTY * (w.cost_scale + w.seed.cost)
    negligible = _NEGLIGIBLE * w.step_tolerance * w.seed.cost + 1e-24 * w.cost_scale
    if not (w.seed.feasible and w.attainable <= negligible and not w.damped):
        if not w.bounded:
            bound_errors(w)
        if _riccati_step_serves(w):
            _fit_box(w)
            _certified_step(w, True)
        elif _step(w):
            w.boldness = min(_BOLDER * w.boldness, w.most_boldness)
        else:
            w.boldness = max(w.boldness / _BOLDER**2, 1.0)
    if not w.certified:
        if w.robust and w.seed.violation <= _NEARLY_FEASIBLE and not w.examined:
            examine(w)
        if w.seed.feasible and (w.examined or not w.robust):  # the zero step certifies it
            _keep(w, False)
    lap(w, CERTIFICATE)
