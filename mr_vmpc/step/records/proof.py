"""The certificate's records: a tube, a stop, the solids, and what is kept of a proof."""

from mr_vmpc.codegen.records import Floats, Record, array, floats
from mr_vmpc.step.layout import LANES
from mr_vmpc.step.records.problem import (
    Bounds,
    Drive,
    Gap,
    Linearisation,
    Passage,
    Path,
    Sensitivity,
)

MOST_SPELLS = 64  # enough for the longest walk; any more would join the last


class Section(Record):
    """One macro step of a tube about a path."""

    gain: Floats = floats("n_x", "n_stacked")
    lean: Floats = floats("n_frame", "n_frame")  # its frame less 1: see ``certificate.frame``
    play: Floats = floats("n_stacked")  # how far the input may be from the gain's, as one likes
    force_play: Floats = floats("n_q")  # and the estimate from that of the proof
    width: Floats = floats("micro_steps", "n_signals")  # how far each signal can stray
    doubt: Floats = floats("n_x")  # how far the state given at its start can be from the true one


class Zonotope(Record):
    """A set of errors. See ``certificate.zonotope``."""

    count: int
    steps: int  # by which they have been moved on
    bundles: Floats = floats("n_bundles", LANES, "n_x")  # a row for each segment
    chain: Floats = array(int, "n_segments")
    loss: Floats = floats("n_segments")  # about what merging each would lose
    before: Floats = array(int, "n_segments")  # working space: the last segment of the same chain,
    newest: Floats = array(int, "n_x")  # and of each chain so far


class Basis(Record):
    """The directions, as rows, along which a step's new errors are boxed."""

    vectors: Floats = floats("n_x", "n_x")
    inverse: Floats = floats("n_x", "n_x")


class Parting(Record):
    """What a tube adds for a macro step's gap to the continuous model. All are sizes."""

    beyond: Floats = floats("micro_steps", "n_signals")  # the gap of each signal
    drift: Floats = floats("n_x")  # and that of the next state
    slip: Floats = floats("n_x")  # how far the continuous motion may end from the next step's start
    followed: bool  # whether there are ``passages``
    passages: Passage = array(Passage, "n_passages")


class Loop(Record):
    """One macro step under its feedback. All after the basis are sizes, never negative."""

    closed: Floats = floats("n_x", "n_x")  # (A + B K)'
    gain: Floats = floats("n_x", "n_stacked")
    drive: Drive
    slopes: Floats = floats("micro_steps", "n_x", "n_signals")  # of the signals: for a stop only
    basis: Basis
    force_play: Floats = floats("n_q")
    correction: Floats = floats("n_stacked")  # the most that may be added to the gain's input
    direct: Floats = floats("micro_steps", "n_signals")  # how far the fixed bounds move each
    lengths: Floats = floats("n_x")  # along the basis, from the fixed bounds on the inputs
    by_error: Floats = floats("n_x", "n_x")  # from each error of the given state
    by_channel: Floats = floats("n_channels", "n_x")  # from each channel, over all micro steps
    sensed: Floats = floats("n_x")  # the box that ``Disturbance.sensed`` gives in the state


class Walk(Record):
    """Each vector of the basis, moved on at rest in strides. See ``certificate.responses``."""

    steps: int
    stride: int
    leap: Floats = floats("n_x", "n_x")  # the closed loop over a stride, transposed
    vectors: Floats = floats("n_x", "n_x")  # those of the basis, after the steps
    gathered: Floats = floats("n_x")  # about what a typical response of the state has summed to
    bows: Floats = floats("n_x", "n_x")  # of each vector, summed over the steps
    greatest_bow: Floats = floats("n_x", "n_x")


class Responses(Record):
    """The sizes of each signal's response to each vector of the basis, over a whole walk."""

    walk: Walk
    sums: Floats = floats("micro_steps", "n_x", "n_signals")
    peaks: Floats = floats("micro_steps", "n_x", "n_signals")


class Spell(Record):
    """Some steps in a row at rest, and the most that a plan's errors and the base move a signal."""

    steps: int
    width: Floats = floats("micro_steps", "n_signals")


class Passing(Record):
    """The time in which a plan's errors die away. See ``certificate.passing``."""

    count: int  # of the spells
    spells: Spell = array(Spell, MOST_SPELLS)
    base: Floats = floats("n_x")  # lengths that every step is taken to add
    most: Floats = floats("n_x")  # and the most that any has
    beyond: Floats = floats("n_x")  # the sum over the steps of the second less the first
    carried: Floats = floats("micro_steps", "n_signals")  # what the plan's errors measure
    latest: Floats = floats("micro_steps", "n_signals")  # and the response to ``base``
    summed: Floats = floats("micro_steps", "n_signals")  # that, over the steps


class Lasting(Record):
    """A tube at rest. See ``certificate.forever``."""

    found: bool  # whether ``steady`` is
    returned: Floats = floats("n_x", "n_x")  # N
    whole: Responses  # over L steps
    passing: Passing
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
    parting: Parting  # of ``rest``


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
