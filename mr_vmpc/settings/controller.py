"""The parameters of the control problem and of its solution."""

from mr_vmpc.settings.declaration import Parameter

PARAMETERS = (
    Parameter(
        "system",
        "str",
        None,
        "A bundled system by name, `path/to/file.py:name` (relative to the config) or "
        "`package.module:name`. Loading it runs that Python file.",
    ),
    Parameter(
        "algorithm",
        "str",
        "realtime",
        "`realtime` is the compiled tube step. `constant_tube` and `varying_tube` are the paper's "
        "Algorithms 1 and 2. `nominal` has no tube and is never certified.",
        choices=("realtime", "constant_tube", "varying_tube", "nominal"),
    ),
    Parameter(
        "micro_dt",
        "float",
        0.01,
        "The micro step in seconds: the period of the commands.",
        minimum=1e-6,
        maximum=1e3,
    ),
    Parameter(
        "micro_steps",
        "int",
        1,
        "Micro steps in a macro step, which is the period of the solves.",
        minimum=1,
        maximum=50,
    ),
    Parameter("horizon", "int", 20, "The horizon in macro steps.", minimum=1, maximum=2000),
    Parameter(
        "max_iterations",
        "int",
        1,
        "Convex steps in each call of `step` after the first.",
        minimum=1,
        maximum=100_000,
        live=True,
    ),
    Parameter(
        "first_iterations",
        "int",
        500,
        "The most convex steps spent on converging the first plan.",
        minimum=1,
        maximum=100_000,
        live=True,
    ),
    Parameter(
        "step_tolerance",
        "float",
        0.05,
        "The share of a convex step's best cost decrease that its solver may give up to finish "
        "early.",
        minimum=1e-10,
        maximum=0.5,
        live=True,
    ),
    Parameter(
        "state_weights",
        "floats",
        None,
        "Q, the weight on (q, v) for each micro step: its diagonal, or the whole matrix by rows. "
        "Unset: the identity.",
        live=True,
    ),
    Parameter(
        "input_weights",
        "floats",
        None,
        "R, the weight on u for each micro step: its diagonal, or the whole matrix by rows. "
        "Unset: the identity.",
        live=True,
    ),
    Parameter(
        "state_min",
        "floats",
        None,
        "Lower limits on (q, v). Unset or `-.inf`: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "state_max",
        "floats",
        None,
        "Upper limits on (q, v). Unset or `.inf`: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "input_min",
        "floats",
        None,
        "Lower limits on u. Unset or `-.inf`: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "input_max",
        "floats",
        None,
        "Upper limits on u. Unset or `.inf`: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "constraint_state",
        "floats",
        None,
        "F in `constraint_min <= F x + G u <= constraint_max`, by rows. Unset: zero.",
    ),
    Parameter("constraint_input", "floats", None, "G, by rows. Unset: zero."),
    Parameter(
        "constraint_min",
        "floats",
        None,
        "The lower side of each row. Unset: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "constraint_max",
        "floats",
        None,
        "The upper side of each row, h. Unset: none.",
        infinite=True,
        live=True,
    ),
    Parameter(
        "limit_margin",
        "float",
        0.0,
        "How far inside every limit on the state the plans stay, in that limit's units; half as "
        "far at their start. It covers the gap between the discrete model and the plant.",
        minimum=0.0,
        live=True,
    ),
    Parameter(
        "target",
        "floats",
        None,
        "The coordinates q to come to rest at. The steady input is found, and a point within "
        "0.001 of a resting one moves to it. Unset: zero.",
        live=True,
    ),
    Parameter(
        "target_reach",
        "float",
        5.0,
        "A target farther than this along the coordinates in which the terminal set may move is "
        "chased through a point this far ahead.",
        positive=True,
        live=True,
    ),
    Parameter(
        "terminal_design",
        "str",
        "least_trace",
        "`least_trace` chooses the gain for the least terminal cost. `largest_volume` is the "
        "paper's design.",
        choices=("least_trace", "largest_volume"),
    ),
    Parameter(
        "terminal_weights",
        "floats",
        None,
        "For `least_trace`: a diagonal weight on (q, v, u) for which the terminal gain is chosen. "
        "A gentler gain has a larger terminal set. Unset: Q and R.",
        positive=True,
    ),
    Parameter(
        "terminal_rho",
        "float",
        1000.0,
        "For `largest_volume`: the bound on the cost to go inside the terminal set.",
        positive=True,
    ),
    Parameter(
        "terminal_box",
        "floats",
        None,
        "Half-widths about the target, for (q, v, u) or for each of `terminal_box_rows`, of the "
        "region on which the terminal design bounds the model. Unset: found by search.",
        positive=True,
        infinite=True,
    ),
    Parameter(
        "terminal_box_rows",
        "floats",
        None,
        "Linear combinations of (q, v, u), by rows, to which `terminal_box` applies. Unset: each "
        "entry by itself.",
    ),
    Parameter(
        "terminal_movable",
        "bool",
        True,
        "Let each plan end at any resting point along the coordinates on which the dynamics do "
        "not depend. The paper fixes it at the target.",
    ),
    Parameter(
        "step_box",
        "floats",
        None,
        "For `realtime`: half-widths for (q, v, u) about the seed, inside which curvature is "
        "bounded and the tube must stay. Without a disturbance it is scaled, by 1/4 to 4, to fit "
        "the steps. Unset: 1.25 times the terminal set's extent.",
        positive=True,
    ),
    Parameter(
        "disturbance_bound",
        "floats",
        None,
        "The largest unknown generalised force on each coordinate, beyond the observer's "
        "estimate. Unset: zero.",
        minimum=0.0,
        live=True,
    ),
    Parameter(
        "observer_time",
        "float",
        0.0,
        "The disturbance observer's time constant in seconds. 0 turns it off.",
        minimum=0.0,
    ),
    Parameter(
        "observer_limit",
        "floats",
        None,
        "The largest estimate for each coordinate. Unset: limited only to what the inputs can "
        "balance.",
        minimum=0.0,
        infinite=True,
    ),
    Parameter(
        "failsafe_input",
        "floats",
        None,
        "The input commanded when there is no usable state. Unset: the steady input.",
        live=True,
    ),
)
