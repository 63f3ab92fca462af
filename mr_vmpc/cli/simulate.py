"""Run the closed loop without ROS. Write trajectory.csv, summary.json, plot.png and report.html.

Exit with 1 if the plant diverged or was never commanded.
"""

import argparse
from pathlib import Path

from mr_vmpc.cli import options
from mr_vmpc.files.writing import make_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """CONFIG and the output folder."""
    options.add_config(parser)
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: out/NAME, after CONFIG")


def run(arguments: argparse.Namespace) -> int:
    """Simulate, save and summarise."""
    settings = options.settings_from(arguments)

    from mr_vmpc.control.core import Core
    from mr_vmpc.sim.loop import checked_problem, simulate
    from mr_vmpc.sim.outputs import save_run
    from mr_vmpc.sim.summary import describe

    system = checked_problem(settings).system
    folder = make_folder(arguments.out or Path("out", Path(arguments.config).stem))
    controller = Core.from_settings(settings, options.progress, system)
    summary = save_run(simulate(controller), folder)
    print(describe(summary))
    print(f"See {folder / 'report.html'}")
    return int(summary["diverged"] or not summary["steps"])
