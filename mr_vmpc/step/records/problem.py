"""The model, the limits and the declared bounds, and a macro step of a path."""

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.step.layout import LANES

MOST_SUBSTEPS = 256  # of the continuous model in a micro step


class Columns(Record):
    """The slopes of a macro step's causes by y and the slow velocities. See ``qp.slopes``."""

    start: Floats = floats("n_carry", "n_columns")
    slow: Floats = floats("n_slow", "n_columns")
    inputs: Floats = floats("micro_steps", "n_u", "n_columns")


class Model(Record):
    """The discrete model: the addresses of its routines, and what they are given."""

    advance: int
    differentiate: int
    curve: int
    balance: int
    flow: int
    motion: int
    data: int  # the address of the parameters, and then the general rows' coefficients
    slope: int
    change: int
    tangent: int
    chain: int
    carry: int
    spread: int
    collect: int
    spread_inputs: int
    collect_inputs: int
    part: int
    part_inputs: int
    spread_pushes: int
    collect_pushes: int
    limit: int
    limit_slopes: int
    limit_top: int
    limit_remainder: int
    columns: Columns = array(Columns, 2)  # of a stage that is not held, and of one that is
    hold: Floats = floats("n_s", "n_y")  # the change of y for which a held stage's stands
    input_index: Floats = array(int, "micro_steps", "n_u")  # each micro step's input, within U
    nudged: Floats = array(int, "n_nudges")  # each nudge's, among those of all the micro steps
    force: Floats = floats("n_q")  # the observer's estimate, which is added to f
    centre: Floats = floats("n_channels")  # the part of that which stands for remainders
    tolerance: Floats = floats("n_curved")  # what counts as no move of a curved signal near zero


class Scratch(Record):
    """Working space that is too large for the stack, or whose zeros are never written."""

    by_slow: Floats = floats("n_nodes", "n_slow", "n_signals")
    # The slopes of the causes and the channels by all that a macro step depends on. Never written.
    start: Floats = floats("n_carry", "n_wide")
    slow: Floats = floats("n_slow", "n_wide")
    inputs: Floats = floats("micro_steps", "n_u", "n_wide")
    channels: Floats = floats("micro_steps", "n_channels", "n_wide")
    carried: Floats = floats("n_carry", "n_wide")
    no_widths: Floats = floats("micro_steps", "n_signals")
    changes: Floats = floats("n_changes", LANES, "n_stacked")  # segments of the input, as rows
    sums: Floats = floats("micro_steps", "n_signals", LANES)  # zero between uses: see ``spread``
    input_sums: Floats = floats("micro_steps", "n_signals", LANES)
    of_inputs: Floats = floats(LANES, "n_signals")


class InputLimits(Record):
    """The limits on inputs alone: a box, general rows, and how fast each may change."""

    lower: Floats = floats("n_u")
    upper: Floats = floats("n_u")
    rows: Floats = floats("n_u", "n_input_rows")
    rows_lower: Floats = floats("n_input_rows")
    rows_upper: Floats = floats("n_input_rows")
    is_slow: Floats = floats("n_u")
    steady: Floats = floats("n_u")  # strictly inside them
    most_margin: Floats = floats("n_signals")  # by which they may be drawn in, and still hold that
    rounding: Floats = floats("n_input_rows")  # by which the general rows are drawn in already
    has_changes: bool
    is_remembered: Floats = floats("n_u")
    recall: Floats = floats("n_x", "n_u")  # takes those inputs' last values from a state
    most_change: Floats = floats("n_u")
    change_signal: Floats = array(int, "n_u")


class Path(Record):
    """One macro step of a trajectory."""

    y: Floats = floats("n_y")
    lead: Floats = floats("n_x")  # of the next step's start over its own end: see ``roll_out``
    signals: Floats = floats("micro_steps", "n_signals")


class Bounds(Record):
    """The limits on the signals of one macro step."""

    lower: Floats = floats("micro_steps", "n_signals")
    upper: Floats = floats("micro_steps", "n_signals")


class Linearisation(Record):
    """One macro step, to first order. See ``dynamics.linearise``."""

    AB: Floats = floats("n_x", "n_y")
    AB_t: Floats = floats("n_y", "n_x")
    effect: Floats = floats("n_effects", "n_x")  # of each channel on the next state
    nudge_effect: Floats = floats("n_nudges", "n_x")
    response: Floats = floats("n_slow", "n_wide")  # of the slow velocities
    values: Floats = floats("micro_steps", "n_slopes")


class Drive(Record):
    """How a macro step's inputs and slow velocities answer its first state, under a gain."""

    held: bool  # whether each input answers alike at every micro step
    slopes: Floats = floats("n_y_and_slow", "n_x")  # the rows for x itself are not used


class Rest(Record):
    """The target's resting point, moved to balance the estimated force."""

    settled: bool
    force: Floats = floats("n_q")  # the estimate that it balances, or NaN
    y: Floats = floats("n_y")
    s: Floats = floats("n_s")
    values: Floats = floats("n_rest_rows")  # of the terminal set's rows


class Disturbance(Record):
    """The declared bounds. See ``certificate.tube``, and ``start_error`` for the state's."""

    declared: bool
    bound: Floats = floats("n_channels")
    sensed: Floats = floats("n_x")
    unseen: Floats = floats("n_x")
    bend: Floats = floats("n_x", "n_x")
    correction: Floats = floats("n_stacked")  # ``feedback_limit``, for the fast inputs
    nudge: Floats = floats("n_nudges")  # and for the slow ones
    is_biased: bool  # see ``dynamics.bias``
    bias: Floats = floats("n_q")
    bias_share: Floats = floats("n_q")
    to_channels: Floats = floats("n_q", "n_channels")  # takes a force to its channels
    # What the continuous model adds to the slopes of a macro step, transposed; and what the size of
    # a deviation of (q, v, z, u) adds to the rest of the gap.
    turn: Floats = floats("n_y", "n_x")
    drift_slope: Floats = floats("n_s", "n_x")
    between_slope: Floats = floats("n_s", "n_signals")
    drift_by_force: Floats = floats("n_q", "n_x")  # the same for the size of an unknown force
    between_by_force: Floats = floats("n_q", "n_signals")
    drift_change: Floats = floats("n_s")  # the share by which it may change the path's own gap,
    most_change: float  # up to this
    least_deviation: Floats = floats("n_x")  # that of a plan's start
    # Each vector of a step's basis is a sum of states, channels' effects and inputs' effects.
    basis_of_states: Floats = floats("n_x", "n_x")
    basis_of_channels: Floats = floats("n_x", "n_effects")
    basis_of_inputs: Floats = floats("n_x", "n_stacked")


class Passage(Record):
    """The continuous motion over one micro step. See ``certificate.nonlinear``."""

    low: Floats = floats("n_s")
    high: Floats = floats("n_s")
    steepest: Floats = floats("n_s", "n_nonlinear")  # the sizes of the nonlinear limits' slopes
    turning: Floats = floats("n_s", "n_nonlinear")  # and of what those at the node leave out


class Gap(Record):
    """How far the continuous motion is from one macro step. See ``certificate.continuous``."""

    above: Floats = floats("micro_steps", "n_signals")
    below: Floats = floats("micro_steps", "n_signals")
    drift: Floats = floats("n_x")  # of the next state
    passages: Passage = array(Passage, "n_passages")


class Watched(Record):
    """A bundle of the limits that involve the state. The last of them fills any spare lanes."""

    signals: Floats = array(int, LANES)
    at_end: Floats = floats(LANES)  # 1 for each that is on the state alone
    rows: Floats = floats("n_s", LANES)


class Continuous(Record):
    """The continuous model: how its signals are read, and room to integrate it."""

    followed: bool  # whether it is what is certified
    first_only: bool  # and that in the first stage alone, since there is no tube
    leads: bool  # whether each stage of a rollout starts on the continuous motion
    micro_dt: float
    allowance: float  # on a path's gap
    unit: Floats = floats("n_x")  # of (q, v, z), for the integrator's error
    to_momentum: Floats = floats("n_x", "n_x")  # about how far that error moves x
    moving: Floats = floats("n_x")  # 1 for each entry of a state but an input's memory
    watched: Floats = floats("n_signals")  # 1 for each limit that involves the state
    at_end: Floats = floats("n_signals")  # 1 for those on the state alone
    n_bundles: int  # of the linear ones
    bundles: Watched = array(Watched, "n_limit_bundles")
    least_drift: Floats = floats("n_x")  # what the disturbance adds to every gap
    least_between: Floats = floats("n_signals")
    x: Floats = floats("n_x")
    error: Floats = floats("n_x")
    gap: Gap  # the last that the certificate found
    needed: Gap  # what the search must leave room for in the first stage
    wanted: Gap  # and what it tries to in any
    states: Floats = floats(MOST_SUBSTEPS + 1, "n_x")
    rates: Floats = floats(MOST_SUBSTEPS + 1, "n_x")


class Sensitivity(Record):
    """What the channels of one macro step do, and how large their remainders can be."""

    frame: Floats = floats("n_channels", "n_channels")  # F, with ones for the other channels
    to_frame: Floats = floats("n_frame", "n_frame")  # F^-1. All that follow are in the frame
    bound: Floats = floats("n_channels")  # of the disturbance
    centre: Floats = floats("n_channels")  # the model's
    effect: Floats = floats("n_effects", "n_x")  # of each on the next state
    coupling: Floats = floats("n_channels", "n_signals")  # of each on a signal, at most
    disturbed: Floats = floats("micro_steps", "n_signals")  # how far the disturbance moves them
    curvature: Floats = floats("n_curved", "n_sides")  # times change^2: how far up, then down
    middle: Floats = floats("n_channels")  # of each remainder's range


class Terminal(Record):
    """The regulator about the target and, if ``designed``, its set |x - centre|_V <= level.

    See ``terminal.ingredients``. With no designed set, plans end in a ``Stop``.
    """

    designed: bool
    gain: Floats = floats("n_x", "n_stacked")
    stop_gain: Floats = floats("n_x", "n_stacked")  # with the inputs held, if the stop's are
    V: Floats = floats("n_x", "n_x")
    V_inverse: Floats = floats("n_x", "n_x")
    least_level: float
    slide: Floats = floats("n_sliding", "n_x")  # the centre is the resting point + place @ slide
    project: Floats = floats("n_x", "n_sliding")  # the place that is nearest to a state
    rows: Floats = floats("n_s", "n_rest_rows")  # the limits, then the design's box
    slide_rows: Floats = floats("n_sliding", "n_rest_rows")
    lower: Floats = floats("n_rest_rows")
    upper: Floats = floats("n_rest_rows")
    support: Floats = floats("n_rest_rows")  # how far each row strays at level 1
    is_input_limit: Floats = floats("n_rest_rows")


class Balance(Record):
    """How the target's resting point and the references are found."""

    operating_point: Floats = floats("n_s")
    unit: Floats = floats("n_s")
    response: Floats = floats("n_x", "n_s")  # the change of s that makes up for a force or a g
    is_movable: Floats = floats("n_q")
    lower: Floats = floats("n_q")  # the limits within which goals are kept
    upper: Floats = floats("n_q")
    reach: float  # ``target_reach``
    onward: Floats = floats("n_stacked")  # the share of its macro step at which each input acts
    moving: bool  # whether each stage has a goal of its own
