"""Systems of any size, with an input on each coordinate."""

from functools import partial

import jax.numpy as jnp

from mr_vmpc import System
from systems import ur5


def _system(count, lagrangian, forces):
    names = [f"q{k}" for k in range(count)]
    return System(lagrangian, forces, coordinates=names, inputs=[f"{name}_push" for name in names])


def arm(joints):
    """A serial arm in space: the UR5's links, and then the same again."""
    links = [ur5.LINKS[k % len(ur5.LINKS)] for k in range(joints)]
    return _system(joints, partial(ur5.lagrangian, links=links), ur5.forces)


def chain(masses):
    """Pendulums with quadratic drag, each joined to the next by a hardening spring."""

    def lagrangian(q, v):
        stretch = jnp.diff(q)
        return 0.5 * v @ v + jnp.sum(jnp.cos(q)) - jnp.sum(5.0 * stretch**2 + stretch**4)

    return _system(masses, lagrangian, lambda q, v, u: u - 0.1 * v * jnp.abs(v))
