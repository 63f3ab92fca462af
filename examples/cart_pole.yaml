# Catch a leaning pole and bring the cart back a metre, on a 3 m track.
/**:
  ros__parameters:
    system: cart_pole.py:system
    micro_dt: 0.04
    micro_steps: 1
    horizon: 40
    state_weights: [2.0, 5.0, 0.5, 0.2]
    input_weights: [0.05]
    state_min: [-1.5, -.inf, -.inf, -.inf]
    state_max: [1.5, .inf, .inf, .inf]
    input_min: [-10.0]
    input_max: [10.0]
    initial_state: [-1.0, 0.4, 0.0, 0.0]
    duration: 6.0
