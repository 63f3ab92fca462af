# Roll the ball from near one end of a 1 m beam to near the other, tipping by at most 0.15 rad.
/**:
  ros__parameters:
    system: ball_beam.py:system
    micro_dt: 0.02
    horizon: 60
    state_weights: [50.0, 1.0, 2.0, 0.1]
    input_weights: [1.0]
    state_min: [-0.5, -0.15, -.inf, -2.0]
    state_max: [0.5, 0.15, .inf, 2.0]
    input_min: [-0.8]
    input_max: [0.8]
    target: [0.35, 0.0]
    initial_state: [-0.4, 0.0, 0.0, 0.0]
    duration: 5.0
