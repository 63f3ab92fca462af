"""The public names of ``mr_vmpc.quadrotor.airframe``, where the manual imports them."""

from mr_vmpc.quadrotor.airframe import GRAVITY, Airframe, entries

__all__ = ["GRAVITY", "Airframe", "entries"]
