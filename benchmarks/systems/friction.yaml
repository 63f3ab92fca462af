# Turn 3 rad from rest, and stop against the friction.
/**:
  ros__parameters:
    system: friction.py:system
    micro_dt: 0.01
    horizon: 50
    state_weights: [100.0, 0.5]
    input_weights: [1.0]
    state_min: [-.inf, -10.0]
    state_max: [.inf, 10.0]
    input_min: [-1.0]
    input_max: [1.0]
    target: [3.0]
    initial_state: [0.0, 0.0]
    duration: 3.0
