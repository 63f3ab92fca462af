"""The ROS 2 nodes and their message conversion. Nothing outside this package imports ROS."""
