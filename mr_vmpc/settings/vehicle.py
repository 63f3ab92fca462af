"""A quadrotor's physical data and flight limits, and the RotorPy world that it may fly in."""

from mr_vmpc.settings.declaration import Flag, Number, Numbers, Text


class Vehicle:
    """Quadrotors."""

    mass = Number(
        None,
        "The vehicle's mass in kg. Unset: 1 for the planar quadrotor, and the 3-D one refuses.",
        minimum=1e-4,
        maximum=1e4,
        live=True,
    )
    inertia = Numbers(
        None,
        "Ixx, Iyy and Izz about the centre of mass, in kg m^2. The planar quadrotor takes the "
        "first. Unset: as for `mass`.",
        minimum=1e-10,
        maximum=1e6,
    )
    rotor_positions = Numbers(
        None,
        "x (forward) and y (left) of each of 4 to 12 rotors, in metres.",
        minimum=-100.0,
        maximum=100.0,
    )
    centre_of_mass = Numbers(
        None,
        "Its x and y, in metres from the origin of `rotor_positions`. Unset: at that origin.",
        minimum=-100.0,
        maximum=100.0,
    )
    rotor_moments = Numbers(
        None,
        "The yaw moment of each rotor for a newton of its thrust, in metres. It is positive for a "
        "rotor that turns clockwise seen from above.",
        minimum=-10.0,
        maximum=10.0,
    )
    rotor_thrust_min = Number(
        0.0,
        "The least thrust of one rotor, in newtons.",
        minimum=0.0,
    )
    rotor_thrust_max = Number(
        None,
        "The greatest thrust of one rotor, in newtons.",
        positive=True,
        maximum=1e6,
    )
    motor_lag = Number(
        0.0,
        "The time constant of a rotor's speed, in seconds. If in doubt, give too much.",
        minimum=0.0,
        maximum=0.4,
    )
    drag = Numbers(
        None,
        "Linear drag on horizontal and on vertical motion, in N per m/s. Unset: none.",
        minimum=0.0,
        maximum=1e4,
    )
    quadratic_drag = Numbers(
        None,
        "Drag on horizontal and on vertical motion that grows with the square of the speed, in N "
        "per (m/s)^2. Unset: none.",
        minimum=0.0,
        maximum=1e4,
    )
    max_tilt = Number(
        0.6,
        "The greatest angle between the thrust and the vertical, in radians.",
        minimum=0.15,
        maximum=1.3,
        live=True,
    )
    max_speed = Number(
        5.0,
        "The greatest horizontal speed, in m/s.",
        minimum=0.3,
        maximum=50.0,
        live=True,
    )
    max_climb_rate = Number(
        2.0,
        "The greatest vertical speed, up or down, in m/s.",
        minimum=0.3,
        maximum=50.0,
        live=True,
    )
    position_min = Numbers(
        None,
        "Lower limits on the 3-D quadrotor's x, y and z. Unset or `-.inf`: none.",
        infinite=True,
        live=True,
    )
    position_max = Numbers(
        None,
        "Upper limits on the 3-D quadrotor's x, y and z. Unset or `.inf`: none.",
        infinite=True,
        live=True,
    )
    rate_lookahead = Numbers(
        None,
        "On `rates` without `rate_loop_gains`: send the roll, pitch and yaw rates that are planned "
        "this many seconds ahead, with no model of the rate loop. For roll and pitch give the "
        "loop's time constant plus about 0.09 s, and at most 0.18 s. For yaw give the time "
        "constant. Unset: none is needed.",
        minimum=0.0,
        maximum=0.5,
    )
    plant_vehicle = Text(
        None,
        "For `plant: rotorpy`: one of RotorPy's own vehicles. Unset: one built from this config.",
        choices=("hummingbird", "crazyflie", "px4_sihsim_quadx"),
    )
    plant_wind = Numbers(
        None,
        "For `plant: rotorpy`: a steady wind along x, y and z, in m/s. Unset: still air.",
        minimum=-100.0,
        maximum=100.0,
    )
    plant_mass_ratio = Number(
        1.0,
        "For `plant: rotorpy`: a factor on the vehicle's mass, unknown to the controller.",
        minimum=0.1,
        maximum=10.0,
    )
    plant_ground = Flag(
        False,
        "For `plant: rotorpy`: there is solid ground at z = 0.",
    )
