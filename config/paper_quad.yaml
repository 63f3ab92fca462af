# Example 1 of the paper, as printed. The state is (y, z, angle) and their rates.
/**:
  ros__parameters:
    system: planar_quadrotor
    micro_dt: 0.05
    micro_steps: 1
    horizon: 21
    state_weights: [0.1, 0.1, 10.0, 1.0, 1.0, 1.0]
    input_weights: [0.0001, 0.001]
    input_min: [-10.0, -10.0]
    input_max: [10.0, 10.0]
    terminal_design: largest_volume
    terminal_rho: 10.0
    terminal_box: [.inf, .inf, 0.3, .inf, .inf, 1.0, 2.5, 5.0]
    terminal_movable: false
    initial_state: [0.0, -1.0, -1.0, 0.0, 0.0, 0.0]
    duration: 10.0
