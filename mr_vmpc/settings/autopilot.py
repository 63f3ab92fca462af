"""The parameters of the autopilot adapters."""

from collections.abc import Mapping
from typing import Any

from mr_vmpc.settings.declaration import Parameter

PARAMETERS = (
    Parameter(
        "hover_throttle",
        "float",
        None,
        "The autopilot's thrust command, from 0 to 1, that carries `mass`. `mr-vmpc calibrate` "
        "fits it. Unset: an adapter refuses to start.",
        minimum=0.05,
        maximum=0.95,
    ),
    Parameter(
        "thrust_curve",
        "float",
        0.0,
        "f, where thrust is proportional to f s^2 + (1 - f) s at throttle s. It is 0 if the "
        "autopilot makes thrust linear. `mr-vmpc calibrate` fits it.",
        minimum=0.0,
        maximum=1.0,
    ),
    Parameter(
        "output_mode",
        "str",
        None,
        "What the vehicle follows beside thrust. Of the adapters only PX4's has `torque`, which "
        "bypasses the autopilot's rate loop. On `rates` that loop rejects moments, so by default "
        "the observer estimates none. Unset: `rates` if `hover_throttle` is set.",
        choices=("rates", "torque"),
    ),
    Parameter(
        "torque_scale",
        "floats",
        None,
        "For `torque`: the roll, pitch and yaw moments in N m of a command of 1, were thrust "
        "linear. Unset: that mode refuses to start.",
        positive=True,
    ),
    Parameter(
        "stream_timeout",
        "float",
        0.25,
        "Seconds without a usable state from the autopilot after which an adapter falls silent.",
        minimum=0.02,
        maximum=1.0,
    ),
    Parameter(
        "jump_threshold",
        "float",
        0.3,
        "A change of position in metres between two estimates, beyond what their velocities "
        "explain, that an adapter reports as an estimator reset.",
        positive=True,
        infinite=True,
    ),
    Parameter(
        "max_position_variance",
        "float",
        None,
        "An estimate with a larger variance on any axis, in m^2, is not used. Only PX4 over DDS "
        "or plain MAVLink reports one. Unset: no limit.",
        positive=True,
    ),
    Parameter(
        "mavlink_endpoint",
        "str",
        "udpin:127.0.0.1:14540",
        "`udpin:HOST:PORT` to listen, `udpout:HOST:PORT` to call, or `serial:DEVICE:BAUD`.",
    ),
    Parameter(
        "mavlink_system",
        "int",
        1,
        "The vehicle's MAVLink system id. Other systems on the link are ignored.",
        minimum=1,
        maximum=255,
    ),
    Parameter(
        "mavlink_rate",
        "float",
        100.0,
        "The rate of state estimates, in Hz, that the MAVLink adapter asks for.",
        minimum=10.0,
        maximum=500.0,
    ),
)


def flies_on_rates(settings: Mapping[str, Any]) -> bool:
    """Whether a rate loop, and not our moments, turns the vehicle."""
    if settings["output_mode"] is None:
        return settings["hover_throttle"] is not None
    return bool(settings["output_mode"] == "rates")
