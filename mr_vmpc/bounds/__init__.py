"""Rigorous bounds on the error of linearising the model, from interval arithmetic."""
