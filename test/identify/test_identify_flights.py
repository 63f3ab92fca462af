"""One flight in MuJoCo under a PID, as a ULog and as a recording, through the command line."""

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.flight_logs import ulog

from mr_vmpc.cli import main

pytest.importorskip("mujoco", reason="needs mujoco, for a plant that is not the model")
from harness.flight import paths
from harness.flight.loop import fly
from harness.flight.pid import Pid
from harness.flight.vehicles import VEHICLES

VEHICLE, LATE, HOVER, CURVE = VEHICLES["hexa"], 2, 0.55, 0.6
NED, FRD = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1.0]]), np.diag([1.0, -1, -1])
ERRORS = np.repeat([0.01, 0.01, 0.04, 0.05], 3)


class Logging(Pid):
    """Its commands have steps added, and act ``LATE`` ticks after they are sent."""

    def __init__(self):
        super().__init__(VEHICLE, paths.eight(2.0, 1.5))
        self.states, self.sent, self._random = [], [], np.random.default_rng(0)

    def observe(self, motion, now, stamp):
        self.states.append((now, stamp, motion))
        super().observe(motion, now, stamp)

    def command(self, now):
        if (command := super().command(now)) is None:
            return None
        if len(self.sent) % 24 == 0:
            self._steps = self._random.uniform(-1, 1, 4) * [4.0, 0.4, 0.4, 0.2]
        self.sent.append((now, command[0] + self._steps[0], command[1] + self._steps[1:]))
        return self.sent[-1 - LATE][1:] if len(self.sent) > LATE else None


@pytest.fixture(scope="module")
def flight():
    pilot = Logging()
    fly(VEHICLE, pilot, paths.target(0.0), 16.0, senses="indoor", wind=3.0)
    return pilot


def identified(capsys, log, *words, **changes):
    """The status and all that is printed, for a config whose lag is wrong and that has no gains."""
    data = VEHICLE.parameters() | {"motor_lag": 0.1, "hover_throttle": HOVER, "thrust_curve": CURVE}
    del data["rate_loop_gains"]
    config = log.parent / "config.yaml"
    config.write_text(yaml.safe_dump(data | changes))
    status = main(["identify", str(log), "--config", str(config), "--no-design", *words])
    return status, "".join(capsys.readouterr()[status == 2 :][:1])


def check(text):
    """The rate loop's derivative term slows it by 1 + 0.02 gain, which the model lacks."""
    found, (tilt, _, yaw) = yaml.safe_load(text), VEHICLE.rate_gains
    assert found["command_delay"] == pytest.approx(0.01 * LATE, abs=0.005)
    assert found["motor_lag"] == pytest.approx(VEHICLE.lag, rel=0.3)
    assert tilt / (1 + 0.02 * tilt) < found["rate_loop_gains"][0] < tilt
    assert found["rate_loop_gains"][2] == pytest.approx(yaw, rel=0.2)
    ratios = (found["estimate_error"] / ERRORS)[[0, 1, 2, 3, 4, 6, 7, 8]]
    assert ratios.min() > 0.95 and ratios.max() < 2.0
    wind = (VEHICLE.drag[0] * 3 + VEHICLE.drag[1] * 9) / VEHICLE.mass
    assert wind < found["steady_force"][0] < 2.2 * wind and found["steady_force"][1] < wind
    assert max(found["disturbance_bound"][:3]) < 0.7
    assert "These bounds are empirical" in text
    return found


def as_px4_logs_it(flight, topics=5, landed=-5.0):
    """NED and FRD, with a throttle, each topic at its own rate, and the position reset at 6 s."""
    sampled = "uint64_t timestamp_sample;"
    linear = ";".join(f"float {name}" for name in ("x", "y", "z", "vx", "vy", "vz"))
    formats = [
        ("vehicle_local_position", f"{sampled}{linear};bool xy_valid;uint8_t xy_reset_counter"),
        ("vehicle_attitude", f"{sampled}float[4] q"),
        ("vehicle_angular_velocity", f"{sampled}float[3] xyz"),
        ("vehicle_land_detected", "bool landed"),
        ("vehicle_rates_setpoint", "float roll;float pitch;float yaw;float[3] thrust_body"),
    ]
    samples = [(3, 100 + time, "?", time < landed) for time in range(-9, 17)]
    for k, (now, stamp, motion) in enumerate(flight.states):
        turn = Rotation.from_quat(np.roll(motion.quaternion, -1)).as_matrix()
        attitude = np.roll(Rotation.from_matrix(NED @ turn @ FRD).as_quat(), 1)
        taken, reset = round(1e6 * (100 + stamp)), stamp > 6.0
        moving = [*NED @ motion.position + [3.0 * reset, 0, 0], *NED @ motion.velocity]
        samples += [(0, 100 + now, "Q6f?B", taken, *moving, True, reset)] * (k % 2 == 0)
        samples += [(1, 100 + now, "Q4f", taken, *attitude)]
        samples += [(2, 100 + now, "Q3f", taken, *FRD @ motion.rates)]
    for now, thrust, rates in flight.sent:
        share = thrust / (9.81 * VEHICLE.mass) * (CURVE * HOVER**2 + (1 - CURVE) * HOVER)
        throttle = np.roots([CURVE, 1 - CURVE, -share]).max()
        samples.append((4, 100 + now, "6f", *FRD @ rates, 0, 0, -throttle))
    return ulog(formats[:topics], sorted((s for s in samples if s[0] < topics), key=lambda s: s[1]))


def test_a_ulog(flight, tmp_path, capsys):
    pytest.importorskip("pyulog", reason="needs the extra [ulog]")
    (log := tmp_path / "flight.ulg").write_bytes(as_px4_logs_it(flight))
    _, text = identified(capsys, log)
    assert "state_age" not in check(text) and "only the part of the loop's delay" in text


@pytest.mark.parametrize(
    ("made", "changes", "cause"),
    [
        ({"topics": 4}, {}, "has no vehicle_rates_setpoint"),
        ({"landed": 15.0}, {}, "only 0 s can be used"),
        ({}, {"hover_throttle": None}, "mr-vmpc calibrate"),
    ],
)
def test_a_ulog_that_cannot_serve(flight, tmp_path, capsys, made, changes, cause):
    pytest.importorskip("pyulog", reason="needs the extra [ulog]")
    (log := tmp_path / "flight.ulg").write_bytes(as_px4_logs_it(flight, **made))
    status, text = identified(capsys, log, **changes)
    assert status == 2 and cause in text


def test_a_recording(flight, tmp_path, capsys):
    from support.bags import entry, make, write

    def named(field, values, axes="xyz"):
        return {f"{field}.{axis}": value for axis, value in zip(axes, values, strict=True)}

    entries = [(t, "/a/engaged", make("std_msgs/msg/Bool", data=t > 1)) for t in (0.0, 2.0)]
    for now, stamp, motion in flight.states:
        back = Rotation.from_quat(np.roll(motion.quaternion, -1)).inv()
        carried = 1.0 * (stamp < 1.5)  # by hand, before it was engaged
        values = named("pose.pose.position", motion.position + carried)
        values |= named("pose.pose.orientation", motion.quaternion, "wxyz")
        values |= named("twist.twist.linear", back.apply(motion.velocity))
        values |= named("twist.twist.angular", motion.rates)
        entries.append((now, *entry(stamp, "/a/odom", "nav_msgs/msg/Odometry", values)[1:]))
    for now, thrust, rates in flight.sent:
        kind, force = "geometry_msgs/msg/{}Stamped".format, {"wrench.force.z": thrust}
        entries.append(entry(now, "/a/command_wrench", kind("Wrench"), force))
        entries.append(entry(now, "/a/command_rates", kind("Twist"), named("twist.angular", rates)))
    _, text = identified(capsys, write(tmp_path / "whole", entries))
    assert check(text)["state_age"] == pytest.approx(0.033)

    some = [e for e in entries[:900] + entries[-100:] if e[1] != "/a/command_rates"]
    status, text = identified(capsys, write(tmp_path / "part", some))
    assert status == 2 and "no usable message on command_rates" in text
