"""Other solvers, each given the same problem, with the interface of ``harness.loop.Ours``."""
