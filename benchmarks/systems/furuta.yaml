# Catch a rod that leans by 0.3 rad, and carry it round by 2.5 rad. A cable stops the arm at 2.
/**:
  ros__parameters:
    system: furuta.py:system
    micro_dt: 0.01
    horizon: 60
    state_weights: [5.0, 20.0, 0.2, 0.2]
    input_weights: [10.0]
    state_min: [-2.0, -.inf, -5.0, -.inf]
    state_max: [2.0, .inf, 5.0, .inf]
    input_min: [-0.4]
    input_max: [0.4]
    target: [1.5, 0.0]
    initial_state: [-1.0, 0.3, 0.0, 0.0]
    duration: 3.0
