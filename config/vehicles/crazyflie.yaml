# The Crazyflie 2 as RotorPy has it. The drag is that of its rotors at hover.
/**:
  ros__parameters:
    system: quadrotor
    mass: 0.03
    inertia: [1.43e-5, 1.43e-5, 2.89e-5]
    rotor_positions: [0.0304, 0.0304, 0.0304, -0.0304, -0.0304, -0.0304, -0.0304, 0.0304]
    rotor_moments: [0.03391, -0.03391, 0.03391, -0.03391]
    rotor_thrust_max: 0.1437
    motor_lag: 0.072
    drag: [0.00733, 0.0054]
    plant: rotorpy
    plant_vehicle: crazyflie
    target: [2.0, 1.0, 2.0, 0.0, 0.0, 1.57]
    initial_state: [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
