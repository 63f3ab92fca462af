# Swing the pole up from hanging, on a 2 m track.
/**:
  ros__parameters:
    system: cartpole_swingup.py:system
    micro_dt: 0.04
    horizon: 75
    state_weights: [4.0, 10.0, 0.5, 0.2]
    input_weights: [0.02]
    state_min: [-1.0, -.inf, -.inf, -.inf]
    state_max: [1.0, .inf, .inf, .inf]
    input_min: [-15.0]
    input_max: [15.0]
    initial_state: [0.0, 3.141592653589793, 0.0, 0.0]
    duration: 8.0
