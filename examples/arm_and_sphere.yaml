/**:
  ros__parameters:
    system: arm_and_sphere.py:system
    model: {x: 0.68, y: 0.0, z: 0.0, radius: 0.15}
    micro_dt: 0.02
    horizon: 40
    state_weights: [100.0, 100.0, 100.0, 2.0, 2.0, 2.0]
    input_weights: [0.02, 0.02, 0.02]
    state_min: [-.inf, -.inf, -.inf, -2.5, -2.5, -2.5]
    state_max: [.inf, .inf, .inf, 2.5, 2.5, 2.5]
    input_min: [-15.0, -30.0, -15.0]
    input_max: [15.0, 30.0, 15.0]
    target: [0.9, 0.5, -0.9]
    initial_state: [-0.9, 0.5, -0.9, 0.0, 0.0, 0.0]
    duration: 4.0
