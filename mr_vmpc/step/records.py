"""The kernels' memory: a record for each mathematical object. ``layout`` names the dimensions.

Gains are stored transposed, since the kernels multiply rows by matrices.
"""

from enum import IntEnum

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.step.layout import BUNDLE


class Operation(IntEnum):
    """What the compiled entry point can be asked to do."""

    BEGIN = 0  # take in a state, and make a seed from it
    ITERATE = 1
    FINISH = 2  # go down the ladder, and write the plan out
    STEP = 3  # those three in one call
    ADOPT = 4  # roll out and judge the policy that another solver left in ``aim``
    PREDICT = 5
    CLIP = 6
    PROBE = 7  # find the widths of the tube at rest on the target
    FLOW = 8  # predict by the continuous model


class Outcome(IntEnum):
    """What the entry point returns."""

    FAILED = 0
    DONE = 1  # for a plan: uncertified
    CERTIFIED = 2
    TAIL = 3


class Taken(IntEnum):
    """How much of the last iteration's step was taken."""

    NOTHING = 0
    PART = 1
    WHOLE = 2


class Checked(IntEnum):
    """How far the trial has come through the certificate. Each check needs the one before."""

    NOTHING = 0
    ROLLOUT = 1
    TUBE = 2


class Linearised(IntEnum):
    """Which trajectory each stage's ``linear`` and tube gain belong to."""

    NEITHER = 0
    SEED = 1
    TRIAL = 2


class Room(IntEnum):
    """What a gap assumes of a signal's room at the start of a micro step."""

    KNOWN = 0  # the path's own, so the start must be exact
    NONE = 1  # nothing, which serves a tube
    SHARED = 2  # as much as the bulge needs: for the search alone


class Part(IntEnum):
    """Which weight a stage has."""

    TRACKING = 0
    JOIN = 1  # the last tracking state, and the first input of the stop
    STOPPING = 2
    END = 3


NO_OBSTACLE, THE_END = -1, -2
"""In place of a limit, which is 2 j for the upper one on signal j and 2 j + 1 for the lower."""

MOST_SUBSTEPS = 256  # of the continuous model in a micro step
FIRST_SOLID = -3
"""Solid k of the scene stands in place of a limit as FIRST_SOLID - k."""

MOST_PLANES = 8  # about one stage; they box it in long before they are this many


class Phase(IntEnum):
    """Where the time of a step goes."""

    ROLLOUT = 0
    LINEARISATION = 1
    BOUNDS = 2
    TUBE = 3
    SOLVE = 4
    CERTIFICATE = 5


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
    data: int  # the address of the parameters, and then the general rows' coefficients
    slope: int
    change: int
    tangent: int
    chain: int
    limit: int
    limit_slopes: int
    limit_top: int
    limit_remainder: int
    columns: Columns = array(Columns, 2)  # of a stage that is not held, and of one that is
    hold: Floats = floats("n_s", "n_y")  # the change of y for which a held stage's stands
    input_index: Floats = array(int, "micro_steps", "n_u")  # each micro step's input, within U
    force: Floats = floats("n_q")  # the observer's estimate, which is added to f
    centre: Floats = floats("n_channels")  # the part of that which stands for remainders
    tolerance: Floats = floats("n_curved")  # what counts as no move of a curved signal near zero


class Scratch(Record):
    """Working space that is too large for the stack, or whose zeros are never written."""

    by_slow: Floats = floats("n_nodes", "n_slow", "n_signals")
    by_channel: Floats = floats("micro_steps", "n_nodes", "n_channels", "n_passed")
    channel_sizes: Floats = floats("micro_steps", "n_channels", "n_passed")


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
    signals: Floats = floats("micro_steps", "n_signals")


class Bounds(Record):
    """The limits on the signals of one macro step."""

    lower: Floats = floats("micro_steps", "n_signals")
    upper: Floats = floats("micro_steps", "n_signals")


class Linearisation(Record):
    """One macro step, to first order. See ``dynamics.linearise``."""

    AB: Floats = floats("n_x", "n_y")
    AB_t: Floats = floats("n_y", "n_x")
    local: Floats = floats("micro_steps", "n_sources", "n_signals")
    causes: Floats = floats("n_nodes", "n_y_and_slow", "n_causes")
    slow_inverse: Floats = floats("n_slow", "n_slow")


class Slopes(Record):
    """One macro step to first order, as the search keeps it. See ``qp.slopes``."""

    AB: Floats = floats("n_x", "n_y")
    AB_t: Floats = floats("n_y", "n_x")
    response: Floats = floats("n_slow", "n_columns")  # of the slow velocities to y
    values: Floats = floats("micro_steps", "n_slopes")


class Rest(Record):
    """The target's resting point, moved to balance the estimated force."""

    settled: bool
    force: Floats = floats("n_q")  # the estimate that it balances, or NaN
    y: Floats = floats("n_y")
    s: Floats = floats("n_s")
    values: Floats = floats("n_rest_rows")  # of the terminal set's rows


class Observer(Record):
    """The disturbance observer."""

    expected: Floats = floats("n_x")
    gain: Floats = floats("n_x", "n_q")  # the force that best explains an error of prediction
    limit: Floats = floats("n_q")


class Clock(Record):
    """The seconds that the last step spent in each ``Phase``."""

    running: bool
    last: float
    seconds: Floats = floats(len(Phase))


class Disturbance(Record):
    """The declared bounds. See ``certificate.tube``, and ``start_error`` for the state's."""

    declared: bool
    bound: Floats = floats("n_channels")
    sensed: Floats = floats("n_x")
    unseen: Floats = floats("n_x")
    bend: Floats = floats("n_x", "n_x")
    correction: Floats = floats("n_stacked")  # ``feedback_limit``
    is_biased: bool  # see ``dynamics.bias``
    bias: Floats = floats("n_q")
    centre: Floats = floats("n_channels")  # the same, in each channel
    # What the continuous model adds to the slopes of a macro step, transposed; and what the size of
    # a deviation of (q, v, z, u) adds to the rest of the gap.
    turn: Floats = floats("n_y", "n_x")
    drift_slope: Floats = floats("n_s", "n_x")
    between_slope: Floats = floats("n_s", "n_signals")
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
    rows: Floats = floats("n_s", "n_signals")  # of the limits that involve the state
    row_sizes: Floats = floats("n_x", "n_signals")
    watched: Floats = floats("n_signals")  # 1 for those
    at_end: Floats = floats("n_signals")  # 1 for those on the state alone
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

    effect: Floats = floats("n_effects", "n_x")  # of each on the next state
    coupling: Floats = floats("n_channels", "n_signals")  # of each on a signal, at most
    disturbed: Floats = floats("micro_steps", "n_signals")  # how far the disturbance moves them
    curvature: Floats = floats("n_curved", "n_sides")  # times change^2: how far up, then down
    middle: Floats = floats("n_channels")  # of each remainder's range


class Section(Record):
    """One macro step of a tube about a path."""

    gain: Floats = floats("n_x", "n_stacked")
    width: Floats = floats("micro_steps", "n_signals")  # how far each signal can stray
    doubt: Floats = floats("n_x")  # how far the state given at its start can be from the true one


class Zonotope(Record):
    """A set of errors. See ``certificate.zonotope``."""

    count: int
    steps: int  # by which they have been moved on
    bundles: Floats = floats("n_bundles", BUNDLE, "n_x")  # a row for each segment
    chain: Floats = array(int, "n_segments")
    before: Floats = array(int, "n_segments")  # working space: the last segment of the same chain,
    newest: Floats = array(int, "n_x")  # and of each chain so far


class Basis(Record):
    """The directions, as rows, along which a step's new errors are boxed."""

    vectors: Floats = floats("n_x", "n_x")
    inverse: Floats = floats("n_x", "n_x")


class Loop(Record):
    """One macro step under its feedback. All but the first three are sizes, never negative."""

    closed: Floats = floats("n_x", "n_x")  # (A + B K)'
    slopes: Floats = floats("micro_steps", "n_x", "n_signals")  # of the signals by the error
    basis: Basis
    fed: Floats = floats("micro_steps", "n_x", "n_signals")  # and by that of the given state
    direct: Floats = floats("micro_steps", "n_signals")  # how far the fixed bounds move them
    lengths: Floats = floats("n_x")  # along the basis, from the fixed bounds on the inputs
    by_error: Floats = floats("n_x", "n_x")  # from each error of the given state
    by_channel: Floats = floats("n_channels", "n_x")  # from each channel, over all micro steps
    sensed: Floats = floats("n_x")  # the box that ``Disturbance.sensed`` gives in the state
    beyond: Floats = floats("micro_steps", "n_signals")  # the path's gap to the continuous model
    drift: Floats = floats("n_x")  # and that of its next state
    slip: Floats = floats("n_x")  # how far the continuous motion may end from the next step's start
    followed: bool  # whether there are ``passages``
    passages: Passage = array(Passage, "n_passages")


class Responses(Record):
    """Of each signal to each vector of the basis, at rest. See ``certificate.responses``."""

    steps: int
    stride: int
    leap: Floats = floats("n_x", "n_x")  # the closed loop over a stride, transposed
    vectors: Floats = floats("n_x", "n_x")  # those of the basis, after the steps
    gathered: Floats = floats("n_x")  # about what a typical response of the state has summed to
    bows: Floats = floats("n_x", "n_x")  # of each vector, summed over the steps
    greatest_bow: Floats = floats("n_x", "n_x")
    latest: Floats = floats("micro_steps", "n_x", "n_signals")  # the sizes after the steps
    earlier: Floats = floats("micro_steps", "n_x", "n_signals")  # and a stride before
    sums: Floats = floats("micro_steps", "n_x", "n_signals")  # over the steps
    peaks: Floats = floats("micro_steps", "n_x", "n_signals")


class Lasting(Record):
    """A tube at rest. See ``certificate.forever``."""

    found: bool  # whether ``steady`` is
    returned: Floats = floats("n_x", "n_x")  # N
    whole: Responses  # over L steps
    so_far: Responses
    lengths: Floats = floats("n_x")  # l, with no errors left by a plan
    steady: Floats = floats("micro_steps", "n_signals")  # the widths that it gives
    widest: Floats = floats("micro_steps", "n_signals")  # and those with the plan's errors


class Proof(Record):
    """The certificate's own state and working space. Nothing else writes to it."""

    checked: int  # a ``Checked``
    holds: bool  # whether ``kept`` is a certified policy under the present limits
    fresh: bool  # whether it was certified from the present state
    age: int  # in macro steps
    force: Floats = floats("n_q")  # the estimate that it holds for
    shape: Floats = floats("n_x", "n_x")  # of the set that it ends in, if it has no tube
    rounding: Floats = floats("n_x")  # a state this near a tube is in it
    obstacle: int  # the limit at which the last check failed
    level: float  # how much of a designed set the end of the trial's tube takes up
    reach: Floats = floats("n_x")  # of ``errors``, in (q, v, z)
    errors: Zonotope  # at the end of the trial's tube
    linear: Linearisation
    sensitivity: Sensitivity
    loop: Loop
    lasting: Lasting
    rest: Path


class Kept(Record):
    """One macro step of the last certified policy. The last is its stop, which repeats for ever."""

    path: Path
    tube: Section


class Stop(Record):
    """A proposed end for the trial: a resting point and its feedback.

    With no bound declared it also has a set e' shape^-1 e <= 1 that the feedback never leaves.
    """

    path: Path
    tube: Section
    metric: Floats = floats("n_x", "n_x")  # the gain's cost to go; any will do for the certificate
    shape: Floats = floats("n_x", "n_x")
    split: float  # between 0 and 1: how to bound the sum of the old errors and the new


class StopDesign(Record):
    """What stops are made from, for the resting point of the last design."""

    ready: bool
    linear: Linearisation
    weight: Floats = floats("n_y", "n_y")  # for which the gains of the stop and the tube are chosen
    is_fixed: bool  # whether they are all this one instead
    fixed: Floats = floats("n_x", "n_stacked")
    lift: Floats = floats("n_y")  # the change of a resting point that makes up for the bias
    freedom: Floats = floats("n_y")  # the squared size by which each entry of y may move to rest
    width: Floats = floats("micro_steps", "n_signals")  # of the tube at rest, as last found
    spare: Floats = floats("n_x", "n_x")  # a shape that the closed loop shrinks
    spare_inverse: Floats = floats("n_x", "n_x")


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


class Merit(Record):
    """How good a trajectory is."""

    cost: float  # of the tracking part: what ``Plan.cost`` reports
    objective: float  # that, and the small cost of the stop
    unrest: float  # the heavy cost of still moving in the last stages
    violation: float  # of the limits and of a designed terminal set, in units
    place: Floats = floats("n_sliding")  # of a designed terminal set
    level: float  # of that set there


class Solid(Record):
    """An obstacle: see ``mr_vmpc.obstacles``. The last four are the search's working space."""

    low: Floats = floats(3)
    high: Floats = floats(3)
    centre: Floats = floats(3)
    extent: Floats = floats(3)
    disc: float
    ball: float
    axes: Floats = floats(3, 3)
    axis_sizes: Floats = floats(3, 3)
    gap: float  # from the stage in hand
    escape: Floats = floats(3)  # the normal that the stages from ``first`` to ``end`` share
    first: int
    end: int


class Scene(Record):
    """What the position must keep clear of. See ``certificate.clearance``."""

    count: int
    changed: bool  # since the certified policy was checked against it
    radius: float
    lookout: float  # the radius, and as far as a target is chased
    unit: float  # a typical distance
    pen: Bounds  # the stop's limits
    pen_low: Floats = floats(3)
    pen_high: Floats = floats(3)
    nearest: int  # the solid that bounds it
    gap: Gap
    near: Floats = array(int, "n_solids")  # working space: the solids about some stages
    close: Floats = array(int, "n_solids")  # and those about one of them
    solids: Solid = array(Solid, "n_solids")


class Sweep(Record):
    """Working space: the box of positions at each micro node of a stage, and one about them all."""

    points: Floats = floats("n_nodes", 3)
    halves: Floats = floats("n_nodes", 3)
    low: Floats = floats(3)
    high: Floats = floats(3)


class Plane(Record):
    """The position after a micro step may move by ``room`` against the normal, towards a solid."""

    normal: Floats = floats(3)
    micro: int
    room: float
    unit: float
    obstacle: int


class Row(Record):
    """One inequality of the program, and the solver's variables for it. See ``qp.interior``."""

    slope: Floats = floats("n_y")
    limit: float
    penalty: float
    size: float  # how far it can be expected to move
    grace: float  # by how much it may be broken, since it is well inside the true limit
    obstacle: int
    slack: float
    multiplier: float
    excess: float
    spare: float
    residual: float
    stiffness: float
    offset: float
    d_slack: float
    d_multiplier: float
    d_excess: float


class Program(Record):
    """One stage of the quadratic program, in the change of y from the seed."""

    hessian: Floats = floats("n_y", "n_y")
    factor: Floats = floats("n_y", "n_y")  # see ``qp.riccati``
    metric: Floats = floats("n_y")  # the weight of each variable in a distance from the seed
    pull: Floats = floats("n_y")  # the weights' part of the gradient, by all of y
    linear: Floats = floats("n_y")
    gradient: Floats = floats("n_y")
    point: Floats = floats("n_y")
    direction: Floats = floats("n_y")
    free: Floats = floats("n_y")  # with no rows: the slope of the cost to go, and the feedforward
    gained: float  # twice what the last step gained from this stage on, for no change of state
    step: Floats = floats("n_y")  # the change of y at ``point``
    held: bool  # see ``qp.slopes``
    own: bool  # whether it has a Hessian of its own, or shares its part's
    count: int
    change: Floats = floats("micro_steps", "n_signals")  # of the signals at ``point``
    room: Bounds  # for that change, where it is not yet a row
    n_cuts: int
    cut_room: Floats = floats("micro_steps", "n_nonlinear")  # see ``qp.cuts``
    bend: Floats = floats("micro_steps", "n_nonlinear")  # what their tangents miss at ``point``
    n_planes: int
    planes: Plane = array(Plane, MOST_PLANES)
    rows: Row = array(Row, "n_rows")


class Cost(Record):
    """The weights, and the scales by which limits are weighed against them."""

    weights: Floats = floats(len(Part), "n_y", "n_y")
    hessians: Floats = floats(len(Part), "n_y", "n_y")  # those, and some damping of the stop
    stopping: Floats = floats("n_y", "n_y")  # the stop's weight, on the program's variables
    stop_feedback: Floats = floats("n_y", "n_y")  # and the one for its gains
    on_velocity: bool  # whether the next two weigh the tracked (q, v), and ``weights`` leave it out
    state: Floats = floats("n_x", "n_x")
    last_state: Floats = floats("n_x", "n_x")
    regulator: Floats = floats("n_x", "n_x")  # the cost to go, on (q, p)
    damping: float
    feedback: Floats = floats("n_y", "n_y")  # the tracking weight made definite, for the tube
    unrest: Floats = floats("n_q")  # the weight of each velocity in the last stages
    stiffening: float  # by which that is multiplied while the tracking cost is high
    first_resting: int  # the first of those stages
    scale: float  # the cost to go from one unit away
    unit: Floats = floats("n_signals")  # a typical size of each signal
    importance: Floats = floats("n_signals")  # the weight of each signal's violation
    blame: Floats = floats("n_signals")  # and of its multipliers, in naming an obstacle
    is_state: Floats = floats("n_signals")


class Solver(Record):
    """The state of the quadratic program's solver."""

    tolerance: float  # ``step_tolerance``
    floor: float  # a gain that is too small to work for
    worth: float  # what mending a violation is expected to cost, as a share of its penalty
    attainable: float  # the gain with no limits
    steps: int
    budget: int  # of steps, for one solve
    most_steps: int
    count: int  # of the rows
    reach: int  # the stages up to the last with a row
    product: float  # the mean of slack times multiplier
    unsettled: float  # the part of its predicted gain that the last step left
    ellipsoid: Floats = floats("n_x", "n_x")  # a designed set's row: |offset + z|^2 <= radius
    offset: Floats = floats("n_x")
    radius: float


class Search(Record):
    """The state of the iteration."""

    seeded: bool
    span: int  # the stages that it works on: all, or the tracking ones. See ``search.coasting``
    coasted: int  # the steps since the stop was last in the program, or minus those until it coasts
    linearised: int  # a ``Linearised``
    penalty: float  # on a unit of violation
    tube_level: float  # how much of a designed set the end of the tube takes up
    progress: float
    taken: int  # a ``Taken``
    obstacle: int  # the limit that holds the plan back
    in_stop: bool  # whether it does so after the tracking part
    surprise: Floats = floats("n_signals")  # the mean square error of one step's prediction
    surprises: int  # how many went into it
    is_position: Floats = floats("n_signals")  # 1 for each row on coordinates alone
    bends: Floats = floats("n_signals")  # 1 for each that is not on where or how fast it travels
    leeway: Floats = floats(2, "n_signals")  # from rest to the upper limits, and to the lower
    caution: float  # see ``search.caution``
    strained: bool  # whether a tube was refused in this iteration, for what the plan did
    presumed: bool  # whether the seed is taken for certified, without having been offered
    feedback_age: int  # the iterations since the seed's gains were found


class Stage(Record):
    """One macro step. The stage after the last holds the final state."""

    part: int  # a ``Part``
    limits: Bounds
    back_off: Floats = floats("n_signals")  # how far inside its limits the search aims
    spare: Floats = floats("n_signals")  # the least margin of an input under a tube
    for_noise: float  # and how many standard deviations of each signal's surprise further
    for_roughness: Floats = floats("n_signals")  # and how far for the greatest of those, in units
    recovery: float  # the share of a seed's intrusion into that band that a step takes back
    goal: Floats = floats(3, "n_q")  # the position, velocity and acceleration asked for
    reference: Floats = floats("n_y")
    reference_rate: Floats = floats("n_q")
    seed: Path  # the trajectory being improved
    aim: Path  # what a rollout steers towards, and Newton's first guess
    gain: Floats = floats("n_x", "n_stacked")  # with which it steers
    feedback: Floats = floats("n_x", "n_stacked")  # the seed's own gain, for the next shift
    margin: Floats = floats("micro_steps", "n_signals")  # the tube's width, as last found
    trial: Path  # that rollout
    tube: Section  # the trial's
    linear: Slopes
    kept: Kept
    sweep: Sweep
    program: Program


class Workspace(Record):
    """All of the memory."""

    horizon: int  # the tracking stages
    length: int  # those, and the stop's
    measured: Floats = floats("n_x")  # (q, v, z)
    start: Floats = floats("n_x")  # (q, p, z)
    model: Model
    biased: Model  # see ``dynamics.bias``
    inputs: InputLimits
    disturbance: Disturbance
    plant: Continuous
    terminal: Terminal
    balance: Balance
    rest: Rest
    proof: Proof
    stop: Stop
    stop_design: StopDesign
    observer: Observer
    cost: Cost
    solver: Solver
    search: Search
    seed: Merit
    trial: Merit
    clock: Clock
    scratch: Scratch
    scene: Scene
    stages: Stage = array(Stage, "n_stages")
