"""The records of the search and of its program."""

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.step.records.kinds import Part
from mr_vmpc.step.records.problem import Bounds, Linearisation

MOST_PLANES = 8  # about one stage; they box it in long before they are this many


class Slopes(Record):
    """One macro step to first order, as the search keeps it. See ``qp.slopes``."""

    AB: Floats = floats("n_x", "n_y")
    AB_t: Floats = floats("n_y", "n_x")
    response: Floats = floats("n_slow", "n_columns")  # of the slow velocities to y
    values: Floats = floats("micro_steps", "n_slopes")


class Observer(Record):
    """The disturbance observer."""

    expected: Floats = floats("n_x")
    gain: Floats = floats("n_x", "n_q")  # the force that best explains an error of prediction
    limit: Floats = floats("n_q")
    unsteady: Floats = floats("n_q")  # the mean square of the estimate's steps: see ``search.play``
    steps: int  # how many went into it


class StopDesign(Record):
    """What stops are made from, for the resting point of the last design."""

    ready: bool
    linear: Linearisation
    weight: Floats = floats("n_y", "n_y")  # for which the gains of the stop and the tube are chosen
    is_fixed: bool  # whether they are all this one instead
    fixed: Floats = floats("n_x", "n_stacked")
    framed: Floats = array(int, "n_frame")  # the coordinate of each framed channel
    lift: Floats = floats("n_y")  # the change of a resting point that makes up for the bias
    freedom: Floats = floats("n_y")  # the squared size by which each entry of y may move to rest
    width: Floats = floats("micro_steps", "n_signals")  # of the tube at rest, as last found
    spare: Floats = floats("n_x", "n_x")  # a shape that the closed loop shrinks
    spare_inverse: Floats = floats("n_x", "n_x")


class Merit(Record):
    """How good a trajectory is."""

    cost: float  # of the tracking part: what ``Plan.cost`` reports
    objective: float  # that, and the small cost of the stop
    unrest: float  # the heavy cost of still moving in the last stages
    violation: float  # of the limits and of a designed terminal set, in units
    place: Floats = floats("n_sliding")  # of a designed terminal set
    level: float  # of that set there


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
    is_unclipped: Floats = floats("n_signals")  # 1 for each limit that is not on inputs alone


class Solver(Record):
    """The state of the quadratic program's solver."""

    tolerance: float  # ``step_tolerance``
    floor: float  # a gain that is too small to work for
    worth: float  # what mending a violation is expected to cost, as a share of its penalty
    attainable: float  # the gain with no limits
    steps: int
    budget: int  # of steps, for one solve
    affordable: int  # of them, in the time that a step should take
    is_quick: bool  # whether that time counts here, and they are fewer
    hasty: bool  # whether it is held to them, since its seed is certified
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
    is_due: bool  # whether this step has a seed, and has yet to improve it
    span: int  # the stages that it works on: all, or the tracking ones. See ``search.coasting``
    coasted: int  # the steps since the stop was last in the program
    leant: bool  # whether the stop then met limits
    unfelt: bool  # and whether the tracking part was as good as with none
    pause: int  # the steps that could coast, but must first be made in full
    linearised: int  # a ``Linearised``
    penalty: float  # on a unit of violation
    tube_level: float  # how much of a designed set the end of the tube takes up
    progress: float
    taken: int  # a ``Taken``
    obstacle: int  # the limit that holds the plan back
    in_stop: bool  # whether it does so after the tracking part
    surprise: Floats = floats("n_signals")  # the mean square error of one step's prediction
    foreseen: Floats = floats("n_signals")  # what the last plan had for the first micro step
    surprises: int  # how many went into it
    period: int  # ``proof_period``
    longest_kept: int  # the greatest age at which a policy is followed by choice
    steers: bool  # whether this step's seed is not its plan: see ``search.steering`` and ``ration``
    steered: bool  # and whether the last one's was not
    wish: Floats = floats("n_stacked")  # the change of the certified policy's input that it needs
    wished: Floats = floats("n_stacked")  # the mean square of those: see ``search.play``
    wishes: int
    rationed: bool  # whether this step is: see ``search.ration``
    tubes: int  # that it has tried
    last_objective: float  # of the seed that the last step left
    first_share: int  # of the ``SHARES``, with which the next iteration begins
    short_steps: int  # that are to begin with it
    offered: bool  # whether the seed is an offer: see ``search.offers``
    mendings: int  # that are left for it
    unproved: Floats = floats("n_y")  # how far the estimate has moved the target's y since a proof
    is_position: Floats = floats("n_signals")  # 1 for each row on coordinates alone
    bends: Floats = floats("n_signals")  # 1 for each that is not on where or how fast it travels
    leeway: Floats = floats(2, "n_signals")  # from rest to the upper limits, and to the lower
    caution: float  # see ``search.caution``
    strained: bool  # whether a tube was refused in this iteration, for what the plan did
    smooth: bool  # whether the last step was taken as it was first tried
    presumed: bool  # whether the seed is taken for certified, without having been offered
    feedback_age: int  # the iterations since the seed's gains were found
