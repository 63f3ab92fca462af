"""The parameters of the autopilot adapters."""

from mr_vmpc.settings.declaration import Integer, Number, Numbers, Text


class Autopilot:
    """Autopilot adapters."""

    hover_throttle = Number(
        None,
        "The autopilot's thrust command, from 0 to 1, that carries `mass`. `mr-vmpc calibrate` "
        "fits it. Unset: an adapter refuses to start.",
        minimum=0.05,
        maximum=0.95,
    )
    thrust_curve = Number(
        0.0,
        "f, where thrust is proportional to f s^2 + (1 - f) s at throttle s. It is 0 if the "
        "autopilot makes thrust linear. `mr-vmpc calibrate` fits it.",
        minimum=0.0,
        maximum=1.0,
    )
    output_mode = Text(
        None,
        "What the vehicle follows beside thrust. Of the adapters only PX4's has `torque`, which "
        "bypasses the autopilot's rate loop. On `rates` that loop rejects moments, so by default "
        "the observer estimates none. Unset: `rates` if `hover_throttle` or `rate_loop_gains` is "
        "set.",
        choices=("rates", "torque"),
    )
    rate_loop_gains = Numbers(
        None,
        "For `rates`: the gains of the autopilot's roll, pitch and yaw rate loops, per second: the "
        "angular acceleration that each asks for an error of 1 rad/s. They put the loops in the "
        "model, whose turning inputs are then rate setpoints. Unset: a well-tuned loop is assumed, "
        "the inputs stay angular accelerations, and the tuning is gentler.",
        minimum=1.0,
        maximum=100.0,
    )
    torque_scale = Numbers(
        None,
        "For `torque`: the roll, pitch and yaw moments in N m of a command of 1, were thrust "
        "linear. Unset: that mode refuses to start.",
        positive=True,
    )
    rate_filter_time = Number(
        0.03,
        "For `torque`: the time constant, in seconds, over which the adapter smooths the "
        "autopilot's raw body rates. What the commanded moments explain is not delayed. 0: none.",
        minimum=0.0,
        maximum=0.2,
    )
    torque_lead = Number(
        0.02,
        "For `torque`: the seconds by which the adapter carries the attitude and the rates ahead, "
        "as a margin for delay that nothing declares. It fades out as the known delay goes from "
        "40 to 80 ms.",
        minimum=0.0,
        maximum=0.06,
    )
    stream_timeout = Number(
        0.25,
        "Seconds without a usable state from the autopilot after which an adapter falls silent.",
        minimum=0.02,
        maximum=1.0,
    )
    min_state_rate = Number(
        None,
        "The usable estimates a second that an adapter needs to be ready. It falls silent under "
        "three quarters of this. Unset: 20, or three quarters of `mavlink_rate` if that is less.",
        minimum=0.0,
        maximum=500.0,
    )
    jump_threshold = Number(
        0.3,
        "A change of position in metres between two estimates, beyond what their velocities "
        "explain, that an adapter reports as an estimator reset.",
        positive=True,
        infinite=True,
    )
    max_position_variance = Number(
        None,
        "An estimate with a larger variance on any axis, in m^2, is not used. Only PX4 over DDS "
        "or plain MAVLink reports one. Unset: no limit.",
        positive=True,
    )
    mavlink_endpoint = Text(
        "udpin:127.0.0.1:14540",
        "`udpin:HOST:PORT` to listen, `udpout:HOST:PORT` to call, or `serial:DEVICE:BAUD`.",
    )
    mavlink_system = Integer(
        1,
        "The vehicle's MAVLink system id. Other systems on the link are ignored.",
        minimum=1,
        maximum=255,
    )
    mavlink_rate = Number(
        100.0,
        "The rate of state estimates, in Hz, that the MAVLink and MAVROS adapters ask for.",
        minimum=10.0,
        maximum=500.0,
    )


def flies_on_rates(settings: Autopilot) -> bool:
    """Whether a rate loop, and not our moments, turns the vehicle."""
    if settings.output_mode is None:
        return settings.hover_throttle is not None or settings.rate_loop_gains is not None
    return settings.output_mode == "rates"
