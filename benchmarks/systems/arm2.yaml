# Swing the arm up through 2.6 rad, against the limits on its joints' speeds.
/**:
  ros__parameters:
    system: arm2.py:system
    micro_dt: 0.02
    horizon: 50
    state_weights: [100.0, 100.0, 1.0, 1.0]
    input_weights: [0.01, 0.04]
    state_min: [-3.0, -2.6, -2.0, -3.0]
    state_max: [3.0, 2.6, 2.0, 3.0]
    input_min: [-40.0, -15.0]
    input_max: [40.0, 15.0]
    target: [1.2, -1.0]
    initial_state: [-1.4, 1.5, 0.0, 0.0]
    duration: 4.0
