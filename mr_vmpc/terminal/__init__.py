"""The offline design of the terminal gain, set and weight."""
