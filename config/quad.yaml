# The planar quadrotor. Position and thrust are slow; angle and moment are fast.
# The state is (y, z, angle) and their rates. Inputs are accelerations beyond hover.
/**:
  ros__parameters:
    system: planar_quadrotor
    micro_dt: 0.01
    micro_steps: 5
    horizon: 30
    state_weights: [2.0, 2.0, 1.0, 0.5, 0.5, 0.05]
    input_weights: [0.02, 0.002]
    input_min: [-9.0, -30.0]
    input_max: [10.0, 30.0]
    initial_state: [0.0, -1.0, -1.0, 0.0, 0.0, 0.0]
    duration: 6.0
