# The AscTec Hummingbird as RotorPy has it. The drag is that of its rotors at hover.
/**:
  ros__parameters:
    system: quadrotor
    mass: 0.5
    inertia: [0.00365, 0.00368, 0.00703]
    rotor_positions: [0.1202, 0.1202, 0.1202, -0.1202, -0.1202, -0.1202, -0.1202, 0.1202]
    rotor_moments: [0.02442, -0.02442, 0.02442, -0.02442]
    rotor_thrust_max: 12.53
    motor_lag: 0.005
    drag: [0.223, 0.435]
    plant: rotorpy
    plant_vehicle: hummingbird
    target: [2.0, 1.0, 2.0, 0.0, 0.0, 1.57]
    initial_state: [0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0]
