# The 3-D quadrotor. Copy this file and put in your vehicle's data: limits and weights follow.
# The state is (x, y, z, tilt_x, tilt_y, yaw) and their rates, with z up.
/**:
  ros__parameters:
    system: quadrotor
    mass: 1.5                          # kg
    inertia: [0.02, 0.022, 0.036]      # kg m^2, about forward, left and up
    rotor_positions: [0.16, -0.16, -0.16, 0.16, 0.16, 0.16, -0.16, -0.16]  # m, forward and left
    rotor_moments: [-0.016, -0.016, 0.016, 0.016]  # N m per N, positive for a clockwise rotor
    rotor_thrust_min: 0.2              # N, one rotor
    rotor_thrust_max: 9.0
    motor_lag: 0.04                    # s
    drag: [0.3, 0.3]                   # N per m/s, horizontal and vertical
    max_tilt: 0.6                      # rad
    max_speed: 5.0                     # m/s
    max_climb_rate: 2.0
    target: [2.0, 1.0, 2.0, 0.0, 0.0, 1.57]
    initial_state: [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
    duration: 6.0
