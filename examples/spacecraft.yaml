# Slew by a radian at no more than 0.15 rad/s, and leave the array still.
/**:
  ros__parameters:
    system: spacecraft.py:system
    micro_dt: 0.025
    micro_steps: 5
    horizon: 40
    state_weights: [100.0, 10.0, 10.0, 100.0, 10.0, 10.0]
    input_weights: [0.05]
    state_min: [-.inf, -.inf, -.inf, -0.15, -.inf, -.inf]
    state_max: [.inf, .inf, .inf, 0.15, .inf, .inf]
    input_min: [-5.0]
    input_max: [5.0]
    target: [1.0, 0.0, 0.0]
    initial_state: [0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    duration: 20.0
