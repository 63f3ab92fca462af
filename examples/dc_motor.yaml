/**:
  ros__parameters:
    system: dc_motor.py:system
    micro_dt: 0.01
    horizon: 50
    state_weights: [100.0, 1.0]
    first_order_weights: [0.04]
    input_weights: [0.01]
    state_min: [-.inf, -10.0]
    state_max: [.inf, 10.0]
    first_order_min: [-6.0]
    first_order_max: [6.0]
    input_min: [-12.0]
    input_max: [12.0]
    limit_margin: 0.02
    target: [1.0]
    initial_state: [0.0, 0.0]
    duration: 3.0
