"""A six-joint arm with the UR5's dimensions, in the standard Denavit-Hartenberg convention."""

from typing import NamedTuple

import jax.numpy as jnp

from mr_vmpc import System


class Link(NamedTuple):
    """A link, whose frame is at its far joint. ``centre`` and ``inertia`` are in that frame."""

    offset: float  # m, d
    length: float  # m, a
    twist: int  # alpha, in quarter turns: -1, 0 or 1
    mass: float  # kg
    centre: tuple  # m
    inertia: tuple  # kg m^2, about the centre of mass


LINKS = (
    Link(0.089159, 0.0, 1, 3.7, (0.0, -0.02561, 0.00193), (0.0103, 0.0067, 0.0103)),
    Link(0.0, -0.425, 0, 8.393, (0.2125, 0.0, 0.11336), (0.0151, 0.2269, 0.2269)),
    Link(0.0, -0.39225, 0, 2.33, (0.15, 0.0, 0.0265), (0.0041, 0.0494, 0.0494)),
    Link(0.10915, 0.0, 1, 1.219, (0.0, -0.0018, 0.01634), (0.0026, 0.0022, 0.0026)),
    Link(0.09465, 0.0, -1, 1.219, (0.0, 0.0018, 0.01634), (0.0026, 0.0022, 0.0026)),
    Link(0.0823, 0.0, 0, 0.1879, (0.0, 0.0, -0.001159), (0.0001, 0.0001, 0.0002)),
)
ARMATURE = 0.1  # kg m^2, a motor's inertia as its joint feels it
DAMPING = 0.5  # N m s
GRAVITY = 9.81


def lagrangian(q, v, links=LINKS):
    """Outwards from the base, with each frame's pose and velocity in the world."""
    axes, origin, spin, velocity = jnp.eye(3), jnp.zeros(3), jnp.zeros(3), jnp.zeros(3)
    total = 0.5 * ARMATURE * v @ v
    for link, angle, rate in zip(links, q, v, strict=True):
        c, s = jnp.cos(angle), jnp.sin(angle)
        ct, st = 1 - abs(link.twist), link.twist
        spin = spin + axes[:, 2] * rate
        reach = axes @ jnp.array([link.length * c, link.length * s, link.offset])
        axes = axes @ jnp.array([[c, -s * ct, s * st], [s, c * ct, -c * st], [0.0, st, ct]])
        origin, velocity = origin + reach, velocity + jnp.cross(spin, reach)
        centre = axes @ jnp.array(link.centre)
        moving, turning = velocity + jnp.cross(spin, centre), axes.T @ spin
        total += 0.5 * link.mass * moving @ moving
        total += 0.5 * turning @ (jnp.array(link.inertia) * turning)
        total -= link.mass * GRAVITY * (origin + centre)[2]
    return total


def forces(q, v, u):
    return u - DAMPING * v


JOINTS = ["pan", "lift", "elbow", "wrist_1", "wrist_2", "wrist_3"]
system = System(
    lagrangian, forces, coordinates=JOINTS, inputs=[f"{joint}_torque" for joint in JOINTS]
)
