"""The layout that this process compiles for, as constants."""

import json
import os

from mr_vmpc.codegen.span import Span, spans
from mr_vmpc.step import layout

LAYOUT = layout.Layout(**json.loads(os.environ["MR_VMPC_LAYOUT"]))
N_Q, N_X, N_U, P = LAYOUT.n_q, LAYOUT.n_x, LAYOUT.n_u, LAYOUT.micro_steps
N_CHANNELS, N_SIGNALS, N_ROWS = LAYOUT.n_channels, LAYOUT.n_signals, LAYOUT.n_rows
N_Y, MOST_SEGMENTS = LAYOUT.n_y, layout.MOST_IN_CHAIN * LAYOUT.n_x
HAS_SLOW, HAS_GENERAL = LAYOUT.n_slow > 0, LAYOUT.n_general > 0

# Within a state, within s = (q, v, z, u) and an acceleration, and within y = (x, U).
POSITION, RATE, FIRST_ORDER, S_INPUT, ACCELERATION = spans(N_Q, N_Q, LAYOUT.n_z, N_U, N_Q)
S = Span(0, S_INPUT.stop)
X, U = spans(N_X, LAYOUT.n_stacked)

# Within the signals, which begin with the causes. A micro step hands CARRY to the next.
BALANCE, STATE, SLOW, INPUT, UNKNOWN, GENERAL, BEFORE, NONLINEAR, CURVED = LAYOUT.signals.values()
CARRY = Span(0, STATE.stop)
NODE_VELOCITY = Span(UNKNOWN.start, UNKNOWN.start + N_Q)

# What a macro step depends on: y, the slow velocities until they answer to it, and the rest.
Y, SLOW_VELOCITY, PUSHES, NUDGES = spans(U.stop, SLOW.size, LAYOUT.n_effects, LAYOUT.n_nudges)
Y_AND_SLOW = Span(0, SLOW_VELOCITY.stop)
EVERY_SLOW, WIDE = Span(0, SLOW.size), Span(0, LAYOUT.n_wide)

# The columns of the search's slopes, and the same parts of them in a held stage: see ``qp.slopes``.
COLUMNS = Span(0, LAYOUT.n_columns)
HELD_Y, HELD_SLOW = spans(N_X + N_U, SLOW.size)
HELD_U = Span(N_X, HELD_Y.stop)

CURVED_CHANNELS = Span(LAYOUT.n_straight, N_CHANNELS)
HAS_FRAME, FRAME = LAYOUT.n_framed > 0, Span(0, LAYOUT.n_frame)
FRAMED = Span(CURVED_CHANNELS.start, CURVED_CHANNELS.start + LAYOUT.n_framed)

# The position that keeps clear of solids, within a state and within the signals.
HAS_SCENE, SPACE = LAYOUT.place >= 0, Span(0, 3)
AT = Span(LAYOUT.place, LAYOUT.place + 3)
PLACE = Span(STATE.start + AT.start, STATE.start + AT.stop)

# The nonlinear limits by themselves.
HAS_NONLINEAR, HAS_BEFORE, LIMITS = NONLINEAR.size > 0, BEFORE.size > 0, Span(0, NONLINEAR.size)

# Whole ranges, which give scratch space its size.
MICRO, PAIR, MOTION = Span(0, P), Span(0, 2), Span(0, ACCELERATION.stop)
SIGNALS = Span(0, N_SIGNALS)
CHANNELS, EFFECTS = Span(0, N_CHANNELS), Span(0, LAYOUT.n_effects)
UPWARD, DOWNWARD = spans(N_CHANNELS, N_CHANNELS)
SIDES = Span(0, DOWNWARD.stop)
INPUT_ROWS, BUNDLED = Span(0, LAYOUT.n_input_rows), Span(0, layout.LANES)
LOWER_SIDE, BOTH_SIDES = Span(N_SIGNALS, 2 * N_SIGNALS), Span(0, 2 * N_SIGNALS)
EACH_INPUT = Span(0, P * N_U)  # of each micro step in turn
EVERY_INPUT, GOAL, BEZIER = Span(0, U.size), Span(0, 3), Span(0, 4)
GENERAL_ROWS = Span(GENERAL.start, GENERAL.start + INPUT_ROWS.size)  # with none, any one signal

# Within a row of the result: one micro node.
OUT_STATE, OUT_TUBE, OUT_INPUT = spans(N_X, N_X, N_U)
# The row after the last node's holds the estimate, and then these.
OUT_COST, OUT_ACCEPTANCE, OUT_OBSTACLE, OUT_IN_STOP = range(N_Q, N_Q + 4)
