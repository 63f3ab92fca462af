"""Multirotors on MuJoCo, as an autopilot presents them, and the pilots that fly them."""
