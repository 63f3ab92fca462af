"""The parameters of the control problem and of its solution."""

from mr_vmpc.settings.declaration import Flag, Integer, Named, Number, Numbers, Text, Texts


class Control:
    """The control problem."""

    system = Text(
        None,
        "A bundled system by name, `path/to/file.py:name` (relative to the config) or "
        "`package.module:name`. Loading it runs that Python file.",
    )
    model = Named(
        None,
        "Values for the system's `parameters`, such as `{payload: 0.5}`. Each is also a parameter "
        "of its own, `model.payload`. Unset: the system's.",
        live=True,
    )
    algorithm = Text(
        "realtime",
        "`realtime` is the compiled tube step. `constant_tube` and `varying_tube` are the paper's "
        "Algorithms 1 and 2. `nominal` has no tube and is never certified.",
        choices=("realtime", "constant_tube", "varying_tube", "nominal"),
    )
    micro_dt = Number(
        0.01,
        "The micro step in seconds: the period of the commands.",
        minimum=1e-6,
        maximum=1e3,
    )
    micro_steps = Integer(
        1,
        "Micro steps in a macro step, which is the period of the solves.",
        minimum=1,
        maximum=50,
    )
    horizon = Integer(
        20, "The macro steps for which a plan tracks its reference.", minimum=1, maximum=2000
    )
    stop_horizon = Integer(
        None,
        "The macro steps after the horizon in which each plan comes to rest. Unset: enough to "
        "brake from the speed limits or, without any, at least the horizon.",
        minimum=2,
        maximum=5000,
    )
    max_iterations = Integer(
        1,
        "Iterations of the solver in each call of `step` after the first.",
        minimum=1,
        maximum=100_000,
        live=True,
    )
    first_iterations = Integer(
        500,
        "The most iterations spent on converging the first plan.",
        minimum=1,
        maximum=100_000,
        live=True,
    )
    step_tolerance = Number(
        0.05,
        "The share of a convex step's best cost decrease that its solver may give up to finish "
        "early. Below 0.01, no step is cut short to save time.",
        minimum=1e-10,
        maximum=0.5,
        live=True,
    )
    proof_period = Integer(
        1,
        "Under a declared bound, the macro steps for which one tube is to serve, up to half the "
        "horizon. Those after the first are `tail`, and take a fraction of the time. The tube is "
        "a little wider, and the slowest step is no quicker. It needs `max_iterations: 1` and no "
        "`time_budget`.",
        minimum=1,
        maximum=100_000,
        live=True,
    )
    state_weights = Numbers(
        None,
        "Q, the weight on (q, v) for each micro step: its diagonal, or the whole matrix by rows. "
        "Unset: the identity.",
        live=True,
    )
    input_weights = Numbers(
        None,
        "R, the weight on u for each micro step: its diagonal, or the whole matrix by rows. "
        "Unset: the identity.",
        live=True,
    )
    state_min = Numbers(
        None,
        "Lower limits on (q, v). Unset or `-.inf`: none.",
        infinite=True,
        live=True,
    )
    state_max = Numbers(
        None,
        "Upper limits on (q, v). Unset or `.inf`: none.",
        infinite=True,
        live=True,
    )
    input_min = Numbers(
        None,
        "Lower limits on u. Unset or `-.inf`: none.",
        infinite=True,
        live=True,
    )
    input_max = Numbers(
        None,
        "Upper limits on u. Unset or `.inf`: none.",
        infinite=True,
        live=True,
    )
    input_rate_max = Numbers(
        None,
        "The fastest change of each input, in its units per second. A fast input steps by at most "
        "this times `micro_dt`, and a slow one by this times the macro step. Unset or `.inf`: "
        "none. Only inputs that start with a limit or a weight can be given one while running.",
        positive=True,
        infinite=True,
        live=True,
    )
    input_rate_weights = Numbers(
        None,
        "The weight on the square of each input's change per second, for each micro step. Unset: "
        "zero or, for an input with an `input_rate_max`, one that suits that limit.",
        minimum=0.0,
        live=True,
    )
    first_order_weights = Numbers(
        None,
        "The weight on each first-order state z, for each micro step. Unset: zero.",
        minimum=0.0,
        live=True,
    )
    first_order_min = Numbers(
        None, "Lower limits on z. Unset or `-.inf`: none.", infinite=True, live=True
    )
    first_order_max = Numbers(
        None, "Upper limits on z. Unset or `.inf`: none.", infinite=True, live=True
    )
    constraint_state = Numbers(
        None,
        "F in `constraint_min <= F x + G u <= constraint_max`, by rows over (q, v) or (q, v, z). "
        "Unset: zero. While running, the entries that started as zero must stay so.",
        live=True,
    )
    constraint_input = Numbers(None, "G, by rows, in the same way. Unset: zero.", live=True)
    constraint_names = Texts(
        None, "What plans and diagnostics call each row. Unset: its number.", live=True
    )
    constraint_min = Numbers(
        None,
        "The lower side of each row. Unset: none.",
        infinite=True,
        live=True,
    )
    constraint_max = Numbers(
        None,
        "The upper side of each row, h. Unset: none.",
        infinite=True,
        live=True,
    )
    limit_margin = Number(
        0.0,
        "How far inside every limit on the state the plans stay, in that limit's units; half as "
        "far at their start. It is for errors that no bound declares.",
        minimum=0.0,
        live=True,
    )
    target = Numbers(
        None,
        "The coordinates q to come to rest at. The steady input is found within its limits. A "
        "point that is a resting one but for its rounding (0.5% of its size, or 0.1% of the span "
        "of its limits) moves there, with a warning. Unset: zero.",
        live=True,
    )
    target_reach = Number(
        None,
        "A target farther than this, along coordinates that the dynamics do not depend on, is "
        "chased through a point this far ahead. Unset: enough to reach the speed limits, and at "
        "least 5.",
        positive=True,
        live=True,
    )
    terminal_design = Text(
        "least_trace",
        "For a designed terminal set: `least_trace` chooses its gain for the least terminal cost. "
        "`largest_volume` is the paper's design, and asks for such a set in place of a free stop.",
        choices=("least_trace", "largest_volume"),
    )
    terminal_weights = Numbers(
        None,
        "A diagonal weight on (q, v, u) or (q, v, z, u) for which the gain at the plan's end is "
        "chosen: the stop's, or that of a `least_trace` set. Unset: Q and R.",
        positive=True,
    )
    terminal_rho = Number(
        1000.0,
        "For `largest_volume`: the bound on the cost to go inside the terminal set.",
        positive=True,
    )
    terminal_box = Numbers(
        None,
        "Asks for a designed terminal set in place of a free stop. Half-widths about the target, "
        "for (q, v, u) or for each of `terminal_box_rows`, of the region on which the design "
        "bounds the model. Unset: found by search, if a set is designed.",
        positive=True,
        infinite=True,
    )
    terminal_box_rows = Numbers(
        None,
        "Linear combinations of (q, v, u), by rows, to which `terminal_box` applies. Unset: each "
        "entry by itself.",
    )
    terminal_movable = Flag(
        True,
        "Let each plan end at any resting point; with a designed set, at any along the coordinates "
        "on which the dynamics do not depend. If false, as in the paper, plans end in a set "
        "designed at the target.",
    )
    step_box = Numbers(
        None,
        "Accepted, and has no effect: curvature is bounded over the tube's own width.",
        positive=True,
    )
    disturbance_bound = Numbers(
        None,
        "The largest unknown generalised force on each coordinate, beyond the observer's "
        "estimate. Unset: zero.",
        minimum=0.0,
        live=True,
    )
    estimate_error = Numbers(
        None,
        "The largest error of each entry of a measured (q, v) or, if first-order states are "
        "measured, (q, v, z). The tube allows for it, and for what it grows to over the delays. "
        "Unset: zero.",
        minimum=0.0,
        live=True,
    )
    continuous_plant = Flag(
        True,
        "Under `realtime`, certify the motion in continuous time, between micro nodes too. If "
        "false, only the discrete model's nodes are certified, and no state is monitored.",
    )
    observer_time = Number(
        0.0,
        "The disturbance observer's time constant in seconds. 0 turns it off.",
        minimum=0.0,
    )
    observer_shares = Numbers(
        None,
        "For each coordinate, the share of that speed at which its force is estimated. Unset: 1.",
        minimum=0.0,
        maximum=1.0,
    )
    observer_limit = Numbers(
        None,
        "The largest estimate for each coordinate. Unset: limited only to what the inputs can "
        "balance.",
        minimum=0.0,
        infinite=True,
    )
    steady_force = Numbers(
        None,
        "With an observer and a declared bound: the size of the estimate on each coordinate, such "
        "as a wind's, for which the tube's gains are chosen. A design must rest under this force "
        "and under its opposite. Unset: zero.",
        minimum=0.0,
        live=True,
    )
    failsafe_input = Numbers(
        None,
        "The input commanded when there is no usable state. Unset: the steady input.",
        live=True,
    )
