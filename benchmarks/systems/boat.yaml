# Come alongside a quay at y = 0 from 12 m away, with a quarter turn, at no more than 1.2 m/s.
/**:
  ros__parameters:
    system: boat.py:system
    micro_dt: 0.2
    horizon: 50
    state_weights: [1.0, 1.0, 3.0, 2.0, 2.0, 2.0]
    input_weights: [1.0e-4, 1.0e-4, 4.0e-4]
    state_min: [-.inf, 0.0, -.inf, -1.2, -1.2, -0.4]
    state_max: [.inf, .inf, .inf, 1.2, 1.2, 0.4]
    input_min: [-60.0, -60.0, -50.0]
    input_max: [120.0, 120.0, 50.0]
    target: [0.0, 0.3, 0.0]
    initial_state: [-10.0, 7.0, -1.5, 0.0, 0.0, 0.0]
    duration: 30.0
