"""From what a multirotor was sent to the inputs of its model."""

from dataclasses import replace

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.identify.evidence import Commands, Evidence, interpolated
from mr_vmpc.problem import Problem
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.attitude import body_acceleration, body_rates
from mr_vmpc.quadrotor.rotors import Rotors
from mr_vmpc.settings import Settings
from mr_vmpc.settings.autopilot import flies_on_rates

FIRST_GAINS = (15.0, 15.0, 5.0)
"""Where the fit of `rate_loop_gains` starts, if the config has none."""


def needs_gains(settings: Settings) -> bool:
    """Whether it is flown through rate loops that the config does not describe."""
    looped = settings.system == "quadrotor" and flies_on_rates(settings)
    return looped and settings.rate_loop_gains is None and not settings.joint_interface


def loops_in_model(problem: Problem) -> bool:
    """Whether this is a multirotor whose turning inputs are rate setpoints."""
    settings = problem.settings
    return settings.system == "quadrotor" and Airframe.of(settings).rate_gains is not None


def _states_at_commands(evidence: Evidence) -> Array:
    order = np.argsort(evidence.stamps, kind="stable")
    states = evidence.states[order]
    known = np.isfinite(states[:, 5])
    states[known, 5] = np.unwrap(states[known, 5])
    return np.nan_to_num(interpolated(evidence.commands.times, evidence.stamps[order], states))


def from_rates(evidence: Evidence, settings: Settings) -> Evidence:
    """Its commands are the thrust in newtons and the body rates. This undoes ``setpoints``."""
    airframe, (times, sent) = Airframe.of(settings), evidence.commands
    assert airframe.rate_gains is not None and airframe.loop_gains is not None
    inputs = sent / airframe.mass
    for u, x, rates in zip(inputs, _states_at_commands(evidence), sent[:, 1:], strict=True):
        gain, drift = body_acceleration(x)
        asked = np.linalg.solve(gain, airframe.rate_gains * (rates - body_rates(x)) - drift)
        u[1:] = x[9:] + asked / airframe.loop_gains
    return replace(evidence, commands=Commands(times, inputs))


def from_wrenches(evidence: Evidence, settings: Settings) -> Evidence:
    """Its commands are the thrust and the body moment."""
    rotors, (times, sent) = Rotors(Airframe.of(settings)), evidence.commands
    inputs = [*map(rotors.deliver, sent, _states_at_commands(evidence))]
    return replace(evidence, commands=Commands(times, np.array(inputs)))
