# What `mr-vmpc demo` flies: the planar quadrotor of quad.yaml in gusts, with a limit on its climb.
# The bound on the gusts is declared, so each plan has a tube, which stays inside that limit.
/**:
  ros__parameters:
    system: planar_quadrotor
    micro_dt: 0.01
    micro_steps: 5
    horizon: 30
    plan_lead: 2
    state_weights: [2.0, 2.0, 1.0, 0.5, 0.5, 0.05]
    input_weights: [0.02, 0.002]
    input_min: [-9.0, -30.0]
    input_max: [10.0, 30.0]
    state_max: [.inf, .inf, .inf, .inf, 0.8, .inf]
    disturbance_bound: [0.25, 0.25, 0.25]
    plant_disturbance: random
    plant_force: [0.1, 0.25, 0.1]
    initial_state: [0.0, -1.0, -1.0, 0.0, 0.0, 0.0]
    duration: 6.0
