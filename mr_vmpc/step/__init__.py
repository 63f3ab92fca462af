"""Tube shapes, the convex step, its solvers and the certificate."""
