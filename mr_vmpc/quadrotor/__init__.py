"""The 3-D quadrotor: its model, limits and tuning, its rotors, and the autopilots behind it."""
