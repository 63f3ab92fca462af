"""Stand-ins for autopilots, written from each protocol's rules and flying RotorPy.

They import nothing from mr_vmpc, and convert frames by other means than it does.
"""
