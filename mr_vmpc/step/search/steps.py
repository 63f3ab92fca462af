"""One iteration: solve the program about the seed, and take as much of its step as is accepted.

There is one rule, with or without a disturbance. A share of the step is rolled out through the
nonlinear model, and judged by that rollout:

    from a certified seed, it must deliver a fair part of its promise, and be certified;
    from any other, it must be certified, or else lower the cost plus a penalty on its violation.

While whole steps are being taken, a shifted seed that keeps its limits is presumed to be certified.

A seed that is only just past a limit needs the whole step to get back. If the rollout of that
strays past one too, the program is solved once more with its error allowed for (a second-order
correction) or, if it strays far, with less pull from the cost.
"""

import math

from mr_vmpc.codegen.algebra import kernel, largest, matrix, maximum, root, total
from mr_vmpc.step.certificate.limits import limits_of
from mr_vmpc.step.qp.cuts import begin_cuts
from mr_vmpc.step.qp.interior import admit, improve, start
from mr_vmpc.step.qp.newton import complete, hessian_of, solve_without_rows
from mr_vmpc.step.qp.program import aim_for_set, pose
from mr_vmpc.step.qp.rows import gather_rows, trace_signals
from mr_vmpc.step.qp.slopes import find_slopes
from mr_vmpc.step.records.kinds import NO_OBSTACLE, THE_END, Linearised, Phase, Taken
from mr_vmpc.step.records.problem import Model
from mr_vmpc.step.records.workspace import Stage, Workspace
from mr_vmpc.step.search import tuning
from mr_vmpc.step.search.caution import adapt, find_leeway
from mr_vmpc.step.search.feedback import find_feedback, gain_of
from mr_vmpc.step.search.planes import blame_solids
from mr_vmpc.step.search.ration import lengthen, must_wait, wait
from mr_vmpc.step.search.room import back_off_planes, leave_room
from mr_vmpc.step.search.seeds import prove_seed, replace_stop
from mr_vmpc.step.search.steering import is_safe, try_step
from mr_vmpc.step.search.trials import accept, certify, distance, penalised
from mr_vmpc.step.sizes import HAS_NONLINEAR, HAS_SCENE, HELD_Y, PAIR, SIGNALS, P, X
from mr_vmpc.step.timing import lap


@kernel
def _refresh_feedback(w: Workspace) -> None:
    """Write the seed's gains, unless its tube has given it some or the old will do."""
    search = w.search
    search.feedback_age += 1
    serves = (w.proof.fresh or search.presumed) and search.feedback_age < tuning.FEEDBACK_AGE
    if not (serves or search.linearised == Linearised.SEED or search.span < w.length):
        find_feedback(w.model, w.cost, w.stop.metric, w.stages, w.horizon, w.length)
        search.feedback_age = 0
        lap(w.clock, Phase.TUBE.value)


@kernel
def pose_program(w: Workspace, corrected: bool) -> None:
    """Write the program about the seed, with no rows yet."""
    search, solver, terminal, stages, scale = w.search, w.solver, w.terminal, w.stages, w.cost.scale
    noise = root(search.surprise)
    roughness = largest(noise / w.cost.unit)
    for i in range(search.span):
        find_slopes(w.model, stages[i].seed, stages[i].linear, stages[i].program.held)
        leave_room(w, i, noise, roughness, corrected)
        if HAS_NONLINEAR:
            begin_cuts(stages[i])
    lap(w.clock, Phase.LINEARISATION.value)
    _refresh_feedback(w)
    if HAS_SCENE and w.scene.count:
        back_off_planes(w, noise, roughness)
    most = tuning.MOST_STIFFENING
    if w.seed.violation > tuning.PAST_A_LIMIT:
        most = tuning.LEAST_STIFFENING if w.seed.violation > tuning.UPSET else 1.0
    w.cost.stiffening = min(1 + w.seed.cost / scale, most)
    if terminal.designed:
        level = max(w.seed.level, terminal.least_level)
        radius = max((1 - tuning.SET_BACK_OFF) * level - 1.02 * search.tube_level, 0.1 * level)
        centre = w.rest.y[X] + w.seed.place @ terminal.slide
        aim_for_set(solver, terminal.V, stages[w.length].seed.y[X] - centre, radius)
    objective = penalised(w.cost, w.seed, 0.0)
    search.penalty = tuning.PENALTY * (scale + objective)
    solver.floor = tuning.AT_STAKE * objective + 1e-16 * scale
    solver.worth = (scale * (scale + objective)) ** 0.5 / search.penalty
    solver.hasty = solver.is_quick and (w.proof.fresh or search.presumed)
    affordable = solver.affordable * (tuning.TUBE_PATIENCE if w.disturbance.declared else 1)
    solver.most_steps = solver.steps + (affordable if solver.hasty else solver.budget)
    pose(w.model, w.cost, stages, w.horizon, search.span, solver.floor)


@kernel
def promise(w: Workspace) -> tuple[float, float, float]:
    """The objective's slope and square along the program's point, and the tracking cost there."""
    slope = square = cost = 0.0
    for i in range(w.search.span + 1):
        program = w.stages[i].program
        step, held = program.step, program.step[HELD_Y]
        if i < w.horizon:
            slope += 2 * total(program.linear * step)
            square += total((step @ hessian_of(w.cost, w.stages, i)) * step)
        else:  # without the damping and the unrest
            slope += 2 * total(program.pull * step)
            if i > w.horizon and program.held:
                square += total((held @ w.cost.stopping[HELD_Y, HELD_Y]) * held)
            else:
                square += total((step @ w.cost.weights[w.stages[i].part]) * step)
        if i == w.horizon:
            cost = w.seed.cost + slope + square
    return slope, square, cost


@kernel
def _name_obstacle(w: Workspace) -> None:
    """Write the limit on which the solution presses hardest, and whether mostly in the stop."""
    search, end = w.search, w.stages[w.length].program
    hardest = end.rows[0].multiplier if end.count else 0.0  # a designed set's row
    search.obstacle, search.in_stop = THE_END, False
    pressure, late = matrix(PAIR, SIGNALS), matrix(PAIR, SIGNALS)
    for i in range(w.length):
        program = w.stages[i].program
        for r in range(program.count):
            row = program.rows[r]
            if row.obstacle < 0:
                continue
            side, j = row.obstacle % 2, row.obstacle // 2
            pressure[side, j] += row.multiplier * w.cost.blame[j]
            late[side, j] += row.multiplier * w.cost.blame[j] * (i >= w.horizon)
            if pressure[side, j] > hardest:
                hardest, search.obstacle = pressure[side, j], row.obstacle
                search.in_stop = late[side, j] > 0.5 * hardest
    if HAS_SCENE and w.scene.count:
        blame_solids(w, hardest)


@kernel
def solve_program(w: Workspace) -> tuple[bool, float]:
    """Leave the step in the program. Returns whether rows were needed, and the cost without any.

    A quick solve looks at the stages after the last row only first and last.
    """
    solver, stages, n, has_set = w.solver, w.stages, w.length, w.terminal.designed
    solve_without_rows(solver, w.cost, stages, n)
    pressed, free_cost, whole = False, 0.0, True
    last = solver.most_steps - (tuning.LAST_HASTY_STEPS if solver.hasty else tuning.LAST_STEPS)
    while solver.steps < last:
        seen, with_set = n if whole else solver.reach, has_set and whole
        if whole and pressed:
            complete(stages, solver.reach, n)
        fits = trace_signals(w.model, solver, stages, seen, with_set)
        if not pressed:
            free_cost = 0.0 if fits else promise(w)[2]
        if not fits:
            added = gather_rows(w.model, solver, w.cost, stages, seen, with_set, w.search.penalty)
            if added and not pressed:
                start(solver, stages, n)
            if added:
                admit(solver, stages, n)
                pressed = True
        going = pressed and improve(solver, w.cost, stages, n)
        if whole and not going:
            return pressed, free_cost
        whole = not (going and solver.is_quick and solver.reach < n and solver.steps < last - 1)
    while solver.steps < solver.most_steps and improve(solver, w.cost, stages, n):
        pass
    complete(stages, solver.reach, n)
    trace_signals(w.model, solver, stages, n, has_set)
    return pressed, free_cost


@kernel
def aim_along(model: Model, stages: Stage, n: int, share: float, own_gains: bool) -> None:
    """Aim along a share of the step, with the seed's gains or the solver's, which hold its rows."""
    for i in range(n):
        stage, program = stages[i], stages[i].program
        stage.aim[...], stage.trial.lead = stage.seed.y + share * program.step, stage.seed.lead
        for m in range(P):
            stage.trial.signals[m] = stage.seed.signals[m] + share * program.change[m]
        if own_gains:
            stage.gain = stage.feedback
        else:
            gain_of(model, program.held, program.factor, stage.gain)


@kernel
def _longest_share(w: Workspace) -> float:
    """All of the step, unless a hasty solve has left it past a limit that no rollout clips to."""
    if not (w.solver.hasty and w.solver.steps >= w.solver.most_steps - tuning.LAST_HASTY_STEPS):
        return 1.0
    worst, least = 0.0 * w.cost.unit, 1e-9 * w.cost.unit
    for i in range(w.length):
        stage, limits = w.stages[i], limits_of(w, i)
        for m in range(P):
            signals, change = stage.seed.signals[m], stage.program.change[m]
            up = change / maximum(limits.upper[m] - signals, least)
            down = -change / maximum(signals - limits.lower[m], least)
            worst = maximum(worst, maximum(up, down))
    most: float = largest(worst * w.cost.is_unclipped)
    return tuning.HASTY_SHARE / most if most > 1 else 1.0


@kernel
def _take_step(w: Workspace, slope: float, square: float, pressed: bool, may_correct: bool) -> bool:
    """Writes what was taken, and the progress made. False asks for the step to be corrected.

    A seed that was presumed certified is put to the proof only if the whole step is refused or,
    where tubes are rationed, if two of those are.
    """
    search, seed, trial, longest = w.search, w.seed, w.trial, _longest_share(w)
    tried = search.first_share if search.rationed else 0
    while tried < len(tuning.SHARES):
        if must_wait(w):
            search.first_share, search.short_steps = tried, tuning.SHORT_STEPS
            wait(w)
            break
        doubted = search.tubes > 1 if search.rationed else tried > 0
        if doubted and search.presumed and not prove_seed(w):
            tried, longest = 0, 1.0
        share, tried = longest * tuning.SHARES[tried], tried + 1
        aim_along(w.model, w.stages, w.length, share, not pressed)
        if not try_step(w, search.presumed and share == 1.0):
            continue
        if w.proof.fresh or search.presumed:
            promised, change = share * (slope + share * square), trial.objective - seed.objective
            allowed = promised + tuning.SHORTFALL * abs(promised)
            if w.terminal.designed:  # its argument for convergence needs a cost that never rises
                allowed = min(allowed, 0.0)
            hopeless = search.rationed and trial.violation > seed.violation + tuning.HOPELESS
            if hopeless or not (change <= allowed and is_safe(w)):
                continue
            search.progress = change if change > tuning.AT_STAKE * seed.objective else -change
            search.presumed = False
        elif certify(w, False):
            search.progress = math.inf
        elif may_correct and share == 1.0 and trial.violation > 0:
            return False
        else:
            before = penalised(w.cost, seed, search.penalty)
            search.progress = before - penalised(w.cost, trial, search.penalty)
            if not search.progress > 0:
                continue
        accept(w)
        search.smooth = tried == 1
        search.taken = Taken.WHOLE.value if share == 1.0 else Taken.PART.value
        return True
    if search.presumed and not search.steers:
        prove_seed(w)
    search.progress = 0.0
    return True


@kernel
def _is_unfelt(w: Workspace, cost: float, free_cost: float) -> bool:
    """Whether all of the program's rows are in the stop, and cost the tracking next to nothing."""
    rows = 0
    for i in range(w.horizon):
        rows += w.stages[i].program.count
    return rows == 0 and cost <= (1 + tuning.UNFELT) * free_cost


@kernel
def iterate(w: Workspace) -> None:
    """Improve the seed. Writes the search's ``progress``, ``taken`` and ``obstacle``."""
    search, solver, scale = w.search, w.solver, w.cost.scale
    search.progress, search.taken, search.obstacle = 0.0, Taken.NOTHING.value, NO_OBSTACLE
    search.smooth = False
    replace_stop(w)
    if w.disturbance.declared:
        find_leeway(w)
    negligible = tuning.NEGLIGIBLE * solver.tolerance * w.seed.objective + 1e-24 * scale
    correctable = not w.proof.fresh and distance(w, w.seed) < tuning.LOST
    for corrected in (False, True):
        astray = corrected and distance(w, w.trial) > tuning.LARGEST_CORRECTION * tuning.LOST
        pose_program(w, corrected and not astray)
        for i in range(w.horizon + 1 if astray else 0):
            w.stages[i].program.linear[...] *= tuning.TIMID_SHARE
        pressed, free_cost = solve_program(w)
        lap(w.clock, Phase.SOLVE.value)
        search.leant, idle = pressed, not pressed and solver.attainable <= negligible
        if idle and (prove_seed(w) if search.presumed else w.proof.fresh):
            search.unfelt = True
            return
        slope, square, cost = promise(w)
        free_cost = free_cost if pressed else cost
        search.unfelt = not pressed or _is_unfelt(w, cost, free_cost)
        noticed = (1 + tuning.HELD_BACK) * free_cost + tuning.UNNOTICED * scale
        if pressed and cost > noticed and not astray:
            _name_obstacle(w)
        if _take_step(w, slope, square, pressed, correctable and not corrected):
            break
    if astray and search.taken == Taken.WHOLE:
        search.taken, search.smooth = Taken.PART.value, False
    adapt(search, pressed)
    lengthen(search)
    factor = tuning.LESS_DAMPING if search.taken == Taken.WHOLE else tuning.MORE_DAMPING
    w.cost.damping = min(max(factor * w.cost.damping, tuning.LEAST_DAMPING), tuning.MOST_DAMPING)
    if search.taken == Taken.NOTHING and search.obstacle == NO_OBSTACLE and w.seed.cost > noticed:
        search.obstacle, search.in_stop = w.proof.obstacle, False
