"""The numbers that can be fitted, and the parameters that each one sets."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.text import quoted
from mr_vmpc.identify.evidence import Evidence, longest_delay
from mr_vmpc.problem import Problem
from mr_vmpc.settings import Settings
from mr_vmpc.settings.checking import declaration_of

_DRAGS = ("drag", "quadratic_drag")


class Knob(NamedTuple):
    """One number.

    Attributes:
        parameter: the one in the config that it belongs to.
        start, low, high: the first guess, and the range.
        scale: about how far it may be from the guess.
        resolution: a standard error that is small enough, however near zero the value is.
        changes: (settings, value) -> the parameters that stand for that value.
    """

    name: str
    parameter: str
    start: float
    low: float
    high: float
    scale: float
    resolution: float
    changes: Callable[[Settings, float], dict[str, Any]]


def knobs_for(problem: Problem, asked: Sequence[str], evidence: Evidence) -> list[Knob]:
    """The delay, a multirotor's lags, and the parameters that were asked for by name."""
    settings, step = problem.settings, problem.grid.micro_dt
    delay, most = settings.state_delay + settings.command_delay, longest_delay(problem)
    start = delay if evidence.whole_loop else 0.0
    knobs = [Knob("the delay", "command_delay", start, 0.0, most, most / 4, step / 4, _delay)]
    if settings.system == "quadrotor":
        return knobs + _of_multirotor(problem, asked)
    known = problem.system.parameters
    for name in dict.fromkeys(name.removeprefix("model.") for name in asked):
        if name not in known:
            has = ", ".join(known) or "none; declare them in its `parameters`"
            raise ConfigError(f"--fit: {quoted(name)} is not one of the system's: it has {has}")
        value, name = known[name], f"model.{name}"
        low, high = (0.0 if value > 0 else -np.inf), (0.0 if value < 0 else np.inf)
        knobs.append(
            Knob(name, name, value, low, high, abs(value) or 1.0, 0.0, partial(_set, name))
        )
    return knobs


def _of_multirotor(problem: Problem, asked: Sequence[str]) -> list[Knob]:
    settings, step, knobs = problem.settings, problem.grid.micro_dt, []

    def add(name: str, parameter: str, start: float, changes: Any, **given: float) -> None:
        declared: Any = declaration_of(parameter)
        rest = {"low": declared.minimum, "high": declared.maximum, "scale": start, "resolution": 0}
        knobs.append(Knob(name, parameter, start, changes=changes, **rest | given))

    # The model holds no lag under half a micro step.
    lag, changes = max(settings.motor_lag, step), partial(_set, "motor_lag")
    add("motor_lag", "motor_lag", lag, changes, low=step / 2, scale=0.05, resolution=step / 4)
    if f"{problem.system.coordinates[-1]}_rate" in problem.system.inputs:
        gains = np.array(settings["rate_loop_gains"])
        add("the roll and pitch gain", "rate_loop_gains", gains[:2].mean(), _tilt_gain)
        add("the yaw gain", "rate_loop_gains", gains[2], partial(_entry, "rate_loop_gains", 2))
    for name in dict.fromkeys(asked):
        if name not in _DRAGS:
            raise ConfigError(
                f"--fit: {quoted(name)} cannot be fitted for a multirotor; its lags always are, "
                f"and {' and '.join(_DRAGS)} may be asked for"
            )
        scale = settings["mass"] * (0.2 if name == "drag" else 0.02)
        for k, way in enumerate(("horizontal", "vertical")):
            start, changes = (settings[name] or (0.0, 0.0))[k], partial(_entry, name, k)
            add(f"the {way} {name}", name, start, changes, scale=scale, resolution=scale / 8)
    return knobs


def _delay(settings: Settings, total: float) -> dict[str, Any]:
    """A log shows only the sum of the two delays, so the config's state_delay stands if it can."""
    of_state = min(settings.state_delay, total)
    return {"state_delay": of_state, "command_delay": total - of_state}


def _set(name: str, _: Settings, value: float) -> dict[str, Any]:
    return {name: value}


def _entry(name: str, k: int, settings: Settings, value: float) -> dict[str, Any]:
    entries = list(settings[name] or (0.0, 0.0))
    entries[k] = value
    return {name: entries}


def _tilt_gain(settings: Settings, value: float) -> dict[str, Any]:
    """The model knows their mean, so their ratio stays."""
    gains = np.array(settings["rate_loop_gains"])
    declared: Any = declaration_of("rate_loop_gains")
    gains[:2] = np.clip(gains[:2] * value / gains[:2].mean(), declared.minimum, declared.maximum)
    return {"rate_loop_gains": gains.tolist()}
