"""JAX in 64 bits for a while, whatever the user's own setting."""

from typing import Any

import jax
import jax.experimental


def double_precision() -> Any:
    """A context in which JAX computes in 64 bits."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental
    return home.enable_x64()
