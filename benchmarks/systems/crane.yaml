# Carry the load 10 m and lift it 5 m, with at most 0.1 rad of swing.
/**:
  ros__parameters:
    system: crane.py:system
    micro_dt: 0.1
    horizon: 80
    state_weights: [1.0, 1.0, 100.0, 1.0, 1.0, 100.0]
    input_weights: [1.0e-6, 1.0e-6]
    state_min: [-1.0, 1.0, -0.1, -1.0, -0.5, -.inf]
    state_max: [20.0, 10.0, 0.1, 1.0, 0.5, .inf]
    input_min: [-2000.0, 0.0]
    input_max: [2000.0, 8000.0]
    target: [10.0, 3.0, 0.0]
    initial_state: [0.0, 8.0, 0.0, 0.0, 0.0, 0.0]
    duration: 30.0
