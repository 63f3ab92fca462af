# Example 2 of the paper, as printed, with five micro steps. Its bounds are read as two-sided.
# The state is (centre, stretch) and their rates. Each pair of rows is the paper's E.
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
    terminal_design: largest_volume
    terminal_rho: 1000.0
    terminal_movable: false
    terminal_box_rows: [
      0.70710678, -0.70710678, 0.0, 0.0, 0.0, 0.0,
      0.70710678, 0.70710678, 0.0, 0.0, 0.0, 0.0]
    terminal_box: [0.8, 0.8]
    step_fraction: 0.05
    initial_state: [1.0, 0.02, 1.0, 1.0]
    duration: 3.0
