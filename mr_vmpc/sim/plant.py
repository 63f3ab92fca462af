"""The plant that a problem's settings choose."""

from mr_vmpc.problem import Problem
from mr_vmpc.sim.lagrangian_plant import Plant, initial_state
from mr_vmpc.sim.multirotor_plant import MultirotorPlant
from mr_vmpc.sim.rotorpy_plant import RotorPyPlant

__all__ = ["Plant", "initial_state", "make_plant"]


def make_plant(problem: Problem) -> Plant:
    """The plant that the ``plant`` parameter names."""
    if problem.settings.plant == "rotorpy":
        return RotorPyPlant(problem)
    ours = problem.settings.system == "quadrotor" and "thrust_given" in problem.system.first_order
    return MultirotorPlant(problem) if ours else Plant(problem)
