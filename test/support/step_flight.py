"""A step flown through a test autopilot, with the adapters' conversions but no ROS and no link."""

from collections import deque
from typing import NamedTuple

import numpy as np

from mr_vmpc import Quadrotor, Runtime
from mr_vmpc.control.core import Core
from mr_vmpc.quadrotor.autopilot import ardupilot
from mr_vmpc.quadrotor.autopilot.actuation import Actuation
from mr_vmpc.quadrotor.autopilot.estimate import Estimate
from mr_vmpc.quadrotor.autopilot.frames import swap_body, swap_orientation, swap_world
from mr_vmpc.quadrotor.autopilot.turning import TurnFilter
from mr_vmpc.settings import load
from mr_vmpc.sim.plant import make_plant
from support.autopilots.arducopter import ArduCopter
from support.autopilots.firmware import OUTDOORS, Px4, wxyz

AUTOPILOTS = ("PX4, rates", "ArduCopter", "PX4, torque")
STEP, TURN, HEIGHT = np.array([1.0, 0.0, 0.0]), 0.5, 5.0
STEP_TIME, JUDGED = 0.3, (3.3, 5.3)
SETTLED_METRES, SETTLED_DEGREES = 0.1, 4.0


class Outcome(NamedTuple):
    """While it is judged: the greatest distance from the target, and the RMS tilt."""

    metres: float
    degrees: float

    @property
    def settled(self):
        return self.metres < SETTLED_METRES and self.degrees < SETTLED_DEGREES


class Step:
    """For one 3-D quadrotor config and one of ``AUTOPILOTS``."""

    def __init__(self, config, autopilot, **overrides):
        self._copter = autopilot == "ArduCopter"
        overrides |= {"plant": "rotorpy", "output_mode": autopilot.partition(", ")[2] or "rates"}
        self._controller = Core.from_yaml(config, **overrides)
        self._vehicle = make_plant(self._controller.problem).parameters
        self._settings = load(config, **overrides | Px4(vehicle=self._vehicle).calibration)

    def fly(self, delay=0.0, *, dated=False, rate=100.0, prepare=lambda firmware: None, **options):
        """The estimates come at ``rate`` and ``delay`` late. ``options`` are the firmware's."""
        settings, dt = self._settings, self._controller.problem.grid.micro_dt
        options = {"noise": OUTDOORS} | options
        firmware = (ArduCopter if self._copter else Px4)(vehicle=self._vehicle, **options)
        firmware.hover_at(HEIGHT)
        prepare(firmware)
        runtime, front = Runtime(self._controller), Quadrotor(self._controller)
        actuation, turns = Actuation(settings, torque_supported=True), TurnFilter(settings)
        copter = ardupilot.ArduCopter() if self._copter else None
        for name, value in firmware.parameters.items() if copter else ():
            copter.report_parameter(name, value)
        start, origin = firmware.truth["x"], swap_world(firmware.origin)
        runtime.set_target(front.coordinates(origin + start))
        on_the_way, samples, errors, tilts = deque(), 0, [], []
        for k in range(round((JUDGED[1] + delay) / dt)):
            firmware.step(dt)
            now = firmware.time
            if k == round((STEP_TIME + delay) / dt):
                runtime.set_target(front.coordinates(origin + start + STEP, TURN))
            if k * dt * rate >= samples - 1e-6:
                samples += 1
                on_the_way.append((now, firmware.reading))
            while on_the_way and on_the_way[0][0] + delay <= now + 1e-6:
                sampled, reading = on_the_way.popleft()
                stamp = sampled if dated else now
                parts = reading.position, wxyz(reading.attitude), reading.velocity, reading.rates
                seen = Estimate.from_ned(*parts, body_velocity=False)
                if copter:
                    target, turning = reading.target
                    copter.report_estimate(now, stamp, seen)
                    copter.report_target(
                        now, stamp, swap_orientation(wxyz(target)), swap_body(turning)
                    )
                seen = turns.refine(now, now - stamp, seen)
                x = front.state(seen.position, seen.orientation, seen.world_velocity, seen.rates)
                runtime.observe(x, now, stamp)
            if (command := runtime.command(now)) is not None:
                sent = front.command(command)
                if sent.rates is None:
                    return Outcome(np.inf, np.inf)
                setpoint = actuation.setpoint(sent.thrust, sent.moment, sent.rates)
                setpoint = copter.adapt(setpoint) if copter else setpoint
                firmware.mode = "offboard"
                firmware.set_attitude_target(128, swap_body(setpoint.rates), setpoint.throttle)
                if setpoint.torque is not None:
                    firmware.wants_torque, firmware.torque = True, swap_body(setpoint.torque)
                    turns.report_command(now, actuation.moment(setpoint))
            error = np.linalg.norm(firmware.truth["x"] - start - STEP)
            tilt = np.degrees(2 * np.arcsin(min(np.hypot(*firmware.truth["q"][:2]), 1.0)))
            if not (error < 3.0 and tilt < 90):
                return Outcome(np.inf, np.inf)
            if now >= JUDGED[0] + delay:
                errors.append(error)
                tilts.append(tilt)
        return Outcome(max(errors), float(np.sqrt(np.mean(np.square(tilts)))))
