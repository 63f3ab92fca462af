"""The public names of ``mr_vmpc.quadrotor.rotors``, where the manual imports them."""

from mr_vmpc.quadrotor.rotors import Rotors, planned_rates

__all__ = ["Rotors", "planned_rates"]
