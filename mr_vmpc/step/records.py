"""The kernels' memory: a record for each mathematical object. ``layout`` names the dimensions.

Gains are stored transposed, since the kernels multiply rows by matrices.
"""

from enum import IntEnum

from mr_vmpc.codegen.records import Floats, Record, array, floats


class Operation(IntEnum):
    """What the compiled entry point can be asked to do."""

    BEGIN = 0  # take in a state, and make a seed from it
    ITERATE = 1
    FINISH = 2  # write the seed out as a plan
    STEP = 3  # those three in one call
    ADOPT = 4  # roll out and judge the policy that another solver left in ``aim``
    RESUME = 5  # write the last certified policy out as a plan
    PREDICT = 6
    CLIP = 7


class Outcome(IntEnum):
    """What the entry point returns."""

    FAILED = 0
    DONE = 1
    CERTIFIED = 2


class Phase(IntEnum):
    """Where the time of a step goes."""

    ROLLOUT = 0
    LINEARISATION = 1
    BOUNDS = 2
    TUBE = 3
    SOLVE = 4
    CERTIFICATE = 5


class Model(Record):
    """The discrete model: the addresses of its routines, and what they are given."""

    advance: int
    differentiate: int
    curve: int
    balance: int
    input_index: Floats = array(int, "micro_steps", "n_u")  # each micro step's input, within U
    force: Floats = floats("n_q")  # the observer's estimate, which is added to f
    tolerance: Floats = floats("n_curved")  # of Newton's method


class Scratch(Record):
    """Working space that is too large for the stack, or whose zeros are never written."""

    slow_slopes: Floats = floats("micro_steps", "n_passed", "n_signals")
    by_slow: Floats = floats("micro_steps", "n_slow", "n_signals")
    by_channel: Floats = floats("micro_steps", "n_nodes", "n_channels", "n_passed")
    channel_sizes: Floats = floats("micro_steps", "n_channels", "n_passed")


class InputLimits(Record):
    """The limits on inputs alone: a box on U, and general rows on each micro step's input."""

    lower: Floats = floats("n_stacked")
    upper: Floats = floats("n_stacked")
    rows: Floats = floats("n_u", "n_input_rows")
    rows_lower: Floats = floats("n_input_rows")
    rows_upper: Floats = floats("n_input_rows")
    is_slow: Floats = floats("n_u")
    steady: Floats = floats("n_u")  # strictly inside them


class Channels(Record):
    """What enters each channel."""

    disturbed: bool
    disturbance: Floats = floats("n_channels")
    is_curved: Floats = floats("n_channels")
    same_as: Floats = array(int, "n_channels")  # the first channel of the same component of phi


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


class Sensitivity(Record):
    """What the channels of one macro step do, and how large their remainders can be."""

    effect: Floats = floats("n_effects", "n_x")  # of each on the next state
    effect_norm: Floats = floats("micro_steps", "n_channels")
    coupling: Floats = floats("n_channels", "n_signals")  # of each on a signal, at most
    disturbed: Floats = floats("micro_steps", "n_signals")  # how far the disturbance moves them
    box: Floats = floats("n_curved")  # how far the curved signals may move
    curvature: Floats = floats("n_curved", "n_channels")  # |remainder| <= change^2 @ curvature


class Section(Record):
    """The disturbance's tube over one macro step."""

    shape: Floats = floats("n_x", "n_x")  # C: the error at its start has e' C^-1 e <= 1
    width: Floats = floats("micro_steps", "n_signals")  # how far each signal can stray


class Terminal(Record):
    """A designed terminal set, |x - centre|_V <= level. See ``terminal.ingredients``."""

    gain: Floats = floats("n_x", "n_stacked")
    V: Floats = floats("n_x", "n_x")
    P: Floats = floats("n_x", "n_x")
    P_inverse: Floats = floats("n_x", "n_x")
    least_level: float
    stretch: float  # |x|_V <= stretch |x|_P
    slide: Floats = floats("n_sliding", "n_x")  # the centre is the resting point + place @ slide
    project: Floats = floats("n_x", "n_sliding")  # the place that is nearest to a state
    rows: Floats = floats("n_s", "n_rest_rows")  # the limits, then the design's box
    slide_rows: Floats = floats("n_sliding", "n_rest_rows")
    lower: Floats = floats("n_rest_rows")
    upper: Floats = floats("n_rest_rows")
    support: Floats = floats("n_rest_rows")  # how far each row strays at level 1
    is_input_limit: Floats = floats("n_rest_rows")


class Rest(Record):
    """The target's resting point, moved to balance the estimated force."""

    settled: bool
    y: Floats = floats("n_y")
    s: Floats = floats("n_s")
    values: Floats = floats("n_rest_rows")  # of the terminal set's rows


class Balance(Record):
    """How the resting point and the references are found."""

    operating_point: Floats = floats("n_s")
    response: Floats = floats("n_q", "n_s")  # the change of s that makes up for a force
    is_movable: Floats = floats("n_q")
    reach: float  # ``target_reach``
    moving: bool  # whether each stage has a goal of its own


class Observer(Record):
    """The disturbance observer."""

    expected: Floats = floats("n_x")
    gain: Floats = floats("n_x", "n_q")  # the force that best explains an error of prediction
    limit: Floats = floats("n_q")


class Verdict(Record):
    """What a trajectory costs, and whether it keeps its limits."""

    cost: float
    violation: float
    feasible: bool
    place: Floats = floats("n_sliding")


class Kept(Record):
    """One macro step of the last certified policy, and its tube."""

    y: Floats = floats("n_y")
    gain: Floats = floats("n_x", "n_stacked")
    radius: float
    inverse_shape: Floats = floats("n_x", "n_x")
    shape: Floats = floats("n_x", "n_x")


class KeptEnd(Record):
    """The terminal set that it ends in, and the estimate that it holds for."""

    y: Floats = floats("n_y")
    level: float
    force: Floats = floats("n_q")


class Row(Record):
    """One inequality of the program. See ``qp.interior``."""

    linear: Floats = floats("n_program")
    gradient: Floats = floats("n_program")
    share: float
    limit: float
    penalty: float
    size: float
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
    """One stage of the convex program."""

    weight: Floats = floats("n_program", "n_program")
    curvature: Floats = floats("n_program", "n_program")
    factor: Floats = floats("n_program", "n_program")
    dynamics: Floats = floats("n_program_state", "n_program")
    dynamics_t: Floats = floats("n_program", "n_program_state")
    linear: Floats = floats("n_program")
    gradient: Floats = floats("n_program")
    point: Floats = floats("n_program")
    direction: Floats = floats("n_program")
    price: float
    defect: float
    bend: float
    count: int
    rows: Row = array(Row, "n_rows")


class Convex(Record):
    """One stage of the convex step, and of the tube that holds its error of linearising."""

    gradient: Floats = floats("n_y")  # half the cost's, at the seed
    price: float  # first-order cost of a unit of tube growth
    share: Floats = floats("n_signals")  # how far a signal can move for a unit of it
    costate: Floats = floats("n_x")
    feedforward: Floats = floats("n_stacked")
    shape: Floats = floats("n_x", "n_x")
    inverse_shape: Floats = floats("n_x", "n_x")
    leverage: Floats = floats("micro_steps", "n_signals")
    step: Floats = floats("n_y")
    change: Floats = floats("micro_steps", "n_signals")
    margin: Floats = floats("micro_steps", "n_signals")
    radius: float
    open: Bounds  # the limits that are not yet rows of the program


class Stage(Record):
    """One macro step. The stage after the last holds the final state."""

    seed: Path  # the trajectory being improved
    aim: Path  # what a rollout steers towards, and Newton's first guess
    trial: Path  # that rollout
    gain: Floats = floats("n_x", "n_stacked")
    goal: Floats = floats(3, "n_q")  # the position, velocity and acceleration asked for
    reference: Floats = floats("n_y")
    limits: Bounds
    linear: Linearisation
    sensitivity: Sensitivity
    tube: Section
    convex: Convex
    kept: Kept
    program: Program


class Cost(Record):
    """The weights, and the scales by which limits are weighed against them."""

    weight: Floats = floats("n_y", "n_y")
    program_weight: Floats = floats("n_program", "n_program")
    scale: float
    unit: Floats = floats("n_signals")  # a typical size of each signal
    importance: Floats = floats("n_signals")  # the weight of each signal's violation
    is_input_limit: Floats = floats("n_signals")


class Search(Record):
    """The state of the iteration."""

    seeded: bool
    examined: bool
    bounded: bool
    damped: bool
    certified: bool
    tube_valid: bool
    tube_level: float
    step_tolerance: float
    step_box: Floats = floats("n_curved")
    box_scale: float
    inflation: float
    boldness: float
    most_boldness: float
    caution: float
    penalty: float
    solver_steps: int
    solver_limit: int
    bound: float
    scale: float
    decrease: float
    attainable: float
    step_slope: float
    step_square: float
    place_step: Floats = floats("n_sliding")


class Clock(Record):
    """The seconds that the last step spent in each ``Phase``."""

    running: bool
    last: float
    seconds: Floats = floats(len(Phase))


class Workspace(Record):
    """All of the memory."""

    horizon: int
    measured: Floats = floats("n_x")  # (q, v)
    start: Floats = floats("n_x")  # (q, p)
    model: Model
    inputs: InputLimits
    channels: Channels
    cost: Cost
    terminal: Terminal
    balance: Balance
    rest: Rest
    observer: Observer
    search: Search
    seed: Verdict
    trial: Verdict
    kept_end: KeptEnd
    clock: Clock
    scratch: Scratch
    stages: Stage = array(Stage, "n_stages")
