"""What a vehicle must keep clear of."""

from mr_vmpc.settings.declaration import Flag, Number, Numbers, Text


class Obstacles:
    """Obstacles."""

    obstacle_spheres = Numbers(
        None,
        "x, y and z of the centre, and the radius, of each sphere.",
        columns=("x", "y", "z", "radius"),
    )
    obstacle_cylinders = Numbers(
        None,
        "x, y and z of the centre, the radius and the height of each upright cylinder.",
        columns=("x", "y", "z", "radius", "height"),
    )
    obstacle_boxes = Numbers(
        None,
        "x, y and z of the centre, the whole lengths along x, y and z, and then the turn about the "
        "vertical, of each box.",
        columns=("x", "y", "z", "length", "width", "height", "yaw"),
    )
    vehicle_radius = Number(
        None,
        "The radius of the ball that must stay clear of obstacles. Unset: 0, or for the 3-D "
        "quadrotor out to the tips of the largest blades that fit between its rotors.",
        minimum=0.0,
        maximum=1e3,
    )
    # Not a list: `ros2 param dump` would write a bare y, which ROS reads back as true.
    obstacle_coordinates = Text(
        None,
        "Three coordinates in a row that are that ball's position, as in `x, y, z`. Unset: the 3-D "
        "quadrotor's position, and no other system takes obstacles.",
    )
    obstacle_detours = Flag(
        True,
        "Bend the reference round nearby obstacles. If false, the vehicle may stop before one.",
        live=True,
    )
