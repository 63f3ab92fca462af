"""Every constant that steers the search, each with its reason. None can make a plan certified.

A *unit* of a signal is how far it strays on the regulator's largest level set within the limits.
"""

# The stop's length, in macro steps.
BRAKING_ROOM = 1.25  # times speed over braking, for the back-off and for the stages at rest
TUBE_STOP = 1.22  # times as long for a vehicle that leans, since a tube takes much of its room
LONGEST_STOP = 4  # horizons, or 100 stages if that is more: past this a step costs too much

# How far ahead a distant target is put.
REACH_ROOM = 1.5  # times the distance at which the regulator would just cruise at the speed limit
LEAST_REACH = 5.0  # which is also the reach where no speed is limited
KEPT_WHOLE = 0.2  # of the reach: scaling such errors too would let a level cruise lose its height

# The stop's cost.
HOLDING_COST = 3.0  # its inputs are held if no state then costs the regulator this many times more
STOP_SPEED_WEIGHT = 1e-2  # of the weight on velocities; any more, and it brakes at its limits
STOP_WEIGHT = 1e-3  # of the stage weight: enough to make the stop unique, too little to pull
RESTING_SHARE = 0.1  # of the stop, and at least two stages, in which all velocities must vanish
UNREST_WEIGHT = 1e3  # of the regulator's cost to go; the plan then ends within 1e-3 units of rest
MOST_STIFFENING = 1e2  # of that weight, which follows the cost, since a far target pulls harder
# Past its limits, the way back comes first. A stiff end spoils a seed's rollouts there, and in an
# upset the haste to come to rest would outweigh the limits themselves.
PAST_A_LIMIT, UPSET = 1.0, 30.0  # units of violation, at which the stiffening falls to 1, then to:
LEAST_STIFFENING = 1e-3

# How far inside the limits the program aims, in units. A rollout strays from the linear model by
# more the further it goes, and a band that narrows as the plan shifts leaves the next step room.
FIRST_BACK_OFF, LAST_BACK_OFF = 5e-4, 0.02  # on states, from the first stage to the last tracked
STOP_BACK_OFF = 0.05  # on every limit in the stop, where it costs no tracking
TUBE_BACK_OFF = 0.03  # of the tube's width, which changes with the step
INPUT_SPARE = 0.02  # under a tube, by the horizon's end: a step may widen a slight one many times
GAP_BACK_OFF = 1.2  # times the gap to the continuous plant, which changes with the step too
GAP_SHARE = 0.5  # of the horizon, over which it is found: twice what a seed has to recover in
GAP_NEAR = 0.15  # units from a limit, within which a stage's gap is worth finding
SET_BACK_OFF = 1e-3  # of a designed terminal set's level
NOISE_BACK_OFF = 3.0  # standard deviations of the error of one step's prediction
NOISE_GROWTH = 1.0  # as much again by the horizon's end, so that a braking plan has some in reserve
ROUGH_BACK_OFF = 1.0  # of the greatest such deviation: a rough plant will surprise in any signal
NOISE_MEMORY = 0.05  # the share of that variance which each step renews
LARGEST_SURPRISE = 0.3  # units; a larger one is a jump, and says nothing of the noise
RECOVERY_SHARE = 0.25  # of the horizon, by which a seed must be back out of the band
LEAST_ROOM = 0.02  # of the band, which even the first stage is asked to keep

# The program.
PENALTY = 50.0  # on a unit of violation, relative to the cost, so that no cost buys a violation
INPUT_IMPORTANCE = 100.0  # a limit on inputs gives way only after every limit on states
AT_STAKE = 2e-3  # the share of the cost that the solver works for, however small the step
NEGLIGIBLE = 1e-3  # times step_tolerance: the share of the cost that is not worth a step
SOLVER_STEPS = 50  # in one solve; a correction is another
QUICK_STEPS = 16  # in a step of one iteration with no tube, where they are most of its time
QUICK_TOLERANCE = 0.01  # a smaller step_tolerance asks for more than those can give
# From a certified seed it can stop sooner, since the next step carries on.
QUICK_WORK = 380_000  # steps x stages x n_y^2, which is about 2 ms
FEW_STEPS = 4  # at least, or no row that comes late would ever be met
TUBE_PATIENCE = 2  # times as many under a tube, which refuses a solution that is far from done
LAST_STEPS, LAST_HASTY_STEPS = 2, 1  # of either number, in which no more rows are taken in
HASTY_SHARE = 0.9  # of the way to a limit that a solution which was cut short would pass
TRACKING_TETHER = 0.1  # of the stop's: the solver's tether must not hold the tracking back
FEEDBACK_AGE = 5  # iterations for which gains are only shifted, while all goes well
COASTS = 9  # steps in a row that may leave the stop out, while its gains grow stale
UNFELT = 1e-3  # the share of the tracking cost that the stop's limits may add meanwhile
COASTING_BACK_OFF = 0.5  # of the back-off, which a stop that has met its limits must keep
COASTING_PAUSE = 5  # steps made in full after one of those has failed, since that wastes time

# The step.
SHARES = (1.0, 0.6, 0.3, 0.1, 0.03, 0.005)  # of the step, tried in turn
SHORTFALL = 0.75  # of the change that the program promised, which a rollout may fail to deliver
NEW_MOVE = 2.0  # times the last step's objective: the target has jumped
SHORT_STEPS = 3  # after a rationed tube is refused, since the next whole step's is apt to be too
HOPELESS = 0.01  # units past its margins and the seed's: such a trial is not worth a rationed tube
LEAST_DAMPING, MOST_DAMPING = 1.0, 1e3  # times the stop's weight, on a step's change of the stop
MORE_DAMPING, LESS_DAMPING = 8.0, 0.5  # after a step that was shortened, and one that was not
COSTLY_STOP = 0.1  # of the regulator's cost from the horizon's end: such a stop is the wrong one
LOST = 0.1  # units past its limits on average, or ten times that from rest: a seed that has rivals
ADRIFT = 0.4  # the same for one within its limits, which a rival would spoil for the sake of rest
PRESUMED = 0.01  # in the same measure: a seed within its limits and this near rest is apt to pass
LARGEST_CORRECTION = 0.1  # units; a larger error is a rollout gone astray, and not of second order
TIMID_SHARE = 0.02  # of the cost's pull that is then kept, so that the step is mostly the repair
HELD_BACK = 0.1  # limits hold a plan back if they add this share to its cost
UNNOTICED = 1e-3  # of the cost of a unit's error, below which they do not
FENCE_BLAME = 100.0  # a fence is named before the limits that are met in braking for it

# Steering within a certified policy.
PLAY = 4.0  # standard deviations of the changes that steps wish for: each input has its own chance
LEAST_PLAY, MOST_PLAY = 2e-3, 0.5  # units; with none there would be no wishes to learn from
LESS_PLAY = 0.5  # times as much after a tube is refused, since tracking comes before time

# A tube that takes most of the room.
SHYER, BOLDER = 0.8, 1.02  # times the room that plans use, after a refusal and a whole step
MOST_CAUTION = 0.8  # of the room that the tube leaves; the rest is needed to move at all
CAUTIOUS_UNITS = 4.0  # a limit that is farther off is drawn in as if it were this far
CAUTIOUS_WIDTHS = 3.0  # nor by more than this many of the tube's, so that a slight one costs little
FULLEST_MARGIN = 0.75  # of the room at rest, while nothing is certified: the plan must still steer
WIDEST_MARGIN = 2.0  # times the tube at rest, then: a wider one has run away, and is no guide
STEEPEST_FRAME = 0.7  # from upright, in any entry: a steeper one may have no good inverse

# Solids.
PLANE_REACH = 0.5  # of the reach to a target: a step seldom moves a stage farther than this
RUN_INTO = 0.5  # of the vehicle's radius: a seed that comes nearer to one needs a way of escape
TOO_LATE = 0.45  # horizons: a solid that is run into sooner is braked for, and not swerved round
WIDEST_STOP = 1.12  # times the tube at rest: a plan that leaves more than that must change instead
MENDINGS = 6  # the most steps that an offer is given, in which tracking is not improved
MENDING_STEPS = 10  # of the solver, in each of those: an offer that needs many more seldom holds
# Of a limit's back-off, with no tube. A position's surprise is the difference of two errors of
# measurement, and only the newer can put it inside a solid.
SOLID_BACK_OFF = 0.7
ESCAPE_LEAD = 0.2  # horizons added to the time to each stage, so that the first do not decide it

# The stop's set.
REST_STEPS = 6  # of Newton's method towards the nearest resting point
SMALLEST_STOP = 1e-6  # units: far above the drift that rounding leaves, far below any limit
SET_ROOM = 1.03  # the set is this much larger than what it must hold, for the errors of finding it
