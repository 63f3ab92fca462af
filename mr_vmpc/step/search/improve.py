"""One iteration: a convex step from the seed, its certificate, and the rollout that follows it.

The tube's error bounds are worst cases, often ten times the true errors, and so keep steps short.
While steps succeed, the program therefore counts only a share of them, 1 / ``boldness``. If the
tube of such a step does not fit, its nonlinear rollout is checked instead, which without a
disturbance is exact. If that fails too, the step is shortened until its tube fits.
"""

from typing import Any

from mr_vmpc.codegen.algebra import (
    kernel,
    largest,
    maximum,
)
from mr_vmpc.step.certificate.convex import certify, judge, trace
from mr_vmpc.step.certificate.terminal import level_at
from mr_vmpc.step.certificate.tube import grow_tube, level_of
from mr_vmpc.step.dynamics.rollout import roll_out
from mr_vmpc.step.qp.interior import solve
from mr_vmpc.step.qp.program import gather_rows, pose
from mr_vmpc.step.records import Phase, Workspace
from mr_vmpc.step.search.seeds import accept
from mr_vmpc.step.search.shapes import bound_errors, shape_tube
from mr_vmpc.step.sizes import COST_SPLIT, CURVED, PLACE, RADIUS, P, U, V, X
from mr_vmpc.step.timing import lap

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
def _fit_box(w: Workspace) -> None:
    """Fit the step box to the traced step: a small one has less curvature, but stops steps short.

    Under a disturbance it stays as it is, since a change could make the next seed infeasible.
    """
    if w.channels.disturbed:
        return
    moves = 0.0 * w.search.step_box
    for i in range(w.horizon):
        for m in range(P):
            moves = maximum(moves, abs(w.stages[i].convex.change[m, CURVED]))
    wanted = _BOX_ROOM * largest(moves / w.search.step_box)
    if wanted < 1e300:
        wanted = min(max(wanted, 0.7 * w.search.box_scale), 2.0 * w.search.box_scale)
        w.search.box_scale = min(max(wanted, _LEAST_BOX), _MOST_BOX)


@kernel
def examine(w: Workspace) -> None:
    """Linearise about the seed. Under a disturbance, that also decides whether it is feasible."""
    shape_tube(w)
    if w.channels.disturbed:
        bound_errors(w)
        w.search.tube_valid = grow_tube(w.channels, w.stages, w.horizon)
        w.search.tube_level = level_of(w.terminal.V, w.stages[w.horizon].tube.shape)
        judge(w, w.seed, False)
        lap(w.clock, Phase.TUBE.value)
    w.search.examined = True


@kernel
def _try(w: Workspace, scale: float, place: Any) -> bool:
    """Roll out this share of the traced step, and judge the result."""
    n = w.horizon
    for i in range(n):
        stage = w.stages[i]
        stage.aim.y[...] = stage.seed.y + scale * stage.convex.step
        for m in range(P):
            stage.aim.signals[m] = stage.seed.signals[m] + scale * stage.convex.change[m]
    last = w.stages[n]
    last.aim.y[X] = last.seed.y[X] + scale * last.convex.step[X]
    w.trial.place[...] = place
    lap(w.clock, Phase.CERTIFICATE.value)
    finite = roll_out(w.model, w.inputs, w.scratch, w.start, w.stages, w.horizon)
    lap(w.clock, Phase.ROLLOUT.value)
    if finite:
        judge(w, w.trial, True)
    return finite  # type: ignore[no-any-return]


@kernel
def _keep(w: Workspace, stepped: bool) -> None:
    """Declare the seed certified, and remember its policy and tube for the ladder."""
    if not stepped:
        w.search.bound, w.search.scale = w.seed.cost, 0.0
    for i in range(w.horizon + 1):
        stage = w.stages[i]
        kept = stage.kept
        kept.y = stage.aim.y if stepped else stage.seed.y
        kept.gain, kept.inverse_shape, kept.shape = (
            stage.gain,
            stage.convex.inverse_shape,
            stage.tube.shape,
        )
        kept.radius = stage.convex.radius if stepped else 0.0
        if not stepped:
            stage.convex.margin = stage.tube.width
    w.kept_end.y, w.kept_end.force = w.rest.y, w.model.force
    w.kept_end.y[X] += w.seed.place @ w.terminal.slide
    w.kept_end.level = level_at(w.terminal, w.rest, +w.seed.place)
    w.search.certified = True


@kernel
def _solve_program(w: Workspace) -> bool:
    """Trace the program's solution. Returns whether all of it passed the certificate."""
    n = w.horizon
    pose(w)
    gather_rows(w, False)
    passed, w.search.solver_limit = False, w.search.solver_steps + _SOLVER_STEPS
    for _ in range(_ROUNDS):
        solve(w)
        for i in range(n):
            w.stages[i].convex.step[U] = w.stages[i].program.point[V]
        w.search.place_step[...] = w.stages[n].program.point[PLACE]
        lap(w.clock, Phase.SOLVE.value)
        trace(w, False)
        passed = certify(w, 1.0)
        lap(w.clock, Phase.CERTIFICATE.value)
        if (
            passed
            or w.search.solver_steps > w.search.solver_limit - 10
            or gather_rows(w, True) == 0
        ):
            break
    expected = w.stages[n].program.point[RADIUS]
    if expected > 0 and w.search.caution == 1.0:
        ratio = w.stages[n].convex.radius / expected
        w.search.inflation *= min(_SPARE * ratio, 2.0) ** 0.7 if ratio < 1e300 else 2.0
        w.search.inflation = min(max(w.search.inflation, _SPARE), _MOST_INFLATION)
    return passed


@kernel
def _certified_step(w: Workspace, passed: bool) -> bool:
    """Take the largest share of the step that is certified and, if the seed is, no worse."""
    for scale in _SCALES:
        if scale < 1.0:
            passed = certify(w, scale)
        if not w.seed.feasible:
            if not passed:
                return False
        elif not (passed and w.search.bound <= w.seed.cost):
            continue
        place = +w.trial.place  # where the set holds the whole tube, and not just the rollout
        if _try(w, scale, place) and w.trial.feasible:
            w.trial.place[...] = place
            w.search.decrease = w.seed.cost - w.trial.cost if w.seed.feasible else _UNMEASURED
            w.search.scale = scale
            accept(w)
            _keep(w, True)
            return True
    return False


@kernel
def _checked_step(w: Workspace) -> bool:
    """Take the whole step if its rollout keeps every limit and gains a fair part of its promise."""
    if not (_try(w, 1.0, w.seed.place + w.search.place_step) and w.trial.feasible):
        return False
    decrease, promised = w.seed.cost - w.trial.cost, -w.search.step_slope - w.search.step_square
    if w.seed.feasible and not decrease >= _FAIR * abs(promised):
        return False
    w.search.decrease = decrease if w.seed.feasible else _UNMEASURED
    accept(w)
    _keep(w, False)
    return True


@kernel
def _least_violation_step(w: Workspace) -> bool:
    """Search along the step for a lower cost plus penalty. Returns whether all of it was taken."""
    merit = w.seed.cost + 2 * w.search.penalty * w.seed.violation
    w.search.decrease = (
        _UNMEASURED if w.search.caution < 1.0 else 0.0
    )  # a more careful step may yet succeed
    for scale in (1.0, 0.5, 0.2, 0.05, 0.01):
        if _try(w, scale, w.seed.place + scale * w.search.place_step):
            decrease = merit - w.trial.cost - 2 * w.search.penalty * w.trial.violation
            if decrease > 0:
                w.search.decrease = decrease
                accept(w)
                return scale == 1.0
    return False


@kernel
def _riccati_step_serves(w: Workspace) -> bool:
    """Undamped, the Riccati step is the best there could be: is nearly all of that certified?"""
    w.search.place_step[...] = 0.0
    trace(w, True)
    passed = not w.search.damped and certify(w, 1.0)
    lap(w.clock, Phase.CERTIFICATE.value)
    best = w.search.attainable / (1 + COST_SPLIT)
    return passed and w.seed.cost - w.search.bound >= (1 - w.search.step_tolerance) * best


@kernel
def _step(w: Workspace) -> bool:
    """Solve the program and take what can be taken of it. Returns whether that went well."""
    lost = w.seed.violation > _NEARLY_FEASIBLE
    w.search.caution = 1.0 / w.search.boldness if lost or not w.channels.disturbed else 1.0
    passed = _solve_program(w)
    _fit_box(w)
    if passed and _certified_step(w, True):
        return True
    passed = False
    if not (w.channels.disturbed or lost) and w.search.caution < 1.0:
        if _checked_step(w):
            return True
        if not w.seed.feasible:  # only a step with room for its whole tube is sure to mend it
            w.search.caution = 1.0
            passed = _solve_program(w)
    if _certified_step(w, passed):
        return w.search.caution == 1.0 and w.search.boldness == 1.0
    return not w.seed.feasible and _least_violation_step(w) and lost


@kernel
def iterate(w: Workspace) -> None:
    """Improve the seed. Sets ``certified``, and ``decrease`` to the progress made."""
    if not w.search.examined:
        examine(w)
    w.search.certified, w.search.decrease = False, 0.0
    w.search.penalty = 0.5 * _PENALTY * (w.cost.scale + w.seed.cost)
    negligible = _NEGLIGIBLE * w.search.step_tolerance * w.seed.cost + 1e-24 * w.cost.scale
    if not (w.seed.feasible and w.search.attainable <= negligible and not w.search.damped):
        if not w.search.bounded:
            bound_errors(w)
        if _riccati_step_serves(w):
            _fit_box(w)
            _certified_step(w, True)
        elif _step(w):
            w.search.boldness = min(_BOLDER * w.search.boldness, w.search.most_boldness)
        else:
            w.search.boldness = max(w.search.boldness / _BOLDER**2, 1.0)
    if not w.search.certified:
        if w.channels.disturbed and w.seed.violation <= _NEARLY_FEASIBLE and not w.search.examined:
            examine(w)
        if w.seed.feasible and (
            w.search.examined or not w.channels.disturbed
        ):  # the zero step certifies it
            _keep(w, False)
    lap(w.clock, Phase.CERTIFICATE.value)
