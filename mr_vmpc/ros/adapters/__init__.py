"""Nodes between the controller's topics and an autopilot. None of them arms or changes a mode."""
