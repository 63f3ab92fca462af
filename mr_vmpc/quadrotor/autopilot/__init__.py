"""What the autopilot adapters share, with no ROS in it: frames, units and the safety rules."""
