"""The evidence in a PX4 ULog, whoever flew: the estimator's states, and the rate loop's setpoints.

Position, attitude and body rates are logged apart, each at its own rate, and stay apart here.
"""

from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.identify.evidence import Commands, Evidence, interpolated
from mr_vmpc.identify.multirotor import from_rates, from_wrenches, loops_in_model
from mr_vmpc.problem import Problem
from mr_vmpc.quadrotor.airframe import GRAVITY
from mr_vmpc.quadrotor.attitude import to_angles, to_quaternion, to_state
from mr_vmpc.quadrotor.autopilot.actuation import Actuation, Setpoint, ThrustCurve
from mr_vmpc.quadrotor.autopilot.flight_log import ULOG_MAGIC, in_order, ulog_topics
from mr_vmpc.quadrotor.autopilot.frames import swap_body, swap_orientation, swap_world

_XYZ = ["xyz[0]", "xyz[1]", "xyz[2]"]
_FIELDS = {
    "vehicle_local_position": ["x", "y", "z", "vx", "vy", "vz"],
    "vehicle_attitude": ["q[0]", "q[1]", "q[2]", "q[3]"],
    "vehicle_angular_velocity": _XYZ,
    "vehicle_rates_setpoint": ["thrust_body[2]", "roll", "pitch", "yaw"],
    "vehicle_thrust_setpoint": ["xyz[2]"],
    "vehicle_torque_setpoint": _XYZ,
    "vehicle_land_detected": ["landed"],
}
_VALID = ("xy_valid", "z_valid", "v_xy_valid", "v_z_valid")
_NEAR_GROUND = 2.0  # seconds after a take-off, and before a landing is detected, that are left out


def is_ulog(path: Path) -> bool:
    """By its first bytes."""
    try:
        with open(path, "rb") as stream:
            return stream.read(len(ULOG_MAGIC)) == ULOG_MAGIC
    except IsADirectoryError:
        return False
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}); check the path") from None


class _Log:
    def __init__(self, path: Path) -> None:
        self._path, (self.topics, _) = path, ulog_topics(path, list(_FIELDS))

    def read(self, topic: str, *, sampled: bool = False) -> tuple[Array, Array]:
        """Seconds, and the topic's fields. With ``sampled``, the time of the sensors' sample."""
        data = self.topics.get(topic, {})
        if missing := [field for field in ("timestamp", *_FIELDS[topic]) if field not in data]:
            raise ConfigError(
                f"{self._path} has no {topic}.{missing[-1]}; log a flight on PX4 1.10 or later, "
                "with the default set of topics in SDLOG_PROFILE"
            )
        times = data["timestamp"] / 1e6
        if sampled and "timestamp_sample" in data:
            early = data["timestamp_sample"] / 1e6
            times = np.where(np.abs(times - early) < 1.0, early, times)
        with np.errstate(invalid="ignore"):
            values = np.column_stack([data[field].astype(float) for field in _FIELDS[topic]])
        for flag in _VALID:
            values[data.get(flag, np.ones(len(times))) == 0] = np.nan
        times, values = in_order(times, values)
        if not np.isfinite(values).all(axis=1).any():
            raise ConfigError(f"{self._path} has no valid {topic}; log a flight with a position")
        return times, values

    def resets(self) -> list[float]:
        """When a counter of the estimator's resets changed."""
        return [
            time
            for data in self.topics.values()
            for field, counts in data.items()
            if field.endswith("_reset_counter") and "timestamp" in data
            for time in data["timestamp"][1:][np.diff(counts) != 0] / 1e6
        ]


def read_ulog(path: Path, problem: Problem) -> Evidence:
    """For a config with `system: quadrotor` and its calibration."""
    settings = problem.settings
    if settings.system != "quadrotor":
        raise ConfigError(f"{path} is a ULog, which needs a config with `system: quadrotor`")
    actuation, log = Actuation(settings, torque_supported=True), _Log(path)
    stamps, states = _states(log)
    on_rates = loops_in_model(problem)
    if on_rates:
        sent, values = log.read("vehicle_rates_setpoint")
        throttle, turning = -values[:, 0], swap_body(values[:, 1:].T).T
    else:
        sent, torques = log.read("vehicle_torque_setpoint")
        throttle = -interpolated(sent, *log.read("vehicle_thrust_setpoint"))[:, 0]
        pairs = zip(throttle, swap_body(torques.T).T, strict=True)
        turning = np.array([actuation.moment(Setpoint(s, np.zeros(3), t)) for s, t in pairs])
    curve: Any = ThrustCurve(settings["hover_throttle"], settings.thrust_curve)
    thrust = settings["mass"] * GRAVITY * curve.share(throttle) / curve.share(curve.hover_throttle)
    inputs = np.column_stack([thrust, turning])
    inputs[~_flying(log, sent, stamps[np.isfinite(states[:, 0])])] = np.nan
    notes = [
        "A ULog shows neither the link to the controller nor how old its states are there, so "
        "state_age keeps the config's value. Record the controller's topics to fit the whole loop."
    ]
    period = float(np.median(np.diff(sent))) if len(sent) > 1 else 0.0
    if period > 1.5 * problem.grid.micro_dt:
        # Those that were left out came, on average, half way between two that were logged.
        sent = sent - (period - problem.grid.micro_dt) / 2
        notes.append(
            f"Its setpoints are {1e3 * period:.0f} ms apart, so some are missing and count as a "
            "disturbance. Add the high-rate topics to SDLOG_PROFILE for tighter bounds."
        )
    origin = stamps.min()
    evidence = Evidence(
        stamps - origin,
        states,
        Commands(sent - origin, inputs),
        resets=[float(time - origin) for time in log.resets()],
        whole_loop=False,
        notes=notes,
    )
    return (from_rates if on_rates else from_wrenches)(evidence, settings)


def _states(log: _Log) -> tuple[Array, Array]:
    topics = "vehicle_local_position", "vehicle_attitude", "vehicle_angular_velocity"
    times, (linear, quaternions, rates) = zip(
        *(log.read(t, sampled=True) for t in topics), strict=True
    )
    moving, posed, turning = (np.full((len(t), 12), np.nan) for t in times)
    moving[:, :3], moving[:, 6:9] = (swap_world(part.T).T for part in np.hsplit(linear, 2))
    posed[:, 3:6] = [to_angles(q) for q in swap_orientation(quaternions.T).T]
    known = np.isfinite(posed[:, 5])
    posed[known, 5] = np.unwrap(posed[known, 5])
    poses, still = interpolated(times[2], times[1], posed), np.zeros(3)
    for x, pose, body in zip(turning, poses, swap_body(rates.T).T, strict=True):
        x[9:] = to_state(still, to_quaternion(pose), still, body)[9:]
    return np.concatenate(times), np.vstack([moving, posed, turning])


def _flying(log: _Log, times: Array, placed: Array) -> Any:
    """Whether it was clear of the ground at each time, with a valid position."""
    when, landed = log.read("vehicle_land_detected")
    grounded = when[landed[:, 0] != 0]
    # The topic is logged when it changes, so the last time on the ground is the first in the air.
    grounded = np.sort(np.append(grounded, when[1:][landed[:-1, 0] != 0]))
    flying = landed[np.maximum(np.searchsorted(when, times, side="right") - 1, 0), 0] == 0
    return flying & ~_near(times, grounded, _NEAR_GROUND) & _near(times, placed, 0.25)


def _near(times: Array, marks: Array, seconds: float) -> Any:
    return np.searchsorted(marks, times - seconds) < np.searchsorted(marks, times + seconds)
