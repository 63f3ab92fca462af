"""What the kernels are asked and what they answer, as numbers."""

from enum import IntEnum

NO_OBSTACLE, THE_END = -1, -2
"""In place of a limit, which is 2 j for the upper one on signal j and 2 j + 1 for the lower."""
FIRST_SOLID = -3
"""Solid k of the scene stands in place of a limit as FIRST_SOLID - k."""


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
    WATCH = 9  # the same as FLOW, and judge the new state: see ``watch``
    LEAN = 10  # add the rates of leaning to the goals
    CORRECT = 11  # apply the law of ``micro_feedback`` to one input, and clip it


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


class Phase(IntEnum):
    """Where the time of a step goes."""

    ROLLOUT = 0
    LINEARISATION = 1
    BOUNDS = 2
    TUBE = 3
    SOLVE = 4
    CERTIFICATE = 5
