# PX4's simulated quadrotor as RotorPy has it. The drag is its quadratic drag at 1 m/s.
/**:
  ros__parameters:
    system: quadrotor
    mass: 1.0
    inertia: [0.025, 0.025, 0.03]
    rotor_positions: [0.17, -0.17, -0.17, 0.17, 0.17, 0.17, -0.17, -0.17]
    rotor_moments: [-0.02, -0.02, 0.02, 0.02]
    rotor_thrust_max: 5.0
    motor_lag: 0.05
    drag: [0.01, 0.01]
    plant: rotorpy
    plant_vehicle: px4_sihsim_quadx
    target: [2.0, 1.0, 2.0, 0.0, 0.0, 1.57]
    initial_state: [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
