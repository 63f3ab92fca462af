/**:
  ros__parameters:
    system: lagging_torque.py:system
    model: {payload: 0.0}
    micro_dt: 0.01
    horizon: 50
    state_weights: [100.0, 1.0]
    first_order_weights: [0.1]
    input_weights: [0.1]
    state_min: [-.inf, -10.0]
    state_max: [.inf, 10.0]
    first_order_min: [-3.0]
    first_order_max: [3.0]
    input_min: [-6.0]
    input_max: [6.0]
    limit_margin: 0.02
    target: [1.0]
    initial_state: [0.0, 0.0]
    duration: 3.0
