"""The ``mr-vmpc`` command.

A subcommand is a module of this package named in ``COMMANDS``. It has ``add_arguments(parser)``
and ``run(arguments) -> int``, and its docstring is its help. Only the chosen one is imported.
"""

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.share import version

COMMANDS = {
    "demo": "fly the planar quadrotor with two ROS 2 processes",
    "new": "write a system and a config to start from",
    "design": "print what is guaranteed, and advice on the time steps",
    "simulate": "run the closed loop without ROS",
    "validate": "run a seeded Monte Carlo campaign",
    "report": "make an HTML page from a run or a rosbag2 recording",
    "calibrate": "fit the hover throttle and the thrust curve to a flight log",
    "identify": "fit the delay, the lags and the bounds to a log",
    "reproduce": "redo the paper's examples",
    "doctor": "check this installation",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a run or a check fell short, and 2 on bad input."""
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(prog="mr-vmpc", description="Multirate variational tube NMPC.")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    try:
        parser.add_argument("--version", action="version", version=f"mr-vmpc {version()}")
        for name, summary in COMMANDS.items():
            command = commands.add_parser(name, help=summary, allow_abbrev=False)
            if words[:1] == [name]:
                module = import_module(f"{__name__}.{name}")
                command.description = module.__doc__
                module.add_arguments(command)
        arguments = parser.parse_args(words or ["--help"])
        status = module.run(arguments)
        sys.stdout.flush()
        return int(status or 0)
    except ConfigError as error:
        line = "".join(c if c.isprintable() else " " for c in str(error))
        print(f"mr-vmpc: {line}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
