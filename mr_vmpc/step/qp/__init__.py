"""The quadratic program of one iteration, and its solver. Nothing here is trusted."""
