# Raise the arm from below the horizontal. The target's twists carry the weight.
/**:
  ros__parameters:
    system: flexible_arm.py:system
    micro_dt: 0.004
    micro_steps: 5
    horizon: 40
    state_weights: [50.0, 20.0, 1.0, 1.0, 2.0, 1.0, 0.01, 0.01]
    input_weights: [0.05, 0.1]
    input_min: [-25.0, -8.0]
    input_max: [25.0, 8.0]
    target: [0.6, 0.8, 0.0641, 0.0033]
    initial_state: [-0.3, 0.2, 0.09, 0.02, 0.0, 0.0, 0.0, 0.0]
    duration: 3.0
