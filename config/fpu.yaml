# The problem of the paper's Example 2, with a free stop in place of its terminal set.
# The state is (centre, stretch) and their rates. The limits are on each of the two masses.
/**:
  ros__parameters:
    system: fpu
    micro_dt: 0.01
    micro_steps: 5
    horizon: 12
    state_weights: [0.01, 0.01, 0.01, 0.01]
    input_weights: [0.01, 0.01]
    constraint_state: [
      0.70710678, -0.70710678, 0.0, 0.0,
      0.70710678, 0.70710678, 0.0, 0.0,
      0.0, 0.0, 0.70710678, -0.70710678,
      0.0, 0.0, 0.70710678, 0.70710678,
      0.0, 0.0, 0.0, 0.0,
      0.0, 0.0, 0.0, 0.0]
    constraint_input: [
      0.0, 0.0,
      0.0, 0.0,
      0.0, 0.0,
      0.0, 0.0,
      0.70710678, -0.70710678,
      0.70710678, 0.70710678]
    constraint_min: [-10.0, -10.0, -10.0, -10.0, -20.0, -20.0]
    constraint_max: [10.0, 10.0, 10.0, 10.0, 20.0, 20.0]
    initial_state: [1.0, 0.02, 1.0, 1.0]
    duration: 3.0
