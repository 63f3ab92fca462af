"""The paper as printed: its two algorithms, and the reproduction of its results."""
