"""The paper's examples, run through ``Controller`` and checked on the JAX integrator.

As in the paper, the plant is the discrete model, and each step of a closed loop is one iteration.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.core import Core
from mr_vmpc.control.plan import Plan
from mr_vmpc.errors import DesignError
from mr_vmpc.model import integrator
from mr_vmpc.model.grid import Grid
from mr_vmpc.problem import Problem

ALGORITHMS = {"constant_tube": "Algorithm 1", "varying_tube": "Algorithm 2", "realtime": "realtime"}
MICRO_STEPS = (1, 3, 5)

# Example 2 with a limit on the stretch, which would otherwise peak at 0.028 between macro nodes.
TIGHT_STRETCH = {
    "state_min": [-np.inf, -0.026, -np.inf, -np.inf],
    "state_max": [np.inf, 0.026, np.inf, np.inf],
}

# Example 1's vehicle, 3 m to the side of its target and 0.1 m above a floor, looking 0.25 s ahead.
LOW_PASS = {
    "horizon": 5,
    "state_weights": [30.0, 30.0, 1.0, 0.1, 0.1, 0.1],
    "state_min": [-np.inf, -0.1, -np.inf, -np.inf, -np.inf, -np.inf],
    "terminal_design": "least_trace",
    "terminal_movable": True,
    "initial_state": [-3.0, 0.0, 0.0, 0.0, 0.0, 0.0],
}

_MOST_ITERATIONS = 1000
_CONVERGED = 1e-7
_shared_grid = functools.cache(Grid)  # JAX compiles once for each Grid object


class Loop(NamedTuple):
    """A closed loop of K macro steps.

    Attributes:
        plans: the plan of each.
        states: (K p + 1, n_x), the plant's (q, v) at each micro node.
        excess: (K p,), the most by which each micro step is past a limit. Negative inside them.
    """

    plans: list[Plan]
    states: Array
    excess: Array


def example_1(algorithm: str, **changes: Any) -> Core:
    """The planar quadrotor."""
    return Core.from_yaml("paper_quad", algorithm=algorithm, first_iterations=1, **changes)


def example_2(algorithm: str, micro_steps: int, **changes: Any) -> Core:
    """The FPU chain, over a horizon of 60 micro steps."""
    grid = {"micro_steps": micro_steps, "horizon": 60 // micro_steps}
    return Core.from_yaml("paper_fpu", algorithm=algorithm, first_iterations=1, **grid, **changes)


def start_of(controller: Core) -> Array:
    """The example's initial (q, v)."""
    return np.array(controller.problem.settings.initial_state)


def iterates(controller: Core) -> Iterator[Plan]:
    """The plan after each iteration at the initial state, from the first that is certified."""
    controller.reset()
    plans = (controller.step(start_of(controller), 0.0) for _ in range(_MOST_ITERATIONS))
    first, planner = next(plans), controller.planner
    if not first.certified:  # as in any first step, the compiled step finds a feasible seed
        external, planner.external = planner.external, None
        first = next((plan for plan in plans if plan.certified), first)
        planner.external = external
    if not first.certified:
        raise DesignError("initial_state: no plan from it was certified; start nearer the target")
    return itertools.chain([first], plans)


def converge(controller: Core) -> list[Plan]:
    """The iterates until the cost stops changing."""
    plans: list[Plan] = []
    for plan in iterates(controller):
        plans.append(plan)
        if len(plans) > 1 and abs(plans[-2].cost - plan.cost) <= _CONVERGED * plan.cost:
            break
    return plans


def grid_of(problem: Problem) -> Grid:
    """The problem's grid, as one object for all the problems that share it."""
    return _shared_grid(problem.system, problem.grid.micro_dt, problem.grid.micro_steps)


def follow(problem: Problem, x: Array, inputs: Array) -> Array:
    """(K p + 1, n_x): (q, v) at each micro node under ``inputs``, (K, p, n_u)."""
    grid = grid_of(problem)
    stacked = np.empty((len(inputs), grid.n_stacked))
    stacked[:, grid.input_index] = inputs
    nodes = [integrator.to_momenta(grid.system, x[None])]
    for one in stacked:
        nodes.append(integrator.step(grid, nodes[-1][-1], one)[1:])
    return integrator.to_velocities(grid.system, np.vstack(nodes))  # type: ignore[no-any-return]


def excess_along(problem: Problem, states: Array, inputs: Array) -> Array:
    """(K p,): the most by which each micro step of ``follow``'s path is past a limit."""
    limits, inputs = problem.limits, inputs.reshape(len(states) - 1, -1)
    at_start, at_end = limits.excess(states[:-1], inputs), limits.excess(states[1:], inputs)
    return np.where(limits.on_input, at_start, at_end).max(axis=1)  # type: ignore[no-any-return]


def closed_loop(controller: Core, steps: int) -> Loop:
    """Run from the initial state at time 0, with whatever seed the controller holds."""
    problem, states, plans = controller.problem, [start_of(controller)[None]], []
    for k in range(steps):
        plans.append(controller.step(states[-1][-1], k * problem.grid.macro_dt))
        states.append(follow(problem, states[-1][-1], plans[-1].commands[None])[1:])
    path, commands = np.vstack(states), np.array([plan.commands for plan in plans])
    return Loop(plans, path, excess_along(problem, path, commands))
