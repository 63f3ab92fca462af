"""The Fermi-Pasta-Ulam chain: pairs of unit masses, stiff linear and soft quartic springs.

Each stiff spring has a slow coordinate, its centre, and a fast one, its stretch. One pair is the
paper's Example 2. Its quantities are dimensionless, so it gives no units.
"""

from typing import Any

import jax.numpy as jnp

from mr_vmpc import System

STIFF_FREQUENCY = 50.0


def chain(pairs: int) -> System:
    """A chain between two walls, with q = (centres, stretches) and a force on each."""

    def lagrangian(q: Any, v: Any) -> Any:
        centre, stretch = q[:pairs], q[pairs:]
        soft = jnp.pad(centre - stretch, (0, 1)) - jnp.pad(centre + stretch, (1, 0))
        return 0.5 * (v @ v - STIFF_FREQUENCY**2 * (stretch @ stretch)) - 0.25 * jnp.sum(soft**4)

    def names(stem: str) -> list[str]:
        return [stem] if pairs == 1 else [f"{stem}_{k + 1}" for k in range(pairs)]

    return System(
        lagrangian,
        lambda q, v, u: u,
        coordinates=names("centre") + names("stretch"),
        inputs=names("centre_force") + names("stretch_force"),
        fast_coordinates=names("stretch"),
        fast_inputs=names("stretch_force"),
    )


fpu = chain(1)
