# The quadrotor of quadrotor.yaml through trunks and past a wall and a balloon, in a gusting wind.
# The bound on the gusts is declared, so each plan has a tube, which stays clear of every obstacle.
/**:
  ros__parameters:
    system: quadrotor
    mass: 1.5
    inertia: [0.02, 0.022, 0.036]
    rotor_positions: [0.16, -0.16, -0.16, 0.16, 0.16, 0.16, -0.16, -0.16]
    rotor_moments: [-0.016, -0.016, 0.016, 0.016]
    rotor_thrust_min: 0.2
    rotor_thrust_max: 9.0
    motor_lag: 0.04
    drag: [0.3, 0.3]
    max_speed: 4.0
    position_min: [-.inf, -3.5, 0.0]
    position_max: [.inf, 3.5, 4.0]
    vehicle_radius: 0.35
    obstacle_cylinders: [                # x, y, z, radius, height
      3.5, 0.0, 2.0, 0.4, 4.0,
      4.0, 2.4, 2.0, 0.3, 4.0,
      5.0, -3.0, 2.0, 0.3, 4.0,
      11.5, 2.9, 2.0, 0.35, 4.0,
      13.5, -2.8, 2.0, 0.3, 4.0]
    obstacle_boxes: [7.5, -1.5, 2.0, 0.4, 4.0, 4.0, 0.0]  # x, y, z, three lengths, yaw
    obstacle_spheres: [12.0, 1.0, 1.6, 0.8]               # x, y, z, radius
    disturbance_bound: [0.5, 0.5, 0.3, 0.0, 0.0, 0.0]     # m/s^2
    plan_lead: 4                                          # a plan with a tube takes longer
    plant_disturbance: random
    plant_force: [0.3, 0.3, 0.2, 0.0, 0.0, 0.0]
    target: [16.0, 0.0, 1.5, 0.0, 0.0, 0.0]
    initial_state: [0.0, 0.0, 1.5, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    duration: 10.0
