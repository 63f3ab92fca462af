"""Write NAME.py and NAME.yaml: a working system and its config, to edit into your own.

No existing file is overwritten.
"""

import argparse
import os
import re
import shlex
from pathlib import Path

from mr_vmpc.errors import ConfigError
from mr_vmpc.files import write_atomically
from mr_vmpc.files.text import quoted

# The name reaches the generated text only as a file name of these characters, inside quotes.
_NAME = re.compile(r"\w[\w-]{0,99}")

_SYSTEM = '''\
"""A pendulum driven through a stiff shaft. Replace it with your own system."""

import jax.numpy as jnp

from mr_vmpc import System

INERTIA, WEIGHT = 1.0, 5.0  # the pendulum's: kg m^2, and N m when it is level
ROTOR, STIFFNESS, DAMPING = 0.1, 250.0, 0.1  # kg m^2, N m/rad, N m s/rad


def lagrangian(q, v):
    """Kinetic less potential energy. q and v have an entry for each coordinate."""
    angle, twist = q
    kinetic = 0.5 * INERTIA * v[0] ** 2 + 0.5 * ROTOR * (v[0] + v[1]) ** 2
    return kinetic + WEIGHT * jnp.cos(angle) - 0.5 * STIFFNESS * twist**2


def forces(q, v, u):
    """The generalised force on each coordinate, from inputs and friction."""
    return jnp.stack([u[0], u[0] - DAMPING * v[1]])


system = System(
    lagrangian,
    forces,
    coordinates=["angle", "twist"],
    inputs=["torque"],
    fast_coordinates=["twist"],
    fast_inputs=["torque"],
    units={"angle": "rad", "twist": "rad", "torque": "N m"},
)
'''

_CONFIG = """\
# Lists on the state run over the coordinates, then their rates.
/**:
  ros__parameters:
    system: "{name}.py:system"
    micro_dt: 0.01  # seconds between commands
    micro_steps: 5  # commands for each solve
    horizon: 20  # in macro steps
    state_weights: [10.0, 1.0, 1.0, 0.01]
    input_weights: [0.1]
    input_min: [-8.0]
    input_max: [8.0]
    target: [0.0, 0.0]  # coordinates at which the system can rest
    # For simulation only.
    initial_state: [1.0, 0.0, 0.0, 0.0]
    duration: 4.0
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """NAME."""
    parser.add_argument("name", metavar="NAME", help="such as crane, or robots/crane")


def run(arguments: argparse.Namespace) -> int:
    """Write both files or neither."""
    folder, name = os.path.split(arguments.name)
    if not _NAME.fullmatch(name):
        raise ConfigError(
            f"NAME is {quoted(name)}; give up to 100 letters, digits, _ and -, with no extension"
        )
    system, config = Path(folder, f"{name}.py"), Path(folder, f"{name}.yaml")
    for path in (system, config):
        if os.path.lexists(path):
            raise ConfigError(f"{path} already exists; choose another NAME, or move it away")
    write_atomically(system, _SYSTEM)
    try:
        write_atomically(config, _CONFIG.format(name=name))
    except ConfigError:
        system.unlink()
        raise
    print(f"Wrote {system} and {config}. Next:")
    for command in ("design", "simulate"):
        print(f"  mr-vmpc {command} {shlex.quote(str(config))}")
    return 0
