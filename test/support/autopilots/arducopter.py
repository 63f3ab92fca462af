"""ArduCopter's guided mode, which flies body rates through its attitude loop."""

import numpy as np
from scipy.spatial.transform import Rotation

from .firmware import Firmware

DEFAULTS = {
    "GUID_OPTIONS": 8,
    "ATC_ANGLE_BOOST": 1,
    "ATC_RATE_FF_ENAB": 1,
    "ATC_ANG_RLL_P": 4.5,
    "ATC_ANG_PIT_P": 4.5,
    "ATC_ANG_YAW_P": 4.5,
    "ATC_ACCEL_R_MAX": 110000.0,
    "ATC_ACCEL_P_MAX": 110000.0,
    "ATC_ACCEL_Y_MAX": 27000.0,
}
DOWN = np.array([0.0, 0.0, 1.0])


class ArduCopter(Firmware):
    """Guided mode needs no stream, and levels off when one stops. Thrust may be a climb rate.

    Setpoints are obeyed in the mode "follow" too. The motors take half a second to spool up.

    Attributes:
        no_gps: the guided mode is GUIDED_NOGPS.
        variances: those of velocity, position and the compass in EKF_STATUS_REPORT.
        target, target_rates: the attitude loop's target.
    """

    LOSS_TIME, SPOOL_TIME = 3.0, 0.5

    def __init__(self, *arguments, **options):
        super().__init__(*arguments, **options)
        self.parameters = dict(DEFAULTS)
        self.no_gps, self.variances = False, (0.1, 0.1, 0.1)
        self.target, self.target_rates = self.attitude, np.zeros(3)
        self._spooled = 0.0

    def hand_over(self):
        self.mode, self.heard = "offboard", -np.inf
        return True

    def take_over(self):
        self.mode = "position"

    @property
    def in_failsafe(self):
        return self.time - self.heard > self.LOSS_TIME

    def attitude_target(self):
        return self.target, self.target_rates

    def set_attitude_target(self, mask, rates, thrust):
        self.received.append((self.time, self.mode, thrust, rates))
        if mask != 128:
            self.forbidden.append(f"type_mask {mask}")
        elif self.mode in ("offboard", "follow"):
            self.heard, self.thrust, self.rate_setpoint = self.time, thrust, np.array(rates)

    def demand(self, dt):
        if self.mode == "position" or self.heard == -np.inf:
            return self._relax(self.follow_pilot())
        if self.in_failsafe:
            return self._relax(self.steer(np.array([0, 0, -2.5 * self.velocity[2]])))
        if self.on_ground and self._spooled < self.SPOOL_TIME and not self.held:
            self._spooled = (self._spooled + dt) * (self.armed and self.thrust > 0)
            return self._relax((0.0, np.zeros(3), None))
        if self.parameters["GUID_OPTIONS"] & 8:
            upright = self.attitude.as_matrix()[2, 2] if self.parameters["ATC_ANGLE_BOOST"] else 1
            thrust = min(1.0, self.thrust / max(upright, 0.1))
        else:
            climb = 5 * (self.thrust - 0.5)
            thrust = self.steer(np.array([0, 0, -2.5 * (climb + self.velocity[2])]))[0]
        return thrust, self._attitude_loop(dt), None

    def _relax(self, demand):
        self.target, self.target_rates = self.attitude, self.rates
        return demand

    def _slew(self, axis):
        older = self.parameters.get(f"ATC_ACCEL_{axis}_MAX")
        return np.radians(self.parameters[f"ATC_ACC_{axis}_MAX"] if older is None else older / 100)

    def _attitude_loop(self, dt):
        slews = np.array([self._slew(axis) or np.inf for axis in "RPY"])
        change = np.clip(self.rate_setpoint - self.target_rates, -slews * dt, slews * dt)
        self.target_rates = self.target_rates + change

        # First the thrust is turned onto the target's, and then the heading.
        offset = self.attitude.inv() * self.target
        x, y, z = offset.apply(DOWN)
        angle = np.arctan2(np.hypot(x, y), z)
        error = np.array([-y, x, 0.0]) / np.sinc(angle / np.pi)
        lean = Rotation.from_rotvec(error)
        heading = (lean.inv() * offset).as_rotvec()[2]
        error[2] = np.clip(heading, -np.pi / 4, np.pi / 4)
        if error[2] != heading:
            self.target = self.attitude * lean * Rotation.from_rotvec(error * DOWN)

        rates = np.zeros(3)
        for k, (name, least, most) in enumerate(
            [("RLL", 40, 720), ("PIT", 40, 720), ("YAW", 10, 120)]
        ):
            gain = self.parameters[f"ATC_ANG_{name}_P"]
            braking = np.clip(slews[k] / 2, np.radians(least), np.radians(most))
            rates[k] = gain * error[k]
            if abs(rates[k]) > braking / gain and slews[k] < np.inf:
                speed = np.sqrt(2 * braking * abs(error[k]) - (braking / gain) ** 2)
                rates[k] = np.copysign(speed, error[k])
        # Between 30 and 60 degrees of error the rates that were sent fade out.
        rates += np.clip(2 - angle / np.radians(30), 0, 1) * offset.apply(self.target_rates)
        self.target = self.target * Rotation.from_rotvec(self.target_rates * dt)
        return rates
