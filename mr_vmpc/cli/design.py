"""Print advice on the time steps, then make the controller and print what it guarantees.

Exit with 1 if the plan from initial_state is not certified.
"""

import argparse
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from mr_vmpc.cli import options

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core
    from mr_vmpc.problem import Problem


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """CONFIG and its overrides."""
    options.add_config(parser)


def run(arguments: argparse.Namespace) -> int:
    """The advice comes first, since it is most needed when no controller can be made."""
    settings = options.settings_from(arguments)

    from mr_vmpc.control.core import Core
    from mr_vmpc.sim.loop import checked_problem
    from mr_vmpc.sim.plant import initial_state

    problem = checked_problem(settings)
    _print_advice(problem)
    if problem.settings.algorithm == "nominal":
        _section("Guaranteed", ["Nothing: algorithm is nominal, which has no tube."])
        return 0
    controller = Core.from_settings(settings, options.progress, problem.system)
    _print_guarantee(controller)
    plan = controller.step(initial_state(problem))
    remedy = (
        ""
        if plan.certified
        else " Lengthen the horizon or the stop, widen the limits or start nearer."
    )
    _section("From initial_state", [f"The first plan is {plan.status}.{remedy}"])
    return int(not plan.certified)


def _print_advice(problem: "Problem") -> None:
    from mr_vmpc.control.advice import advise, fit

    advice, system, grid = advise(problem), problem.system, problem.grid
    _section(
        "Target",
        [
            f"At rest at {_named(system.coordinates, problem.target)}.",
            f"Steady input: {_named(system.inputs, problem.steady_input)}.",
        ],
    )
    _section(
        "Modes at the target",
        [
            f"{'closed loop' if mode.closed_loop else 'plant':<11} {abs(mode.eigenvalue):8.3g} "
            f"rad/s, damping {round(-mode.eigenvalue.real / abs(mode.eigenvalue), 3) + 0:<6g} "
            f"{', '.join(mode.coordinates)}"
            for mode in advice.modes
        ],
    )
    advised = advice.grid
    further = ", or more if the start is far away" if problem.asks_for_design else ""
    _section(
        "Advice (from the linear modes alone: a start for tuning)",
        [
            *(
                f"{part}: {_listed(getattr(advised.system, part))} "
                f"(now {_listed(getattr(system, part))})"
                for part in ("fast_coordinates", "fast_inputs")
            ),
            f"micro_dt: {advised.micro_dt:g} (now {grid.micro_dt:g})",
            f"micro_steps: {advised.micro_steps} (now {grid.micro_steps})",
            f"horizon: {advice.horizon} on that grid{further} (now {problem.horizon})",
        ],
    )
    found = fit(problem)
    lines = [f"A macro step of the model is off by {found.error:.2%} of the state at most."]
    if found.growth >= 1:
        lines.append("WARNING: a regulator made for this model destabilises the exact system.")
    if not found.good:
        lines.append("Shorten micro_dt, lower micro_steps or make more coordinates fast.")
    _section("The present grids, near the target", lines)


def _print_guarantee(controller: "Core") -> None:
    from mr_vmpc.control import promise
    from mr_vmpc.control.guarantee import guarantee

    setup, problem, system = controller.planner.setup, controller.problem, controller.system
    found, bound = guarantee(controller), problem.disturbance_bound
    names, terminal = problem.limit_names[: len(found.extent)], setup.terminal
    lines = [f"It lies within these distances of rest: {_named(names, found.extent)}."]
    if terminal is None:
        seconds = setup.stop_length * problem.grid.macro_dt
        stop = (
            f"Each plan has {setup.stop_length} more macro steps ({seconds:.3g} s) to come to rest "
            "at any resting point, where a set is proved. This is the least one at the target."
        )
        lines.insert(0, stop)
    else:
        rows = [f"row {k + 1}" for k in range(len(terminal.box))]
        box = _named(rows if problem.settings.terminal_box_rows else names, terminal.box)
        lines.append(
            f"The model is bounded on the box: {box}." if box else "The model needs no box."
        )
        if len(problem.movable):
            lines.append(
                f"It may rest anywhere along {_listed(names[k] for k in problem.movable)}."
            )
    lines.append(f"Contraction in a macro step, linearised: {found.contraction:.4f}.")
    _section("The stop's terminal set" if terminal is None else "Terminal set", lines)

    declared = _named(system.coordinates, bound) if bound.any() else "none"
    lines = [f"Declared: {declared}."]
    if found.withstood is None:
        lines.append("Only algorithm: realtime allows for one. This one assumes none.")
    else:
        shape = "in the same proportions" if bound.any() else "in proportion to the inertias"
        largest = ", ".join(f"{force:.3g}" for force in found.withstood)
        lines.append(f"The largest disturbance_bound found that would work, {shape}: [{largest}].")
    _section("Disturbance (generalised force)", lines)

    if problem.has_tube:
        _section("What the guarantee costs", promise.costs(setup.problem, found.stand_off))
    _section("Guaranteed, from a certified plan on", promise.promise(setup))
    _section("Outside the guarantee", promise.caveats(setup))


def _named(names: Sequence[str], values: Iterable[float]) -> str:
    pairs = zip(names, values, strict=True)
    return ", ".join(f"{name} {value:.3g}" for name, value in pairs if math.isfinite(value))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(names) or "none"


def _section(heading: str, lines: Iterable[str]) -> None:
    wrap = textwrap.TextWrapper(100, initial_indent="  ", subsequent_indent="    ").fill
    print(heading, *map(wrap, lines), sep="\n", flush=True)
