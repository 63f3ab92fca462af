"""The plant that a problem's settings choose."""

from mr_vmpc.problem import Problem
from mr_vmpc.sim.lagrangian_plant import Plant, initial_state
from mr_vmpc.sim.rotorpy_plant import RotorPyPlant

__all__ = ["Plant", "initial_state", "make_plant"]


def make_plant(problem: Problem) -> Plant:
    """The plant that the ``plant`` parameter names."""
    return RotorPyPlant(problem) if problem.settings.plant == "rotorpy" else Plant(problem)
