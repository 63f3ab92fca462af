# Fly from low on the left to high on the right, with neither cable ever slack.
/**:
  ros__parameters:
    system: cable_robot.py:system
    micro_dt: 0.05
    horizon: 30
    state_weights: [10.0, 10.0, 1.0, 1.0]
    input_weights: [0.01, 0.01]
    state_min: [-2.5, 0.3, -1.5, -1.0]
    state_max: [2.5, 3.2, 1.5, 1.0]
    input_min: [3.0, 3.0]
    input_max: [45.0, 45.0]
    target: [1.8, 2.6]
    initial_state: [-2.0, 0.6, 0.0, 0.0]
    duration: 6.0
