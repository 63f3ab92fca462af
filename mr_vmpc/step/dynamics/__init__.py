"""The model along a trajectory: its rollout, and its linearisation."""
