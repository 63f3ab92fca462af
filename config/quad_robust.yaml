# The planar quadrotor under an unknown acceleration of up to 0.25 on each coordinate.
# The target lies beyond the limit on y, so that a run presses on the speed limit, then on that one.
/**:
  ros__parameters:
    system: planar_quadrotor
    micro_dt: 0.01
    micro_steps: 5
    horizon: 30
    max_iterations: 2
    first_iterations: 30
    state_weights: [2.0, 2.0, 1.0, 0.5, 0.5, 0.05]
    input_weights: [0.02, 0.002]
    input_min: [-9.0, -30.0]
    input_max: [10.0, 30.0]
    state_min: [-.inf, -3.0, -0.6, -2.0, -2.0, -.inf]
    state_max: [3.0, .inf, 0.6, 2.0, 2.0, .inf]
    disturbance_bound: [0.25, 0.25, 0.25]
    target: [3.5, 0.0, 0.0]
    target_reach: 3.0
    initial_state: [-1.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    initial_spread: [1.0, 1.0, 0.2, 0.5, 0.5, 0.5]
    duration: 4.0
