"""The curved system with a nonlinear limit of each kind, which all their tests share."""

from dataclasses import replace

import jax.numpy as jnp

from support.curved import CURVED, curved_parameters

LIMITS = {
    "bowl": lambda q, v, u, p: q[0] ** 2 + (4 * q[1]) ** 2 - p["bowl"] ** 2,  # convex
    "post": lambda q, v, u, p: p["post"] ** 2 - (q[0] - p["at"]) ** 2 - (4 * q[1] + 0.1) ** 2,
    "wave": lambda q, v, u, p: q[1] + 0.1 * jnp.cos(12 * q[0] + 1) + 5 * q[0] * v[1] - p["wave"],
    "speed": lambda q, v, u, p: jnp.linalg.norm(v) - p["speed"],  # singular at rest
    "corner": lambda q, v, u, p: jnp.maximum(q[0], 2 * jnp.abs(q[1]) + 0.001) - p["corner"],
    "power": lambda q, v, u, p: u @ v - p["power"],
    "effort": lambda q, v, u, p: u @ u - p["effort"] ** 2,
    "root": lambda q, v, u, p: -jnp.sqrt(p["root"] - q[0]),  # has no value past its parameter
}
WIDE = dict.fromkeys(("bowl", "wave", "speed", "corner", "effort", "root"), 20.0)
WIDE |= {"power": 100.0, "post": 0.3, "at": 9.0}
LIMITED = replace(
    CURVED,
    lagrangian=lambda q, v, p: CURVED.lagrangian(q, v),
    forces=lambda q, v, u, p: CURVED.forces(q, v, u),
    parameters=WIDE,
    limits=LIMITS,
)
PARAMETERS = curved_parameters()
