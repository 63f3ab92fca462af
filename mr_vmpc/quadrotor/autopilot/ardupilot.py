"""What ArduCopter makes of a thrust setpoint, which depends on two of its parameters."""

import math
from dataclasses import replace

from mr_vmpc.quadrotor.autopilot.actuation import Setpoint

_OPTIONS = "GUID_OPTIONS"
_BOOST = "ATC_ANGLE_BOOST"
_THRUST_IS_THRUST = 8


class ArduPilotThrust:
    """Holds the parameters as read back from the vehicle. Nothing is assumed until then."""

    PARAMETERS = (_OPTIONS, _BOOST)

    def __init__(self) -> None:
        self._values: dict[str, int] = {}

    def report(self, name: str, value: float) -> None:
        if name in self.PARAMETERS and math.isfinite(value):
            self._values[name] = round(value)

    @property
    def objection(self) -> str | None:
        """Why no setpoint may be sent, if so."""
        for name in self.PARAMETERS:
            if name not in self._values:
                return f"ArduPilot's {name} has not been read back, so thrust is unconfirmed"
        options = self._values[_OPTIONS]
        if not options & _THRUST_IS_THRUST:
            return (
                "ArduPilot would take thrust as a climb rate: "
                f"set {_OPTIONS} to {options | _THRUST_IS_THRUST}"
            )
        return None

    def adapt(self, setpoint: Setpoint, tilt_cosine: float) -> Setpoint:
        """The controller has allowed for tilt, so undo the autopilot's division by its cosine."""
        if self._values.get(_BOOST):
            return replace(setpoint, throttle=setpoint.throttle * min(max(tilt_cosine, 0.1), 1.0))
        return setpoint
