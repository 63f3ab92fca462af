# The FPU pair under an unknown force, with a limit on the centre's speed that runs press on.
/**:
  ros__parameters:
    system: fpu
    micro_dt: 0.01
    micro_steps: 5
    horizon: 20
    state_weights: [1.0, 0.01, 0.01, 0.01]
    input_weights: [0.01, 0.01]
    input_min: [-20.0, -20.0]
    input_max: [20.0, 20.0]
    state_min: [-.inf, -.inf, -1.0, -.inf]
    state_max: [.inf, .inf, 1.0, .inf]
    disturbance_bound: [0.25, 0.25]
    initial_state: [0.8, 0.0, 0.0, 0.0]
    initial_spread: [0.2, 0.02, 0.5, 1.0]
    duration: 2.0
