# Slew the outer gimbal by 3 rad, without tipping the inner one past 0.3 rad.
/**:
  ros__parameters:
    system: gimbal.py:system
    micro_dt: 0.02
    horizon: 40
    state_weights: [10.0, 1.0, 0.5, 0.05]
    input_weights: [20.0, 0.5]
    state_min: [-.inf, -0.3, -.inf, -3.0]
    state_max: [.inf, 0.3, .inf, 3.0]
    input_min: [-0.03, -2.0]
    input_max: [0.03, 2.0]
    target: [3.0, 0.0]
    initial_state: [0.0, 0.0, 0.0, 0.0]
    duration: 4.0
