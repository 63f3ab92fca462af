"""The controller and the logic around it. It is handed the time and never reads a clock."""
