"""The parameters of running against a clock: delays, deadlines, the failsafe and the nodes."""

from mr_vmpc.settings.declaration import Flag, Integer, Number, Numbers, Text, Texts


class Timing:
    """Timing and the nodes."""

    state_timeout = Number(
        None,
        "Seconds without a usable state after which the failsafe starts. A state that arrives "
        "older than this is refused. Unset: 0.25, or two macro steps if that is longer.",
        positive=True,
        maximum=1e6,
    )
    failsafe_mode = Text(
        "input",
        "Without a usable state or plan, and on deactivation and exit, `input` commands "
        "`failsafe_input` and `silence` commands nothing, so that the receiver's own timeout acts.",
        choices=("input", "silence"),
    )
    use_stamps = Flag(
        True,
        "Take the age of a state from its stamp. If false, a state is as old as `state_delay` "
        "when it arrives.",
    )
    state_delay = Number(
        0.0,
        "Seconds by which a state is older than its stamp says.",
        minimum=0.0,
        maximum=10.0,
    )
    state_age = Number(
        None,
        "The most seconds from a state's stamp to the start of a solve that uses it. The tube "
        "allows for this much, so with a bound declared, a plan from an older state gives "
        "uncertified commands. Unset: two micro steps.",
        minimum=0.0,
        maximum=10.0,
    )
    command_delay = Number(
        0.0,
        "Seconds between sending a command and its effect.",
        minimum=0.0,
        maximum=10.0,
    )
    filter_time = Number(
        None,
        "The time constant, in seconds, of the filter that estimates what the states lack. Raise "
        "it for noisy positions, and lower it for a poor model. Unset: one macro step.",
        minimum=1e-6,
        maximum=1e3,
    )
    plan_lead = Integer(
        1,
        "Micro steps between the start of a solve and the first command of its plan. Raise it if "
        "plans come late.",
        minimum=1,
        maximum=1000,
    )
    time_budget = Number(
        0.0,
        "Seconds after the start of a solve during which the node begins further iterations, "
        "beyond `max_iterations`. It must be less than `plan_lead` micro steps.",
        minimum=0.0,
    )
    micro_feedback = Flag(
        False,
        "Correct each command by an LQR gain on the newest state's distance from the plan. The 3-D "
        "quadrotor does so by default on torque.",
    )
    feedback_scope = Text(
        "all",
        "With `fast`, `micro_feedback` corrects only the fast inputs, and only for the fast "
        "coordinates.",
        choices=("all", "fast"),
    )
    feedback_limit = Numbers(
        None,
        "Under a declared bound on the disturbance or on the estimate's error: the most that "
        "`micro_feedback` may add to each input, for which the tube allows. A slow input's entry "
        "counts only if you set `feedback_scope: all` yourself. Unset: zero, unless you set "
        "`micro_feedback` yourself; the commands that it changes are then uncertified.",
        minimum=0.0,
    )
    reference_timeout = Number(
        0.6,
        "The most seconds between two trajectory messages of one stream. A trajectory that ended "
        "longer ago than this is refused.",
        positive=True,
        maximum=1e6,
    )
    autostart = Flag(
        True,
        "The controller node configures and activates itself.",
    )
    lockstep = Flag(
        False,
        "The simulator node drives `/clock` and waits for each command, and the controller node "
        "finishes each solve before it reads the clock again. It implies `use_sim_time`.",
    )
    joint_interface = Flag(
        False,
        "A bundled quadrotor uses the joint topics, as every other system does.",
    )
    command_order = Texts(
        None,
        "The system's inputs, in the order of the `joints` of a ros2_control forward command "
        "controller. If set, each command also goes out on `commands` as a Float64MultiArray.",
    )
    takeoff_height = Number(
        1.0,
        "The metres that the `takeoff` service climbs from where it is called.",
        minimum=0.05,
        maximum=1000.0,
    )
    vertical_speed = Number(
        0.5,
        "The mean speed of `takeoff` and the speed of `land`, in m/s.",
        minimum=0.05,
        maximum=10.0,
    )
    state_message = Text(
        "odometry",
        "A quadrotor's state is an Odometry on `odom` or, with `pose`, a PoseStamped on `pose`, "
        "whose velocities are estimated.",
        choices=("odometry", "pose"),
    )
    odom_twist_frame = Text(
        "body",
        "The frame of the linear velocity on `odom`. ROS prescribes `body`; some publishers use "
        "`world`. The angular velocity is always in the body frame.",
        choices=("body", "world"),
    )
    world_frame = Text(
        "map",
        "The frame of the simulator's `odom`, and of paths and markers if `odom` names none.",
    )
    body_frame = Text("base_link", "The frame named in a quadrotor's commands.")
