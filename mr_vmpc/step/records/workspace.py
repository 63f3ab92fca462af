"""All of the memory, stage by stage."""

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.step.records.kinds import Phase
from mr_vmpc.step.records.problem import (
    Balance,
    Bounds,
    Continuous,
    Disturbance,
    InputLimits,
    Model,
    Path,
    Rest,
    Scratch,
    Terminal,
)
from mr_vmpc.step.records.proof import Kept, Parting, Proof, Scene, Section, Stop, Sweep
from mr_vmpc.step.records.search import (
    Cost,
    Merit,
    Observer,
    Program,
    Search,
    Slopes,
    Solver,
    StopDesign,
)

EASED_STAGES = 5  # the first, which can hardly be changed any more, give up some ``limit_margin``


class Clock(Record):
    """The seconds that the last step spent in each ``Phase``."""

    running: bool
    last: float
    seconds: Floats = floats(len(Phase))


class Watch(Record):
    """What the monitor gives and is told. See ``step.watch``, and ``StartError`` for the names."""

    cells: int  # in a micro step
    mass_varies: bool
    bound: Floats = floats("n_x")  # of the disturbance, as a rate of x
    later: Floats = floats(2, "n_x")
    corrected: Floats = floats("n_x")
    wander: Floats = floats("n_x", "n_x")
    state: Floats = floats("n_x")  # the new (q, v, z)
    is_finite: bool  # whether the rest are
    residual: Floats = floats("n_x")
    within: Floats = floats("n_x")  # what the bounds allow of it, within a sum
    first: Floats = floats("n_x")  # and at a sum's start
    last_error: Floats = floats("n_x")  # and once more at its end
    # By side: how far it is past ``within`` and past ``first``, and then its leverage, which is
    # what a unit more of each coordinate's own bound would allow.
    step: Floats = floats(3, 2, "n_x")
    sums: Floats = floats(2, "n_x")  # by side, the one that is furthest past what is allowed
    leverage: Floats = floats(2, "n_x")  # of those sums
    is_breached: bool  # whether one is past ``last_error``


class Correction(Record):
    """Feedback at the micro rate. No other operation touches it, so it can run during a step."""

    gain: Floats = floats("n_x", "n_u")
    limit: Floats = floats("n_u")
    error: Floats = floats("n_x")
    wanted: Floats = floats("n_u")  # the planned input, and then the corrected one
    clipped: Floats = floats("n_u")  # that, within the limits on inputs


class Stage(Record):
    """One macro step. The stage after the last holds the final state."""

    part: int  # a ``Part``
    back_off: Floats = floats("n_signals")  # how far inside its limits the search aims
    spare: Floats = floats("n_signals")  # the least margin of an input under a tube
    for_noise: float  # and how many standard deviations of each signal's surprise further
    for_roughness: Floats = floats("n_signals")  # and how far for the greatest of those, in units
    recovery: float  # the share of a seed's intrusion into that band that a step takes back
    goal: Floats = floats(3, "n_q")  # the position, velocity and acceleration asked for
    reference: Floats = floats("n_y")
    reference_rate: Floats = floats("n_q")
    seed: Path  # the trajectory being improved
    aim: Floats = floats("n_y")  # what a rollout steers towards
    gain: Floats = floats("n_x", "n_stacked")  # with which it steers
    feedback: Floats = floats("n_x", "n_stacked")  # the seed's own gain, for the next shift
    former: Path  # the seed and that gain, while a step is tried that may spoil them
    former_gain: Floats = floats("n_x", "n_stacked")
    margin: Floats = floats("micro_steps", "n_signals")  # the tube's width, as last found
    trial: Path  # that rollout. Whoever aims leaves Newton's first guess in it
    parting: Parting  # the trial's, from the certificate's rollout, if there is a tube
    tube: Section  # the trial's
    linear: Slopes
    kept: Kept
    sweep: Sweep
    program: Program


class Workspace(Record):
    """All of the memory."""

    horizon: int  # the tracking stages
    length: int  # those, and the stop's
    old_gains: int  # the last stages, whose ``feedback`` is still that of the certified policy
    measured: Floats = floats("n_x")  # (q, v, z)
    start: Floats = floats("n_x")  # (q, p, z)
    model: Model
    biased: Model  # see ``dynamics.bias``
    limits: Bounds = array(Bounds, EASED_STAGES + 2)  # see ``limits_of``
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
    watch: Watch
    correction: Correction
    leaning: Floats = floats("n_q", "n_q")  # a goal's lean for each acceleration, over a macro step
    scratch: Scratch
    scene: Scene
    stages: Stage = array(Stage, "n_stages")
