"""The simulated world: plants, the closed loop without ROS, campaigns, logs and pictures."""
