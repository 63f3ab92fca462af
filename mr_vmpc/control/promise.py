"""What a controller's guarantee promises, assumes and costs, in words."""

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.model.system import unit_of
from mr_vmpc.problem import Problem, vector
from mr_vmpc.step.scales import Setup


def costs(problem: Problem, stand_off: Array) -> list[str]:
    """A line for each name of a limit, by its fullest row, and each coordinate that has none."""
    limits, n_q = problem.limits, problem.system.n_q
    with np.errstate(invalid="ignore"):
        shares = np.nan_to_num(stand_off / (limits.upper - limits.lower))
    shown = limits.finite | (np.arange(len(shares)) < n_q)
    fullest = {problem.limit_names[k]: k for k in np.argsort(shares, kind="stable") if shown[k]}
    lines = []
    for k in sorted(fullest.values()):
        name, low, high, off = (
            problem.limit_names[k],
            limits.lower[k],
            limits.upper[k],
            stand_off[k],
        )
        unit = f" {unit_of(problem.system.units, name)}".rstrip()
        line = f"{name}: plans stand {off:.3g}{unit} off"
        if not limits.finite[k]:
            lines.append(f"{line} any limit that you set.")
        elif low + off > high - off:
            lines.append(f"{line}, which leaves NO ROOM in {_span(low, high)}{unit}.")
        else:
            left = _span(low + off, high - off)
            lines.append(f"{line}, which leaves {left} of {_span(low, high)}{unit}.")
    steady = ", under steady_force" * (len(problem.steady_forces) > 1)
    return [
        *lines,
        f"That is at rest on the target{steady}. The tube is wider in a hard manoeuvre.",
    ]


def _span(low: float, high: float) -> str:
    if np.isinf(low) or np.isinf(high):
        return f"up to {high:.3g}" if np.isinf(low) else f"down to {low:.3g}"
    return f"+-{high:.3g}" if np.isclose(low, -high) else f"{low:.3g} to {high:.3g}"


def promise(setup: Setup) -> list[str]:
    """The theorem, for this problem."""
    problem = setup.problem
    model = "continuous" if setup.follows_plant else "discrete"
    lasting = "every later step has a certified plan while limits and obstacles stay the same"
    if problem.has_tube:
        estimate = "the observer's estimate" if problem.settings.observer_time else "zero"
        where = "at all times" if setup.follows_plant else "at every micro node"
        text = (
            f"If the system follows the {model} model, the unknown force is within "
            f"disturbance_bound of {estimate}, each state is within estimate_error of the truth "
            f"and at most {problem.longest_prediction:.3g} s old when its plan starts, and the "
            f"commands are applied as sent and on time, then from the start of a certified plan "
            f"every limit holds {where}, and {lasting}."
        )
    else:
        text = (
            "If the system follows the discrete model exactly, from the exact state, and the "
            "commands are applied as sent, then every limit holds at every micro node, and "
            f"{lasting}."
        )
        if setup.follows_plant:
            text += " The continuous motion is checked too, over the macro step that is applied."
    return [text, "docs/guarantees.md gives the argument."]


def caveats(setup: Setup) -> list[str]:
    """What is estimated, assumed or left out."""
    problem, lines = setup.problem, []
    if setup.start is None:
        lines.append(
            "Any force, noise, delay or error of the model, since there is no tube. Declare "
            "disturbance_bound and estimate_error; `mr-vmpc identify` fits them to a log."
        )
    else:
        lines.append("That the declared bounds are true. The monitor can only refute them.")
        lines.append(
            "Jitter in the delays, unless the bounds hold it. A node or a Runtime predicts each "
            "state over them; Controller.step must be given the state at its plan's start."
        )
        if problem.system.n_z:
            lines.append(
                "The first-order states that are not measured start from a guess, whose error is "
                "not covered while it fades."
            )
        if not setup.start.proved:
            lines.append("How an error grows over the delay is estimated from sampled slopes.")
        if names := _unbounded_estimates(problem):
            lines.append(
                f"WARNING: the observer estimates a force on {names}, where disturbance_bound is "
                "zero. Any error of that estimate is a breach: give those a bound, or a zero in "
                "observer_limit."
            )
    if setup.follows_plant:
        lines.append("The gap between the discrete and the continuous model is an estimate.")
    else:
        lines.append("The continuous motion, and all that happens between micro nodes.")
    return [
        *lines,
        "Any step that is uncertified or failsafe. The guarantee is lost until the next certified "
        "plan, though commands keep to the input limits.",
    ]


def _unbounded_estimates(problem: Problem) -> str:
    settings, n_q = problem.settings, problem.system.n_q
    moves = vector(settings, "observer_limit", n_q, 1.0) * vector(
        settings, "observer_shares", n_q, 1.0
    )
    found = (settings.observer_time * moves > 0) & (problem.disturbance_bound == 0)
    return ", ".join(np.array(problem.system.coordinates)[found])
